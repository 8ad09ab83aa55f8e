"""How likely a far response is, which a search met on the safe side and then passed by.

No sample is aimed at a rare jump that is not a failure, though it can hold much of the variance.
The search's own runs show that it exists, but have no weights. A few more runs give it rough ones.
"""

import numpy as np
from scipy.special import ndtr

from pemsens.collect.run_log import RunLog
from pemsens.core.runs import Array, Stage
from pemsens.estimators.total_index import Witness
from pemsens.inputs.joint import JointDistribution

# A linear response lies at most one standard deviation from its mean for each unit of distance
# in standard normal space. One that lies this many times as far has jumped, or has a heavy tail.
STEEP = 2.0
NEEDED_SHARE = 0.8  # an input is needed if, at its median, less than this of the response is left
RAY_POINTS = 8
NEAREST = 2.0  # in standard normal space: plain samples meet whatever lies nearer than this


def calls_for_far_response(inputs: JointDistribution) -> int:
    return len(inputs.first_column) + RAY_POINTS


def far_response(log: RunLog, plain: Array) -> Witness | None:
    """The response along the ray to the steepest safe run so far, if that is steep at all.

    Each point of the ray weighs as much as the slab of standard normal space that leads up to it.
    `plain` are the responses of a plain sample, which give the scale.
    """
    inputs, event = log.problem.inputs, log.problem.event
    plain = plain[~np.isnan(plain)]
    if not len(plain) or log.remaining < calls_for_far_response(inputs):
        return None
    runs = log.so_far().finished()
    u = runs.normal_points(inputs)
    deviation = np.abs(runs.response - plain.mean()) * ~event.fails(runs.quantities)
    slopes = np.nan_to_num(deviation / np.maximum(np.linalg.norm(u, axis=1), NEAREST))
    steepest = slopes.argmax()
    if slopes[steepest] <= STEEP * plain.std():
        return None

    # The run lies far out in inputs that have nothing to do with it, so those are left out.
    variable_columns = np.zeros((len(inputs.first_column), len(inputs)), bool)
    for row, column in zip(variable_columns, inputs.first_column.values(), strict=True):
        row[column : column + inputs.counts.get(column, 1)] = True
    without_each = log.explore(u[steepest] * ~variable_columns, Stage.PROBE).response
    needed = np.abs(without_each - plain.mean()) < NEEDED_SHARE * deviation[steepest]
    end = u[steepest] * variable_columns[needed].any(axis=0) if needed.any() else u[steepest]
    distance = np.linalg.norm(end)
    if distance <= NEAREST:
        return None
    radii = np.linspace(NEAREST, distance, RAY_POINTS + 1)
    ray = log.explore(np.outer(radii[1:] / distance, end), Stage.PROBE)
    weight = -np.diff(np.append(ndtr(-radii[:-1]), 0))
    return Witness(ray.response, event.fails(ray.quantities), weight)
