"""Works out a text table's layout from its first lines: delimiter, header and decimal mark."""

import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple

import pandas as pd

from pemsens.errors import InputError, listing
from pemsens.tables.cells import (
    UNCOMPUTED,
    UNCOMPUTED_MESSAGE,
    is_ambiguous,
    is_measurement,
    proven_decimal_marks,
    tidy,
)
from pemsens.tables.column import DecimalRule
from pemsens.tables.comments import defined_names
from pemsens.tables.header import count_names, find_header_line, read_header
from pemsens.tables.lines import LISTED_ROWS, WHITESPACE, Row, RowPattern
from pemsens.tables.sample import SplitSample

MAX_COLUMNS = 20_000
DELIMITERS = "\t;,| "  # of two that serve equally well, the earlier is taken

# A cell that still holds another delimiter between digits shows a wrong split.
_BADLY_SPLIT = re.compile(r"\d[\"]?[\t;,| ]+[\"+-]*\d|\d[;,|]$")


@dataclass(frozen=True)
class Layout:
    """How to read a text table.

    Attributes
    ----------
    pattern
        What the rows of data look like.
    decimal
        What the first rows show of the decimal mark.
    lines_above
        How many lines come before the data.
    width
        The number of columns.
    headings
        One for each column; None if the table has no header.
    aliases
        Other ways to name the columns, each with an entry for every column.
    remarks
        Sentences on lines that were set aside, or may have been misread.
    ambiguous
        For each column in which every number has two readings, such as 1,250, the first of them.
    fenced
        Whether the table is within a Markdown fence.
    words_above
        The stripped lines above the data that hold words, and are comments or unlike rows.
    """

    pattern: RowPattern
    decimal: DecimalRule
    lines_above: int
    width: int
    headings: list[str] | None
    aliases: tuple[Row, ...]
    remarks: tuple[str, ...]
    ambiguous: dict[int, str]
    fenced: bool
    words_above: frozenset[str]

    @property
    def delimiter(self) -> str:
        return self.pattern.delimiter

    def pandas_options(self) -> dict[str, Any]:
        """The arguments of `pandas.read_csv` that give one row for each line of data."""
        return {
            "sep": r"\s+" if self.delimiter == WHITESPACE else self.delimiter,
            "decimal": "," if self.decimal == "," and self.delimiter != "," else ".",
            "header": None,
            "skip_blank_lines": False,
            "skipinitialspace": True,
        } | _precision_options()


@cache
def _precision_options() -> dict[str, Any]:
    """The option that keeps every digit of a small number, if this pandas needs one.

    Older versions count leading zeros among their 17 digits, unless told to go slowly.
    """
    tiny = pd.read_csv(io.StringIO("0.00000000000000001234"), header=None).iloc[0, 0]
    if abs(tiny / 1.234e-17 - 1) < 1e-12:
        return {}
    return {"float_precision": "round_trip"}


class _SplitQuality(NamedTuple):
    """How well a delimiter splits the sample. More is better, and an earlier field counts first.

    Attributes
    ----------
    names_matched
        How many of the wanted names are among the headings.
    clean_share
        The share of cells that show no sign of a wrong split, to one decimal.
    header_fits
        Whether the header splits into a heading for each column.
    tabs_line_up
        Whether tabs part every cell. They are then surer than spaces, which lose a column that
        ends early.
    regular_share
        The share of rows that have the usual width, to one decimal.
    """

    names_matched: int
    clean_share: float
    header_fits: bool
    tabs_line_up: bool
    regular_share: float


def find_layout(
    lines: Sequence[str], wanted: Collection[str], name: str, delimiters: str = DELIMITERS
) -> Layout:
    """The layout that best explains a table's first lines.

    Parameters
    ----------
    wanted
        Names that the caller hopes to find among the headings.
    name
        The table's, for messages.
    delimiters
        The characters to try.
    """
    samples = [SplitSample(lines, delimiter) for delimiter in delimiters]
    candidates = [(sample, find_header_line(sample, wanted)) for sample in samples if sample.width]
    if not candidates:
        if any(UNCOMPUTED in line for line in lines):
            raise InputError(f"{name}: a {UNCOMPUTED_MESSAGE}")
        raise InputError(f"{name} holds no rows of numbers.")
    sample, header_line = max(candidates, key=lambda pair: _quality(pair[0], pair[1], wanted))
    if sample.width > MAX_COLUMNS:
        raise InputError(f"{name} has more than {MAX_COLUMNS:,} columns. Put each run in a row.")

    header = read_header(sample, header_line, wanted, name)
    start = header.data_start
    data_rows = [sample.rows[i] for i in sample.data if i >= start]
    decimal = _decimal_rule(data_rows, sample.delimiter)
    words_above = [
        lines[i].strip()
        for i, row in sample.rows.items()
        if i < start
        and re.search(r"[^\W\d_]", lines[i])
        and (i in sample.comments or not sample.pattern.fits(row))
    ]
    defined = defined_names(words_above, header.headings or ())
    return Layout(
        pattern=sample.pattern,
        decimal=decimal,
        lines_above=start,
        width=max(len(header.headings or ()), sample.width),
        headings=header.headings,
        aliases=(*header.aliases, defined) if defined else header.aliases,
        remarks=(*header.remarks, *_remarks_on_numbers_above(sample, header_line, start, name)),
        ambiguous=_ambiguous_columns(data_rows) if decimal == "either" else {},
        fenced=sample.opening_fence >= 0,
        words_above=frozenset(words_above),
    )


def has_rows(lines: Sequence[str], delimiters: str) -> bool:
    """Whether any of these lines could be a row of data."""
    return any(SplitSample(lines, delimiter).width for delimiter in delimiters)


def _quality(
    sample: SplitSample, header_line: int | None, wanted: Collection[str]
) -> _SplitQuality:
    width = sample.width
    rows = [sample.rows[i] for i in sample.body]
    cells = [cell for row in rows for cell in row]
    clean_cells = sum(is_measurement(cell) or not _BADLY_SPLIT.search(cell) for cell in cells)
    regular_rows = sum(len(row) == width for row in rows)

    header = [] if header_line is None else sample.rows[header_line]
    # Row labels may lack a heading, but "1,5" under one heading is one number, not two.
    wide_enough = len(header) >= width or len(header) == width - 1 > 1
    holds_delimiter = any(re.search(r"\S[\t;|]\S", heading) for heading in header)
    # One column with a comma in its heading and in its rows is two columns, left unsplit.
    holds_commas = (
        width == 1 and len(header) == 1 and "," in header[0] and any("," in row[0] for row in rows)
    )
    return _SplitQuality(
        names_matched=count_names(header, wanted) if wide_enough else 0,
        clean_share=round(clean_cells / len(cells), 1),
        header_fits=wide_enough and not holds_delimiter and not holds_commas,
        tabs_line_up=sample.delimiter == "\t" and width > 1 and all(cells),
        regular_share=round(regular_rows / len(rows), 1),
    )


def _remarks_on_numbers_above(
    sample: SplitSample, header_line: int | None, data_start: int, name: str
) -> Iterator[str]:
    """Sentences on the lines before `data_start` that could have been data."""
    if header_line in sample.data:
        yield f"Row {header_line + 1} of {name} holds numbers, but was taken for headings."
    left_out = [
        i + 1
        for i in sample.rows
        if i < data_start and i != header_line and _resembles_data(sample, i)
    ]
    if left_out:
        yield (
            f"Row(s) {listing(left_out, LISTED_ROWS)} of {name} look like data, but lie above the "
            "table, and were left out."
        )


def _resembles_data(sample: SplitSample, i: int) -> bool:
    """Whether a line has about the usual width, and numbers in half of the numeric columns."""
    has_numbers = 2 * sample.count_numbers(i) >= max(len(sample.numeric), 1)
    return has_numbers and abs(len(sample.rows[i]) - sample.width) <= 1


def _decimal_rule(data_rows: list[Row], delimiter: str) -> DecimalRule:
    """The decimal mark that most cells prove, or else the rule that the delimiter suggests."""
    rows = [[tidy(cell) for cell in row] for row in data_rows]
    proofs = Counter(proven_decimal_marks(text for row in rows for text in row))
    if proofs:
        return "," if proofs[","] > proofs["."] else "."
    if delimiter == ",":
        return "."
    for column in zip_longest(*rows, fillvalue=""):
        # 870 beside 4.348, with never another number of decimals, suggests thousands.
        if any(map(is_ambiguous, column)) and any(text.lstrip("-").isdecimal() for text in column):
            return "neither"
    return "either" if delimiter == ";" else None


def _ambiguous_columns(data_rows: list[Row]) -> dict[int, str]:
    """The first number of each column in which every number is ambiguous."""
    examples = {}
    for column, cells in enumerate(zip_longest(*data_rows, fillvalue="")):
        numbers = [tidy(cell) for cell in cells if is_measurement(cell)]
        if numbers and all(map(is_ambiguous, numbers)):
            examples[column] = numbers[0]
    return examples
