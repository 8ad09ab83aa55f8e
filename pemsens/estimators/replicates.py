"""Standard errors by the delete-a-group jackknife, which suits every design.

An estimator is written once, over a first axis that holds the whole sample and then the sample
without each group in turn.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from pemsens.core.events import Threshold
from pemsens.core.records import Weighting
from pemsens.core.runs import Array, Runs
from pemsens.estimators.cells import Cells
from pemsens.estimators.sums import Sums, Total
from pemsens.estimators.tally import Tally, scaling
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.recipe import MOMENT_NAMES

NORMAL_95 = float(ndtri(0.975))
RARE = 0.2  # a probability, below which a ratio to the sum of the weights only adds noise
SCALING_ROWS = 4096  # enough to choose a shift and a scale


def leave_one_out(by_group: Array) -> Array:
    """The sum over all groups, then the sums without each one: shape (1 + groups, ...)."""
    # Sums from both ends, since subtracting a heavy group from the total would cancel.
    zero = np.zeros_like(by_group[:1])
    before = np.cumsum(np.concatenate([zero, by_group]), axis=0)
    after = np.cumsum(np.concatenate([zero, by_group[::-1]]), axis=0)[::-1]
    return np.concatenate([before[-1:], before[:-1] + after[1:]])


def variance(replicates: Array) -> Array:
    """The jackknife variance of an estimate, from its replicates along the first axis.

    A replicate that does not exist, because one group held a whole cell, adds nothing.
    """
    others = np.where(np.isfinite(replicates[1:]), replicates[1:], replicates[0])
    return (len(others) - 1) * np.var(others, axis=0)


def widening(degrees_of_freedom: Array | float) -> Array:
    """The factor that makes ±1.96 standard errors a 95% interval when the variance is estimated."""
    return stdtrit(np.maximum(degrees_of_freedom, 1), 0.975) / NORMAL_95


def noise_level(degrees_of_freedom: Array | float, false_alarms: float, tests: int) -> Array:
    """How many standard errors noise stays within, over all `tests` at once (Bonferroni)."""
    return -stdtrit(np.maximum(degrees_of_freedom, 1), false_alarms / (2 * tests))


@dataclass(frozen=True, eq=False)
class Replicates:
    """Sums by group, with the jackknife replicates of the estimates that all others build on.

    Each estimate has shape (1 + groups,), as `leave_one_out` gives. Moments are of d, the response
    after the tally's shift and scale.

    Attributes
    ----------
    block_size
        How many rows typically depend on each other.
    conditional
        Whether the weights hold the likelihood of observations.
    """

    tally: Tally
    sums: Sums
    weighting: Weighting
    block_size: float = 1.0
    conditional: bool = False

    @classmethod
    def of(
        cls, tally: Tally, rows: Runs, weighting: Weighting, block_size: float = 1.0
    ) -> "Replicates":
        """Tally these weighted rows."""
        return cls(tally, tally.of(rows).in_blocks(block_size), weighting, block_size)

    @classmethod
    def of_values(cls, values: Array, rows: Runs, weighting: Weighting) -> "Replicates":
        """Only the sums for the moments of one more quantity of the rows, skipping its NaNs."""
        known = ~np.isnan(values)
        step = len(values) // SCALING_ROWS + 1
        values = values[known]
        weight = rows.weight[known]
        shift, scale = scaling(values[::step], weight[::step])
        group = np.unique(rows.group[known], return_inverse=True)[1]
        totals = np.zeros((group.max() + 1, len(Total)))
        for power, which in enumerate((Total.WEIGHT, Total.D1, Total.D2, Total.D3, Total.D4)):
            totals[:, which] = np.bincount(group, weight * ((values - shift) / scale) ** power)
        tally = Tally(JointDistribution([]), Threshold(), Cells(), shift, scale)
        return cls(tally, Sums.of_totals(totals, totals[:, 0]), weighting)

    @cached_property
    def totals(self) -> Array:
        """The replicates of each `Total`, shape (totals, 1 + groups)."""
        return leave_one_out(self.sums.totals).T

    @property
    def degrees_of_freedom(self) -> int:
        return self.sums.groups - 1

    @cached_property
    def failure_degrees_of_freedom(self) -> float:
        """Those of P_f: fewer if a handful of groups hold the failures, as chains make likely."""
        failure = self.sums.totals[:, Total.FAILURE]
        if self.sums.equal_weights or not failure.any():
            return self.degrees_of_freedom
        share = failure / failure.sum()
        return float(np.clip(1 / np.sum(share**2), 2, self.degrees_of_freedom))

    @cached_property
    def known_mass(self) -> bool:
        """Whether P_f is divided by 1, the expected sum of the weights, and not by their sum.

        Dividing by a noisy sum of importance weights would only add noise to a small P_f.
        """
        rare = self.sums.total(Total.FAILURE) < RARE
        return self.weighting == "designed" and rare and not self.sums.equal_weights

    @cached_property
    def mass(self) -> Array:
        """The probability that the rows stand for, less any whose outcome is unknown."""
        if not self.known_mass:
            return self.totals[Total.WEIGHT]
        nominal = leave_one_out(np.full(self.sums.groups, 1 / self.sums.groups))
        return nominal - self.totals[Total.UNDEFINED]

    @cached_property
    def probability(self) -> Array:
        return self.totals[Total.FAILURE] / self.mass

    @cached_property
    def moments(self) -> Array:
        """The mean, std, skewness and kurtosis of d, shape (4, 1 + groups)."""
        return central_moments(self.totals)

    def pooled(self, sums: Array, i: int, first: int | None = None) -> Array:
        """One input's sums by group, from its `first` column. Along an axis, their mean."""
        first = i if first is None else first
        return sums[:, first : first + self.count(i)].mean(axis=1)

    def count(self, i: int) -> int:
        """How many columns the input has: one, or one for each position. Their scores add."""
        return self.tally.inputs.counts.get(i, 1)

    def arrays(self) -> dict[str, Array]:
        """All that a report must keep to make these again."""
        scaling = np.array([self.tally.shift, self.tally.scale])
        arrays = dict(vars(self.sums))
        if not self.sums.total(Total.NO_RESULT):  # the last total is stored only where it is used
            arrays |= {name: arrays[name][..., : Total.NO_RESULT] for name in ("totals", "modes")}
        return {
            **arrays,
            "grid": self.tally.cells.grid,
            "shift_and_scale": scaling,
            "mode_scaling": np.array([*self.tally.modes.values()]),
        }

    def with_totals(self, totals: Array) -> "Replicates":
        """The same rows with other totals, shape (groups, totals), and no sums by cell."""
        return replace(self, sums=Sums.of_totals(totals, self.sums.heaviest))

    def of_mode(self, name: str, *, given_failure: bool = False) -> "Replicates":
        """The replicates with this mode for the event, and its margin for the response.

        With `given_failure`, they are of only the rows in which the system fails.
        """
        shift, scale = self.tally.modes[name]
        totals = self.sums.modes[:, list(self.tally.modes).index(name), int(given_failure)]
        weighting = self.weighting
        heaviest = self.sums.heaviest
        if given_failure:  # among failures, whose own weights say how much could be missed
            squared, weight = totals[:, [Total.SQUARED_WEIGHT, Total.WEIGHT]].sum(axis=0)
            weighting = "relative"
            heaviest = np.full(len(totals), squared / weight)
        sums = Sums.of_totals(totals, heaviest)
        return Replicates(
            replace(self.tally, shift=shift, scale=scale), sums, weighting, self.block_size
        )

    def moments_in_units(self) -> dict[str, Any]:
        """The four moments by name, and a table of their standard errors."""
        moments = self.moments * np.array([[self.tally.scale], [self.tally.scale], [1], [1]])
        values = moments[:, 0] + [self.tally.shift, 0, 0, 0]
        errors = self.standard_error(moments.T)
        return {
            **dict(zip(MOMENT_NAMES, values, strict=True)),
            "standard_error": dict(zip(MOMENT_NAMES, errors, strict=True)),
        }

    def standard_error(self, replicates: Array) -> Array:
        """The jackknife's standard error, widened so that ±1.96 of them is a 95% interval."""
        return np.sqrt(variance(replicates)) * widening(self.degrees_of_freedom)


def central_moments(totals: Array) -> Array:
    """Mean, std, skewness and kurtosis of d, from totals whose first axis is `Total`.

    They are those of the runs that finished.
    """
    finished = totals[Total.WEIGHT] - totals[Total.NO_RESULT]
    m1, m2, m3, m4 = totals[Total.D1 : Total.D4 + 1] / finished
    second = np.maximum(m2 - m1**2, 0)
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return np.array([m1, np.sqrt(second), third / second**1.5, fourth / second**2])
