"""Checks that rows which were taken for independent random samples are not points of a curve.

A design such as eFAST gives each input its right distribution, and hardly any correlation. It shows
in the order of its rows, and in how a pair of inputs fills the plane.
"""

from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from pemsens.core.doubts import ROWS_NOT_RANDOM
from pemsens.core.records import Doubt
from pemsens.core.runs import Array
from pemsens.errors import listing
from pemsens.inputs.joint import JointDistribution

MOST_ROWS = 20_000  # that are tested
FEWEST_ROWS = 100
MOST_INPUTS_FOR_PAIRS = 40
FALSE_ALARM = 1e-6  # the chance of one, for each table
ROWS_IN_A_CELL = 10  # of the grid over a pair, at least, for the chi-square test to hold
MOST_SLICES = 12
LEAST_DEPENDENCE = 0.05  # χ² for each row: a smaller one moves no index noticeably
SERIAL_NOISE = 5  # standard errors of a correlation between neighbouring rows
# Sorting random rows by anything makes neighbours alike, by correlations that add up to 1 at most.
MOST_BY_SORTING = 1.3


def randomness_doubts(inputs: JointDistribution, x: Array) -> list[Doubt]:
    """A doubt if unweighted rows, of shape (rows, inputs), follow a path or lie on curves."""
    if len(x) < FEWEST_ROWS or len(inputs) < 2:
        return []
    continuous = [i for i, one in enumerate(inputs.variables) if not one.marginal.stepped]
    # The dependence that the study states is taken out.
    u = inputs.decorrelate(inputs.to_scores(x[:MOST_ROWS])).clip(-5, 5)
    if _follows_a_path(u[:, continuous]):
        return [ROWS_NOT_RANDOM(finding="each lies close to the one before it")]
    if len(inputs) > MOST_INPUTS_FOR_PAIRS:
        return []
    z = inputs.to_scores(x[:: len(x) // MOST_ROWS + 1]).clip(-5, 5)
    # An input that is stated to depend on others could do so by another copula, yet be random.
    alone = [i for i in continuous if i not in inputs.correlated]
    pairs = [f"{inputs.names[i]} and {inputs.names[j]}" for i, j in _dependent_pairs(z, alone)]
    if not pairs:
        return []
    return [
        ROWS_NOT_RANDOM(finding=f"{listing(pairs, 4)} depend on each other, though uncorrelated")
    ]


def _follows_a_path(u: Array) -> bool:
    """Whether neighbouring rows are more alike than any sorting of random rows could make them."""
    centred = u - u.mean(axis=0)
    with np.errstate(all="ignore"):
        serial = np.sum(centred[1:] * centred[:-1], axis=0) / np.sum(centred**2, axis=0)
    noise = SERIAL_NOISE / np.sqrt(len(u))
    return bool(np.sum(serial[serial > noise]) > MOST_BY_SORTING + noise)


def _dependent_pairs(z: Array, columns: list[int]) -> list[tuple[int, int]]:
    """The pairs of these columns that fail Pearson's chi-square test of independence."""
    rows = len(z)
    slices = min(int(np.sqrt(rows / ROWS_IN_A_CELL)), MOST_SLICES)
    levels = np.arange(1, slices) / slices
    slice_of = {i: np.searchsorted(np.quantile(z[:, i], levels), z[:, i]) for i in columns}
    pairs = list(combinations(columns, 2))
    dependent = []
    for i, j in pairs:
        counts = np.bincount(slice_of[i] * slices + slice_of[j], minlength=slices**2)
        seen = counts.reshape(slices, slices)
        expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / rows
        filled = expected >= ROWS_IN_A_CELL / 2
        statistic = np.sum((seen - expected)[filled] ** 2 / expected[filled])
        chance = chdtrc((slices - 1) ** 2, statistic)
        if chance < FALSE_ALARM / len(pairs) and statistic > LEAST_DEPENDENCE * rows:
            dependent.append((i, j))
    return dependent
