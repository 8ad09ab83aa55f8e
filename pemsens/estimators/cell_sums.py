"""The sums over one input's cells, and the cell values q that follow from them."""

from dataclasses import dataclass

import numpy as np

from pemsens.core.runs import Array
from pemsens.estimators.sums import CHANNELS, FAILURE, SQUARED_WEIGHT, WEIGHT
from pemsens.inputs.marginals import cell_masses


@dataclass(frozen=True, eq=False)
class CellSums:
    """One input's cells, for each jackknife replicate.

    Attributes
    ----------
    knots
        The normal scores between the cells, shape (cells − 1,).
    sums
        Shape (replicates, cells, CELL_CHANNELS).
    copula
        The copula's part of q, shape (replicates, cells, CHANNELS).
    """

    knots: Array
    sums: Array
    copula: Array

    @property
    def probability(self) -> Array:
        """That of each cell, under the input's distribution."""
        return cell_masses(self.knots)

    @property
    def updated_probability(self) -> Array:
        """That of each cell, given all that is known."""
        return self.probability

    @property
    def samples(self) -> Array:
        """The effective sample size of each cell."""
        return np.nan_to_num(self.sums[0, :, WEIGHT] ** 2 / self.sums[0, :, SQUARED_WEIGHT])

    def q(self, channel: int) -> Array:
        """The values whose differences are a channel's derivatives, shape (replicates, cells).

        They are the channel's mean within each cell, and the copula's part.
        """
        return self.sums[..., channel] / self.sums[..., WEIGHT] + self.copula[..., channel]

    def copula_part(self, hats: Array, mass: Array, *, aimed: bool) -> Array:
        """The `copula` of a correlated input.

        `hats` are its `Sums.copula` by replicate, and `mass` is each replicate's whole weight.
        Rows that are `aimed` at failure may lack the safe part of a cell altogether. Failure is
        then centred on P_f, since a cell in which every row failed would cancel its own term, and
        show no error.
        """
        centres = self._centres(mass)
        if aimed:
            centres[..., FAILURE] = (self.sums[..., FAILURE].sum(axis=1) / mass)[:, None]
        centred = hats - hats[..., [WEIGHT]] * centres[:, :, None]
        centred = centred / mass[:, None, None, None]
        # A knot's hat rises across the cell on its left, and falls across that on its right.
        steps = centred[:, :-1, 0] + centred[:, 1:, 1]
        values = np.concatenate([np.zeros_like(steps[:, :1]), np.cumsum(steps, axis=1)], axis=1)
        return values - np.sum(values * self.probability[:, None], axis=1, keepdims=True)

    def _centres(self, mass: Array) -> Array:
        """What is subtracted from each channel before it multiplies the copula's pull.

        The pull has mean zero given the input, so subtracting the cell's mean only removes noise.
        """
        return np.nan_to_num(self.sums[..., :CHANNELS] / self.sums[..., [WEIGHT]])
