"""What a plan of tests would show, by simulating it (preposterior analysis).

Each campaign takes one draw of the uncertain parameters for the truth, simulates the readings, and
reweights all the draws. β is taken as a rising function of the sum of the sources' effects, so the
sources are reweighted apart, and their posteriors are then convolved on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from pemsens.core.runs import Array
from pemsens.planning.sources import CAMPAIGNS, Source

STEPS_IN_STD = 24  # of the grid, in the present standard deviation of the sum
MOST_STEPS = 1500
LEAST_STEP = 1e-6


class Link(NamedTuple):
    """β at some `sums` of the effects. Beyond them it goes on with a slope of 1."""

    sums: Array
    indices: Array

    def __call__(self, sums: Array) -> Array:
        return sums + np.interp(sums, self.sums, self.indices - self.sums)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The posterior of β after each campaign.

    Attributes
    ----------
    weight
        The probability that each campaign stands for.
    indices, mass
        Rising values of β, and their probabilities in each campaign: shape (campaigns, values).
    sharpening
        The factor that takes the blur of the grid out of each campaign's variances.
    """

    weight: Array
    indices: Array
    mass: Array
    sharpening: Array

    def _variances(self, values: Array) -> Array:
        return self.sharpening * (self.mass @ values**2 - (self.mass @ values) ** 2).clip(0)

    @cached_property
    def index_std(self) -> float:
        """The root of the expected variance of β."""
        return float(np.sqrt(self.weight @ self._variances(self.indices - self.indices.mean())))

    @property
    def probability_std(self) -> float:
        return float(np.sqrt(self.weight @ self._variances(ndtr(-self.indices))))

    @cached_property
    def predictive(self) -> Array:
        """The predictive P_f after each campaign."""
        return self.mass @ ndtr(-self.indices)

    def chance_below(self, index: float) -> Array:
        """The probability in each campaign that β is lower than this."""
        place = np.interp(index, self.indices, np.arange(len(self.indices)))
        share = np.clip(place + 0.5 - np.arange(len(self.indices)), 0, 1)
        return np.sum(self.mass * share, axis=1)


class _Posterior(NamedTuple):
    """Of one source's effect in each campaign: the `mass` at each step, and the exact variance."""

    mass: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class Campaigns:
    """Simulates plans, all with the same truths and the same random numbers."""

    sources: Sequence[Source]
    link: Link
    _known: dict[tuple[float, ...], _Posterior] = field(default_factory=dict)

    @cached_property
    def _step(self) -> float:
        std = np.sqrt(sum(source.variance for source in self.sources))
        span = sum(np.ptp(source.effect) for source in self.sources)
        return float(max(std / STEPS_IN_STD, span / MOST_STEPS, LEAST_STEP))

    @cached_property
    def _weight(self) -> Array:
        logs = (source.log_weight[:CAMPAIGNS] for source in self.sources)
        return softmax(sum(logs, np.zeros(CAMPAIGNS)))

    def after(self, plan: Array) -> Outcomes:
        """The outcomes of a plan. An empty one has a single outcome: what is known now."""
        from scipy.fft import irfft, next_fast_len, rfft

        parts = [self._posterior(k, plan) for k in range(len(self.sources))]
        size = 1 + sum(part.mass.shape[1] - 1 for part in parts)
        length = next_fast_len(size, real=True)
        spectrum = np.ones((1, length // 2 + 1), complex)
        for part in parts:
            spectrum = spectrum * rfft(part.mass, length)
        mass = irfft(spectrum, length)[:, :size]
        mass[mass < 1e-14] = 0  # the transform's rounding, which would swamp a small P_f
        steps = self._step * np.arange(size)
        blurred = mass @ steps**2 - (mass @ steps) ** 2
        exact = sum((part.variance for part in parts), np.zeros(1))
        indices = self.link(steps + sum(source.effect.min() for source in self.sources))
        weight = self._weight if len(mass) > 1 else np.ones(1)
        return Outcomes(weight, indices, mass, exact / np.maximum(blurred, 1e-300))

    def _posterior(self, k: int, plan: Array) -> _Posterior:
        source = self.sources[k]
        own = np.zeros(len(plan))
        own[source.offers] = plan[source.offers]
        key = (k, *own[source.offers])
        if key not in self._known:
            self._known[key] = self._simulated(source, own, seed=k)
        return self._known[key]

    def _simulated(self, source: Source, plan: Array, seed: int) -> _Posterior:
        from scipy.sparse import csr_array

        place = (source.effect - source.effect.min()) / self._step
        below = place.astype(int)
        part = source.simulated_part(plan)
        weights = source.weights_after(part, seed)
        # Each draw is shared between the two steps beside it, which keeps the mean.
        shares = np.append(below + 1 - place, place - below).astype(np.float32)
        draws = np.tile(np.arange(len(place)), 2)
        mass = (csr_array((shares, (np.append(below, below + 1), draws))) @ weights).T.astype(float)
        mass /= mass.sum(axis=1, keepdims=True)
        steps = np.arange(mass.shape[1])
        mean = mass @ steps
        blur = ((place - below) * (below + 1 - place)).astype(np.float32) @ weights
        variance = (mass @ steps**2 - mean**2 - blur).clip(0)
        if (part < plan).any():
            # The further tests act as one normal reading of the effect, which leaves this ratio.
            ratio = source.variance_ratio(plan, part)
            noise = np.random.default_rng(seed).standard_normal(CAMPAIGNS)
            mean = mean + (1 - ratio) * (place[:CAMPAIGNS] - mean)
            mean += noise * np.sqrt(variance * ratio * max(1 - ratio, 0))
            variance = variance * ratio
            widths = np.maximum(variance, 0.25)[:, None]
            mass = softmax(-((steps - mean[:, None]) ** 2) / (2 * widths), axis=1)
        return _Posterior(mass, variance * self._step**2)
