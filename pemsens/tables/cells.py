"""Numbers as people and programs write them."""

import re
from collections.abc import Iterable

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
_LOOKALIKES = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})


def tidy(cell: str) -> str:
    text = cell.translate(_LOOKALIKES).strip().strip("\"'").strip()
    bare = _BARE_EXPONENT.fullmatch(text)
    return f"{bare[1]}e{bare[2]}" if bare else text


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
    for text in texts:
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
