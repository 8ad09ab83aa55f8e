"""Where a result goes: its HDF5 report, its HTML page and the screen."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pemsens
from pemsens.errors import AnalysisError, InputError, PemsensError
from pemsens_cli.streams import print_json, print_shown, tell

if TYPE_CHECKING:
    from pemsens import Result
    from pemsens.result.findings import Findings

REPORT_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc")


def changes_from(assignments: Iterable[str]) -> dict[str, Any]:
    """The changes to a study that the KEY=VALUE entries of --set ask for."""
    from pemsens.study.overrides import parse_assignments

    return parse_assignments(assignments)


def same_file(first: Path, second: Path) -> bool:
    return os.path.exists(first) and os.path.exists(second) and first.samefile(second)


def report_path(output: Path | None, default_stem: str, *sources: Path) -> Path:
    """The path of the report: the `output` of -o, or else `default_stem` with .h5.

    It is checked before any work, so that no run is wasted. It may replace neither one of the
    command's `sources`, nor a file that pemsens did not write.
    """
    from pemsens.report.atomic import require_writable
    from pemsens.report.ownership import is_pemsens_report, require_replaceable

    path = output or Path(f"{default_stem}.h5")
    require_writable(path)
    if any(same_file(path, source) for source in sources):
        raise InputError(f"{path} is an input of this command. Name another report with -o.")
    if path.suffix.lower() not in REPORT_SUFFIXES:
        raise InputError(f"-o {path}: a report's name ends in .h5. Use `export` for other formats.")
    require_replaceable(path, is_pemsens_report)
    return path


def page_path(html: str | None, report: Path) -> Path | None:
    """The checked path of the HTML page, if --html asks for one.

    `html` is None without that option, and empty if the option names no file.
    """
    from pemsens.report.atomic import require_writable
    from pemsens.report.ownership import is_pemsens_page, require_replaceable

    if html is None:
        return None
    path = Path(html) if html else report.with_suffix(".html")
    if path.suffix.lower() != ".html":
        raise InputError(f"--html {path}: the name must end in .html. Put --html after the study.")
    require_writable(path)
    require_replaceable(path, is_pemsens_page, "--html")
    return path


def deliver(result: "Result", report: Path, page: Path | None, as_json: bool) -> None:
    """Print a result, and write its files."""
    try:
        present(result, as_json)
    finally:  # neither a closed pipe nor a full disk should cost both the answer and the report
        store(result, report, page)


def store(result: "Result", report: Path, page: Path | None) -> None:
    """Write the report, and the page if there is one.

    A report that cannot be written is kept in the temporary folder, and the error says where.
    """
    from pemsens.report.atomic import KeptElsewhere

    try:
        pemsens.save(result, report)
    except KeptElsewhere:
        raise
    except PemsensError as error:  # another disk may still have room
        spare = Path(tempfile.gettempdir(), f"pemsens-{os.getpid()}-{report.name}")
        try:
            pemsens.save(result, spare)
        except PemsensError:
            raise error from None
        raise AnalysisError(f"{error} The new one is {spare}.") from error
    if page:
        pemsens.export(result, page)
        tell(f"Wrote {report} and {page}.")
    else:
        tell(f"Wrote {report}.")


def present(result: "Findings", as_json: bool) -> None:
    """Print a result on standard output, as JSON or as a summary."""
    if as_json:
        print_json(result.model_dump(mode="json"))
    else:
        print_shown(result)


def finished_runs(path: Path) -> "Path | Result":
    """A source of finished runs: the result if the file is a report, or else the table's path."""
    from pemsens.report.hdf5 import is_report

    return pemsens.load(path) if is_report(path) else path
