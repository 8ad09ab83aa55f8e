"""pemsens whatif"""

from pathlib import Path

import click

import pemsens
from pemsens_cli.delivery import changes_from, deliver, page_path, report_path
from pemsens_cli.options import FILE, Command, html_option, json_option, report_option, set_option


@click.command(cls=Command)
@click.argument("report", type=FILE)
@set_option
@click.option("--families", is_flag=True, help="Try each family that a variable's data allow.")
@report_option("REPORT-whatif.h5")
@html_option
@json_option
def whatif(
    report: Path,
    assignments: tuple[str, ...],
    families: bool,
    output: Path | None,
    html: str | None,
    as_json: bool,
) -> None:
    """Reweight a report to other input distributions, with no model call.

    A list of values gives a curve: --set 'variables.R.std=[30, 40, 50]'.
    """
    target = report_path(output, f"{report.stem}-whatif", report)
    page = page_path(html, target)
    result = pemsens.whatif(pemsens.load(report), changes_from(assignments), families=families)
    deliver(result, target, page, as_json)
