"""Study files."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pemsens.core.text import decode, read_start
from pemsens.errors import InputError
from pemsens.study.overrides import overridden
from pemsens.study.study import Problem, Study, study_of

MAX_STUDY_BYTES = 4 * 2**20
MAX_KEY_PARTS = 50
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{MAX_KEY_PARTS}}}")


def load_study(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Study:
    """Read a TOML study. `changes` maps dotted keys to new values. No model code runs yet."""
    path = Path(path)
    content = read_start(path, MAX_STUDY_BYTES + 1)
    if content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is a report, not a study. Use `pemsens show` to read it.")
    if len(content) > MAX_STUDY_BYTES:
        raise InputError(f"{path} is larger than the {MAX_STUDY_BYTES >> 20} MiB allowed a study.")
    text = decode(content, str(path))
    settings = overridden(parse_toml(text, str(path)), changes or {})
    return study_of(Problem.of(settings, path.resolve().parent, text))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    # tomllib takes quadratic time and memory over the parts of one dotted key.
    if _LONG_KEY.search(text):
        raise InputError(f"{name} has a key of more than {MAX_KEY_PARTS} parts.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply.") from None
    except ValueError as error:
        if "\xa0" in text:  # pasted from a web page or a word processor
            return parse_toml(text.replace("\xa0", " "), name)
        hint = ""
        if any(quote in text for quote in "“”‘’"):
            hint = ' Use straight quotes (").'
        elif "\\" in str(error) or "hex" in str(error):
            hint = " Put text that holds backslashes in single quotes."
        raise InputError(f"{name} is not valid TOML: {error}.{hint}") from error
