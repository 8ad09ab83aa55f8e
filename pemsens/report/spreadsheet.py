"""Write tables as CSV and as workbooks, in which users' text can never become a formula."""

import io
import json
import re
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pemsens.errors import AnalysisError, InputError
from pemsens.report.atomic import replacing
from pemsens.report.ownership import is_unanswered, is_unfilled_sheet, require_replaceable

# Excel's limits, less a row for the headings.
MAX_SHEET_ROWS = 2**20 - 1
MAX_SHEET_COLUMNS = 2**14
# A column's width in characters fits the text in its first rows, within these limits.
ROWS_MEASURED = 200
NARROWEST_COLUMN = 13
WIDEST_COLUMN = 60


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV that a spreadsheet program opens correctly."""
    safe = table.rename(columns=_marked_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(_marked_as_text)
    texts = [*safe.columns, *safe.select_dtypes(exclude="number").to_numpy().ravel()]
    # Excel needs the byte-order mark to read anything beyond ASCII.
    encoding = "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"
    with replacing(path) as draft:
        safe.to_csv(draft, index=False, encoding=encoding)


def _marked_as_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell):
        return f"'{cell}"
    return cell


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write each table on a sheet of its name.

    The workbook's description counts each sheet's cells, so that a user's additions can be told.
    """
    from openpyxl import Workbook

    for name, table in tables.items():
        if len(table) > MAX_SHEET_ROWS or table.shape[1] > MAX_SHEET_COLUMNS:
            raise InputError(f"The table '{name}' is too large for a worksheet. Write a .csv file.")

    with replacing(path) as draft:
        book = Workbook(write_only=True)
        filled_cells = {name: _count_filled_cells(table) for name, table in tables.items()}
        book.properties.creator = "pemsens"
        book.properties.description = json.dumps(filled_cells)
        # If openpyxl meets a full disk, it leaves files open that fail again as Python ends. So
        # it packs into memory, and each sheet's temporary file is closed here.
        packed = io.BytesIO()
        for name, table in tables.items():
            sheet = book.create_sheet(name)
            try:
                _write_sheet(sheet, table)
                sheet.close()
            except OSError as error:
                _abandon(sheet)
                folder = tempfile.gettempdir()
                raise AnalysisError(
                    f"Cannot write {path}: {error.strerror} in the temporary folder, {folder}. "
                    "Any earlier file is intact."
                ) from error
        book.save(packed)
        draft.write_bytes(packed.getbuffer())


def _abandon(sheet: Any) -> None:
    """Close a sheet that cannot be written, and then the stream beneath it."""
    with suppress(Exception):
        sheet.close()
    with suppress(Exception):
        sheet._writer.close()


def _write_sheet(sheet: Any, table: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        text.data_type = "s"  # a string, even if it starts with =
        text.font = Font(bold=bold)
        return text

    sheet.freeze_panes = "A2"
    for number, (heading, column) in enumerate(table.items(), start=1):
        texts = [text for text in (heading, *column[:ROWS_MEASURED]) if isinstance(text, str)]
        width = min(max(max(map(len, texts)) + 2, NARROWEST_COLUMN), WIDEST_COLUMN)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append([cell(heading, bold=True) for heading in table.columns])
    for row in table.astype(object).itertuples(index=False):
        sheet.append([cell(value) for value in row])


def _count_filled_cells(table: pd.DataFrame) -> int:
    """The number of cells that are not empty, with the headings."""
    return table.shape[1] + int((table.notna() & table.ne("")).to_numpy().sum())


def write_lab_sheet(table: pd.DataFrame, path: Path) -> None:
    """Write the sheet of a plan. An existing file is replaced only if it is an unfilled one."""
    if path.suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(f"--sheet {path}: the name must end in .csv or .xlsx.")
    require_replaceable(path, is_unfilled_sheet, "--sheet", what="a lab's readings")
    if path.suffix.lower() == ".xlsx":
        write_workbook({"sheet": table}, path)
    else:
        write_csv(table, path)


def write_points(table: pd.DataFrame, path: Path) -> None:
    """Write the points at which a user is to run the model.

    An existing file may hold responses that took days, so only an unanswered one is replaced.
    """
    require_replaceable(path, partial(is_unanswered, table), what="responses or other work")
    if path.suffix.lower() == ".xlsx":
        write_workbook({"points": table}, path)
    elif path.suffix.lower() in (".csv", ".txt"):
        write_csv(table, path)
    else:
        raise InputError(f"-o {path}: the name must end in .csv or .xlsx.")
