"""The small sums that runs reduce to. They add across blocks, threads and machines.

Throughout, w is a row's weight, and d is its response, shifted and scaled against cancellation.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from pemsens.core.runs import Array

# The channels, which are the last axis of the sums by input: Σw, Σw over the failures, Σw·d and
# Σw·d². The sums by cell have one more, Σw².
WEIGHT, FAILURE, FIRST, SECOND, SQUARED_WEIGHT = range(5)
CHANNELS = 4
CELL_CHANNELS = 5


class Total(IntEnum):
    """The sums over whole rows. Reports store them in this order.

    A *failure* is a row in the failure domain. A *failed run* gave no result, and as a rule
    counts only in UNDEFINED, ROWS and FAILED_RUNS. Where the study takes it for a failure, it
    counts in NO_RESULT in place of UNDEFINED, and like any other row in all but D1 to D4.
    """

    WEIGHT = 0  # Σw
    FAILURE = 1  # Σw over the failures
    D1 = 2  # Σw·d, and so on to the fourth power
    D2 = 3
    D3 = 4
    D4 = 5
    UNDEFINED = 6  # Σw over the failed runs
    SQUARED_WEIGHT = 7  # Σw²
    SQUARED_FAILURE = 8  # Σw² over the failures
    ROWS = 9  # this and the next two are plain counts
    FAILURES = 10
    FAILED_RUNS = 11
    NO_RESULT = 12  # Σw over the failed runs that count as failures


CHANNEL_TOTALS = [Total.WEIGHT, Total.FAILURE, Total.D1, Total.D2]  # of each channel in turn
_SQUARED_TOTALS = [Total.SQUARED_WEIGHT, Total.SQUARED_FAILURE]
_COUNTS = [Total.ROWS, Total.FAILURES, Total.FAILED_RUNS]


@dataclass(frozen=True, eq=False)
class Sums:
    """All the sums of a sample, by independent group. Reports store them under these names.

    Attributes
    ----------
    totals
        Shape (groups, Total).
    cells
        Each channel within each cell, shape (groups, inputs, cells, CELL_CHANNELS).
    copula
        Each channel times the copula's part of a knot's score function, for the knot on a cell's
        right and the one on its left. Shape (groups, correlated inputs, cells, 2, CHANNELS).
    scores
        Each channel times the score function of an input's mean, and that of its std. Shape
        (groups, inputs, 2, CHANNELS).
    heaviest
        The largest weight of one row, shape (groups,).
    modes
        The totals of each mode's margin, over all rows and over those in which the system fails.
        Shape (groups, modes, 2, Total).
    """

    totals: Array
    cells: Array
    copula: Array
    scores: Array
    heaviest: Array
    modes: Array

    @classmethod
    def of_totals(cls, totals: Array, heaviest: Array) -> "Sums":
        """Sums that have totals alone, and nothing by input or by mode."""
        groups = len(totals)
        unused = np.zeros((groups, CELL_CHANNELS))
        return cls(totals, unused, unused, unused, heaviest, np.zeros((groups, 0, len(Total))))

    def add(self, group: int, other: "Sums") -> None:
        """Take in the sums of one more chunk, which has a single group."""
        for name in ("totals", "cells", "copula", "scores", "modes"):
            getattr(self, name)[group] += getattr(other, name)[0]
        self.heaviest[group] = max(self.heaviest[group], other.heaviest[0])

    def scaled(self, factor: float) -> "Sums":
        """The sums as if every weight were multiplied by `factor`."""
        powers = np.ones(len(Total))
        powers[_SQUARED_TOTALS] = 2
        powers[_COUNTS] = 0
        cell_powers = np.ones(CELL_CHANNELS)
        cell_powers[SQUARED_WEIGHT] = 2
        return replace(
            self,
            totals=self.totals * factor**powers,
            cells=self.cells * factor**cell_powers,
            copula=self.copula * factor,
            scores=self.scores * factor,
            heaviest=self.heaviest * factor,
            modes=self.modes * factor**powers,
        )

    def in_blocks(self, size: float) -> "Sums":
        """The sums as if rows came in blocks of this size, each saying no more than one row.

        Estimates stay as they are, and effective sample sizes are divided by `size`.
        """
        if size == 1:
            return self
        factors = np.ones(len(Total))
        factors[_SQUARED_TOTALS] = size
        cell_factors = np.ones(CELL_CHANNELS)
        cell_factors[SQUARED_WEIGHT] = size
        return replace(
            self,
            totals=self.totals * factors,
            cells=self.cells * cell_factors,
            heaviest=self.heaviest * size,
            modes=self.modes * factors,
        )

    def total(self, which: Total) -> float:
        """One of the totals, over all groups."""
        return float(self.totals[:, which].sum())

    @property
    def groups(self) -> int:
        return len(self.totals)

    @property
    def decided_rows(self) -> float:
        """How many rows are known to be either safe or failures."""
        undecided = 0.0 if self.total(Total.NO_RESULT) else self.total(Total.FAILED_RUNS)
        return self.total(Total.ROWS) - undecided

    @property
    def equal_weights(self) -> bool:
        """Whether all the decided rows weigh the same, which is when n Σw² = (Σw)²."""
        rows = self.decided_rows
        return self.total(Total.SQUARED_WEIGHT) * rows <= self.total(Total.WEIGHT) ** 2 * (1 + 1e-9)

    @property
    def effective_failures(self) -> float:
        """Kish's effective sample size of the failures: how many equal ones would say as much."""
        squared = self.total(Total.SQUARED_FAILURE)
        return self.total(Total.FAILURE) ** 2 / squared if squared else 0.0
