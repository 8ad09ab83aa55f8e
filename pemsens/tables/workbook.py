"""Turns a worksheet into tab-separated lines, so that it is read exactly as a text table is."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from pemsens.errors import InputError, listing, suggest
from pemsens.tables.cells import UNCOMPUTED, is_ambiguous, is_number
from pemsens.tables.names import match_names

ZIP_SIGNATURE = b"PK\x03\x04"  # the first bytes of an .xlsx file
MAX_UNPACKED_BYTES = 2**30
MAX_SHEET_ROWS = 2**20  # the format's limit
TOP_ROWS = 60  # of each sheet, searched for numbers and for the wanted names
SCAN_BYTES = 2**24  # read at a time in the search for formulas
_FULL_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)["']""")


def unpacked_size(workbook: Path | BinaryIO, name: str) -> int:
    """The bytes that a workbook declares it unpacks to. Python's zipfile never gives more."""
    try:
        with zipfile.ZipFile(workbook) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{name} is a damaged workbook: {error}.") from error


def sheet_text(path: Path, title: str | None, wanted: Collection[str]) -> str:
    """One sheet of a workbook, as tab-separated lines.

    It is the sheet with this `title`, or else the one that has the most of the `wanted` names.
    """
    import openpyxl

    if unpacked_size(path, path.name) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path.name} unpacks to more than 1 GiB. Save it as CSV.")
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not concern numbers
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            sheet = _choose_sheet(sheets, title, wanted, path.name)
            formulas = None
            if _has_formulas(path):
                formulas = openpyxl.load_workbook(file, read_only=True)[sheet.title]
            rows = _text_rows(sheet, formulas, _awaits_calculation(path))
            return "".join("\t".join(row) + "\n" for row in rows)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl reports damage through many types
        raise InputError(f"{path.name} is not a readable .xlsx workbook: {error}") from error


def _choose_sheet(
    sheets: dict[str, Any], asked: str | None, wanted: Collection[str], name: str
) -> Any:
    """The sheet that was asked for, or else the sheet of numbers with the most wanted names.

    A visible sheet goes before a hidden one. Any other tie is refused.
    """
    if asked is not None:
        if asked not in sheets:
            raise InputError(f"{name} has no sheet '{asked}'. {suggest(asked, sheets)}")
        return sheets[asked]
    merits = {}
    for title, sheet in sheets.items():
        top = list(islice(_text_rows(sheet), TOP_ROWS))
        if any(is_number(cell) for row in top for cell in row):
            names_matched = max(len(match_names(wanted, row)) for row in top)
            merits[title] = (names_matched, sheet.sheet_state == "visible")
    best = [title for title, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has several tables ({listing(best)}). Keep one, or name it: {name}#{best[0]}"
        )
    return sheets[best[0]] if best else next(iter(sheets.values()))


def _has_formulas(path: Path) -> bool:
    """Whether any sheet may hold a formula, from a quick search of its XML for the tag."""
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if "sheet" not in name:
                continue
            with archive.open(name) as member:
                if any(b"f>" in piece for piece in iter(partial(member.read, SCAN_BYTES), b"")):
                    return True
    return False


def _awaits_calculation(path: Path) -> bool:
    """Whether the workbook asks to be calculated when it is opened.

    A program that cannot calculate, such as XlsxWriter, asks so, and stores 0 for each formula.
    openpyxl cannot tell, since it reports this setting as true where a file does not have it.
    """
    with zipfile.ZipFile(path) as archive:
        parts = (name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
        return any(_FULL_CALCULATION.search(archive.read(name)) for name in parts)


def _text_rows(sheet: Any, formulas: Any = None, awaiting: bool = False) -> Iterator[list[str]]:
    """The cells of each row as text, without the empty ones at its end.

    `formulas` is the same sheet, opened for its formulas in place of their stored values.
    `awaiting` says that the workbook has yet to be calculated.
    """
    sheet.reset_dimensions()  # some programs declare too small a range, which would hide rows
    if formulas is None:
        rows = sheet.iter_rows(values_only=True)
    else:
        rows = _mark_uncomputed(sheet, formulas, awaiting)
    for row in islice(rows, MAX_SHEET_ROWS):
        values = list(row)
        while values and values[-1] is None:
            values.pop()
        yield [_cell_text(value) for value in values]


def _mark_uncomputed(sheet: Any, formulas: Any, awaiting: bool) -> Iterator[list[Any]]:
    """The values of each row, with `UNCOMPUTED` for a formula that no program has worked out."""
    formulas.reset_dimensions()
    for stored_row, written_row in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        values = []
        for stored, written in zip(stored_row, written_row, strict=True):
            # A formula whose result is an empty text has no value either, but has a text's type.
            nothing_stored = stored.value is None and stored.data_type == "n"
            is_placeholder = awaiting and stored.value == 0 and stored.data_type == "n"
            is_formula = written.data_type == "f"
            is_uncomputed = is_formula and (nothing_stored or is_placeholder)
            values.append(UNCOMPUTED if is_uncomputed else stored.value)
        yield values


def _cell_text(value: Any) -> str:
    """A value as text that cannot be misread, with no tab, line end or quote in it."""
    if value is None:
        return ""
    if isinstance(value, float):
        # A fourth decimal shows that the point in 1.125 marks no thousands.
        return f"{value}0" if is_ambiguous(repr(value)) else repr(value)
    return re.sub(r'[\s"]', " ", str(value))
