"""Runs the stages of a study in turn: point estimates, FORM, sampling and total indices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pemsens.collect.budget import require_calls
from pemsens.collect.form import run_form
from pemsens.collect.history_order import order_histories
from pemsens.collect.indices import calls_for_indices, total_indices
from pemsens.collect.moments import chosen_rule, estimate_moments
from pemsens.collect.observations import require_suited_to_observations
from pemsens.collect.pipeline import sample
from pemsens.collect.predictive import calls_for_predictive, sample_predictive
from pemsens.collect.resuming import journal_doubts
from pemsens.collect.run_log import RunLog
from pemsens.collect.sample import Sample
from pemsens.collect.samplers import fixed_design
from pemsens.collect.streaming import max_rows
from pemsens.collect.tail_probe import probe_tail
from pemsens.core.quantities import RESPONSE, margin_key
from pemsens.core.runs import Runs, Stage
from pemsens.errors import InputError, ModelError
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.tally import Tally
from pemsens.evidence import Evidence, MarginInformation, RunInformation
from pemsens.pem.rule import Rule
from pemsens.sampling.designs.table import DESIGNS
from pemsens.study.question import Question


class Allotment(NamedTuple):
    """What is settled before any call: a named scheme's `rule`, and the calls kept for indices."""

    rule: Rule | None
    for_indices: int


def allot_calls(log: RunLog) -> Allotment:
    """Divide the budget, and refuse a study whose stages it cannot pay for."""
    spec = log.problem.spec
    method = spec.sampling.chosen
    rule = chosen_rule(log)
    require_suited_to_observations(spec)
    available = log.remaining - (len(rule.points) if rule else 0)
    if method != "none":
        require_calls(method, available)
    elif spec.moments.chosen == "none" and not (spec.form and spec.form.enabled):
        raise InputError(
            "moments.scheme and sampling.method are both none: there is nothing to do."
        )
    if method in DESIGNS:
        fixed_design(log.problem, spec.sampling.samples or available)
    if (spec.sampling.samples or 0) > available:
        raise InputError("sampling: samples and the point estimates exceed budget. Remove budget.")
    return Allotment(rule, calls_for_indices(log))


def run_stages(log: RunLog) -> Evidence:
    """Run every stage that the study asks for, within its one budget."""
    problem = log.problem
    evaluator = log.evaluator
    rule, for_indices = allot_calls(log)
    budget = evaluator.budget
    if budget:
        evaluator.budget = budget - for_indices

    margins = estimate_moments(log, rule)
    response = margins.get(RESPONSE, MarginInformation())
    log.doubts += response.doubts
    moments = response.moments
    forms = run_form(log)
    order_histories(log)

    if problem.spec.sampling.samples:
        evaluator.expected_calls = evaluator.calls + problem.spec.sampling.samples
    question = Question.of(log.problem)
    samples, predictive = _sample_both(log, question, for_indices)
    probe = None
    if moments and log.additive_model and not samples:
        before = evaluator.calls
        probe = probe_tail(log, moments)
        calls = moments.model_calls + evaluator.calls - before
        moments = moments.model_copy(update={"model_calls": calls})

    indices = {}
    if for_indices and samples:
        if budget:
            evaluator.budget = max(budget, evaluator.calls + for_indices)
        indices = total_indices(log, samples.rows, for_indices)

    _require_some_result(log)
    checks = 0  # runs that were repeated to check the journal, each of which counts as not reused
    if evaluator.journal:
        log.doubts += journal_doubts(evaluator.journal)
        checks = evaluator.journal.checks
    supplied = len(log.supplied or ())
    solver = evaluator.model.solver
    information = RunInformation(
        model_calls=evaluator.calls + supplied + max(checks - evaluator.reused, 0),
        reused_calls=max(evaluator.reused - checks, 0) + supplied,
        failed_because=evaluator.usual_reason,
        model_arguments=solver.arguments if solver else None,
        seed=log.seed,
        budget=evaluator.budget,
        sampling=samples.information if samples else None,
        moments=moments,
        tail_probe=probe,
        total_indices=indices,
        form=forms.get(RESPONSE),
        modes={
            key.name: margins.get(key, MarginInformation()).model_copy(
                update={"form": forms.get(key)}
            )
            for key in map(margin_key, problem.modes)
        },
        doubts=(*problem.doubts, *log.doubts),
    )
    rows = Runs.join([samples.rows, *log.unweighted[samples.logged :]]) if samples else log.so_far()
    if problem.inputs.histories:  # a report does not keep the order of their rows, which u is for
        rows = replace(rows, u=None)
    evidence = Evidence(question, rows, information, samples.sums if samples else None, predictive)
    return _thinned(evidence, max_rows(log), log.seed)


def _sample_both(
    log: RunLog, question: Question, for_indices: int
) -> tuple[Sample | None, Evidence | None]:
    """Sample the fitted distributions; and then, if inputs rest on tests, the predictive one."""
    evaluator = log.evaluator
    calls = calls_for_predictive(log, question)
    if not (calls and evaluator.budget):
        return sample(log, for_indices), None
    log.held_back = calls
    evaluator.budget -= calls
    fitted = sample(log, for_indices)
    assert fitted
    log.held_back = 0
    evaluator.budget += calls
    predictive = sample_predictive(log, question, fitted, calls)
    step = (
        f"A further {predictive.information.model_calls:,} runs were aimed at failure under the "
        "distributions that the tests leave possible."
    )
    return fitted.noting(steps=(*fitted.information.steps, step)), predictive


def _require_some_result(log: RunLog) -> None:
    evaluator = log.evaluator
    failed = sum(int(batch.failed.sum()) for batch in log.unweighted)
    logged = sum(map(len, log.unweighted))
    if evaluator.reasons and 0 < evaluator.calls == logged == failed:
        raise ModelError(f"Every run failed: {evaluator.usual_reason}. Mend that, and run again.")


def _thinned(evidence: Evidence, most: float, seed: int) -> Evidence:
    """The evidence with at most so many rows, and with the sums of all the samples."""
    rows = evidence.rows
    if len(rows) <= most:
        return evidence
    asked = evidence.asked
    sampling = evidence.information.sampling
    weighted = rows.weighted()
    sums = evidence.sums
    if sampling and not sums:
        tally = Tally.suiting(asked.inputs, asked.event, asked.knots, weighted)
        sums = Replicates.of(tally, weighted, sampling.weighting)
    unweighted = rows[np.flatnonzero(rows.weight == 0)[: int(max(most - len(weighted), most // 2))]]
    rng = np.random.default_rng([seed, Stage.SAMPLING])
    kept = weighted.thinned(int(most) - len(unweighted), asked.event, rng)
    return replace(evidence, rows=Runs.join([unweighted, kept]), sums=sums)
