"""Thin slices of each input, for figures that the regional cells of half a σ would blur.

Those are the first-order Sobol' indices, and the value of measuring an input.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pemsens.core.events import Event
from pemsens.core.quantities import RESPONSE
from pemsens.core.records import Estimate
from pemsens.core.runs import Array, Runs, effective_sample_size
from pemsens.estimators.replicates import leave_one_out, variance, widening
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import normal_mass

MOST_NUMBERS = 2_000_000  # rows times inputs, which bounds the time
FEWEST_KEPT_ROWS = 2000  # however many inputs there are
EXTENT = 8  # of the slices, in normal scores
ROWS_A_SLICE = 40  # at the centre, where a slice of width h holds about h/2.5 of them all
FINEST_POWER = -3  # of two: no slice is thinner than an eighth of a σ


@dataclass(frozen=True, eq=False)
class Slices:
    """The sums over one input's slices, each of shape (replicates, slices).

    They are of the weights, and of the weights times failure, the scaled response and its square.
    The last two are over the runs that gave a result, whose weight is `finished`.
    """

    weight: Array
    failure: Array
    response: Array
    square: Array
    finished: Array

    def paired(self) -> "Slices":
        """The sums over slices that are twice as wide."""
        return Slices(*(sums[:, ::2] + sums[:, 1::2] for sums in vars(self).values()))

    def exact_weight(self, probability: Array) -> Array:
        """What `weight` would be without noise, given the probability of each slice."""
        groups = len(self.weight) - 1
        return np.outer(np.append(1, np.full(groups, 1 - 1 / groups)), probability)

    def first_order(self, *, of_failure: bool, probability: Array | None) -> Estimate:
        """The first-order Sobol' index of the response, or of failure.

        Richardson extrapolation undoes the blur of the slices, and the jackknife the bias of noise.
        `probability` has one for each slice, if these are to replace the sampled weights.
        """
        fine = self._explained(of_failure, probability)
        blur = fine - self.paired()._explained(of_failure, probability)
        values = fine + blur / 3  # since the blur goes as the square of the width
        if np.isnan(values[1:]).all():  # there is no variance to share
            return Estimate()
        groups = len(values) - 1
        value = groups * values[0] - (groups - 1) * np.nanmean(values[1:])
        # The extrapolation is itself taken to be uncertain by about a third.
        error = np.hypot(np.sqrt(variance(values)) * widening(groups - 1), blur[0] / 10)
        return Estimate(value=np.clip(value, 0, 1), standard_error=error)

    def _explained(self, of_failure: bool, probability: Array | None) -> Array:
        """The share of the variance that lies between the slices, for each replicate."""
        if not of_failure:
            return _variance_between(self.response, self.square, self.finished)
        weight = self.weight
        if probability is not None:  # the few heavy safe samples would only add noise
            of_slices = probability.reshape(weight.shape[1], -1).sum(axis=1)
            weight = np.maximum(self.exact_weight(of_slices), self.failure)
        return _variance_between(self.failure, self.failure, weight)


def _variance_between(sums: Array, squares: Array, weight: Array) -> Array:
    """The variance of the slices' means, over the whole variance."""
    total = weight.sum(axis=1)
    mean = sums.sum(axis=1) / total
    between = np.nansum(np.where(weight > 0, sums**2 / weight, 0), axis=1) / total - mean**2
    return between / (squares.sum(axis=1) / total - mean**2)


class SlicedInput(NamedTuple):
    """One input's column, the sums over its slices, and the probability of each slice."""

    column: int
    slices: Slices
    probability: Array


def central_scores(inputs: JointDistribution, rows: Runs) -> Array:
    """The rows' normal scores, with each independent discrete input at the middle of its step.

    All rows with one value then fall in one slice, which no step's edge can blur.
    """
    z = rows.scores(inputs)
    for i, marginal in enumerate(inputs.marginals):
        if marginal.stepped and i not in inputs.latent:
            z[:, i] = marginal.to_normal(rows.x[:, i])
    return z


def slices_of(inputs: JointDistribution, rows: Runs, event: Event) -> Iterator[SlicedInput]:
    """Slice each input that is a single number, as thinly as these weighted rows allow."""
    most_rows = max(MOST_NUMBERS // len(inputs), FEWEST_KEPT_ROWS)
    rows = rows if event.counts_failed_runs else rows.finished()
    rows = rows.thinned(most_rows, event, np.random.default_rng(0))
    wanted_width = 2.5 * ROWS_A_SLICE / effective_sample_size(rows.weight)
    width = 2.0 ** np.clip(np.ceil(np.log2(wanted_width)), FINEST_POWER, 0)
    knots = np.arange(-EXTENT + width, EXTENT, width)
    count = len(knots) + 1
    group = np.unique(rows.group, return_inverse=True)[1]
    bins = (group.max() + 1) * count

    response = rows.quantities.get(RESPONSE, np.zeros(len(rows)))
    d = np.where(rows.failed, 0, response - np.median(response[~rows.failed]))
    d = d / (np.abs(d).max() or 1)
    fails = event.fails(rows.quantities)
    channels = rows.weight * np.array([np.ones_like(d), fails, d, d * d, ~rows.failed])

    z = central_scores(inputs, rows)
    scalars = inputs.first_column.keys() - inputs.series.keys()
    for i in sorted(inputs.first_column[name] for name in scalars):
        slice_of_row = np.clip(np.ceil((z[:, i] + EXTENT) / width) - 1, 0, count - 1).astype(int)
        index = group * count + slice_of_row
        sums = (np.bincount(index, channel, bins).reshape(-1, count) for channel in channels)
        yield SlicedInput(i, Slices(*map(leave_one_out, sums)), _probabilities(inputs, i, knots))


def _probabilities(inputs: JointDistribution, i: int, knots: Array) -> Array:
    """The probability that the `central_scores` of input i fall in each slice."""
    discrete = inputs.discrete.get(i)
    if discrete and i not in inputs.latent:
        slice_of_value = np.searchsorted(knots, discrete.to_normal(discrete.values))
        return np.bincount(slice_of_value, discrete.probabilities, len(knots) + 1)
    return normal_mass(np.append(-np.inf, knots), np.append(knots, np.inf))
