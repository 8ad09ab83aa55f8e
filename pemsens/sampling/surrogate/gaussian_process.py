"""A Gaussian process for one margin.

Its features are the normal scores z of the inputs that it depends on, then their values x. A
linear trend in both carries many responses far beyond the runs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, lapack

from pemsens.core.evaluations import Array
from pemsens.sampling.surrogate.covariance import CORRELATIONS, Covariance

BLOCK = 512  # rows whose covariances with the runs stay in cache
EXACT = 1e-8  # of the spread: what rounding leaves of a margin that is linear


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

    features: Array
    margin: Array
    warp: Warp
    covariance: Covariance

    @cached_property
    def _standard(self) -> tuple[Array, float, float]:
        return _standardized(self.warp(self.margin))

    @property
    def spread(self) -> float:
        return self._standard[2]

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        """The inverse of the covariance's factor, and the weight of each run."""
        lower = self.covariance.factor(self.covariance(self.features, self.features))
        weights = cho_solve((lower, True), self._standard[0], check_finite=False)
        return lapack.dtrtri(lower, lower=True)[0], weights

    def predict(self, features: Array, *, spread: bool = True) -> tuple[Array, Array]:
        """The mean, and a standard deviation widened to match the cross-validation errors."""
        (mean, variance), (inverse, weights) = np.zeros((2, len(features))), self._solved
        for start in range(0, len(features), BLOCK):
            rows = slice(start, start + BLOCK)
            cross = self.covariance(features[rows], self.features)
            mean[rows] = cross @ weights
            if spread:
                explained = cross @ inverse.T
                prior = self.covariance.diagonal(features[rows])
                variance[rows] = prior - np.einsum("pr,pr->p", explained, explained)
        std = self.inflation * np.sqrt(np.maximum(variance, 1e-14))
        return self._standard[1] + self.spread * mean, self.spread * std

    def correlation(self, features: Array) -> Array:
        """Between the errors at these points."""
        explained = self.covariance(features, self.features) @ self._solved[0].T
        covariance = self.covariance(features, features)
        np.fill_diagonal(covariance, self.covariance.diagonal(features))
        covariance -= explained @ explained.T
        std = np.sqrt(np.maximum(np.diag(covariance), 1e-14))
        return np.clip(covariance / np.outer(std, std), -1, 1)

    @cached_property
    def left_out(self) -> tuple[Array, Array]:
        """Each run's error when predicted from the others, and the error expected (Dubrule)."""
        precision = np.sum(self._solved[0] ** 2, axis=0)
        return self.spread * self._solved[1] / precision, self.spread / np.sqrt(precision)

    @cached_property
    def inflation(self) -> float:
        error, expected = self.left_out
        nearest = np.argsort(np.abs(self.margin))[: max(len(self.margin) // 2, 1)]
        return max(float(np.sqrt(np.mean((error / expected)[nearest] ** 2))), 1.0)

    @property
    def relative_error(self) -> float:
        """The cross-validation error, as a share of the spread of the runs."""
        return float(np.sqrt(np.mean(self.left_out[0] ** 2)) / self.spread)

    @property
    def score(self) -> float:
        """The log likelihood of the margins themselves, so that warps can be compared."""
        (inverse, weights), slope = self._solved, self.warp.slope(self.margin) / self.spread
        return float(np.log(np.diag(inverse) * slope).sum() - self._standard[0] @ weights / 2)

    def with_runs(self, features: Array, margin: Array, *, tune: bool = False) -> "Process":
        return _fit(features, margin, self.warp, self.covariance, 15 if tune else 0)


@dataclass(frozen=True, eq=False)
class Plane:
    """A margin that is linear in its features but for rounding, and so needs no process."""

    margin: Array
    coefficients: Array
    spread: float
    warp: Warp = Warp()
    relative_error: float = 0.0

    def predict(self, features: Array, *, spread: bool = True) -> tuple[Array, Array]:
        mean = self.coefficients[0] + features @ self.coefficients[1:]
        return mean, np.full(len(mean), 1e3 * EXACT * self.spread)

    def correlation(self, features: Array) -> Array:
        return np.ones((len(features), len(features)))

    @property
    def left_out(self) -> tuple[Array, Array]:
        return np.zeros(len(self.margin)), np.ones(len(self.margin))


def fit_plane(features: Array, margin: Array) -> Plane | None:
    design, spread = np.column_stack([np.ones(len(margin)), features]), _standardized(margin)[2]
    if len(margin) < design.shape[1] + 4:
        return None
    coefficients = np.linalg.lstsq(design, margin)[0]
    exact = np.abs(design @ coefficients - margin).max() <= EXACT * spread
    return Plane(margin, coefficients, spread) if exact else None


def _standardized(values: Array) -> tuple[Array, float, float]:
    centre, spread = values.mean(), values.std() or np.abs(values).max() or 1.0
    return (values - centre) / spread, float(centre), float(spread)


def _fit(features: Array, margin: Array, warp: Warp, start: Covariance, iterations: int) -> Process:
    values = _standardized(warp(margin))[0]
    tuned = start.tuned(features, values, iterations) if iterations else start
    return Process(features, margin, warp, tuned)


def fit_process(features: Array, local: int, margin: Array, incumbent: Process | None) -> Process:
    """The likeliest among several smoothnesses and warps. The first `local` features are z."""
    central = np.argsort(np.linalg.norm(features[:, :local], axis=1))[: len(margin) // 3 + 1]
    typical = float(np.median(np.abs(margin[central])))
    warps = [Warp()] + ([Warp(typical)] if np.abs(margin).max() > 3 * typical > 0 else [])
    candidates = [incumbent.with_runs(features, margin, tune=True)] if incumbent else []
    candidates += [
        _fit(features, margin, warp, Covariance.first_guess(correlation, local), 30)
        for warp in warps
        for correlation in CORRELATIONS
    ]
    return max(candidates, key=lambda process: process.score)
