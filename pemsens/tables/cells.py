"""Numbers as people and programs write them."""

import re
from collections.abc import Iterable

from pemsens.core.text import DASHES, PLAIN_SPACES

MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "+nan", "none", "null"}
FLAGS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}
SUMMARY_LABEL = re.compile(
    r"(mean|average|avg|median|std|st\.? ?dev|standard dev|sd|cov|variance|min|max|total|sum|count)"
    r"(imum|iation|[. ]*dev)?[.:]?",
    re.IGNORECASE,
)
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_PLAIN = re.compile(rf"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+){_EXPONENT}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[.,'"
    r" ])[0-9]{3}(?:(?P=group)[0-9]{3})*(?:(?!(?P=group))[.,][0-9]+)?"
)
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]+)([+-][0-9]{3})")  # Fortran's 1.0-100
_POWER_OF_TEN = re.compile(r"(?<=\d) ?[×x·*] ?10(?:\^|\*\*|(?=[⁻⁺⁰¹²³⁴-⁹]))([-+\d⁻⁺⁰¹²³⁴-⁹]+)$")
_LOOKALIKES = PLAIN_SPACES | str.maketrans(dict.fromkeys(DASHES, "-") | {"’": "'"})
_LOOKALIKES |= {ord(digit) + 0xFEE0: digit for digit in "0123456789."}  # full-width
_RAISED = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")
_BOUND = re.compile(r"(?:([<≤])|[>≥])=? *(.+)")
# A spreadsheet's error in any language, or a number too wide for its column.
ERROR = re.compile(
    r"#(?:[^\sa-z\d#!?,;|]{2,}[!?]|(?:DIV|ДЕЛ|DEEL|DZIEL)/0!|N/?[AVDB]|[НИ]/?[ДТ]|#{3,})"
)
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a formula that has no stored value


def tidy(cell: str) -> str:
    text = cell.translate(_LOOKALIKES).strip().strip("\"'").strip()
    if "10" in text and not text.replace(".", "").isdecimal():
        text = _POWER_OF_TEN.sub(lambda power: "e" + power[1].translate(_RAISED), text)
    bare = _BARE_EXPONENT.fullmatch(text)
    return f"{bare[1]}e{bare[2]}" if bare else text


def split_bound(text: str) -> tuple[int, str]:
    """For a tidy cell such as <0.006: −1 if the truth is lower or 1 if higher, and the rest."""
    bound = _BOUND.fullmatch(text)
    return (-1 if bound[1] else 1, bound[2]) if bound else (0, text)


def is_measurement(cell: str) -> bool:
    return is_number(split_bound(tidy(cell))[1])


def is_number(cell: str) -> bool:
    text = tidy(cell)
    special = text.lower().lstrip("+-") in ("nan", "inf", "infinity")
    return special or bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def is_ambiguous(text: str) -> bool:
    """Whether the one mark in a tidy number could be either a decimal or a thousands mark."""
    return bool(_PLAIN.fullmatch(text) and _GROUPED.fullmatch(text))


def decimal_evidence(texts: Iterable[str]) -> list[str]:
    """The decimal mark that each tidy number proves, for those that prove one."""
    marks = []
    for _, text in map(split_bound, texts):
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped["group"] in ".," and not is_ambiguous(text):
            marks.append("," if grouped["group"] == "." else ".")
        elif bool(grouped) != bool(_PLAIN.fullmatch(text)):
            marks += [mark for mark in ".," if mark in text]
    return marks


def to_number(text: str, decimal: str | None) -> float | None:
    """A tidy cell's value. `decimal` settles an ambiguous one; None means that nothing can."""
    grouped = _GROUPED.fullmatch(text)
    if grouped and is_ambiguous(text) and decimal is None:
        return None
    if grouped and not (is_ambiguous(text) and grouped["group"] == decimal):
        text = text.replace(grouped["group"], "")
    elif not is_number(text):
        return None
    return float(text.replace(",", ".").lower().replace("d", "e"))
