"""Distributions made from others: truncations, extremes of several draws, and mixtures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from pemsens.core.runs import Array
from pemsens.inputs.marginals import LOG_ROOT_TWO_PI, Marginal, normal_mass

# The search for a mixture's quantile.
MOST_ITERATIONS = 120  # enough for bisection alone to reach the last digit
SCORE_TOLERANCE = 1e-12
STEP_SHRINKAGE = 0.7  # Newton's steps must shrink this fast, or bisection takes over


@dataclass(frozen=True)
class Truncated(Marginal):
    """A distribution restricted to [lower, upper].

    The parent's normal score is then a truncated normal variable, so every map goes through it.
    """

    parent: Marginal
    lower: float
    upper: float

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = self.parent.support
        return np.maximum(self.lower, lower), np.minimum(self.upper, upper)

    @property
    def moment_limit(self) -> float:
        return np.inf if np.isfinite(self.support).all() else self.parent.moment_limit

    @cached_property
    def _end_scores(self) -> list[Array]:
        """The parent's normal scores at the two ends of the support."""
        return [self.parent.to_normal(np.atleast_1d(end).astype(float)) for end in self.support]

    @cached_property
    def mass(self) -> Array:
        """The parent's probability between the bounds."""
        return normal_mass(*self._end_scores)

    def from_normal(self, z: Array) -> Array:
        lowest, highest = self._end_scores
        below = ndtr(lowest) + self.mass * ndtr(z)
        above = ndtr(-highest) + self.mass * ndtr(-z)
        parent_z = ndtri(np.minimum(below, above)) * np.where(below < above, 1, -1)
        return np.clip(self.parent.from_normal(parent_z), *self.support)

    def _to_normal(self, x: Array) -> Array:
        lowest, highest = self._end_scores
        parent_z = self.parent.to_normal(x)
        below = normal_mass(lowest, parent_z)
        above = normal_mass(parent_z, highest)
        tail = np.maximum(np.minimum(below, above), 0) / self.mass
        return ndtri(tail) * np.where(below < above, 1, -1)

    def _log_density(self, x: Array) -> Array:
        return self.parent.log_density(x) - np.log(self.mass)

    def _moments(self, extent: float = 8) -> Array:
        return super()._moments(extent)


class _TailInterval(NamedTuple):
    """An interval within one tail of a distribution."""

    side: float  # 1 in the upper tail, −1 in the lower
    log_inner: float  # the log probability beyond the end that is nearer to the median
    log_outer: float  # and beyond the other end
    log_mass: float  # and between the two


@dataclass(frozen=True)
class FarTruncated(Truncated):
    """A truncation to a part of one tail whose probability would underflow, done in logarithms."""

    @cached_property
    def _interval(self) -> _TailInterval:
        with np.errstate(all="ignore"):
            ends = self.parent._to_normal(np.array(self.support))
            side = 1.0 if ends[0] > 0 else -1.0
            log_outer, log_inner = np.sort(log_ndtr(-side * ends))
            log_mass = log_inner + np.log(-np.expm1(log_outer - log_inner))
        return _TailInterval(side, log_inner, log_outer, log_mass)

    def from_normal(self, z: Array) -> Array:
        side, _, log_outer, log_mass = self._interval
        parent_z = -side * ndtri_exp(np.logaddexp(log_outer, log_mass + log_ndtr(-side * z)))
        return np.clip(self.parent.from_normal(parent_z), *self.support)

    def _to_normal(self, x: Array) -> Array:
        side, log_inner, log_outer, log_mass = self._interval
        log_tail = log_ndtr(-side * self.parent._to_normal(x)).clip(log_outer, log_inner)
        # The logs of the shares of the interval's probability on each side of x.
        beyond = log_tail + np.log(-np.expm1(np.nan_to_num(log_outer - log_tail))) - log_mass
        before = log_inner + np.log(-np.expm1(log_tail - log_inner)) - log_mass
        return side * np.where(before < beyond, ndtri_exp(before), -ndtri_exp(beyond))

    def _log_density(self, x: Array) -> Array:
        return self.parent.log_density(x) - self._interval.log_mass


@dataclass(frozen=True)
class ExtremeOfDraws(Marginal):
    """The largest of `count` independent draws (side 1), or the smallest (side −1)."""

    parent: Marginal
    count: float
    side: int

    @property
    def stepped(self) -> bool:  # type: ignore[override]
        return self.parent.stepped

    @property
    def rough(self) -> bool:  # type: ignore[override]
        return self.parent.rough

    @property
    def support(self) -> tuple[float, float]:
        return self.parent.support

    @property
    def moment_limit(self) -> float:
        return self.parent.moment_limit

    def _raised(self, z: Array, power: float) -> Array:
        """The scores once the CDF, or for side −1 the survival function, is raised to a power."""
        return self.side * ndtri_exp(log_ndtr(self.side * z) * power)

    def from_normal(self, z: Array) -> Array:
        return self.parent.from_normal(self._raised(z, 1 / self.count))

    def step(self, x: Array) -> tuple[Array, Array]:
        lower, upper = self.parent.step(x)
        return self._raised(lower, self.count), self._raised(upper, self.count)

    def _to_normal(self, x: Array) -> Array:
        return self._raised(self.parent.to_normal(x), self.count)

    def _log_density(self, x: Array) -> Array:
        if self.stepped:
            return np.log(normal_mass(*self.step(x)))
        other_draws = (self.count - 1) * log_ndtr(self.side * self.parent.to_normal(x))
        return self.parent.log_density(x) + np.log(self.count) + other_draws

    def _moments(self, extent: float = 12) -> Array:
        return super()._moments(extent)


@dataclass(frozen=True, eq=False)
class MixtureDistribution(Marginal):
    """A mixture of continuous distributions, whose `weights` sum to 1."""

    parts: Sequence[Marginal]
    weights: Sequence[Any]
    rough = True

    @cached_property
    def support(self) -> tuple[float, float]:
        lowers, uppers = zip(*(part.support for part in self.parts), strict=True)
        return np.min(np.broadcast_arrays(*lowers), 0), np.max(np.broadcast_arrays(*uppers), 0)

    @property
    def moment_limit(self) -> float:
        return min(part.moment_limit for part in self.parts)

    def _log_weighted_sum(self, logs: Sequence[Array]) -> Array:
        """log Σ weight · exp(log), from one array for each part."""
        terms = [np.log(weight) + log for weight, log in zip(self.weights, logs, strict=True)]
        return np.logaddexp.reduce(np.broadcast_arrays(*terms))

    def _to_normal(self, x: Array) -> Array:
        scores = [part.to_normal(x) for part in self.parts]
        below = self._log_weighted_sum([log_ndtr(z) for z in scores])
        above = self._log_weighted_sum([log_ndtr(-z) for z in scores])
        return ndtri_exp(np.minimum(below, above)) * np.where(below < above, 1, -1)

    def _log_density(self, x: Array) -> Array:
        return self._log_weighted_sum([part.log_density(x) for part in self.parts])

    @np.errstate(all="ignore")
    def from_normal(self, z: Array) -> Array:
        """The quantiles, by Newton's method safeguarded with bisection.

        The parts' quantiles at the same score bracket the mixture's.
        """
        quantiles = np.array([part.from_normal(z) for part in self.parts])
        low, high = quantiles.min(axis=0), quantiles.max(axis=0)
        x = (low + high) / 2
        last_step = high - low
        for _ in range(MOST_ITERATIONS):
            reached = self._to_normal(x)
            has_room = high - low > 2 * np.spacing(np.abs(x))
            moving = (np.abs(reached - z) > SCORE_TOLERANCE) & has_room
            if not moving.any():
                break
            low = np.where(reached < z, x, low)
            high = np.where(reached > z, x, high)
            slope = np.exp(-(reached**2) / 2 - LOG_ROOT_TWO_PI - self._log_density(x))  # dx/dz
            newton = (z - reached) * slope
            bracketed = (low < x + newton) & (x + newton < high)
            shrinking = np.abs(newton) < STEP_SHRINKAGE * last_step
            step = np.where(bracketed & shrinking, newton, (low + high) / 2 - x)
            x = np.where(moving, x + step, x)
            last_step = np.abs(step)
        return x

    def _moments(self, extent: float = 0) -> Array:
        of_parts = np.array([part.moments for part in self.parts])
        return moments_of_mixture(of_parts, np.array(self.weights))


def moments_of_mixture(of_parts: Array, weights: Array) -> Array:
    """The exact five `Marginal.moments` of a mixture, from a row of them for each part."""
    by_part = of_parts.T
    means, stds = by_part[:2]
    mean = weights @ means
    # Each part's central moments, and then its moments about the mixture's mean.
    m2, m3, m4, m5 = stds ** np.c_[2:6] * np.vstack([np.ones(len(stds)), by_part[2:]])
    d = means - mean
    second = m2 + d**2
    third = m3 + 3 * m2 * d + d**3
    fourth = m4 + 4 * m3 * d + 6 * m2 * d**2 + d**4
    fifth = m5 + 5 * m4 * d + 10 * m3 * d**2 + 10 * m2 * d**3 + d**5
    std = np.sqrt(weights @ second)
    return np.r_[mean, std, np.array([third, fourth, fifth]) @ weights / std ** np.r_[3:6]]
