"""The covariance function of a Gaussian process, and its maximum-likelihood parameters.

It is the sum of a linear trend in all the features, a stationary term in the first ones, and noise.
scikit-learn's version builds a matrix for each parameter to get the gradient, which takes several
times as long as the sums below.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from pemsens.core.runs import Array
from pemsens.sampling.tuning import tuning

TREND_CONSTANT = 4.0  # the variance of the trend's constant, beside 1 for each slope
VARIANCES = 3  # of the trend, the stationary term and the noise, which lead the parameters
# For values of unit variance: the three variances, then any length scale, in σ.
_FIRST_VARIANCES = (0.1, 0.5, 1e-4)
_TREND_RANGE = (1e-6, 1e2)
_STATIONARY_RANGE = (1e-7, 1e4)
_LEAST_NOISE = 1e-10
_SCALE_RANGE = (0.3, 200)
_JITTERS = (1e-11, 1e-8, 1e-5, 1e-2, 10)

# From the squared distance r², in length scales, to the correlation and −2 times its slope by r².
CorrelationFunction = Callable[[Array], tuple[Array, Array]]


def squared_exponential(square: Array) -> tuple[Array, Array]:
    value = np.exp(-0.5 * square)
    return value, value


def matern_five_halves(square: Array) -> tuple[Array, Array]:
    r = np.sqrt(5 * square)
    decay = np.exp(-r)
    linear = (1 + r) * decay
    return linear + 5 / 3 * square * decay, 5 / 3 * linear


def matern_three_halves(square: Array) -> tuple[Array, Array]:
    r = np.sqrt(3 * square)
    decay = np.exp(-r)
    return (1 + r) * decay, 3 * decay


class _Terms(NamedTuple):
    """Between two sets of points: the two covariance matrices, and the correlation's slope."""

    trend: Array
    stationary: Array
    slope: Array


@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance function. Features have shape (points, features).

    Attributes
    ----------
    dimension
        How many of the features, from the first, the stationary term sees.
    log_parameters
        The logs of the three variances; then those of the length scales, or of a single one.
    axes
        As columns, the directions that the length scales belong to, if not the inputs themselves.
    """

    correlation: CorrelationFunction
    dimension: int
    log_parameters: Array
    axes: Array | None = None

    @classmethod
    def first_guess(cls, correlation: CorrelationFunction, dimension: int) -> "Covariance":
        count = dimension if dimension <= tuning().process.most_length_scales else 1
        scales = [2 + np.sqrt(dimension)] * count
        return cls(correlation, dimension, np.log([*_FIRST_VARIANCES, *scales]))

    @property
    def log_scales(self) -> Array:
        return self.log_parameters[VARIANCES:]

    def with_scales(self, scales: Array, axes: Array) -> "Covariance":
        log_parameters = np.append(self.log_parameters[:VARIANCES], np.log(scales))
        return replace(self, log_parameters=log_parameters, axes=axes)

    def _scaled(self, features: Array) -> Array:
        seen = features[:, : self.dimension]
        return (seen if self.axes is None else seen @ self.axes) * np.exp(-self.log_scales)

    def _terms(self, first: Array, second: Array) -> _Terms:
        a = self._scaled(first)
        b = self._scaled(second)
        square = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
        value, slope = self.correlation(np.maximum(square, 0, out=square))
        trend = np.exp(self.log_parameters[0]) * (TREND_CONSTANT + first @ second.T)
        return _Terms(trend, np.exp(self.log_parameters[1]) * value, slope)

    def __call__(self, first: Array, second: Array) -> Array:
        """The covariances between two sets of points, without the noise."""
        terms = self._terms(first, second)
        return terms.trend + terms.stationary

    def diagonal(self, features: Array) -> Array:
        """The variance at each point, with the noise."""
        trend, stationary, noise = np.exp(self.log_parameters[:VARIANCES])
        return trend * (TREND_CONSTANT + np.sum(features**2, axis=1)) + stationary + noise

    def cholesky(self, matrix: Array) -> Array:
        """The lower factor of a matrix with the noise added, and as much more as rounding needs."""
        for jitter in _JITTERS:
            noise = (np.exp(self.log_parameters[2]) + jitter) * np.eye(len(matrix))
            lower, failed = lapack.dpotrf(matrix + noise, lower=True)
            if not failed:
                break
        return lower

    def negative_log_likelihood(self, features: Array, values: Array) -> tuple[float, Array]:
        """Minus the log likelihood of the values, and its gradient by `log_parameters`.

        The formulas are Eq. 5.8 and 5.9 of Rasmussen and Williams.
        """
        trend, stationary, slope = self._terms(features, features)
        lower = self.cholesky(trend + stationary)
        weights = cho_solve((lower, True), values, check_finite=False)
        half_inverse = lapack.dpotri(lower, lower=True)[0]
        # K⁻¹ − ααᵀ, whose inner product with a derivative of K is twice the gradient.
        excess = half_inverse + np.tril(half_inverse, -1).T - np.outer(weights, weights)
        by_variance = (
            np.vdot(excess, trend),
            np.vdot(excess, stationary),
            np.exp(self.log_parameters[2]) * excess.trace(),
        )
        by_square = excess * slope * np.exp(self.log_parameters[1])
        a = self._scaled(features)
        by_scale = 2 * (by_square.sum(axis=1) @ a**2 - np.sum(a * (by_square @ a), axis=0))
        gradient = np.append(by_variance, by_scale if len(self.log_scales) > 1 else by_scale.sum())
        return values @ weights / 2 + np.log(np.diag(lower)).sum(), gradient / 2

    def optimized(self, features: Array, values: Array, iterations: int) -> "Covariance":
        """With parameters that are so many steps nearer to the maximum of the likelihood."""

        def objective(log_parameters: Array) -> tuple[float, Array]:
            trial = replace(self, log_parameters=log_parameters)
            return trial.negative_log_likelihood(features, values)

        noise_range = _LEAST_NOISE, tuning().process.most_noise
        bounds = np.log([_TREND_RANGE, _STATIONARY_RANGE, noise_range, _SCALE_RANGE])
        solution = minimize(
            objective,
            self.log_parameters,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds[np.minimum(np.arange(len(self.log_parameters)), VARIANCES)],
            options={"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-4},
        )
        return replace(self, log_parameters=solution.x)
