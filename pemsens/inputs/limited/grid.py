"""A density of one to three parameters on a grid, as a map from independent standard normals.

This is the Rosenblatt transformation, by tables: each parameter is found given those before it. A
grid is exact for censored and interval readings, and needs no Markov chain.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel, logsumexp, ndtri

from pemsens.core.runs import Array

LogDensity = Callable[[Array], Array]  # from points, shape (points, parameters)

POINTS = {1: 201, 2: 111, 3: 45}  # on each axis of the grid, by the number of parameters
# The grid is even within about so many standard deviations of the mode, and ever coarser out to
# FARTHEST of them, since the posterior from three tests has the tails of Student's t.
EVEN_WITHIN = 3
FARTHEST = 36
SCORES = np.linspace(-8, 8, 321)  # at which each conditional distribution is tabulated
LOWEST_LOG_DENSITY = -600  # below the peak, so that its exponential is still a number


def mode_of(log_density: LogDensity, dimension: int, step: float) -> Array:
    """The point of greatest density near the origin. `step` is about a standard deviation."""
    from scipy.optimize import minimize

    def objective(point: Array) -> float:
        return min(-float(log_density(point[None])[0]), 1e300)

    simplex = step * np.vstack([np.zeros(dimension), np.eye(dimension)])
    options = {"initial_simplex": simplex, "xatol": 1e-7 * step, "fatol": np.inf, "maxiter": 2000}
    return np.asarray(minimize(objective, simplex[0], method="Nelder-Mead", options=options).x)


class GridMap:
    """Maps standard normal points, shape (..., parameters), to points of this density."""

    @np.errstate(all="ignore")
    def __init__(self, log_density: LogDensity, dimension: int, step: float):
        self._mode = mode_of(log_density, dimension, step)
        self._root = _root_of_covariance(log_density, self._mode, step)
        self._reach = np.arcsinh(FARTHEST / EVEN_WITHIN)
        self._size = POINTS[dimension]
        axis = EVEN_WITHIN * np.sinh(np.linspace(-self._reach, self._reach, self._size))
        grid = np.stack(np.meshgrid(*[axis] * dimension, indexing="ij"), axis=-1)
        values = log_density(self._mode + grid.reshape(-1, dimension) @ self._root.T)
        values = np.maximum(values - values.max(), LOWEST_LOG_DENSITY).reshape(grid.shape[:-1])
        self._tables: list[Array] = []
        for _ in range(dimension):
            self._tables.insert(0, _quantile_table(axis, values))
            values = logsumexp(values, b=np.gradient(axis), axis=-1)

    def __call__(self, normal: Array) -> Array:
        from scipy.ndimage import map_coordinates

        flat = normal.reshape(-1, len(self._tables))
        places: list[Array] = []  # on the grid, of the parameters so far
        columns = []
        for table, z in zip(self._tables, flat.T, strict=True):
            among_scores = (z - SCORES[0]) / (SCORES[1] - SCORES[0])
            columns.append(map_coordinates(table, [*places, among_scores], order=1, mode="nearest"))
            stretched = np.arcsinh(columns[-1] / EVEN_WITHIN) / self._reach
            places.append((stretched + 1) / 2 * (self._size - 1))
        # Unlike BLAS, einsum rounds a row the same way in any batch; the journal relies on that.
        points = self._mode + np.einsum("pj,ij->pi", np.column_stack(columns), self._root)
        return points.reshape(normal.shape)


def _root_of_covariance(log_density: LogDensity, mode: Array, step: float) -> Array:
    """The Cholesky factor of the inverse curvature at the mode; or `step`, if that is no peak."""
    size = len(mode)
    offsets = 0.05 * step * np.eye(size)
    corners = [
        (first * offsets[:, None] + second * offsets).reshape(-1, size)
        for first, second in ((1, 1), (1, -1), (-1, 1), (-1, -1))
    ]
    differences = np.array([-1, 1, 1, -1]) @ [log_density(mode + corner) for corner in corners]
    curvature = differences.reshape(size, size) / (2 * offsets[0, 0]) ** 2
    if not (np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0):
        return step * np.eye(size)
    return np.linalg.cholesky(np.linalg.inv(curvature))


def _quantile_table(axis: Array, log_density: Array) -> Array:
    """The quantiles at SCORES along the last axis of a tabulated density, for each other index."""
    rows = log_density.reshape(-1, len(axis))
    rows = rows - rows.max(axis=1, keepdims=True)
    # The mass between two points, if the density is exponential there as it is in the tails.
    higher = np.maximum(rows[:, 1:], rows[:, :-1])
    mass = np.diff(axis) * np.exp(higher) * exprel(-np.abs(np.diff(rows, axis=1)))
    mass /= mass.sum(axis=1, keepdims=True)
    nothing = np.zeros((len(rows), 1))
    below = np.hstack([nothing, np.cumsum(mass, axis=1)])
    above = np.hstack([np.cumsum(mass[:, ::-1], axis=1)[:, ::-1], nothing])
    scores = np.where(below < above, ndtri(below), -ndtri(above)).clip(-40, 40)
    table = np.array([np.interp(SCORES, row, axis) for row in scores])
    return table.reshape(*log_density.shape[:-1], len(SCORES))
