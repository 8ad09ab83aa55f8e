"""Works out from a text table's first lines how it is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import Any

from pemsens.errors import InputError
from pemsens.tables.cells import FLAGS, MISSING, decimal_evidence, is_ambiguous, is_number, tidy
from pemsens.tables.names import match_names

WHITESPACE = " "
# Neither a spreadsheet's error nor a row with a label such as #12 is a comment.
COMMENT = re.compile(
    r"^[ \t]*#(?!N/A|DIV/0|VALUE|NUM|REF|NAME|[A-Z_-]* ?\d.*[,;\t| ][+-]?\.?\d).*$", re.MULTILINE
)
MAX_COLUMNS = 20_000
_WORD = re.compile(r'"([^"]*)"|([^\s"]\S*(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?=\s|$))?)')
Row = list[str]


@dataclass(frozen=True)
class Layout:
    """Data start after `skipped` lines.

    `decimal` is the mark that the first rows prove. Failing that, a cell such as 1,250 may use
    "either" mark as its decimal one, or "neither", or (None) only the point.
    """

    delimiter: str
    decimal: str | None
    skipped: int
    width: int
    headings: list[str] | None
    notes: tuple[str, ...] = ()

    def pandas_options(self) -> dict[str, Any]:
        return {
            "sep": r"\s+" if self.delimiter == WHITESPACE else self.delimiter,
            "decimal": "," if self.decimal == "," and self.delimiter != "," else ".",
            "header": None,
            "skip_blank_lines": False,
            "skipinitialspace": True,
        }


def find_layout(
    lines: Sequence[str], wanted: Collection[str], name: str, delimiters: str = "\t;,| "
) -> Layout:
    readings = [reading for d in delimiters if (reading := _Reading(lines, d, wanted)).width]
    if not readings:
        raise InputError(f"{name} holds no rows of numbers.")
    best = max(readings, key=lambda reading: reading.score)
    if best.width > MAX_COLUMNS:
        raise InputError(f"{name} has more than {MAX_COLUMNS:,} columns. Put each run in a row.")
    return best.layout(name)


def _split(line: str, delimiter: str) -> Row:
    if delimiter == WHITESPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _trimmed(row: Row) -> Row:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class _Reading:
    """The lines as they would be with one delimiter."""

    def __init__(self, lines: Sequence[str], delimiter: str, wanted: Collection[str]):
        self.delimiter, self.wanted = delimiter, wanted
        self.comments = {i for i, line in enumerate(lines) if COMMENT.match(line)}
        texts = (
            re.sub(r"^\s*[#%]+ *", "", line) if i in self.comments or line.startswith("%") else line
            for i, line in enumerate(lines)
        )
        self.rows = {
            i: row for i, text in enumerate(texts) if (row := _trimmed(_split(text, delimiter)))
        }
        self.numbers = {i: [is_number(cell) for cell in row] for i, row in self.rows.items()}
        self.data = [
            i for i, flags in self.numbers.items() if any(flags) and i not in self.comments
        ]
        # The later lines are the surest to be data and not a title.
        self.body = self.data[len(self.data) // 2 :]
        widths = Counter(len(self.rows[i]) for i in self.body)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.numeric = [
            c
            for c in range(min(self.width, MAX_COLUMNS))
            if 2 * sum(self.numbers[i][c : c + 1] == [True] for i in self.body) >= len(self.body)
        ]
        self.header = self._find_header()

    def _matches(self, i: int) -> int:
        return len(match_names(self.wanted, self.rows[i]))

    def _names_columns(self, i: int) -> bool:
        """A title may mention one name; a header is as wide as the rows, or names several."""
        matches = self._matches(i)
        return matches > 1 or (matches == 1 and len(self.rows[i]) >= self.width - 1)

    def _could_be_header(self, i: int) -> bool:
        row = self.rows[i]
        cells = [row[c] for c in self.numeric if c < len(row) and row[c]]
        worded = not any(
            re.match(r"[<>~]? ?[+-]?[.,]?\d|nan$|n/a$", tidy(c).lower()) for c in cells
        )
        return worded and len(cells) >= max(len(self.numeric) - 1, 1, min(len(self.numeric), 2))

    def _find_header(self) -> int | None:
        if not self.width:
            return None
        above = [i for i in self.rows if i < self.body[0]]
        named = [i for i in above if self._names_columns(i)]
        if named:
            return max(named, key=lambda i: (self._matches(i), i in self._before_data(above), i))
        candidates = self._before_data(above)
        while len(candidates) > 1 and (
            _looks_like_units(self.rows[candidates[-1]])
            or _looks_like_data(self.rows[candidates[-1]])
        ):
            candidates.pop()
        return candidates[-1] if candidates else None

    def _before_data(self, above: list[int]) -> list[int]:
        full = (
            i for i in self.data if all(self.numbers[i][c : c + 1] == [True] for c in self.numeric)
        )
        start = next(full, self.body[0])
        fits = (i for i in above if i not in self.comments or len(self.rows[i]) == self.width)
        return [i for i in fits if i < start and self._could_be_header(i)]

    @property
    def score(self) -> tuple[float, ...]:
        cells = [cell for i in self.body for cell in self.rows[i]]
        # A cell that still holds another delimiter between digits shows a wrong split.
        whole = sum(
            is_number(c) or not re.search(r"\d[\"]?[\t;,| ]+[\"+-]*\d|\d[;,|]$", c) for c in cells
        )
        regular = sum(len(self.rows[i]) == self.width for i in self.body) / len(self.body)
        header = self.rows[self.header] if self.header is not None else []
        # "1,5" under one heading is one number, not two.
        aligned = len(header) >= self.width or len(header) == self.width - 1 > 1
        matches = self._matches(self.header) if self.header is not None and aligned else 0
        unsplit = any(re.search(r"\S[\t;|]\S", cell) for cell in header)
        lone_heading = (
            self.width == 1 and len(header) == 1 and "," in header[0] and not self._spaced()
        )
        named = aligned and not unsplit and not lone_heading
        return matches, round(whole / len(cells), 1), named, round(regular, 1)

    def _spaced(self) -> bool:
        return not any("," in self.rows[i][0] for i in self.body)

    def layout(self, name: str) -> Layout:
        headings, notes = None, []
        if self.header is None:
            start = next(
                i for i in self.data if len(self.rows[i]) == self.width or all(self.numbers[i])
            )
            while self._is_spoilt_row(start - 1):
                start -= 1
        else:
            headings, start = self._headings(name), self.header + 1
            below = next(i for i in self.rows if i >= start and i not in self.comments)
            if _is_label_row(self.rows[below]) and below < self.body[0]:
                units = [unit.strip("()[] ") for unit in self.rows[below]] + [""] * len(headings)
                headings = [
                    f"{h} ({u})" if u.strip("-=_ ") else h
                    for h, u in zip(headings, units, strict=False)
                ]
                notes.append(
                    f"Row {below + 1} of {name} holds no numbers, and was taken for units."
                )
                start = below + 1
        width = max(len(headings or ()), self.width)
        return Layout(self.delimiter, self._decimal(start), start, width, headings, tuple(notes))

    def _is_spoilt_row(self, i: int) -> bool:
        row = [] if i in self.comments else self.rows.get(i, [])
        return len(row) == self.width and bool(re.match(r"[<>~]? ?[+-]?\d", row[0]))

    def _headings(self, name: str) -> list[str]:
        assert self.header is not None
        printable = (re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", c) for c in self.rows[self.header])
        headings = [cell.strip("\"'\ufeff ") for cell in printable]
        if len(headings) >= self.width:
            return headings
        first = [tidy(self.rows[i][0]) for i in self.body]
        counted = all(cell.isdecimal() and len(cell) < 18 for cell in first) and len(first) > 1
        if len(headings) == self.width - 1 and counted and _steps_by_one(first):
            return ["", *headings]  # row labels without a heading, as R writes them
        raise InputError(
            f"{name}: row {self.body[0] + 1} has {self.width} cells, but the header in row "
            f"{self.header + 1} has {len(headings)}. Name every column; with decimal commas, "
            "separate cells by ; or tabs."
        )

    def _decimal(self, start: int) -> str | None:
        rows = [[tidy(cell) for cell in self.rows[i]] for i in self.data if i >= start]
        marks = Counter(decimal_evidence(cell for row in rows for cell in row))
        if marks:
            return max(".,", key=marks.__getitem__)
        for column in zip_longest(*rows, fillvalue="") if self.delimiter != "," else ():
            # 870 beside 4.348, with never another number of decimals, suggests thousands.
            if any(map(is_ambiguous, column)) and any(
                cell.lstrip("-").isdecimal() for cell in column
            ):
                return "neither"
        return {",": ".", ";": "either"}.get(self.delimiter)


def _steps_by_one(labels: list[str]) -> bool:
    return all(int(b) - int(a) == 1 for a, b in pairwise(labels))


def _is_label_row(row: Row) -> bool:
    words = {tidy(cell).lower() for cell in row}
    blanks = words & {*MISSING, *FLAGS} - {"", "n"}
    return not (blanks or any(map(is_number, row)) or _looks_like_data(row))


def _looks_like_data(row: Row) -> bool:
    """A spoilt number, or a spreadsheet's error, which must be named and never skipped."""
    return any(re.search(r"\d[.,]\d|\d\d|^[<>~]? ?\d(?!/)|^#[A-Z]", cell) for cell in row)


def _looks_like_units(row: Row) -> bool:
    unit = r"|[(\[].*[)\]]|[-=_]+|[kMGmµ]?(Pa|N|Nm|m|g|s|W|V|Hz)[23²³]?(/\w+)?|[kp]si|°.?|%"
    return all(re.fullmatch(unit, cell) for cell in row)
