"""Numbers that stand for no reading, or for a failed run: 99.9, −999 and the like."""

import re
from collections.abc import Iterable

import numpy as np

from pemsens.core.runs import Array

_SIZES = [
    *(float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 10) for part in range(4)),
    *(float(f"1e{power}") for power in (6, 9, 10, 20, 30, 38, 99, 308)),
    999.25,  # in well logs
    8888,
    32767,
    32768,
    65535,
]
USUAL_CODES = np.array([-1.0, -9.0, -9.9, -9.99, *_SIZES, *(-size for size in _SIZES)])

MOST_ROWS = 20_000  # in which the usual values, and how often they recur, are found
FEWEST_OTHERS = 3  # distinct values, beside which a code can lie far out
FEWEST_LEVELS = 8  # among fewer distinct values, none stands out by its sign or by recurring
# A code is farther from all other values than their range; or, if they are fewer than so many,
# farther in proportion, since the range of a few values says little.
SETTLED_RANGE = 12
FAR = 20  # interquartile ranges beyond the quartiles
NEIGHBOURS = 10  # distinct values on each side, with whose counts a code's is compared
RECURRING = 3  # times as often as any of those neighbours
ROUNDED = 1.2  # the mean count of a value, above which values repeat merely by rounding

_NUMBER = r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_ABSENT = (
    r"(?:missing|no[ _-]?(?:data|value|reading)|fill[ _]?value|null|not (?:measured|available|"
    r"recorded)|unavailable|fehlwert)"
)
_DECLARATION = re.compile(
    rf"{_ABSENT}[^\d\n;+-]{{0,40}}({_NUMBER}(?:(?:,| or| and|, or|, and) {_NUMBER})*)"
    rf"|(?<![\w.])({_NUMBER})\)?[^\d\n;,]{{0,30}}{_ABSENT}"
)
LONGEST_SEARCHED = 2000  # characters of a line, so that the search stays quick


def declared_codes(lines: Iterable[str]) -> tuple[float, ...]:
    """The numbers that these lines may declare to stand for no reading, as "missing: −999" does."""
    codes: list[str] = []
    for line in lines:
        text = line[:LONGEST_SEARCHED].lower().replace("−", "-")
        for numbers in _DECLARATION.findall(text):
            codes += re.findall(_NUMBER, " ".join(numbers))
    return tuple(dict.fromkeys(map(float, codes)))


def confirmed_codes(values: Array, declared: Iterable[float]) -> list[float]:
    """Those of the `declared` numbers that occur among the values, and are unlike the rest.

    A number that is like the rest may only have counted something, as in "3 missing years".
    """
    finite = values[np.isfinite(values)]
    present = [code for code in declared if code in finite]
    others = finite[~np.isin(finite, present)]
    return [
        code
        for code in present
        if code in USUAL_CODES or (len(others) and _distance(code, others) > others.std())
    ]


def suspect_codes(values: Array) -> list[float]:
    """The usual codes that stand out among the values, by their size or sign, or by recurring."""
    present = np.unique(values[np.isin(values, USUAL_CODES)])
    sample = values[:MOST_ROWS]
    levels, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    others = np.setdiff1d(levels, present)
    if len(others) < FEWEST_OTHERS:
        return []
    return [
        float(code)
        for code in present
        if _lies_far_out(code, others) or _recurs(code, levels, counts)
    ]


def _distance(code: float, others: Array) -> float:
    """How far a value lies beyond all the others. It is negative among them."""
    return float(max(code - others.max(), others.min() - code))


def _lies_far_out(code: float, others: Array) -> bool:
    distance = _distance(code, others)
    if distance > np.ptp(others) * max(SETTLED_RANGE / len(others), 1):
        return True
    if len(others) < FEWEST_LEVELS:
        return False
    low, high = np.quantile(others, (0.25, 0.75))
    reach = FAR * (high - low)
    has_other_sign = code < 0 < others.min() and distance > (high - low) / 2
    return bool(has_other_sign or not low - reach < code < high + reach)


def _recurs(code: float, levels: Array, counts: Array) -> bool:
    if len(levels) < FEWEST_LEVELS or code not in levels:
        return False
    index = int(np.searchsorted(levels, code))
    nearby_counts = counts[max(index - NEIGHBOURS, 0) : index + NEIGHBOURS + 1]
    allowance = 1 if np.mean(counts) > ROUNDED else 0
    return bool(counts[index] >= RECURRING * np.sort(nearby_counts)[-2] + allowance)
