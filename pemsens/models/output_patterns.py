"""Finds a program's outputs in the text that it wrote."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pemsens.core.axis import Coordinate
from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.models.process import read_output
from pemsens.models.solver import RunFailed

STANDARD_OUTPUT = "pemsens-stdout.log"
STANDARD_ERROR = "pemsens-stderr.log"
_LAST_LINE = r"(\S[^\n]*?)\s*\Z"


@dataclass(frozen=True)
class OutputPattern:
    """Where one output is: at the last match of `pattern` in `file`, or in standard output.

    An output with a number of `positions` has exactly one match for each, and an `array` has an
    entry for every match.
    """

    pattern: str = _LAST_LINE
    file: str | None = None
    positions: int | None = None
    array: bool = False

    def __repr__(self) -> str:
        # Stored journals know a program by a digest of this text, so it must never change.
        array = ", array=True" if self.array else ""
        return f"Output(pattern={self.pattern!r}, file={self.file!r}{array})"

    def check(self, name: str) -> None:
        try:
            groups = re.compile(self.pattern).groups
        except re.error as error:
            raise InputError(f"model.outputs.{name}.pattern: {error}.") from error
        if groups > 1:
            raise InputError(f"model.outputs.{name}.pattern: put only the number in parentheses.")

    def extract(self, name: str, folder: Path) -> Array:
        """The output of the run in this folder, of shape (1,) or (1, matches)."""
        place = self.file or "standard output"
        try:
            text = read_output(folder / (self.file or STANDARD_OUTPUT))
        except OSError as error:
            raise RunFailed(f"the program wrote no {place}") from error
        matches = re.findall(self.pattern, text, re.MULTILINE)
        if not matches:
            raise RunFailed(f"the pattern for '{name}' matches nothing in {place}")
        if self.positions is None and not self.array:
            return np.array([_number(name, matches[-1], place)])
        if self.positions not in (None, len(matches)):
            raise RunFailed(
                f"the pattern for '{name}' matches {len(matches)} times in {place}, "
                f"not {self.positions}"
            )
        row = [_number(Coordinate(name, k).label, text, place) for k, text in enumerate(matches)]
        return np.array([row])


def _number(name: str, text: str, place: str) -> float:
    # Fortran writes 1.0D+03, and drops the letter from exponents of three digits.
    word = re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))", "e", text.strip())
    with contextlib.suppress(ValueError):
        if np.isfinite(float(word)):
            return float(word)
    raise RunFailed(f"'{name}' is {text[:40]!r} in {place}, which is not a finite number")
