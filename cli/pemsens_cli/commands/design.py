"""The command `pemsens design`, which finds the value that reaches a target reliability."""

from pathlib import Path
from typing import Any

import click

import pemsens
from pemsens_cli.delivery import changes_from, deliver, page_path, report_path
from pemsens_cli.options import (
    FILE,
    Command,
    html_option,
    json_option,
    report_option,
    scheduler_option,
    set_option,
    workers_option,
)
from pemsens_cli.streams import model_output_to_stderr, progress_display


def _parse_values(_: click.Context, __: click.Parameter, text: str | None) -> list[float] | None:
    """The numbers of --values, which have commas between them and may be in brackets."""
    if text is None:
        return None
    try:
        return [float(word) for word in text.strip("[] ").split(",")]
    except ValueError:
        raise click.BadParameter("expected numbers with commas between, such as 700,800") from None


def _one_key(_: click.Context, __: click.Parameter, keys: tuple[str, ...]) -> str | list[str]:
    """The key of --vary. Several are passed on together, for the design to refuse them."""
    return keys[0] if len(set(keys)) == 1 else list(keys)


@click.command(cls=Command)
@click.argument("study", type=FILE)
@click.option(
    "--vary",
    required=True,
    multiple=True,
    callback=_one_key,
    metavar="KEY",
    help="One constant, parameter or threshold.",
)
@click.option("--target-index", type=float, metavar="β", help="[default: the study's target]")
@click.option("--target-probability", type=float, metavar="P", help="Or: the P_f to reach.")
@click.option("--between", type=float, nargs=2, metavar="LOW HIGH", help="Bounds for the search.")
@click.option(
    "--values", callback=_parse_values, metavar="A,B,…", help="Give P_f at these instead."
)
@report_option("STUDY-design.h5")
@set_option
@workers_option
@scheduler_option
@html_option
@json_option
def design(
    study: Path,
    output: Path | None,
    assignments: tuple[str, ...],
    html: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the value that reaches a target β, with its partial factors.

    For example: --vary constants.W --target-index 3.8. The study's budget covers the whole search.
    """
    loaded = pemsens.load_study(study, changes_from(assignments))
    report = report_path(output, f"{study.stem}-design", study)
    page = page_path(html, report)
    journal = report.with_suffix(".journal")
    with model_output_to_stderr(), progress_display() as progress:
        result = pemsens.design(loaded, **options, journal=journal, progress=progress)
    deliver(result, report, page, as_json)
