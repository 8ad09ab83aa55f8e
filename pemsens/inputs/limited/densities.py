"""The density of many rows under many draws of θ.

Each input's log density is tabulated at a few hundred knots for every draw, and interpolated to
the rows. One matrix product then serves all rows, draws and positions, whatever the family.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.limited.blocks import Block, Families
from pemsens.inputs.limited.latent import wide_nodes
from pemsens.inputs.limited.tested import FamilyWeights, Limits, TestedInput
from pemsens.inputs.marginals import FARTHEST_SCORE, Marginal

KNOTS = 150
NODES = 1024  # of one block's predictive density
IMPOSSIBLE = -1e6  # in place of a log density of −∞, which cannot be interpolated
MOST_NUMBERS = 4_000_000  # rows times draws times columns, held at once


@np.errstate(all="ignore")
def over_predictive(
    member: TestedInput, weights: FamilyWeights, log_of: Callable[[Marginal], Array]
) -> Array:
    """The log of the posterior mean of a density or a probability, from its log under each draw."""
    terms = []
    for family, weight in weights.items():
        nodes = wide_nodes(NODES, member.posteriors[family].dimension)
        logs = np.nan_to_num(
            log_of(member.distribution(family, nodes.points[:, None])), nan=-np.inf
        )
        logs = np.maximum(logs, IMPOSSIBLE) + nodes.log_weight[:, None]
        terms.append(np.log(weight) + _log_sum(logs, axis=0))
    return np.asarray(logsumexp(terms, axis=0))


def _log_sum(logs: Array, axis: int) -> Array:
    """scipy's logsumexp for finite numbers, in a third of its time."""
    peak = logs.max(axis=axis, keepdims=True)
    return np.log(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


class _Table:
    """The knots of one input, and where its values in some rows lie among them.

    The last two entries are for values at the `limits`, which stand for the tails beyond them.
    """

    def __init__(self, member: TestedInput, x: Array, limits: Limits):
        self._limits = limits
        values = x[:, member.columns].clip(*limits)
        if member.fitted.stepped:
            self._knots = np.unique(values)
            place = np.searchsorted(self._knots, values).astype(float)
        else:
            # A limit may end the support, where a density of 0 or ∞ would spoil its neighbours.
            inner = values[(values > limits.lower) & (values < limits.upper)]
            inner = inner if len(inner) else values
            self._knots = member.knots(inner.min(), inner.max(), KNOTS)
            linear = member.linearized(self._knots)
            place = np.interp(member.linearized(values), linear, np.arange(len(linear)))
        self._size = len(self._knots) + 2
        place[values <= limits.lower] = self._size - 2
        place[values >= limits.upper] = self._size - 1
        self._index = place.astype(int)
        self._next = np.minimum(self._index + 1, self._size - 1)
        self._fraction = place - self._index

    @np.errstate(all="ignore")
    def log_density(self, marginal: Marginal) -> Array:
        """At each knot, along the last axis."""
        density = marginal.log_density(self._knots)
        tails = np.zeros((*density.shape[:-1], 2))
        if np.isfinite(self._limits).all():
            tails[...] = log_ndtr(marginal.to_normal(np.array(self._limits)) * [1, -1])
        table = np.concatenate([density, tails], axis=-1)
        return np.nan_to_num(table, nan=IMPOSSIBLE).clip(IMPOSSIBLE, -IMPOSSIBLE)

    def scores(self, marginal: Marginal) -> Array:
        ends = np.where(np.isfinite(self._limits), self._limits, self._knots[[0, -1]])
        scores = np.nan_to_num(marginal.to_normal(np.append(self._knots, ends)))
        return scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)

    def at_rows(self, table: Array) -> Array:
        """A table of shape (knots, draws) at each value, with shape (rows, columns, draws)."""
        fraction = self._fraction[..., None]
        return (1 - fraction) * table[self._index] + fraction * table[self._next]

    def summed(self, table: Array) -> Array:
        """The same, summed over the columns."""
        return self.at_rows(table).sum(axis=1) if table.shape[1] == 1 else self._counts @ table

    @cached_property
    def _counts(self) -> Array:
        """How much of each row's values lies at each knot, shape (rows, knots)."""
        count = len(self._index) * self._size
        first = self._size * np.arange(len(self._index))[:, None]
        counts = np.bincount((first + self._index).ravel(), 1 - self._fraction.ravel(), count)
        counts += np.bincount((first + self._next).ravel(), self._fraction.ravel(), count)
        return counts.reshape(-1, self._size)


class BlockDensity:
    """The log density of one block's part of the points x.

    `limits` are those of the inputs, by name, whose tails were run at a limit.
    """

    def __init__(
        self, block: Block, inputs: JointDistribution, x: Array, limits: Mapping[str, Limits]
    ):
        self.block = block
        self._tables = [_Table(one, x, limits.get(one.name, Limits())) for one in block.members]
        self._scores = inputs.to_scores(x)[:, block.copula.members] if block.copula else None
        self._rows = len(x)
        self._averages: dict[str, Array] = {}

    def fitted(self) -> Array:
        """Under the fitted distributions, shape (rows,)."""
        by_member = [[(np.zeros(1, int), member.fitted)] for member in self.block.members]
        return self._density(by_member, 1, None)[:, 0]

    def given(self, latent: Array, families: Families) -> Array:
        """Under each of these latent points, shape (rows, draws)."""
        block = self.block
        width = len(block.copula.members) if block.copula else len(block.members)
        size = len(latent)
        if block.copula or block.specimens:
            size = max(MOST_NUMBERS // (self._rows * width), 1)
        parts = []
        for start in range(0, len(latent), size):
            *of_members, shared = block.split(latent[start : start + size])
            by_member = [
                list(member.by_family(points, families[member.name]))
                for member, points in zip(block.members, of_members, strict=True)
            ]
            parts.append(self._density(by_member, len(shared), shared))
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    def as_sampled(self) -> Array:
        """Under the `PredictiveDistribution`, shape (rows,)."""
        return self.fitted() if self.block.is_discrete else self.predictive(self.block.sampled)

    def predictive(self, families: Families) -> Array:
        """Averaged over the posterior, shape (rows,)."""
        key = repr(families)
        if key not in self._averages:
            self._averages[key] = self._averaged(families)
        return self._averages[key]

    def _averaged(self, families: Families) -> Array:
        if self.block.is_scalar:
            (member,), (table,) = self.block.members, self._tables
            mean = over_predictive(member, families[member.name], table.log_density)
            return table.summed(mean[:, None])[:, 0]
        # The numbers that pick the families need no wider nodes.
        picks = np.cumsum([member.dimension for member in self.block.members]) - 1
        points, log_weight = wide_nodes(NODES, self.block.dimension, tuple(picks.tolist()))
        return _log_sum(self.given(points, families) + log_weight, axis=1)

    def _density(
        self, by_member: list[list[tuple[Array, Marginal]]], draws: int, shared: Array | None
    ) -> Array:
        block = self.block

        def tabulated(
            of: Callable[[Marginal], Array], parts: list[tuple[Array, Marginal]]
        ) -> Array:
            values = [np.broadcast_to(v := of(one), (len(k), v.shape[-1])) for k, one in parts]
            return np.vstack(values)[np.argsort(np.concatenate([k for k, _ in parts]))].T

        pairs = list(zip(self._tables, by_member, strict=True))
        terms = (table.summed(tabulated(table.log_density, parts)) for table, parts in pairs)
        total: Array = sum(terms, np.zeros((self._rows, draws)))
        if not (block.copula or block.specimens):
            return total
        scores = [table.at_rows(tabulated(table.scores, parts)) for table, parts in pairs]
        if block.specimens:
            z = np.concatenate(scores, axis=1).swapaxes(1, 2)
            # The joint distribution's own copula gives the fitted correlation once more.
            return total + block.specimens.log_copula_density(z, shared) - self._fitted_copula
        assert block.copula and self._scores is not None
        z = np.repeat(self._scores[:, None], draws, axis=1)
        for member, values in zip(block.members, scores, strict=True):
            z[:, :, [block.copula.members.index(i) for i in member.columns]] = values.swapaxes(1, 2)
        with np.errstate(all="ignore"):
            dependence = block.copula.log_density(z.reshape(-1, z.shape[2])).reshape(total.shape)
        return total + np.nan_to_num(dependence, nan=IMPOSSIBLE).clip(IMPOSSIBLE, -IMPOSSIBLE)

    @cached_property
    def _fitted_copula(self) -> Array:
        assert self.block.specimens
        pairs = zip(self._tables, self.block.members, strict=True)
        scores = [table.at_rows(table.scores(member.fitted)[:, None]) for table, member in pairs]
        z = np.concatenate(scores, axis=1).swapaxes(1, 2)
        return self.block.specimens.log_copula_density(z, None)
