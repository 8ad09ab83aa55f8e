"""P_f among what is left if an input's values below, or above, each knot are screened out."""

import numpy as np
from scipy.special import betaincinv

from pemsens.core.records import Screen, Screening
from pemsens.core.runs import Array
from pemsens.estimators.probability import POISSON_LIMIT
from pemsens.estimators.replicates import Replicates, variance, widening
from pemsens.estimators.sums import Total


def screening(replicates: Replicates, failure_share: Array, probability: Array) -> Screening:
    """Both screens, from each cell's share of the failures by replicate, and its probability."""
    failure = replicates.probability[:, None] * failure_share
    sums = replicates.sums
    typical = sums.total(Total.SQUARED_FAILURE) / sums.total(Total.FAILURE) / replicates.mass[0]
    widened = float(widening(replicates.failure_degrees_of_freedom))

    def screen(side: int) -> Screen:
        """That which keeps the cells to the left of each knot (side 1), or to its right (−1)."""
        failing = np.cumsum(failure[:, ::side], axis=1)[:, :-1][:, ::side]
        kept = np.cumsum(probability[::side])[:-1][::side]
        removed = np.cumsum(probability[::-side])[:-1][::-side]
        # One more typical failure is allowed for, which bounds a part in which none fell.
        spread = variance(failing) * widened**2 + typical**2
        hits = np.where(failing[0] > 0, failing[0] ** 2 / spread, 0)
        unit = np.where(failing[0] > 0, failing[0] / hits, typical) / kept
        lower, upper = _interval(hits, unit)
        estimate = np.where(failing[0] > 0, np.minimum(failing[0] / kept, 1), np.nan)
        return Screen(removed=removed, probability=estimate, lower=lower, upper=upper)

    return Screening(below=screen(-1), above=screen(1))


def _interval(hits: Array, unit: Array) -> tuple[Array, Array]:
    """Clopper and Pearson's, for so many hits that each stand for this probability."""
    scale = np.minimum(unit / POISSON_LIMIT, 1)  # which keeps the counts within betaincinv's range
    misses = np.maximum(scale / unit - hits, 0)
    lower = np.nan_to_num(betaincinv(hits, misses + 1, 0.025))
    upper = np.nan_to_num(betaincinv(hits + 1, misses, 0.975), nan=1)
    return scale * lower, scale * upper
