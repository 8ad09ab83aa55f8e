"""Which observations the stated distributions make surprising.

Measurements are judged by χ² against the prior's prediction of them, and never by how few samples
agree: with a dozen sharp ones, no plain sample does. If the residuals are r = r₀ + J u, the prior
predicts them to be normal with the covariance C = I + JJᵀ, and χ² = r₀ᵀC⁻¹r₀. That is also the
least value of |u|² + |r|², so any run gives an upper bound on it, whatever the model.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pemsens.core.runs import Array, Runs
from pemsens.errors import listing
from pemsens.inputs.joint import JointDistribution
from pemsens.models.observations import Observation, joint_log_likelihood
from pemsens.sampling.posterior.regression import linear_fit
from pemsens.study.question import Question

UNLIKELY = 1e-3  # a chance below which an observation gets a warning
LEAST_CHANCE = 1e-300  # to which a smaller one is raised, so that it does not read as zero
MOST_NAMED = 3  # measurements that are surprising by themselves; more have one cause
CLOSEST_ROWS = (200, 10)  # that agree best, to which slopes are fitted: fixed, and per input
FARTHEST_SCORE = 40.0  # of an input at the end of its support


class Surprise(NamedTuple):
    """Observations, in words, and the `chance` of ones so far out."""

    subject: str
    chance: float


def surprises(question: Question, rows: Runs) -> list[Surprise]:
    """All that was seen to hold, and all measurements, that had a chance below `UNLIKELY`."""
    observations = question.responses.observations
    weight = rows.weight / rows.weight.sum()
    every = [
        Surprise(str(seen), float(weight @ (joint_log_likelihood([seen], rows) == 0)))
        for seen in observations
        if not seen.std
    ]
    if measurements := [seen for seen in observations if seen.std]:
        every += _of_measurements(measurements, question.inputs, rows)
    return [surprise for surprise in every if surprise.chance < UNLIKELY]


def _of_measurements(
    measurements: list[Observation], inputs: JointDistribution, rows: Runs
) -> list[Surprise]:
    """Those that are far out by themselves; or else the one that the others contradict, or all."""
    count = len(measurements)
    disagreement = np.where(rows.failed, np.inf, -joint_log_likelihood(measurements, rows))
    fixed, per_input = CLOSEST_ROWS

    def closest(among: Array) -> tuple[Array, Array]:
        """The points and the residuals of those of these rows that agree best."""
        numbers = np.flatnonzero(among & ~rows.failed)
        kept = rows[numbers[np.argsort(disagreement[numbers])[: fixed + per_input * len(inputs)]]]
        residuals = np.column_stack([kept.quantities[seen.key] for seen in measurements])
        return finite_points(inputs, kept), residuals

    u, residuals = closest(rows.weight > 0)
    if not len(u):
        return []
    searched = np.hstack(closest(rows.weight == 0))
    bound = np.sum(np.vstack([np.hstack([u, residuals]), searched]) ** 2, axis=1).min()
    near = np.argsort(np.sum(residuals**2, axis=1))[: max(len(u) // 2, 1)]
    at_origin, slopes = linear_fit(u[near], residuals[near])
    axes, singular, _ = np.linalg.svd(slopes)
    variances = 1 + np.append(singular, np.zeros(count - len(singular))) ** 2
    precision = axes / variances @ axes.T
    pull = precision @ at_origin

    def chance(chi_square: Array, degrees: int = 1) -> Array:
        return np.maximum(chdtrc(degrees, np.minimum(chi_square, bound)), LEAST_CHANCE)

    # Among many measurements, one is bound to be somewhat far out (Bonferroni).
    alone = chance(at_origin**2 / (1 + np.sum(slopes**2, axis=1)))
    far_out = [k for k in np.argsort(alone, kind="stable") if count * alone[k] < UNLIKELY]
    beside_others = chance(pull**2 / np.diag(precision))
    odd = int(np.argmax(pull**2 / np.diag(precision)))
    rest = chance(at_origin @ pull - pull[odd] ** 2 / precision[odd, odd], max(count - 1, 1))
    together = float(chance(at_origin @ pull, count))
    if 0 < len(far_out) <= MOST_NAMED:
        return [Surprise(str(measurements[k]), float(alone[k])) for k in far_out]
    # Of two that disagree, neither is the odd one.
    if count > 2 and count * beside_others[odd] < UNLIKELY < rest:
        subject = f"{measurements[odd]}, given the other measurements,"
        return [Surprise(subject, float(beside_others[odd]))]
    worst_first = [measurements[k] for k in far_out or np.argsort(-(pull**2) / np.diag(precision))]
    return [Surprise(f"{listing(worst_first)} together", min(together, count * alone.min()))]


def finite_points(inputs: JointDistribution, rows: Runs) -> Array:
    """The points u of these rows under these distributions, even at the end of a support."""
    return np.nan_to_num(np.clip(inputs.to_normal(rows.x), -FARTHEST_SCORE, FARTHEST_SCORE))
