"""A result as a page or as tables, by the file's suffix."""

import os
from pathlib import Path

from pemsens.errors import InputError
from pemsens.report.atomic import replacing
from pemsens.result import Result


def export(result: Result, path: str | os.PathLike[str], *, table: str | None = None) -> None:
    """Write .html, .xlsx (every table but the evaluations) or .csv (the regions, or the summary).

    `table` names one table of `Result.table` to write instead.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".html", ".xlsx", ".csv") or (table and suffix == ".html"):
        formats = ".xlsx or .csv" if table else ".html, .xlsx or .csv"
        raise InputError(f"Cannot export to {path}: the name must end in {formats}.")
    if suffix == ".html":
        from pemsens.report.page import render_page

        with replacing(path) as draft:
            draft.write_text(render_page(result), encoding="utf-8")
        return
    from pemsens.report.spreadsheet import write_csv, write_workbook
    from pemsens.result.frames import ROW_TABLES

    if table and result.table(table).empty:
        raise InputError(f"This result has nothing in the table '{table}'.")
    if suffix == ".csv":
        write_csv(result.table(table or ("regions" if result.regions else "summary")), path)
    else:
        tables = {name: result.table(name) for name in ([table] if table else ROW_TABLES)}
        write_workbook({name: rows for name, rows in tables.items() if table or len(rows)}, path)
