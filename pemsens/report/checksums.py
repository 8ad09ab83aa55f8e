"""Checksums of what a report holds, by which damage is noticed when it is read.

They are of the values, and not of the file's bytes. So a report may be compressed or repacked, and
a user may add groups and attributes at its root. docs/report-format.md defines them.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_current: ContextVar["Checksums"] = ContextVar("checksums")


class Checksums:
    """The CRC-32 of each value that is written to a report or read from it, by its path."""

    def __init__(self) -> None:
        self._by_path: dict[str, int] = {}

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Take in every value that `note` is told of meanwhile."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def by_part(self) -> dict[str, int]:
        """The checksum of each member and attribute of the root, with all that it holds."""
        sums: dict[str, int] = defaultdict(int)
        for path, checksum in self._by_path.items():
            sums[path.split("/")[1]] += checksum
        return {part: total % 2**32 for part, total in sums.items()}

    def differing(self, stored: Mapping[str, int]) -> list[str]:
        """The parts that do not have their `stored` checksums."""
        seen = self.by_part()
        return [part for part, checksum in stored.items() if seen.get(part) != checksum]


def note(path: str, value: Any) -> None:
    """Add a dataset's or an attribute's value to the checksums being recorded, if any."""
    checksums = _current.get(None)
    if checksums is None:
        return
    values = np.asarray(value)
    if values.dtype.kind in "OU":
        content: Any = "\0".join(map(str, values.ravel())).encode(errors="replace")
    else:
        content = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    checksums._by_path[path] = zlib.crc32(content, zlib.crc32(path.encode()))
