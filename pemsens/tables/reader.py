"""Reads a table from a file or a DataFrame. No row is dropped or misread silently."""

import io
import os
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TextIO, TypeAlias

import numpy as np
import pandas as pd

from pemsens.core.runs import Array
from pemsens.core.text import (
    START_BYTES,
    STRAY_BYTES,
    guess_encoding,
    read_start,
    unicode_encoding,
)
from pemsens.errors import InputError
from pemsens.tables.codes import declared_codes
from pemsens.tables.column import Column
from pemsens.tables.comments import last_voiding_comment
from pemsens.tables.header import count_names
from pemsens.tables.layout import DELIMITERS, Layout, find_layout, has_rows
from pemsens.tables.lines import MAX_LINE, WHITESPACE, LineFilter
from pemsens.tables.plain import read_plain
from pemsens.tables.table import Table
from pemsens.tables.workbook import ZIP_SIGNATURE, sheet_text

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

# The layout is found from the first lines. A very wide table gives fewer of them.
SAMPLE_LINES = 400
FEWEST_SAMPLE_LINES = 12
SAMPLE_CHARACTERS = 300_000

ENCODING_SAMPLE_BYTES = 2**24
CHUNK_CELLS = 1_000_000  # parsed at a time, which bounds the memory that their texts take

# The first bytes of .xls, HDF5, gzip, PDF and Parquet files.
_OTHER_FORMATS = (b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\x1f\x8b", b"%PDF", b"PAR1")


def read_table(source: Source, wanted: Collection[str] = ()) -> Table:
    """Read a table of numbers.

    Parameters
    ----------
    source
        A DataFrame, a text file or an .xlsx workbook. "file.xlsx#Sheet" names a sheet.
    wanted
        Names that the caller hopes to find among the headings. They help to find the header, the
        delimiter and the sheet.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected a DataFrame or the name of a file, not {type(source).__name__}."
        )
    path = Path(source)
    sheet = None
    if not os.path.exists(path) and "#" in path.name:
        name, _, sheet = path.name.partition("#")
        path = path.with_name(name or path.name)

    start = read_start(path, START_BYTES)
    if start.startswith(ZIP_SIGNATURE):
        return _from_text(io.StringIO(sheet_text(path, sheet, wanted)), path.name, wanted, "\t")
    if start.startswith(_OTHER_FORMATS):
        raise InputError(f"{path.name} is not a text table or an .xlsx workbook. Save it as one.")
    try:
        with path.open(encoding=unicode_encoding(start)) as file:
            return _from_text(file, path.name, wanted)
    except UnicodeError:
        encoding, note = guess_encoding(read_start(path, ENCODING_SAMPLE_BYTES), path.name)
    with path.open(encoding=encoding, errors=STRAY_BYTES) as file:
        table = _from_text(file, path.name, wanted)
    if note:
        table.remarks.append(note)
    return table


def _from_frame(frame: pd.DataFrame) -> Table:
    if not len(frame):
        raise InputError("The DataFrame has no rows.")
    rows = np.arange(len(frame))
    columns = [Column() for _ in frame.columns]
    for i, column in enumerate(columns):
        column.add(frame.iloc[:, i], rows, ".")
    has_header = not isinstance(frame.columns, pd.RangeIndex)
    headings = [str(name if has_header else i + 1).strip() for i, name in enumerate(frame.columns)]
    codes = declared_codes(headings)
    return Table("the DataFrame", headings, columns, rows, has_header, declared_codes=codes)


def _from_text(
    file: TextIO, name: str, wanted: Collection[str], delimiters: str = DELIMITERS
) -> Table:
    """Find a text's layout and read its rows, less any that a comment below them voids."""

    def layout_of(lines: list[str]) -> Layout:
        return find_layout(lines, wanted, name, delimiters)

    def names_in(layout: Layout) -> int:
        return max(count_names(row, wanted) for row in (layout.headings or [], *layout.aliases))

    first_lines = _first_lines(file, name)
    voiding = last_voiding_comment(file)
    if not (voiding and has_rows(first_lines[: voiding.row], delimiters)):
        return _read_rows(file, layout_of(first_lines), name)

    _skip_lines(file, voiding.row)
    later_lines = _first_lines(file, name)
    if not has_rows(later_lines, delimiters):
        raise InputError(
            f"{name} has no rows below a comment that voids the rows above it: {voiding.quoted}."
        )
    # Blank lines stand for the earlier ones, so that every row keeps its number.
    layout = layout_of([""] * voiding.row + later_lines)
    above = layout_of(first_lines[: voiding.row])
    if not layout.headings or names_in(layout) < names_in(above):
        layout = replace(above, lines_above=voiding.row, remarks=())
    remark = f"The rows above a comment of {name} were left out, since it says: {voiding.quoted}."
    return _read_rows(file, replace(layout, remarks=(remark, *layout.remarks)), name)


def _skip_lines(file: TextIO, count: int) -> None:
    """Go to the line that follows so many from the file's start."""
    file.seek(0)
    for _ in range(count):
        file.readline()


def _read_rows(file: TextIO, layout: Layout, name: str) -> Table:
    """Read the rows: the quick way if it can, or else cell by cell."""
    _skip_lines(file, layout.lines_above)
    lines = LineFilter(file, layout.pattern, layout.lines_above, layout.fenced, layout.words_above)

    # The quick way takes the bytes on disk for ASCII. A worksheet's text has no encoding.
    ascii_on_disk = file.encoding in ("utf-8-sig", "cp1252")
    matrix = read_plain(Path(file.name), layout) if ascii_on_disk else None
    if matrix is not None:
        columns = [Column([values], number_count=len(matrix)) for values in matrix.T]
        rows = np.arange(len(matrix)) + (layout.lines_above + 1)
    else:
        try:
            columns, rows = _read_columns(lines, layout, name)
        except pd.errors.ParserError as error:
            raise _as_input_error(error, layout, name) from error
    return Table(
        name=name,
        headings=layout.headings or [str(i + 1) for i in range(layout.width)],
        columns=columns,
        row_numbers=rows,
        has_header=layout.headings is not None,
        remarks=[*layout.remarks, *lines.remarks(name, rows)],
        matrix=matrix,
        aliases=layout.aliases,
        ambiguous=layout.ambiguous,
        doubting_comments=[one for one in lines.comments if one.casts_doubt and one.row > rows[0]],
        declared_codes=declared_codes([*layout.words_above, *(c.text for c in lines.comments)]),
    )


def _first_lines(file: TextIO, name: str) -> list[str]:
    """The lines from which the layout is found, without their ends."""
    lines: list[str] = []
    while len(lines) < SAMPLE_LINES:
        if len(lines) >= FEWEST_SAMPLE_LINES and sum(map(len, lines)) >= SAMPLE_CHARACTERS:
            break
        line = file.readline(MAX_LINE)
        if not line:
            break
        if len(line) == MAX_LINE:
            raise InputError(
                f"{name}, row {len(lines) + 1}: the line is over {MAX_LINE:,} characters."
            )
        lines.append(line.rstrip("\n\x1a"))  # DOS ends a file with \x1a
    return lines


def _read_columns(lines: LineFilter, layout: Layout, name: str) -> tuple[list[Column], Array]:
    """The columns, and each row's number in the file. Blank lines give no row."""
    # Spare columns catch cells beyond the header, and absorb trailing delimiters.
    width = max(_most_cells_ahead(lines.file, layout.delimiter), layout.width + 1)
    chunks = pd.read_csv(
        lines,
        names=range(width),
        dtype=str if layout.decimal == "neither" else None,
        keep_default_na=False,
        na_values=[""],
        low_memory=False,
        chunksize=max(CHUNK_CELLS // width, 1),
        **layout.pandas_options(),
    )
    columns = [Column() for _ in range(layout.width)]
    rows_by_chunk = []
    for chunk in chunks:
        filled = _filled_cells(chunk)
        rows = chunk.index.to_numpy() + layout.lines_above + 1
        _require_width(filled, rows, layout, name)
        kept = filled.any(axis=1)
        if not kept.all():
            chunk = chunk[kept]
            rows = rows[kept]
        for i, column in enumerate(columns):
            column.add(chunk[i], rows, layout.decimal)
        rows_by_chunk.append(rows)
    if not sum(map(len, rows_by_chunk)):
        raise InputError(f"{name} holds no rows of numbers.")
    return columns, np.concatenate(rows_by_chunk)


def _most_cells_ahead(file: TextIO, delimiter: str) -> int:
    """The most cells that any of the next lines could have. The file keeps its position."""
    position = file.tell()
    lines = [file.readline(MAX_LINE) for _ in range(SAMPLE_LINES)]
    file.seek(position)
    if delimiter == WHITESPACE:
        return max(len(line.split()) for line in lines)
    return max(line.count(delimiter) + 1 for line in lines)


def _filled_cells(chunk: pd.DataFrame) -> Array:
    """Whether each cell holds more than spaces, with shape (rows, columns).

    A cell that has swallowed other rows is refused.
    """
    filled = chunk.notna().to_numpy(copy=True)
    for i, cells in chunk.items():
        if cells.dtype.kind not in "iufb":
            texts = cells.dropna().unique()
            if any(_holds_rows(str(text)) for text in texts if "\n" in str(text)):
                raise pd.errors.ParserError("a quoted cell runs over whole rows. Close its quote.")
            blank = [text for text in texts if not str(text).strip()]
            filled[:, i] &= ~cells.isin(blank).to_numpy()
    return filled


def _holds_rows(text: str) -> bool:
    """Whether a cell's later lines are delimited numbers, which a stray quote must have taken.

    A note that merely spans lines is allowed.
    """
    return any(re.search(r"\d[,;\t|]\s*[+-]?\d", line) for line in text.split("\n")[1:])


def _require_width(filled: Array, rows: Array, layout: Layout, name: str) -> None:
    """Refuse a row that is too long; or too short, where spaces cannot show which cell is empty."""
    too_long = filled[:, layout.width :].any(axis=1)
    if too_long.any():
        row = rows[too_long.argmax()]
        raise InputError(f"{name}, row {row}: it has more cells than the others.")
    if layout.delimiter == WHITESPACE:
        too_short = filled.any(axis=1) & ~filled[:, layout.width - 1]
        if too_short.any():
            row = rows[too_short.argmax()]
            raise InputError(
                f"{name}, row {row}: it has too few cells, so its columns are unknown."
            )


def _as_input_error(error: Exception, layout: Layout, name: str) -> InputError:
    """An error of pandas's parser in plain words, with the row numbered as in the file."""
    if long_row := re.search(r"in line (\d+), saw", str(error)):
        row = int(long_row[1]) + layout.lines_above
        return InputError(f"{name}, row {row}: it has more cells than the others.")
    if open_quote := re.search(r"inside string starting at row (\d+)", str(error)):
        row = int(open_quote[1]) + layout.lines_above + 1  # this message counts from 0
        return InputError(f"{name}, row {row}: a quote is never closed.")
    return InputError(f"{name} cannot be read as a table: {error}")
