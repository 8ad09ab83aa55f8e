"""Writing that leaves either the old file or the whole new one."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pemsens.errors import AnalysisError, InputError

RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5, 1)


class KeptElsewhere(AnalysisError):
    """The file was written, but under another name."""


def require_writable(path: Path) -> None:
    if os.path.isdir(path):
        raise InputError(f"Cannot write {path}: it is a folder.")
    if not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder is read-only.")


@contextmanager
def replacing(path: Path, *, precious: bool = False) -> Iterator[Path]:
    """A name beside `path` to write to, which takes its place if nothing goes wrong.

    A `precious` file that is whole, but cannot take that place, is kept under another name.
    """
    require_writable(path)
    token, whole = secrets.token_hex(6), False
    draft = path.with_name(f".pemsens-{token}{path.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        whole = True
        _rename(draft, path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        message = f"Cannot write {path}: {reason}. Any earlier file is intact."
        if not (whole and precious):
            raise AnalysisError(message) from error
        kept = path.with_name(f"{path.stem}-{token[:4]}{path.suffix}")
        try:
            draft.rename(kept)
        except OSError:
            kept = draft
        raise KeptElsewhere(f"{message} The new one is {kept}.") from error
    finally:
        if not (whole and precious):
            with suppress(OSError):
                draft.unlink()


def _rename(draft: Path, path: Path) -> None:
    """Windows refuses while a reader or a virus scanner has either file open."""
    for pause in RETRY_SECONDS:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)
