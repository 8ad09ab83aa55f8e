"""Finite-difference gradients that take few calls when few inputs matter (group testing)."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.tuning import tuning

GOLDEN_FRACTION = 0.618034


def sparse_gradients(
    run: Callable[[Array], Array], inputs: JointDistribution, u: Array, values: Array, likely: Array
) -> Array:
    """The gradients of several values by the inputs' normal scores, shape (values, inputs).

    Call k moves the first k inputs, so two calls with equal values clear all the inputs between
    them, and bisection finds those that matter.

    Parameters
    ----------
    run
        From points, shape (points, inputs), to values, shape (points, values).
    u, values
        The point, and the values there.
    likely
        Whether each input is likely to matter. Those go first, and are tried one by one.
    """
    n = len(inputs)
    if tuning().geometry.blur:
        return _noisy_gradients(run, inputs, u, values)
    order = np.argsort(~likely, kind="stable")
    # The steps are unequal, so that the effects of two inputs never cancel.
    steps = tuning().geometry.gradient_step * (0.7 + 0.6 * (np.arange(n) * GOLDEN_FRACTION % 1))
    after_moving = {0: values}
    wanted = sorted({*range(1, int(likely.sum()) + 1), n})
    while wanted:
        moves = np.zeros((len(wanted), n))
        moves[:, order] = steps * (np.arange(n) < np.array(wanted)[:, None])
        after_moving.update(zip(wanted, run(u + inputs.linear.decorrelate(moves)), strict=True))
        neighbours = pairwise(sorted(after_moving))
        changes = [(a, b) for a, b in neighbours if _differ(after_moving[a], after_moving[b])]
        wanted = [(a + b) // 2 for a, b in changes if b > a + 1]
    gradients = np.zeros((len(values), n))
    for a, b in changes:
        gradients[:, order[a]] = (after_moving[b] - after_moving[a]) / steps[a]
    return gradients


def _noisy_gradients(
    run: Callable[[Array], Array], inputs: JointDistribution, u: Array, values: Array
) -> Array:
    """Gradients from one long step in each input, since noise leaves no two values equal.

    The steps alternate in sign. Otherwise the noise at u, and the curvature, would lean every
    slope the same way.
    """
    steps = tuning().geometry.gradient_step * (-1.0) ** np.arange(len(inputs))
    moved = run(u + inputs.linear.decorrelate(np.diag(steps)))
    return ((moved - values) / steps[:, None]).T


def _differ(first: Array, second: Array) -> bool:
    # Correlated inputs that should stay put still move by a rounding error.
    return bool(np.any(np.abs(first - second) > 1e-11 * np.abs(first)))
