"""A Gaussian process for the margin, in standard normal space.

Its covariance is a linear trend in both u and x, which carries many responses far beyond the
runs, plus a Matérn term in u for the rest.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, DotProduct, Matern, WhiteKernel

from pemsens.core.evaluations import Array
from pemsens.inputs.joint import JointLaw
from pemsens.inputs.marginals import Normal

SMOOTHNESSES = (np.inf, 2.5, 1.5)
MOST_SCALES = 25  # with more inputs than this, they share one length scale
BLOCK = 4096


class _LocalMatern(Matern):
    """A Matérn kernel on the first columns only."""

    def __init__(self, length_scale: Any, length_scale_bounds: Any, nu: float, columns: int):
        super().__init__(length_scale, length_scale_bounds, nu)
        self.columns = columns

    def __call__(self, X: Array, Y: Array | None = None, eval_gradient: bool = False) -> Any:
        others = None if Y is None else Y[:, : self.columns]
        return super().__call__(X[:, : self.columns], others, eval_gradient)


@dataclass(frozen=True)
class Warp:
    """Compresses margins beyond `knee`, so that huge ones do not swamp those near zero."""

    knee: float | None = None

    def __call__(self, margin: Array) -> Array:
        return margin if self.knee is None else np.arcsinh(margin / self.knee)

    def inverse(self, warped: Array) -> Array:
        return warped if self.knee is None else self.knee * np.sinh(np.clip(warped, -200, 200))

    def slope(self, margin: Array) -> Array:
        return np.ones(len(margin)) if self.knee is None else 1 / np.hypot(margin, self.knee)


@dataclass(frozen=True, eq=False)
class Process:
    """Predictions are of the warped margin, whose sign is the margin's."""

    inputs: JointLaw
    u: Array
    margin: Array
    warp: Warp
    regressor: GaussianProcessRegressor

    @cached_property
    def _scale(self) -> tuple[float, float]:
        return _standardization(self.warp(self.margin))

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean, and a standard deviation widened to match the cross-validation errors."""
        means, stds = [], []
        for start in range(0, len(u), BLOCK):
            points = features(self.inputs, u[start : start + BLOCK])
            cross, explained = self._against_runs(points)
            means.append(cross @ self.regressor.alpha_)
            stds.append(
                np.sqrt(
                    np.maximum(
                        self.regressor.kernel_.diag(points) - np.sum(explained**2, axis=0), 1e-14
                    )
                )
            )
        centre, scale = self._scale
        return centre + scale * np.concatenate(means), scale * self.inflation * np.concatenate(stds)

    def mean(self, u: Array) -> Array:
        return self._scale[0] + self._scale[1] * self.regressor.predict(features(self.inputs, u))

    def correlation(self, u: Array) -> Array:
        """Between the errors at these points."""
        points = features(self.inputs, u)
        explained = self._against_runs(points)[1]
        covariance = self.regressor.kernel_(points) - explained.T @ explained
        std = np.sqrt(np.maximum(np.diag(covariance), 1e-14))
        return np.clip(covariance / np.outer(std, std), -1, 1)

    def _against_runs(self, points: Array) -> tuple[Array, Array]:
        cross = self.regressor.kernel_(points, self.regressor.X_train_)
        return cross, solve_triangular(self.regressor.L_, cross.T, lower=True, check_finite=False)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each run's error when predicted from the others, and the error expected (Dubrule)."""
        precision = np.diag(cho_solve((self.regressor.L_, True), np.eye(len(self.u))))
        return self._scale[1] * self.regressor.alpha_ / precision, self._scale[1] / np.sqrt(
            precision
        )

    @cached_property
    def nearest_to_failure(self) -> Array:
        return np.argsort(np.abs(self.margin))[: max(len(self.u) // 2, 1)]

    @cached_property
    def inflation(self) -> float:
        error, expected = self.left_out
        return max(float(np.sqrt(np.mean((error / expected)[self.nearest_to_failure] ** 2))), 1.0)

    @property
    def relative_error(self) -> float:
        """The cross-validation error, as a share of the spread of the runs."""
        return float(np.sqrt(np.mean(self.left_out[0] ** 2)) / self._scale[1])

    @property
    def score(self) -> float:
        """The log likelihood of the margins themselves, so that warps can be compared."""
        jacobian = np.log(self.warp.slope(self.margin) / self._scale[1]).sum()
        return float(self.regressor.log_marginal_likelihood_value_ + jacobian)

    def with_runs(self, u: Array, margin: Array, *, tune: bool = False) -> "Process":
        return _fit(self.inputs, u, margin, self.warp, self.regressor.kernel_, 15 if tune else 0)


def features(inputs: JointLaw, u: Array) -> Array:
    """u, then each x that is not already linear in it, on a like scale."""
    z, columns = inputs.correlate(u), [u]
    for i, law in enumerate(inputs.marginals):
        if not isinstance(law, Normal):
            with np.errstate(all="ignore"):
                low, middle, high, *x = [
                    *law.from_normal(np.array([-2.0, 0, 2])),
                    law.from_normal(z[:, i]),
                ]
            columns.append(
                np.clip(np.nan_to_num(4 * (x[0] - middle) / (high - low)), -100, 100)[:, None]
            )
    return np.hstack(columns)


def _standardization(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std()) or float(np.abs(values).max()) or 1.0


def _optimizer(iterations: int) -> Callable[..., tuple[Array, float]] | None:
    def optimize(objective: Callable[..., Any], start: Array, bounds: Array) -> tuple[Array, float]:
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-4}
        found = minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return found.x, found.fun

    return optimize if iterations else None


def _fit(
    inputs: JointLaw, u: Array, margin: Array, warp: Warp, kernel: Any, iterations: int
) -> Process:
    centre, scale = _standardization(warp(margin))
    for jitter in (1e-11, 1e-8, 1e-5, 1e-2):
        regressor = GaussianProcessRegressor(kernel, alpha=jitter, optimizer=_optimizer(iterations))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a length scale at its bound only means "linear"
                regressor.fit(features(inputs, u), (warp(margin) - centre) / scale)
            break
        except np.linalg.LinAlgError:
            continue
    return Process(inputs, u, margin, warp, regressor)


def _candidates(inputs: JointLaw, u: Array, margin: Array) -> Iterator[Process]:
    n = len(inputs)
    typical = float(
        np.median(np.abs(margin[np.argsort(np.linalg.norm(u, axis=1))[: len(u) // 3 + 1]]))
    )
    warps = [Warp()] + ([Warp(typical)] if np.abs(margin).max() > 3 * typical > 0 else [])
    scales = np.full(n, 2 + np.sqrt(n)) if 1 < n <= MOST_SCALES else 2 + np.sqrt(n)
    for warp in warps:
        for smoothness in SMOOTHNESSES:
            kernel = (
                ConstantKernel(0.1, (1e-6, 1e2)) * DotProduct(2, "fixed")
                + ConstantKernel(0.5, (1e-7, 1e4)) * _LocalMatern(scales, (0.3, 200), smoothness, n)
                + WhiteKernel(1e-4, (1e-10, 0.1))
            )
            yield _fit(inputs, u, margin, warp, kernel, 30)


def fit_process(
    inputs: JointLaw, u: Array, margin: Array, incumbent: Process | None = None
) -> Process:
    """The likeliest among several smoothnesses and warps."""
    earlier = [incumbent.with_runs(u, margin, tune=True)] if incumbent else []
    return max([*earlier, *_candidates(inputs, u, margin)], key=lambda process: process.score)
