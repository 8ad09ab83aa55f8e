"""Commands that start from a study."""

from pathlib import Path

import click

import pemsens
from pemsens_cli.delivery import changes_from, deliver, page_path, report_path, same_file
from pemsens_cli.options import FILE, Command, html_option, json_option, report_option, set_option
from pemsens_cli.streams import model_output_to_stderr, progress_display, tell


@click.command(cls=Command)
@click.argument("study", type=FILE)
@report_option("STUDY.h5")
@set_option
@click.option("--workers", type=click.IntRange(1, 1024), help="How many runs go on at once.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option(
    "--runs", type=FILE, help="Finished runs to train the surrogate: a table or a report."
)
@html_option
@json_option
def run(
    study: Path,
    output: Path | None,
    assignments: tuple[str, ...],
    workers: int | None,
    scheduler: str | None,
    runs: Path | None,
    html: str | None,
    as_json: bool,
) -> None:
    """Run the whole analysis of a study.

    A study that names a Python function or a program runs that code.
    """
    loaded = pemsens.load_study(study, changes_from(assignments))
    report = report_path(output, study.stem, study, *([runs] if runs else []))
    page, journal = page_path(html, report), report.with_suffix(".journal")
    with model_output_to_stderr(), progress_display() as progress:
        result = pemsens.run(
            loaded,
            workers=workers,
            scheduler=scheduler,
            journal=journal,
            runs=_finished_runs(runs) if runs else None,
            progress=progress,
        )
    deliver(result, report, page, as_json)


@click.command(cls=Command)
@click.argument("study", type=FILE)
@click.option("-o", "--output", type=FILE, help="A .csv or .xlsx file [default: STUDY-points.csv].")
@set_option
def points(study: Path, output: Path | None, assignments: tuple[str, ...]) -> None:
    """Write the points to run elsewhere, with an empty response column."""
    from pemsens.report.spreadsheet import write_points

    table = pemsens.points(pemsens.load_study(study, changes_from(assignments)))
    path = output or Path(f"{study.stem}-points.csv")
    write_points(table, path)
    tell(
        f"Wrote {len(table):,} points to {path}. Fill in the responses, then run `pemsens analyze`."
    )


@click.command(cls=Command)
@click.argument("study", type=FILE)
@click.argument("table", type=FILE)
@click.option(
    "--response", metavar="NAME", help="The column or stored output that is the response."
)
@click.option("--weight", metavar="NAME", help="The column of weights [default: weight, if any].")
@report_option("STUDY.h5")
@set_option
@html_option
@json_option
def analyze(
    study: Path,
    table: Path,
    response: str | None,
    weight: str | None,
    output: Path | None,
    assignments: tuple[str, ...],
    html: str | None,
    as_json: bool,
) -> None:
    """Analyse finished runs, from a table or a report, with no model call."""
    loaded = pemsens.load_study(study, changes_from(assignments))
    name = f"{study.stem}-analyzed" if same_file(Path(f"{study.stem}.h5"), table) else study.stem
    report = report_path(output, name, study, table)
    page = page_path(html, report)
    result = pemsens.analyze(loaded, _finished_runs(table), response=response, weight=weight)
    deliver(result, report, page, as_json)


def _finished_runs(path: Path) -> "Path | pemsens.Result":
    from pemsens.report.hdf5 import is_report

    return pemsens.load(path) if is_report(path) else path
