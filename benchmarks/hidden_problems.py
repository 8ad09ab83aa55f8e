"""Problems made to defeat a search, in standard normal inputs, each with its exact P_f."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr


class Problem(NamedTuple):
    name: str
    inputs: int
    expression: str
    probability: float
    correlated: tuple[int, float] = (0, 0.0)  # so many of the first inputs, and how strongly

    def settings(self) -> dict[str, Any]:
        names, (count, pearson) = x(1, self.inputs), self.correlated
        pairs = combinations(names[:count], 2)
        return {
            "variables": {name: {"distribution": "normal", "mean": 0, "std": 1} for name in names},
            "model": self.expression,
            "correlations": [{"between": list(pair), "pearson": pearson} for pair in pairs],
        }


def x(first: int, last: int) -> list[str]:
    return [f"x{i}" for i in range(first, last + 1)]


def listed(first: int, last: int, each: str = "{}", between: str = ", ") -> str:
    return between.join(each.format(name) for name in x(first, last))


def unit_sum(first: int, last: int) -> str:
    return f"({listed(first, last, between=' + ')}) / sqrt({last - first + 1})"


def either(*independent: float) -> float:
    return float(-np.expm1(np.log1p(-np.array(independent)).sum()))


def over_normal(function: Callable[[float], float]) -> float:
    return integrate.quad(lambda t: function(t) * stats.norm.pdf(t), -10, 10, epsabs=0, limit=200)[
        0
    ]


def given_common(level: float, pearson: float, common: float) -> float:
    """The chance that one of several equally correlated inputs exceeds a level."""
    return float(ndtr((np.sqrt(pearson) * common - level) / np.sqrt(1 - pearson)))


def problems() -> Iterator[Problem]:
    band = f"where(abs({unit_sum(2, 4)} - 3.3) < 0.08, -1, 5 - x1)"
    yield Problem("thin-band", 4, band, either(ndtr(-3.22) - ndtr(-3.38), ndtr(-5)))
    notch = f"min(4.8 - x1, 40 * (({unit_sum(2, 3)} - 3.6)**2 - 0.01))"
    yield Problem("notch", 5, notch, either(ndtr(-3.5) - ndtr(-3.7), ndtr(-4.8)))
    curved = over_normal(lambda t: ndtr(-3.4 - 0.05 * t * t) - ndtr(-3.6 - 0.05 * t * t))
    band = "where(abs(x1 - 3.5 - 0.05 * x2**2) < 0.1, -1, 5.2 - x3)"
    yield Problem("curved-band", 3, band, either(curved, ndtr(-5.2)))
    island = "min(0.01 * (5.2 - x4), (x1 - 3)**2 + (x2 + 3)**2 + (x3 - 1)**2 - 2.25)"
    yield Problem("island", 4, island, either(stats.ncx2.cdf(2.25, 3, 19), ndtr(-5.2)))
    for count, level in ((3, 2), (5, 1.2)):
        corner = f"min(1e4 * ({level} - min({listed(1, count)})), 0.01 * (5 - x6))"
        yield Problem(f"corner-of-{count}", 6, corner, either(ndtr(-level) ** count, ndtr(-5)))
    sides = f"4.5 - max({listed(1, 12, 'abs({})')})"
    yield Problem("24-equal", 12, sides, either(*[2 * ndtr(-4.5)] * 12))
    loaded = over_normal(lambda t: 1 - ndtr(5.6 - 0.7 * t) ** 30)
    yield Problem("30-with-one-load", 31, f"5.6 - max({listed(1, 30)}) - 0.7 * x31", loaded)
    pairs = ", ".join(f"min({a}, {b})" for a, b in combinations(x(1, 8), 2))
    yield Problem("2-of-8", 8, f"3 - max({pairs})", stats.binom.sf(1, 8, ndtr(-3)))
    behind = f"min(0.001 * (5.2 - {unit_sum(1, 10)}), 50 * (4 - (x1 - x2) / sqrt(2)))"
    yield Problem("behind-a-minor", 10, behind, either(ndtr(-5.2), ndtr(-4)))
    cliff = f"where({unit_sum(1, 2)} > 4, -5, 0.1 * (5.3 - {unit_sum(3, 20)}))"
    yield Problem("cliff", 20, cliff, either(ndtr(-4), ndtr(-5.3)))
    flat = "where((x1 > 4.2) + (x2 + x3 < -6) > 0, -1, 1)"
    yield Problem("pass-or-fail", 5, flat, either(ndtr(-4.2), ndtr(-6 / np.sqrt(2))))
    sphere = f"min(0.01 * (5 - x1), 32 - ({listed(2, 7, '{}**2', ' + ')}))"
    yield Problem("sphere", 7, sphere, either(stats.chi2.sf(32, 6), ndtr(-5)))
    series = over_normal(
        lambda t: 1 - (1 - given_common(4.5, 0.6, t) - given_common(4.7, 0.6, -t)) ** 6
    )
    both_ends = f"min(4.5 - max({listed(1, 6)}), 1000 * (min({listed(1, 6)}) + 4.7))"
    yield Problem("correlated-series", 6, both_ends, series, (6, 0.6))
    together = either(over_normal(lambda t: given_common(3, 0.5, t) ** 3), ndtr(-5))
    corner = f"min(100 * (3 - min({listed(1, 3)})), 0.1 * (5 - x4))"
    yield Problem("correlated-corner", 5, corner, together, (3, 0.5))
