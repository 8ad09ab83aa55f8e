"""Headings of a space-separated listing, which may hold spaces and take several lines."""

import re
from collections.abc import Sequence

import numpy as np

from pemsens.tables.lines import WORD, Row

_PHRASE = re.compile(r"\S+(?: \S+)*")


def phrase_count(line: str) -> int:
    return len(_PHRASE.findall(line))


def spaced_headings(lines: Sequence[str], rows: Sequence[str], width: int) -> list[Row] | None:
    """Each line's part of each heading, by wide gaps or else by position. None if neither tells."""
    parts = [_parts(line.expandtabs(), rows, width) for line in lines]
    if any(part is None for part in parts):
        return None
    found = [part for part in parts if part]
    return found if all(map(any, zip(*found, strict=True))) else None


def _parts(line: str, rows: Sequence[str], width: int) -> Row | None:
    for pieces in (_PHRASE.findall(line), [match[0] for match in WORD.finditer(line)]):
        if len(pieces) == width:
            return pieces
    spans = [[match.span() for match in WORD.finditer(row.expandtabs())] for row in rows]
    table = np.array([row for row in spans if len(row) == width])
    starts, ends = table[..., 0].min(axis=0), table[..., 1].max(axis=0)
    if np.any(starts[1:] < ends[:-1] + 2):
        return None
    parts = [""] * width
    for match in (_PHRASE if 1 < phrase_count(line) < width else WORD).finditer(line):
        distance = np.maximum(starts - match.end(), match.start() - ends)
        parts[distance.argmin()] = f"{parts[distance.argmin()]} {match[0]}".strip()
    return parts
