"""Which value of a design to try next, from the β of those already tried."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.special import boxcox, inv_boxcox

from pemsens.core.evaluations import Array

FIRST_STEP = 0.1  # of the value
MOST_GROWTH = 6  # times the span so far
NEAR = 0.08  # of β: from here, interpolation is as good as another trial


@dataclass(frozen=True)
class Trial:
    """`low` and `high` are the ends of β's interval."""

    value: float
    index: float
    low: float
    high: float


@dataclass
class DesignSearch:
    """`signed` keys, such as a threshold, may pass through zero at once."""

    target: float
    start: float
    between: tuple[float, float] | None
    signed: bool
    trials: list[Trial] = field(default_factory=list)

    @property
    def _ordered(self) -> list[Trial]:
        return sorted(self.trials, key=lambda trial: trial.value)

    def _miss(self, trial: Trial) -> float:
        return abs(trial.index - self.target)

    @property
    def _bracket(self) -> tuple[Trial, Trial] | None:
        """The neighbours that the target lies between, nearest to the start."""
        pairs = (
            pair
            for pair in pairwise(self._ordered)
            if (pair[0].index - self.target) * (pair[1].index - self.target) <= 0
        )
        return min(
            pairs, key=lambda pair: min(abs(own.value - self.start) for own in pair), default=None
        )

    @property
    def is_near(self) -> bool:
        return (
            len(self.trials) > 1
            and self._miss(self.trials[-1]) < NEAR
            and bool(self.slope(self.trials[-1]))
        )

    @property
    def is_monotone(self) -> bool:
        pairs = [(a, b) for k, a in enumerate(self._ordered) for b in self._ordered[k + 1 :]]
        return not (
            any(b.low > a.high + 0.05 for a, b in pairs)
            and any(b.high < a.low - 0.05 for a, b in pairs)
        )

    def slope(self, at: Trial) -> float:
        """To the nearest trial whose β is plainly another, or across narrow bounds; else 0."""
        others = [
            t
            for t in self.trials
            if abs(t.index - at.index) > min(t.high - t.low + at.high - at.low, 1) + 0.02
            and t.value != at.value
        ]
        other = min(others, key=lambda trial: abs(trial.value - at.value), default=None)
        if not other and self.between and self._bracket:
            at, *_, other = self._ordered
        return (other.index - at.index) / (other.value - at.value) if other else 0.0

    def next_value(self) -> float | None:
        """None if only values that were tried, or are out of bounds, could come nearer."""
        tried, bounds = [trial.value for trial in self.trials], self.between or (-np.inf, np.inf)
        if waiting := [value for value in self._opening() if value not in tried]:
            return waiting[0]
        best = min(self.trials, key=self._miss)
        reach, slope = MOST_GROWTH * np.ptp(tried), self.slope(best)
        # Trials that are all alike give no slope, so a farther one comes first where it can.
        if (bracket := self._bracket) and (slope or self.between):
            return self._interpolated(*bracket)
        step = (
            np.clip((self.target - best.index) / slope, -reach, reach)
            if slope
            else reach * (-1) ** len(tried)
        )
        value = best.value + step
        nearest = sorted(self.trials, key=self._miss)[:3]
        if (
            slope
            and step
            and 0 < ((curved := _through(nearest, self.target)) - best.value) / step < 2
        ):
            value = curved
        if not self.signed and value * best.value <= 0 and abs(best.value) > abs(self.start) / 10:
            value = best.value / 4
        value = float(np.clip(value, *bounds))
        return None if value in tried and self._miss(best) > NEAR else value

    def _opening(self) -> list[float]:
        if not self.between:
            return [self.start, self.start + FIRST_STEP * (abs(self.start) or 1)]
        low, high = self.between
        return [self.start if low < self.start < high else (low + high) / 2, low, high]

    def _interpolated(self, left: Trial, right: Trial) -> float:
        """Through a third trial too, if the curve then stays between the two."""
        straight = np.interp(self.target, *_sorted_by_index([left, right]))
        others = sorted((t for t in self.trials if t not in (left, right)), key=self._miss)
        curved = _through([left, right, *others[:1]], self.target)
        return float(curved if left.value < curved < right.value else straight)


def _through(trials: list[Trial], target: float) -> float:
    """By a parabola, in whichever of the value, its logarithm and its inverse is straightest."""
    indices, values = _sorted_by_index(trials)
    if len(indices) < 3 or np.diff(indices).min() < 0.15 or np.diff(values).prod() <= 0:
        return np.nan
    found = []
    for power in (1, 0, -1) if values.min() > 0 else (1,):
        scaled = boxcox(values / values[1], power) if power < 1 else values
        bend, _, at_target = np.polyfit(indices - target, scaled, 2)
        value = values[1] * inv_boxcox(at_target, power) if power < 1 else at_target
        found.append((abs(bend) / np.ptp(scaled), float(value)))
    return min(found)[1]


def _sorted_by_index(trials: list[Trial]) -> Array:
    return np.array(sorted((trial.index, trial.value) for trial in trials)).T
