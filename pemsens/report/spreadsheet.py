"""Tables as CSV and workbooks, in which users' text can never become a formula."""

import json
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pemsens.errors import InputError
from pemsens.report.atomic import replacing
from pemsens.report.ownership import is_unanswered, require_replaceable

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 2**20 - 1, 2**14


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.rename(columns=_defused)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].astype(object).map(_defused)
    texts = [
        *map(str, safe.columns),
        *map(str, safe.select_dtypes(exclude="number").to_numpy().ravel()),
    ]
    # Excel needs the byte-order mark to read anything beyond ASCII.
    encoding = "utf-8" if all(text.isascii() for text in texts) else "utf-8-sig"
    with replacing(path) as draft:
        safe.to_csv(draft, index=False, encoding=encoding)


def _defused(cell: Any) -> Any:
    """A leading apostrophe is how spreadsheets mark text."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for name, table in tables.items():
        if len(table) > MAX_SHEET_ROWS or table.shape[1] > MAX_SHEET_COLUMNS:
            raise InputError(f"The table '{name}' is too large for a worksheet. Write a .csv file.")

    def cell(sheet: Any, value: Any, bold: bool = False) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", value))
        text.data_type, text.font = "s", Font(bold=bold)
        return text

    with replacing(path) as draft:
        book = Workbook(write_only=True)
        for name, table in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for number, (heading, column) in enumerate(table.items(), start=1):
                widest = max(
                    len(text) for text in (heading, *column[:200]) if isinstance(text, str)
                )
                sheet.column_dimensions[get_column_letter(number)].width = min(
                    max(widest + 2, 13), 60
                )
            sheet.append([cell(sheet, heading, bold=True) for heading in table.columns])
            for row in table.astype(object).itertuples(index=False):
                sheet.append([cell(sheet, value) for value in row])
        filled = {
            name: t.shape[1] + int((t.notna() & t.ne("")).to_numpy().sum())
            for name, t in tables.items()
        }
        book.properties.creator, book.properties.description = "pemsens", json.dumps(filled)
        book.save(draft)


def write_points(table: pd.DataFrame, path: Path) -> None:
    """An existing file may hold responses that took days, so only an unanswered one is replaced."""
    require_replaceable(path, partial(is_unanswered, table), what="responses or other work")
    if path.suffix.lower() == ".xlsx":
        write_workbook({"points": table}, path)
    elif path.suffix.lower() in (".csv", ".txt"):
        write_csv(table, path)
    else:
        raise InputError(f"-o {path}: the name must end in .csv or .xlsx.")
