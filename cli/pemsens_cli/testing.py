"""Commands that lead from test data to a test plan."""

from pathlib import Path

import click

import pemsens
from pemsens_cli.delivery import changes_from, deliver, page_path, report_path, store
from pemsens_cli.options import FILE, Command, html_option, json_option, report_option, set_option
from pemsens_cli.streams import print_json


@click.command(cls=Command)
@click.argument("table", type=FILE)
@click.option(
    "--column", metavar="NAME", help="The measurements, if the table has several columns."
)
@click.option("--censored", metavar="NAME", help="A column that is 1 where a test stopped early.")
@click.option("--left-censored", metavar="NAME", help="A column that is 1 where the value is less.")
@click.option("--distribution", metavar="NAME", help="Fit this family alone.")
@json_option
def fit(
    table: Path,
    column: str | None,
    censored: str | None,
    left_censored: str | None,
    distribution: str | None,
    as_json: bool,
) -> None:
    """Fit distributions to measurements."""
    from pemsens_cli.advice import print_fits

    fits = pemsens.fit(
        table,
        column=column,
        censored=censored,
        left_censored=left_censored,
        distribution=distribution,
    )
    if as_json:
        print_json(fits.to_dict())
    else:
        print_fits(fits)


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


@click.command(cls=Command)
@click.argument("report", type=FILE)
@click.option("--budget", type=float, metavar="MONEY", help="What may be spent on further tests.")
@click.option(
    "--target", type=float, metavar="STD", help="Or: the standard deviation of β to reach."
)
@click.option(
    "--trust",
    type=click.Choice(["family", "data"]),
    default="family",
    show_default=True,
    help="Whether to trust the distributions' families, or only the data.",
)
@set_option
@report_option("REPORT-plan.h5")
@html_option
@json_option
def plan(
    report: Path,
    budget: float | None,
    target: float | None,
    trust: str,
    assignments: tuple[str, ...],
    output: Path | None,
    html: str | None,
    as_json: bool,
) -> None:
    """Say which tests to run next, from each variable's tests and test_cost."""
    from pemsens_cli.advice import print_plan

    path = report_path(output, f"{report.stem}-plan", report)
    page, changes = page_path(html, path), changes_from(assignments)
    result = pemsens.plan(
        pemsens.load(report), budget=budget, target=target, trust=trust, changes=changes
    )
    if as_json:
        print_json(result.to_dict()["plan"])
    else:
        print_plan(result)
    store(result, path, page)
