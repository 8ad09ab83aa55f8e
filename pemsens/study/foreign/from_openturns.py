"""Translate OpenTURNS's distributions of one variable."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.study.foreign.keys import Keys, source_note, variable_keys
from pemsens.study.foreign.tracing import DistributionFunctions, traced

# By class name. Each row takes the values of `getParameter()`, in their order and meaning.
_NAMED: dict[str, Callable[..., Keys]] = {
    "Normal": lambda mu, sigma: variable_keys("normal", mean=mu, std=sigma),
    "LogNormal": lambda mu, sigma, shift: variable_keys(
        "lognormal", shift, log_mean=mu, log_std=sigma
    ),
    "Gumbel": lambda scale, location: variable_keys("gumbel", location=location, scale=scale),
    "WeibullMin": lambda scale, shape, shift: variable_keys(
        "weibull", shift, shape=shape, scale=scale
    ),
    "Frechet": lambda scale, shape, shift: variable_keys(
        "frechet", shift, shape=shape, scale=scale
    ),
    "GeneralizedExtremeValue": lambda mu, sigma, xi: variable_keys(
        "gev", location=mu, scale=sigma, shape=xi
    ),
    "Gamma": lambda shape, rate, shift: variable_keys("gamma", shift, shape=shape, scale=1 / rate),
    "Exponential": lambda rate, shift: variable_keys("exponential", shift, mean=1 / rate),
    "Uniform": lambda a, b: variable_keys("uniform", lower=a, upper=b),
    "Triangular": lambda a, m, b: variable_keys("triangular", lower=a, mode=m, upper=b),
    "Beta": lambda alpha, beta, a, b: variable_keys(
        "beta", alpha=alpha, beta=beta, lower=a, upper=b
    ),
    "TruncatedNormal": lambda mu, sigma, a, b: variable_keys(
        "normal", mean=mu, std=sigma, truncate=[a, b]
    ),
    "Bernoulli": lambda p: variable_keys("bernoulli", probability=p),
    "Binomial": lambda n, p: variable_keys("binomial", trials=n, probability=p),
    "Poisson": lambda mean: variable_keys("poisson", mean=mean),
}


def keys_of(given: Any) -> Keys | None:
    """The keys for an OpenTURNS distribution, and None for any other of its objects."""
    if hasattr(given, "getDistribution") and not hasattr(given, "computeCDF"):
        given = given.getDistribution()  # from parameters such as LogNormalMuSigma
    if not hasattr(given, "computeCDF"):
        return None
    if given.getDimension() != 1:
        raise InputError(
            f"This OpenTURNS distribution has {given.getDimension()} dimensions. Give each "
            "variable its own, by name and from getMarginal, and join them with correlations."
        )
    name: object = given
    if not hasattr(given, "getClassName"):  # written in Python, so it may lack most methods
        import openturns

        name = type(given).__name__
        given = openturns.Distribution(given)
    if hasattr(given, "getDistributionParameters"):
        given = given.getDistributionParameters().getDistribution()
    implementation = given.getImplementation() if hasattr(given, "getImplementation") else given
    kind = implementation.getClassName() if hasattr(implementation, "getClassName") else None
    source = source_note("OpenTURNS", given if kind else name)
    if kind in _NAMED:
        return _NAMED[kind](*given.getParameter()) | {"source": source}
    if given.isDiscrete():
        values = np.ravel(given.getSupport())
        mass = np.ravel(given.computePDF(values[:, None]))
        return variable_keys("discrete", values=values, probabilities=mass, source=source)

    extent = given.getRange()
    support = (
        extent.getLowerBound()[0] if extent.getFiniteLowerBound()[0] else -np.inf,
        extent.getUpperBound()[0] if extent.getFiniteUpperBound()[0] else np.inf,
    )
    functions = DistributionFunctions(
        cdf=_over_arrays(given.computeCDF),
        quantile=_over_arrays(given.computeQuantile),
        survival=_over_arrays(given.computeComplementaryCDF),
        inverse_survival=_over_arrays(lambda tail: given.computeQuantile(tail, True)),
    )
    return traced(source, support, functions)


def _over_arrays(function: Callable[[float], Any]) -> Callable[[Array], Array]:
    return lambda values: np.ravel([function(float(value)) for value in values])
