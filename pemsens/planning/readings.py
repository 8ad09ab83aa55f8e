"""What a test would read, under each of many draws of an input's uncertain parameters θ.

Readings are taken in about eighty cells, so that the likelihood of any campaign, with its stops and
errors, is one matrix product. The cells lose under 1% of a test's information.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pemsens.core.runs import Array
from pemsens.inputs.limited.latent import balanced_draws
from pemsens.inputs.limited.tested import TestedInput
from pemsens.inputs.marginals import Marginal, cell_masses

EDGE_CDF = ndtr(np.linspace(-3.2, 3.2, 80))
SAMPLE_SIZE = 2048  # of the readings from which the cells are placed
WIDENING = 1.4  # of that sample's θ, so that the cells also serve the rare ones
LEAST_PROBABILITY = 1e-30  # of a cell, whose logarithm must be a number
LATENT_STEP = 0.05  # of the differences that give the Fisher information


class Procedure(NamedTuple):
    """How a test is read: up to the level `stop_at`, and with a normal `error` of this std."""

    stop_at: float | None = None
    error: float | None = None


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one input's readings. A test reads one draw, before truncation or extremes."""

    member: TestedInput
    procedure: Procedure

    @property
    def _shift(self) -> float:
        return self.member.variable.recipe.get("shift", 0)

    def _by_family(self, latent: Array) -> list[tuple[Array, Marginal]]:
        """The draws that pick each family, and their distributions before any shift."""
        member = self.member
        picked = member.picked(latent, member.trusted)
        parts = []
        for k, family in enumerate(member.trusted):
            if len(draws := np.flatnonzero(picked == k)):
                posterior = member.posteriors[family]
                points = latent[draws, None, : posterior.dimension]
                parts.append((draws, posterior.distribution(points)))
        return parts

    @cached_property
    def _true_edges(self) -> Array:
        """The values between the cells of the input itself."""
        normal = balanced_draws(SAMPLE_SIZE, self.member.dimension + 1)
        latent = normal[:, 1:] * np.append(np.full(self.member.dimension - 1, WIDENING), 1)
        sample = [one.from_normal(normal[draws, :1]) for draws, one in self._by_family(latent)]
        values = np.concatenate(sample)
        edges = np.quantile(values[np.isfinite(values)], EDGE_CDF, method="nearest") + self._shift
        stop = self.procedure.stop_at
        return np.unique(edges if stop is None else np.append(edges, stop))

    @cached_property
    def edges(self) -> Array:
        """The values between the cells of the readings. A stopped test lies above the last."""
        stop, error = self.procedure
        edges = self._true_edges
        if error:
            beyond = error * np.arange(1, 4)
            edges = np.concatenate([edges[0] - beyond[::-1], edges, edges[-1] + beyond])
        return edges if stop is None else edges[edges <= stop]

    @np.errstate(all="ignore")
    def probabilities(self, latent: Array) -> Array:
        """That of each cell under each draw, shape (draws, cells)."""
        error = self.procedure.error
        edges = self._true_edges if error else self.edges
        probability = np.empty((len(latent), len(edges) + 1))
        for draws, marginal in self._by_family(latent):
            probability[draws] = self._masses(marginal, edges - self._shift)
        if error:
            scores = (self.edges - _centres(edges)[:, None]) / error
            probability = probability @ np.diff(ndtr(scores), prepend=0, append=1)
        probability = np.fmax(probability, LEAST_PROBABILITY)
        return probability / probability.sum(axis=1, keepdims=True)

    def _masses(self, marginal: Marginal, edges: Array) -> Array:
        """Those up to and including each edge, and then that beyond the last."""
        if self.member.fitted.stepped:
            counts = np.arange(max(2 * edges[0] - edges[-1], 0), edges[-1] + 1)
            cdf = np.cumsum(np.exp(marginal.log_density(counts)), axis=1)
            return np.diff(cdf[:, np.searchsorted(counts, edges)], prepend=0, append=1)
        return cell_masses(marginal.to_normal(edges))

    def mean_reading(self, probability: Array) -> float:
        """That of a stopped test, whose cells have these probabilities. None counts as negative."""
        values = np.append(_centres(self.edges)[:-1], self.edges[-1])
        return float(probability @ values.clip(0))

    def fisher_information(self, latent: Array) -> Array:
        """That of one test about the latent parameters, shape (draws, parameters, parameters)."""
        steps = LATENT_STEP * np.eye(latent.shape[1])[:-1]
        # The information is four times the squared slope of the root of each probability.
        roots = [np.sqrt(self.probabilities(latent + step)) for step in (*steps, *-steps)]
        ahead, behind = np.split(np.array(roots), 2)
        slopes = (ahead - behind) / LATENT_STEP
        return np.einsum("idc,jdc->dij", slopes, slopes)


def _centres(edges: Array) -> Array:
    """The middle of each cell, where an open one is as wide as its neighbour."""
    padded = np.pad(edges, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2
