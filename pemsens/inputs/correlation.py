"""The Nataf transformation: from correlations of inputs to those of their normal scores."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial

from pemsens.core.doubts import CORRELATIONS_ADJUSTED
from pemsens.core.records import Doubt
from pemsens.core.runs import Array
from pemsens.errors import InputError, listing
from pemsens.inputs.discrete import Discrete
from pemsens.inputs.marginals import Marginal, normal_density, normal_grid
from pemsens.inputs.variable import Variable

HERMITE_TERMS = 40
SAME_SHAPE = 1e-10  # a smaller change of a coefficient is rounding, as for location and scale
MOST_CHANGE = 0.05  # of a correlation: about what 400 tests can tell
LEAST_EIGENVALUE = 1e-3  # any nearer to 0, and the copula makes every regional error huge
SINGULAR_EIGENVALUE = 1e-10  # at or below this, a matrix does not count as positive definite
CULPRIT_SHARE = 0.05  # of the largest entry of that eigenvector, for an input to be named
# The correlation of the normal scores, from each measure of rank correlation.
_FROM_RANKS = {
    "spearman": lambda rho: 2 * math.sin(math.pi * rho / 6),
    "kendall": lambda tau: math.sin(math.pi * tau / 2),
}


@dataclass(frozen=True)
class Correlation:
    """The dependence between the inputs named `first` and `second`.

    Attributes
    ----------
    value, measure
        The coefficient, and its kind: "pearson", "spearman" or "kendall".
    copula
        "gaussian", or one of PAIR_FAMILIES.
    rotated
        Whether the copula is turned by 180°, which swaps its tails.
    degrees_of_freedom
        The degrees of freedom of Student's copula, and 0 for any other.
    """

    first: str
    second: str
    value: float
    measure: str = "pearson"
    copula: str = "gaussian"
    rotated: bool = False
    degrees_of_freedom: float = 0.0


@dataclass(frozen=True)
class CorrelationMatrices:
    """The correlation of the `normal` scores, and the `pearson` correlation of the inputs.

    Each row of `series` is an input's standardized value in Hermite polynomials of its score.
    """

    normal: Array
    pearson: Array
    series: Array
    doubts: tuple[Doubt, ...] = ()


def correlation_matrices(
    variables: Sequence[Variable], correlations: Sequence[Correlation]
) -> CorrelationMatrices:
    """Find the Gaussian copula that gives the inputs these correlations.

    If its matrix is not quite positive definite, the nearest valid one serves, with a warning.
    """
    names = [variable.name for variable in variables]
    index = {name: i for i, name in enumerate(names)}

    series = np.array([_hermite_coefficients(variable.marginal) for variable in variables])

    def pearson_series(i: int, j: int) -> Polynomial:
        """Pearson's correlation as a power series in the normal one, by Mehler's formula."""
        return Polynomial(series[i] * series[j])

    normal = np.eye(len(names))
    pearson = np.eye(len(names))
    stated = np.eye(len(names))
    for pair in correlations:
        i, j = index[pair.first], index[pair.second]
        to_pearson = pearson_series(i, j)
        if pair.measure in _FROM_RANKS:
            rho = _FROM_RANKS[pair.measure](pair.value)
            pearson[i, j] = pearson[j, i] = to_pearson(rho)
        else:
            rho = _normal_correlation(to_pearson, pair)
            pearson[i, j] = pearson[j, i] = pair.value
        normal[i, j] = normal[j, i] = rho
        stated[i, j] = stated[j, i] = rho if pair.measure == "kendall" else pair.value
    if not _culprits(normal, names):
        return CorrelationMatrices(normal, pearson, series)
    nearest, doubt = _nearest_valid(normal, stated, names)
    for i, j in np.argwhere(np.triu(nearest != normal, 1)):
        pearson[i, j] = pearson[j, i] = pearson_series(i, j)(nearest[i, j])
    return CorrelationMatrices(nearest, pearson, series, (doubt,))


def _hermite_coefficients(marginal: Marginal) -> Array:
    """The series of the standardized input in orthonormal Hermite polynomials of its score.

    The coefficients are NaN if it has no finite variance.
    """
    if not np.isfinite(marginal.std):
        return np.full(HERMITE_TERMS + 1, np.nan)
    norms = np.sqrt(factorial(np.arange(HERMITE_TERMS + 1)))
    if isinstance(marginal, Discrete):  # each jump adds its terms in closed form
        edges = marginal.edges[1:-1]
        jumps = np.diff(marginal.values) / marginal.std * normal_density(edges)
        return np.append(0, jumps @ hermevander(edges, HERMITE_TERMS - 1) / norms[1:])
    z, weight = normal_grid(12)
    with np.errstate(all="ignore"):
        standardized = (marginal.from_normal(z) - marginal.mean) / marginal.std
    standardized[~np.isfinite(standardized)] = 0
    coefficients = (weight * standardized) @ (hermevander(z, HERMITE_TERMS) / norms)
    coefficients[0] = 0
    return coefficients


def _normal_correlation(to_pearson: Polynomial, pair: Correlation) -> float:
    """The correlation of the scores that gives a pair its Pearson correlation."""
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
    return float(brentq(lambda rho: to_pearson(rho) - pair.value, -1, 1, xtol=1e-15))


def _culprits(matrix: Array, names: list[str]) -> str:
    """The names of the inputs that keep a matrix from being positive definite, or "" if it is."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] > SINGULAR_EIGENVALUE:
        return ""
    entries = np.abs(eigenvectors[:, 0])
    return listing(names[i] for i in np.flatnonzero(entries > CULPRIT_SHARE * entries.max()))


def _nearest_valid(normal: Array, stated: Array, names: list[str]) -> tuple[Array, Doubt]:
    """The positive definite correlation matrix that is nearest to `normal`, and a warning.

    Raises an InputError if the `stated` correlations are themselves impossible, or if the nearest
    matrix is too far away.
    """
    from statsmodels.stats.correlation_tools import corr_clipped, corr_nearest

    if culprits := _culprits(stated, names):
        raise InputError(
            f"correlations: those among {culprits} are impossible together (the matrix is not "
            "positive definite). Weaken one; if an input fully determines another, compute that "
            "one in the model."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its limit on iterations, which the clipping makes good
        nearest = corr_nearest(normal, LEAST_EIGENVALUE, n_fact=max(100 // len(names), 1))
    nearest = corr_clipped(nearest, LEAST_EIGENVALUE)
    culprits = _culprits(normal, names)
    change = float(np.abs(nearest - normal).max())
    if change > MOST_CHANGE:
        raise InputError(
            f"correlations: those among {culprits} are valid, but a Gaussian copula cannot give "
            f"them to these distributions: its own would have to move by {change:.2g}. Weaken one."
        )
    return nearest, CORRELATIONS_ADJUSTED(names=culprits, change=change)


def normal_correlation_slopes(
    series: Array,
    neighbours: Sequence[tuple[Marginal, Marginal]],
    of_partners: Array,
    normal: Array,
) -> Array:
    """How the scores' correlations must change to keep an input's Pearson correlations as they are.

    Parameters
    ----------
    series, neighbours
        The input's Hermite series; and for each parameter, its distribution a step below and above.
    of_partners, normal
        The series of the inputs that it is correlated with, and its score's correlation with each.

    Returns
    -------
    Array
        The changes from below to above, with shape (parameters, partners).
    """
    changes = np.array([_hermite_coefficients(b) - _hermite_coefficients(a) for a, b in neighbours])
    if np.abs(changes).max() < SAME_SHAPE:
        return np.zeros((len(neighbours), len(of_partners)))
    degrees = np.arange(HERMITE_TERMS + 1)
    by_parameter = changes @ (of_partners * normal[:, None] ** degrees).T
    by_normal = (of_partners * degrees)[:, 1:] * normal[:, None] ** degrees[:-1]
    return -by_parameter / (by_normal @ series[1:])
