"""The joint law of the inputs.

Points are rows. u is independent standard normal, z holds the normal scores once the copulas
have made them depend on each other, and x is physical.
"""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from pemsens.core.evaluations import Array
from pemsens.core.records import Doubt
from pemsens.inputs.copulas import GaussianCopula
from pemsens.inputs.correlation import Correlation
from pemsens.inputs.quantile_table import fast_map
from pemsens.inputs.steps import Discrete
from pemsens.inputs.variable import Variable

Map = Callable[[Array], Array]


class JointLaw:
    def __init__(self, variables: Sequence[Variable], correlations: Sequence[Correlation] = ()):
        self.variables = tuple(variables)
        self.names = tuple(variable.name for variable in variables)
        self.marginals = tuple(variable.marginal for variable in variables)
        self._maps: list[Map] = [law.from_normal for law in self.marginals]
        self.discrete = {i: m for i, m in enumerate(self.marginals) if isinstance(m, Discrete)}
        self._pairs = frozenset(pair for pair in correlations if pair.value)
        self.copulas = [GaussianCopula(variables, list(self._pairs))] if self._pairs else []
        self.correlated = [i for copula in self.copulas for i in copula.members]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def doubts(self) -> list[Doubt]:
        return [doubt for copula in self.copulas for doubt in copula.doubts]

    def differences(self, other: "JointLaw") -> list[int]:
        """The inputs whose marginal laws differ."""
        ours, theirs = (
            [(v.distribution, v.parameters, v.truncate) for v in law.variables]
            for law in (self, other)
        )
        return [i for i in range(len(self)) if ours[i] != theirs[i]]

    def same_as(self, other: "JointLaw") -> bool:
        return self is other or (self._pairs == other._pairs and not self.differences(other))

    def accelerated(self) -> "JointLaw":
        """The same law, quicker for many points and slower to set up."""
        quick = copy.copy(self)
        quick._maps = [fast_map(law) for law in self.marginals]
        return quick

    @property
    def pearson(self) -> Array:
        matrix = np.eye(len(self))
        for copula in self.copulas:
            matrix[np.ix_(copula.members, copula.members)] = copula.pearson
        return matrix

    def correlate(self, u: Array) -> Array:
        return self._through(u, lambda copula: copula.correlate)

    def decorrelate(self, z: Array) -> Array:
        return self._through(z, lambda copula: copula.decorrelate)

    def gradient_by_scores(self, gradient_by_u: Array) -> Array:
        return self._through(gradient_by_u, lambda copula: copula.gradient_by_scores)

    def gradient_by_normals(self, gradient_by_z: Array) -> Array:
        return self._through(gradient_by_z, lambda copula: copula.gradient_by_normals)

    def _through(self, points: Array, map_of: Callable[[GaussianCopula], Map]) -> Array:
        mapped = points.copy(order="K") if self.copulas else points
        for copula in self.copulas:
            mapped[:, copula.members] = map_of(copula)(points[:, copula.members])
        return mapped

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
        """Minus the slope of the copulas' log density, for each correlated input."""
        pulls = (pull for copula in self.copulas for pull in copula.pull(z[:, copula.members]).T)
        return dict(zip(self.correlated, pulls, strict=True))

    def log_copula_density(self, x: Array) -> Array:
        total = np.zeros(len(x))
        for copula in self.copulas:
            z = np.array([self.marginals[i].to_normal(x[:, i]) for i in copula.members])
            total += copula.log_density(z.T)
        return total
