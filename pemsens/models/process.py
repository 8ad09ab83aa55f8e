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
from pemsens.models.solver import RunFailed

_running: set[subprocess.Popen[bytes]] = set()
_ended: weakref.WeakSet[subprocess.Popen[bytes]] = weakref.WeakSet()  # by pemsens itself


class Killed(RunFailed):
    """By someone else, which says nothing of the point."""


def run_process(
    command: Sequence[str], folder: Path, output: Path, errors: Path, timeout: float | None
) -> None:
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
    if os.name == "posix" and -status in (signal.SIGKILL, signal.SIGTERM) and process not in _ended:
        raise Killed(f"the program was killed by {signal.Signals(-status).name}")
    if status:
        said = last_words(errors, 1)
        raise RunFailed(f"the program ended with status {status}{f' ({said})' if said else ''}")


def read_output(path: Path) -> str:
    content = path.read_bytes()
    try:
        return decode(content, path.name)[0]
    except InputError:  # cut short
        return content.decode(unicode_encoding(content), "replace")


def last_words(log: Path, lines: int) -> str:
    try:
        said = [" ".join(line.split()) for line in read_output(log).splitlines() if line.strip()]
    except OSError:
        return ""
    return " / ".join(said[-lines:])[-100 * (lines + 1) :]


def end_all_processes() -> None:
    for process in list(_running):
        _ended.add(process)
        _end(process)


def _end(process: subprocess.Popen[bytes]) -> None:
    guardian.end_family(process.pid, alive=process.returncode is None)
