"""Works out from a text table's first lines how it is laid out."""

import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, zip_longest
from typing import Any

import pandas as pd

from pemsens.core.text import PLAIN_SPACES
from pemsens.errors import InputError, listing
from pemsens.tables.cells import (
    ERROR,
    FLAGS,
    MISSING,
    UNCOMPUTED,
    decimal_evidence,
    is_ambiguous,
    is_measurement,
    tidy,
)
from pemsens.tables.headings import phrase_count, spaced_headings
from pemsens.tables.lines import FENCE, RULE, WHITESPACE, Row, RowPattern, label_shape, split, stem
from pemsens.tables.names import match_names
from pemsens.tables.units import is_unit

MAX_COLUMNS = 20_000
MOST_HEADING_LINES = 3
NOT_COMPUTED = (
    "formula has no stored value. Open it in a spreadsheet program to compute it, and save it."
)


@dataclass(frozen=True)
class Layout:
    """Data start after `skipped` lines.

    `decimal` is the mark that the first rows prove. Failing that, a cell such as 1,250 may use
    "either" mark as its decimal one, or "neither", or (None) only the point. `aliases` are
    other ways to name the columns. `ambiguous` has a cell of each column with two readings.
    """

    pattern: RowPattern
    decimal: str | None
    skipped: int
    width: int
    headings: list[str] | None
    aliases: tuple[Row, ...]
    notes: tuple[str, ...]
    ambiguous: dict[int, str]
    fenced: bool

    @property
    def delimiter(self) -> str:
        return self.pattern.delimiter

    def pandas_options(self) -> dict[str, Any]:
        return {
            "sep": r"\s+" if self.delimiter == WHITESPACE else self.delimiter,
            "decimal": "," if self.decimal == "," and self.delimiter != "," else ".",
            "header": None,
            "skip_blank_lines": False,
            "skipinitialspace": True,
        } | _precision()


@cache
def _precision() -> dict[str, Any]:
    """Older pandas counts leading zeros among its 17 digits, unless it is told to go slowly."""
    tiny = pd.read_csv(io.StringIO("0.00000000000000001234"), header=None).iloc[0, 0]
    return {} if abs(tiny / 1.234e-17 - 1) < 1e-12 else {"float_precision": "round_trip"}


def find_layout(
    lines: Sequence[str], wanted: Collection[str], name: str, delimiters: str = "\t;,| "
) -> Layout:
    readings = [reading for d in delimiters if (reading := _Reading(lines, d, wanted)).width]
    if not readings and any(UNCOMPUTED in line for line in lines):
        raise InputError(f"{name}: a {NOT_COMPUTED}")
    if not readings:
        raise InputError(f"{name} holds no rows of numbers.")
    best = max(readings, key=lambda reading: reading.score)
    if best.width > MAX_COLUMNS:
        raise InputError(f"{name} has more than {MAX_COLUMNS:,} columns. Put each run in a row.")
    return best.layout(name)


class _Reading:
    """The lines as they would be with one delimiter."""

    def __init__(self, lines: Sequence[str], delimiter: str, wanted: Collection[str]):
        self.lines, self.delimiter = lines, delimiter
        self.wanted = [name for name in wanted if not name.isdecimal()]
        self.wanted_numbers = {name for name in wanted if name.isdecimal()}
        fences = [i for i, line in enumerate(lines) if FENCE.fullmatch(line.rstrip())]
        self.fence = fences[0] if fences else -1
        self.rows = {
            i: row
            for i, line in enumerate(lines[: fences[1]] if fences[1:] else lines)
            if i != self.fence and not RULE.fullmatch(line) and (row := split(line, delimiter))
        }
        self.comments = {i for i, row in self.rows.items() if row[0].startswith("#")}
        self._measure()
        start = min(self.data, default=0) - 1  # above it, a line of # alone is an ornament
        self.comments = {
            i
            for i in self.comments
            if not self.pattern.holds_hash_row(lines[i]) or (i < start and not lines[i].strip("# "))
        }
        for i in [i for i in self.rows if i in self.comments or lines[i].startswith("%")]:
            self.rows[i] = split(re.sub(r"^\s*[#%]+ *", "", lines[i]), delimiter)
        self.rows = {i: row for i, row in self.rows.items() if row}
        self._measure()
        self.header = self._find_header()

    def _measure(self) -> None:
        known = getattr(self, "numbers", {})
        self.numbers: dict[int, list[bool]] = {
            i: known[i]
            if i in known and i not in self.comments and self.lines[i][0] != "%"
            else list(map(is_measurement, row))
            for i, row in self.rows.items()
        }
        numbered = [i for i, flags in self.numbers.items() if any(flags) and i > self.fence]
        self.data = [i for i in numbered if i not in self.comments]
        # Where every row has a label such as #12, those are the data.
        self.data = self.data or [i for i in numbered if re.match(r"\s*#\w", self.lines[i])]
        # The later lines are the surest to be data and not a title.
        self.body = self.data[len(self.data) // 2 :]
        widths = Counter(len(self.rows[i]) for i in self.body)
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        counts = Counter(c for i in self.body for c, flag in enumerate(self.numbers[i]) if flag)
        self.numeric = [c for c in range(self.width) if 2 * counts[c] >= len(self.body)]
        labels = frozenset(stem(self.rows[i][0]) for i in self.data if not self.numbers[i][0])
        self.pattern = RowPattern(
            self.delimiter, self.width, tuple(self.numeric), None if 0 in self.numeric else labels
        )

    def _matches(self, i: int) -> int:
        return len(match_names(self.wanted, [_bare(cell) for cell in self.rows[i]]))

    def _names_columns(self, i: int) -> bool:
        """A title may mention one name; a header is as wide as the rows, or names several."""
        matches = self._matches(i)
        return matches > 1 or (matches == 1 and len(self.rows[i]) >= self.width - 1)

    def _heads_by_numbers(self, i: int) -> bool:
        """Years, say, above columns of measurements."""
        row, others = self.rows[i], [self.rows[k] for k in self.data if k > i]
        cells = [row[c] for c in self.numeric if c < len(row) and self.numbers[i][c]]
        if len(others) < 3 or not cells or not all(re.fullmatch("[0-9]{1,6}", c) for c in cells):
            return False
        named = self.wanted_numbers & set(cells)
        if any(int(name) > self.width for name in named):
            return True
        whole = sum(all(r[c].isdecimal() for c in self.numeric if c < len(r)) for r in others)
        odd_label = label_shape(row[0]) not in {label_shape(r[0]) for r in others}
        counting = len(cells) > 2 and _steps_by_one(cells)
        return not whole and (counting or (odd_label and not self.numbers[i][0]))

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
        if candidates and len(self.rows[candidates[-1]]) >= self.width - 1:
            return candidates[-1]
        first = self._first_row()
        return first if self._heads_by_numbers(first) else next(iter(candidates[::-1]), None)

    def _first_row(self) -> int:
        whole = (i for i in self.data if len(self.rows[i]) >= self.width or all(self.numbers[i]))
        return next(whole)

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
            is_measurement(c) or not re.search(r"\d[\"]?[\t;,| ]+[\"+-]*\d|\d[;,|]$", c)
            for c in cells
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
        # Tabs that line up every cell are surer than spaces, which lose a column that ends early.
        tabbed = self.delimiter == "\t" and self.width > 1 and all(cells)
        return matches, round(whole / len(cells), 1), named, tabbed, round(regular, 1)

    def _spaced(self) -> bool:
        return not any("," in self.rows[i][0] for i in self.body)

    def layout(self, name: str) -> Layout:
        headings, aliases, notes = None, list[Row](), []
        if self.header is None:
            start = self._first_row()
            while self._is_spoilt_row(start - 1):
                start -= 1
        elif listed := self._listed_headings(self.header):
            aliases, start = listed
            headings = [" ".join(filter(None, parts)) for parts in zip(*aliases, strict=True)]
        else:
            headings, start = self._headings(name), self.header + 1
            below = next(
                (i for i in self.rows if i >= start and i not in self.comments), self.header
            )
            if _is_label_row(self.rows[below]) and self.header < below < self.body[0]:
                units = [unit.strip("()[] ") for unit in self.rows[below]] + [""] * len(headings)
                pairs = [
                    (h, u if u.strip("-=_ ") else "") for h, u in zip(headings, units, strict=False)
                ]
                headings = [f"{h} ({u})" if u else h for h, u in pairs]
                aliases = [[f"{h} {u}".strip() for h, u in pairs]]
                notes.append(
                    f"Row {below + 1} of {name} holds no numbers, and was taken for units."
                )
                start = below + 1
        if self.header in self.data:
            notes.append(
                f"Row {self.header + 1} of {name} holds numbers, but was taken for headings."
            )
        above = [
            i + 1
            for i, row in self.rows.items()
            if i < start and i != self.header and self._is_like_data(i)
        ]
        if above:
            notes.append(
                f"Row(s) {listing(above, 20)} of {name} look like data, but lie above the table, "
                "and were left out."
            )
        decimal, width = self._decimal(start), max(len(headings or ()), self.width)
        ambiguous = self._ambiguous(start) if decimal == "either" else {}
        return Layout(
            self.pattern,
            decimal,
            start,
            width,
            headings,
            tuple(aliases),
            tuple(notes),
            ambiguous,
            self.fence >= 0,
        )

    def _is_like_data(self, i: int) -> bool:
        numbers = sum(self.numbers[i][c : c + 1] == [True] for c in self.numeric)
        return 2 * numbers >= max(len(self.numeric), 1) and abs(len(self.rows[i]) - self.width) < 2

    def _listed_headings(self, header: int) -> tuple[list[Row], int] | None:
        """The parts of a listing's headings and the next line, unless one plain line serves."""
        if self.delimiter != WHITESPACE or header in self.comments or header in self.data:
            return None
        first = last = header

        def continues(i: int) -> bool:
            worded = (
                i in self.rows and i not in self.comments and not self.pattern.fits(self.rows[i])
            )
            return worded and phrase_count(self.lines[i]) > 1 and not _looks_like_data(self.rows[i])

        while continues(last + 1) and last - first + 1 < MOST_HEADING_LINES:
            last += 1
        while continues(first - 1) and last - first + 1 < MOST_HEADING_LINES:
            first -= 1
        plain = (
            len(self.rows[header]) <= self.width or phrase_count(self.lines[header]) > self.width
        )
        if plain and first == header and (last == header or _looks_like_units(self.rows[last])):
            return None
        rows = [self.lines[i] for i in self.body]
        parts = spaced_headings(self.lines[first : last + 1], rows, self.width)
        if not parts and not self.wanted and self.wanted_numbers:
            parts = [[str(c + 1) for c in range(self.width)]]
        return ([[_bare(part) for part in line] for line in parts], last + 1) if parts else None

    def _ambiguous(self, start: int) -> dict[int, str]:
        columns = zip_longest(*(self.rows[i] for i in self.data if i >= start), fillvalue="")
        cells = ([tidy(cell) for cell in column if is_measurement(cell)] for column in columns)
        return {c: own[0] for c, own in enumerate(cells) if own and all(map(is_ambiguous, own))}

    def _is_spoilt_row(self, i: int) -> bool:
        row = [] if i in self.comments else self.rows.get(i, [])
        return len(row) == self.width and bool(
            re.match(r"[<>~]? ?[+-]?\d", row[0]) or ERROR.match(row[0])
        )

    def _headings(self, name: str) -> list[str]:
        assert self.header is not None
        headings = [_bare(cell) for cell in self.rows[self.header]]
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


def _bare(heading: str) -> str:
    """Without quotes, Markdown's emphasis, or characters that do not print."""
    heading = re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", heading.translate(PLAIN_SPACES))
    return re.sub(r"^(\*\*|`)(.+)\1$", r"\2", heading.strip("\"'“” "))


def _steps_by_one(labels: list[str]) -> bool:
    return all(int(b) - int(a) == 1 for a, b in pairwise(labels))


def _is_label_row(row: Row) -> bool:
    words = {tidy(cell).lower() for cell in row}
    blanks = words & {*MISSING, *FLAGS} - {"", "n"}
    return not (blanks or any(map(is_measurement, row)) or _looks_like_data(row))


def _looks_like_data(row: Row) -> bool:
    """A spoilt number, or a spreadsheet's error, which must be named and never skipped."""
    return any(re.search(r"\d[.,]\d|\d\d|^[<>~]? ?\d(?!/)|^#[A-Z#]", cell) for cell in row)


def _looks_like_units(row: Row) -> bool:
    return all(
        re.fullmatch(r"|[(\[].*[)\]]|[-=_]+", cell) or (is_unit(cell) and cell not in "AatdhlLK")
        for cell in row
    )
