"""Parses one cell: numbers as people and programs write them.

A *tidy* text is one that `tidy` has returned. A number is *ambiguous* if its one mark could be a
decimal mark or a thousands mark, as in 1,250.
"""

import re
from collections.abc import Iterable

from pemsens.core.text import DASHES, PLAIN_SPACES

MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "+nan", "none", "null"}
# What loggers and forms put where a reading is lacking. Case counts, since mm is a unit.
NO_READING = {"MM", "M", "-", "--", "---", "?", ".", "n.a.", "missing", "Missing", "MISSING"}
FLAGS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}

# A spreadsheet's error in any language, or a number too wide for its column.
SPREADSHEET_ERROR = re.compile(
    r"#(?:[^\sa-z\d#!?,;|]{2,}[!?]|(?:DIV|ДЕЛ|DEEL|DZIEL)/0!|N/?[AVDB]|[НИ]/?[ДТ]|#{3,})"
)

# The text that stands for a workbook's formula with no stored value, and the words that refuse it.
UNCOMPUTED = "#UNCOMPUTED!"
UNCOMPUTED_MESSAGE = (
    "formula was never computed. Open it in a spreadsheet program to compute it, and save it."
)

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
# With at most one mark, as in 12, 1.5 or 1,5E3.
_UNGROUPED = re.compile(rf"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+){_EXPONENT}")
# With thousands marks, as in 1,250.5 or 1 250 000.
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<thousands>[.,' ])[0-9]{3}(?:(?P=thousands)[0-9]{3})*"
    r"(?:(?!(?P=thousands))[.,][0-9]+)?"
)
_FORTRAN_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]+)([+-][0-9]{3})")  # as in 1.0-100
_POWER_OF_TEN = re.compile(r"(?<=\d) ?[×x·*] ?10(?:\^|\*\*|(?=[⁻⁺⁰¹²³⁴-⁹]))([-+\d⁻⁺⁰¹²³⁴-⁹]+)$")
_BOUND = re.compile(r"(?:(?P<less>[<≤])|[>≥])=? *(?P<value>.+)")

_FULL_WIDTH_OFFSET = 0xFEE0  # from an ASCII character to its full-width form in Unicode
_LOOKALIKES = (
    PLAIN_SPACES
    | str.maketrans(dict.fromkeys(DASHES, "-") | {"’": "'"})
    | {ord(digit) + _FULL_WIDTH_OFFSET: digit for digit in "0123456789."}
)
_SUPERSCRIPTS = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")


def tidy(cell: str) -> str:
    """A cell without its quotes, with ASCII for lookalike signs, and with e before an exponent."""
    text = cell.translate(_LOOKALIKES).strip().strip("\"'").strip()
    if "10" in text and not text.replace(".", "").isdecimal():  # spares most cells the search
        text = _POWER_OF_TEN.sub(lambda power: "e" + power[1].translate(_SUPERSCRIPTS), text)
    if fortran := _FORTRAN_EXPONENT.fullmatch(text):
        return f"{fortran[1]}e{fortran[2]}"
    return text


def split_bound(text: str) -> tuple[int, str]:
    """Split a tidy text such as <0.006 into its side and the rest.

    The side is −1 if the true value is lower, 1 if it is higher, and 0 if the text is no bound.
    """
    bound = _BOUND.fullmatch(text)
    if not bound:
        return 0, text
    side = -1 if bound["less"] else 1
    return side, bound["value"]


def is_measurement(cell: str) -> bool:
    """Whether a cell is a number, or a bound such as <0.006."""
    return is_number(split_bound(tidy(cell))[1])


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark. NaN and infinity count."""
    text = tidy(cell)
    not_finite = text.lower().lstrip("+-") in ("nan", "inf", "infinity")
    return not_finite or bool(_UNGROUPED.fullmatch(text) or _GROUPED.fullmatch(text))


def is_ambiguous(text: str) -> bool:
    """Whether the one mark in a tidy number could be either a decimal or a thousands mark."""
    return bool(_UNGROUPED.fullmatch(text) and _GROUPED.fullmatch(text))


def proven_decimal_marks(texts: Iterable[str]) -> list[str]:
    """The decimal mark that each tidy number proves, for those that prove one.

    Both 1,5 and 1.250.000 prove the comma. Neither 12 nor 1,250 proves anything.
    """
    marks = []
    for _, text in map(split_bound, texts):
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped["thousands"] in ".," and not is_ambiguous(text):
            marks.append("," if grouped["thousands"] == "." else ".")
        elif bool(grouped) != bool(_UNGROUPED.fullmatch(text)):  # it has just one reading
            marks += [mark for mark in ".," if mark in text]
    return marks


def to_number(text: str, decimal_mark: str | None) -> float | None:
    """The value of a tidy text, or None if it is no number.

    `decimal_mark` settles an ambiguous number. Without one, such a number also gives None.
    """
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        ambiguous = is_ambiguous(text)
        if ambiguous and decimal_mark is None:
            return None
        if not (ambiguous and grouped["thousands"] == decimal_mark):
            text = text.replace(grouped["thousands"], "")
    elif not is_number(text):
        return None
    return float(text.replace(",", ".").lower().replace("d", "e"))
