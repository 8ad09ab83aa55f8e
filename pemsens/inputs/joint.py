"""The joint law of the inputs.

Points are rows. u is independent standard normal, z = Lu holds the correlated normal scores,
and x is physical.
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from pemsens.evaluations import Array
from pemsens.inputs.correlation import Correlation, correlation_matrices
from pemsens.inputs.quantile_table import fast_map
from pemsens.inputs.variable import Variable


class Inputs:
    def __init__(self, variables: Sequence[Variable], correlations: Sequence[Correlation] = ()):
        self.variables = tuple(variables)
        self.names = tuple(variable.name for variable in variables)
        self.marginals = tuple(variable.marginal for variable in variables)
        self._maps: list[Callable[[Array], Array]] = [law.from_normal for law in self.marginals]
        pairs = [pair for pair in correlations if pair.value]
        involved = {name for pair in pairs for name in (pair.first, pair.second)}
        # Matrices cover the correlated inputs alone, so that the others cost nothing.
        self.correlated = [i for i, name in enumerate(self.names) if name in involved]
        self._factor = self._pearson = self._coupling = np.empty((0, 0))
        if pairs:
            members = [self.variables[i] for i in self.correlated]
            normal, self._pearson = correlation_matrices(members, pairs)
            self._factor = np.linalg.cholesky(normal)
            self._coupling = np.linalg.inv(normal) - np.eye(len(members))

    def __len__(self) -> int:
        return len(self.names)

    def accelerated(self) -> "Inputs":
        """The same law, quicker for many points and slower to set up."""
        quick = copy.copy(self)
        quick._maps = [fast_map(law) for law in self.marginals]
        return quick

    @property
    def pearson(self) -> Array:
        matrix = np.eye(len(self))
        matrix[np.ix_(self.correlated, self.correlated)] = self._pearson
        return matrix

    def correlate(self, u: Array) -> Array:
        return self._mixed(u, self._factor.T)

    def decorrelate(self, z: Array) -> Array:
        return self._mixed(z, np.linalg.inv(self._factor).T)

    def gradient_by_scores(self, gradient_by_u: Array) -> Array:
        return self._mixed(gradient_by_u, np.linalg.inv(self._factor))

    def _mixed(self, points: Array, matrix: Array) -> Array:
        if not self.correlated:
            return points
        mixed = points.copy(order="K")
        # Unlike BLAS, einsum rounds a row the same way in any batch; the journal relies on that.
        columns = np.ascontiguousarray(points[:, self.correlated])
        mixed[:, self.correlated] = np.einsum("pi,ji->pj", columns, matrix.T.copy())
        return mixed

    def from_scores(self, z: Array) -> Array:
        x = np.empty(z.shape, order="F")
        with np.errstate(all="ignore"):
            for i, from_normal in enumerate(self._maps):
                x[:, i] = from_normal(z[:, i])
        return x

    def to_scores(self, x: Array) -> Array:
        z = np.empty(x.shape, order="F")
        for i, marginal in enumerate(self.marginals):
            z[:, i] = marginal.to_normal(x[:, i])
        return z

    def from_normal(self, u: Array) -> Array:
        return self.from_scores(self.correlate(u))

    def to_normal(self, x: Array) -> Array:
        return self.decorrelate(self.to_scores(x))

    def copula_pull(self, z: Array) -> dict[int, Array]:
        """[(R⁻¹ − I)z]ᵢ, minus the slope of the copula's log density, for each correlated input."""
        if not self.correlated:
            return {}
        return dict(zip(self.correlated, self._coupling @ z[:, self.correlated].T, strict=True))

    def log_copula_density(self, x: Array) -> Array:
        if not self.correlated:
            return np.zeros(len(x))
        z = np.array([self.marginals[i].to_normal(x[:, i]) for i in self.correlated])
        return -0.5 * np.sum(z * (self._coupling @ z), axis=0) - np.log(np.diag(self._factor)).sum()
