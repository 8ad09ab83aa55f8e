"""The journal on disk: one JSON object a line, only ever added to, by one study at a time."""

import codecs
import json
import os
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pemsens.core.locks import Claim
from pemsens.errors import AnalysisError, InputError

FORMAT_VERSION = 1
SYNC_SECONDS = 1  # between forced writes to the disk, each of which may cost more than a fast run
CHECKSUM = "crc"  # the last key of an entry. Versions 0.1 and 0.2 wrote none
_HEADER = b'{"pemsens_journal": '
_ENTRY = b'{"model": "'  # with which every entry begins


class JournalFile:
    """A journal's file, claimed against other studies until it is closed.

    Attributes
    ----------
    claim
        Tells whether the last study never closed the file, and whether the folder has locks.
    damaged_lines
        The numbers of the lines that could not be used, other than those that a crash cut short.
    """

    def __init__(self, path: Path):
        self.path = path
        self.damaged_lines: list[int] = []
        self._synced_at = 0.0
        busy = (
            f"Another pemsens is running with {path}, and each run would be paid twice. Wait for "
            "it to end, or name another report."
        )
        lock, mark = (path.with_name(f".{path.name}.{ending}") for ending in ("lock", "running"))
        try:
            self.claim = Claim(lock, mark, busy)
        except OSError as error:
            raise self._unwritable(error) from error

    def close(self) -> None:
        self.claim.release()

    def entries(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each sound entry in turn, after the number of its line."""
        if not self.path.exists():
            return
        try:
            content = self.path.read_bytes().removeprefix(codecs.BOM_UTF8)
        except OSError as error:
            raise InputError(f"Cannot read the journal {self.path}: {error.strerror}.") from error
        if not _is_journal(content):
            raise InputError(
                f"{self.path} is not a pemsens journal, or is damaged beyond use. Move it, or use "
                "another name."
            )
        for number, line in enumerate(content.split(b"\n"), 1):
            entry = _parsed(line)
            if entry and isinstance(version := entry.get("pemsens_journal"), int):
                self._require_known(version)
            elif entry and entry.pop(CHECKSUM, None) in (None, _checksum(entry)):
                yield number, entry
            elif entry or not _is_cut_short(line.strip()):
                self.damaged_lines.append(number)

    def append(self, entry: dict[str, Any]) -> None:
        """Add one line, after whatever part of the header the file still lacks."""
        header = _HEADER + b"%d}" % FORMAT_VERSION
        try:
            with self.path.open("ab") as file:
                missing = header[file.tell() :]
                # The line break comes first, to close off whatever a crash left unfinished.
                file.write(missing + b"\n" + sealed(entry))
                if time.monotonic() - self._synced_at > SYNC_SECONDS:
                    file.flush()
                    os.fsync(file.fileno())
                    self._synced_at = time.monotonic()
        except OSError as error:
            raise self._unwritable(error) from error

    def _require_known(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} is from a newer pemsens, or its first line is damaged: it gives the "
                f"format {version}, and not {FORMAT_VERSION}. Upgrade, or mend that line."
            )

    def _unwritable(self, error: OSError) -> AnalysisError:
        return AnalysisError(
            f"Cannot write the journal {self.path}: {error.strerror}. "
            "Earlier runs are safe: mend this and repeat the command to carry on."
        )


def sealed(entry: dict[str, Any]) -> bytes:
    """The line for an entry, with its checksum."""
    text = json.dumps(entry).encode()
    return b'%s, "%s": %d}' % (text[:-1], CHECKSUM.encode(), zlib.crc32(text))


def _checksum(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(entry).encode())


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) else None


def _is_journal(content: bytes) -> bool:
    """Whether a file has a journal's header or any of its entries, or has been wiped to zeros."""
    has_header = _HEADER.startswith(content[: len(_HEADER)])
    return has_header or b"\n" + _ENTRY in content or not content.strip(b"\0")


def _is_cut_short(line: bytes) -> bool:
    """Whether a line is only the start of one, as a crash or a full disk leaves it."""
    begins_well = any(start.startswith(line[: len(start)]) for start in (_HEADER, _ENTRY))
    is_text = line.isascii() and line.decode().isprintable()
    return begins_well and is_text and line.count(b"{") >= line.count(b"}") + bool(line)
