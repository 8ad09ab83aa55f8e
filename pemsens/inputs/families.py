"""The named distributions, and the parameters by which a study may give each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln, zeta

from pemsens.errors import InputError, suggest
from pemsens.inputs.marginals import (
    Affine,
    Exponentiated,
    Frozen,
    Gumbel,
    Marginal,
    Normal,
    Uniform,
)

Native = tuple[float, ...]
GUMBEL_STD = math.pi / math.sqrt(6)


@dataclass(frozen=True)
class Family:
    """`build` takes the `native` parameters; `from_moments` finds them from mean and std."""

    native: tuple[str, ...]
    build: Callable[..., Marginal]
    from_moments: Callable[..., Native] | None = None
    positive: bool = False
    bounds: tuple[str, ...] = ()  # needed beside mean and std
    fixed_support: bool = True


def scipy_law(name: str, *shapes: float, **keywords: float) -> Frozen:
    from scipy import stats  # takes half a second, so only the families that need it pay

    return Frozen(getattr(stats, name)(*shapes, **keywords))


def lognormal(log_mean: float, log_std: float) -> Marginal:
    mean = math.exp(log_mean + log_std**2 / 2)
    std = mean * math.sqrt(math.expm1(log_std**2))
    return Exponentiated(Normal(log_mean, log_std), exact_mean_and_std=(mean, std))


def _lognormal_parameters(mean: float, std: float) -> Native:
    log_variance = math.log1p((std / mean) ** 2)
    return math.log(mean) - log_variance / 2, math.sqrt(log_variance)


def _gumbel_min(location: float, scale: float) -> Marginal:
    return Affine(Gumbel(0, 1), location, -scale)


def _gumbel_parameters(mean: float, std: float, side: int) -> Native:
    scale = std / GUMBEL_STD
    return mean - side * np.euler_gamma * scale, scale


def _power_variation(exponent: float) -> float:
    """The coefficient of variation of Eᵃ, for a standard exponential E and a = `exponent`."""
    if abs(exponent) < 1e-3:  # the log-gamma difference cancels here
        log_ratio = sum(zeta(k) * (2**k - 2) * (-exponent) ** k / k for k in range(2, 7))
    else:
        log_ratio = gammaln(1 + 2 * exponent) - 2 * gammaln(1 + exponent)
    return math.sqrt(math.expm1(log_ratio))


def _power_law(shape: float, scale: float, side: int) -> Marginal:
    """Weibull (side 1) and Fréchet (side −1) are scale · E^(side/shape)."""
    exponent = side / shape
    logarithm = Affine(Gumbel(0, 1), math.log(scale), -exponent)
    mean = scale * math.exp(gammaln(1 + exponent)) if exponent > -1 else math.nan
    std = mean * _power_variation(exponent) if exponent > -0.5 else math.nan
    return Exponentiated(logarithm, math.inf if side > 0 else shape, (mean, std))


def _power_parameters(mean: float, std: float, side: int) -> Native:
    from scipy.optimize import brentq

    widest = 50 if side > 0 else 0.5 - 1e-12
    size = brentq(lambda a: _power_variation(side * a) - std / mean, 0, widest, xtol=1e-300)
    return 1 / size, mean / math.exp(gammaln(1 + side * size))


def _triangular(lower: float, mode: float, upper: float) -> Marginal:
    if not lower <= mode <= upper:
        raise InputError(f"mode ({mode:g}) must lie between lower and upper.")
    return scipy_law("triang", (mode - lower) / (upper - lower), loc=lower, scale=upper - lower)


def _beta(mean: float, std: float, lower: float, upper: float) -> Marginal:
    if not lower < mean < upper:
        raise InputError(f"mean ({mean:g}) must lie between lower and upper.")
    width = upper - lower
    place = (mean - lower) / width
    widest = width * math.sqrt(place * (1 - place))
    if std >= widest:
        raise InputError(f"with this mean and these bounds, std must be less than {widest:.6g}.")
    size = (widest / std) ** 2 - 1
    return scipy_law("beta", place * size, (1 - place) * size, loc=lower, scale=width)


FAMILIES: dict[str, Family] = {
    "normal": Family(("mean", "std"), Normal, lambda mean, std: (mean, std)),
    "lognormal": Family(("log_mean", "log_std"), lognormal, _lognormal_parameters, positive=True),
    "gumbel": Family(("location", "scale"), Gumbel, lambda m, s: _gumbel_parameters(m, s, 1)),
    "gumbel-min": Family(
        ("location", "scale"), _gumbel_min, lambda m, s: _gumbel_parameters(m, s, -1)
    ),
    "weibull": Family(
        ("shape", "scale"),
        lambda shape, scale: _power_law(shape, scale, 1),
        lambda mean, std: _power_parameters(mean, std, 1),
        positive=True,
    ),
    "frechet": Family(
        ("shape", "scale"),
        lambda shape, scale: _power_law(shape, scale, -1),
        lambda mean, std: _power_parameters(mean, std, -1),
        positive=True,
    ),
    "gamma": Family(
        ("shape", "scale"),
        lambda shape, scale: scipy_law("gamma", shape, scale=scale),
        lambda mean, std: ((mean / std) ** 2, std * (std / mean)),
        positive=True,
    ),
    "exponential": Family(("mean",), lambda mean: _power_law(1, mean, 1), positive=True),
    "uniform": Family(
        ("lower", "upper"),
        Uniform,
        lambda mean, std: (mean - math.sqrt(3) * std, mean + math.sqrt(3) * std),
        fixed_support=False,
    ),
    "triangular": Family(("lower", "mode", "upper"), _triangular, fixed_support=False),
    "beta": Family(
        ("mean", "std", "lower", "upper"),
        _beta,
        lambda *given: given,
        bounds=("lower", "upper"),
    ),
}
PARAMETER_NAMES = {"mean", "std", "cov"}.union(*(family.native for family in FAMILIES.values()))


def native_parameters(name: str, given: Mapping[str, float]) -> dict[str, float]:
    """The family's own parameters, from either of the two ways to give them."""
    if name not in FAMILIES:
        hint = suggest(name, [*FAMILIES, "scipy.NAME"])
        raise InputError(f"unknown distribution '{name}'. {hint}")
    family = FAMILIES[name]
    for key in ("std", "log_std", "scale", "shape", *(["mean"] if family.positive else [])):
        if given.get(key, 1) <= 0:
            raise InputError(f"{key} of a {name} variable must be positive, not {given[key]:g}.")
    if given.get("lower", -math.inf) >= given.get("upper", math.inf):
        raise InputError("lower must be less than upper.")
    if set(given) == set(family.native):
        return {key: given[key] for key in family.native}
    by_moments = ("mean", "std", *family.bounds)
    if family.from_moments and set(given) == set(by_moments):
        values = family.from_moments(*(given[key] for key in by_moments))
        return dict(zip(family.native, values, strict=True))
    if name == "exponential" and set(given) == {"mean", "std"} and given["mean"] == given["std"]:
        return {"mean": given["mean"]}
    ways = dict.fromkeys([by_moments, family.native] if family.from_moments else [family.native])
    needs = ", or by ".join(" + ".join(way) for way in ways)
    raise InputError(f"{name} is given by {needs}; found {' + '.join(given) or 'no parameter'}.")


def marginal_of(name: str, given: Mapping[str, float]) -> Marginal:
    if name.startswith("scipy."):
        return _from_scipy(name.removeprefix("scipy."), given)
    native = native_parameters(name, given)
    return FAMILIES[name].build(*native.values())


def _from_scipy(name: str, given: Mapping[str, float]) -> Marginal:
    from scipy import stats

    laws: dict[str, Any] = {
        key: law for key, law in vars(stats).items() if isinstance(law, stats.rv_continuous)
    }
    if name not in laws:
        raise InputError(f"scipy has no continuous distribution '{name}'. {suggest(name, laws)}")
    shapes = (laws[name].shapes or "").replace(",", " ").split()
    keywords = [*shapes, "loc", "scale"]
    if not set(shapes) <= set(given) <= set(keywords):
        found = ", ".join(given) or "none"
        raise InputError(f"scipy.{name} takes the keywords {', '.join(keywords)}; found {found}.")
    marginal = scipy_law(name, **given)
    if np.isnan(marginal.support).any():
        raise InputError(f"these parameters are outside the range that scipy.{name} allows.")
    return marginal
