"""A claim on a file or a folder, which keeps other processes out and ends with its own."""

import contextlib
import errno
import json
import os
import socket
from pathlib import Path
from typing import Any, NamedTuple

from pemsens.errors import InputError

WAIT_SECONDS = 0.5  # for a process that is just ending to let go
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


class _Holder(NamedTuple):
    """A process. The time at which it `started` tells it from a later one with its number."""

    host: str
    pid: int
    started: float

    @classmethod
    def of(cls, pid: int) -> "_Holder | None":
        """The process on this host that has this number now, if any."""
        import psutil

        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            if process.status() != psutil.STATUS_ZOMBIE:
                return cls(socket.gethostname(), pid, process.create_time())
        return None

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


class Claim:
    """A lock, and beside it a mark that names its holder. `release` removes both files.

    Parameters
    ----------
    lock, mark
        The paths of those two files.
    busy
        The message of the `InputError` that is raised if another process has the claim.

    Attributes
    ----------
    abandoned
        Whether the last holder never released it, because it was killed or crashed.
    caution
        None; or where the folder has no locks, as on some networks, a sentence that says so.
    """

    def __init__(self, lock: Path, mark: Path, busy: str):
        self._lock_path = lock
        self._mark_path = mark
        self._lock: Any = None
        self.caution: str | None = None
        if _has_locks(lock):
            self._acquire(busy)
        else:
            self._go_by_mark(busy)
        self.abandoned = mark.exists()
        try:
            mark.write_text(json.dumps(_Holder.of(os.getpid())))
        except OSError:
            self.release()
            raise

    def release(self) -> None:
        # The files go first, since the next holder's could otherwise be the ones removed.
        for path in (self._mark_path, self._lock_path):
            with contextlib.suppress(OSError):  # on Windows, releasing removes the lock's
                path.unlink()
        if self._lock:
            self._lock.release()

    def _holder(self) -> _Holder | None:
        with contextlib.suppress(OSError, ValueError, TypeError):
            return _Holder(*json.loads(self._mark_path.read_text()))
        return None

    def _acquire(self, busy: str) -> None:
        from filelock import FileLock, Timeout

        self._lock = FileLock(self._lock_path, thread_local=False)
        try:
            self._lock.acquire(timeout=WAIT_SECONDS)
        except Timeout as error:
            holder = self._holder() or "another process"
            raise InputError(f"{busy} Its lock, {self._lock_path}, is held by {holder}.") from error

    def _go_by_mark(self, busy: str) -> None:
        """Refuse a holder that is alive on this host. Of one elsewhere, nothing can be known."""
        holder = self._holder()
        if holder and holder == _Holder.of(holder.pid):
            raise InputError(f"{busy} {self._mark_path} names {holder}, which is still running.")
        self.caution = (
            f"The folder {self._lock_path.parent.resolve()} has no file locks, so a pemsens on "
            "another host would not be kept out of it."
        )
        if holder and holder.host != socket.gethostname():
            self.caution += f" {self._mark_path.name} named {holder}: see that it has ended."


def _has_locks(path: Path) -> bool:
    """Whether the system can lock a file at this path.

    Where it cannot, filelock takes the file's mere presence for the lock. One that a killed process
    left would then keep every other host out for ever.
    """
    try:
        import fcntl
    except ImportError:  # Windows has locks everywhere
        return True
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True
