"""The curvatures of the limit state at a design point, and Hohenbichler's correction for them."""

import numpy as np
from scipy.linalg import null_space
from scipy.special import log_ndtr, ndtr, ndtri

from pemsens.core.records import SecondOrder
from pemsens.inputs.marginals import LOG_ROOT_TWO_PI
from pemsens.sampling.search.form import DesignPoint
from pemsens.sampling.search.limit_state import LimitState

STEP = 0.1  # σ: second differences need a wider one than slopes do


def second_order(state: LimitState, point: DesignPoint) -> SecondOrder:
    n, index = state.dimension, point.reliability_index
    if (needed := n * (n - 1) + 3) > state.remaining:
        return SecondOrder(reason=f"It needs {needed:,} more model calls. Raise sampling.budget.")
    tangents, (first, second) = null_space(point.alpha[None]).T, np.triu_indices(n - 1, 1)
    ways = STEP * np.vstack([point.alpha, tangents, tangents[first] + tangents[second]])
    centre, ahead, behind = state.at(point.u), state(point.u + ways), state(point.u - ways)
    with np.errstate(all="ignore"):
        bends = (ahead + behind - 2 * centre) / STEP**2 / ((behind[0] - ahead[0]) / (2 * STEP))
    if not np.isfinite(bends).all():
        return SecondOrder(reason="The response is undefined beside the design point.")
    matrix = np.diag(bends[1:n])
    matrix[second, first] = (bends[n:] - bends[1 + first] - bends[1 + second]) / 2
    curvatures, side = np.linalg.eigvalsh(matrix), 1 if index >= 0 else -1
    hazard = np.exp(-(index**2) / 2 - LOG_ROOT_TWO_PI - log_ndtr(-abs(index)))
    factors = 1 + side * curvatures * hazard
    beyond = ndtr(-abs(index)) / np.sqrt(factors.prod()) if np.all(factors > 0) else np.inf
    if beyond >= 1:
        return SecondOrder(
            curvatures=curvatures, reason="The surface curves too sharply toward the centre."
        )
    probability = beyond if side > 0 else 1 - beyond
    return SecondOrder(
        probability=probability, reliability_index=-side * ndtri(beyond), curvatures=curvatures
    )
