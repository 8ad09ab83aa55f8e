"""The Nataf transformation: from correlations of inputs to those of their normal scores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial

from pemsens.core.evaluations import Array
from pemsens.errors import InputError, listing
from pemsens.inputs.marginals import normal_grid
from pemsens.inputs.variable import Variable

HERMITE_TERMS = 40


@dataclass(frozen=True)
class Correlation:
    first: str
    second: str
    value: float
    spearman: bool = False


def correlation_matrices(
    variables: Sequence[Variable], correlations: Sequence[Correlation]
) -> tuple[Array, Array]:
    """The correlation of the normal scores, and the Pearson correlation of the inputs."""
    index = {variable.name: i for i, variable in enumerate(variables)}
    normal, pearson = np.eye(len(variables)), np.eye(len(variables))
    coefficients = cache(lambda i: _hermite_coefficients(variables[i]))
    for pair in correlations:
        i, j = index[pair.first], index[pair.second]
        # Mehler's formula makes Pearson's correlation a power series in the normal one.
        to_pearson = Polynomial(coefficients(i) * coefficients(j))
        if pair.spearman:
            score = 2 * math.sin(math.pi * pair.value / 6)
        else:
            score = _invert(to_pearson, pair)
        normal[i, j] = normal[j, i] = score
        pearson[i, j] = pearson[j, i] = to_pearson(score) if pair.spearman else pair.value
    _require_positive_definite(normal, list(index))
    return normal, pearson


def _hermite_coefficients(variable: Variable) -> Array:
    law = variable.marginal
    if not np.isfinite(law.std):
        return np.full(HERMITE_TERMS + 1, np.nan)
    z, weight = normal_grid(12)
    with np.errstate(all="ignore"):
        standardized = (law.from_normal(z) - law.mean) / law.std
    standardized[~np.isfinite(standardized)] = 0
    basis = hermevander(z, HERMITE_TERMS) / np.sqrt(factorial(np.arange(HERMITE_TERMS + 1)))
    coefficients = (weight * standardized) @ basis
    coefficients[0] = 0
    return coefficients


def _invert(to_pearson: Polynomial, pair: Correlation) -> float:
    from scipy.optimize import brentq

    between = f"correlations: between {pair.first} and {pair.second}"
    lowest, highest = to_pearson(-1), to_pearson(1)
    if np.isnan(highest):
        raise InputError(f"{between}, pearson needs finite variances. Use spearman.")
    if not lowest < pair.value < highest:
        raise InputError(
            f"{between}, pearson = {pair.value:g} cannot be reached: these two distributions "
            f"allow {lowest:.4g} to {highest:.4g}, ends excluded."
        )
    return float(brentq(lambda score: to_pearson(score) - pair.value, -1, 1, xtol=1e-15))


def _require_positive_definite(matrix: Array, names: list[str]) -> None:
    values, vectors = np.linalg.eigh(matrix)
    if values[0] > 1e-10:
        return
    involved = np.abs(vectors[:, 0]) > 0.05 * np.abs(vectors[:, 0]).max()
    culprits = listing(name for name, flag in zip(names, involved, strict=True) if flag)
    raise InputError(
        f"correlations: those among {culprits} are impossible together (the matrix is not "
        "positive definite). Weaken one; if an input fully determines another, compute that one "
        "in the model."
    )
