"""The posterior of one input's parameters, for each kind of distribution that has one.

The prior is flat in the location and in the logarithm of the scale. For a normal input that gives
the Student predictive of EN 1990 Annex D, and the classical tolerance bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr

from pemsens.core.runs import Array
from pemsens.inputs.families import FAMILIES, Native
from pemsens.inputs.limited.grid import GridMap, mode_of
from pemsens.inputs.limited.readings import NO_PRIOR, NormalPrior, Readings
from pemsens.inputs.marginals import FARTHEST_SCORE, Affine, Marginal

GEV_SHAPE_STD = 0.2  # of the normal prior of a GEV's shape, whose flat prior has no posterior
LARGEST_LOG_SCALE = 25  # by which a scale may differ from the fitted one, so that it stays a number
FARTHEST_LATENT = 7.5  # beyond this, its probability rounds to 1


class Posterior(Protocol):
    """A map from so many latent standard normal numbers to a distribution of the input."""

    @property
    def dimension(self) -> int: ...

    def distribution(self, latent: Array) -> Marginal:
        """The distribution for each latent point. Its parameters lack their last axis."""


class _LocationAndScale(NamedTuple):
    """The maps between a family's first two native parameters and its location and scale."""

    of_native: Callable[..., tuple[Any, Any]]
    to_native: Callable[[Any, Any], tuple[Any, ...]]


_DIRECT = _LocationAndScale(lambda at, scale, *_: (at, scale), lambda at, scale: (at, scale))
_OF_LOGARITHM = _LocationAndScale(
    lambda shape, scale: (np.log(scale), 1 / shape), lambda at, scale: (1 / scale, np.exp(at))
)
# A gamma's location is the logarithm of its mean, and its scale is its coefficient of variation.
GRID_FAMILIES = {
    **dict.fromkeys(("normal", "lognormal", "gumbel", "gumbel-min", "gev"), _DIRECT),
    **dict.fromkeys(("weibull", "frechet"), _OF_LOGARITHM),
    "gamma": _LocationAndScale(
        lambda shape, scale: (np.log(shape * scale), shape**-0.5),
        lambda at, cov: (cov**-2.0, np.exp(at) * cov**2),
    ),
    "exponential": _LocationAndScale(lambda mean: (np.log(mean), 1), lambda at, _: (np.exp(at),)),
}


@dataclass(frozen=True)
class FamilyPosterior:
    """The posterior of one of the GRID_FAMILIES. `start` holds parameters that fit fairly well.

    Its coordinates are the change of a GEV's shape, the log of the scale over that of `start`, and
    the change of the location in units of the scale. A parameter that is known has none.
    """

    family: str
    start: Native
    readings: Readings
    prior: NormalPrior = NO_PRIOR

    @property
    def _has_scale(self) -> bool:
        return self.family != "exponential" and not self.prior.knows_scatter

    @property
    def dimension(self) -> int:
        return 1 + self._has_scale + (self.family == "gev")

    @property
    def _step(self) -> float:
        return (self.readings.count + self.prior.tests) ** -0.5

    def _native(self, coordinates: Array) -> tuple[Any, ...]:
        form = GRID_FAMILIES[self.family]
        location, scale = form.of_native(*self.start)
        change = coordinates[..., -1]
        if self.prior.knows_scatter:
            scale = self.prior.std + 0 * change
        elif self._has_scale:
            scale = scale * np.exp(coordinates[..., -2].clip(-LARGEST_LOG_SCALE, LARGEST_LOG_SCALE))
        native = form.to_native(location + scale * change, scale)
        return (*native, self.start[2] + coordinates[..., 0]) if self.family == "gev" else native

    @np.errstate(all="ignore")
    def _log_likelihood(self, coordinates: Array) -> Array:
        native = self._native(coordinates[:, None])
        total = self.readings.log_likelihood(FAMILIES[self.family].build(*native))
        if self.prior != NO_PRIOR:
            total = total + self.prior.log_likelihood(*native)[:, 0]
        return np.nan_to_num(total, nan=-np.inf, neginf=-np.inf, posinf=-np.inf)

    def log_density(self, coordinates: Array) -> Array:
        """The log of the posterior density of the coordinates, less a constant."""
        total = self._log_likelihood(coordinates)
        if self._has_scale:  # the location's unit grows with the scale
            total = total + coordinates[:, -2]
        if self.family == "gev":
            total = total - 0.5 * ((self.start[2] + coordinates[:, 0]) / GEV_SHAPE_STD) ** 2
        return total

    @lru_cache(maxsize=64)  # noqa: B019 (every what-if builds an equal posterior anew)
    def likeliest(self) -> dict[str, float]:
        """The native parameters of greatest likelihood, for the readings and the prior together."""
        native = self._native(mode_of(self._log_likelihood, self.dimension, self._step))
        return dict(zip(FAMILIES[self.family].native, map(float, native), strict=True))

    @lru_cache(maxsize=256)  # noqa: B019
    def _map(self) -> GridMap:
        return GridMap(self.log_density, self.dimension, self._step)

    @np.errstate(all="ignore")
    def distribution(self, latent: Array) -> Marginal:
        return FAMILIES[self.family].build(*self._native(self._map()(latent)))


def chi_square_at(freedom: float, z: Array) -> Array:
    """The quantile of χ² that is lower the higher the normal score z, as a scale is higher."""
    return 2 * gammaincinv(freedom / 2, ndtr(-z.clip(-FARTHEST_LATENT, FARTHEST_LATENT)))


@dataclass(frozen=True)
class ShapeKept:
    """A distribution that keeps its shape, while so many `tests` leave its mean and std uncertain.

    They vary as a normal distribution's would, with fewer degrees of freedom for a heavier tail.
    With `in_scores` it is the normal score that is shifted and scaled, which keeps the support.
    """

    fitted: Marginal
    tests: int
    in_scores: bool
    dimension: int = 2

    def distribution(self, latent: Array) -> Marginal:
        n = self.tests
        kurtosis = 3 if self.in_scores else np.fmax(self.fitted.moments[3], 3)
        freedom = (n - 1) * 2 / (kurtosis - 1)
        factor: Any = np.sqrt(n / (n - 1) * freedom / chi_square_at(freedom, latent[..., 0]))
        shift = factor * latent[..., 1] / np.sqrt(n)
        if self.in_scores:
            return ScoresMoved(self.fitted, shift, factor)
        mean, std = self.fitted.moments[:2]
        return Affine(self.fitted, mean + std * shift - factor * mean, factor)


@dataclass(frozen=True)
class ScoresMoved(Marginal):
    """The distribution under which a parent's normal score has this mean and std."""

    parent: Marginal
    score_mean: Any
    score_std: Any

    @property
    def support(self) -> tuple[float, float]:
        return self.parent.support

    def from_normal(self, z: Array) -> Array:
        scores = self.score_mean + self.score_std * z
        return self.parent.from_normal(scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE))

    def _to_normal(self, x: Array) -> Array:
        return (self.parent.to_normal(x) - self.score_mean) / self.score_std

    def _log_density(self, x: Array) -> Array:
        change = (self.parent.to_normal(x) ** 2 - self._to_normal(x) ** 2) / 2
        return self.parent.log_density(x) + change - np.log(self.score_std)


@dataclass(frozen=True)
class CountPosterior:
    """Jeffreys's posterior of a Bernoulli, binomial or Poisson input, from so many `tests`."""

    family: str
    fitted: Native
    tests: int
    dimension: int = 1

    def distribution(self, latent: Array) -> Marginal:
        z = latent[..., 0].clip(-FARTHEST_LATENT, FARTHEST_LATENT)
        *trials, rate = self.fitted
        exposure = self.tests * (trials[0] if trials else 1)
        events = exposure * rate
        if self.family == "poisson":
            return FAMILIES["poisson"].build(gammaincinv(events + 0.5, ndtr(z)) / exposure)
        probability = betaincinv(events + 0.5, exposure - events + 0.5, ndtr(z))
        return FAMILIES["binomial"].build(trials[0] if trials else 1, probability)


COUNT_FAMILIES = ("bernoulli", "binomial", "poisson")


@dataclass(frozen=True)
class AsFitted:
    """A distribution that has no latent numbers of its own, since a group of inputs shares them."""

    fitted: Marginal
    dimension: int = 0

    def distribution(self, latent: Array) -> Marginal:
        return self.fitted
