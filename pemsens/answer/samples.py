"""What the weighted rows say: P_f, the response's moments and the sensitivities."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pemsens.answer.surrogate_error import error_ends, widened, widened_failure
from pemsens.core.evaluations import Evaluations
from pemsens.core.records import Failure, ParameterEffect, Parameters, Regions, Sampling
from pemsens.estimators.parametric import parameters
from pemsens.estimators.probability import convergence, estimate_failure
from pemsens.estimators.regional import regions
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.sums import Total
from pemsens.estimators.tally import Tally
from pemsens.evidence import Draw, Evidence
from pemsens.inputs.joint import JointLaw
from pemsens.inputs.variable import MOMENT_NAMES
from pemsens.study.question import Question


@dataclass(frozen=True, eq=False)
class Estimates:
    """`rows` are the weighted ones, as the question sees them."""

    evidence: Evidence
    question: Question
    draw: Draw
    rows: Evaluations
    unseen: float = 0.0

    @cached_property
    def overall(self) -> Replicates:
        return self.evidence.sums_for(self.question) or self.by_cell

    @cached_property
    def by_cell(self) -> Replicates:
        question, asked, whole = self.question, self.evidence.asked, self.evidence.sums
        knots = [{i: list(u) for i, u in q.knots.items()} for q in (question, asked)]
        if whole and question.same_as(asked) and knots[0] == knots[1]:
            return whole
        weighting = self.draw.weighting
        if weighting == "independent" and not question.law.same_as(asked.law):
            weighting = "designed"
        law, chosen = (JointLaw([]), {}) if question.brief else (question.law, question.knots)
        tally = Tally.suiting(law, question.event, chosen, self.rows)
        return Replicates.of(tally, self.rows, weighting)

    @cached_property
    def _ends(self) -> list[Replicates]:
        return error_ends(self.by_cell, self.rows) if self.draw.surrogate else []

    @cached_property
    def failure(self) -> Failure:
        failure = estimate_failure(self.overall)
        if self._ends:
            failure = widened_failure(failure, [estimate_failure(end) for end in self._ends])
        low, high = failure.interval or (0, 1)
        interval = low, min((high or 0) + float(self.unseen), 1.0)
        return failure.model_copy(update={"interval": interval})

    @cached_property
    def sampling(self) -> Sampling:
        replicates, facts = self.overall, self.evidence.facts
        sums, tally = replicates.sums, replicates.tally
        moments = replicates.moments * np.array([[tally.scale], [tally.scale], [1], [1]])
        other_calls = sum(stage.model_calls for stage in (facts.moments, facts.form) if stage)
        return Sampling(
            method=self.draw.method,
            model_calls=facts.model_calls - other_calls,
            seed=facts.seed,
            budget=facts.budget,
            weighting=replicates.weighting,
            samples=int(sums.total(Total.ROWS)),
            stored_samples=len(self.rows),
            failures=int(sums.total(Total.FAILURES)),
            effective_failures=sums.effective_failures,
            failed_runs=int(sums.total(Total.FAILED_RUNS)),
            **dict(zip(MOMENT_NAMES, moments[:, 0] + [tally.shift, 0, 0, 0], strict=True)),
            standard_error=dict(
                zip(MOMENT_NAMES, replicates.standard_error(moments.T), strict=True)
            ),
            convergence=None if self.question.brief else convergence(replicates),
            steps=self.draw.steps,
        )

    def sensitivities(self) -> dict[str, Any]:
        replicates, ends = self.by_cell, self._ends
        index = {name: i for i, name in enumerate(self.question.law.names)}
        fixed = ParameterEffect(reason="This input has no spread, so it acts as a constant.")
        by_region, by_parameter = {}, {}
        for name, spec in self.question.problem.spec.variables.items():
            if (i := index.get(name)) is None:
                by_region[name] = Regions(unit=spec.unit, importance=0.0, failure_share=(1.0,))
                by_parameter[name] = Parameters(mean=fixed, std=fixed)
                continue
            found = regions(replicates, i), [regions(end, i, replicates) for end in ends]
            by_region[name] = widened(*found)
            by_parameter[name] = widened(
                parameters(replicates, i), [parameters(e, i) for e in ends]
            )
        return {"regions": by_region, "parameters": by_parameter}
