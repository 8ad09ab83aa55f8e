"""A command replaces a file only if that holds nothing but what pemsens wrote."""

import csv
import json
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pemsens.errors import InputError
from pemsens.result.findings import Findings

if TYPE_CHECKING:
    import pandas as pd

    from pemsens.result import Result

_REPORT_PARTS = {*Findings.model_fields, "study", "evaluations", "evidence", "sums", "versions"}
_REPORT_PARTS |= {"format", "format_version", "seed"}
_ANY_RESULT = {"quantity", "value", "variable", "code", "message", "mode", "method", "output"}
_ANY_RESULT |= {"samples", "label"}
_VARYING_HEADING = re.compile(r"(failure_probability|mean|std)_\w+|\w+\.[\w.-]+")


def require_replaceable(
    path: Path,
    is_ours: Callable[[Path], bool],
    remedy: str = "-o",
    what: str = "more than pemsens wrote",
) -> None:
    try:
        if not path.is_file() or not path.stat().st_size or is_ours(path):
            return
    except Exception:  # whatever keeps it from being read, it cannot be shown to be ours
        pass
    raise InputError(
        f"{path} already exists, and may hold {what}. Move it, or name another file with {remedy}."
    )


def is_own_report(path: Path) -> bool:
    """A file of that name that is not even HDF5 is a damaged report."""
    import h5py

    if not h5py.is_hdf5(path):
        return True
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        return file.attrs["format"] == "pemsens report" and {*file, *file.attrs} <= _REPORT_PARTS


def is_own_page(path: Path) -> bool:
    return bool(
        re.search(rb"Computed with pemsens [^<]*</p>\s*</body>\s*</html>\s*\Z", path.read_bytes())
    )


def is_own_export(result: "Result", path: Path) -> bool:
    from pemsens.result.frames import ROW_TABLES

    if path.suffix.lower() == ".html":
        return is_own_page(path)
    tables = [*ROW_TABLES, "evaluations"]
    if path.suffix.lower() == ".xlsx":
        return _is_unchanged_workbook(path, tables)
    rows = _rows(path)
    headings = next(rows)
    if headings[-2:] != ["weight", "stage"]:
        known = {str(heading) for name in ROW_TABLES for heading in result.table(name)}
        others = [heading for heading in headings if heading not in known | _ANY_RESULT]
        if headings[0] not in known | _ANY_RESULT or not all(
            map(_VARYING_HEADING.fullmatch, others)
        ):
            return False
    return all(len(row) == len(headings) for row in rows)


def is_unanswered(points: "pd.DataFrame", path: Path) -> bool:
    """Whether a file has these inputs' columns, and nothing else but empty ones."""
    if path.suffix.lower() == ".xlsx" and not _is_unchanged_workbook(path, ["points"]):
        return False
    inputs, rows = {name for name in points if points[name].notna().any()}, _rows(path)
    headings = next(rows)
    filled = [heading in inputs for heading in headings]
    for row in rows:
        numbers = [float(cell) for cell in row if cell not in ("", None)]
        if len(numbers) != sum(filled) or any(cell in ("", None) for cell in row[: sum(filled)]):
            return False
    return not all(filled)


def _rows(path: Path) -> Iterator[list[Any]]:
    if path.suffix.lower() == ".xlsx":
        with closing(_workbook(path)) as book:
            yield from map(list, book.worksheets[0].iter_rows(values_only=True))
    else:
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield from csv.reader(file)


def _workbook(path: Path) -> Any:
    import openpyxl

    return openpyxl.load_workbook(path, read_only=True)


def _is_unchanged_workbook(path: Path, sheets: Collection[str]) -> bool:
    """Its description counts the cells written. One from the first release has none."""
    with closing(_workbook(path)) as book:
        found = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            cells = (cell for row in sheet.iter_rows(values_only=True) for cell in row)
            found[sheet.title] = sum(cell not in ("", None) for cell in cells)
        properties = book.properties
    if properties.creator == "pemsens":
        return found.keys() <= set(sheets) and found == json.loads(properties.description)
    return (
        found.keys() <= set(sheets)
        and properties.creator == "openpyxl"
        and not properties.lastModifiedBy
    )
