"""One response surface for all the positions of an axis.

As a rule a margin is the same function at every position: of the scalar inputs, of the values that
the inputs along the axis have there and before, and of the position itself. Each run then gives as
many points of that function as there are positions, so a few dozen runs fix it well.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.limit_state import spread_of
from pemsens.sampling.screening.regression import LEAST_ERROR, fit_near_zero
from pemsens.sampling.surrogate.features import InputFeatures
from pemsens.sampling.tuning import tuning

POSITION_DEGREE = 3  # of the polynomial in the position that multiplies a scalar term
MOST_PAIRED = 12  # scalar features; more have too many pairs
MOST_PAIRS = 2500  # of a run and a position, in one fit
FOLDS = 3  # of the cross-validation, which leaves out whole runs since their positions are alike


@dataclass(frozen=True, eq=False)
class _Family:
    """All products of a term of the scalar inputs, a power of the position, and a local term.

    The three have shapes (points, terms), (positions, terms) and (terms, points, positions).
    """

    scalar: Array
    position: Array
    local: Array

    def at(self, points: Array, positions: Array) -> Array:
        """The products at these pairs of a point and a position, shape (pairs, products)."""
        local = self.local[:, points, positions]
        products = np.einsum("ln,ns,nt->nlst", local, self.scalar[points], self.position[positions])
        return products.reshape(len(points), -1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.local), self.scalar.shape[1], self.position.shape[1]

    def combined(self, coefficients: Array) -> Array:
        """The sum of the products with these coefficients, shape (points, positions)."""
        terms = zip(self.local, coefficients.reshape(self.shape), strict=True)
        parts = (local * (self.scalar @ (matrix @ self.position.T)) for local, matrix in terms)
        return sum(parts, np.zeros(self.local.shape[1:]))


@dataclass(frozen=True, eq=False)
class TermsAlong:
    """The terms of a surface that so many `positions` share."""

    features: InputFeatures
    positions: int

    @cached_property
    def _powers(self) -> Array:
        return np.polynomial.legendre.legvander(np.linspace(-1, 1, self.positions), POSITION_DEGREE)

    def __call__(self, u: Array) -> list[_Family]:
        inputs = self.features.inputs
        table = self.features.table(u)
        scalars = [i for i, place in enumerate(inputs.coordinates) if place.position is None]
        linear = table[self.features.rows_of(scalars)].T
        one = np.ones((len(u), 1))
        everywhere = np.broadcast_to(1.0, (1, len(u), self.positions))
        powers = self._powers
        families = [_Family(one, powers[:, 1:], everywhere), _Family(linear, powers, everywhere)]
        if linear.shape[1] <= MOST_PAIRED:
            first, second = np.triu_indices(linear.shape[1])
            families.append(
                _Family(linear[:, first] * linear[:, second], powers[:, :3], everywhere)
            )
        if inputs.series:
            for terms in zip(*self._local(table), strict=True):
                local = np.concatenate(terms)
                families.append(_Family(one, powers[:, :3], local))
                families.append(_Family(linear, powers[:, :2], local))
        return [family for family in families if all(family.shape)]

    def _local(self, table: Array) -> Iterator[tuple[list[Array], list[Array]]]:
        """For each input along the axis: its terms at each position, and its sums on both sides."""
        for span in self.features.inputs.series.values():
            rows = self.features.rows_of(range(span.start, span.stop))
            z = table[rows[: self.positions]].T
            x = table[rows[-self.positions :]].T
            so_far = np.cumsum(x, axis=1) / np.sqrt(self.positions)
            yield [z, x, x**2], [so_far, so_far[:, -1:] - so_far]


@dataclass(frozen=True, eq=False)
class SurfaceAlong:
    """The fitted surface: `coefficients` for each of one position's components.

    It predicts the components `used`, each with its `error`.
    """

    terms: TermsAlong
    coefficients: list[Array]
    used: list[int]
    error: Array

    def predict(self, u: Array) -> Array:
        """The components at these points, shape (components, points)."""
        families = self.terms(u)
        ends = np.cumsum([1, *(np.prod(family.shape) for family in families)])
        columns = []
        for coefficients in self.coefficients:
            constant, *parts, _ = np.split(coefficients, ends)
            columns.append(constant + sum(map(_Family.combined, families, parts)))
        return np.stack(columns, axis=-1).reshape(len(u), -1).T[self.used]


def fit_surface_along(
    terms: TermsAlong, u: Array, components: Array, used: list[int], remoteness: Array
) -> SurfaceAlong | None:
    """The surface through these runs, or None if it would have too many terms.

    `components` has shape (runs, positions × width), and none of them is NaN.
    """
    families = terms(u)
    if sum(np.prod(family.shape) for family in families) > tuning().screening.most_terms:
        return None
    by_column = components.reshape(len(u), terms.positions, -1).transpose(2, 0, 1)
    fits = [_fit_column(families, margins, remoteness) for margins in by_column]
    coefficients, errors = zip(*fits, strict=True)
    return SurfaceAlong(terms, list(coefficients), used, np.tile(errors, terms.positions)[used])


def _fit_column(families: list[_Family], margins: Array, remoteness: Array) -> tuple[Array, float]:
    """The coefficients and the error for one component, given with shape (runs, positions)."""
    values = tuning().screening
    spread = spread_of(margins.ravel())
    scaled = np.clip(margins / spread, -values.largest_margin, values.largest_margin)
    nearness = 1 / (1 + (scaled / values.near_margin) ** 2)
    # Those nearest to failure are nearly sure to be kept, and a spread of the others too.
    priority = np.random.default_rng(0).random(scaled.shape) / np.sqrt(nearness)
    runs, positions = np.unravel_index(np.argsort(priority, axis=None)[:MOST_PAIRS], scaled.shape)
    blocks = [family.at(runs, positions) for family in families]
    observed = scaled[runs, positions][:, None]
    fit = fit_near_zero(blocks, observed, remoteness[runs])
    residuals = observed[:, 0].copy()
    for fold in range(FOLDS):
        left_out = runs * FOLDS**2 // len(margins) % FOLDS == fold
        residuals[left_out] -= fit.predicted_without(left_out)[:, 0]
    # From the mean absolute residual, since a few runs far out may be predicted wildly.
    weight = fit.weight * nearness[runs, positions]
    error = np.sqrt(np.pi / 2) * np.average(np.abs(residuals), weights=weight)
    return fit.coefficients[:, 0] * spread, max(float(error), LEAST_ERROR) * spread
