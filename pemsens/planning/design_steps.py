"""Which value of a design to try next, from the β of those already tried.

This is root finding on a function that is noisy, dear, and infinite where no sample fails. It takes
secant steps until the target is bracketed and then interpolates, by a parabola where three trials
allow one.
"""

from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np
from scipy.special import boxcox, inv_boxcox

from pemsens.core.runs import Array

FIRST_STEP = 0.1  # of the starting value, when nothing tells the scale
SHRINK = 4  # divides a value in place of a step through zero, which few keys allow
NEGLIGIBLE = 10  # a value this many times smaller than the start may pass through zero after all
SLOPE_ERROR = 0.25  # relative, of a secant, which the last step toward the target inherits

# These are all differences in β.
LEAST_STEP = 0.5  # for a slope that noise does not hide
LONGEST_ROUGH_STEP = 3  # as far as a rough slope is trusted
NEAR = 0.08  # to the target: from here, interpolation is as good as another trial
MISSED = 0.2  # a search that ends farther from the target has found nothing
CLEAR_CHANGE = 0.05  # between two intervals, for β to have risen or fallen beyond doubt
MOST_BLUR = 1  # trials that are farther apart give a slope, however wide their intervals
LEAST_SPACING = 0.15  # of three trials, or noise would bend the parabola through them


@dataclass(frozen=True)
class Trial:
    """The reliability index β at one value of the design.

    `low` and `high` are the ends of β's interval. β is infinite if no sample failed, or all did.
    """

    value: float
    index: float
    low: float
    high: float

    @property
    def resolved(self) -> bool:
        return bool(np.isfinite(self.index))


@dataclass
class DesignSearch:
    """The trials of a search for the value at which β is `target`, and what they suggest.

    Attributes
    ----------
    start
        The value that the study gives.
    between
        The lowest and highest values that may be tried, if there are such bounds.
    signed
        Whether the value may pass through zero at once, as a threshold may.
    growth
        The longest step, as a multiple of the span of the trials so far.
    noise
        By how much two values of β must differ, beyond their intervals, to give a slope.
    guess, rough_slope
        The value and the slope of β from a cheaper search, if that found them.
    trials
        In the order in which they were made.
    """

    target: float
    start: float
    between: tuple[float, float] | None
    signed: bool
    growth: float = 6
    noise: float = 0.02
    guess: float | None = None
    rough_slope: float = 0.0
    trials: list[Trial] = field(default_factory=list)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.between or (-np.inf, np.inf)

    @property
    def first(self) -> float:
        """The value to try first: the start, or the middle of bounds that exclude it."""
        low, high = self.bounds
        return self.start if low < self.start < high else (low + high) / 2

    @property
    def tried(self) -> set[float]:
        return {trial.value for trial in self.trials}

    def miss(self, trial: Trial) -> float:
        """The distance of a trial's β from the target."""
        return abs(trial.index - self.target)

    @property
    def best(self) -> Trial:
        """The trial nearest to the target; of equals, the latest."""
        return min(reversed(self.trials), key=self.miss)

    @property
    def has_opened(self) -> bool:
        """Whether all the opening values have been tried."""
        return self.tried.issuperset(self._opening())

    @property
    def is_near(self) -> bool:
        """Whether the next value will reach the target, so that it needs no further trial."""
        return bool(self.has_opened and self.miss(self.best) < NEAR and self.slope(self.best))

    @property
    def is_monotone(self) -> bool:
        """False if β both rises and falls with the value, by more than noise explains."""
        pairs = list(combinations(self._by_value, 2))
        rises = any(right.low > left.high + CLEAR_CHANGE for left, right in pairs)
        falls = any(right.high < left.low - CLEAR_CHANGE for left, right in pairs)
        return not (rises and falls)

    def slope(self, at: Trial) -> float:
        """The slope of the secant to the nearest trial whose β is plainly different, or else 0."""

        def differs(other: Trial) -> bool:
            blur = min(other.high - other.low + at.high - at.low, MOST_BLUR) + self.noise
            return other.value != at.value and abs(other.index - at.index) > blur

        others = [trial for trial in self.trials if trial.resolved and differs(trial)]
        if not at.resolved or not others:
            return 0.0
        nearest = min(others, key=lambda trial: abs(trial.value - at.value))
        return (nearest.index - at.index) / (nearest.value - at.value)

    def next_value(self) -> float | None:
        """The value to try next.

        It is None if only values that were tried, or are out of bounds, could come nearer.
        """
        if waiting := [value for value in self._opening() if value not in self.tried]:
            return waiting[0]

        best = self.best
        if bracket := self._bracket():
            left, right = bracket
            if not (left.resolved and right.resolved):
                value = self._step_from(min(bracket, key=self.miss))
                return value if left.value < value < right.value else (left.value + right.value) / 2
            # Trials that are all alike give no slope, so a farther one comes first where it can.
            if self.slope(best) or self.between:
                return self._interpolate(left, right)

        value = self._step_from(best)
        passes_zero = value * best.value <= 0
        if passes_zero and not self.signed and abs(best.value) > abs(self.start) / NEGLIGIBLE:
            value = best.value / SHRINK
        value = float(np.clip(value, *self.bounds))
        if value in self.tried:
            return best.value if self.miss(best) <= NEAR else None
        return value

    def value_interval(self, last: Trial) -> tuple[float, float] | None:
        """The interval of the value that reaches the target, or None if the `last` trial missed.

        It is β's interval divided by β's slope, and stretched to hold the value that was run.
        """
        target = self.target
        if not last.resolved or not last.low - MISSED <= target <= last.high + MISSED:
            return None
        slope = self.slope(last)
        slack = SLOPE_ERROR * self.miss(last)
        if not slope:
            # The trials may be too close for their samples to tell apart. The rough slope then
            # serves, at half its size since it is only rough.
            slope = self.rough_slope / 2
            slack = self.miss(last) / 2
        if not slope:
            return self.between if last.low <= target <= last.high else None
        indices = (last.low - slack, last.high + slack)
        ends = [last.value + (target - index) / slope for index in indices]
        lowest, highest = self.bounds
        if max(ends) < lowest or min(ends) > highest:
            return None
        return min(*ends, last.value), max(*ends, last.value)

    @property
    def _by_value(self) -> list[Trial]:
        return sorted(self.trials, key=lambda trial: trial.value)

    def _opening(self) -> list[float]:
        """The values that are tried whatever their β, and so give the first slope."""
        values = [self.first, *(self.between or ())]
        if self.guess is not None:
            values.append(self.guess)
        elif not self.between:
            values.append(self.start + FIRST_STEP * (abs(self.start) or 1))
        return values

    def _bracket(self) -> tuple[Trial, Trial] | None:
        """Two neighbours that the target lies between; of several, those nearest to the start."""

        def distance_from_start(pair: tuple[Trial, Trial]) -> float:
            return min(abs(trial.value - self.start) for trial in pair)

        brackets = [
            (left, right)
            for left, right in pairwise(self._by_value)
            if min(left.index, right.index) <= self.target <= max(left.index, right.index)
        ]
        return min(brackets, key=distance_from_start, default=None)

    def _step_from(self, origin: Trial) -> float:
        """The value that a step from this trial toward the target arrives at."""
        reach = self.growth * np.ptp([trial.value for trial in self.trials])
        slope = self.slope(origin)
        gap = self.target - origin.index
        if not slope and self.rough_slope:  # go far enough to measure the true slope
            slope = self.rough_slope
            gap = np.copysign(np.clip(abs(gap), LEAST_STEP, LONGEST_ROUGH_STEP), gap)
        if not slope:  # nothing tells the direction, so try each side in turn
            return origin.value + reach * (-1) ** len(self.trials)
        step = np.clip(gap / slope, -reach, reach)
        curved = _by_parabola(sorted(self.trials, key=self.miss)[:3], self.target)
        # The parabola may correct the secant, but not reverse or double it.
        if step and 0 < (curved - origin.value) / step < 2:
            return curved
        return origin.value + step

    def _interpolate(self, left: Trial, right: Trial) -> float:
        """The value between two trials, by a parabola through a third if that stays between."""
        straight = np.interp(self.target, *_indices_and_values([left, right]))
        others = [trial for trial in self.trials if trial not in (left, right)]
        curved = _by_parabola([left, right, *sorted(others, key=self.miss)[:1]], self.target)
        return float(curved if left.value < curved < right.value else straight)


def _by_parabola(trials: list[Trial], target: float) -> float:
    """The value at the target by inverse quadratic interpolation; NaN if the trials do not suit.

    The parabola is fitted to whichever of the value, its logarithm and its inverse is straightest.
    """
    if len(trials) < 3 or not all(trial.resolved for trial in trials):
        return np.nan
    indices, values = _indices_and_values(trials)
    monotone = np.diff(values).prod() > 0
    if np.diff(indices).min() < LEAST_SPACING or not monotone:
        return np.nan

    def fit(transformed: Array) -> tuple[float, float]:
        """The parabola's relative curvature, and its height at the target."""
        bend, _, at_target = np.polyfit(indices - target, transformed, 2)
        return abs(bend) / np.ptp(transformed), float(at_target)

    candidates = [fit(values)]
    if values.min() > 0:
        middle = values[1]
        for power in (0, -1):
            curvature, at_target = fit(boxcox(values / middle, power))
            candidates.append((curvature, float(middle * inv_boxcox(at_target, power))))
    _, value = min(candidates)
    return value


def _indices_and_values(trials: list[Trial]) -> Array:
    """A row of the trials' β, in rising order, and a row of their values."""
    return np.array(sorted((trial.index, trial.value) for trial in trials)).T
