"""The quick way through a large file of nothing but numbers."""

import io
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from pemsens.evaluations import Array
from pemsens.tables.layout import Layout

LARGE_BYTES = 2**20
SLICE_BYTES, SLICES_AT_ONCE, THREADS = 2**22, 8, 2


def read_plain(path: Path, layout: Layout) -> Array | None:
    """All the columns as one array; None if anything is amiss, for the careful reading to name.

    Slices go straight into place, where one call to pandas would hold the numbers three times.
    """
    size = path.stat().st_size
    if size < LARGE_BYTES or layout.decimal == "neither":
        return None
    with path.open("rb") as file, ThreadPoolExecutor(THREADS) as threads:
        if any(b"\r" in file.readline().rstrip(b"\r\n") for _ in range(layout.skipped)):
            return None
        block, rows, slices = None, 0, _slices(file)
        while batch := list(islice(slices, SLICES_AT_ONCE)):
            for text, part in zip(batch, threads.map(partial(_parse, layout), batch), strict=True):
                if part is None:
                    return None
                if block is None:  # memory that is never written to costs nothing
                    block = np.empty(
                        (int(1.5 * len(part) * size / len(text)), layout.width), order="F"
                    )
                if rows + len(part) > len(block):
                    return None
                block[rows : rows + len(part)] = part
                rows += len(part)
    return None if block is None else block[:rows]


def _slices(file: BinaryIO) -> Iterator[bytes]:
    while text := file.read(SLICE_BYTES):
        yield text + file.readline(SLICE_BYTES)


def _parse(layout: Layout, text: bytes) -> Array | None:
    # pandas ends a cell at a NUL without a word, and a quote could span two slices.
    if b"\0" in text or b'"' in text:
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(text), dtype=float, na_filter=False, **layout.pandas_options()
        )
    except ValueError:
        return None
    return frame.to_numpy() if frame.shape[1] == layout.width else None
