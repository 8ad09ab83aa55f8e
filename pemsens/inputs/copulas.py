"""The copulas that make some inputs depend on each other. Inputs in none of them cost nothing.

Every copula has `members`, which are positions among the inputs, and works on arrays of shape
(points, members):

- `correlate` maps independent standard normals u to normal scores z, and `decorrelate` undoes it.
- `log_density` is the log of the copula's density at z, and `pull` is minus its gradient.
- A `linear` copula, whose map is a matrix, also converts gradients between u and z.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pemsens.core.axis import series_spans
from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.inputs.correlation import Correlation, correlation_matrices
from pemsens.inputs.markov import MarkovCopula
from pemsens.inputs.pair_copulas import PairCopula
from pemsens.inputs.variable import Variable


class GaussianCopula:
    """The Gaussian copula of the Nataf transformation: z = Lu, where R = LLᵀ correlates the scores.

    Attributes
    ----------
    members
        The positions of the inputs that are in any of the pairs.
    normal, series
        R, and the Hermite series of each member.
    pearson
        The Pearson correlation matrix of those inputs themselves.
    held_by_pearson
        For each input, by position, those with which the study states its Pearson correlation.
    doubts
        A warning, if R had to be adjusted to be positive definite.
    """

    linear = True

    def __init__(self, variables: Sequence[Variable], pairs: Sequence[Correlation]):
        involved = {name for pair in pairs for name in (pair.first, pair.second)}
        self.members = [i for i, variable in enumerate(variables) if variable.name in involved]
        matrices = correlation_matrices([variables[i] for i in self.members], pairs)
        self.normal = matrices.normal
        self.series = matrices.series
        self.pearson = matrices.pearson
        position = {variables[i].name: i for i in self.members}
        self.held_by_pearson: dict[int, list[int]] = {}
        for pair in pairs:
            if pair.measure == "pearson":
                i, j = position[pair.first], position[pair.second]
                self.held_by_pearson.setdefault(i, []).append(j)
                self.held_by_pearson.setdefault(j, []).append(i)
        self.doubts = matrices.doubts
        self._factor = np.linalg.cholesky(matrices.normal)
        self._inverse_factor = np.linalg.inv(self._factor)
        self._excess_precision = np.linalg.inv(matrices.normal) - np.eye(len(self.members))

    def correlate(self, u: Array) -> Array:
        return _multiply_rows(u, self._factor)

    def decorrelate(self, z: Array) -> Array:
        return _multiply_rows(z, self._inverse_factor)

    def gradient_by_scores(self, gradient_by_u: Array) -> Array:
        return _multiply_rows(gradient_by_u, self._inverse_factor.T)

    def gradient_by_normals(self, gradient_by_z: Array) -> Array:
        return _multiply_rows(gradient_by_z, self._factor.T)

    def pull(self, z: Array) -> Array:
        """Minus the gradient of the log density by the scores: (R⁻¹ − I)z."""
        return (self._excess_precision @ z.T).T

    def log_density(self, z: Array) -> Array:
        return -0.5 * np.sum(z * self.pull(z), axis=1) - np.log(np.diag(self._factor)).sum()


Copula = GaussianCopula | PairCopula | MarkovCopula


def copulas_of(variables: Sequence[Variable], pairs: Sequence[Correlation]) -> list[Copula]:
    """Build the copulas of a study.

    One serves all the Gaussian pairs. Each other pair has one, and so has each variable that is
    correlated along the axis.
    """
    position = {variable.name: i for i, variable in enumerate(variables)}
    conditional = {variable.name for variable in variables if variable.depends}
    uses = Counter(name for pair in pairs for name in (pair.first, pair.second))
    copulas: list[Copula] = [
        MarkovCopula(list(range(span.start, span.stop)), np.array(variables[span.start].spacings))
        for span in series_spans(variable.coordinate for variable in variables).values()
        if variables[span.start].spacings
    ]
    for pair in pairs:
        _require_compatible(pair, conditional, uses)
        if pair.copula != "gaussian":
            copulas.append(PairCopula([position[pair.first], position[pair.second]], pair))
    gaussian = [pair for pair in pairs if pair.copula == "gaussian"]
    return [GaussianCopula(variables, gaussian), *copulas] if gaussian else copulas


def _require_compatible(pair: Correlation, conditional: set[str], uses: Counter[str]) -> None:
    """Raise an InputError if a member of the pair has other dependence that conflicts with it."""
    names = pair.first, pair.second
    if dependent := [name for name in names if name in conditional]:
        raise InputError(
            f"correlations: the parameters of {dependent[0]} already depend on other variables. "
            "Put all of its dependence there."
        )
    shared = [name for name in names if uses[name] > 1]
    if shared and pair.copula != "gaussian":
        raise InputError(
            f"correlations: {shared[0]} is in a {pair.copula} copula, so it can be in no other "
            "pair. Use Gaussian ones for all, or let its parameters depend on the others."
        )


def _multiply_rows(points: Array, matrix: Array) -> Array:
    """The matrix times each row of `points`."""
    # Unlike BLAS, einsum rounds a row the same way in any batch; the journal relies on that.
    return np.einsum("pi,ji->pj", np.ascontiguousarray(points), np.ascontiguousarray(matrix))
