"""A cheap model of the measurements' residuals around one mode of the posterior.

It is their linearization at the mode, plus a kernel ridge regression of what that leaves. All the
measurements share one Gaussian kernel, so fifty cost hardly more than one.
"""

from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.tuning import tuning

TYPICAL = 0.8  # the quantile of the errors that stands for them, since a few are always wild


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """Predicts the residuals at points u, from their coordinates y along the rows of `basis`.

    Attributes
    ----------
    basis, origin
        Orthonormal rows that span the directions which matter, and the point at which y is zero.
    values, slopes
        The residuals there, and their gradients by y, shape (measurements, directions).
    knots, coefficients, length
        The regression: the y of its runs, their weights for each measurement, and its length scale.
    """

    basis: Array
    origin: Array
    values: Array
    slopes: Array
    knots: Array
    coefficients: Array
    length: float = 1.0

    @classmethod
    def linear(cls, basis: Array, origin: Array, values: Array, jacobian: Array) -> "ResidualModel":
        """The linearization, from the `jacobian` by u."""
        no_knots = np.empty((0, len(basis)))
        return cls(basis, origin, values, jacobian @ basis.T, no_knots, np.empty((0, len(values))))

    def __call__(self, u: Array) -> Array:
        """The residuals, shape (points, measurements)."""
        y = self._local(u)
        return self._linear_part(y) + self._kernel(y) @ self.coefficients

    def with_slopes(self, u: Array, directions: Array) -> tuple[Array, Array]:
        """The residuals, and their slopes, of shape (points, measurements, directions)."""
        y = self._local(u)
        along = self.basis @ directions.T
        kernel = self._kernel(y)
        remainder = kernel @ self.coefficients
        slopes = np.tensordot(
            kernel, self.coefficients[:, :, None] * (self.knots @ along)[:, None, :], 1
        )
        slopes -= remainder[:, :, None] * (y @ along)[:, None, :]
        return self._linear_part(y) + remainder, self.slopes @ along + slopes / self.length**2

    def _local(self, u: Array) -> Array:
        return (u - self.origin) @ self.basis.T

    def _linear_part(self, y: Array) -> Array:
        return self.values + y @ self.slopes.T

    def _kernel(self, y: Array) -> Array:
        exponent = y @ self.knots.T
        exponent -= np.sum(y**2, axis=1)[:, None] / 2
        exponent -= np.sum(self.knots**2, axis=1) / 2
        exponent /= self.length**2
        return np.exp(exponent, out=exponent)

    def fitted(self, u: Array, residuals: Array, judged: int) -> tuple["ResidualModel", Array]:
        """The model for these runs, and its leave-one-out errors at the last `judged` of them.

        Those errors choose the length scale and the nugget.
        """
        values = tuning().posterior
        y = self._local(u)
        # A run far from agreeing with the measurements need only be fitted roughly.
        size = np.mean(residuals**2, axis=1)
        weight = 1 / np.sqrt(1 + size / max(np.quantile(size[-judged:], 0.25), 10))
        remainder = weight[:, None] * (residuals - self._linear_part(y))
        radius = float(np.sqrt(np.sum(np.var(y, axis=0)))) or 1.0
        fits = []
        for factor in values.length_scales:
            trial = replace(self, knots=y, length=factor * radius)
            variances, vectors = np.linalg.eigh(weight[:, None] * trial._kernel(y) * weight)
            projected = vectors.T @ remainder
            for nugget in values.nuggets:
                inverse = 1 / (np.maximum(variances, 0) + nugget)
                solution = vectors @ (inverse[:, None] * projected)
                errors = solution / (weight * (vectors**2 @ inverse))[:, None]
                model = replace(trial, coefficients=weight[:, None] * solution)
                fits.append((model, errors[-judged:]))
        return min(fits, key=lambda fit: typical_error(fit[1]))

    def allowing_for(self, errors: Array) -> "ResidualModel":
        """The model in units that add these errors of its own to those of the measurements."""
        usual = errors[np.sum(errors**2, axis=1) <= typical_error(errors)]
        variances, axes = np.linalg.eigh(usual.T @ usual / len(usual))
        scaling = axes / np.sqrt(1 + np.maximum(variances, 0))
        return replace(
            self,
            values=self.values @ scaling,
            slopes=scaling.T @ self.slopes,
            coefficients=self.coefficients @ scaling,
        )


def typical_error(errors: Array) -> float:
    """A typical sum of squares among rows of errors, shape (runs, measurements)."""
    return float(np.quantile(np.sum(errors**2, axis=1), TYPICAL))
