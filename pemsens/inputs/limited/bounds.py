"""Quantiles of a fitted distribution with their limits: basis values, and return levels."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.core.records import QuantileBound
from pemsens.core.runs import Array
from pemsens.inputs.limited.latent import weighted_quantiles, wide_nodes
from pemsens.inputs.limited.posteriors import Posterior
from pemsens.inputs.marginals import Marginal

USUAL_CDF = (0.01, 0.05, 0.1, 0.9, 0.95, 0.99)
USUAL_CONFIDENCE = 0.95
NODES = 16384  # give a limit to better than a hundredth of the quantile's standard error
PREDICTIVE_NODES = 2048  # a mean needs fewer than a quantile


@np.errstate(all="ignore")
def quantile_bounds(
    fitted: Marginal, posterior: Posterior, cdf: Sequence[float], confidence: float
) -> tuple[QuantileBound, ...]:
    """Each quantile as fitted, as predicted for a new specimen, and with its one-sided limits."""
    nodes = wide_nodes(NODES, posterior.dimension)
    weight = np.exp(nodes.log_weight)
    draws = posterior.distribution(nodes.points)
    few = wide_nodes(PREDICTIVE_NODES, posterior.dimension)
    averaged = posterior.distribution(few.points), np.exp(few.log_weight)
    bounds = []
    for level in cdf:
        z = float(ndtri(level))
        quantiles = np.nan_to_num(draws.from_normal(np.full(NODES, z)))
        lower, upper = weighted_quantiles(quantiles, weight, np.array([1 - confidence, confidence]))
        bounds.append(
            QuantileBound(
                cdf=level,
                value=fitted.quantile_at(z),
                predictive=_predictive_quantile(*averaged, np.sort(quantiles), z),
                lower=lower,
                upper=upper,
            )
        )
    return tuple(bounds)


def _predictive_quantile(draws: Marginal, weight: Array, quantiles: Array, z: float) -> float:
    """The value at which the mean of the draws' CDFs is Φ(z). It lies among their `quantiles`."""
    from scipy.optimize import brentq

    side = -1 if z > 0 else 1  # so that the smaller tail is summed

    def value_at(rank: float) -> float:
        return float(np.interp(rank, np.arange(len(quantiles)), quantiles))

    def excess(rank: float) -> float:
        scores = np.nan_to_num(draws.to_normal(np.full(len(weight), value_at(rank))))
        return float(side * ndtri(np.clip(weight @ ndtr(side * scores), 1e-300, 1 - 1e-16)) - z)

    last = len(quantiles) - 1
    if not excess(0) < 0 < excess(last):
        return np.nan
    return value_at(brentq(excess, 0, last, xtol=1e-3))
