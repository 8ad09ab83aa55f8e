"""Gaussian process regression (kriging) of one component limit state.

Its features are the normal scores z of the inputs that it depends on, then their values x. A linear
trend in both carries many responses far beyond the runs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack

from pemsens.core.runs import Array
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.surrogate.covariance import (
    CorrelationFunction,
    Covariance,
    matern_five_halves,
    matern_three_halves,
    squared_exponential,
)
from pemsens.sampling.tuning import tuning, uses

BLOCK = 512  # rows whose covariances with the runs stay in cache
EXACT = 1e-8  # of the spread: what rounding leaves of a margin that is linear
LEAST_VARIANCE = 1e-14  # rounding can make the variance at a run negative


class Prediction(NamedTuple):
    """The mean and the standard deviation that a surrogate gives at each point."""

    mean: Array
    std: Array


class LeaveOneOut(NamedTuple):
    """Each run's `residual` when the others predict it, and the `std` expected of that."""

    residual: Array
    std: Array


@dataclass(frozen=True)
class Warp:
    """A monotone map of a margin that keeps its sign, and makes it easier to fit.

    Without a `knee` it is the identity. With one, it compresses margins beyond the knee, so that
    huge ones do not swamp those near zero. A `logarithmic` warp takes the margin for a known
    capacity less a demand, and gives about the log of their ratio, which is often far straighter.
    """

    knee: float | None = None
    logarithmic: bool = False

    def __call__(self, margin: Array, capacity: Array) -> Array:
        if self.knee is None:
            return margin
        capacity = capacity * self.logarithmic
        return np.arcsinh(capacity / self.knee) - np.arcsinh((capacity - margin) / self.knee)

    def inverse(self, warped: Array, capacity: Array) -> Array:
        if self.knee is None:
            return warped
        capacity = capacity * self.logarithmic
        warped_demand = np.clip(np.arcsinh(capacity / self.knee) - warped, -200, 200)
        return capacity - self.knee * np.sinh(warped_demand)

    def slope(self, margin: Array, capacity: Array) -> Array:
        if self.knee is None:
            return np.ones(len(margin))
        return 1 / np.hypot(capacity * self.logarithmic - margin, self.knee)


class _Standardized(NamedTuple):
    """Values less their `centre`, over their `spread`."""

    values: Array
    centre: float
    spread: float

    @classmethod
    def of(cls, values: Array) -> "_Standardized":
        centre = values.mean()
        spread = values.std() or np.abs(values).max() or 1.0
        return cls((values - centre) / spread, float(centre), float(spread))


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A Gaussian process, conditioned on runs. It predicts the warped margin.

    `features` has shape (runs, features), and `margin` and `capacity` have shape (runs,).
    """

    features: Array
    margin: Array
    capacity: Array
    warp: Warp
    covariance: Covariance

    @cached_property
    def _standardized(self) -> _Standardized:
        return _Standardized.of(self.warp(self.margin, self.capacity))

    @property
    def spread(self) -> float:
        """The standard deviation of the warped margins of the runs."""
        return self._standardized.spread

    @cached_property
    def _cholesky(self) -> Array:
        return self.covariance.cholesky(self.covariance(self.features, self.features))

    @cached_property
    def _inverse_factor(self) -> Array:
        return lapack.dtrtri(self._cholesky, lower=True)[0]

    @cached_property
    def _weights(self) -> Array:
        return cho_solve((self._cholesky, True), self._standardized.values, check_finite=False)

    def predict(self, features: Array, *, with_std: bool = True) -> Prediction:
        """The mean, and a standard deviation widened to match the leave-one-out residuals."""
        mean, variance = np.zeros((2, len(features)))
        for start in range(0, len(features), BLOCK):
            rows = slice(start, start + BLOCK)
            cross = self.covariance(features[rows], self.features)
            mean[rows] = cross @ self._weights
            if with_std:
                explained = cross @ self._inverse_factor.T
                prior = self.covariance.diagonal(features[rows])
                variance[rows] = prior - np.einsum("pr,pr->p", explained, explained)
        std = self._inflation * np.sqrt(np.maximum(variance, LEAST_VARIANCE))
        return Prediction(self._standardized.centre + self.spread * mean, self.spread * std)

    def correlation(self, features: Array) -> Array:
        """The correlations between the errors of its predictions, shape (points, points)."""
        explained = self.covariance(features, self.features) @ self._inverse_factor.T
        covariance = self.covariance(features, features)
        np.fill_diagonal(covariance, self.covariance.diagonal(features))
        covariance -= explained @ explained.T
        std = np.sqrt(np.maximum(np.diag(covariance), LEAST_VARIANCE))
        return np.clip(covariance / np.outer(std, std), -1, 1)

    @cached_property
    def leave_one_out(self) -> LeaveOneOut:
        """The leave-one-out residuals, by Dubrule's formula, which needs no refit."""
        precision = np.sum(self._inverse_factor**2, axis=0)
        return LeaveOneOut(
            self.spread * self._weights / precision, self.spread / np.sqrt(precision)
        )

    @cached_property
    def _inflation(self) -> float:
        """How much larger than expected the residuals are, in the half of the runs nearest zero."""
        residual, std = self.leave_one_out
        nearest = np.argsort(np.abs(self.margin))[: max(len(self.margin) // 2, 1)]
        return max(float(np.sqrt(np.mean((residual / std)[nearest] ** 2))), 1.0)

    @property
    def relative_error(self) -> float:
        """The root-mean-square leave-one-out residual, as a share of the spread of the runs."""
        return float(np.sqrt(np.mean(self.leave_one_out.residual**2)) / self.spread)

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the margins, with the warp's Jacobian, so that warps compare."""
        jacobian = self.warp.slope(self.margin, self.capacity) / self.spread
        log_determinant = np.log(np.diag(self._inverse_factor) * jacobian).sum()
        return float(log_determinant - self._standardized.values @ self._weights / 2)

    def rotated(self) -> "GaussianProcess":
        """With its length scales along the directions in which its gradient changes most."""
        nearest = np.argsort(np.abs(self.margin))[: len(self.margin) * 2 // 3]
        points = self.features[nearest]
        differences = [
            self.predict(points + step, with_std=False).mean
            - self.predict(points - step, with_std=False).mean
            for step in 0.05 * np.eye(self.covariance.dimension, self.features.shape[1])
        ]
        variances, axes = np.linalg.eigh(np.cov(differences))
        stretch = np.sqrt(variances[-1] / (variances + 1e-3 * variances[-1]))
        scales = np.exp(self.covariance.log_scales.min()) * stretch
        return replace(self, covariance=self.covariance.with_scales(scales, axes))

    def optimized(self, iterations: int) -> "GaussianProcess":
        """With its covariance's parameters so many steps nearer to the likeliest."""
        values = self._standardized.values
        return replace(
            self, covariance=self.covariance.optimized(self.features, values, iterations)
        )


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A margin that is linear in its features but for rounding, and needs no Gaussian process."""

    margin: Array
    coefficients: Array
    spread: float
    warp: Warp = Warp()
    relative_error: float = 0.0

    def predict(self, features: Array, *, with_std: bool = True) -> Prediction:
        mean = self.coefficients[0] + features @ self.coefficients[1:]
        return Prediction(mean, np.full(len(mean), 1e3 * EXACT * self.spread))

    def correlation(self, features: Array) -> Array:
        return np.ones((len(features), len(features)))

    @property
    def leave_one_out(self) -> LeaveOneOut:
        return LeaveOneOut(np.zeros(len(self.margin)), np.ones(len(self.margin)))


def fit_linear(features: Array, margin: Array) -> LinearFit | None:
    """The linear fit, if it is exact and there are enough runs for that to be no accident."""
    design = np.column_stack([np.ones(len(margin)), features])
    if len(margin) < design.shape[1] + 4 or not uses(Mechanism.EXACT_PLANES):
        return None
    spread = _Standardized.of(margin).spread
    coefficients = np.linalg.lstsq(design, margin)[0]
    exact = np.abs(design @ coefficients - margin).max() <= EXACT * spread
    return LinearFit(margin, coefficients, spread) if exact else None


def fit_gaussian_process(
    features: Array,
    margin: Array,
    capacity: Array,
    dimension: int,
    incumbent: GaussianProcess | None = None,
) -> GaussianProcess:
    """The likeliest process: first among the warps, then the smoothnesses, then with a rotation.

    The first `dimension` features are normal scores. The `incumbent`, which holds these same runs,
    competes too.
    """
    values = tuning().process
    from_guess, from_fit = values.iterations
    ample = len(margin) >= values.runs_for_choice * dimension

    def fitted(warp: Warp, correlation: CorrelationFunction) -> GaussianProcess:
        covariance = Covariance.first_guess(correlation, dimension)
        return GaussianProcess(features, margin, capacity, warp, covariance).optimized(from_guess)

    def likeliest(candidates: list[GaussianProcess]) -> GaussianProcess:
        return max(candidates, key=lambda process: process.log_likelihood)

    def support(process: GaussianProcess) -> float:
        by_chance = process.warp.logarithmic and not ample
        return process.log_likelihood - by_chance * values.decisive_gain

    warps = _candidate_warps(features[:, :dimension], margin, capacity)
    candidates = [max((fitted(warp, matern_five_halves) for warp in warps), key=support)]
    if uses(Mechanism.SMOOTHNESS):
        warp = candidates[0].warp
        candidates += [fitted(warp, squared_exponential), fitted(warp, matern_three_halves)]
    if incumbent:
        candidates.append(incumbent.optimized(from_fit))
    best = likeliest(candidates)

    may_rotate = ample and 2 < dimension <= values.most_length_scales and uses(Mechanism.ROTATION)
    if not (may_rotate and best.relative_error > values.worth_rotating):
        return best
    rotated = best.rotated().optimized(from_guess)
    # The axes are fitted too, so the first rotation has to earn them.
    penalty = dimension / 2 if best.covariance.axes is None else 0
    return rotated if rotated.log_likelihood > best.log_likelihood + penalty else best


def _candidate_warps(z: Array, margin: Array, capacity: Array) -> list[Warp]:
    values = tuning().process
    warps = [Warp()]
    central = np.argsort(np.linalg.norm(z, axis=1))[: len(margin) // 3 + 1]
    typical = float(np.median(np.abs(margin[central])))
    has_huge_margins = np.abs(margin).max() > values.compressed_beyond * typical > 0
    if has_huge_margins and uses(Mechanism.COMPRESSING_WARP):
        warps.append(Warp(typical))
    if logarithm := logarithmic_warp(margin, capacity):
        warps.append(logarithm)
    return warps


def logarithmic_warp(margin: Array, capacity: Array) -> Warp | None:
    """The warp to the log of capacity over demand, if nearly all runs have such a ratio."""
    values = tuning().process
    demand = capacity - margin
    if np.mean(capacity * demand > 0) <= values.same_sign or not uses(Mechanism.LOGARITHMIC_WARP):
        return None
    return Warp(values.logarithmic_knee * float(np.median(np.abs(demand))), logarithmic=True)
