"""The studies of one design, which share a budget, a seed and a journal."""

import math
import os
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Literal

from pemsens.answer.answer import answer
from pemsens.answer.design import rough_index, trial_of, trial_without_results
from pemsens.answer.follow_up import require_failure
from pemsens.collect.budget import budget_of
from pemsens.collect.run import collect, require_runnable
from pemsens.core.doubts import (
    JOURNAL_DAMAGED,
    JOURNAL_MOVED,
    JOURNAL_SET_ASIDE,
    JOURNAL_UNLOCKED,
    MOMENTS_UNSTABLE,
    kind_of,
)
from pemsens.core.records import Design, Doubt, Scenario
from pemsens.errors import InputError
from pemsens.evidence import Evidence, RunInformation
from pemsens.execution.evaluator import NoResults, Progress
from pemsens.execution.journal import MOST_CHECKS, RESULT_CHANGED
from pemsens.planning.design_budget import FINAL_SHARE, TRIAL_SHARE, UNLIMITED
from pemsens.planning.design_steps import Trial
from pemsens.result import Result
from pemsens.result.result import result_of
from pemsens.study.models import build_model
from pemsens.study.question import Question
from pemsens.study.study import Problem
from pemsens.trials.advice import with_design_budget

# The changes that leave a study nothing to pay for but its samples.
SAMPLING_ALONE = {"moments.scheme": "none", "form": None, "indices": None}

# Warnings that are said once for the whole design, and not of each value.
_OF_THE_JOURNAL = JOURNAL_SET_ASIDE, JOURNAL_DAMAGED, JOURNAL_MOVED, JOURNAL_UNLOCKED

# These methods search with the model itself. The others can fall back on a surrogate, or need none.
SEARCHING_METHODS = ("importance", "subset")
FEWEST_FOR_SEARCHING = 300


def design_budget(problem: Problem) -> int:
    """The model calls that all the studies of a design may make together.

    They are unlimited if the study gives no budget, and its `samples` or FORM fix a trial's size.
    """
    sampling = problem.spec.sampling
    if sampling.budget or sampling.samples or sampling.chosen == "none":
        return sampling.budget or UNLIMITED
    return budget_of(problem, build_model(problem)) or UNLIMITED


def _edition_of(problem: Problem) -> object:
    """All that a design can vary which makes the model another one to the journal."""
    return problem.constants, problem.spec.model


@dataclass
class DesignRuns:
    """Runs a study at values of one of its dotted keys, and keeps the account of all those runs.

    Attributes
    ----------
    trial_share
        The share of the budget that each trial is sure to get.
    calls, reused_calls
        The model calls so far, and how many of them came from the journal.
    seed
        That of the first study. The others repeat it, so that noise hardly hides their differences.
    results
        The latest result at each value whose P_f was estimated from runs of its own.
    curve
        P_f at each value, whether from its own runs or from another's.
    doubts
        The warnings about the design as a whole.
    checked_editions
        The edition of the model in each study so far. The stored runs of each need their own check.
    """

    method: ClassVar[Literal["sampling", "form"]] = "sampling"

    problem: Problem
    key: str
    budget: int
    workers: int | None
    scheduler: str | None
    journal: str | os.PathLike[str] | None
    progress: Progress | None
    trial_share: float = TRIAL_SHARE
    calls: int = 0
    reused_calls: int = 0
    seed: int | None = None
    results: dict[float, Result] = field(default_factory=dict)
    curve: dict[float, Scenario] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    checked_editions: list[object] = field(default_factory=list)

    @property
    def calls_left(self) -> int:
        return self.budget - self.calls

    @property
    def has_solver(self) -> bool:
        model = self.problem.spec.model
        return bool(model and model.has_solver)

    @property
    def stated_budget(self) -> int | None:
        return None if self.budget == UNLIMITED else self.budget

    @property
    def least_trial(self) -> int:
        """The fewest calls with which a trial means anything."""
        if self.problem.spec.sampling.chosen in SEARCHING_METHODS:
            return FEWEST_FOR_SEARCHING
        # Two calls for each variable and a few more, which a surrogate needs for its trend.
        return max(2 * len(self.problem.inputs.first_column) + 8, 16)

    def least_final(self) -> int:
        """The fewest calls for the final study, which also pays for its scheme and indices."""

        def require(calls: int) -> None:
            require_runnable(self.problem.updated(self._limited_to(calls)))

        def suffices(calls: int) -> bool:
            try:
                require(calls)
            except InputError:
                return False
            return True

        require(self.budget)
        if suffices(self.least_trial):
            return self.least_trial
        return bisect_left(range(self.budget), True, lo=self.least_trial, key=suffices)

    def problem_at(self, value: float) -> Problem:
        """The problem with the key at this value. Raises an InputError if it cannot take it."""
        return self.problem.updated({self.key: value})

    def accepts(self, value: float) -> bool:
        try:
            self.problem_at(value)
        except InputError:
            return False
        return True

    def run(self, value: float, calls: int, changes: Mapping[str, Any], share: float) -> Result:
        """The result of the study at this value, with these changes and at most so many calls.

        `share` is the part of the design's budget that such a study gets. Its warnings advise a
        budget for the whole design, since that is the one which the user can set.
        """
        evidence = self._collect(value, {**self._limited_to(calls), **changes})
        budget_giving = partial(self._budget_giving, share=share)
        doubts = tuple(with_design_budget(d, budget_giving) for d in evidence.information.doubts)
        information = evidence.information.model_copy(update={"doubts": doubts})
        return answer(replace(evidence, information=information), evidence.asked)

    def rough_index(self, value: float, calls: int) -> float:
        """A rough β from a few runs, at the same points for every value."""
        few_runs = {"sampling": {"method": "monte-carlo", "samples": calls}, "observations": None}
        try:
            return rough_index(self._collect(value, few_runs | SAMPLING_ALONE))
        except NoResults as error:
            self.calls += error.calls
            return -math.inf

    def trial(self, value: float, calls: int) -> Trial:
        """Estimate P_f alone at this value, and keep the result."""
        calls = max(self._leaving_for_check(value, calls), self.least_trial)
        changes = self._trial_changes(calls)
        try:
            return self._keep(value, self.run(value, calls, changes, self.trial_share))
        except NoResults as error:
            if not self.results:  # so nothing shows that the model can start at all
                raise
            self.calls += error.calls
            reason = f"None of {error.calls:,} runs gave a result, so failure is all but certain."
            self.curve[value] = Scenario(label=f"{value:.6g}", value=value, reason=reason)
            return trial_without_results(value)

    def final_trial(self, value: float, calls: int) -> Trial:
        """Run all that the study asks for at this value, and keep the result."""
        calls = max(self._leaving_for_check(value, calls), self.least_final())
        return self._keep(value, self.run(value, calls, {}, FINAL_SHARE))

    def add_to_curve(self, value: float, result: Result) -> None:
        require_failure(result)
        self.curve[value] = Scenario(
            label=f"{value:.6g}",
            value=value,
            failure=result.failure,
            limited_data=result.limited_data,
            effective_failures=result.sampling and result.sampling.effective_failures,
            # A point of the curve shows no moments.
            warnings=tuple(d for d in result.warnings if kind_of(d) is not MOMENTS_UNSTABLE),
        )

    def report(self, at: float, **design_fields: Any) -> Result:
        """The result at one value, with the study as the user wrote it and all the design's calls.

        Its `Design` record has the curve, and these other fields.
        """
        evidence = replace(
            self.results[at].archive.evidence,
            asked=Question.of(self.problem_at(at)),
            information=self._information_at(at),
        )
        result = answer(evidence, evidence.asked)
        curve = tuple(self.curve[value] for value in sorted(self.curve))
        design = Design(key=self.key, method=self.method, curve=curve, **design_fields)
        warnings = (*self.doubts, *result.warnings)
        return result_of(result, result.archive, design=design, warnings=warnings)

    def _information_at(self, value: float) -> RunInformation:
        """What is known of the runs at a value, with the calls of the whole design."""
        totals = {
            "model_calls": self.calls,
            "reused_calls": self.reused_calls,
            "budget": self.stated_budget,
        }
        return self.results[value].archive.evidence.information.model_copy(update=totals)

    def _trial_changes(self, calls: int) -> Mapping[str, Any]:
        """The changes that make a trial of the study, if it has so many calls."""
        return SAMPLING_ALONE

    def _keep(self, value: float, result: Result) -> Trial:
        self.results[value] = result
        self.add_to_curve(value, result)
        return trial_of(value, result)

    def _budget_giving(self, calls: int, share: float) -> int:
        """A budget, no less than the design has, of which this share pays for so many calls."""
        checks = MOST_CHECKS if self.journal else 0
        return max(round((calls + checks) / share), self.stated_budget or 0)

    def _leaving_for_check(self, value: float, calls: int) -> int:
        """At most so many calls, and so few that the budget can also pay for the journal's check.

        A check that finds the stored runs stale costs calls beyond its study's. They are held back
        whatever the journal holds, so that a design that is resumed chooses the same points.
        """
        problem = self.problem_at(value)
        unchecked = _edition_of(problem) not in self.checked_editions
        if self.journal and unchecked and self.has_solver:
            return min(calls, self.calls_left - MOST_CHECKS)
        return calls

    def _limited_to(self, calls: int) -> dict[str, Any]:
        """The changes that hold the study to so many calls, in the terms in which it was sized."""
        if not self.stated_budget:
            return {}
        if samples := self.problem.spec.sampling.samples:
            return {"sampling.samples": min(samples, calls), "moments.scheme": "none"}
        return {"sampling.budget": calls}

    def _collect(self, value: float, changes: Mapping[str, Any]) -> Evidence:
        """Collect the evidence of one study, and charge its calls to the design."""
        if self.seed is not None:
            changes = {**changes, "sampling.seed": self.seed}
        calls_before = self.calls

        def progress(stage: str, done: int, _: int | None) -> None:
            if self.progress:
                self.progress(f"{stage} at {value:.4g}", calls_before + done, self.stated_budget)

        problem = self.problem_at(value).updated(changes)
        is_first = not calls_before
        evidence = collect(
            problem,
            self.workers,
            self.scheduler,
            self.journal,
            None,
            progress,
            checked=_edition_of(problem) in self.checked_editions,
        )
        self.checked_editions.append(_edition_of(problem))
        information = evidence.information
        self.calls += information.model_calls
        self.reused_calls += information.reused_calls
        self.seed = information.seed

        # Another value of a constant is another model to the journal. So after the first study,
        # runs that are set aside are news only if they failed their check, and only once.
        set_aside = [doubt for doubt in information.doubts if kind_of(doubt) in _OF_THE_JOURNAL]
        if is_first:
            self.doubts += set_aside
        elif not any(RESULT_CHANGED in doubt.message for doubt in self.doubts):
            self.doubts += [doubt for doubt in set_aside if RESULT_CHANGED in doubt.message]
        others = tuple(doubt for doubt in information.doubts if doubt not in set_aside)
        return replace(evidence, information=information.model_copy(update={"doubts": others}))
