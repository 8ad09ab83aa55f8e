"""One-dimensional distributions, as maps to and from the normal score z = Φ⁻¹(F(x)).

No map passes through a probability near 1, so both tails keep their precision. A distribution
whose parameters depend on other inputs has arrays for them, with one entry for each point.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import boxcox, inv_boxcox, log_ndtr, ndtr, ndtri, ndtri_exp

from pemsens.core.runs import Array

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
FARTHEST_SCORE = 37.0  # Φ(−37) is about the smallest double
NODES_PER_UNIT = 64  # of the trapezoid rule over a normal score


def normal_density(z: Array) -> Array:
    return np.exp(-0.5 * z * z - LOG_ROOT_TWO_PI)


def cell_masses(scores: Array) -> Array:
    """The probabilities of the cells that rising normal scores cut, along the last axis."""
    end = np.full((*scores.shape[:-1], 1), np.inf)
    return normal_mass(np.concatenate([-end, scores], -1), np.concatenate([scores, end], -1))


def normal_mass(lower: Array, upper: Array) -> Array:
    """Φ(upper) − Φ(lower), without cancellation in the right tail."""
    return np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))


def normal_grid(extent: float) -> tuple[Array, Array]:
    """Trapezoid nodes and weights for expectations over a standard normal, out to ±`extent`."""
    z = np.arange(-extent * NODES_PER_UNIT, extent * NODES_PER_UNIT + 1) / NODES_PER_UNIT
    weight = normal_density(z)
    return z, weight / weight.sum()


class Marginal(ABC):
    """The distribution of one input.

    A subclass gives `from_normal`, `_to_normal` and `_log_density`. The public forms of the last
    two also take values outside the support.

    Attributes
    ----------
    stepped
        Whether it is discrete, so that its CDF consists of steps.
    has_atoms
        Whether it is continuous but for some values that have a probability of their own.
    rough
        Whether its quantiles are too kinked or steep for polynomials in the normal score.
    """

    stepped = False
    has_atoms = False
    rough = False

    @abstractmethod
    def from_normal(self, z: Array) -> Array:
        """The quantiles F⁻¹(Φ(z))."""

    @abstractmethod
    def _to_normal(self, x: Array) -> Array:
        """The normal scores of values within the support, as a new array."""

    @abstractmethod
    def _log_density(self, x: Array) -> Array:
        """The log density. What it gives outside the support is ignored."""

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and highest possible values."""
        return -np.inf, np.inf

    @property
    def moment_limit(self) -> float:
        """The order from which moments do not exist."""
        return np.inf

    def to_normal(self, x: Array) -> Array:
        """The normal scores Φ⁻¹(F(x)), clipped so that they are finite."""
        with np.errstate(all="ignore"):
            lower, upper = self.support
            smallest, largest = x.min(initial=np.inf), x.max(initial=-np.inf)
            inside = np.all(lower <= smallest) and np.all(largest <= upper)
            z = self._to_normal(x if inside else np.clip(x, lower, upper))
        return np.clip(z, -FARTHEST_SCORE, FARTHEST_SCORE, out=z)

    def step(self, x: Array) -> tuple[Array, Array]:
        """The lowest and highest scores that map to x. They differ if x has a probability mass."""
        z = self.to_normal(x)
        return z, z

    def log_density(self, x: Array) -> Array:
        """The log density, or the log probability if discrete. It is −∞ outside the support."""
        lower, upper = self.support
        with np.errstate(all="ignore"):
            value = self._log_density(x)
        return np.where((x >= lower) & (x <= upper) & ~np.isnan(value), value, -np.inf)

    def quantile_at(self, z: float) -> float:
        """The quantile at one normal score."""
        with np.errstate(all="ignore"):
            return float(self.from_normal(np.array([z]))[0])

    @property
    def spread(self) -> float:
        """Half the distance between the quantiles at z = ±1. Unlike the std, it always exists."""
        return (self.quantile_at(1) - self.quantile_at(-1)) / 2

    def knots_near(self, wanted: Array) -> Array | None:
        """Cell boundaries, as normal scores, that split no value with a probability mass.

        None means that the `wanted` ones serve as they are.
        """
        return None

    @cached_property
    def moments(self) -> Array:
        """Mean, standard deviation and standardized moments 3 to 5; NaN where none exists."""
        with np.errstate(all="ignore"):
            moments = self._moments()
        return np.where(np.arange(1, 6) < self.moment_limit, moments, np.nan)

    def _moments(self, extent: float = 30) -> Array:
        """The five `moments`, by quadrature over normal scores out to ±`extent`.

        A subclass sets the extent within which its quantiles are reliable, or gives a closed form.
        """
        z, weight = normal_grid(extent)
        median = self.quantile_at(0)
        width = self.quantile_at(1) - self.quantile_at(-1)
        scaled = (self.from_normal(z) - median) / width
        finite = np.isfinite(scaled)
        weight, scaled = weight[finite], scaled[finite]
        centre = weight @ scaled
        # The weight goes inside the power, which would otherwise overflow in a heavy tail.
        central = {
            order: np.sum(((scaled - centre) * weight ** (1 / order)) ** order)
            for order in (2, 3, 4, 5)
        }
        std = np.sqrt(central[2])
        standardized = [central[order] / std**order for order in (3, 4, 5)]
        return np.array([median + width * centre, width * std, *standardized])

    @property
    def mean(self) -> float:
        return float(self.moments[0])

    @property
    def std(self) -> float:
        return float(self.moments[1])


@dataclass(frozen=True)
class Normal(Marginal):
    """The normal distribution, with mean `location` and standard deviation `scale`."""

    location: float
    scale: float

    def from_normal(self, z: Array) -> Array:
        return z * self.scale + self.location

    def _to_normal(self, x: Array) -> Array:
        return (x - self.location) / self.scale

    def _log_density(self, x: Array) -> Array:
        return -0.5 * self._to_normal(x) ** 2 - np.log(self.scale) - LOG_ROOT_TWO_PI

    def _moments(self, extent: float = 0) -> Array:
        return np.array([self.location, self.scale, 0, 3, 0])


@dataclass(frozen=True)
class Gumbel(Marginal):
    """Gumbel's distribution of largest values: F = exp(−exp(−(x − location)/scale))."""

    location: float
    scale: float

    def from_normal(self, z: Array) -> Array:
        return self.location - self.scale * np.log(-log_ndtr(z))

    def _to_normal(self, x: Array) -> Array:
        return ndtri_exp(-np.exp((self.location - x) / self.scale))

    def _log_density(self, x: Array) -> Array:
        reduced = (self.location - x) / self.scale
        return reduced - np.exp(reduced) - np.log(self.scale)


@dataclass(frozen=True)
class GeneralizedExtreme(Marginal):
    """The generalized extreme value distribution.

    It is heavy-tailed for a positive shape, bounded above for a negative one, and Gumbel's at 0.
    """

    location: float
    scale: float
    shape: float

    @property
    def support(self) -> tuple[float, float]:
        with np.errstate(divide="ignore"):
            end = self.location - np.divide(self.scale, self.shape)
        lower: Any = np.where(self.shape > 0, end, -np.inf)
        upper: Any = np.where(self.shape < 0, end, np.inf)
        return lower[()], upper[()]  # numbers, unless the parameters are arrays

    @property
    def moment_limit(self) -> float:
        return 1 / self.shape if self.shape > 0 else np.inf

    def from_normal(self, z: Array) -> Array:
        return self.location + self.scale * boxcox(-1 / log_ndtr(z), self.shape)

    def _minus_log_cdf(self, x: Array) -> Array:
        reduced = (x - self.location) / self.scale
        beyond = np.where(self.shape > 0, np.inf, 0)
        return np.where(self.shape * reduced <= -1, beyond, 1 / inv_boxcox(reduced, self.shape))

    def _to_normal(self, x: Array) -> Array:
        return ndtri_exp(-self._minus_log_cdf(x))

    def _log_density(self, x: Array) -> Array:
        t = self._minus_log_cdf(x)
        return (self.shape + 1) * np.log(t) - t - np.log(self.scale)


@dataclass(frozen=True)
class Uniform(Marginal):
    """The uniform distribution. Each half is measured from its nearer end, for precision."""

    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        return self.lower, self.upper

    def from_normal(self, z: Array) -> Array:
        inset = (self.upper - self.lower) * ndtr(-np.abs(z))
        if np.ndim(self.upper - self.lower):
            return np.where(z < 0, self.lower + inset, self.upper - inset)
        # The same for fixed bounds, in a third of the time that np.where takes.
        return np.take(self.support, ~np.signbit(z)) - np.copysign(inset, z)

    def _to_normal(self, x: Array) -> Array:
        left, right = x - self.lower, self.upper - x
        z = ndtri(np.minimum(left, right) / (self.upper - self.lower))
        return np.where(left < right, z, -z)

    def _log_density(self, x: Array) -> Array:
        return np.zeros(np.shape(x)) - np.log(self.upper - self.lower)


@dataclass(frozen=True)
class Affine(Marginal):
    """The distribution of shift + factor · base. A negative factor mirrors it."""

    base: Marginal
    shift: float
    factor: float

    @property
    def support(self) -> tuple[float, float]:
        first, last = (self.shift + self.factor * end for end in self.base.support)
        return np.minimum(first, last), np.maximum(first, last)

    @property
    def moment_limit(self) -> float:
        return self.base.moment_limit

    def from_normal(self, z: Array) -> Array:
        return self.shift + self.factor * self.base.from_normal(np.sign(self.factor) * z)

    def _to_normal(self, x: Array) -> Array:
        return np.sign(self.factor) * self.base.to_normal((x - self.shift) / self.factor)

    def _log_density(self, x: Array) -> Array:
        return self.base.log_density((x - self.shift) / self.factor) - np.log(abs(self.factor))

    def _moments(self, extent: float = 0) -> Array:
        sign = np.sign(self.factor)
        scaled = self.base.moments * [self.factor, abs(self.factor), sign, 1, sign]
        return scaled + [self.shift, 0, 0, 0, 0]


@dataclass(frozen=True)
class Exponentiated(Marginal):
    """The distribution of exp(base).

    That is lognormal for a normal base, Fréchet for a Gumbel, and Weibull for a mirrored Gumbel.

    Attributes
    ----------
    tail_index
        The order from which moments do not exist.
    exact_mean_and_std
        Closed forms, to use in place of those from quadrature.
    """

    base: Marginal
    tail_index: float = np.inf
    exact_mean_and_std: tuple[float, float] | None = None

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    @property
    def moment_limit(self) -> float:
        return self.tail_index

    def from_normal(self, z: Array) -> Array:
        return np.exp(self.base.from_normal(z))

    def _to_normal(self, x: Array) -> Array:
        return self.base._to_normal(np.log(x))

    def _log_density(self, x: Array) -> Array:
        return self.base.log_density(np.log(x)) - np.log(x)

    def _moments(self, extent: float = 36) -> Array:
        moments = super()._moments(extent)
        if self.exact_mean_and_std:
            moments[:2] = self.exact_mean_and_std
        return moments


@dataclass(frozen=True)
class ScipyMarginal(Marginal):
    """A classic frozen distribution of scipy.stats, such as `stats.gamma(4)`.

    The right half goes through the survival function, to keep its precision.
    """

    scipy_distribution: Any

    @cached_property
    def support(self) -> tuple[float, float]:
        lower, upper = self.scipy_distribution.support()
        return lower + 0.0, upper + 0.0

    @cached_property
    def _has_array_parameters(self) -> bool:
        """Whether the parameters differ by point, so that the points cannot be split in halves."""
        return any(
            map(np.ndim, (*self.scipy_distribution.args, *self.scipy_distribution.kwds.values()))
        )

    @cached_property
    def moment_limit(self) -> float:
        with np.errstate(all="ignore"):
            missing = np.flatnonzero(
                ~np.isfinite(np.array(self.scipy_distribution.stats("mvsk"), float))
            )
        return missing[0] + 1.0 if len(missing) else np.inf

    def from_normal(self, z: Array) -> Array:
        right = z > 0
        if self._has_array_parameters:
            return np.where(
                right, self.scipy_distribution.isf(ndtr(-z)), self.scipy_distribution.ppf(ndtr(z))
            )
        x = np.empty(np.shape(z))
        x[right] = self.scipy_distribution.isf(ndtr(-z[right]))
        x[~right] = self.scipy_distribution.ppf(ndtr(z[~right]))
        return x

    def _to_normal(self, x: Array) -> Array:
        z = np.array(ndtri(self.scipy_distribution.cdf(x)))
        right = z > 0
        if self._has_array_parameters:
            return np.where(right, -ndtri(self.scipy_distribution.sf(x)), z)
        z[right] = -ndtri(self.scipy_distribution.sf(x[right]))
        return z

    def _log_density(self, x: Array) -> Array:
        return self.scipy_distribution.logpdf(x)

    def _moments(self, extent: float = 8) -> Array:
        mean, variance, skewness, excess = map(float, self.scipy_distribution.stats("mvsk"))
        fifth = super()._moments(extent)[4] if np.isfinite(excess) else np.nan
        moments = np.array([mean, np.sqrt(variance), skewness, excess + 3, fifth])
        return np.where(np.isfinite(moments), moments, np.nan)
