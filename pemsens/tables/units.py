"""Units in headings: telling them from other words, and whether two are the same."""

import re
import unicodedata

_SIMPLE = (
    r"(?:[kMGTcdmµμun]?(?:Pa|Nm|N|m|g|s|Wh|W|VA|V|A|J|Hz|l|L|t)|[kp]s[if]|m?bar|kips?|lbf?|in|ft"
    r"|min|h|d|yr|a|K|°[CF]?|deg|rad|%|rpm|mph|kn|cycles|[km]pa|gpa)"
)
_UNIT = re.compile(rf"(?:1|{_SIMPLE}\^?[23²³]?)(?:[/·*. ]{_SIMPLE}\^?[23²³]?)*")
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\((.*)\)|\[(.*)\]|(?:,|\sin\s)\s*(.+)|/\s*(.+))")
_ALIKE = {"n/mm2": "mpa", "mn/m2": "mpa", "kn/mm2": "gpa", "kn/m2": "kpa", "n/m2": "pa"}
_ALIKE |= {
    "hr": "h",
    "hours": "h",
    "sec": "s",
    "years": "yr",
    "deg": "°",
    "degc": "°c",
    "kips": "kip",
}


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def split_unit(heading: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(heading[:300])
    if not match or (match[3] or "").isdecimal():  # Q[3] is a position
        return heading, ""
    # fu/fy and b/t are ratios, while R/MPa and t/s have units.
    if (below := match[5]) and not (
        is_unit(below) and (len(below + match[1]) > 3 or below in "msNK" or len(below) > 1)
    ):
        return heading, ""
    return match[1], next(filter(None, match.groups()[1:]), "").strip()


def unit_in(heading: str) -> str:
    """Also a last word that can only be a unit, as in strength_ksi."""
    last = re.split("[ _]", heading)[1:][-1:]
    trailing = (word for word in last if len(word) > 1 and word not in ("in", "min"))
    return split_unit(heading)[1] or next(filter(is_unit, trailing), "")


def units_differ(first: str, second: str) -> bool:
    """A missing unit agrees with any. Case counts only where it tells milli from mega."""
    ours, theirs = (
        re.sub(r"[\s^·*]|^-$", "", unicodedata.normalize("NFKC", unit)).replace("μ", "u")
        for unit in (first, second)
    )
    if not (ours and theirs):
        return False
    if {ours[0], theirs[0]} == {"m", "M"} and ours[1:] == theirs[1:] != ours[1:].lower():
        return True
    return _ALIKE.get(ours.lower(), ours.lower()) != _ALIKE.get(theirs.lower(), theirs.lower())
