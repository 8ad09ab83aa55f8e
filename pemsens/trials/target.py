"""A design to a target β: the search, carried out on a study and made into a result."""

from dataclasses import dataclass, field, replace
from typing import Any

from pemsens.answer.design import partial_factors
from pemsens.core.doubts import DESIGN_UNCONFIRMED, FORM_NOT_CONVERGED, NOT_MONOTONE, OUT_OF_REACH
from pemsens.core.records import Form
from pemsens.evidence import RunInformation
from pemsens.planning.design_budget import FORM_SHARE, DesignBudget
from pemsens.planning.design_search import search_design
from pemsens.planning.design_steps import DesignSearch
from pemsens.result import Result
from pemsens.result.wording import modes_by_share
from pemsens.study.pairings import why_samples_are_needed
from pemsens.trials.runs import DesignRuns


@dataclass
class TargetRuns(DesignRuns):
    """The studies of a search.

    Attributes
    ----------
    forms
        FORM's answer at each final value.
    governing
        In a system, the mode that FORM was run on at each of those values.
    """

    forms: dict[float, Form] = field(default_factory=dict)
    governing: dict[float, str] = field(default_factory=dict)

    def call_allowance(self, bounded: bool) -> DesignBudget:
        """The calls of each step of the search."""
        dimension = len(self.problem.inputs)
        samples = self.problem.spec.sampling.samples
        if not self.stated_budget:
            budget = DesignBudget.unlimited(trial=samples or self.least_trial, dimension=dimension)
            return replace(budget, repeats_points=True)
        return DesignBudget.shared(
            self.budget,
            least_trial=self.least_trial,
            least_final=self.least_final(),
            dimension=dimension,
            bounded=bounded,
            wanted_trial=samples,
        )

    def find_design_point(self, value: float, calls: int, like: float) -> None:
        """Run FORM alone. In a system, it runs on the mode that governed the trial at `like`."""
        problem = self.problem
        if not problem.has_plain_inputs or why_samples_are_needed(problem):
            return  # these have no one design point
        form_alone: dict[str, Any] = {
            "sampling": {"method": "none", "budget": calls},
            "moments": {"scheme": "none"},
            "form": {},
            "indices": None,
            "loss": None,
        }
        if not problem.modes:
            form = self.run(value, calls, form_alone, FORM_SHARE).form
        else:
            by_share = (name for name, _ in modes_by_share(self.results[like]))
            name = next((name for name in by_share if problem.modes[name].has_margin), None)
            if name is None:
                return
            one_mode = {
                "modes": {name: problem.spec.modes[name]},
                "limits": None,
                "failure.when": name,
            }
            modes = self.run(value, calls, form_alone | one_mode, FORM_SHARE).modes
            assert modes
            form = modes[name].form
            self.governing[value] = name
        assert form
        self.forms[value] = form

    def _information_at(self, value: float) -> RunInformation:
        """With the design point, unless the study found one itself."""
        information = super()._information_at(value)
        form = self.forms.get(value)
        if not (form and form.converged):
            return information
        if name := self.governing.get(value):
            mode = information.modes[name]
            mode = mode.model_copy(update={"form": mode.form or form})
            return information.model_copy(update={"modes": {**information.modes, name: mode}})
        return information.model_copy(update={"form": information.form or form})


def design_to_target(
    runs: TargetRuns, target: float, start: float, between: tuple[float, float] | None
) -> Result:
    """The result at the value that reaches the target β, or else at the one that came nearest."""
    budget = runs.call_allowance(bounded=between is not None)
    for bound in between or ():
        runs.problem_at(bound)  # so that a bad one costs no call
    search = DesignSearch(target, start, between, signed=runs.key.startswith("failure."))
    outcome = search_design(search, runs, budget)

    request = {"target_index": target, "start": start, "between": between}
    # FORM has no sampling error, and its error as an approximation is not known.
    interval = outcome.interval if runs.method == "sampling" else None
    if not outcome.monotone:
        runs.doubts.append(NOT_MONOTONE(key=runs.key))
    if not outcome.reached:
        kind = DESIGN_UNCONFIRMED if outcome.interval else OUT_OF_REACH
        low, high = outcome.interval or outcome.span
        runs.doubts.append(
            kind(target=target, key=runs.key, low=low, high=high, best=outcome.value)
        )
        return runs.report(outcome.value, interval=interval, **request)

    form = runs.forms.get(outcome.value)
    if form and not form.converged:
        reason = f"{form.reason} So there are no design values."
        runs.doubts.append(FORM_NOT_CONVERGED(reason=reason))
    inputs = runs.results[outcome.value].archive.question.inputs
    return runs.report(
        outcome.value,
        value=outcome.value,
        interval=interval,
        partial_factors=partial_factors(inputs, form),
        **request,
    )
