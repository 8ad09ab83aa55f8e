"""Runs a program so that neither it nor its children outlive a time limit or an interrupt."""

import contextlib
import os
import signal
import subprocess
import threading
from collections.abc import Sequence
from pathlib import Path

from pemsens.errors import ModelError
from pemsens.models.solver import RunFailed

_running: set[subprocess.Popen[bytes]] = set()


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
    if expired.is_set():
        raise RunFailed(f"the program passed its time limit of {timeout:g} s")
    if status:
        last_words = errors.read_text(errors="replace").strip().splitlines()[-1:]
        detail = f" ({last_words[0][:200]})" if last_words else ""
        raise RunFailed(f"the program ended with status {status}{detail}")


def end_all_processes() -> None:
    for process in list(_running):
        _end(process)


def _end(process: subprocess.Popen[bytes]) -> None:
    if process.returncode is None:
        import psutil

        with contextlib.suppress(psutil.Error):  # children may have left the process group
            for child in psutil.Process(process.pid).children(recursive=True):
                with contextlib.suppress(psutil.Error):
                    child.kill()
        process.kill()
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
