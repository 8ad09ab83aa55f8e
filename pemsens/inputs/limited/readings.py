"""What is known of one input's distribution: test results, their summary, and a prior."""

from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from pemsens.core.records import Fits
from pemsens.core.runs import Array
from pemsens.inputs.marginals import Marginal, normal_mass
from pemsens.inputs.rough_readings import Convolution

MOST_DISTINCT = 300  # readings; more are merged, since a likelihood takes time in proportion
KEPT_EXTREMES = 40  # at each end, which stay as they are since they decide the tails
MERGED_GROUPS = 100
SUMMARY_NODES = 20  # of Gauss–Hermite quadrature, for the readings that a summary stands for


def ranges_of(fits: Fits) -> tuple[Array, Array]:
    """The lowest and the highest true value of each reading that some fits were made to."""
    values, upper = np.array([fits.values, fits.upper or fits.values], float)
    sides = np.array(fits.censored)
    half_step = (fits.rounded_to or 0) / 2 * (sides == 0)
    lowest = np.where(sides < 0, -np.inf, values - half_step)
    highest = np.where(sides > 0, np.inf, upper + half_step)
    return lowest, highest


@dataclass(frozen=True)
class Readings:
    """Weighted readings, each known to lie from `lower` to `upper`.

    The two are equal for an exact reading, and one is infinite for a censored one. A rough reading
    has the standard deviation of its `error`, and any other has 0.
    """

    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()
    weight: tuple[float, ...] = ()
    error: tuple[float, ...] = ()

    @classmethod
    def fitted_by(cls, fits: Fits, count: float | None = None) -> "Readings":
        """Those that some fits were made to. With a `count`, their weights are scaled to it."""
        lower, upper = ranges_of(fits)
        errors = np.array(fits.errors or np.zeros(len(lower)), float)
        weight = (count or len(lower)) / len(lower)
        alike = ((errors == error, error) for error in np.unique(errors))
        parts = (cls.of(lower[k], upper[k], weight * k.sum(), error) for k, error in alike)
        return sum(parts, cls())

    @classmethod
    def of(cls, lower: Array, upper: Array, count: float, error: float = 0.0) -> "Readings":
        """These readings, with equal weights that sum to `count`."""
        ranges, repeats = np.unique(np.column_stack([lower, upper]), axis=0, return_counts=True)
        table = np.column_stack([ranges, repeats * count / len(lower)])
        exact = table[:, 0] == table[:, 1]
        above = np.isposinf(table[:, 1])
        below = np.isneginf(table[:, 0])
        between = ~(exact | above | below)
        parts = [_merged(table[kind]) for kind in (exact, above, below, between)]
        table = np.pad(np.vstack(parts), ((0, 0), (0, 1)), constant_values=error)
        return cls(*map(tuple, table.T.tolist()))

    @classmethod
    def summarized_by(cls, marginal: Marginal, count: float) -> "Readings":
        """What so many tests show on average, so that this distribution is their best fit."""
        z, weight = hermegauss(SUMMARY_NODES)
        values = tuple(marginal.from_normal(z).tolist())
        return cls(values, values, tuple((count * weight / weight.sum()).tolist()), (0.0,) * len(z))

    @classmethod
    def typical_of(cls, marginal: Marginal, count: float) -> "Readings":
        """The same for a family whose support moves: no farther out than so many tests reach."""
        size = int(np.clip(count, 3, MOST_DISTINCT))
        values = marginal.from_normal(ndtri((np.arange(size) + 0.5) / size))
        return cls.of(values, values, count)

    @property
    def count(self) -> float:
        return sum(self.weight)

    def __add__(self, other: "Readings") -> "Readings":
        return Readings(*map(tuple.__add__, astuple(self), astuple(other)))

    def above(self, least: float) -> "Readings":
        """Those that may lie above a value."""
        kept = np.array(self.upper) > least
        return Readings(*(tuple(np.array(part)[kept].tolist()) for part in astuple(self)))

    @cached_property
    def _convolution(self) -> Convolution:
        rough = np.array(self.error) > 0
        return Convolution.of(*np.array([self.lower, self.upper, self.error])[:, rough])

    @np.errstate(all="ignore")
    def log_likelihood(self, marginal: Marginal) -> Array:
        """Under each of some distributions, whose parameters have shape (distributions, 1)."""
        lower, upper, weight = map(np.array, (self.lower, self.upper, self.weight))
        rough = np.array(self.error) > 0
        exact, ranged = (lower == upper) & ~rough, (lower != upper) & ~rough
        total = marginal.log_density(lower[exact]) @ weight[exact] if exact.any() else 0.0
        if ranged.any():
            mass = normal_mass(marginal.to_normal(lower[ranged]), marginal.to_normal(upper[ranged]))
            total = total + np.log(mass) @ weight[ranged]
        if rough.any():
            scores = marginal.to_normal(self._convolution.edges)
            total = total + self._convolution.log_likelihoods(scores) @ weight[rough]
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf)


def _merged(table: Array) -> Array:
    """Sorted rows of lower end, upper end and weight, with neighbours merged if they are many."""
    if len(table) <= MOST_DISTINCT:
        return table
    inner = table[KEPT_EXTREMES:-KEPT_EXTREMES]
    merged = []
    for group in np.array_split(inner, MERGED_GROUPS):
        weight = group[:, 2]
        ends = np.average(group[:, :2], axis=0, weights=weight)
        finite = group[:, np.argmax(np.isfinite(ends))]
        # Two readings keep the group's variance as well as its mean.
        std = np.sqrt(np.cov(finite, aweights=weight, ddof=0))
        merged += [[*(ends + side * std), weight.sum() / 2] for side in (-1, 1)]
    return np.vstack([table[:KEPT_EXTREMES], merged, table[-KEPT_EXTREMES:]])


@dataclass(frozen=True)
class NormalPrior:
    """Earlier knowledge of a normal distribution, or of a lognormal one's logarithm.

    Its `mean` rests on so many `tests`, and its `std` on so many `spread_tests`. If those are
    infinitely many, the scatter is known.
    """

    mean: float = 0.0
    std: float = 1.0
    tests: float = 0.0
    spread_tests: float = 0.0

    @property
    def knows_scatter(self) -> bool:
        return self.spread_tests == np.inf

    def log_likelihood(self, mean: Array, std: Array) -> Array:
        count = 0 if self.knows_scatter else self.spread_tests
        squares = count * self.std**2 + self.tests * (mean - self.mean) ** 2
        return -count * np.log(std) - squares / (2 * std**2)


NO_PRIOR = NormalPrior()
