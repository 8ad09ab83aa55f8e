"""Splits lines into cells, and sets aside the lines that are no rows.

Those are comments, ruled lines, repeats of the header, and whatever follows the closing fence of
a Markdown block.
"""

import csv
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import TextIO

from pemsens.core.runs import Array
from pemsens.errors import listing
from pemsens.tables.cells import SPREADSHEET_ERROR, is_measurement, tidy
from pemsens.tables.comments import Comment, comment_text

WHITESPACE = " "  # as a delimiter: any run of spaces and tabs
MAX_LINE = 1_000_000  # characters
LISTED_ROWS = 20  # in one remark
QUOTED_COMMENTS = 4  # in one remark
ORNAMENT_LENGTH = 20  # so many # alone are an ornament, and no number too wide for its column
LONGEST_DASHED_CELL = 4  # in a table of one column, so few dashes are a cell and no ruled line

# A cell between spaces: quoted, or a word with any "< " before it and any "(unit)" after it.
WORD = re.compile(r'"([^"]*)"|((?:[<>≤≥]=? )?[^\s"]\S*(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?=\s|$))?)')
FENCE = re.compile(r" *(?:```|~~~)[\w ]*")
RULED_LINE = re.compile(r"(?=.*[-=_─═]{3})[-=_─═+:|,;┼\s]+")
# A quick test of many lines at once, for any that could be a comment, a fence or a ruled line.
_MAYBE_NO_ROW = re.compile(r"^[ \t]*(?:#|```|~~~|[|+: ]*[-=_─═]{3}).*$", re.MULTILINE)
_STARTS_AS_NUMBER = re.compile(r"[<>≤≥]? ?[+-]?[.,]?\d")

Row = list[str]


def split_cells(line: str, delimiter: str) -> Row:
    """The stripped cells of a line, without the empty ones at its end."""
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


def label_stem(label: str) -> str:
    """A label with 0 for each of its numbers, so that S1 and S12 have the same stem."""
    return re.sub(r"\d+", "0", label)


def label_shape(label: str) -> str:
    """A label's pattern of short words (a), long words (w) and numbers (0).

    S1 and AB12 have the same shape, and Mean has another.
    """
    return label_stem(re.sub(r"[^\W\d]+", lambda word: "w" if len(word[0]) > 3 else "a", label))


@dataclass(frozen=True)
class RowPattern:
    """What the rows of data look like.

    Attributes
    ----------
    width
        The usual number of cells.
    numeric
        The columns that hold mostly numbers.
    label_stems
        The `label_stem` of each text in the first column; None if that column is numeric.
    """

    delimiter: str
    width: int
    numeric: tuple[int, ...]
    label_stems: frozenset[str] | None

    def numeric_cells(self, row: Row) -> list[str]:
        """The cells that a row has in the numeric columns."""
        return [row[column] for column in self.numeric if column < len(row)]

    def fits(self, row: Row) -> bool:
        """Whether a row looks like data. The test is loose, since a remark may follow a number."""
        numbers = sum(
            bool(_STARTS_AS_NUMBER.match(text) or SPREADSHEET_ERROR.match(text))
            for text in map(tidy, self.numeric_cells(row))
        )
        return len(row) >= self.width - 1 and numbers >= max(len(self.numeric) - 1, 1)

    def is_row_despite_hash(self, line: str) -> bool:
        """Whether a line's first # starts a spreadsheet's error or a label, and so no comment."""
        row = split_cells(line, self.delimiter)
        first = row[0]
        if SPREADSHEET_ERROR.fullmatch(first):
            only_hashes = not first.strip("#")
            return (
                (len(row) > 1 and self.fits(row))
                or not only_hashes
                or (0 in self.numeric and len(first) < ORNAMENT_LENGTH)
            )
        labelled = self.label_stems is not None and re.match(r"#(?:[^\s#]|$)", first)
        has_value = any(
            is_measurement(cell) or SPREADSHEET_ERROR.fullmatch(cell)
            for cell in self.numeric_cells(row)
        )
        return bool(labelled and has_value and len(row) >= self.width - 1)


@dataclass
class LineFilter:
    """A file for pandas to read, in which each line that is no row has been made blank.

    No line is removed, so rows keep their numbers.

    Attributes
    ----------
    lines_read
        How many lines of `file` have been read.
    fenced
        Whether a Markdown fence opens the table, so that the next fence ends it.
    header
        The stripped lines above the data. Where one comes again, another such file was appended.
    left_out
        The numbers of the lines that were made blank although they look like data.
    hash_labelled
        The numbers of the lines that were kept although they may be rows commented out: but for
        its #, the label is like the others.
    repeated_headers
        The numbers of the lines that repeat the header.
    comments
        Those that hold words, and are neither of the header nor rows.
    """

    file: TextIO
    pattern: RowPattern
    lines_read: int
    fenced: bool
    header: Collection[str] = ()
    repeated_headers: list[int] = field(default_factory=list)
    comments: list[Comment] = field(default_factory=list)
    left_out: list[int] = field(default_factory=list)
    hash_labelled: list[int] = field(default_factory=list)
    _past_fence: bool = False

    def read(self, size: int = 2**18) -> str:
        """About `size` characters, to the end of a line."""
        text = self.file.read(size) + self.file.readline(MAX_LINE)
        first_number = self.lines_read + 1
        self.lines_read += text.count("\n")
        has_header = any(line in text for line in self.header)
        if self._past_fence or has_header or _MAYBE_NO_ROW.search(text):
            numbered = enumerate(text.split("\n"), first_number)
            text = "\n".join(self._row_or_blank(number, line) for number, line in numbered)
        if "\0" in text or "\x1a" in text:  # pandas would end a cell there without a word
            text = text.rstrip("\x1a").replace("\0", "\ufffd")
        if self.pattern.delimiter == WHITESPACE and not set("<>≤≥\xa0").isdisjoint(text):
            # "< 470" is one cell, and a no-break space parts two.
            text = re.sub(r"([<>≤≥]=?) ", r"\1", text).replace("\xa0", " ")
        return text

    def __iter__(self) -> "LineFilter":  # pandas takes nothing else for a file
        return self

    def _row_or_blank(self, number: int, line: str) -> str:
        """The line if it is a row, or else an empty one. A doubtful line is recorded."""
        pattern = self.pattern
        text = line.strip()
        if FENCE.fullmatch(text):
            self._past_fence = self.fenced
            return ""
        if not self._past_fence and text.lstrip("\ufeff") in self.header:
            if not text.startswith("#"):
                self.repeated_headers.append(number)
            return ""
        if self._past_fence or (text.startswith("#") and not pattern.is_row_despite_hash(text)):
            comment = Comment(number, comment_text(text))
            is_row = pattern.fits(split_cells(text.lstrip("# "), pattern.delimiter))
            if is_row:
                self.left_out.append(number)
            elif not self._past_fence and re.search(r"[^\W\d_]{2}", comment.text):
                self.comments.append(comment)
            return ""
        if RULED_LINE.fullmatch(text) and (pattern.width > 1 or len(text) > LONGEST_DASHED_CELL):
            return ""
        if text.startswith("#"):
            label = split_cells(text, pattern.delimiter)[0][1:]
            if label_stem(label) in (pattern.label_stems or ()):
                self.hash_labelled.append(number)
        return line

    def remarks(self, name: str, row_numbers: Array) -> Iterable[str]:
        """Sentences on the doubtful lines of the file `name`, whose rows have these numbers."""
        between_rows = [
            comment.quoted
            for comment in self.comments
            if row_numbers[0] < comment.row < row_numbers[-1] and not comment.casts_doubt
        ]
        if between_rows:
            yield (
                f"A comment splits the rows of {name}: {listing(between_rows, QUOTED_COMMENTS)}. "
                "The rows on both sides of it were used alike."
            )
        if self.repeated_headers:
            rows = listing(self.repeated_headers, LISTED_ROWS)
            yield f"Row(s) {rows} of {name} repeat its header. The rows on both sides were used."
        if self.left_out:
            rows = listing(self.left_out, LISTED_ROWS)
            why = "are commented out"
            if self._past_fence:
                why += " or outside the fence"
            yield f"Row(s) {rows} of {name} look like data, but {why}, and were left out."
        if self.hash_labelled:
            rows = listing(self.hash_labelled, LISTED_ROWS)
            yield (
                f"Row(s) {rows} of {name} were used, taking their # for a part of the label. "
                "To leave one out, put a space after its #."
            )
