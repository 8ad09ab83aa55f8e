"""The command group. Commands import the library only when they run, so help is instant."""

import click

from pemsens import __version__
from pemsens_cli import analysis, reports, setup, testing
from pemsens_cli.options import debug_option


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pemsens")
@debug_option
def main() -> None:
    """How likely is failure, which range of which input causes it, and what should be tested?

    Start with `pemsens init`, then `pemsens run tie-rod.toml`.
    """


for command in (
    analysis.run,
    analysis.points,
    analysis.analyze,
    reports.show,
    reports.export,
    testing.fit,
    testing.whatif,
    testing.plan,
    setup.init,
    setup.serve,
):
    main.add_command(command)
