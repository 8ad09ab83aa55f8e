"""The likelihood of readings that have a normal error.

It is the input's distribution convolved with the error's. The true value is taken in narrow cells,
whose probabilities are exact however the input's scatter compares with the error.
"""

from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.marginals import cell_masses, normal_density, normal_mass

CELLS_IN_ERROR = 3
REACH = 8  # errors, on either side of a reading


class Convolution(NamedTuple):
    """The `edges` between the cells of the true value, and each reading's likelihood in each cell.

    `kernel` has shape (cells, readings). The first and the last cell are open.
    """

    edges: Array
    kernel: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, lower: Array, upper: Array, error: Array) -> "Convolution":
        """For readings that lie from `lower` to `upper`, with errors of these stds."""
        width = error / CELLS_IN_ERROR
        steps = np.arange(-REACH * CELLS_IN_ERROR, REACH * CELLS_IN_ERROR + 1)[:, None]
        edges = np.unique([(np.round(end / width) + steps) * width for end in (lower, upper)])
        edges = edges[np.isfinite(edges)]
        centres = np.r_[edges[0], (edges[:-1] + edges[1:]) / 2, edges[-1]][:, None]
        # Taking each cell at its centre adds the variance of a uniform error, as Sheppard found.
        error = np.sqrt(error**2 - width**2 / 12)
        low, high = (lower - centres) / error, (upper - centres) / error
        return cls(
            edges, np.where(lower == upper, normal_density(low) / error, normal_mass(low, high))
        )

    def log_likelihoods(self, scores: Array) -> Array:
        """That of each reading, under distributions that give the edges these normal scores."""
        return np.log(cell_masses(scores) @ self.kernel)
