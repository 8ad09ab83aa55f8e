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
SLOPE_ERROR = 0.25  # relative, of a short secant, which the last step toward the target inherits
WIDTH_IN_ERRORS = 2 * 1.96  # of a 95% interval

# These are all differences in β.
LEAST_STEP = 0.5  # for a slope that noise does not hide
LONGEST_ROUGH_STEP = 3  # as far as a rough slope is trusted
NEAR = 0.08  # to the target: from here, interpolation is as good as another noisy trial
CLOSE = 0.004  # to the target: nearer than this, no decision changes
LOCAL = 1  # between two trials whose secant is about the slope at either, however β curves
LEAST_MARGIN = 1e-6  # beyond the target, so that rounding cannot leave a value short of it
MISSED = 0.2  # a search that ends farther short of the target has found nothing
OVERSHOT = 0.5  # nor has one that ends farther beyond it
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

    @property
    def standard_error(self) -> float:
        return (self.high - self.low) / WIDTH_IN_ERRORS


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
    def is_close(self) -> bool:
        """Whether the last step toward the target will add nothing to the best trial's error."""
        best = self.best
        near = max(best.standard_error / SLOPE_ERROR, CLOSE)
        return self.is_near and self.miss(best) < near and self._has_local_slope(best)

    def reaches(self, trial: Trial) -> bool:
        """Whether the trial's β is at least the target, and not far beyond it."""
        return trial.resolved and self.target <= trial.index and trial.low - OVERSHOT <= self.target

    def lands(self, trial: Trial) -> bool:
        """Whether the trial reaches the target, and exceeds it by no more than noise explains."""
        return self.reaches(trial) and self.miss(trial) <= max(trial.high - trial.low, CLOSE)

    @property
    def is_monotone(self) -> bool:
        """False if β both rises and falls with the value, by more than noise explains."""
        pairs = list(combinations(self._by_value, 2))
        rises = any(right.low > left.high + CLEAR_CHANGE for left, right in pairs)
        falls = any(right.high < left.low - CLEAR_CHANGE for left, right in pairs)
        return not (rises and falls)

    def slope(self, at: Trial) -> float:
        """The slope of the secant to the nearest trial whose β is plainly different, or else 0."""
        other = self._partner(at)
        return (other.index - at.index) / (other.value - at.value) if other else 0.0

    def next_trial(self, thorough: bool) -> float | None:
        """The value of the next trial, or None if no other is needed.

        A `thorough` search has calls to spare, and goes on until it `is_close`.
        """
        value = self.next_value()
        if not self.trials:
            return value
        if value is None or (self.is_close if thorough else self.is_near):
            return None
        best = self.best
        if self.is_near and not self._has_local_slope(best):
            # Another trial on the target would give no slope, on which the value's interval rests.
            beside = [best.value + side * LEAST_STEP / self.slope(best) for side in (1, -1)]
            untried = [v for v in np.clip(beside, *self.bounds) if v not in self.tried]
            value = float(untried[0]) if untried else value
        return None if value in self.tried else value

    def safe_value(self, errors: float) -> float | None:
        """The value whose β should exceed the target, by so many of a trial's standard errors.

        It is None where `next_value` is.
        """
        value = self.next_value()
        # The latest trial is the most precise, so it counts for more than others that lie nearer.
        last = self.trials[-1]
        origin = last if self.miss(last) < NEAR else self.best
        slope = (self.slope(origin) or self.rough_slope) if origin.resolved else 0
        if slope and self.miss(origin) < origin.high - origin.low:
            # So near, interpolating between trials would only follow their noise.
            value = origin.value + (self.target - origin.index) / slope
        if value is None or not slope:
            return value
        step_error = SLOPE_ERROR * min(self.miss(origin), MISSED)
        margin = np.clip(np.hypot(errors * origin.standard_error, step_error), LEAST_MARGIN, MISSED)
        return float(np.clip(value + margin / slope, *self.bounds))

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
                return self._toward_unresolved(left, right)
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
        if not last.resolved or not last.low - OVERSHOT <= target <= last.high + MISSED:
            return None
        slope = self.slope(last)
        slack = self._step_error(last)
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

    def _partner(self, at: Trial) -> Trial | None:
        """The nearest trial whose β is plainly different."""

        def differs(other: Trial) -> bool:
            blur = min(other.high - other.low + at.high - at.low, MOST_BLUR) + self.noise
            return other.value != at.value and abs(other.index - at.index) > blur

        others = [trial for trial in self.trials if at.resolved and trial.resolved]
        others = [trial for trial in others if differs(trial)]
        return min(others, key=lambda trial: abs(trial.value - at.value), default=None)

    def _step_error(self, origin: Trial) -> float:
        """The error in β of a step from a trial to the target, which a longer secant increases."""
        other = self._partner(origin)
        length = abs(other.index - origin.index) if other else 0
        return float(np.clip(length / LOCAL, SLOPE_ERROR, 1)) * self.miss(origin)

    def _has_local_slope(self, at: Trial) -> bool:
        other = self._partner(at)
        return bool(other and abs(other.index - at.index) <= LOCAL + at.high - at.low)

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

    def _toward_unresolved(self, left: Trial, right: Trial) -> float:
        """A value between two trials, of which one or both have an infinite β."""
        origin, beyond = sorted((left, right), key=self.miss)
        value = self._step_from(origin)
        if origin.resolved and beyond.value == self.guess and not self.slope(origin):
            # The rough slope has misled, perhaps by far, so a short step measures the true one.
            step = FIRST_STEP * (abs(origin.value) or 1)
            value = origin.value + np.copysign(step, beyond.value - origin.value)
        return value if left.value < value < right.value else (left.value + right.value) / 2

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
