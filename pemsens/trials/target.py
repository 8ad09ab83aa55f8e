"""A design to a target β: the search, carried out on a study and made into a result."""

from dataclasses import dataclass
from typing import Any

from pemsens.answer.design import partial_factors
from pemsens.core.doubts import FORM_NOT_CONVERGED, NOT_MONOTONE, OUT_OF_REACH
from pemsens.core.records import Form
from pemsens.planning.design_budget import FORM_SHARE, DesignBudget
from pemsens.planning.design_search import search_design
from pemsens.planning.design_steps import DesignSearch
from pemsens.result import Result
from pemsens.result.wording import modes_by_share
from pemsens.study.pairings import why_samples_are_needed
from pemsens.trials.runs import DesignRuns


@dataclass
class TargetRuns(DesignRuns):
    """The studies of a search. `form` is FORM's answer at the final value, once that is known."""

    form: Form | None = None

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
        }
        if not problem.modes:
            self.form = self.run(value, calls, form_alone, FORM_SHARE).form
            return
        by_share = (name for name, _ in modes_by_share(self.results[like]))
        governing = next((name for name in by_share if problem.modes[name].has_margin), None)
        if governing is None:
            return
        one_mode = {"modes": {governing: problem.spec.modes[governing]}, "failure.when": governing}
        modes = self.run(value, calls, form_alone | one_mode, FORM_SHARE).modes
        assert modes
        self.form = modes[governing].form


def design_to_target(
    runs: TargetRuns, target: float, start: float, between: tuple[float, float] | None
) -> Result:
    """The result at the value that reaches the target β, or else at the one that came nearest."""
    budget = DesignBudget.shared(
        runs.budget,
        least_trial=runs.least_trial,
        least_final=runs.least_final(),
        dimension=len(runs.problem.inputs),
        bounded=between is not None,
    )
    for bound in between or ():
        runs.problem_at(bound)  # so that a bad one costs no call
    search = DesignSearch(target, start, between, signed=runs.key.startswith("failure."))
    outcome = search_design(search, runs, budget)

    request = {"target_index": target, "start": start, "between": between}
    if not outcome.monotone:
        runs.doubts.append(NOT_MONOTONE(key=runs.key))
    if not outcome.interval:
        low, high = outcome.span
        runs.doubts.append(
            OUT_OF_REACH(target=target, key=runs.key, low=low, high=high, best=outcome.value)
        )
        return runs.report(outcome.value, **request)

    if runs.form and not runs.form.converged:
        reason = f"{runs.form.reason} So there are no design values."
        runs.doubts.append(FORM_NOT_CONVERGED(reason=reason))
    inputs = runs.results[outcome.value].archive.question.inputs
    return runs.report(
        outcome.value,
        value=outcome.value,
        interval=outcome.interval,
        partial_factors=partial_factors(inputs, runs.form),
        **request,
    )
