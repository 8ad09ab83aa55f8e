"""Standard output carries the result and nothing else; all other words go to standard error."""

import codecs
import contextlib
import json
import os
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

import click

from pemsens.core.display import WIDTH, draw, harmless

LOG_EVERY = 10  # seconds between progress lines
WORKING = "working"
_state = [WORKING]  # what those lines say
_SPELT = {"β": "beta", "α": "alpha", "σ": "sigma", "≤": "<=", "≥": ">=", "≈": "~", "Δ": "d"}
_SPELT |= {"±": "+/-", "−": "-", "–": "-", "…": "...", "·": "*", "×": "x", "°": "deg "}


def _spelt_out(error: Any) -> tuple[str, int]:
    def spelt(sign: str) -> str:
        plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
        return _SPELT.get(sign) or plain or ascii(sign)[1:-1]

    return "".join(map(spelt, error.object[error.start : error.end])), error.end


def use_safe_encoding() -> None:
    """Signs that the terminal's encoding lacks are spelt out."""
    codecs.register_error("pemsens-spelt", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="pemsens-spelt")


def tell(message: str) -> None:
    click.echo(harmless(message), err=True)


def print_json(content: Any) -> None:
    click.echo(json.dumps(content, allow_nan=False))


def print_shown(shown: object) -> None:
    from rich.console import Console

    draw(shown, Console(width=None if sys.stdout.isatty() else WIDTH))


@contextlib.contextmanager
def model_output_to_stderr() -> Iterator[None]:
    """Whatever a model prints, from Python, C or a worker process."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[str, int, int | None], None]]:
    if not sys.stderr.isatty():
        yield _log
        _state[0] = WORKING
        return
    _state[0] = ""  # the bar shows it
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda stage, done, total: bar.update(
            task, description=stage, completed=done, total=total
        )
    _state[0] = WORKING


def _log(stage: str, done: int, total: int | None) -> None:
    _state[0] = f"{stage}: {done:,}{f' of {total:,}' if total else ''} model calls"


@contextlib.contextmanager
def heartbeat() -> Iterator[None]:
    """A line now and then, so that no long step looks like a hang."""
    ended, start = threading.Event(), time.monotonic()

    def beat() -> None:
        while not ended.wait(LOG_EVERY):
            if _state[0]:
                tell(f"{_state[0]}, {time.monotonic() - start:.0f} s")

    _state[0] = WORKING
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
