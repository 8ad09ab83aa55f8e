"""A quadratic response surface through a search's runs, which is best where they are near failure.

It only screens candidates, so it has to be quick for thousands of runs and hundreds of inputs or
components, and may be rough. The terms come in families. Each family's coefficients share a prior
variance, which MacKay's evidence updates choose, so that terms which the runs do not support fade.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from pemsens.core.runs import Array
from pemsens.sampling.limit_state import spread_of
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.surrogate.features import InputFeatures, products_of_pairs
from pemsens.sampling.tuning import tuning

Guide = Callable[[Array], Array]  # from points u to something that varies as the margin does
_VARIANCE_RANGE = (1e-6, 1e7)  # of a family's coefficients, over that of the residuals
LEAST_ERROR = 1e-3  # of a component's spread, so that an exact fit still orders the candidates


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms of the surface.

    Attributes
    ----------
    directions
        Unit vectors toward the main ways of failing, shape (directions, dimension).
    guides
        What is already known of the margin, such as the depth within the polytopes.
    """

    features: InputFeatures
    directions: Array
    guides: Sequence[Guide] = ()

    def __call__(self, u: Array) -> list[Array]:
        """The families of terms, each of shape (points, terms): as many as can be afforded."""
        n = u.shape[1]
        along = u @ self.directions.T
        nearest = along.max(axis=1, keepdims=True, initial=0)
        guides = np.array([guide(u) for guide in self.guides]).reshape(-1, len(u)).T
        families = [np.hstack([guides, along, nearest]), np.hstack([nearest**2, nearest**3])]
        room = tuning().screening.most_terms
        if n > room:
            return families
        features = self.features.table(u).T
        z = features[:, :n]
        families.append(z)
        room -= n
        optional: list[tuple[int, Callable[[], Array]]] = [
            (features.shape[1] - n, lambda: features[:, n:]),
            (n, lambda: z**2),
            (n, lambda: z * nearest),
        ]
        if len(self.directions) > 1:
            optional.append((len(self.directions) * (n + 1), lambda: _by_side(z, along)))
        for size, family in optional:
            if 0 < size <= room:
                families.append(family())
                room -= size
        # Inputs interact as a rule in proportion to their effects, so the leading ones get pairs.
        effects = np.abs(self.directions).max(axis=0, initial=0)
        leading = np.argsort(-effects, kind="stable")[: int((1 + np.sqrt(1 + 8 * room)) / 2)]
        if len(leading) > 1:
            scales = np.sqrt(effects[leading] + effects.mean() + 1e-9)
            families.append(products_of_pairs(z[:, leading] * scales))
        return families


def _by_side(z: Array, along: Array) -> Array:
    """A plane of its own around each direction, since a margin may have a kink between them."""
    side = along == along.max(axis=1, keepdims=True)
    plane = np.column_stack([np.ones(len(z)), z])
    return (side[:, :, None] * plane[:, None, :]).reshape(len(z), -1)


def main_directions(mixture: GaussianMixture) -> Array:
    """Unit vectors toward the mixture's weightiest components, without near copies."""
    values = tuning().screening
    directions = np.empty((0, len(mixture.components[0].mean)))
    for k in np.argsort(-mixture.shares, kind="stable"):
        mean = mixture.components[k].mean
        length = np.linalg.norm(mean)
        if length > 0.5 and np.all(directions @ mean < values.same_direction * length):
            directions = np.vstack([directions, mean / length])
        if len(directions) == values.most_directions:
            break
    return directions


@dataclass(frozen=True, eq=False)
class ResponseSurface:
    """The fitted surface: `coefficients`, shape (1 + terms, components), and each one's `error`."""

    terms: Terms
    coefficients: Array
    error: Array

    def predict(self, u: Array) -> Array:
        """The components at these points, shape (components, points)."""
        return (self.coefficients[0] + np.hstack(self.terms(u)) @ self.coefficients[1:]).T

    def or_better(self, other: "ResponseSurface") -> "ResponseSurface":
        """For each component, whichever of two surfaces with the same terms has less error."""
        coefficients = np.where(other.error < self.error, other.coefficients, self.coefficients)
        return ResponseSurface(self.terms, coefficients, np.minimum(self.error, other.error))


def fit_surface(terms: Terms, u: Array, components: Array, remoteness: Array) -> ResponseSurface:
    """The surface through runs with these components, shape (runs, components), none of them NaN.

    A run counts for less the farther its margin is from zero, and the greater its `remoteness`
    from where the samples will fall, in σ.
    """
    values = tuning().screening
    families = terms(u)
    spreads = np.array([*map(spread_of, components.T)])
    # A huge margin says no more than a large one.
    scaled = np.clip(components / spreads, -values.largest_margin, values.largest_margin)
    # Many components, as along an axis, share their priors and their weights in a few blocks.
    blocks = np.array_split(scaled, min(len(spreads), values.most_blocks), axis=1)
    fits = [fit_near_zero(families, block, remoteness) for block in blocks]
    coefficients = np.hstack([fit.coefficients for fit in fits])
    error = np.concatenate([fit.error_near_zero() for fit in fits])
    return ResponseSurface(terms, coefficients * spreads, np.maximum(error, LEAST_ERROR) * spreads)


def fit_near_zero(families: list[Array], margins: Array, remoteness: Array) -> "RidgeFit":
    """The fit of some margins, in units of their spreads, that is best where one is near zero."""
    design = np.hstack([np.ones((len(margins), 1)), *families])
    family = np.repeat(np.arange(1 + len(families)), [1, *(f.shape[1] for f in families)])
    predicted = margins
    # The second pass weights by the fit, since weights from noisy margins would bias it.
    for _ in range(2):
        distance = np.abs(predicted).min(axis=1) / tuning().screening.near_margin
        weight = 1 / (1 + distance**2) / (1 + remoteness**2) ** 2
        fit = RidgeFit(design, family, margins, weight)
        predicted = design @ fit.coefficients
    return fit


class RidgeFit:
    """Weighted ridge regression of several values, with one penalty for each family of terms."""

    def __init__(self, design: Array, family: Array, values: Array, weight: Array):
        self._design = design
        self._values = values
        self.weight = weight
        weighted = design * weight[:, None]
        gram = weighted.T @ design
        moments = weighted.T @ values
        sizes = np.bincount(family)
        # The first guess lets each family explain the same variance.
        unit = weight.sum() / (np.bincount(family, np.diag(gram)) + 1e-12)
        variance = np.full(len(sizes), 100.0)
        for _ in range(tuning().screening.evidence_steps):
            penalty = 1 / (variance * unit)[family]
            self._penalties = np.diag(penalty + 1e-11 * np.diag(gram))
            factor = cho_factor(gram + self._penalties, check_finite=False)
            self._inverse = cho_solve(factor, np.eye(len(gram)), check_finite=False)
            self.coefficients = self._inverse @ moments
            determined = np.bincount(family, 1 - penalty * np.diag(self._inverse))
            squares = weight @ (values - design @ self.coefficients) ** 2
            noise = squares.mean() / max(len(values) - determined.sum(), 1) + LEAST_ERROR**2
            size = np.bincount(family, np.mean(self.coefficients**2, axis=1))
            variance = np.clip(size / np.maximum(determined, 1e-6) / noise / unit, *_VARIANCE_RANGE)
            variance[0] = _VARIANCE_RANGE[1]  # the constant is free

    @cached_property
    def _leave_one_out(self) -> Array:
        leverage = self.weight * np.einsum("ri,ri->r", self._design @ self._inverse, self._design)
        residuals = self._values - self._design @ self.coefficients
        return residuals / np.maximum(1 - leverage, 0.01)[:, None]

    def error_near_zero(self) -> Array:
        """The root-mean-square leave-one-out residual of each value, where that is near zero."""
        distance = self._design @ self.coefficients / tuning().screening.near_margin
        weight = self.weight[:, None] / (1 + distance**2)
        return np.sqrt(np.sum(weight * self._leave_one_out**2, axis=0) / weight.sum(axis=0))

    def predicted_without(self, left_out: Array) -> Array:
        """The values at the rows `left_out`, as a fit of the other rows predicts them."""
        weighted = self._design.T * np.where(left_out, 0, self.weight)
        gram = weighted @ self._design + self._penalties
        return self._design[left_out] @ np.linalg.solve(gram, weighted @ self._values)
