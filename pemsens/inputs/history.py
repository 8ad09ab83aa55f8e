"""A history: joint records of several inputs, which are drawn together by row.

It is one discrete input whose values are rows. The first of its columns of u picks the row, and the
others do nothing. Each input's normal score is that of its own rank, so it has cells of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.core.runs import Array
from pemsens.inputs.discrete import MOST_LEVELS, Discrete, snap_knots
from pemsens.inputs.marginals import Marginal

NO_ROW = -1  # the number of the row of a point that is not in the history


@dataclass(frozen=True, eq=False)
class RecordedColumn(Discrete):
    """The distribution of one column of the history called `source`.

    `ranks` holds, for each row, the index of its value among the distinct `values`.
    """

    source: str
    ranks: Array

    @classmethod
    def of(cls, source: str, records: Array) -> "RecordedColumn":
        values, ranks, counts = np.unique(records, return_inverse=True, return_counts=True)
        return cls(values, counts / len(records), source, ranks)

    def knots_near(self, wanted: Array) -> Array:
        if len(self.values) <= MOST_LEVELS:
            return super().knots_near(wanted)
        return snap_knots(wanted, self.edges[:-1], self.edges[1:])


@dataclass(frozen=True, eq=False)
class History:
    """The inputs of one history, and the maps between their columns of u and of z.

    Attributes
    ----------
    members, columns
        The inputs' positions among all the inputs, and their distributions.
    order
        The rows, in the order in which a rising u picks them. Any order gives the same
        distribution, but a search needs one in which failure lies at an end.
    """

    members: list[int]
    columns: Sequence[RecordedColumn]
    order: Array

    def __len__(self) -> int:
        return len(self.order)

    @property
    def name(self) -> str:
        return self.columns[0].source

    @property
    def records(self) -> Array:
        """The values, shape (rows, members)."""
        return np.column_stack([column.values[column.ranks] for column in self.columns])

    def in_order(self, order: Array) -> "History":
        return replace(self, order=order)

    def correlate(self, u: Array) -> Array:
        """The normal scores of the rows that the first column of u picks."""
        rows = self.order[(ndtr(u[:, 0]) * len(self)).astype(int).clip(0, len(self) - 1)]
        return np.column_stack([column.scores[column.ranks[rows]] for column in self.columns])

    def decorrelate(self, z: Array) -> Array:
        """A point u that picks the row with these scores. It is the origin if none has them."""
        rows = self.rows_of(z)
        u = np.zeros(z.shape)
        u[:, 0] = np.where(rows == NO_ROW, 0, ndtri((self._places[rows] + 0.5) / len(self)))
        return u

    @cached_property
    def _places(self) -> Array:
        return np.argsort(self.order)

    def rows_of(self, z: Array) -> Array:
        """The number of the first row that has each point's scores, or else `NO_ROW`."""
        by_column = zip(self.columns, z.T, strict=True)
        keys = _keys([np.searchsorted(column.edges[1:-1], scores) for column, scores in by_column])
        known, first_rows = self._index
        nearest = np.searchsorted(known, keys).clip(max=len(known) - 1)
        return np.where(known[nearest] == keys, first_rows[nearest], NO_ROW)

    @cached_property
    def _index(self) -> tuple[Array, Array]:
        """The rising keys of the distinct rows, and the first row with each."""
        return np.unique(_keys([column.ranks for column in self.columns]), return_index=True)


def _keys(ranks: Sequence[Array]) -> Array:
    """A 64-bit hash of each point's ranks, which come as one array for each column."""
    factors = np.random.default_rng(0).integers(2**63, size=len(ranks), dtype=np.uint64)
    return np.array(ranks, np.uint64).T @ (2 * factors + 1)


def histories_among(marginals: Sequence[Marginal]) -> list[History]:
    """The histories that these inputs belong to, each with its rows as they were recorded."""
    by_source: dict[str, dict[int, RecordedColumn]] = {}
    for i, marginal in enumerate(marginals):
        if isinstance(marginal, RecordedColumn):
            by_source.setdefault(marginal.source, {})[i] = marginal
    return [
        History(list(members), columns, np.arange(len(columns[0].ranks)))
        for members in by_source.values()
        for columns in [list(members.values())]
    ]
