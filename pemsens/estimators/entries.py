"""The moments of many outputs at once, with a linear control variate for each mean and std."""

from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array, effective_sample_size
from pemsens.estimators.replicates import leave_one_out, variance, widening

RUNS_FOR_EACH_SLOPE = 10  # effective ones: with fewer, fitting the control would bias the std


class EntryMoments(NamedTuple):
    """The mean, std, skewness and kurtosis, and their standard errors: shape (4, entries)."""

    values: Array
    errors: Array


def group_weights(weight: Array, group: Array) -> Array:
    """A matrix of shape (groups, rows), whose product with values gives their sums by group."""
    return (np.unique(group)[:, None] == group) * weight


@np.errstate(all="ignore")
def entry_moments(values: Array, weight: Array, group: Array, u: Array | None) -> EntryMoments:
    """The moments of each column of `values`, shape (rows, entries), without its NaNs.

    `u` holds the rows' points, if the weights make those standard normal. A plane in u then has a
    known mean and variance, so only what it leaves unexplained has to be sampled.
    """
    by_group = group_weights(weight, group)
    known = np.isfinite(values)
    total = leave_one_out(by_group @ known)

    def mean_of(terms: Array) -> Array:
        return leave_one_out(by_group @ terms) / total

    first_known = values[known.argmax(axis=0), np.arange(values.shape[1])]
    centre = first_known + mean_of(np.where(known, values - first_known, 0))[0]
    d = np.where(known, values - centre, 0)
    square = d * d
    m1, m2, m3, m4 = mean_of(d), mean_of(square), mean_of(square * d), mean_of(square * square)
    second = np.maximum(m2 - m1**2, 0)
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    moments = np.array([m1, np.sqrt(second), third / second**1.5, fourth / second**2])

    if u is not None and effective_sample_size(weight) >= RUNS_FOR_EACH_SLOPE * u.shape[1]:
        terms = np.column_stack([np.ones(len(u)), u])
        weighted = terms.T * weight
        slopes = np.linalg.lstsq(weighted @ terms, weighted @ d)[0][1:]
        plane = u @ slopes
        mean = mean_of(d - plane)
        spread = mean_of(square - plane * plane) + np.sum(slopes**2, axis=0) - mean**2
        is_whole = known.all(axis=0)
        for row, controlled in enumerate([mean, np.sqrt(spread)]):
            is_better = is_whole & (variance(controlled) < variance(moments[row]))
            moments[row] = np.where(is_better, controlled, moments[row])
    errors = np.sqrt([*map(variance, moments)]) * widening(len(by_group) - 1)
    moments[0] += centre
    return EntryMoments(moments[:, 0], errors)
