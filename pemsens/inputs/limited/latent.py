"""Fixed sets of latent points, by which averages and quantiles over a posterior are taken."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from pemsens.core.runs import Array

MOST_SOBOL_COORDINATES = 32  # further ones are copies of these, in another order
WIDENING = 1.1  # nodes have a std of 1 + this/√dimension, which keeps half of them effective


class Nodes(NamedTuple):
    """Latent `points`, shape (nodes, dimension), with the logs of weights that sum to 1."""

    points: Array
    log_weight: Array


@lru_cache(maxsize=32)
def balanced_draws(count: int, dimension: int) -> Array:
    """Standard normal points of equal weight. They are the same in every study."""
    from scipy.stats import qmc

    if not dimension:
        return np.empty((count, 0))
    rng = np.random.default_rng(dimension)
    unit = qmc.Sobol(min(dimension, MOST_SOBOL_COORDINATES), rng=rng).random(count)
    shuffled = (rng.permutation(unit) for _ in range((dimension - 1) // MOST_SOBOL_COORDINATES))
    unit = np.hstack([unit, *shuffled])[:, :dimension]
    return ndtri(unit.clip(1e-9, 1 - 1e-9))


def wide_nodes(count: int, dimension: int, unwidened: tuple[int, ...] = ()) -> Nodes:
    """Weighted points that reach far out, since rare parameters decide a predictive tail."""
    normal = balanced_draws(count, dimension)
    std = np.full(dimension, 1 + WIDENING / np.sqrt(max(dimension - len(unwidened), 1)))
    std[list(unwidened)] = 1
    points = normal * std
    log_weight = np.sum(normal**2 - points**2, axis=1) / 2
    return Nodes(points, log_weight - logsumexp(log_weight))


def weighted_quantiles(values: Array, weight: Array, cdf: Array | float) -> Array:
    """The quantiles of weighted values, interpolated between them."""
    order = np.argsort(values, kind="stable")
    order = order[weight[order] > 0]
    shares = weight[order] / weight.sum()
    return np.asarray(np.interp(cdf, np.cumsum(shares) - shares / 2, values[order]))
