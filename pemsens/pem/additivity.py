"""A test, in a dozen runs however many the inputs, of whether a univariate decomposition will fit.

Each probe divides the inputs into two halves, and moves one half, the other, and both. If the
response is a sum of functions of one input each, the third change is the sum of the first two. If
it is a product, what is left is proportional to their product.
"""

from collections.abc import Callable

import numpy as np

from pemsens.core.runs import Array

PROBES = 4
CALLS = 1 + 3 * PROBES


def interaction_misfit(respond: Callable[[Array], Array], dimension: int) -> float:
    """What the better of a sum and a product leaves unexplained, over the response's spread.

    `respond` takes points u to the responses, shape (points, quantities). The worst one counts.
    """
    rng = np.random.default_rng(dimension)  # a fixed pattern: moments do not depend on the seed
    both = rng.standard_normal((PROBES, dimension))
    first = both * rng.permuted(np.tile(np.arange(dimension) % 2, (PROBES, 1)), axis=1)
    responses = respond(np.vstack([np.zeros(dimension), first, both - first, both]))
    a, b, together = (responses[1:] - responses[0]).reshape(3, PROBES, -1)
    excess = together - a - b
    product = a * b
    with np.errstate(all="ignore"):
        coupling = np.nan_to_num(np.sum(excess * product, axis=0) / np.sum(product**2, axis=0))
        # A kink at the centre moves all three alike, so the spread is taken about their mean.
        spread = np.sqrt(np.var(a, axis=0) + np.var(b, axis=0))
        left = np.sqrt(np.sum((excess - coupling * product) ** 2, axis=0) / (PROBES - 1))
        misfit = np.where(left == 0, 0, left / spread)
    return float(np.nan_to_num(misfit, nan=np.inf, posinf=np.inf).max())
