"""The command `pemsens show`, which prints a report."""

from pathlib import Path

import click

import pemsens
from pemsens_cli.delivery import present
from pemsens_cli.options import FILE, Command, json_option


@click.command(cls=Command)
@click.argument("report", type=FILE)
@json_option
def show(report: Path, as_json: bool) -> None:
    """Print a stored result."""
    from pemsens.report.hdf5 import DamagedRuns

    try:
        present(pemsens.load(report), as_json)
    except DamagedRuns as damage:
        present(damage.findings, as_json)
