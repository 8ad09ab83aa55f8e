"""Ends a process's solvers and workers, even if it is killed outright.

This file also runs as a small program. It reads which processes to guard from a pipe, and ends
them when the pipe closes, which the system sees to however its other end dies.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading

_lock = threading.Lock()
_guarded: set[int] = set()
_programs: list[subprocess.Popen[bytes]] = []  # at most one


def guard(pid: int) -> None:
    with _lock:
        if not (_programs and _programs[0].poll() is None):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-P", __file__]
            _programs[:] = [
                subprocess.Popen(
                    command, 0, None, subprocess.PIPE, quiet, quiet, start_new_session=True
                )
            ]
        _guarded.add(pid)
        _tell()


def release(pid: int) -> None:
    with _lock:
        _guarded.discard(pid)
        _tell()


def dismiss() -> None:
    """End the program if it has nothing to guard."""
    with _lock:
        if _programs and not _guarded:
            with _programs.pop() as program:
                program.kill()


def _tell() -> None:
    with contextlib.suppress(OSError):
        if _programs and _programs[0].stdin:
            _programs[0].stdin.write(" ".join(map(str, _guarded)).encode() + b"\n")


def end_family(pid: int, *, alive: bool = True) -> None:
    """A process, its descendants, and any of its process group that have lost their parent."""
    if alive:
        import psutil

        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(pid)
            for member in (parent, *parent.children(recursive=True)):
                with contextlib.suppress(psutil.Error):
                    member.kill()
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


if __name__ == "__main__":
    latest = ""
    for line in sys.stdin:
        latest = line
    for word in latest.split():
        end_family(int(word))
