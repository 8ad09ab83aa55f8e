"""Matches the names that a study uses to the headings of a table."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from pemsens.core.text import as_identifier
from pemsens.tables.units import split_unit


def match_names(wanted: Iterable[str], headings: Sequence[str]) -> dict[str, list[int]]:
    """The columns that each name could mean. A name that matches none is left out.

    Names are compared with the headings exactly, then without their units, and then in both ways
    loosely. A column goes to its closest match, so `e` and `E` stay apart.
    """
    without_units = [split_unit(heading)[0] for heading in headings]
    comparisons = (
        (headings, str),
        (without_units, str),
        (headings, _loose_spelling),
        (without_units, _loose_spelling),
        (headings, _as_variable),
    )
    matched: dict[str, list[int]] = {}
    unmatched = list(dict.fromkeys(wanted))
    for texts, spell in comparisons:
        taken = {column for columns in matched.values() for column in columns}
        free: dict[str, list[int]] = {}
        for column, text in enumerate(texts):
            if column not in taken:
                free.setdefault(spell(text), []).append(column)
        for name in unmatched:
            if spell(name) in free:
                matched[name] = free.pop(spell(name))
        unmatched = [name for name in unmatched if name not in matched]
    return matched


def _as_variable(name: str) -> str:
    """A name as a variable must spell it: k_sat for k.sat. A position, as in Q[3], stays one."""
    is_kept = not re.search(r"[^\W\d]", name) or re.search(r"\[\d+\]$", name)
    return name if is_kept else as_identifier(name)


def _loose_spelling(name: str) -> str:
    """A name without regard to case, or to the choice of space, hyphen or underscore."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).casefold())
