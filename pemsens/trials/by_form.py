"""A design by FORM alone, as the calibration of a code uses it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pemsens.answer.design import trial_of_form
from pemsens.core.records import Scenario
from pemsens.errors import InputError
from pemsens.planning.design_budget import FEWEST_FOR_ROUGH, DesignBudget
from pemsens.planning.design_steps import Trial
from pemsens.result import Result
from pemsens.study.study import Problem
from pemsens.trials.target import TargetRuns

FEWEST_GRADIENTS = 4  # with fewer, FORM converges on hardly any margin that is curved


def require_design_point(problem: Problem) -> None:
    """Refuse a study without samples whose β FORM does not give."""
    form = problem.spec.form
    if not (form and form.enabled):
        raise InputError(
            "sampling.method: a design needs samples or FORM. Use the method auto, or add [form]."
        )
    if len(problem.modes) > 1 or len(problem.margin_events) != 1:
        raise InputError(
            "sampling.method: FORM gives no β for a system of modes. Use the method auto, or "
            "design for one mode at a time."
        )


@dataclass
class FormRuns(TargetRuns):
    """The studies of a design in which each β is FORM's."""

    method = "form"

    @property
    def least_trial(self) -> int:
        return FEWEST_GRADIENTS * (len(self.problem.inputs) + 1)

    def call_allowance(self, bounded: bool) -> DesignBudget:
        """FORM stops when it converges, so a trial may have more calls than it is likely to use."""
        budget = super().call_allowance(bounded)
        trial = max(budget.trial, budget.form) if self.stated_budget else budget.trial
        return replace(budget, trial=trial, form=0, repeats_points=True)

    def final_trial(self, value: float, calls: int) -> Trial:
        """Point estimates would give a second P_f, so they come only if a scheme is named."""
        if self.problem.spec.moments.chosen == "auto":
            return self.trial(value, calls)
        return super().final_trial(value, calls)

    def reweight(self, value: float, source: float) -> bool:
        """A design point tells nothing of another value."""
        return False

    def _trial_changes(self, calls: int) -> Mapping[str, Any]:
        return {"moments.scheme": "none", "indices": None}

    def _keep(self, value: float, result: Result) -> Trial:
        form = result.form
        if result.modes:
            ((self.governing[value], mode),) = result.modes.items()
            form = mode.form
        assert form
        self.results[value] = result
        self.forms[value] = form
        self.curve[value] = Scenario(
            label=f"{value:.6g}",
            value=value,
            form=form,
            limited_data=result.limited_data,
            reason=form.reason,
        )
        if form.reliability_index is not None:
            return trial_of_form(value, form.reliability_index)
        # As a rule, FORM fails where no boundary is in reach. A few runs tell on which side.
        rough = 0.0
        if self.calls_left >= FEWEST_FOR_ROUGH + self.least_trial:
            rough = self.rough_index(value, FEWEST_FOR_ROUGH)
        return trial_of_form(value, math.inf if rough > 0 else -math.inf)
