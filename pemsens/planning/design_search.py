"""The search for the value of a design that reaches a target β, and the curve over given values.

Nothing here calls a model or knows what a study is. The caller supplies the steps that do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pemsens.planning.design_budget import MOST_FINALS, DesignBudget
from pemsens.planning.design_steps import LEAST_STEP, DesignSearch, Trial

# A rough β is smooth in the value, so its secants can be followed far and need no margin for noise.
ROUGH_GROWTH = 1000
ROUGH_NOISE = 1e-9
ROUGHLY_NEAR = 1  # in β: from here, true trials take over
# A final study is aimed beyond the target by so many standard errors, or half would fall short.
FIRST_MARGIN = 1.0
LAST_MARGIN = 3.0  # where no other study could follow
MOST_HALVINGS = 60  # of a step to a value that is refused; by then, rounding has left no step


class SearchSteps(Protocol):
    """What a search asks of its caller. A step makes at most the `calls` that it is given."""

    @property
    def calls_left(self) -> int: ...

    def accepts(self, value: float) -> bool:
        """Whether the design can take this value. This costs no call."""

    def rough_index(self, value: float, calls: int) -> float:
        """A figure that rises and falls with β, and is smooth in the value."""

    def trial(self, value: float, calls: int) -> Trial:
        """Estimate β alone."""

    def find_design_point(self, value: float, calls: int, like: float) -> None:
        """Find the design point at the final value. The trial at `like` came nearest to it."""

    def final_trial(self, value: float, calls: int) -> Trial:
        """Estimate β, with all else that is to be reported."""


class CurveSteps(Protocol):
    """What a curve asks of its caller."""

    @property
    def calls_left(self) -> int: ...

    def trial(self, value: float, calls: int) -> object:
        """Estimate P_f at this value from new runs."""

    def reweight(self, value: float, source: float) -> bool:
        """Estimate P_f from the runs of the trial at `source`, and say whether they sufficed."""


@dataclass(frozen=True)
class DesignOutcome:
    """Where a search ended.

    Attributes
    ----------
    value
        The value whose own estimate reaches the target, or else the one that came nearest.
    reached
        Which of those two it is.
    interval
        The interval of the value at which β is the target. It is None if none was found.
    span
        The lowest and highest values that were tried.
    monotone
        False if β both rose and fell, so that other values may reach the target too.
    """

    value: float
    reached: bool
    interval: tuple[float, float] | None
    span: tuple[float, float]
    monotone: bool


def search_design(search: DesignSearch, steps: SearchSteps, budget: DesignBudget) -> DesignOutcome:
    """Make trials until one is near the target, and then confirm a value on its safe side.

    The trials are added to `search`.
    """
    while budget.affords_trial(len(search.tried), steps.calls_left):
        value = search.next_trial(
            thorough=budget.affords_two_finals(steps.calls_left - budget.trial)
        )
        if value is None:
            break
        search.trials.append(steps.trial(_accepted(value, search, steps), budget.trial))
        if len(search.tried) == 1:
            _find_scale(search, steps, budget)

    finals = _final_trials(search, steps, budget)
    # A final study has all that the study asks for, so a mere trial serves only in place of none.
    safe = [*filter(search.reaches, finals)] or [*filter(search.reaches, search.trials)]
    chosen = min(safe or finals or [search.best], key=search.miss)
    interval = search.value_interval(min(finals, key=search.miss)) if finals else None
    if interval:
        interval = min(interval[0], chosen.value), max(interval[1], chosen.value)
    else:
        chosen = search.best
    span = min(search.tried), max(search.tried)
    return DesignOutcome(chosen.value, bool(interval and safe), interval, span, search.is_monotone)


def _final_trials(search: DesignSearch, steps: SearchSteps, budget: DesignBudget) -> list[Trial]:
    """Run the whole study until its β lands just beyond the target, or the calls run out."""
    finals: list[Trial] = []
    for attempt in range(1, MOST_FINALS + 1):
        is_last = attempt == MOST_FINALS or not budget.affords_two_finals(steps.calls_left)
        errors = LAST_MARGIN if is_last else FIRST_MARGIN
        if budget.repeats_points and not finals:  # so a final study is no noisier than its trials
            errors = 0
        value = search.safe_value(errors)
        if value is None or any(value == final.value for final in finals):
            break
        value = _accepted(value, search, steps)
        if (calls := budget.for_design_point(steps.calls_left)) > 0:
            steps.find_design_point(value, calls, like=search.best.value)
        final = steps.final_trial(value, budget.for_final(steps.calls_left, is_last))
        finals.append(final)
        search.trials = [*(trial for trial in search.trials if trial.value != value), final]
        if is_last or search.lands(final):
            break
    return finals


def trace_curve(values: Sequence[float], steps: CurveSteps) -> None:
    """Estimate P_f at each value, by reweighting the nearest trial where that suffices.

    The first value always has a trial. Each trial gets an even share of the calls that are left.
    """
    tried: list[float] = []
    for done, value in enumerate([values[0], *sorted(values[1:])]):
        if tried:
            nearest = tried[np.abs(np.subtract(tried, value)).argmin()]
            if steps.reweight(value, source=nearest):
                continue
        steps.trial(value, steps.calls_left // (len(values) - done))
        tried.append(value)


def _accepted(value: float, search: DesignSearch, steps: SearchSteps) -> float:
    """The value, drawn back toward the last trial for as long as the design cannot take it."""
    if search.trials:
        for _ in range(MOST_HALVINGS):
            if steps.accepts(value):
                break
            value = (value + search.trials[-1].value) / 2
    return float(value)


def _find_scale(search: DesignSearch, steps: SearchSteps, budget: DesignBudget) -> None:
    """Give the search a guess and a slope, from the same search on a rough β.

    The study's own value may be off by orders of magnitude. True trials would spend the budget on
    finding that out, and they give no slope where no sample fails.
    """
    first = search.trials[0]
    rough = replace(search, growth=ROUGH_GROWTH, noise=ROUGH_NOISE, trials=[])
    value = rough.first
    for _ in range(budget.rough_trials):
        index = steps.rough_index(value, budget.rough_trial)
        if not np.isfinite(index):
            return
        if not rough.trials and first.resolved:
            # A rough β is biased, so it aims to change by as much as the true one must.
            gap = search.target - first.index
            rough.target = index + np.copysign(max(abs(gap), LEAST_STEP), gap)
        rough.trials.append(Trial(value, index, low=index, high=index))

        slope = rough.slope(rough.best)
        proposed = rough.next_value()
        flat = len(rough.trials) > 1 and not slope
        if proposed is None or flat:
            search.rough_slope = slope
            return
        value = _accepted(proposed, rough, steps)
        if slope and rough.miss(rough.best) < ROUGHLY_NEAR and rough.has_opened:
            search.guess = value
            search.rough_slope = slope
            return
