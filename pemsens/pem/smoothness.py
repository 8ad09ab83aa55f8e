"""Whether a univariate decomposition has enough Gauss–Hermite nodes, judged without more runs.

Throughout, `changes` are its terms at those nodes, with shape (inputs, order).
"""

from functools import partial

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial

from pemsens.core.runs import Array
from pemsens.pem.decomposition import as_sum
from pemsens.pem.rule import Rule

SMOOTH = 1e-4  # with a lower `roughness`, no more nodes are tried
ROUGH = 0.01  # a higher one earns a warning
# How far two orders may differ: in the mean and std as a share of the std, and in the others.
MEAN_AND_STD_TOLERANCE = 0.01
SHAPE_TOLERANCE = 0.05
ROUNDING = 1e-10  # of its mean: a quantity with a smaller std is a constant


def gauss_hermite(order: int) -> tuple[Array, Array]:
    """The Gauss–Hermite nodes and weights for a standard normal variable."""
    nodes, weights = hermegauss(order)
    return nodes, weights / weights.sum()


def _hermite_basis(nodes: Array, count: int) -> Array:
    """The first `count` orthonormal Hermite polynomials, with one row for each node."""
    return hermevander(nodes, count - 1) / np.sqrt(factorial(np.arange(count)))


def _hermite_series(changes: Array) -> Array:
    """The Hermite coefficients of the polynomial through each input's changes."""
    nodes, weights = gauss_hermite(changes.shape[1])
    return (changes * weights) @ _hermite_basis(nodes, len(nodes))


def _normalized(changes: Array) -> Array:
    """The changes scaled to at most 1, so that their powers neither overflow nor vanish."""
    return changes / (np.abs(changes).max() or 1)


def roughness(changes: Array) -> float:
    """The share of the variance in the two highest Hermite degrees, but never the linear one."""
    by_degree = np.sum(_hermite_series(_normalized(changes))[:, 1:] ** 2, axis=0)
    return float(by_degree[max(len(by_degree) - 2, 1) :].sum() / (by_degree.sum() or 1))


def too_steep(changes: Array) -> bool:
    """Whether more nodes would change the moments even of the polynomials through the changes."""
    changes = _normalized(changes)
    order = changes.shape[1]
    _, weights = gauss_hermite(order)
    fine_nodes, fine_weights = gauss_hermite(2 * order + 1)
    fine_changes = _hermite_series(changes) @ _hermite_basis(fine_nodes, order).T
    coarse = _moments_of_sum(changes, weights)
    fine = _moments_of_sum(fine_changes, fine_weights)
    return disagreement(coarse, fine) is not None


def _moments_of_sum(changes: Array, weights: Array) -> Array:
    """The mean, std, skewness and kurtosis of the sum of the terms."""
    rule = Rule(changes, weights, partial(as_sum, 0.0, weights=weights))
    return rule.estimate(changes)[0]


def disagreement(coarse: Array, fine: Array) -> str | None:
    """The first of four moments on which two orders disagree, in words; None if they agree."""
    mean, std, skewness, kurtosis = fine
    if std <= ROUNDING * abs(mean):
        return None
    tolerances = {
        "mean": MEAN_AND_STD_TOLERANCE * std,
        "standard deviation": MEAN_AND_STD_TOLERANCE * std,
        "skewness": SHAPE_TOLERANCE * max(abs(skewness), 1),
        "kurtosis": SHAPE_TOLERANCE * kurtosis,
    }
    for (name, tolerance), before, after in zip(tolerances.items(), coarse, fine, strict=True):
        if abs(after - before) > tolerance:
            change = abs(after - before)
            return f"its {name} of {after:.4g} still moved by {change:.2g} with more points"
    return None
