"""Commands that show a stored report."""

from pathlib import Path

import click

import pemsens
from pemsens_cli.delivery import present
from pemsens_cli.options import FILE, Command, json_option
from pemsens_cli.streams import tell


@click.command(cls=Command)
@click.argument("report", type=FILE)
@json_option
def show(report: Path, as_json: bool) -> None:
    """Print a stored result."""
    present(pemsens.load(report), as_json)


@click.command(cls=Command)
@click.argument("report", type=FILE)
@click.option(
    "-o", "--output", type=FILE, help="A .html, .xlsx or .csv file [default: REPORT.html]."
)
@click.option("--table", metavar="NAME", help="One table only, such as regions or evaluations.")
def export(report: Path, output: Path | None, table: str | None) -> None:
    """Write a stored result as a web page or as tables."""
    path = output or Path(f"{report.stem}{'.csv' if table else '.html'}")
    pemsens.export(pemsens.load(report), path, table=table)
    tell(f"Wrote {path}.")
