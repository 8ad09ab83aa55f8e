"""The predictive distribution of the inputs, as one that the sampling pipeline can search.

An independent scalar input gets its predictive marginal. Inputs that share their parameters, as
the positions of an axis and correlated inputs do, keep those as further coordinates of u, so that
every position of one run has the same θ. Then u is longer than x.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.limited.blocks import Block, LimitedInputs
from pemsens.inputs.limited.densities import over_predictive
from pemsens.inputs.limited.posteriors import ScoresMoved
from pemsens.inputs.limited.tested import FARTHEST_SPREADS, FamilyWeights, TestedInput
from pemsens.inputs.marginals import LOG_ROOT_TWO_PI, Marginal, Normal
from pemsens.inputs.variable import Variable

KNOTS = 120
LEAST_STEP = 1e-4  # of the normal score between two knots
FARTHEST_KNOT = 30  # in normal scores; beyond this the mean over the nodes is rounding
SPECIMEN_WIDENING = 1.3  # of the scores of a group's member, in the scale that describes its values


def predictive_scores(member: TestedInput, weights: FamilyWeights, x: Array) -> Array:
    """The normal scores of some values under an input's predictive distribution."""

    def log_tails(marginal: Marginal) -> Array:
        z = marginal.to_normal(x)
        return log_ndtr(np.hstack([z, -z]))

    below, above = np.split(np.minimum(over_predictive(member, weights, log_tails), 0), 2)
    return np.where(below < above, ndtri_exp(below), -ndtri_exp(above))


@dataclass(frozen=True, eq=False)
class PredictiveMarginal(Marginal):
    """An input's predictive distribution, with all that lies beyond its limits moved to them."""

    member: TestedInput
    weights: FamilyWeights

    @cached_property
    def _curves(self) -> tuple[Any, Any]:
        """From the normal score to the linearized value, and back."""
        from scipy.interpolate import PchipInterpolator

        x = self.member.knots(*self.member.limits, KNOTS)
        z = predictive_scores(self.member, self.weights, x)
        linear = self.member.linearized(x)
        kept: list[int] = []
        for k in np.flatnonzero(np.abs(z) < FARTHEST_KNOT):
            if not kept or (z[k] > z[kept[-1]] + LEAST_STEP and linear[k] > linear[kept[-1]]):
                kept.append(int(k))
        return PchipInterpolator(z[kept], linear[kept]), PchipInterpolator(linear[kept], z[kept])

    @property
    def support(self) -> tuple[float, float]:
        return self.member.limits

    def from_normal(self, z: Array) -> Array:
        forward, backward = self._curves
        x = self.member.from_linear(forward(np.clip(z, forward.x[0], forward.x[-1])))
        # A value at a limit must be that very number, by which it is known to stand for a tail.
        lower, upper = self.member.limits
        reaches = self.member.linearized(np.array([lower, upper])) == backward.x[[0, -1]]
        x = np.where(reaches[0] & (z <= forward.x[0]), lower, x)
        return np.where(reaches[1] & (z >= forward.x[-1]), upper, x).clip(lower, upper)

    def _to_normal(self, x: Array) -> Array:
        backward = self._curves[1]
        return np.array(backward(self.member.linearized(x).clip(backward.x[0], backward.x[-1])))

    def _log_density(self, x: Array) -> Array:
        step = 1e-6 * self.spread
        slope = (self._to_normal(x + step) - self._to_normal(x - step)) / (2 * step)
        return np.log(slope) - self._to_normal(x) ** 2 / 2 - LOG_ROOT_TWO_PI


class PredictiveDistribution(JointDistribution):
    """The inputs with their parameters drawn from the posterior, and then the latent numbers.

    A discrete input stays as it was fitted, since reweighting serves its few values well.
    """

    def __init__(self, limited: LimitedInputs):
        fitted = limited.inputs
        variables = list(fitted.variables)
        self._shared: list[tuple[Block, slice]] = []
        for block in limited.blocks:
            if block.is_discrete:
                continue
            for member in block.members:
                marginal = _marginal_of(block, member)
                for i in member.columns:
                    variables[i] = replace(variables[i], parent=marginal, recipe={})
            if not block.is_scalar:
                shared = block.specimens.dimension if block.specimens else 0
                count = shared + sum(_parameters(member) for member in block.members)
                span = slice(len(variables), len(variables) + count)
                variables += [
                    Variable(f"θ {k}", Normal(0, 1)) for k in range(span.start, span.stop)
                ]
                self._shared.append((block, span))
        super().__init__(variables)
        self.width = len(fitted)
        self.copulas = fitted.copulas
        self.histories = fitted.histories
        self.correlated = fitted.correlated
        self.latent = fitted.latent

    def _unconditional_values(self, z: Array) -> Array:
        x = super()._unconditional_values(z)
        for block, span in self._shared:
            if block.specimens:
                columns = [member.columns[0] for member in block.members]
                scores = block.specimens.moved(z[:, columns], z[:, span])
                scores = scores.clip(-FARTHEST_SPREADS, FARTHEST_SPREADS)
                for member, score in zip(block.members, scores.T, strict=True):
                    x[:, member.columns[0]] = member.fitted.from_normal(score).clip(*member.limits)
                continue
            ends = np.cumsum([_parameters(member) for member in block.members])
            for member, latent in zip(block.members, np.split(z[:, span], ends, 1), strict=False):
                given = member.distribution(member.family, latent[:, None])
                values = given.from_normal(z[:, member.columns])
                # A truncation may leave no probability under an extreme θ.
                values = np.where(np.isnan(values), x[:, member.columns], values)
                x[:, member.columns] = values.clip(*member.limits)
        return x

    def to_scores(self, x: Array) -> Array:
        """The scores that give these values, with every latent number at zero."""
        z = super().to_scores(np.pad(x, [(0, 0), (0, len(self) - x.shape[1])]))
        for block, _ in self._shared:
            for member in block.members:
                origin = np.zeros((1, 1, _parameters(member)))
                given = member.distribution(member.family, origin)
                z[:, member.columns] = given.to_normal(x[:, member.columns])
            if block.specimens:
                columns = [member.columns[0] for member in block.members]
                z[:, columns] = block.specimens.unmoved(z[:, columns])
        return z

    def scores_of_values(self, z: Array, x: Array) -> Array:
        z = z.copy()
        z[:, self.width :] = 0
        for block, _ in self._shared:
            for member in block.members:
                marginal = self.marginals[member.columns[0]]
                z[:, member.columns] = marginal.to_normal(x[:, member.columns])
        return z


def _parameters(member: TestedInput) -> int:
    return member.posteriors[member.family].dimension


def _marginal_of(block: Block, member: TestedInput) -> Marginal:
    """An input's own predictive distribution. With latent numbers, it only scales the values."""
    if block.specimens:
        return ScoresMoved(member.fitted, 0.0, SPECIMEN_WIDENING)
    return PredictiveMarginal(member, block.sampled[member.name])
