"""The joint distribution of the inputs, as maps between three spaces.

    u  ── correlate ──>  z  ── from_scores ──>  x

u is independent standard normal, z holds the normal scores once the copulas have made them depend
on each other, and x is physical. Each has shape (points, inputs).
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from pemsens.core.axis import series_spans
from pemsens.core.records import Doubt
from pemsens.core.runs import Array
from pemsens.inputs.copulas import Copula, GaussianCopula, copulas_of
from pemsens.inputs.correlation import Correlation
from pemsens.inputs.discrete import Discrete, score_between
from pemsens.inputs.history import History, histories_among
from pemsens.inputs.latent import draw_between, redraw, share_within
from pemsens.inputs.marginals import FARTHEST_SCORE, Marginal
from pemsens.inputs.quantile_table import fast_map
from pemsens.inputs.variable import Variable

Map = Callable[[Array], Array]
# Each conditional distribution must exist at this many points, within this radius in z.
CHECK_POINTS = 2000
CHECK_RADIUS = 5.4


class JointDistribution:
    """The joint distribution of the inputs: their marginals, copulas and conditional parameters.

    The normal score of a conditional input is that of its distribution given the inputs that it
    depends on, as in the Rosenblatt transformation.

    Attributes
    ----------
    variables, names, marginals, coordinates
        One entry for each input, in the order of the columns.
    width
        The number of columns of x. Only a predictive distribution has more of u and z.
    series
        The columns of each variable that lies along the axis, by its name.
    first_column
        The first column of each of the study's variables, by its name.
    counts
        The number of columns of each variable along the axis, by its first column.
    conditional
        The columns that each conditional input depends on. Parents come before their children.
    discrete
        The distribution of each discrete input that is not conditional, by column.
    copulas
        No input is in more than one of them.
    histories
        The groups of inputs that are drawn together, by row. They are in no copula.
    correlated
        The columns that are in a copula, copula by copula.
    latent
        The columns of the discrete inputs that are correlated or conditional. Their values do not
        tell their scores, which matter to other inputs or to cells, so `to_scores` draws those.
    """

    def __init__(self, variables: Sequence[Variable], correlations: Sequence[Correlation] = ()):
        self.variables = tuple(variables)
        self.names = tuple(variable.name for variable in variables)
        self.marginals = tuple(variable.marginal for variable in variables)
        self.coordinates = tuple(variable.coordinate for variable in variables)
        self.width = len(self.names)
        self._quantile_maps: list[Map] = [marginal.from_normal for marginal in self.marginals]

        self.series = series_spans(self.coordinates)
        # Backwards, so that a variable's first column is the last to be written.
        self.first_column = {self.coordinates[i].name: i for i in reversed(range(len(self)))}
        self.counts = {span.start: span.stop - span.start for span in self.series.values()}

        column = {name: i for i, name in enumerate(self.names)}
        parents = {
            i: [column[name] for name in variable.given]
            for i, variable in enumerate(variables)
            if variable.depends
        }
        order = TopologicalSorter(parents).static_order()
        self.conditional = {i: parents[i] for i in order if i in parents}
        self.discrete = {
            i: marginal
            for i, marginal in enumerate(self.marginals)
            if isinstance(marginal, Discrete) and i not in parents
        }

        # Student's copula makes a pair dependent even at a correlation of zero.
        pairs = [pair for pair in correlations if pair.value or pair.degrees_of_freedom]
        along_axis = [(i, variables[i].spacings) for i in self.counts]
        self._copula_definition = frozenset([*pairs, *along_axis])
        self.copulas = copulas_of(variables, pairs)
        self.histories = histories_among(self.marginals)
        self.correlated = [i for copula in self.copulas for i in copula.members]
        self.latent = [
            i
            for i in (*self.correlated, *parents)
            if self.marginals[i].stepped or self.marginals[i].has_atoms
        ]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def doubts(self) -> list[Doubt]:
        """The warnings from building the copulas."""
        return [doubt for copula in self.copulas for doubt in copula.doubts]

    def require_valid(self) -> None:
        """Raise an InputError if a parameter leaves its range at likely values of its parents."""
        parents = sorted({k for columns in self.conditional.values() for k in columns})
        if not parents:
            return
        # Random points in the unit ball, and both ends of each axis.
        rng = np.random.default_rng(0)
        points = rng.standard_normal((CHECK_POINTS, len(parents)))
        radii = rng.random((CHECK_POINTS, 1)) ** 0.5
        points *= radii / np.linalg.norm(points, axis=1, keepdims=True)
        axes = np.eye(len(parents))
        points = np.vstack([points, axes, -axes])
        # The nearest come first, so that a message quotes the likeliest point at fault.
        points = points[np.argsort(np.linalg.norm(points, axis=1))]
        z = np.zeros((len(points), len(self)), order="F")
        z[:, parents] = CHECK_RADIUS * points
        self.from_scores(z)

    def with_ancestors(self, inputs: Sequence[int]) -> list[int]:
        """These columns, and all on which their parameters depend, directly or not."""
        columns = set(inputs)
        for i in reversed(self.conditional):
            if i in columns:
                columns.update(self.conditional[i])
        return sorted(columns)

    def differences(self, other: "JointDistribution") -> list[int]:
        """The columns whose marginal or conditional distribution is different in `other`."""
        pairs = enumerate(zip(self.variables, other.variables, strict=True))
        return [i for i, (a, b) in pairs if a is not b and a.definition != b.definition]

    def same_as(self, other: "JointDistribution") -> bool:
        """Whether `other` has the same marginals and the same dependence."""
        if self is other:
            return True
        return self._copula_definition == other._copula_definition and not self.differences(other)

    def accelerated(self) -> "JointDistribution":
        """The same distribution, quicker for many points and slower to set up."""
        distinct = {id(marginal): marginal for marginal in self.marginals}
        maps = {key: fast_map(marginal) for key, marginal in distinct.items()}
        quick = copy.copy(self)
        quick._quantile_maps = [maps[id(marginal)] for marginal in self.marginals]
        return quick

    @cached_property
    def linear(self) -> "JointDistribution":
        """A copy with only the linear copulas, for mapping directions in place of points."""
        reduced = copy.copy(self)
        reduced.copulas = [copula for copula in self.copulas if copula.linear]
        reduced.histories = []
        return reduced

    def with_histories(self, histories: Sequence[History]) -> "JointDistribution":
        """The same distribution, with the rows of its histories in another order."""
        ordered = copy.copy(self)
        ordered.histories = list(histories)
        return ordered

    @property
    def recorded(self) -> list[int]:
        """The columns that belong to a history."""
        return [i for history in self.histories for i in history.members]

    @property
    def pearson(self) -> Array:
        """The Pearson correlation matrix of the inputs, as far as the Gaussian copula gives it."""
        matrix = np.eye(len(self))
        for copula in self.copulas:
            if isinstance(copula, GaussianCopula):
                matrix[np.ix_(copula.members, copula.members)] = copula.pearson
        return matrix

    def correlate(self, u: Array) -> Array:
        """Map u to z. Without copulas, this returns the same array."""
        return self._through_copulas(u, lambda copula: copula.correlate)

    def decorrelate(self, z: Array) -> Array:
        """Map z to u. Without copulas, this returns the same array."""
        return self._through_copulas(z, lambda copula: copula.decorrelate)

    def gradient_by_scores(self, gradient_by_u: Array) -> Array:
        """Convert rows of gradients by u to gradients by z, through the linear copulas."""
        return self.linear._through_copulas(gradient_by_u, lambda copula: copula.gradient_by_scores)

    def gradient_by_normals(self, gradient_by_z: Array) -> Array:
        """Convert rows of gradients by z to gradients by u, through the linear copulas."""
        return self.linear._through_copulas(
            gradient_by_z, lambda copula: copula.gradient_by_normals
        )

    def _through_copulas(self, points: Array, method_of: Callable[[Any], Map]) -> Array:
        """Apply one method of each copula and history to the columns of its members."""
        joining: list[Copula | History] = [*self.copulas, *self.histories]
        if not joining:
            return points
        mapped = points.copy(order="K")
        for copula in joining:
            mapped[:, copula.members] = method_of(copula)(points[:, copula.members])
        return mapped

    def marginal_at(self, i: int, x: Array) -> Marginal:
        """The distribution of input i, given the other inputs at each of the points x."""
        depends = self.variables[i].depends
        if not depends or not len(x):
            return self.marginals[i]
        return depends.conditional({self.coordinates[k].name: x[:, k] for k in self.conditional[i]})

    @cached_property
    def _blocks(self) -> list[slice]:
        """Spans of adjacent columns that share a distribution, and so are mapped at once."""
        starts = [
            i
            for i, marginal in enumerate(self.marginals)
            if i == 0 or marginal is not self.marginals[i - 1] or i in self.conditional
        ]
        return [slice(start, stop) for start, stop in pairwise([*starts, len(self)])]

    def from_scores(self, z: Array) -> Array:
        """Map z to x."""
        with np.errstate(all="ignore"):
            x = self._unconditional_values(z)
            for i in self.conditional:
                x[:, i] = self.marginal_at(i, x).from_normal(z[:, i])
        return x[:, : self.width]

    def _unconditional_values(self, z: Array) -> Array:
        x = np.empty(z.shape, order="F")
        for block in self._blocks:
            x[:, block] = _map_columns(self._quantile_maps[block.start], z[:, block])
        return x

    def scores_of_values(self, z: Array, x: Array) -> Array:
        """The scores on which a cheap model regresses, for points with these z and x.

        They are z itself, unless latent numbers let many z give the same x.
        """
        return z

    @np.errstate(all="ignore")
    def to_scores(self, x: Array) -> Array:
        """Map x to z. The scores of `latent` inputs are drawn, given all the values."""
        z = np.empty(x.shape, order="F")
        for block in self._blocks:
            z[:, block] = _map_columns(self.marginal_at(block.start, x).to_normal, x[:, block])
        steps = {i: self.marginal_at(i, x).step(x[:, i]) for i in self.latent}
        if not steps:
            return z
        rng = np.random.default_rng(len(x))  # the same rows get the same scores
        for i, step in steps.items():
            z[:, i] = draw_between(*step, rng)
        for copula in self.copulas:
            member_steps = {k: steps[i] for k, i in enumerate(copula.members) if i in steps}
            if member_steps:
                z[:, copula.members] = redraw(copula, z[:, copula.members], member_steps, rng)
        return z

    def from_normal(self, u: Array) -> Array:
        """Map u to x."""
        return self.from_scores(self.correlate(u))

    def to_normal(self, x: Array) -> Array:
        """Map x to u."""
        return self.decorrelate(self.to_scores(x))

    def copula_pull(self, z: Array) -> dict[int, Array]:
        """Minus the derivative of the copulas' log density by each correlated column's score."""
        pulls = (pull for copula in self.copulas for pull in copula.pull(z[:, copula.members]).T)
        return dict(zip(self.correlated, pulls, strict=True))

    def _copula_log_density(self, z: Array) -> Array | float:
        return sum(copula.log_density(z[:, copula.members]) for copula in self.copulas)

    @np.errstate(all="ignore")
    def log_ratio_to(self, new: "JointDistribution", x: Array) -> Array:
        """The log of the ratio of the `new` density to this one, at each of the points x.

        The score of a discrete input keeps its relative place within its step.
        """
        changed = self.differences(new)
        log_ratio = np.zeros(len(x))
        for i in changed:
            new_log_density = new.marginal_at(i, x).log_density(x[:, i])
            log_ratio += new_log_density - self.marginal_at(i, x).log_density(x[:, i])
        same_copulas = self._copula_definition == new._copula_definition
        if same_copulas and set(changed).isdisjoint(self.correlated):
            return log_ratio

        z = self.to_scores(x)
        newly_latent = set(new.correlated) & (set(self.discrete) - set(self.latent))
        for i in newly_latent:
            z[:, i] = draw_between(*self.marginals[i].step(x[:, i]), np.random.default_rng(i))
        new_z = z.copy()
        for i in changed:
            share = share_within(z[:, i], *self.marginal_at(i, x).step(x[:, i]))
            moved = score_between(*new.marginal_at(i, x).step(x[:, i]), share)
            new_z[:, i] = moved.clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        log_ratio += new._copula_log_density(new_z)
        log_ratio -= self._copula_log_density(z)
        return log_ratio


def _map_columns(function: Map, columns: Array) -> Array:
    """Apply a function of flat arrays to several columns in one call."""
    return function(columns.ravel("F")).reshape(columns.shape, order="F")
