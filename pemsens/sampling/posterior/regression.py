"""A cheap model of the measurements' residuals around one mode of the posterior.

It is their linearization at the mode, plus a kernel ridge regression of what that leaves. All the
measurements share one kernel, so fifty cost hardly more than one. That kernel is Gaussian, perhaps
with a cubic in each input alone, since a skewed distribution bends even a linear model.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.tuning import tuning

TYPICAL = 0.8  # the quantile of the errors that stands for them, since a few are always wild
RANK_TOLERANCE = 1e-9
AGREEING = 10  # a mean squared residual, up to which every run is fitted equally well
LEAST_INFLUENCE = 0.01  # of the greatest: an input with no slope may still curve
POWER_SIZES = (1, 0.1)  # that the coefficients of a square and a cube are expected to have


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """Predicts the residuals at points u, from the normal scores y of the inputs that matter.

    Attributes
    ----------
    scores, origin
        The gradient of each such score by u, as rows; and the point from which y is measured.
    values, slopes
        The residuals there, and their gradients by y, shape (measurements, scores).
    rates, knots, coefficients
        The Gaussian kernel: one over each score's length scale, the y of the runs times those, and
        the runs' weights for each measurement.
    polynomial
        The coefficients of each score's square, then its cube, shape (2 × scores, measurements).
    """

    scores: Array
    origin: Array
    values: Array
    slopes: Array
    rates: Array
    knots: Array
    coefficients: Array
    polynomial: Array

    @classmethod
    def linear(
        cls, scores: Array, origin: Array, values: Array, jacobian: Array
    ) -> "ResidualModel":
        """The linearization, from the `jacobian` by u."""
        count = len(scores)
        return cls(
            scores,
            origin,
            values,
            slopes=jacobian @ np.linalg.pinv(scores),
            rates=np.ones(count),
            knots=np.empty((0, count)),
            coefficients=np.empty((0, len(values))),
            polynomial=np.zeros((2 * count, len(values))),
        )

    @cached_property
    def basis(self) -> Array:
        """Orthonormal rows that span the directions of u on which it depends."""
        _, singular, basis = np.linalg.svd(self.scores, full_matrices=False)
        return basis[singular > RANK_TOLERANCE]

    def __call__(self, u: Array) -> Array:
        """The residuals, shape (points, measurements)."""
        y = self._local(u)
        return self._without_kernel(y) + self._kernel(y) @ self.coefficients

    def with_slopes(self, u: Array, directions: Array) -> tuple[Array, Array]:
        """The residuals, and their slopes, of shape (points, measurements, directions)."""
        y = self._local(u)
        along = self.scores @ directions.T
        scaled = self.rates[:, None] * along
        kernel = self._kernel(y)
        remainder = kernel @ self.coefficients
        slopes = self.slopes @ along - remainder[:, :, None] * (y * self.rates @ scaled)[:, None]
        slopes += np.tensordot(kernel, _row_products(self.coefficients, self.knots @ scaled), 1)
        derivatives = np.hstack([2 * y, 3 * y * y])
        by_term = _row_products(self.polynomial, np.vstack([along, along]))
        slopes += np.tensordot(derivatives, by_term, 1)
        return self._without_kernel(y) + remainder, slopes

    def _local(self, u: Array) -> Array:
        return (u - self.origin) @ self.scores.T

    def _without_kernel(self, y: Array) -> Array:
        return self.values + y @ self.slopes.T + _powers(y) @ self.polynomial

    def _kernel(self, y: Array) -> Array:
        scaled = y * self.rates
        exponent = scaled @ self.knots.T
        exponent -= np.sum(scaled**2, axis=1)[:, None] / 2
        exponent -= np.sum(self.knots**2, axis=1) / 2
        return np.exp(exponent, out=exponent)

    def fitted(self, u: Array, residuals: Array, judged: int) -> "Fit":
        """The model for these runs. Its errors at the last `judged` of them choose the kernel."""
        values = tuning().posterior
        y = self._local(u)
        # A run far from agreeing with the measurements need only be fitted roughly.
        size = np.mean(residuals**2, axis=1)
        weight = 1 / np.sqrt(1 + size / max(np.quantile(size[-judged:], 0.25), AGREEING))
        remainder = weight[:, None] * (residuals - self.values - y @ self.slopes.T)
        influence = np.linalg.norm(self.slopes, axis=0)
        influence = np.maximum(influence / (influence.max() or 1), LEAST_INFLUENCE)

        def fits(form: _Form) -> Iterator[Fit]:
            stretch = influence**form.stretching
            rates = stretch / form.length / (np.linalg.norm(np.std(y * stretch, axis=0)) or 1)
            trial = replace(self, rates=rates, knots=y * rates)
            sizes = np.outer(POWER_SIZES, np.sqrt(influence)).ravel()
            sizes *= form.additive / (np.median(np.linalg.norm(_powers(y) * sizes, axis=1)) or 1)
            terms = _powers(y) * sizes
            kernel = trial._kernel(y) + terms @ terms.T
            variances, vectors = np.linalg.eigh(weight[:, None] * kernel * weight)
            projected = vectors.T @ remainder
            for nugget in values.nuggets:
                inverse = 1 / (np.maximum(variances, 0) + nugget)
                solution = vectors @ (inverse[:, None] * projected)
                errors = solution / (weight * (vectors**2 @ inverse))[:, None]
                coefficients = weight[:, None] * solution
                polynomial = (terms * sizes).T @ coefficients
                model = replace(trial, coefficients=coefficients, polynomial=polynomial)
                yield Fit(model, errors[-judged:])

        @cache
        def best_fit(form: _Form) -> Fit:
            return min(fits(form), key=lambda fit: fit.error)

        def best_of(forms: Iterable[_Form]) -> _Form:
            return min(forms, key=lambda form: best_fit(form).error)

        # One choice after another, since each trial takes a decomposition.
        form = _Form(values.length_scales[1], additive=True, stretching=0)
        form = best_of(form._replace(stretching=power) for power in values.stretchings)
        form = best_of(form._replace(length=length) for length in values.length_scales)
        return best_fit(best_of([form._replace(additive=False), form]))


class _Form(NamedTuple):
    """A kernel: its `length` over the runs' radius, and whether it has the `additive` cubics.

    Each score is stretched by its influence on the residuals, to the power `stretching`.
    """

    length: float
    additive: bool
    stretching: float


class Fit(NamedTuple):
    """A model, and its leave-one-out `errors`, shape (runs, measurements)."""

    model: ResidualModel
    errors: Array

    @property
    def error(self) -> float:
        return typical_error(self.errors)

    @property
    def cautious(self) -> ResidualModel:
        """The model in units that add its own errors to those of the measurements."""
        usual = self.errors[np.sum(self.errors**2, axis=1) <= self.error]
        variances, axes = np.linalg.eigh(usual.T @ usual / len(usual))
        scaling = axes / np.sqrt(1 + np.maximum(variances, 0))
        model = self.model
        return replace(
            model,
            values=model.values @ scaling,
            slopes=scaling.T @ model.slopes,
            coefficients=model.coefficients @ scaling,
            polynomial=model.polynomial @ scaling,
        )


def linear_fit(u: Array, residuals: Array) -> tuple[Array, Array]:
    """The residuals at the origin, and their slopes, shape (measurements, inputs)."""
    centre = u.mean(axis=0)
    level = residuals.mean(axis=0)
    slopes = np.linalg.lstsq(u - centre, residuals - level, rcond=None)[0].T
    return level - slopes @ centre, slopes


def fit_residuals(u: Array, residuals: Array) -> Fit:
    """A model of the residuals from runs alone, without their slopes at a mode."""
    centre = u.mean(axis=0)
    at_origin, slopes = linear_fit(u, residuals)
    linear = ResidualModel.linear(np.eye(len(centre)), centre, at_origin + slopes @ centre, slopes)
    return linear.fitted(u, residuals, judged=len(u))


def typical_error(errors: Array) -> float:
    """A typical sum of squares among rows of errors, shape (runs, measurements)."""
    return float(np.quantile(np.sum(errors**2, axis=1), TYPICAL))


def _powers(y: Array) -> Array:
    square = y * y
    return np.hstack([square, square * y])


def _row_products(first: Array, second: Array) -> Array:
    """The outer product of each row of one matrix with the same row of another."""
    return first[:, :, None] * second[:, None, :]
