"""Locks on files. Each ends with its process, however that ends."""

import contextlib
from pathlib import Path
from typing import Any

from pemsens.errors import InputError


def exclusive(path: Path, busy: str) -> Any:
    """Taken until its `release`. `busy` is the refusal if another process has it."""
    from filelock import FileLock, Timeout

    lock = FileLock(path, thread_local=False)
    try:
        with contextlib.suppress(NotImplementedError):  # some network folders have no locks
            lock.acquire(timeout=0.5)
    except Timeout as error:
        raise InputError(busy) from error
    return lock
