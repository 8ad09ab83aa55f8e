"""Finds the header among a table's first lines, and reads the columns' headings from it.

Lines are known by their index in the sample. `names` are those that the caller hopes to find among
the headings. One that is a whole number may also be the place of a column, so it tells less.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

from pemsens.core.text import PLAIN_SPACES
from pemsens.errors import InputError
from pemsens.tables.cells import FLAGS, MISSING, SPREADSHEET_ERROR, is_measurement, tidy
from pemsens.tables.headings import phrase_count, spaced_headings
from pemsens.tables.lines import WHITESPACE, Row, label_shape
from pemsens.tables.names import match_names
from pemsens.tables.sample import SplitSample
from pemsens.tables.units import is_unit

MOST_HEADING_LINES = 3
FEWEST_ROWS_UNDER_NUMBERS = 3  # to show that a first row of whole numbers is unlike the rest
MOST_LABEL_DIGITS = 17  # in the number of a row
_UNITS_OR_NAMES = "AatdhlLK"  # each is a unit, but as likely the name of a variable


@dataclass(frozen=True)
class Header:
    """What the lines above the data say.

    Attributes
    ----------
    headings
        One for each column, with any unit; None if the table has no header.
    data_start
        The line at which the data start.
    aliases
        Other ways to name the columns, each with an entry for every column.
    remarks
        Sentences on lines that may have been misread.
    """

    headings: list[str] | None
    data_start: int
    aliases: tuple[Row, ...] = ()
    remarks: tuple[str, ...] = ()


def find_header_line(sample: SplitSample, names: Collection[str]) -> int | None:
    """The line that holds the headings, if any does.

    Best is the line with the most `names`. Failing that, it is the last line of words before the
    data, other than units; or a first row of whole numbers that are unlike the data.
    """
    above = [i for i in sample.rows if i < sample.body[0]]
    candidates = _worded_lines_before_data(sample, above)
    named = [i for i in above if _names_the_columns(sample, i, names)]
    if named:
        best = max(named, key=lambda i: (count_names(sample.rows[i], names), i in candidates, i))
        # If the same headings come again, another such table was appended to the first.
        return next(i for i in named if sample.lines[i] == sample.lines[best])

    while len(candidates) > 1:
        last = sample.rows[candidates[-1]]
        if not (_looks_like_units(last) or _looks_like_data(last)):
            break
        candidates.pop()
    if candidates and len(sample.rows[candidates[-1]]) >= sample.width - 1:
        return candidates[-1]
    first = sample.first_whole_row()
    if _has_numbers_for_headings(sample, first, names):
        return first
    return candidates[-1] if candidates else None


def count_names(row: Row, names: Collection[str]) -> int:
    """How many of the `names` that are not numbers match a cell of the row."""
    words = [name for name in names if not name.isdecimal()]
    return len(match_names(words, [_clean_heading(cell) for cell in row]))


def read_header(
    sample: SplitSample, line: int | None, names: Collection[str], table_name: str
) -> Header:
    """The headings at and around the header `line`, and the start of the data."""
    if line is None:
        start = sample.first_whole_row()
        while _is_spoilt_row(sample, start - 1):  # it must be refused, and never skipped
            start -= 1
        return Header(None, start)
    if header := _listing_header(sample, line, names):
        return header

    headings = _one_line_headings(sample, line, table_name)
    below = next((i for i in sample.rows if i > line and i not in sample.comments), None)
    if below is not None and _holds_formats(sample.rows[below], len(headings)):
        return Header(headings, below + 1)
    if below is None or below >= sample.body[0] or _is_unanswered_row(sample, below):
        return Header(headings, line + 1)
    if _holds_only_words(sample.rows[below]):
        return _header_with_units(headings, sample.rows[below], below, table_name)
    return Header(headings, line + 1)


def _holds_formats(row: Row, width: int) -> bool:
    """Whether a row gives each column's width and type, such as 8s or 10d, as in an RDB file."""
    are_formats = all(re.fullmatch(r"\d*[sdnSDN]", cell) for cell in row)
    return len(row) == width and are_formats and any(cell[0].isdecimal() for cell in row)


def _is_unanswered_row(sample: SplitSample, i: int) -> bool:
    """Whether a line of words is labelled as later rows are, like a test that has no result yet."""
    labels = {k: cell for k, cell in enumerate(sample.rows[i]) if re.search(r"\w", cell)}
    later = [row for k, row in sample.rows.items() if k > i and k not in sample.comments]

    def is_alike(label: str, other: str) -> bool:
        is_numbered = bool(re.search(r"\d$", label))
        return label == other or (is_numbered and label_shape(label) == label_shape(other))

    pairs = ((label, row[k]) for k, label in labels.items() for row in later if k < len(row))
    return len(labels) > 1 and any(is_alike(*pair) for pair in pairs)


def _names_the_columns(sample: SplitSample, i: int, names: Collection[str]) -> bool:
    """Whether a line has several names, or has one and is as wide as the rows, unlike a title."""
    count = count_names(sample.rows[i], names)
    return count > 1 or (count == 1 and len(sample.rows[i]) >= sample.width - 1)


def _worded_lines_before_data(sample: SplitSample, lines: list[int]) -> list[int]:
    """Those of `lines` that could be the header, and come before the first full row of numbers."""
    full_rows = (i for i in sample.data if sample.count_numbers(i) == len(sample.numeric))
    start = next(full_rows, sample.body[0])
    return [
        i
        for i in lines
        if i < start
        and (i not in sample.comments or len(sample.rows[i]) == sample.width)
        and _has_words_over_numbers(sample, i)
    ]


def _has_words_over_numbers(sample: SplitSample, i: int) -> bool:
    """Whether a line has words in the numeric columns. Of three or more, one may be empty."""
    cells = [cell for cell in sample.pattern.numeric_cells(sample.rows[i]) if cell]
    if any(re.match(r"[<>~]? ?[+-]?[.,]?\d|nan$|n/a$", tidy(cell).lower()) for cell in cells):
        return False
    columns = len(sample.numeric)
    needed = columns - 1 if columns > 2 else max(columns, 1)
    return len(cells) >= needed


def _has_numbers_for_headings(sample: SplitSample, i: int, names: Collection[str]) -> bool:
    """Whether a line's whole numbers are headings: years, say, above columns of measurements."""
    row = sample.rows[i]
    flags = sample.number_flags[i]
    later_rows = [sample.rows[k] for k in sample.data if k > i]
    cells = [row[column] for column in sample.numeric if column < len(row) and flags[column]]
    if len(later_rows) < FEWEST_ROWS_UNDER_NUMBERS or not cells:
        return False
    if not all(re.fullmatch("[0-9]{1,6}", cell) for cell in cells):
        return False
    if any(cell in names and int(cell) > sample.width for cell in cells):
        return True  # a wanted number that is too large to be the place of a column
    if any(all(map(str.isdecimal, sample.pattern.numeric_cells(later))) for later in later_rows):
        return False  # the data are whole numbers too
    consecutive = len(cells) > 2 and _are_consecutive(cells)
    odd_label = label_shape(row[0]) not in {label_shape(later[0]) for later in later_rows}
    return consecutive or (odd_label and not flags[0])


def _is_spoilt_row(sample: SplitSample, i: int) -> bool:
    """Whether a line is as wide as the data, and starts like a number or a spreadsheet's error."""
    if i in sample.comments or i not in sample.rows:
        return False
    row = sample.rows[i]
    starts_as_value = re.match(r"[<>~]? ?[+-]?\d", row[0]) or SPREADSHEET_ERROR.match(row[0])
    return len(row) == sample.width and bool(starts_as_value)


def _listing_header(sample: SplitSample, line: int, names: Collection[str]) -> Header | None:
    """The header of a space-separated listing whose headings hold spaces or take several lines.

    None if one plain line serves, or if the headings cannot be told apart.
    """
    if sample.delimiter != WHITESPACE or line in sample.comments or line in sample.data:
        return None
    first = last = line
    while _continues_headings(sample, last + 1) and last - first + 1 < MOST_HEADING_LINES:
        last += 1
    while _continues_headings(sample, first - 1) and last - first + 1 < MOST_HEADING_LINES:
        first -= 1

    width = sample.width
    one_word_each = len(sample.rows[line]) <= width or phrase_count(sample.lines[line]) > width
    one_line = first == line and (last == line or _looks_like_units(sample.rows[last]))
    if one_word_each and one_line:
        return None

    data_lines = [sample.lines[i] for i in sample.body]
    parts_by_line = spaced_headings(sample.lines[first : last + 1], data_lines, width)
    if not parts_by_line:
        if not (names and all(name.isdecimal() for name in names)):
            return None
        # Columns that are wanted only by their places need no headings.
        parts_by_line = [[str(column + 1) for column in range(width)]]
    aliases = tuple([_clean_heading(part) for part in parts] for parts in parts_by_line)
    headings = [" ".join(filter(None, parts)) for parts in zip(*aliases, strict=True)]
    return Header(headings, last + 1, aliases)


def _continues_headings(sample: SplitSample, i: int) -> bool:
    """Whether a line next to a listing's header holds more of its headings."""
    if i not in sample.rows or i in sample.comments:
        return False
    row = sample.rows[i]
    if sample.pattern.fits(row) or _looks_like_data(row):
        return False
    return phrase_count(sample.lines[i]) > 1


def _one_line_headings(sample: SplitSample, line: int, table_name: str) -> list[str]:
    """The cells of the header line, which must name every column but one of row numbers."""
    headings = [_clean_heading(cell) for cell in sample.rows[line]]
    if len(headings) >= sample.width:
        return headings
    labels = [tidy(sample.rows[i][0]) for i in sample.body]
    whole = all(label.isdecimal() and len(label) <= MOST_LABEL_DIGITS for label in labels)
    numbered = whole and len(labels) > 1 and _are_consecutive(labels)
    if numbered and len(headings) == sample.width - 1:
        return ["", *headings]  # row labels without a heading, as R writes them
    raise InputError(
        f"{table_name}: row {sample.body[0] + 1} has {sample.width} cells, but the header in row "
        f"{line + 1} has {len(headings)}. Name every column; with decimal commas, "
        "separate cells by ; or tabs."
    )


def _header_with_units(names: list[str], units: Row, units_line: int, table_name: str) -> Header:
    """Join each column's name to the cell below it.

    That cell may be a second word and no unit, so the two without brackets are an alias.
    """
    headings = []
    alias = []
    for column, name in enumerate(names):
        unit = units[column].strip("()[] ") if column < len(units) else ""
        if unit.strip("-=_ "):
            headings.append(f"{name} ({unit})")
            alias.append(f"{name} {unit}".strip())
        else:
            headings.append(name)
            alias.append(name.strip())
    remark = f"Row {units_line + 1} of {table_name} holds no numbers, and was taken for units."
    return Header(headings, units_line + 1, (alias,), (remark,))


def _clean_heading(heading: str) -> str:
    """A heading without quotes, Markdown's emphasis, or characters that do not print."""
    heading = re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", heading.translate(PLAIN_SPACES))
    return re.sub(r"^(\*\*|`)(.+)\1$", r"\2", heading.strip("\"'“” "))


def _are_consecutive(whole_numbers: list[str]) -> bool:
    return all(int(second) - int(first) == 1 for first, second in pairwise(whole_numbers))


def _holds_only_words(row: Row) -> bool:
    """Whether no cell could be data: a number, a yes or no, or a word for a missing value."""
    words = {tidy(cell).lower() for cell in row}
    data_words = {*MISSING, *FLAGS} - {"", "n"}  # N is also the newton
    return not (words & data_words or any(map(is_measurement, row)) or _looks_like_data(row))


def _looks_like_data(row: Row) -> bool:
    """Whether a row has a spoilt number or a spreadsheet's error, which must never be skipped."""
    return any(re.search(r"\d[.,]\d|\d\d|^[<>~]? ?\d(?!/)|^#[A-Z#]", cell) for cell in row)


def _looks_like_units(row: Row) -> bool:
    """Whether every cell is empty, in brackets, a dash, or a known unit."""
    return all(
        re.fullmatch(r"|[(\[].*[)\]]|[-=_]+", cell)
        or (is_unit(cell) and cell not in _UNITS_OR_NAMES)
        for cell in row
    )
