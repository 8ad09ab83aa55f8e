"""The command `pemsens update`, which adds new test results to a report."""

from pathlib import Path

import click

import pemsens
from pemsens_cli.delivery import deliver, page_path, report_path
from pemsens_cli.options import FILE, Command, html_option, json_option, report_option


@click.command(cls=Command)
@click.argument("report", type=FILE)
@click.argument("table")
@report_option("REPORT-update.h5")
@html_option
@json_option
def update(report: Path, table: str, output: Path | None, html: str | None, as_json: bool) -> None:
    """Add a lab's results to a report, with no model call.

    TABLE is the sheet of a plan, filled in whole or in part; or any table with a column for each
    measured variable.
    """
    new_report = report_path(output, f"{report.stem}-update", report)
    page = page_path(html, new_report)
    deliver(pemsens.update(pemsens.load(report), table), new_report, page, as_json)
