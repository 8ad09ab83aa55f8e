"""The Cornish–Fisher expansion, which gives a quantile from four moments.

At the normal score z, with skewness ν and kurtosis κ, the standardized quantile is

    y = z + ν/6 · (z² − 1) + (κ − 3)/24 · (z³ − 3z) − ν²/36 · (2z³ − 5z)

It is a quantile only as far from z = 0 as it keeps rising. Every function here broadcasts, so that
one call serves all the entries of an array.
"""

import numpy as np
from scipy.special import ndtr

from pemsens.core.records import Moments
from pemsens.core.runs import Array
from pemsens.inputs.marginals import FARTHEST_SCORE, normal_density
from pemsens.reconstruction.shape import Shape, skewness_and_kurtosis

BISECTIONS = 60  # which narrow the widest range of scores to the last digit


class Expansion:
    """The cubic y = −b + a·z + b·z² + c·z³ for some moments, and the range in which it rises."""

    @np.errstate(all="ignore")
    def __init__(self, skewness: Array | float, kurtosis: Array | float):
        excess = np.asarray(kurtosis) - 3
        self._a = 1 - excess / 8 + 5 * skewness**2 / 36
        self._b = np.asarray(skewness) / 6
        self._c = excess / 24 - skewness**2 / 18
        # The roots of the slope, in a form that holds where c is zero.
        root = np.sqrt(self._b**2 - 3 * self._a * self._c)
        turns = np.array([-self._a / (self._b + root), -self._a / (self._b - root)])
        rises = np.where(self._a > 0, 1, np.nan)
        self._lowest = rises * np.where(turns < 0, turns, -np.inf).max(0).clip(-FARTHEST_SCORE)
        self._highest = rises * np.where(turns > 0, turns, np.inf).min(0).clip(max=FARTHEST_SCORE)

    def _cubic(self, z: Array | float) -> Array:
        return z * (self._a + z * (self._b + z * self._c)) - self._b

    def slope(self, z: Array) -> Array:
        return self._a + z * (2 * self._b + 3 * z * self._c)

    def quantile(self, z: float) -> Array:
        """The standardized quantile at a normal score, or NaN beyond the rising range."""
        return np.where((self._lowest < z) & (z < self._highest), self._cubic(z), np.nan)

    def score(self, y: Array) -> Array:
        """The normal score of a standardized value, or NaN beyond the rising range."""
        low, high = self._lowest, self._highest
        covered = (self._cubic(low) < y) & (y < self._cubic(high))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_short = self._cubic(middle) < y
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return np.where(covered, low, np.nan)


def cornish_fisher(moments: Moments, y: Array) -> Shape:
    """The distribution whose quantiles the expansion gives."""
    expansion = Expansion(*skewness_and_kurtosis(moments))
    z = expansion.score(y)
    return Shape(normal_density(z) / expansion.slope(z), ndtr(z), ndtr(-z))
