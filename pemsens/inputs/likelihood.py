"""The likelihood of censored measurements under each family that can be fitted.

An optimizer works on *free* parameters. They are unbounded, zero at a first guess, and scaled so
that a change of 1 is a large one whatever the units of the measurements.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from pemsens.core.runs import Array
from pemsens.inputs.families import FAMILIES, native_parameters

RIGHT, LEFT = 1, -1  # the true value is above, or below, the one recorded
IMPOSSIBLE = -1e100  # in place of a log-likelihood of −∞, which an optimizer cannot compare
_FAMILY_OF_LOGARITHM = {"weibull": "gumbel-min", "frechet": "gumbel", "lognormal": "normal"}


def _location_scale(guess: Array, free: Array) -> list[Array]:
    location, scale = guess[:2]
    return [location + scale * free[0], scale * np.exp(free[1])]


def _shape_scale(guess: Array, free: Array) -> list[Array]:
    """Weibull's or Fréchet's parameters. The logarithm of such a variable has scale 1/shape."""
    shape, scale = guess
    return [shape * np.exp(free[0]), scale * np.exp(free[1] / shape)]


def _gamma(guess: Array, free: Array) -> list[Array]:
    """A gamma's shape and scale. The first free parameter leaves the mean as it is."""
    shape, scale = guess
    return [shape * np.exp(free[0]), scale * np.exp(free[1] / np.sqrt(shape) - free[0])]


def _gev(guess: Array, free: Array) -> list[Array]:
    """Location, scale, and a shape within ±1, since the likelihood has no maximum below −1."""
    return [*_location_scale(guess, free), np.tanh(free[2] / 2)]


def _exponential(guess: Array, free: Array) -> list[Array]:
    return [guess[0] * np.exp(free[0])]


@dataclass(frozen=True)
class Fittable:
    """A family that can be fitted to measurements.

    Attributes
    ----------
    distribution
        The family in scipy.stats.
    keywords
        Gives scipy's keywords, from the native parameters.
    native
        Gives the native parameters, from a first guess at them and the free parameters.
    """

    distribution: Any
    keywords: Callable[..., dict[str, Array]]
    native: Callable[[Array, Array], list[Array]]


FITTABLE = {
    "normal": Fittable(stats.norm, lambda m, s: {"loc": m, "scale": s}, _location_scale),
    "lognormal": Fittable(
        stats.lognorm, lambda m, s: {"s": s, "scale": np.exp(m)}, _location_scale
    ),
    "weibull": Fittable(stats.weibull_min, lambda k, c: {"c": k, "scale": c}, _shape_scale),
    "gumbel": Fittable(stats.gumbel_r, lambda m, s: {"loc": m, "scale": s}, _location_scale),
    "gumbel-min": Fittable(stats.gumbel_l, lambda m, s: {"loc": m, "scale": s}, _location_scale),
    "gamma": Fittable(stats.gamma, lambda k, c: {"a": k, "scale": c}, _gamma),
    "frechet": Fittable(stats.invweibull, lambda k, c: {"c": k, "scale": c}, _shape_scale),
    "gev": Fittable(stats.genextreme, lambda m, s, k: {"c": -k, "loc": m, "scale": s}, _gev),
    "exponential": Fittable(stats.expon, lambda m: {"scale": m}, _exponential),
}


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of the family `name`, around a first `guess` at its native parameters.

    Free parameters, values and censoring broadcast, so that many samples can be fitted at once.
    """

    name: str
    guess: Array

    @classmethod
    def near(cls, name: str, values: Array) -> "Likelihood":
        """The likelihood around a guess by the method of moments."""
        return cls(name, np.array(_first_guess(name, values)))

    def native(self, free: Array) -> list[Array]:
        """The family's native parameters at these free ones."""
        return FITTABLE[self.name].native(self.guess, free)

    def call(self, method: str, free: Array, x: Array) -> Array:
        """Evaluate a method of scipy's distribution, such as "cdf", at these free parameters."""
        family = FITTABLE[self.name]
        return getattr(family.distribution, method)(x, **family.keywords(*self.native(free)))

    def scores(self, free: Array, x: Array) -> Array:
        """The normal scores of some values."""
        below, above = self.call("cdf", free, x), self.call("sf", free, x)
        return np.where(below < above, stats.norm.ppf(below), stats.norm.isf(above))

    def terms(self, free: Array, values: Array, censored: Array) -> Array:
        """The log-likelihood of each value. `censored` holds LEFT, RIGHT, or 0 if it is exact."""
        with np.errstate(all="ignore"):
            terms = self.call("logpdf", free, values)
            for side, method in ((RIGHT, "logsf"), (LEFT, "logcdf")):
                if np.any(censored == side):
                    terms = np.where(censored == side, self.call(method, free, values), terms)
        return np.nan_to_num(terms, nan=IMPOSSIBLE, neginf=IMPOSSIBLE, posinf=IMPOSSIBLE)

    def terms_between(self, free: Array, lower: Array, upper: Array) -> Array:
        """The log-likelihood of each reading that is known to lie between two values."""
        with np.errstate(all="ignore"):
            from_below = self.call("cdf", free, upper) - self.call("cdf", free, lower)
            above = self.call("sf", free, lower)
            terms = np.log(np.where(above < 0.5, above - self.call("sf", free, upper), from_below))
        return np.nan_to_num(terms, nan=IMPOSSIBLE, neginf=IMPOSSIBLE)


def _first_guess(name: str, values: Array) -> list[float]:
    """Native parameters by the method of moments, with censoring ignored."""
    if name in _FAMILY_OF_LOGARITHM:
        # Moments of the logarithms are sound even for very scattered values, such as lives.
        logs = np.log(values)
        log_moments = {"mean": logs.mean(), "std": logs.std()}
        location, scale = native_parameters(_FAMILY_OF_LOGARITHM[name], log_moments).values()
        return [location, scale] if name == "lognormal" else [1 / scale, np.exp(location)]
    moments = {"mean": values.mean(), "std": values.std()}
    if name == "gev":
        return [*native_parameters("gumbel", moments).values(), 0]
    given = moments if FAMILIES[name].from_moments else {"mean": values.mean()}
    return list(native_parameters(name, given).values())


def stopping_levels(values: Array, censored: Array) -> tuple[Array, Array]:
    """For each measurement, the nearest levels below and above at which any was censored.

    A repeat of that measurement is taken to stop at those levels. They are infinite if none was.
    """

    def nearest(side: int) -> Array:
        stops = np.append(np.sort(side * values[censored == side]), np.inf)
        return side * stops[np.searchsorted(stops, side * values)]

    return nearest(LEFT), nearest(RIGHT)
