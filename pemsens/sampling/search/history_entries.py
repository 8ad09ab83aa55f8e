"""The limits of an array whose inputs include a history: an order of its rows, and their planes.

A margin is no plane in the coordinate that picks the row, since each limit has worst rows of its
own. So it is fitted as a term for the row plus a plane in the other coordinates.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri, ndtri_exp

from pemsens.core.runs import Array
from pemsens.inputs.marginals import LOG_ROOT_TWO_PI
from pemsens.sampling.search.entries import Planes
from pemsens.sampling.tuning import tuning

LEAST_SCATTER = 0.02  # of a margin's std, that it is taken to have within one row
BLOCK_NUMBERS = 2**22  # of rows times margins, that are held at once


@dataclass(frozen=True, eq=False)
class RowModel:
    """Margins as terms[row] · by_term + u · slopes, each in units of its standard deviation.

    Attributes
    ----------
    terms
        Those of every row of the history, shape (rows, terms).
    by_term, slopes
        Shapes (terms, margins) and (dimension, margins).
    misfits
        The root mean square error of each fit.
    """

    terms: Array
    by_term: Array
    slopes: Array
    misfits: Array

    @classmethod
    def fitted(cls, terms: Array, rows: Array, u: Array, margins: Array) -> "RowModel":
        """The fit to runs of these rows, at points u that are zero in the history's columns."""
        spreads = margins.std(axis=0)
        margins = margins[:, spreads > 0] / spreads[spreads > 0]
        regressors = np.hstack([terms[rows], u])
        fit = np.linalg.lstsq(regressors, margins)[0]
        misfits = np.std(margins - regressors @ fit, axis=0)
        return cls(terms, fit[: terms.shape[1]], fit[terms.shape[1] :], misfits)

    @cached_property
    def _scatter(self) -> Array:
        return np.hypot(np.linalg.norm(self.slopes, axis=0), self.misfits).clip(LEAST_SCATTER)

    def _blocks(self) -> list[Array]:
        """The numbers of the margins, in blocks that are small enough to work out for all rows."""
        count = len(self.misfits)
        return np.array_split(
            np.arange(count), min(count * len(self.terms) // BLOCK_NUMBERS + 1, count or 1)
        )

    def _indices(self, block: Array) -> Array:
        """The reliability index of some margins given each row, shape (rows, margins)."""
        return self.terms @ self.by_term[:, block] / self._scatter[block]

    @cached_property
    def order(self) -> Array:
        """The rows, with those first that hold most of the failures of a limit that matters."""
        values = tuning().entries
        log_need = np.full(len(self.terms), -np.inf)
        for block in self._blocks():
            log_chance = log_ndtr(-self._indices(block))
            log_probability = logsumexp(log_chance, axis=0) - np.log(len(self.terms))
            log_share = values.share_power * np.minimum(log_probability, np.log(values.common))
            by_row = np.max(log_chance - log_probability + log_share, axis=1, initial=-np.inf)
            log_need = np.maximum(log_need, by_row)
        return np.argsort(-log_need, kind="stable")

    def planes(self, column: int) -> Planes:
        """For each margin, a plane with its probability that faces the mean of its failures.

        `column` is the coordinate of u that picks among the rows in their `order`.
        """
        count = len(self.terms)
        picking = ndtri((np.argsort(self.order) + 0.5) / count)
        means = -self.slopes / self._scatter
        distances = np.empty(len(self.misfits))
        for block in self._blocks():
            indices = self._indices(block)
            log_chance = log_ndtr(-indices)
            log_total = logsumexp(log_chance, axis=0)
            means[:, block] *= np.exp(
                logsumexp(-(indices**2) / 2, axis=0) - LOG_ROOT_TWO_PI - log_total
            )
            means[column, block] = picking @ np.exp(log_chance - log_total)
            distances[block] = -ndtri_exp(np.minimum(log_total - np.log(count), np.log(0.5)))
        lengths = np.linalg.norm(means, axis=0)
        nearest = np.argsort(distances)
        nearest = nearest[lengths[nearest] > 0]
        return Planes(
            (means[:, nearest] / lengths[nearest]).T,
            distances[nearest],
            self.misfits[nearest],
            distances[nearest],
        )
