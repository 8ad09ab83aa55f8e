"""Distributions in which single values have probability: discrete ones, and a column's ranks.

Such a value has a *step*: the range of normal scores that map to it. *Knots* are the boundaries,
also as normal scores, of the cells by which results are summed.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.inputs.marginals import FARTHEST_SCORE, Marginal, normal_mass

# Which values of a discrete input get a cell each.
MOST_CELLS = 201
FEW_STEPS = 40  # with more than this, the end cells pool the values beyond SHOWN_EXTENT
SHOWN_EXTENT = 7.0  # σ
SHOWN_EXTENT_OF_FEW = 30.0  # σ

# Which values of a distribution of counts are kept.
MOST_COUNTS = 2**20
LEAST_PROBABILITY = 1e-100
NEGLIGIBLE_PROBABILITY = 1e-15  # of the next value, if MOST_COUNTS do not reach the least

# Ties in a column of numbers.
MOST_LEVELS = 20  # a column with more distinct values is taken for a rounded continuous one
WIDE_TIE = 0.25  # σ: a tied value that spans this much gets a cell to itself
SMALLEST_TIE = 1e-3  # σ: narrower ones move no knot noticeably
NOTABLE_TIE_MASS = 0.004  # knots move only if some tie has more probability than this


def score_between(lower: Array, upper: Array, share: Array | float = 0.5) -> Array:
    """The score below which lies this share of the probability between two other scores."""
    mass = normal_mass(lower, upper)
    below = ndtr(lower) + share * mass
    above = ndtr(-upper) + (1 - share) * mass
    return np.where(below < above, ndtri(below), -ndtri(above)).clip(lower, upper)


def _step_edges(mass: Array) -> Array:
    """The scores that bound the steps of these masses, from −∞ to ∞.

    Each is summed from its nearer end, so that both tails keep their precision.
    """
    below = np.cumsum(mass)[:-1]
    above = np.cumsum(mass[::-1])[-2::-1]
    inner = ndtri(np.minimum(below, above) / mass.sum()) * np.where(below < above, 1, -1)
    return np.r_[-np.inf, inner, np.inf]


def snap_knots(knots: Array, lower: Array, upper: Array) -> Array:
    """Move each knot that lies within a step to its nearer edge, and add the edges of wide steps.

    The steps span the scores from `lower` to `upper`.
    """
    k = np.minimum(np.searchsorted(upper, knots), len(upper) - 1)
    inside = (lower[k] < knots) & (knots < upper[k])
    nearer = np.where(knots - lower[k] < upper[k] - knots, lower[k], upper[k])
    wide = upper - lower >= WIDE_TIE
    snapped = np.unique([*np.where(inside, nearer, knots), *lower[wide], *upper[wide]])
    return snapped[np.isfinite(snapped)]


@dataclass(frozen=True, eq=False)
class Discrete(Marginal):
    """A discrete distribution, with rising `values` and positive `probabilities`.

    The normal score of a value is the middle of its step, in probability.
    """

    values: Array
    probabilities: Array
    stepped = True
    rough = True

    @cached_property
    def edges(self) -> Array:
        """The scores that bound the steps: value k has those from edge k to edge k + 1."""
        return _step_edges(self.probabilities)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    @cached_property
    def _least_gap(self) -> float:
        return np.diff(self.values).min() if len(self.values) > 1 else 1.0

    @cached_property
    def scores(self) -> Array:
        """The normal score of each value."""
        return score_between(self.edges[:-1], self.edges[1:])

    @cached_property
    def _midpoints(self) -> Array:
        return (self.values[1:] + self.values[:-1]) / 2

    def position(self, x: Array) -> Array:
        """The index of the value that is nearest to each x."""
        return np.searchsorted(self._midpoints, x)

    def holds(self, x: Array) -> Array:
        """Whether each x is one of the values, but for rounding."""
        return np.abs(self.values[self.position(x)] - x) <= 1e-6 * self._least_gap

    def from_normal(self, z: Array) -> Array:
        return self.values[np.searchsorted(self.edges[1:-1], z)]

    def _to_normal(self, x: Array) -> Array:
        return self.scores[self.position(x)]

    def step(self, x: Array) -> tuple[Array, Array]:
        possible = self.holds(x)
        position = self.position(x)
        between_values = self.edges[np.searchsorted(self.values, x)]
        lower = np.where(possible, self.edges[position], between_values)
        upper = np.where(possible, self.edges[position + 1], between_values)
        return lower, upper

    def _log_density(self, x: Array) -> Array:
        return np.where(self.holds(x), np.log(self.probabilities[self.position(x)]), -np.inf)

    def _moments(self, extent: float = 0) -> Array:
        mean = self.probabilities @ self.values
        std = np.sqrt(self.probabilities @ (self.values - mean) ** 2)
        standardized = (self.probabilities @ ((self.values - mean) / std) ** k for k in (3, 4, 5))
        return np.array([mean, std, *standardized])

    @property
    def spread(self) -> float:
        return self.std if len(self.values) > 1 else 1.0

    def knots_near(self, wanted: Array) -> Array:
        """Knots that give each value a cell, or if there are too many, that split none."""
        inner = self.edges[1:-1]
        extent = SHOWN_EXTENT if len(inner) > FEW_STEPS else SHOWN_EXTENT_OF_FEW
        shown = inner[np.abs(inner) <= extent]
        if 0 < len(shown) < MOST_CELLS:
            return shown
        return snap_knots(wanted, self.edges[:-1], self.edges[1:])

    def cell_values(self, knots: Array) -> Array:
        """The value in each cell, or an empty array unless each has exactly one.

        An end cell may pool rarer values with its one.
        """
        edge_numbers = np.searchsorted(self.edges, knots)
        if not np.all(np.diff(edge_numbers) == 1):
            return np.empty(0)
        return self.values[edge_numbers[0] - 1 : edge_numbers[-1] + 1]


class _ProbabilitySplit(NamedTuple):
    """The probabilities below a value, at it, and above it."""

    below: Array
    at: Array
    above: Array


class _VaryingDiscrete(Marginal):
    """A discrete distribution whose probabilities differ from point to point."""

    stepped = True
    rough = True

    @abstractmethod
    def _split(self, x: Array) -> _ProbabilitySplit: ...

    def step(self, x: Array) -> tuple[Array, Array]:
        below, at, above = self._split(x)
        lower = np.where(below < 0.5, ndtri(below), -ndtri(above + at))
        upper = np.where(above < 0.5, -ndtri(above), ndtri(below + at))
        return lower, upper

    def _to_normal(self, x: Array) -> Array:
        return score_between(*self.step(x))

    def _log_density(self, x: Array) -> Array:
        return np.log(self._split(x).at)


@dataclass(frozen=True, eq=False)
class VaryingList(_VaryingDiscrete):
    """Rising `values`, whose `probabilities` have shape (values, points)."""

    values: Array
    probabilities: Array

    def from_normal(self, z: Array) -> Array:
        below = np.cumsum(self.probabilities, axis=0)[:-1]
        above = np.cumsum(self.probabilities[::-1], axis=0)[-2::-1]
        edges_passed = np.where(z > 0, ndtr(-z) < above, ndtr(z) > below).sum(axis=0)
        return self.values[edges_passed]

    def _split(self, x: Array) -> _ProbabilitySplit:
        values = self.values[:, None]
        side = np.where(np.isclose(values, x, atol=0), 0, np.sign(values - x))
        return _ProbabilitySplit(
            below=np.sum(self.probabilities * (side == -1), axis=0),
            at=np.sum(self.probabilities * (side == 0), axis=0),
            above=np.sum(self.probabilities * (side == 1), axis=0),
        )


@dataclass(frozen=True, eq=False)
class VaryingCount(_VaryingDiscrete):
    """A frozen discrete distribution of scipy.stats with arrays for parameters, plus `shift`."""

    distribution: Any
    shift: Any = 0.0

    def from_normal(self, z: Array) -> Array:
        # The clipping keeps the probability off 0 and 1, where ppf leaves the support.
        return self.distribution.ppf(ndtr(np.clip(z, -30, 8))) + self.shift

    def _split(self, x: Array) -> _ProbabilitySplit:
        count = np.round(x - self.shift)
        return _ProbabilitySplit(
            below=self.distribution.cdf(count - 1),
            at=self.distribution.pmf(count),
            above=self.distribution.sf(count),
        )


def discrete_from_values(values: Array, probabilities: Array) -> Marginal:
    """A discrete distribution from values in any order, with repeats and zero probabilities.

    `probabilities` has one row for each value, and a column for each point if they vary.
    """
    distinct, position = np.unique(values, return_inverse=True)
    mass = np.zeros((len(distinct), *probabilities.shape[1:]))
    np.add.at(mass, position, probabilities / probabilities.sum(axis=0))
    if mass.ndim > 1:
        return VaryingList(distinct, mass)
    return Discrete(distinct[mass > 0], mass[mass > 0])


def discrete_from_scipy(distribution: Any) -> Marginal:
    """A frozen discrete distribution of scipy.stats, without its absurdly unlikely values."""
    if np.ndim(distribution.support()[0] + distribution.mean()):
        return VaryingCount(distribution)
    median = distribution.median()
    lowest, highest = distribution.support()
    reach = 32
    while 2 * reach <= MOST_COUNTS:
        values = np.arange(max(median - reach, lowest), min(median + reach, highest) + 1)
        next_probability = max(distribution.pmf(values[0] - 1), distribution.pmf(values[-1] + 1))
        if next_probability < LEAST_PROBABILITY:
            break
        reach *= 2
    if next_probability > NEGLIGIBLE_PROBABILITY:
        raise InputError(
            f"this distribution has over {MOST_COUNTS:,} likely values. Use a continuous one."
        )
    mass = distribution.pmf(values)
    return discrete_from_values(values, np.where(mass > LEAST_PROBABILITY, mass, 0))


@dataclass(frozen=True, eq=False)
class Ranks(Marginal):
    """The empirical distribution of a column of numbers, as its quantiles `x` at the scores `z`.

    `ties` has three rows: each tied value, and the scores at which its step starts and ends.
    """

    z: Array
    x: Array
    ties: Array

    @property
    def support(self) -> tuple[float, float]:
        return float(self.x[0]), float(self.x[-1])

    def from_normal(self, z: Array) -> Array:
        return np.interp(z, self.z, self.x)

    def _to_normal(self, x: Array) -> Array:
        z = np.interp(x, self.x, self.z)
        values, lower, upper = self.ties
        if not len(values):
            return z
        tie = np.minimum(np.searchsorted(values, x), len(values) - 1)
        return np.where(values[tie] == x, score_between(lower, upper)[tie], z)

    def _log_density(self, x: Array) -> Array:
        """The log of the mean density in a window around x."""
        half_width = self.spread / 5 or np.ptp(self.x) / 50
        mass = normal_mass(self.to_normal(x - half_width), self.to_normal(x + half_width))
        return np.log(mass / (2 * half_width))

    def knots_near(self, wanted: Array) -> Array | None:
        lower, upper = self.ties[1:]
        # The outermost values only represent the tails, and are no reason to move a knot.
        if not np.any(normal_mass(lower, upper) > NOTABLE_TIE_MASS):
            return None
        return snap_knots(wanted, lower, upper)


def marginal_of_column(values: Array, weight: Array | None = None) -> Marginal:
    """The empirical distribution of a column: Discrete if a few values repeat, or else Ranks."""
    if weight is None:
        ordered = np.sort(values)
        weight = np.ones(len(values))
    else:
        order = np.argsort(values)
        ordered, weight = values[order], weight[order]
    starts = np.flatnonzero(np.append(True, ordered[1:] > ordered[:-1]))
    levels = ordered[starts]
    mass = np.add.reduceat(weight, starts) / weight.sum()
    if 1 < len(levels) <= min(MOST_LEVELS, len(values) / 3):
        return Discrete(levels, mass)

    edges = _step_edges(mass)
    tied = np.diff(starts, append=len(values)) > 1
    tied[[0, -1]] = True  # the outermost values take all the scores beyond them
    tied &= np.diff(edges) > SMALLEST_TIE
    ties = np.array([levels[tied], edges[:-1][tied], edges[1:][tied]])

    grid = np.arange(-6.5, 6.6, 0.125)
    shares = weight / weight.sum()
    quantiles = np.interp(ndtr(grid), np.cumsum(shares) - shares / 2, ordered)
    # A step starts just past the end of the one before, so that the map stays a function.
    step_ends = np.clip(ties[1:] + [[1e-12], [0]], -FARTHEST_SCORE, FARTHEST_SCORE).ravel()
    z = np.append(grid, step_ends)
    x = np.append(quantiles, np.tile(ties[0], 2))
    return Ranks(np.sort(z), np.sort(x), ties)
