"""Matches the names that a study uses to the headings of a table."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from pemsens.tables.units import split_unit


def _loose(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold())


def match_names(wanted: Iterable[str], headings: Sequence[str]) -> dict[str, list[int]]:
    """The columns that each name could mean. Closer matches go first, so `e` and `E` stay apart."""
    found: dict[str, list[int]] = {}
    bare = [split_unit(heading)[0] for heading in headings]
    waiting = list(dict.fromkeys(wanted))
    for texts, spell in ((headings, str), (bare, str), (headings, _loose), (bare, _loose)):
        taken = {i for columns in found.values() for i in columns}
        free: dict[str, list[int]] = {}
        for i, text in enumerate(texts):
            if i not in taken:
                free.setdefault(spell(text), []).append(i)
        found |= {name: free.pop(spell(name)) for name in waiting if spell(name) in free}
        waiting = [name for name in waiting if name not in found]
    return found
