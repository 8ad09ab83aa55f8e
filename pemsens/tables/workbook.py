"""A worksheet as tab-separated lines, so that it is read exactly as a text table is."""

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

MAX_UNPACKED_BYTES = 2**30
MAX_SHEET_ROWS = 2**20


def unpacked_size(workbook: Path | BinaryIO, name: str) -> int:
    """As the archive declares it; Python's zipfile never gives more than that."""
    try:
        with zipfile.ZipFile(workbook) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{name} is a damaged workbook: {error}.") from error


def sheet_text(path: Path, sheet: str | None, wanted: Collection[str]) -> str:
    import openpyxl

    if unpacked_size(path, path.name) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path.name} unpacks to more than 1 GiB. Save it as CSV.")
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not concern numbers
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            chosen = _choose({s.title: s for s in book.worksheets}, sheet, wanted, path.name)
            rows = _rows(chosen)
            if _has_formulas(path):
                formulas = openpyxl.load_workbook(file, read_only=True)[chosen.title]
                rows = _rows(chosen, _uncomputed(chosen, formulas))
            return "".join("\t".join(row) + "\n" for row in rows)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl reports damage through many types
        raise InputError(f"{path.name} is not a readable .xlsx workbook: {error}") from error


def _choose(sheets: dict[str, Any], asked: str | None, wanted: Collection[str], name: str) -> Any:
    if asked is not None:
        if asked not in sheets:
            raise InputError(f"{name} has no sheet '{asked}'. {suggest(asked, sheets)}")
        return sheets[asked]
    scores = {}
    for title, sheet in sheets.items():
        top = list(islice(_rows(sheet), 60))
        if any(is_number(cell) for row in top for cell in row):
            scores[title] = (
                max(len(match_names(wanted, row)) for row in top),
                sheet.sheet_state == "visible",
            )
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has several tables ({listing(best)}). Keep one, or name it: {name}#{best[0]}"
        )
    return sheets[best[0]] if best else next(iter(sheets.values()))


def _has_formulas(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if "sheet" in name):
            with archive.open(name) as part:
                if any(b"f>" in piece for piece in iter(partial(part.read, 2**24), b"")):
                    return True
    return False


def _uncomputed(values: Any, formulas: Any) -> Iterator[list[Any]]:
    """The rows, marking each formula that no program has worked out. An empty text is a result."""
    formulas.reset_dimensions()
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            UNCOMPUTED
            if (own.value, own.data_type, other.data_type) == (None, "n", "f")
            else own.value
            for own, other in zip(stored, written, strict=True)
        ]


def _rows(sheet: Any, marked: Iterator[list[Any]] | None = None) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare too small a range, which would hide rows
    for row in islice(marked or sheet.iter_rows(values_only=True), MAX_SHEET_ROWS):
        cells = list(row)
        while cells and cells[-1] is None:
            cells.pop()
        yield [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell}0" if is_ambiguous(repr(cell)) else repr(cell)
    return "" if cell is None else re.sub(r'[\s"]', " ", str(cell))
