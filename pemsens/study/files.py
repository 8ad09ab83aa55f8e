"""Read a study file, forgiving what pasting and word processors do to its text."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pemsens.core.doubts import TEXT_ENCODING
from pemsens.core.text import DASHES, PLAIN_SPACES, decode, read_start
from pemsens.errors import InputError
from pemsens.study.overrides import overridden
from pemsens.study.places import lines_shown
from pemsens.study.problem import Problem
from pemsens.study.slips import explained
from pemsens.study.study import Study, study_of

MAX_STUDY_BYTES = 4 * 2**20
MAX_KEY_PARTS = 50  # tomllib takes quadratic time and memory over the parts of one dotted key
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{MAX_KEY_PARTS}}}")
_FENCED = re.compile(r"^ *(?:```|~~~)[\w ]*\n(.*?)^ *(?:```|~~~)", re.MULTILINE | re.DOTALL)


class StudyFile(NamedTuple):
    """The settings in a file, its text, and a note if its encoding had to be guessed."""

    settings: dict[str, Any]
    text: str
    note: str | None


def load_study(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Study:
    """Read a TOML study. `changes` maps dotted keys to new values. No model code runs yet."""
    path = Path(path)
    content = read_start(path, MAX_STUDY_BYTES + 1)
    if content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is a report, not a study. Use `pemsens show` to read it.")
    if len(content) > MAX_STUDY_BYTES:
        raise InputError(f"{path} is larger than the {MAX_STUDY_BYTES >> 20} MiB allowed a study.")
    settings, text, note = read_study(content, str(path))
    with lines_shown(text, changes or ()):
        problem = Problem.of(overridden(settings, changes or {}), path.resolve().parent, text)
    if note:
        problem = replace(problem, doubts=(*problem.doubts, TEXT_ENCODING(note=note)))
    return study_of(problem)


def read_study(content: bytes, name: str) -> StudyFile:
    """Decode and parse a study file, without checking its settings. `name` is for messages."""
    text, note = decode(content, name)
    try:
        return StudyFile(parse_toml(text, name), text, note)
    except InputError as error:
        if note:
            raise InputError(f"{error} {note}") from None
        raise


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse the text as it is, or else the first repair of it that is valid TOML."""
    if _LONG_KEY.search(text):
        raise InputError(f"{name} has a key of more than {MAX_KEY_PARTS} parts.")
    for attempt in dict.fromkeys(_repairs(text)):
        try:
            return tomllib.loads(attempt)
        except RecursionError:
            raise InputError(f"{name} is nested too deeply.") from None
        except ValueError as error:
            fault = str(error)
    raise InputError(explained(attempt, fault, name))


def _repairs(text: str) -> Iterator[str]:
    """The text; then ever bolder repairs of what a chat, a web page or a word processor does."""
    yield text

    fenced = _FENCED.findall(text)
    if len(fenced) == 1:  # blank lines take the place of what is before it, to keep line numbers
        lines_before = text.partition(fenced[0])[0].count("\n")
        text = "\n" * lines_before + fenced[0]
    text = text.translate(PLAIN_SPACES)
    dash_as_minus = rf"(?<=[=\[,\deE])( *)[{DASHES}](?=[\d.]|inf)"
    text = re.sub(dash_as_minus, r"\1-", text)
    yield text

    text = re.sub('[“”„"]{3}', '"""', text)
    curly_quoted_value = r"""([=\[,] *)[“”„‘"]([^"“”\n]*?)[“”’"](?= *(?:[,\]}#]|$))"""
    yield re.sub(curly_quoted_value, r'\1"\2"', text, flags=re.MULTILINE)
