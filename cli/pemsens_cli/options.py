"""Options that commands share, and the one place where errors become exit statuses."""

import contextlib
import sys
from pathlib import Path
from typing import Any, NoReturn

import click

from pemsens.errors import InputError, PemsensError
from pemsens_cli.signals import obey_signals
from pemsens_cli.streams import heartbeat, tell

FILE = click.Path(path_type=Path)

# Exit statuses.
FAILED = 1
BAD_INPUT = 2


def _remember_debug(context: click.Context, _: click.Parameter, debug: bool) -> None:
    """Record --debug, which may come before or after the name of the command."""
    context.meta["debug"] = context.meta.get("debug") or debug


debug_option = click.option(
    "--debug", is_flag=True, expose_value=False, callback=_remember_debug, help="Show tracebacks."
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print only the result, as JSON."
)
set_option = click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a dotted key of the study, such as variables.R.std=40. May repeat.",
)
workers_option = click.option(
    "--workers", type=click.IntRange(1, 1024), help="How many runs go on at once."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
html_option = click.option(
    "--html",
    is_flag=False,
    flag_value="",
    metavar="[FILE]",
    help="Also write an HTML report, by default beside the HDF5 one.",
)


def report_option(default: str) -> Any:
    """The option -o, whose help gives this `default` name."""
    return click.option(
        "-o", "--output", type=FILE, help=f"The report to write [default: {default}]."
    )


class Command(click.Command):
    """A command that takes --debug, obeys signals, and ends on any error with one message."""

    def __init__(self, *arguments: Any, **keywords: Any):
        super().__init__(*arguments, **keywords)
        debug_option(self)

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        """Say so if an option that takes one value is repeated, as all but the last are dropped."""
        _, _, given = self.make_parser(context).parse_args(list(arguments))
        for option in dict.fromkeys(given):
            takes_one = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
            if takes_one and given.count(option) > 1:
                tell(f"Warning: {option.opts[-1]} was given more than once. Only the last counts.")
        return super().parse_args(context, arguments)

    def invoke(self, context: click.Context) -> Any:
        obey_signals()
        if not context.meta.get("debug"):  # libraries complain of half-written files as they end
            sys.unraisablehook = lambda _: None
        # The service is idle most of the time, and has no progress to show.
        sign_of_life = contextlib.nullcontext() if self.name == "serve" else heartbeat()
        try:
            with sign_of_life:
                return super().invoke(context)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if context.meta.get("debug"):
                raise
            _fail(context, error)


def _fail(context: click.Context, error: BaseException) -> NoReturn:
    """Say in one message what went wrong, and exit with the status for that error."""
    if isinstance(error, PemsensError):
        tell(f"Error: {error}")
    elif isinstance(error, KeyboardInterrupt):
        tell(
            "Interrupted. Finished runs of a function or program are journalled: run again to"
            " go on."
        )
    elif isinstance(error, MemoryError):
        tell("Error: not enough memory. Use fewer samples or a smaller table.")
    else:
        tell(f"Unexpected error: {type(error).__name__}: {error}. Add --debug to see where.")
    context.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
