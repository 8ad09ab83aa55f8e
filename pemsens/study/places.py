"""Finds the line of a study file that a message's dotted key refers to."""

import contextlib
import re
from collections import Counter
from collections.abc import Collection, Iterator

from pemsens.errors import InputError
from pemsens.study.slips import shown

_PLACE = re.compile(
    r"(\w+(?:\.[^\s.:,]+)*)(?:: |, line )"
)  # with which a message about a study begins
_PATH = r"""[\w."' -]+?"""
_HEADING = re.compile(rf"\s*(\[\[?)\s*({_PATH})\s*\]\]?\s*(?:#.*)?")
_ENTRY = re.compile(rf"\s*({_PATH})\s*=")
LONGEST_KEY = 400  # characters at the start of a line, in which its key is sought


@contextlib.contextmanager
def lines_shown(text: str | None, changed: Collection[str] = ()) -> Iterator[None]:
    """Add its line of the study's text to any InputError about a key.

    No line is shown for a key that was `changed` after the text was read.
    """
    try:
        yield
    except InputError as error:
        place = _PLACE.match(str(error))
        if not (text and place) or any(_overlap(place[1], key) for key in changed):
            raise
        number = line_of(place[1], text)
        if number is None:
            raise
        line = text.split("\n")[number - 1].strip()
        raise InputError(f"{error} See line {number} of the study:\n{shown(line)}") from error


def line_of(place: str, text: str) -> int | None:
    """The number of the line that gives a dotted key, or else the nearest table that holds it."""
    first_line: dict[tuple[str, ...], int] = {}
    table: tuple[str, ...] = ()
    entries: Counter[tuple[str, ...]] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := _HEADING.fullmatch(line[:LONGEST_KEY]):
            table = _steps(heading[2])
            if heading[1] == "[[":
                entries[table] += 1
                table = (*table, str(entries[table] - 1))
            first_line.setdefault(table, number)
        elif entry := _ENTRY.match(line[:LONGEST_KEY]):
            first_line.setdefault((*table, *_steps(entry[1])), number)
    path = _steps(place)
    # The heading of a whole section would tell no more than the key does.
    holders = (path[:length] for length in range(len(path), min(len(path) - 1, 1), -1))
    return next((first_line[key] for key in holders if key in first_line), None)


def _steps(key: str) -> tuple[str, ...]:
    return tuple(step.strip("\"' ") for step in key.split("."))


def _overlap(first: str, second: str) -> bool:
    """Whether two dotted keys concern the same entry of a section, or one the whole section."""
    return all(a == b for a, b in zip(_steps(first)[:2], _steps(second)[:2], strict=False))
