"""A total Sobol' index from pairs of runs that differ in one input (Jansen 1999).

It is half the mean square of the pairs' differences, over the variance. A rare jump can hold much
of both and still be met by one pair or by none, so the scatter of the pairs is not the whole error.
"""

from typing import NamedTuple

import numpy as np

from pemsens.core.records import Estimate
from pemsens.core.runs import Array
from pemsens.estimators.replicates import NORMAL_95


class Pairs(NamedTuple):
    """Weighted pairs of values.

    Attributes
    ----------
    values, fails
        Each run's value, which is NaN if it has none, and whether it failed. Shape (2, pairs).
    weight
        The probability that each pair stands for, shape (pairs,).
    """

    values: Array
    fails: Array
    weight: Array

    @classmethod
    def alike(cls, values: Array) -> "Pairs":
        """Pairs of equal weight, none of which was aimed at failure."""
        count = values.shape[1]
        return cls(values.astype(float), np.zeros((2, count), bool), np.ones(count) / count)


class Witness(NamedTuple):
    """Another weighted sample of the value, which may have met extremes that the pairs did not."""

    values: Array
    fails: Array
    weight: Array


@np.errstate(all="ignore")
def total_index(pairs: Pairs, *witnesses: Witness) -> Estimate:
    """The index, with an error that allows for what the pairs did not see.

    The error has three parts: that of a ratio of sums; one more pair as large as the largest; and
    the variance that a witness shows beyond the pairs, of which the input may cause all or none.
    """
    usable = ~np.isnan(pairs.values).any(axis=0)
    if not usable.any():
        return Estimate()
    values, fails, weight = pairs.values[:, usable], pairs.fails[:, usable], pairs.weight[usable]
    mean = np.average(values.mean(axis=0), weights=weight)
    squares = (values - mean) ** 2
    spread = weight * squares.mean(axis=0)
    change = weight * (values[1] - values[0]) ** 2 / 2
    variance = spread.sum()
    index = change.sum() / variance

    scatter = np.linalg.norm(change - index * spread) / variance
    one_more = spread.max() / variance
    beyond = max((_variance_beyond(each, mean, squares, fails) for each in witnesses), default=0.0)
    unseen = beyond / (variance + beyond) * max(index, 1 - index) / NORMAL_95
    return Estimate(value=index, standard_error=np.linalg.norm([scatter, one_more, unseen]))


def _variance_beyond(witness: Witness, mean: float, squares: Array, fails: Array) -> float:
    """The part of the witness's variance by which its squares pass the largest of the pairs'.

    Safe runs are compared with safe ones, since pairs that were aimed at failure reach far out and
    still say nothing of a safe jump.
    """
    safe_reach, failing_reach = (squares[kind].max(initial=0) for kind in (~fails, fails))
    reach = np.where(witness.fails, max(safe_reach, failing_reach), safe_reach)
    return float(np.nansum(witness.weight * np.maximum((witness.values - mean) ** 2 - reach, 0)))
