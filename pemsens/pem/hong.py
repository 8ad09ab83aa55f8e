"""Hong's schemes of 2n, 2n + 1 and 3n points, which move one input at a time.

Correlated inputs are rotated to uncorrelated ones with matching cumulants.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.inputs.joint import JointDistribution
from pemsens.pem.decomposition import UnivariateDecomposition, as_sum
from pemsens.pem.rule import Rule, input_moments, on_axes, physical, weighted_rule

INTEGRATION_POINTS = 2**14
MOST_CONDITION = 1e9  # of a matrix of moments: beyond this, it counts as singular


def _rotated(inputs: JointDistribution, count: int) -> tuple[Callable[[Array], Array], Array]:
    """The map from uncorrelated variables to the standardized inputs, and their cumulants.

    The cumulants are standardized, with one row for each order from 3 to `count`.
    """
    cumulants = _cumulants(input_moments(inputs, count)[2:])
    if not inputs.correlated:
        return lambda points: points, cumulants
    factor = np.linalg.cholesky(inputs.pearson)
    rotated = np.array([np.linalg.solve(factor**k, row) for k, row in enumerate(cumulants, 3)])
    # That takes the uncorrelated variables for independent, which can ask for impossible moments.
    if count >= 4 and np.any(rotated[1] + 2 <= rotated[0] ** 2):
        rotated = cumulants
        rotated[:, inputs.correlated] = _cumulants(_moments_of_rotated(inputs, factor, count))
    return lambda points: points @ factor.T, rotated


def _cumulants(moments: Array) -> Array:
    """Standardized cumulants from standardized moments, both with a row for each order from 3."""
    cumulants = moments.copy()
    cumulants[1:2] -= 3
    cumulants[2:] -= 10 * cumulants[0]
    return cumulants


def _moments_of_rotated(inputs: JointDistribution, factor: Array, count: int) -> Array:
    """The moments of order 3 to `count` that the rotated forms of the correlated inputs do have.

    They are integrated over the joint distribution by fixed Sobol' points, with no model call.
    """
    from scipy.stats import qmc

    columns = inputs.correlated
    (copula,) = inputs.copulas
    unit = qmc.Sobol(len(columns), rng=np.random.default_rng(0)).random(INTEGRATION_POINTS)
    scores = copula.correlate(ndtri(unit.clip(1e-12)))
    x = np.array(
        [inputs.marginals[i].from_normal(z) for i, z in zip(columns, scores.T, strict=True)]
    )
    mean, std = input_moments(inputs, 2)[:, columns, None]
    rotated = np.linalg.solve(factor[np.ix_(columns, columns)], (x - mean) / std)
    return np.array([np.mean(rotated**order, axis=1) for order in range(3, count + 1)])


def two_points(inputs: JointDistribution) -> Rule:
    """The 2n scheme, which matches three moments of each input."""
    n = len(inputs)
    rotate, (skewness,) = _rotated(inputs, 3)
    radius = np.sqrt(n + skewness**2 / 4)
    xi = np.column_stack([skewness / 2 - radius, skewness / 2 + radius])
    weights = np.abs(xi[:, ::-1]) / (2 * n * radius[:, None])
    return weighted_rule(inputs, rotate(on_axes(xi)), weights.ravel())


def three_point_decomposition(skewness: Array, kurtosis: Array) -> UnivariateDecomposition:
    """The mean and two more points that match four moments (Lin and Li 2013, Eqs. 11–14)."""
    if np.any(kurtosis <= 1 + skewness**2):
        raise InputError("finds no real points for these moments and correlations. Use zhao-ono.")
    radius = np.sqrt(kurtosis - 0.75 * skewness**2)
    lower, upper = skewness / 2 - radius, skewness / 2 + radius
    lower_weight = -1 / (2 * radius * lower)
    upper_weight = 1 / (2 * radius * upper)
    return UnivariateDecomposition(
        offsets=np.column_stack([lower, np.zeros(len(lower)), upper]),
        weights=np.column_stack([lower_weight, 1 - lower_weight - upper_weight, upper_weight]),
    )


def two_points_and_centre(inputs: JointDistribution) -> Rule:
    """The 2n + 1 scheme, which matches four moments of each input.

    Its terms combine through their cumulants. Hong's plain sums would give a variance of −10 for
    the sum of the squares of five standard normals.
    """
    rotate, (skewness, excess) = _rotated(inputs, 4)
    decomposition = three_point_decomposition(skewness, excess + 3)
    return decomposition.rule(physical(inputs, rotate(decomposition.points())), as_sum)


def three_points(inputs: JointDistribution) -> Rule:
    """The 3n scheme, which matches five moments of each input.

    An input's points are the Gauss rule of a measure with a mass of 1/n and those moments.
    """
    n = len(inputs)
    for variable in inputs.variables:
        if variable.assumed:
            raise InputError(
                f"needs five moments, so {variable.name} needs a distribution. Use hong-2n+1."
            )
    rotate, cumulants = _rotated(inputs, 5)
    xi = np.empty((n, 3))
    weights = np.empty((n, 3))
    for i, (skewness, excess, fifth) in enumerate(cumulants.T):
        moments = np.array([1 / n, 0, 1, skewness, excess + 3, fifth + 10 * skewness])
        nodes = _gauss_nodes(moments)
        if nodes is None:
            raise InputError(f"has no real points for {inputs.names[i]}. Use hong-2n+1.")
        xi[i] = nodes
        weights[i] = np.linalg.solve(np.vander(nodes, increasing=True).T, moments[:3])
    points, point_weights = rotate(on_axes(xi)), weights.ravel()
    moved = xi.ravel() != 0
    if not moved.all():  # the points at the centre share one run
        points = np.vstack([np.zeros(n), points[moved]])
        point_weights = np.append(point_weights[~moved].sum(), point_weights[moved])
    return weighted_rule(inputs, points, point_weights, orders=4 if n == 1 else 2)


def _gauss_nodes(moments: Array) -> Array | None:
    """The three rising nodes that match the moments of order 0 to 5, if real ones exist."""
    hankel = np.array([moments[row : row + 3] for row in range(3)])
    if not np.linalg.cond(hankel) < MOST_CONDITION:
        return None
    roots = np.roots([1, *np.linalg.solve(hankel, -moments[3:])[::-1]])
    if np.iscomplex(roots).any():
        return None
    return np.sort(np.where(np.abs(roots) < 1e-12, 0, roots.real))
