"""Where to move one input, to see what its rare values do."""

import numpy as np

from pemsens.inputs.marginals import Marginal

REACH = 4.0  # σ
INTO_STEP = 0.3  # σ past the start of a discrete value, where its probability mostly lies


def far_scores(marginal: Marginal) -> tuple[float, float]:
    """A normal score far out on each side, or the nearest at which the value is the same."""
    lower, upper = marginal.step(marginal.from_normal(np.array([-REACH, REACH])))
    left, right = np.clip(np.array([-upper[0], lower[1]]) + INTO_STEP, INTO_STEP, REACH)
    return -float(left), float(right)
