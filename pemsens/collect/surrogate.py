"""The sampling stage for costly models: a surrogate is trained, and then sampled."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.collect.runs import RunLog, Samples
from pemsens.collect.streaming import drawn
from pemsens.core.doubts import SURROGATE_UNRELIABLE
from pemsens.core.evaluations import LEAST_SAFE, MOST_SAFE, Evaluations, Stage
from pemsens.core.events import RESPONSE
from pemsens.core.records import Doubt, Surrogate
from pemsens.evidence import Draw
from pemsens.sampling.designs.design import Design

if TYPE_CHECKING:
    from pemsens.sampling.surrogate.gaussian_process import Process
    from pemsens.sampling.surrogate.learner import Learner

DEFAULT_BATCH = 4
PREDICTIONS = 2**16
MOST_FROM_JOURNAL = 0.8  # of the budget, so that some runs can still be aimed


def by_surrogate(log: RunLog, steps: list[str]) -> tuple[Samples, list[Doubt]]:
    from pemsens.sampling.surrogate.learner import MOST_TRAINING_RUNS, Learner

    problem = log.problem
    _reuse_journal(log)
    if log.supplied:
        log.unweighted.append(log.supplied)
    earlier = log.so_far()
    margin = np.nan_to_num(problem.event.margin(earlier.quantities), nan=np.inf)
    state = log.limit_state(Stage.TRAINING, MOST_TRAINING_RUNS)
    u = np.clip(problem.inputs.to_normal(earlier.x), -12, 12)
    learner = Learner(problem.inputs, state, u, margin, log.rng(Stage.TRAINING))
    process = learner.learn(problem.spec.sampling.batch or DEFAULT_BATCH)
    runs = log.so_far()
    if process is None:
        raise log.evaluator.error_at(runs.x[np.isnan(runs.response).argmax()])
    with threadpool_limits(1):
        predicted = _predicted(log, learner, process)
    ending = "the answer was settled" if learner.settled else "its model calls were spent"
    step = f"Trained a Gaussian process on {len(process.u)} runs, and stopped because {ending}."
    record = Surrogate(
        training_runs=len(process.u),
        cross_validation_error=process.relative_error,
        settled=learner.settled,
    )
    draw = Draw(
        method="surrogate", weighting="designed", aimed=True, steps=(*steps, step), surrogate=record
    )
    return Samples(draw, Evaluations.join([runs, predicted])), _judge(
        log, learner, process, predicted
    )


def _reuse_journal(log: RunLog) -> None:
    from pemsens.sampling.surrogate.acquisition import most_informative
    from pemsens.sampling.surrogate.learner import MOST_TRAINING_RUNS

    journal, problem = log.evaluator.journal, log.problem
    if not journal:
        return
    known = {point.tobytes() for point in log.so_far().x}
    x = journal.earlier_points()
    x = x[np.array([point.tobytes() not in known for point in x], bool)]
    u = problem.inputs.to_normal(x)
    x, u = x[np.abs(u).max(axis=1) < 10], u[np.abs(u).max(axis=1) < 10]
    model, outcomes = log.evaluator.model, zip(x, map(journal.find, x), strict=True)
    runs = [model.rows(point[None], o.outputs, Stage.TRAINING) for point, o in outcomes if o]
    margin = np.nan_to_num([problem.event.margin(run.quantities)[0] for run in runs], nan=np.inf)
    rows = most_informative(
        u, margin, min(int(MOST_FROM_JOURNAL * log.remaining), MOST_TRAINING_RUNS)
    )
    if len(rows):
        log.run(x[rows], Stage.TRAINING, tolerant=True)


def _predicted(log: RunLog, learner: "Learner", process: "Process") -> Evaluations:
    from pemsens.sampling.surrogate.acquisition import ERROR_95
    from pemsens.sampling.surrogate.learner import nearest_is_failed

    inputs, limit = log.problem.inputs, log.problem.event
    count = min(PREDICTIONS, 4_000_000 // len(inputs) // 32 * 32)
    rows = drawn(Design(learner.final_mixture(process).draw), inputs, count, log.seed)
    u = inputs.to_normal(rows.x)
    mean, std = process.predict(u)
    mean[nearest_is_failed(u, learner.u, learner.margin)] = np.nan

    def response(optimism: float) -> np.ndarray:
        margin = process.warp.inverse(mean + optimism * std)
        return limit.threshold + (-margin if limit.above else margin)

    return replace(
        rows,
        response=response(0),
        outputs={LEAST_SAFE: response(-ERROR_95), MOST_SAFE: response(ERROR_95)},
        weight=rows.weight / count,
        stage=np.full(count, Stage.PREDICTED, np.uint8),
    )


def _judge(log: RunLog, learner: "Learner", process: "Process", rows: Evaluations) -> list[Doubt]:
    limit, n, runs = log.problem.event, len(log.problem.inputs), len(process.u)
    middle, high, low = (
        rows.weight @ limit.fails({RESPONSE: values})
        for values in (rows.response, *rows.outputs.values())
    )
    recent = np.array([*learner.history[-3:], middle])
    reasons = []
    if runs < 4 * n + 4:
        reasons.append(f"{runs} runs are too few for {n} variables")
    if process.relative_error > (0.3 if learner.settled else 0.12):
        reasons.append(f"it predicts runs left out with an error of {process.relative_error:.0%}")
    if not np.any(process.margin <= 0):
        reasons.append("no true run failed")
    elif high > 2 * low:
        reasons.append(f"it allows any P_f from {low:.2g} to {high:.2g}")
    elif recent.max() > 1.3 * recent.min():
        reasons.append("its P_f was still moving")
    more = max(2 * runs, 12 * n)
    advice = f"a budget of {more}, or " if more <= 400 else ""
    remedy = f"Try {advice}the method importance with a budget of {max(5000, 100 * n):,}."
    return [SURROGATE_UNRELIABLE(reasons="; ".join(reasons), remedy=remedy)] if reasons else []
