"""The command `pemsens plan`, which plans further tests."""

from pathlib import Path

import click

import pemsens
from pemsens_cli.delivery import changes_from, page_path, report_path, store
from pemsens_cli.options import FILE, Command, html_option, json_option, report_option, set_option
from pemsens_cli.streams import print_json, print_shown, tell


@click.command(cls=Command)
@click.argument("report", type=FILE)
@click.option("--budget", type=float, metavar="MONEY", help="What may be spent on further tests.")
@click.option(
    "--target", type=float, metavar="STD", help="Or: the standard deviation of β to reach."
)
@click.option("--chance", type=float, metavar="P", help="Or: the chance of showing the target met.")
@click.option("--tests", metavar="KIND=N,…", help="Or: see what these very tests would achieve.")
@click.option("--sheet", type=FILE, help="Write a .xlsx or .csv file for the lab to fill in.")
@click.option(
    "--trust",
    type=click.Choice(["family", "data"]),
    default="family",
    show_default=True,
    help="Whether to trust the distributions' families, or only the data.",
)
@click.option("--failure-cost", type=float, metavar="MONEY", help="What a failure would cost.")
@click.option("--remedy-cost", type=float, metavar="MONEY", help="What removing the risk costs.")
@set_option
@report_option("REPORT-plan.h5")
@html_option
@json_option
def plan(
    report: Path,
    budget: float | None,
    target: float | None,
    chance: float | None,
    tests: str | None,
    sheet: Path | None,
    trust: str,
    failure_cost: float | None,
    remedy_cost: float | None,
    assignments: tuple[str, ...],
    output: Path | None,
    html: str | None,
    as_json: bool,
) -> None:
    """Say which tests to run next, among the study's [tests] and each variable's test_cost."""
    new_report = report_path(output, f"{report.stem}-plan", report)
    page = page_path(html, new_report)
    changes = changes_from(assignments)
    result = pemsens.plan(
        pemsens.load(report),
        budget=budget,
        target=target,
        trust=trust,
        changes=changes,
        failure_cost=failure_cost,
        remedy_cost=remedy_cost,
        chance=chance,
        tests=None if tests is None else _counts(tests),
    )
    if as_json:
        print_json(result.to_dict()["plan"])
    else:
        print_shown(result)
    store(result, new_report, page)
    if sheet:
        _write_sheet(result, sheet)


def _counts(text: str) -> dict[str, int]:
    """The numbers of tests in a text such as full=10,early=30."""
    counts = {}
    for entry in filter(None, text.split(",")):
        kind, _, count = (part.strip() for part in entry.partition("="))
        if not count.isdecimal() or kind in counts:
            raise pemsens.InputError(
                f"--tests: give each kind once with a whole number, such as full=10, not '{entry}'."
            )
        counts[kind] = int(count)
    return counts


def _write_sheet(result: "pemsens.Result", path: Path) -> None:
    from pemsens.report.spreadsheet import write_lab_sheet

    table = result.table("sheet")
    if table.empty:
        tell(f"The plan has no tests, so {path} was not written.")
        return
    write_lab_sheet(table, path)
    tell(f"Wrote {len(table):,} tests to {path}. Fill it in, and give it to `pemsens update`.")
