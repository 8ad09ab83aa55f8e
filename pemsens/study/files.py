"""Study files."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pemsens.core.doubts import TEXT_ENCODING
from pemsens.core.text import DASHES, PLAIN_SPACES, decode, read_start
from pemsens.errors import InputError
from pemsens.study.overrides import overridden
from pemsens.study.study import Problem, Study, study_of

MAX_STUDY_BYTES = 4 * 2**20
MAX_KEY_PARTS = 50
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')[ \t]*+"""
_FENCED = re.compile(r"^ *(?:```|~~~)[\w ]*\n(.*?)^ *(?:```|~~~)", re.MULTILINE | re.DOTALL)
_HINTS = (
    ("```|~~~", " Keep one study, without the Markdown fence around it."),
    ("[“”„‘’]", ' Use straight quotes (").'),
    (r"\\", " Put text that holds backslashes in single quotes."),
    (r"= *[+-]?\d+,\d", " Write numbers with a decimal point."),
    (
        r"^[^=\"'#]*[^\x00-\x7f][^=\"']*=|[{,] *\w*[^\x00-\x7f]\w* *=",
        " Put a name beyond ASCII in quotes.",
    ),
    ("[＝，：（）［］｛｝]", " Use plain signs in place of full-width ones."),
)
_LONG_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{MAX_KEY_PARTS}}}")


def load_study(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Study:
    """Read a TOML study. `changes` maps dotted keys to new values. No model code runs yet."""
    path = Path(path)
    content = read_start(path, MAX_STUDY_BYTES + 1)
    if content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is a report, not a study. Use `pemsens show` to read it.")
    if len(content) > MAX_STUDY_BYTES:
        raise InputError(f"{path} is larger than the {MAX_STUDY_BYTES >> 20} MiB allowed a study.")
    settings, text, note = read_study(content, str(path))
    problem = Problem.of(overridden(settings, changes or {}), path.resolve().parent, text)
    return study_of(
        replace(problem, doubts=(*problem.doubts, TEXT_ENCODING(note=note))) if note else problem
    )


def read_study(content: bytes, name: str) -> tuple[dict[str, Any], str, str | None]:
    """The settings, their text, and a note if its encoding had to be guessed."""
    text, note = decode(content, name)
    try:
        return parse_toml(text, name), text, note
    except InputError as error:
        raise InputError(f"{error} {note}") if note else error from None


def parse_toml(text: str, name: str) -> dict[str, Any]:
    # tomllib takes quadratic time and memory over the parts of one dotted key.
    if _LONG_KEY.search(text):
        raise InputError(f"{name} has a key of more than {MAX_KEY_PARTS} parts.")
    for attempt in dict.fromkeys(_as_meant(text)):
        try:
            return tomllib.loads(attempt)
        except RecursionError:
            raise InputError(f"{name} is nested too deeply.") from None
        except ValueError as error:
            fault = str(error)
    number = re.search(r"line (\d+)", fault)
    line = attempt.split("\n")[int(number[1]) - 1] if number else ""
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    raise InputError(f"{name} is not valid TOML: {fault}.{hint}")


def _as_meant(text: str) -> Iterator[str]:
    """The text; then without what a chat, a web page or a word processor does to it."""
    yield text
    if len(fenced := _FENCED.findall(text)) == 1:
        text = "\n" * text.partition(fenced[0])[0].count("\n") + fenced[0]
    text = re.sub(
        rf"(?<=[=\[,\deE])( *)[{DASHES}](?=[\d.]|inf)", r"\1-", text.translate(PLAIN_SPACES)
    )
    yield text
    text = re.sub('[“”„"]{3}', '"""', text)
    yield re.sub(
        r"""([=\[,] *)[“”„‘"]([^"“”\n]*?)[“”’"](?= *(?:[,\]}#]|$))""", r'\1"\2"', text, flags=re.M
    )
