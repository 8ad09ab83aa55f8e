"""Runs a program so that neither it nor its children outlive a time limit or an interrupt."""

import os
import signal
import subprocess
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path

from pemsens.core.text import decode, unicode_encoding
from pemsens.errors import InputError, ModelError
from pemsens.models import guardian
from pemsens.models.solver import ModelBroken, RunFailed

_QUOTED_LINE_LENGTH = 100  # characters that a message allows for each line of a log
_CANNOT_START = (126, 127)  # a shell's status if a command cannot be run, or is not found

_running: set[subprocess.Popen[bytes]] = set()
_ended_by_us: weakref.WeakSet[subprocess.Popen[bytes]] = weakref.WeakSet()


class Killed(RunFailed):
    """Someone else ended the program, which says nothing about the point that it was given."""


def run_process(
    command: Sequence[str], folder: Path, output: Path, errors: Path, timeout: float | None
) -> None:
    """Run a command to its end, and raise `RunFailed` unless it succeeds within `timeout` seconds.

    What it prints goes to the files `output` and `errors`.
    """
    try:
        with output.open("wb") as stdout, errors.open("wb") as stderr:
            process = subprocess.Popen(
                command,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
            )
    except OSError as error:
        raise ModelError(f"Cannot start {command[0]}: {error.strerror}.") from error
    guardian.guard(process.pid)
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        _end(process)

    # A timer, because wait(timeout) polls and would add up to 50 ms to every run.
    timer = threading.Timer(timeout or 0, expire)
    timer.daemon = True
    _running.add(process)
    try:
        if timeout:
            timer.start()
        status = process.wait()
    finally:
        timer.cancel()
        _end(process)
        process.wait()
        _running.discard(process)
        guardian.release(process.pid)
    if expired.is_set():
        raise RunFailed(f"the program passed its time limit of {timeout:g} s")
    killed = os.name == "posix" and -status in (signal.SIGKILL, signal.SIGTERM)
    if killed and process not in _ended_by_us:
        raise Killed(f"the program was killed by {signal.Signals(-status).name}")
    if status:
        reason = f"the program ended with status {status}"
        if complaint := last_words(errors, lines=1):
            reason += f" ({complaint})"
        raise ModelBroken(reason) if status in _CANNOT_START else RunFailed(reason)


def read_output(path: Path) -> str:
    """The text of a file that a program wrote, in any common encoding."""
    content = path.read_bytes()
    try:
        return decode(content, path.name)[0]
    except InputError:  # the file ends in the middle of a character
        return content.decode(unicode_encoding(content), "replace")


def last_words(log: Path, lines: int) -> str:
    """The last lines of a log that are not blank, as one short line for a message."""
    try:
        text = read_output(log)
    except OSError:
        return ""
    tidied = [" ".join(line.split()) for line in text.splitlines() if line.strip()]
    return " / ".join(tidied[-lines:])[-_QUOTED_LINE_LENGTH * (lines + 1) :]


def end_all_processes() -> None:
    """End every program that this process is running, with its children."""
    for process in list(_running):
        _ended_by_us.add(process)
        _end(process)


def _end(process: subprocess.Popen[bytes]) -> None:
    guardian.end_family(process.pid, alive=process.returncode is None)
