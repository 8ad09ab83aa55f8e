"""The moments of the runs that finished, in sums that also hold the runs without a result."""

from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array, Runs


class FinishedRuns(NamedTuple):
    """The `share` of the weight whose runs gave a result, and the `means` of d and d² in those."""

    share: float
    means: Array

    @classmethod
    def among(cls, d: Array, rows: Runs) -> "FinishedRuns":
        weight = rows.weight[~rows.failed]
        d = d[~rows.failed]
        means = np.array([weight @ d, weight @ d**2]) / weight.sum()
        return cls(weight.sum() / rows.weight.sum(), means)

    def linearized(self, powers: Array, weight: Array, failed: Array) -> Array:
        """w·d and w·d², shape (2, rows), as terms of the moments of the finished runs alone.

        Such a moment is a ratio m = E[h·1_finished]/P(finished). To first order it is the mean
        over all rows of m + 1_finished·(h − m)/P(finished), so the two have the same derivatives.
        """
        at_mean = np.outer(self.means, weight)
        return at_mean + np.where(failed, 0, powers - at_mean) / self.share
