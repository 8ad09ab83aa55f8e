"""P_f over given values of a design, such as a fragility curve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pemsens.core.records import judged_figure
from pemsens.errors import InputError
from pemsens.planning.design_search import trace_curve
from pemsens.result import Result
from pemsens.sampling.tuning import tuning
from pemsens.trials.by_form import FormRuns
from pemsens.trials.runs import DesignRuns

PRECISE_ENOUGH = 1.5  # the ratio of an interval's ends, for reweighting to replace new runs

WhatIf = Callable[[Result, Mapping[str, Any]], Result]


@dataclass(kw_only=True)
class CurveRuns(DesignRuns):
    """The studies of a curve. `whatif` reweights a result to changed keys, or refuses to."""

    whatif: WhatIf

    def _trial_changes(self, calls: int) -> Mapping[str, Any]:
        """Sample a formula directly where that will do, since a surrogate takes far longer.

        The first value is left to the study's method, as its whole result is the one reported.
        """
        changes = super()._trial_changes(calls)
        automatic = self.problem.spec.sampling.chosen == "auto"
        values = tuning().strategy
        modest = values.fewest_fallback_calls <= calls < values.direct_budget
        if self.results and not self.has_solver and automatic and modest:
            return {**changes, "sampling.method": "importance"}
        return changes

    def reweight(self, value: float, source: float) -> bool:
        """Add a value to the curve from the runs at `source`, if they give P_f well enough."""
        if source not in self.results:  # none of its runs gave a result
            return False
        try:
            result = self.whatif(self.results[source], {self.key: value})
        except InputError:
            return False
        failure = judged_figure(result.failure, result.limited_data)
        if not failure or failure.doubts:
            return False
        low, high = failure.interval or (0, 1)
        if (high or 1) > PRECISE_ENOUGH * (low or 0):
            return False
        self.add_to_curve(value, result)
        return True


def design_curve(runs: CurveRuns | FormRuns, values: Sequence[float]) -> Result:
    """The result at the first of the values, with the curve over them all."""
    needed = runs.least_trial * len(values)
    if runs.budget < needed:
        raise InputError(f"sampling.budget: {len(values)} values need at least {needed:,} calls.")
    for value in values:
        runs.problem_at(value)  # so that a bad one costs no call
    runs.trial_share = 1 / len(values)
    trace_curve(values, runs)
    return runs.report(values[0])
