"""Checks the heaps in which HDF5 keeps text, since the library loops for ever on a damaged one."""

import mmap
import struct
from pathlib import Path

_SIGNATURE = b"GCOL\x01\x00\x00\x00"
_HEADER = 16  # bytes, of a heap and of each object in it


def require_sound_text(path: Path) -> None:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = content.find(_SIGNATURE)
        while start >= 0:
            end = start + struct.unpack_from("<Q", content, start + 8)[0]
            position = start + _HEADER
            while position + _HEADER <= end:
                index, size = struct.unpack_from("<H6xQ", content, position)
                # Object 0 is the free space, whose size includes its header.
                step = _HEADER + -(-size // 8) * 8 if index else size
                if step < _HEADER or position + step > end:
                    raise ValueError("its text is corrupt")
                position += step
            start = content.find(_SIGNATURE, position)
