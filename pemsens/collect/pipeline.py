"""The one sampling pipeline: choose a strategy, then initialize, adapt, sample and audit.

Every method and every kind of study passes through `_run_strategy`. A strategy only names rows of
the two tables here, so none can skip the audit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pemsens.collect import samplers
from pemsens.collect.audit import audit
from pemsens.collect.budget import budget_for_arrays, require_calls
from pemsens.collect.entries import aim_at_entries, serving_outputs
from pemsens.collect.loss_probes import aimed_at_loss
from pemsens.collect.noise import known_roughness, measure_roughness
from pemsens.collect.predictions import sample_surrogate
from pemsens.collect.run_log import RunLog
from pemsens.collect.sample import Sample, runs_as_points
from pemsens.collect.surrogate_training import active_inputs, train_surrogate
from pemsens.core.doubts import UNDEFINED_TOLERANCE
from pemsens.core.records import Strategy
from pemsens.core.runs import Runs, Stage
from pemsens.errors import InputError, ModelError
from pemsens.execution.evaluator import Diverged, NoResults
from pemsens.sampling.designs.table import DESIGNS
from pemsens.sampling.noise import Roughness, allowing_for
from pemsens.sampling.search import initializers as steps
from pemsens.sampling.search.adaptation import adapt
from pemsens.sampling.search.axis import search_positions
from pemsens.sampling.search.cheap_models import aim_by_additive_model
from pemsens.sampling.search.observations import search_given_measurements
from pemsens.sampling.search.state import SearchProblem, SearchState, SearchStep
from pemsens.sampling.search.symmetry import copy_design_point
from pemsens.sampling.strategy import SamplingStrategy, Situation, choose_strategy
from pemsens.sampling.tuning import tuned, tuning


def initializers(log: RunLog, strategy: SamplingStrategy) -> dict[str, SearchStep]:
    """The table of initializers, by the names that strategies use."""
    additive_rng = log.rng(Stage.PREDICTED)
    return {
        "additive-model": partial(aim_by_additive_model, log.additive_margin, additive_rng),
        "entries": partial(aim_at_entries, log, strategy),
        "pilot": steps.run_pilot,
        "measurements": search_given_measurements,
        "common-failure": steps.stop_if_failure_is_common,
        "design-points": steps.solve_design_points,
        "positions": search_positions,
        "symmetry": copy_design_point,
        "earlier-runs": steps.follow_earlier_runs,
        "exploration": steps.explore_widely,
        "subset-levels": steps.descend_if_lost,
        "active-learning": partial(train_surrogate, log, strategy),
    }


class Sampler(NamedTuple):
    """A way to make the weighted rows. `stage` names the search's runs, and its random stream."""

    sample: Callable[[RunLog, SamplingStrategy, SearchProblem, SearchState], Sample]
    stage: Stage


SAMPLERS = {
    "design": Sampler(samplers.sample_design, Stage.SAMPLING),
    "proposal": Sampler(samplers.sample_proposal, Stage.EXPLORATION),
    "subset": Sampler(samplers.sample_subsets, Stage.SAMPLING),
    "predictions": Sampler(sample_surrogate, Stage.TRAINING),
}


def sample(log: RunLog, kept_for_indices: int) -> Sample | None:
    """Spend the remaining calls on the weighted rows. Their doubts are added to the log."""
    method = log.problem.spec.sampling.chosen
    if method == "none":
        return None
    require_calls(method, log.remaining)
    # The strategy must not hang on the few calls that the measurement of noise takes.
    situation = _situation(log, kept_for_indices)
    roughness = log.roughness or known_roughness(log)
    log.evaluator.replaying = method not in DESIGNS
    try:
        roughness = log.roughness = log.roughness or measure_roughness(log, roughness)
        situation = _with_outputs(situation, log)
        audited = _run_allowing_for(roughness, log, situation)
    except Diverged:
        situation = replace(situation, left_over_runs=_take_left_over_runs(log))
        situation = _with_outputs(situation, log)
        audited = _run_allowing_for(roughness, log, situation)
    log.evaluator.replaying = False
    _stop_if_failed_runs_matter(log, audited.rows)
    log.doubts += audited.doubts
    return audited


def _situation(log: RunLog, kept_for_indices: int) -> Situation:
    problem = log.problem
    has_steps = any(marginal.stepped for marginal in problem.inputs.marginals)
    return Situation(
        method=problem.spec.sampling.chosen,
        budget=log.budget or np.inf,
        remaining=log.remaining,
        inputs=problem.inputs.width,
        active_inputs=len(active_inputs(log)),
        components=len(log.components),
        targets=len(log.targets),
        modes=len(problem.modes),
        positions=len(problem.axis),
        measurements=len(log.targets[0].measurements),
        additive_misfit=log.additive_model.misfit if log.additive_model else np.inf,
        has_jumps=log.evaluator.model.solver is not None
        and (problem.counts_failed_runs or has_steps),
        precision=problem.spec.sampling.precision,
        kept_for_indices=kept_for_indices,
        supplied_runs=len(log.supplied or ()),
        has_loss=problem.loss is not None and log.first is None,
        has_history=bool(problem.inputs.histories),
    )


def _with_outputs(situation: Situation, log: RunLog) -> Situation:
    """The situation with what the first runs show of the outputs. Arrays may lower the budget."""
    problem = log.problem
    responses = log.evaluator.model.responses
    if (responses.limits or problem.loss) and not (log.unweighted or problem.spec.sampling.samples):
        log.explore(np.zeros((1, len(problem.inputs))), Stage.PROBE)
    rows = next((batch for batch in log.unweighted if not batch.failed.all()), None)
    if rows is None:
        return situation
    if responses.lacks_failure(rows) and (
        situation.kept_for_indices or situation.method not in ("auto", *DESIGNS)
    ):
        key = "indices" if situation.kept_for_indices else "sampling.method"
        raise InputError(
            f"{key}: the study defines no failure, and has no response. Remove this, or add "
            "model.expression, [modes] or [limits]."
        )
    if problem.loss:
        responses.losses(rows)  # so that a faulty formula is refused before most of the runs
    widths = {name: values.shape[1] for name, values in responses.arrays(rows).items()}
    widths = {
        name: width for name, width in widths.items() if width > 1 and width != len(problem.axis)
    }
    evaluator = log.evaluator
    if widths and evaluator.budget and not (problem.spec.sampling.budget or log.first):
        affordable = evaluator.calls + budget_for_arrays(sum(widths.values()))
        evaluator.budget = min(evaluator.budget, affordable)
    return replace(
        situation,
        has_failure=not responses.lacks_failure(rows),
        outputs=len(responses.named_outputs(rows)),
        entries=sum(widths.values()),
        limited_entries=sum(widths.get(name, 0) for name in responses.limits),
    )


def _run_allowing_for(roughness: Roughness, log: RunLog, situation: Situation) -> Sample:
    """Run the pipeline with steps and tolerances that suit the model's noise."""
    with tuned(allowing_for(roughness.blur, situation.inputs)):
        audited = _run_with_fallback(log, replace(situation, blur=roughness.blur))
    return audited.noting(noise=roughness.noise)


def _run_with_fallback(log: RunLog, situation: Situation) -> Sample:
    """Run the chosen strategy; and then the next, if it fails its audit and leaves enough calls."""
    strategy = _choose(log, situation)
    first = _run_strategy(log, strategy)
    if not (first.doubts and log.remaining >= strategy.fallback_calls):
        return first
    situation = replace(situation, surrogate_failed=True, remaining=log.remaining)
    second = _run_strategy(log, _choose(log, situation))
    earlier, later = first.information, second.information
    assert later.strategy
    reasons = (*strategy.reasons, *later.strategy.reasons)
    return second.noting(
        strategy=Strategy(name=later.strategy.name, reasons=reasons),
        steps=(*earlier.steps, *later.steps),
        surrogate=earlier.surrogate,
    )


def _choose(log: RunLog, situation: Situation) -> SamplingStrategy:
    """The strategy for this situation. It renews the budget if a journal's runs cannot serve."""
    if not situation.left_over_runs:
        return choose_strategy(situation)
    strategy = choose_strategy(replace(situation, remaining=int(situation.budget)))
    if strategy.sampler != "predictions":
        # Runs from an unknown proposal cannot be weighted, so sampling needs all its calls anew.
        log.evaluator.budget = log.evaluator.calls + max(
            int(situation.budget) - log.held_back, log.remaining
        )
    return strategy


def _run_strategy(log: RunLog, strategy: SamplingStrategy) -> Sample:
    sampler = SAMPLERS[strategy.sampler]
    problem = _search_problem(log, sampler.stage, strategy.search_share)
    table = initializers(log, strategy)
    state = steps.initialize(problem, [table[name] for name in strategy.initializers])
    state = serving_outputs(strategy, adapt(problem, state))
    if strategy.probes_loss:
        state = aimed_at_loss(log, state)
    unaudited = sampler.sample(log, strategy, problem, state)
    audited = audit(log, strategy, problem, state, unaudited)
    return audited.noting(strategy=Strategy(name=strategy.name, reasons=strategy.reasons))


def _search_problem(log: RunLog, stage: Stage, share: float) -> SearchProblem:
    limit_state = log.limit_state(stage)
    earlier = log.so_far()

    def stop_on_failed_run() -> None:
        # Plain samples are points that nature does visit.
        rows = log.unweighted[-1]
        if rows.failed.any() and not log.keeps_going:
            raise log.evaluator.error_at(rows.x[rows.failed.argmax()])

    problem = SearchProblem.of(limit_state, log.targets, log.rng(stage))
    problem = replace(problem, effort=min(problem.effort, int(share * limit_state.remaining)))
    values = tuning().exploration
    searches = problem.calls(values.patience_share) // (
        values.calls_per_search * limit_state.dimension
    )
    return replace(
        problem,
        patience=int(np.clip(searches, values.least_patience, problem.patience)),
        earlier_runs=partial(runs_as_points, log, limit_state, earlier),
        check_plain_runs=stop_on_failed_run,
    )


def _take_left_over_runs(log: RunLog) -> int:
    """Log the journal's runs of this study that its search no longer asks for, and count them."""
    evaluator = log.evaluator
    assert evaluator.journal
    # Without its failed runs, a surrogate would take the model for defined where it is not.
    runs = evaluator.journal.left_over(with_failed=evaluator.reuses_failed_runs)
    x = np.array([run.x for run in runs])
    evaluator.budget = max(evaluator.budget or 0, evaluator.calls + len(x))
    log.run(x, Stage.TRAINING, tolerant=True)
    return len(x)


def _stop_if_failed_runs_matter(log: RunLog, rows: Runs) -> None:
    """Raise a ModelError if failed runs weigh enough to move P_f, unless the study allows them."""
    if log.problem.counts_failed_runs:
        if rows.failed.all():
            raise NoResults(log.evaluator.calls, log.evaluator.reason_at(rows.x[-1]))
        return
    failure = rows.weight @ log.problem.event.fails(rows.quantities)
    if rows.weight @ rows.failed <= UNDEFINED_TOLERANCE * failure:
        return
    if rows.failed[rows.weight > 0].all():
        raise ModelError(f"Every run failed. The last: {log.evaluator.reason_at(rows.x[-1])}.")
    if not log.keeps_going:
        raise log.evaluator.error_at(rows.x[np.argmax(rows.failed * rows.weight)])
