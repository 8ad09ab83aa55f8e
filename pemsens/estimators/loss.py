"""The mean of a loss, its quantiles and its shortfall, from weighted rows.

A loss is often zero in all but a few rows. Its sums are then divided by the known total of the
weights, as a small P_f is, and its intervals are made for a skewed estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from pemsens.core.records import LossLevel, Weighting
from pemsens.core.runs import Array, effective_sample_size
from pemsens.estimators.probability import FEWEST_FAILURES, binomial_interval
from pemsens.estimators.replicates import NORMAL_95, RARE, leave_one_out, variance, widening


@dataclass(frozen=True)
class Mean:
    """An estimated mean, its standard error, its 95% interval, and the rows that it is worth."""

    value: float
    error: float
    interval: tuple[float, float]
    effective_rows: float


@dataclass(frozen=True, eq=False)
class Losses:
    """The finite `loss` of each weighted row. With `whole`, no row of the sample is left out."""

    loss: Array
    weight: Array
    group: Array
    weighting: Weighting
    whole: bool

    @cached_property
    def _group(self) -> Array:
        return np.unique(self.group, return_inverse=True)[1]

    def _sums(self, values: Array | float) -> Array:
        return leave_one_out(np.bincount(self._group, self.weight * values))

    def _mass(self, share: float) -> Array:
        """What to divide by, for a quantity that is not zero in this share of the weight."""
        if self.weighting != "designed" or not self.whole or share >= RARE:
            return self._sums(1.0)
        groups = self._group.max() + 1
        return leave_one_out(np.full(groups, 1 / groups))

    def _share(self, chosen: Array) -> float:
        return float(self.weight @ chosen / self.weight.sum())

    def mean(self, values: Array, given: Array | None = None) -> Mean:
        """The mean of these values, over all rows or over the `given` ones."""
        if given is None:
            replicates = self._sums(values) / self._mass(self._share(values != 0))
        else:
            values = values * given
            replicates = self._sums(values) / self._sums(given)
        value = float(replicates[0])
        effective = effective_sample_size(self.weight * np.abs(values))
        freedom = min(len(replicates) - 2, effective)
        error = float(np.sqrt(variance(replicates)) * widening(freedom))
        if value <= 0 or values.min() < 0 or not error:
            return Mean(
                value, error, (value - NORMAL_95 * error, value + NORMAL_95 * error), effective
            )
        # As for a Poisson count, the upper end allows for one more row, as heavy as the heaviest.
        heaviest = value * np.max(self.weight * values) / (self.weight @ values)
        low = _gamma_quantile(value, error**2, 0.025)
        high = _gamma_quantile(value + heaviest, error**2 + heaviest**2, 0.975)
        return Mean(value, error, (low, high), effective)

    @cached_property
    def _worst_first(self) -> tuple[Array, Array]:
        """The losses in falling order, and the weight of the rows up to each."""
        order = np.argsort(-self.loss)
        return self.loss[order], np.cumsum(self.weight[order])

    def level(self, cdf: float) -> LossLevel:
        """The quantile q, and the shortfall q + E[(L − q)₊]/(1 − cdf), which suits steps too."""
        tail = 1 - cdf
        mass = self._mass(tail)
        losses, beyond = self._worst_first

        def row_at(share: float) -> int:
            return int(np.searchsorted(beyond, share * mass[0] * (1 + 1e-12), side="right"))

        row = min(row_at(tail), len(losses) - 1)
        value = float(losses[row])
        in_tail = self.loss >= value
        effective = effective_sample_size(self.weight[in_tail])
        if effective < FEWEST_FAILURES:
            return LossLevel(cdf=cdf)
        # The interval of the tail's probability, read back as losses (Woodruff 1952).
        above = self.loss > value
        shares = self._sums(above) / mass
        one_more = (
            self.weight[above] @ self.weight[above] / (self.weight @ above)
            if above.any()
            else self.weight.max()
        )
        spread = variance(shares) * widening(len(shares) - 2) ** 2 + (one_more / mass[0]) ** 2
        fewest, most = binomial_interval(tail, tail * cdf / spread)
        highest, lowest = row_at(fewest) - 1, min(row_at(most), len(losses) - 1)
        excess = self.mean(np.maximum(self.loss - value, 0))
        low, high = (value + end / tail for end in excess.interval)
        return LossLevel(
            cdf=cdf,
            value=value,
            interval=(losses[lowest], losses[highest] if highest >= 0 else None),
            shortfall=value + excess.value / tail,
            shortfall_interval=(low, high if excess.value else None),
        )


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    """A quantile of the gamma distribution with this mean and variance."""
    return float(gammaincinv(mean**2 / variance, level) * variance / mean)
