"""Tell whether a file holds nothing but what pemsens wrote, since a command replaces no other."""

import csv
import json
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

from pemsens.errors import InputError
from pemsens.result.findings import Findings
from pemsens.result.sheet import UNIT
from pemsens.study.sheet import OWN_HEADINGS, STOPPED

if TYPE_CHECKING:
    import pandas as pd

    from pemsens.result import Result

# The groups and attributes at the root of a report.
_REPORT_PARTS = {
    *Findings.model_fields,
    *("study", "evaluations", "evidence", "sums", "versions", "checksums"),
    *("format", "format_version", "seed"),
}
# Headings that an export of some other result may have, though this result's tables lack them.
_COMMON_HEADINGS = {
    *("quantity", "value", "variable", "code", "message"),
    *("mode", "method", "output", "samples", "label"),
}
_VARYING_HEADING = re.compile(r"(failure_probability|mean|std)_\w+|\w+\.[\w.-]+")
_END_OF_PAGE = re.compile(rb"Computed with pemsens [^<]*</p>\s*</body>\s*</html>\s*\Z")
_EMPTY_CELLS = ("", None)


def require_replaceable(
    path: Path,
    is_ours: Callable[[Path], bool],
    remedy: str = "-o",
    what: str = "more than pemsens wrote",
) -> None:
    """Refuse to write over a file, unless it is absent, is empty, or passes the test `is_ours`.

    The message says `what` the file may hold, and names the `remedy`: the option for another name.
    """
    try:
        if not path.is_file() or not path.stat().st_size or is_ours(path):
            return
    except (OSError, BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} already exists, and is damaged or cannot be read ({cause}). Remove it if it "
            f"holds nothing that you need, or name another file with {remedy}."
        ) from error
    except Exception:  # whatever else keeps it from being read, it cannot be shown to be ours
        pass
    raise InputError(
        f"{path} already exists, and may hold {what}. Move it, or name another file with {remedy}."
    )


def is_pemsens_report(path: Path) -> bool:
    """Whether a file is a report with nothing added. One that is not HDF5 is a damaged report."""
    import h5py

    if not h5py.is_hdf5(path):
        return True
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        return file.attrs["format"] == "pemsens report" and {*file, *file.attrs} <= _REPORT_PARTS


def is_pemsens_page(path: Path) -> bool:
    """Whether a file ends as the HTML report does."""
    return bool(_END_OF_PAGE.search(path.read_bytes()))


def is_pemsens_export(result: "Result", path: Path) -> bool:
    """Whether a file is a page, workbook or CSV table as `export` writes them."""
    from pemsens.result.frames import ROW_TABLES

    if path.suffix.lower() == ".html":
        return is_pemsens_page(path)
    if path.suffix.lower() == ".xlsx":
        return _is_unchanged_workbook(path, [*ROW_TABLES, "evaluations"])
    rows = _rows(path)
    headings = next(rows)
    is_evaluations = headings[-2:] == ["weight", "stage"]  # whose other headings are users' names
    if not is_evaluations:
        known = {str(heading) for name in ROW_TABLES for heading in result.table(name)}
        known |= _COMMON_HEADINGS
        if headings[0] not in known:
            return False
        if not all(heading in known or _VARYING_HEADING.fullmatch(heading) for heading in headings):
            return False
    return all(len(row) == len(headings) for row in rows)


def is_unanswered(points: "pd.DataFrame", path: Path) -> bool:
    """Whether a file has numbers in these points' input columns, and every other column empty."""
    if path.suffix.lower() == ".xlsx" and not _is_unchanged_workbook(path, ["points"]):
        return False
    inputs = {name for name in points if points[name].notna().any()}
    rows = _rows(path)
    headings = next(rows)
    input_count = sum(heading in inputs for heading in headings)
    for row in rows:
        # A cell of text raises here, and so the file is not replaced.
        numbers = [float(cell) for cell in row if cell not in _EMPTY_CELLS]
        if len(numbers) != input_count or any(cell in _EMPTY_CELLS for cell in row[:input_count]):
            return False
    return input_count < len(headings)


def is_unfilled_sheet(path: Path) -> bool:
    """Whether a file is the sheet of a plan, with nothing in the columns that a lab fills in."""
    if path.suffix.lower() == ".xlsx" and not _is_unchanged_workbook(path, ["sheet"]):
        return False
    rows = _rows(path)
    headings = next(rows)
    filled = {
        heading
        for row in rows
        for heading, cell in zip_longest(headings, row)
        if cell not in _EMPTY_CELLS
    }
    return {*OWN_HEADINGS} <= {*headings} and filled <= {*OWN_HEADINGS, UNIT} - {STOPPED}


def _rows(path: Path) -> Iterator[list[Any]]:
    """The rows of a CSV file, or of a workbook's first sheet."""
    if path.suffix.lower() == ".xlsx":
        with closing(_open_workbook(path)) as book:
            yield from map(list, book.worksheets[0].iter_rows(values_only=True))
    else:
        with path.open(encoding="utf-8-sig", newline="") as file:
            yield from csv.reader(file)


def _open_workbook(path: Path) -> Any:
    import openpyxl

    return openpyxl.load_workbook(path, read_only=True)


def _is_unchanged_workbook(path: Path, sheets: Collection[str]) -> bool:
    """Whether a workbook has only these sheets, with as many cells as its description counts.

    One from version 0.1 has no such count, and passes if no spreadsheet program has saved it.
    """
    with closing(_open_workbook(path)) as book:
        filled_cells = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the stored ones may leave out cells that were added
            cells = (cell for row in sheet.iter_rows(values_only=True) for cell in row)
            filled_cells[sheet.title] = sum(cell not in _EMPTY_CELLS for cell in cells)
        properties = book.properties
    if not filled_cells.keys() <= set(sheets):
        return False
    if properties.creator == "pemsens":
        return filled_cells == json.loads(properties.description)
    return properties.creator == "openpyxl" and not properties.lastModifiedBy
