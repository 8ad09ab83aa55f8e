"""Score functions: the derivatives of the log density by an input's mean and standard deviation.

Each is given as a function of the input's normal score z. The derivative of an expectation E[h] by
a parameter is the covariance of h with that parameter's score function.

The copula is held fixed. If a parameter moves z by v(z) at fixed x, the joint score function is the
marginal one less pull · v, where the pull is minus the derivative by z of the copula's log density.
A Pearson correlation that the study states is held in its place, which adds a `PearsonScore`.
"""

from dataclasses import dataclass

import numpy as np

from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.inputs.copulas import GaussianCopula
from pemsens.inputs.correlation import normal_correlation_slopes
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import Exponentiated, Marginal, Normal
from pemsens.inputs.variable import Variable

PARAMETERS = ("mean", "std")
STEPS_PER_UNIT = 128  # of z in a table: so fine that looking up needs no interpolation
DIFFERENCE_STEP = 1e-4  # of the standard deviation, for central differences


@dataclass(frozen=True, eq=False)
class QuadraticScoreFunctions:
    """The score functions of a normal or lognormal input, in closed form.

    Up to a constant, they are `coefficients` times (z, z²). That has shape (parameters, 2).
    """

    coefficients: Array

    def __call__(self, z: Array) -> Array:
        """The marginal score functions at z, shape (parameters, points)."""
        return self.coefficients @ [z, z * z]


@dataclass(frozen=True, eq=False)
class TabulatedScoreFunctions:
    """The score functions of any other input, at the middles of even steps in z out to ±`extent`.

    `marginal` has the score functions and `movement` has v, each with shape (parameters, steps).
    """

    extent: float
    marginal: Array
    movement: Array

    def __call__(self, z: Array, pull: Array | None = None) -> Array:
        """The score functions at z, shape (parameters, points). Without a pull, marginal ones."""
        step = ((z + self.extent) * STEPS_PER_UNIT).astype(np.intp)
        values = self.marginal.take(step, axis=1, mode="clip")
        if pull is not None:
            values -= pull * self.movement.take(step, axis=1, mode="clip")
        return values


ScoreFunctions = QuadraticScoreFunctions | TabulatedScoreFunctions


@dataclass(frozen=True, eq=False)
class PearsonScore:
    """What an input's score functions gain as the copula moves to keep its Pearson correlations.

    With w = R⁻¹z, the log density changes by wᵢwⱼ and a constant for each unit of Rᵢⱼ. `slopes` has
    the derivatives of those Rᵢⱼ, with shape (parameters, partners).
    """

    column: int
    partners: list[int]
    slopes: Array

    def __call__(self, w: Array) -> Array:
        """The gain at points whose w has shape (inputs, points); shape (parameters, points)."""
        return self.slopes @ w[self.partners] * w[self.column]


def pearson_scores(inputs: JointDistribution) -> list[PearsonScore]:
    """Those of the inputs whose shape changes with their mean or std, as a lognormal's does."""
    scores = []
    for copula in inputs.copulas:
        if not isinstance(copula, GaussianCopula):
            continue
        place = {i: k for k, i in enumerate(copula.members)}
        for i, partners in copula.held_by_pearson.items():
            variable = inputs.variables[i]
            neighbours = None if isinstance(variable.marginal, Normal) else _neighbours(variable)
            if not neighbours:
                continue
            own, others = place[i], [place[j] for j in partners]
            changes = normal_correlation_slopes(
                copula.series[own], neighbours, copula.series[others], copula.normal[own, others]
            )
            if changes.any():
                step = DIFFERENCE_STEP * variable.parent.std
                scores.append(PearsonScore(i, partners, changes / (2 * step)))
    return scores


def score_functions_of(variable: Variable, extent: float) -> ScoreFunctions | None:
    """An input's score functions for z out to ±`extent`, or None if it has none."""
    marginal = variable.marginal
    if variable.obstacle("mean"):
        return None
    if isinstance(marginal, Normal):
        return QuadraticScoreFunctions(np.eye(2) / marginal.scale)
    if isinstance(marginal, Exponentiated) and isinstance(marginal.base, Normal):
        return _of_lognormal(marginal.mean, marginal.std, marginal.base.scale)

    if not (neighbours := _neighbours(variable)):
        return None
    return _by_differences(marginal, neighbours, DIFFERENCE_STEP * variable.parent.std, extent)


def _neighbours(variable: Variable) -> list[tuple[Marginal, Marginal]] | None:
    """The input's distribution a step below and above, for each parameter; if it has such."""
    if variable.obstacle("mean"):
        return None
    mean = variable.parent.mean
    std = variable.parent.std
    step = DIFFERENCE_STEP * std
    try:
        return [
            (variable.with_moments(mean - step, std), variable.with_moments(mean + step, std)),
            (variable.with_moments(mean, std - step), variable.with_moments(mean, std + step)),
        ]
    except InputError:  # the distribution sits on the edge of what its family allows
        return None


def _of_lognormal(mean: float, std: float, log_std: float) -> QuadraticScoreFunctions:
    """Those of its logarithm, carried to its mean and std by the chain rule."""
    cov = std / mean
    log_std_gradient = np.array([-cov, 1]) * cov / (1 + cov**2) / mean / log_std
    log_mean_gradient = np.array([1 / mean, 0]) - log_std * log_std_gradient
    return QuadraticScoreFunctions(np.column_stack([log_mean_gradient, log_std_gradient]) / log_std)


def _by_differences(
    marginal: Marginal, neighbours: list[tuple[Marginal, Marginal]], step: float, extent: float
) -> TabulatedScoreFunctions:
    """Central differences between each parameter's two `neighbours`, one `step` either side."""
    z = (np.arange(2 * extent * STEPS_PER_UNIT) + 0.5) / STEPS_PER_UNIT - extent
    with np.errstate(all="ignore"):
        x = marginal.from_normal(z)
        of_density = [above.log_density(x) - below.log_density(x) for below, above in neighbours]
        of_z = [above.to_normal(x) - below.to_normal(x) for below, above in neighbours]

    def derivatives(differences: list[Array]) -> Array:
        """Where a far tail gave no finite difference, its neighbours' stand in."""
        filled = [np.interp(z, z[np.isfinite(row)], row[np.isfinite(row)]) for row in differences]
        return np.array(filled) / (2 * step)

    return TabulatedScoreFunctions(extent, derivatives(of_density), derivatives(of_z))
