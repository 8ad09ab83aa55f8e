"""A program's input files and arguments, with placeholders such as {{ R }} or {{ Q[3]:10.3e }}."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pemsens.core.runs import SEED
from pemsens.core.text import unicode_encoding
from pemsens.errors import InputError, suggest

FIELD_WIDTH = 20  # CalculiX and Abaqus read no more of a number, and say nothing of the rest
_MOST_DECIMALS = 14  # of a number whose shortest exact form is too wide
# Its groups are the flat name, and the format if there is one.
_PLACEHOLDER = re.compile(r"\{\{[ \t]*([^\W\d]\w*(?:\[\d+\])?)[ \t]*(?::([^{}\n]*?))?[ \t]*\}\}")


@dataclass(frozen=True)
class Template:
    """The text of an input file, which goes back to the same bytes, whatever its line ends."""

    text: str
    encoding: str

    @classmethod
    def read(cls, path: Path) -> "Template":
        try:
            content = path.read_bytes()
            encoding = unicode_encoding(content).removesuffix("-sig")
            return cls(content.decode(encoding, "surrogateescape"), encoding)
        except (OSError, UnicodeError) as error:
            raise InputError(f"model: cannot read {path}: {error}.") from error

    def write(self, path: Path, values: Mapping[str, float]) -> None:
        text = filled(self.text, values, FIELD_WIDTH)
        path.write_bytes(text.encode(self.encoding, "surrogateescape"))


def checked_placeholders(
    text: str, place: str, known: Sequence[str], whole: Sequence[str] = ()
) -> set[str]:
    """The names in the text's placeholders, which must have sound formats.

    Each must be among the `known` names, or those of `whole` numbers.
    """
    placeholders = _PLACEHOLDER.findall(text)
    for name, layout in placeholders:
        if name not in known and name not in whole:
            hint = suggest(name, known)
            if name == SEED:
                hint = "To give each run a seed of its own, set model.stochastic = true."
            raise InputError(f"model: {place} uses {{{{ {name} }}}}, which is not defined. {hint}")
        try:
            format(1 if name in whole else 1.0, layout)
        except ValueError as error:
            raise InputError(
                f"model: {place} formats {name} with '{layout}'. Use a format such as 10.3e."
            ) from error
    return {name for name, _ in placeholders}


def filled(text: str, values: Mapping[str, float], width: int | None = None) -> str:
    """The text with its placeholders filled in. One without a format takes at most `width`."""

    def written(match: re.Match[str]) -> str:
        name, layout = match.groups()
        value = values[name]
        if layout:
            return format(value, layout)
        if width is None or len(repr(value)) <= width:
            return repr(value)
        rounded = (f"{value:.{decimals}e}" for decimals in range(_MOST_DECIMALS, 0, -1))
        return next(form for form in rounded if len(form) <= width)

    return _PLACEHOLDER.sub(written, text)
