"""Accounts for the lines that are no rows: comments, rules, and what surrounds a Markdown fence."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TextIO

from pemsens.errors import listing
from pemsens.tables.cells import ERROR, is_measurement, tidy

WHITESPACE = " "
MAX_LINE = 1_000_000
WORD = re.compile(r'"([^"]*)"|((?:[<>≤≥]=? )?[^\s"]\S*(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?=\s|$))?)')
FENCE = re.compile(r" *(?:```|~~~)[\w ]*")
RULE = re.compile(r"(?=.*[-=_─═]{3})[-=_─═+:|,;┼\s]+")
_MARKED = re.compile(r"^[ \t]*(?:#|```|~~~|[|+: ]*[-=_─═]{3}).*$", re.MULTILINE)

Row = list[str]


def split(line: str, delimiter: str) -> Row:
    """Without the empty cells at its end."""
    if delimiter == WHITESPACE:
        cells = [quoted or word for quoted, word in WORD.findall(line)]
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def label_shape(label: str) -> str:
    """The same for S1 and S12, and another for Mean."""
    shape = re.sub(r"[^\W\d]+", lambda word: "w" if len(word[0]) > 3 else "a", label)
    return re.sub(r"\d+", "0", shape)


@dataclass(frozen=True)
class RowPattern:
    """What the rows look like. `labels` are the first cells, less digits, if those are text."""

    delimiter: str
    width: int
    numeric: tuple[int, ...]
    labels: frozenset[str] | None

    def fits(self, row: Row) -> bool:
        """Loosely, since a remark may follow a number."""
        cells = (tidy(row[c]) for c in self.numeric if c < len(row))
        found = sum(bool(re.match(r"[<>≤≥]? ?[+-]?[.,]?\d", c) or ERROR.match(c)) for c in cells)
        return len(row) >= self.width - 1 and found >= max(len(self.numeric) - 1, 1)

    def holds_hash_row(self, line: str) -> bool:
        """A # may start a spreadsheet's error or a label, and is then no comment."""
        row = split(line, self.delimiter)
        if ERROR.fullmatch(row[0]):  # but a long line of # alone is an ornament
            return (
                (len(row) > 1 and self.fits(row))
                or bool(row[0].strip("#"))
                or (0 in self.numeric and len(row[0]) < 20)
            )
        labelled = self.labels is not None and re.match(r"#(?:[^\s#]|$)", row[0])
        cells = (row[c] for c in self.numeric if c < len(row))
        holds = any(is_measurement(cell) or ERROR.fullmatch(cell) for cell in cells)
        return bool(labelled and holds and len(row) >= self.width - 1)


@dataclass
class Lines:
    """A table's text for pandas, with all else blanked so that rows keep their numbers."""

    file: TextIO
    pattern: RowPattern
    number: int  # of the lines already read
    fenced: bool
    left_out: list[int] = field(default_factory=list)
    hashed: list[int] = field(default_factory=list)
    _ended: bool = False

    def read(self, size: int = 2**18) -> str:
        text = self.file.read(size) + self.file.readline(MAX_LINE)
        first, self.number = self.number + 1, self.number + text.count("\n")
        if self._ended or _MARKED.search(text):
            text = "\n".join(self._kept(n, line) for n, line in enumerate(text.split("\n"), first))
        if "\0" in text or "\x1a" in text:  # pandas would end a cell there without a word
            text = text.rstrip("\x1a").replace("\0", "\ufffd")
        if self.pattern.delimiter == WHITESPACE and not set("<>≤≥\xa0").isdisjoint(text):
            text = re.sub(r"([<>≤≥]=?) ", r"\1", text).replace("\xa0", " ")
        return text

    def __iter__(self) -> "Lines":  # pandas takes nothing else for a file
        return self

    def _kept(self, number: int, line: str) -> str:
        pattern, text = self.pattern, line.strip()
        if FENCE.fullmatch(text):
            self._ended = self.fenced
        elif self._ended or (text.startswith("#") and not pattern.holds_hash_row(text)):
            if pattern.fits(split(text.lstrip("# "), pattern.delimiter)):
                self.left_out.append(number)
        elif not (RULE.fullmatch(text) and (pattern.width > 1 or len(text) > 4)):
            if text.startswith("#") and stem(split(text, pattern.delimiter)[0][1:]) in (
                pattern.labels or ()
            ):
                self.hashed.append(number)
            return line
        return ""

    def notes(self, name: str) -> Iterable[str]:
        if self.left_out:
            rows = listing(self.left_out, 20)
            why = "are commented out" + " or outside the fence" * self._ended
            yield f"Row(s) {rows} of {name} look like data, but {why}, and were left out."
        if self.hashed:
            yield (
                f"Row(s) {listing(self.hashed, 20)} of {name} were used, taking their # for a part "
                "of the label. To leave one out, put a space after its #."
            )


def stem(label: str) -> str:
    return re.sub(r"\d+", "0", label)
