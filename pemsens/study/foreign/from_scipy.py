"""Translate the frozen distributions of scipy.stats, and its newer random variables."""

from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np

from pemsens.errors import InputError
from pemsens.study.field_types import MAX_SERIES
from pemsens.study.foreign.keys import Keys, source_note, variable_keys
from pemsens.study.foreign.tracing import DistributionFunctions, traced

# The probability that is left out at each end, when a discrete distribution is listed.
NEGLECTED_TAIL = 1e-16
NEGLECTED_FROZEN_UPPER_TAIL = 1e-14  # larger, since a frozen one may compute it from 1 − CDF

# Families that pemsens has too, by scipy's name and keywords. Those of pemsens keep their precision
# farther into the tails, and a what-if can change their mean and std.
_FROZEN: dict[str, Callable[..., Keys]] = {
    "norm": lambda loc, scale: variable_keys("normal", mean=loc, std=scale),
    "lognorm": lambda s, loc, scale: variable_keys(
        "lognormal", loc, log_mean=np.log(scale), log_std=s
    ),
    "gumbel_r": lambda loc, scale: variable_keys("gumbel", location=loc, scale=scale),
    "gumbel_l": lambda loc, scale: variable_keys("gumbel-min", location=loc, scale=scale),
    "weibull_min": lambda c, loc, scale: variable_keys("weibull", loc, shape=c, scale=scale),
    "invweibull": lambda c, loc, scale: variable_keys("frechet", loc, shape=c, scale=scale),
    "genextreme": lambda c, loc, scale: variable_keys("gev", location=loc, scale=scale, shape=-c),
    "gamma": lambda a, loc, scale: variable_keys("gamma", loc, shape=a, scale=scale),
    "expon": lambda loc, scale: variable_keys("exponential", loc, mean=scale),
    "uniform": lambda loc, scale: variable_keys("uniform", lower=loc, upper=loc + scale),
    "triang": lambda c, loc, scale: variable_keys(
        "triangular", lower=loc, mode=loc + c * scale, upper=loc + scale
    ),
    "beta": lambda a, b, loc, scale: variable_keys(
        "beta", alpha=a, beta=b, lower=loc, upper=loc + scale
    ),
    "bernoulli": lambda p, loc: variable_keys("bernoulli", loc, probability=p),
    "binom": lambda n, p, loc: variable_keys("binomial", loc, trials=n, probability=p),
    "poisson": lambda mu, loc: variable_keys("poisson", loc, mean=mu),
}
_RANDOM_VARIABLES: dict[str, Callable[[Any], Keys]] = {
    "Normal": lambda given: variable_keys("normal", mean=given.mu, std=given.sigma),
    "Uniform": lambda given: variable_keys("uniform", lower=given.a, upper=given.b),
    "Binomial": lambda given: variable_keys("binomial", trials=given.n, probability=given.p),
    "MixtureDistribution": lambda given: _from_mixture(given),
}


def keys_of(given: Any) -> Keys | None:
    """The keys for a distribution of scipy, and None for any other of its objects."""
    from scipy import stats

    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if given.shapes:
            raise InputError(
                f"scipy's {given.name} needs its parameters: {given.name}({given.shapes})."
            )
        given = given()
    if not hasattr(given, "support"):
        if hasattr(given, "rvs") or hasattr(given, "resample"):
            raise InputError(
                f"scipy's {type(given).__name__} is not a distribution of one variable. Give each "
                "variable its own, and join them with correlations."
            )
        return None
    is_frozen = hasattr(given, "dist")
    support = np.array(given.support(), float)
    if support.shape != (2,) or np.isnan(support).any():
        name = given.dist.name if is_frozen else type(given).__name__
        raise InputError(
            f"scipy's {name} needs single numbers for parameters, within the range that it allows."
        )
    return _from_frozen(given) if is_frozen else _from_random_variable(given)


def _from_frozen(given: Any) -> Keys:
    """By name if its family is one of scipy's; a user's subclass is listed or traced."""
    from scipy import stats

    family = given.dist
    is_discrete = hasattr(family, "pmf")
    defaults = {"loc": 0} if is_discrete else {"loc": 0, "scale": 1}
    names = [*(family.shapes or "").replace(",", " ").split(), *defaults]
    keywords = defaults | dict(zip(names, given.args, strict=False)) | given.kwds
    if hasattr(family, "xk"):  # made from a list of values
        return variable_keys(
            "discrete", values=family.xk + keywords["loc"], probabilities=family.pk
        )
    if type(family) is type(vars(stats).get(family.name)):
        if family.name in _FROZEN:
            return _FROZEN[family.name](**keywords)
        return variable_keys(f"scipy.{family.name}", **keywords)

    source = source_note("scipy", type(family).__name__)
    if is_discrete:
        lowest, highest = given.ppf(NEGLECTED_TAIL), given.isf(NEGLECTED_FROZEN_UPPER_TAIL)
        return _listed(source, lowest, highest, given.pmf)
    functions = DistributionFunctions(given.cdf, given.ppf, given.sf, given.isf)
    return traced(source, given.support(), functions)


def _from_random_variable(given: Any) -> Keys:
    """By name if pemsens has its family; any other is listed or traced."""
    from scipy import stats

    for name, translate in _RANDOM_VARIABLES.items():
        if isinstance(given, getattr(stats, name, ())):  # older versions of scipy lack some
            return translate(given)
    source = source_note("scipy", given)
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__):
        return _listed(source, *_likely_range(given), given.pmf)
    functions = DistributionFunctions(given.cdf, given.icdf, given.ccdf, given.iccdf)
    return traced(source, given.support(), functions)


def _likely_range(given: Any) -> tuple[float, float]:
    """The lowest and highest likely values of a discrete random variable.

    They are found from its CDF, since scipy cannot invert that of many that `make_distribution`
    makes.
    """
    lowest, highest = map(float, given.support())
    mean = float(given.mean())
    start = round(mean) if np.isfinite(mean) else np.clip(0, lowest, highest)

    def reach(is_unlikely: Callable[[int], bool]) -> int:
        """The fewest steps from the start beyond which all is unlikely, or else too many."""
        return bisect_left(range(MAX_SERIES), True, key=is_unlikely)

    below = reach(lambda steps: given.cdf(start - steps - 1) <= NEGLECTED_TAIL)
    above = reach(lambda steps: given.ccdf(start + steps) <= NEGLECTED_TAIL)
    return max(start - below, lowest), min(start + above, highest)


def _from_mixture(given: Any) -> Keys:
    parts = []
    for component, weight in zip(given.components, given.weights, strict=True):
        keys = _from_random_variable(component)
        keys.pop("source", None)  # which only a whole variable has
        parts.append({"weight": weight, **keys})
    return variable_keys("mixture", parts=parts)


def _listed(source: str, lowest: float, highest: float, mass: Callable[..., Any]) -> Keys:
    """The keys that list each whole number from `lowest` to `highest`, with its probability."""
    if not highest - lowest < MAX_SERIES:
        raise InputError(
            f"{source} has over {MAX_SERIES:,} likely values. Use a continuous distribution."
        )
    values = np.arange(lowest, highest + 1)
    return variable_keys("discrete", values=values, probabilities=mass(values), source=source)
