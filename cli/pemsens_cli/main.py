"""The command group. Commands import the library only when they run, so help is instant."""

from typing import Any

import click

from pemsens import __version__
from pemsens_cli.commands import (
    analyze,
    design,
    export,
    fit,
    init,
    plan,
    points,
    run,
    serve,
    show,
    update,
    whatif,
)
from pemsens_cli.options import debug_option
from pemsens_cli.signals import start_exit_watchdog
from pemsens_cli.streams import use_safe_encoding


class Group(click.Group):
    """A group of commands that first prepares the process's streams and signals.

    Only the real program calls the group. A test's runner uses its `main` method, and so leaves
    the process as it is.
    """

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        use_safe_encoding()
        start_exit_watchdog()
        return super().__call__(*arguments, **keywords)


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="pemsens")
@debug_option
def main() -> None:
    """How likely is failure, which range of which input causes it, and what should be tested?

    Start with `pemsens init`, then `pemsens run tie-rod.toml`.
    """


for command in (
    run.run,
    points.points,
    analyze.analyze,
    show.show,
    export.export,
    fit.fit,
    whatif.whatif,
    plan.plan,
    update.update,
    design.design,
    init.init,
    serve.serve,
):
    main.add_command(command)
