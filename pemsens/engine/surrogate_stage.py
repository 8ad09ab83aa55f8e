"""The sampling stage for costly models: a surrogate is trained, and then sampled."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.engine.band import LEAST_SAFE, MOST_SAFE
from pemsens.engine.ledger import Ledger
from pemsens.engine.sampled import Sampled
from pemsens.engine.streaming import drawn
from pemsens.evaluations import Evaluations, Stage
from pemsens.records import Surrogate
from pemsens.sampling.design import Design

if TYPE_CHECKING:
    from pemsens.sampling.gaussian_process import Process
    from pemsens.sampling.surrogate import Learner

DEFAULT_BATCH = 4
PREDICTIONS = 2**16
MOST_FROM_JOURNAL = 0.8  # of the budget, so that some runs can still be aimed


def by_surrogate(ledger: Ledger) -> Sampled:
    from pemsens.sampling.surrogate import MOST_TRAINING_RUNS, Learner

    problem = ledger.problem
    _reuse_journal(ledger)
    if ledger.supplied:
        ledger.guides.append(ledger.supplied)
    earlier = ledger.so_far()
    margin = np.nan_to_num(problem.limit.margin(earlier.response), nan=np.inf)
    state = ledger.limit_state(Stage.TRAINING, MOST_TRAINING_RUNS)
    u = np.clip(problem.inputs.to_normal(earlier.x), -12, 12)
    learner = Learner(problem.inputs, state, u, margin, ledger.rng(Stage.TRAINING))
    process = learner.learn(problem.spec.sampling.batch or DEFAULT_BATCH)
    runs = ledger.so_far()
    if process is None:
        raise ledger.evaluator.error_at(runs.x[np.isnan(runs.response).argmax()])
    with threadpool_limits(1):
        predicted = _predicted(ledger, learner, process)
    ending = "the answer was settled" if learner.settled else "its model calls were spent"
    step = f"Trained a Gaussian process on {len(process.u)} runs, and stopped because {ending}."
    rows = Evaluations.join([runs, predicted])
    sampled = Sampled.of("surrogate", problem, problem.inputs, rows, "designed", (step,))
    _judge(ledger, learner, process, predicted)
    record = Surrogate(
        training_runs=len(process.u),
        cross_validation_error=process.relative_error,
        settled=learner.settled,
    )
    return replace(sampled, surrogate=record)


def _reuse_journal(ledger: Ledger) -> None:
    from pemsens.sampling.acquisition import most_informative

    journal, problem = ledger.evaluator.journal, ledger.problem
    if not journal:
        return
    known = {point.tobytes() for point in ledger.so_far().x}
    x = journal.earlier_points()
    x = x[np.array([point.tobytes() not in known for point in x], bool)]
    u = problem.inputs.to_normal(x)
    x, u = x[np.abs(u).max(axis=1) < 10], u[np.abs(u).max(axis=1) < 10]
    outcomes = map(journal.find, x)
    response = [
        ledger.evaluator.model.response(p[None], o.outputs)[0]
        for p, o in zip(x, outcomes, strict=True)
        if o
    ]
    margin = np.nan_to_num(problem.limit.margin(np.array(response)), nan=np.inf)
    rows = most_informative(u, margin, min(int(MOST_FROM_JOURNAL * ledger.remaining), 400))
    if len(rows):
        ledger.respond(x[rows], Stage.TRAINING, tolerant=True)


def _predicted(ledger: Ledger, learner: "Learner", process: "Process") -> Evaluations:
    from pemsens.sampling.acquisition import BAND
    from pemsens.sampling.surrogate import nearest_is_failed

    inputs, limit = ledger.problem.inputs, ledger.problem.limit
    count = min(PREDICTIONS, 4_000_000 // len(inputs) // 32 * 32)
    rows = drawn(Design(learner.final_mixture(process).draw), inputs, count, ledger.seed)
    u = inputs.to_normal(rows.x)
    mean, std = process.predict(u)
    mean[nearest_is_failed(u, learner.u, learner.margin)] = np.nan

    def response(optimism: float) -> np.ndarray:
        margin = process.warp.inverse(mean + optimism * std)
        return limit.threshold + (-margin if limit.above else margin)

    return replace(
        rows,
        response=response(0),
        outputs={LEAST_SAFE: response(-BAND), MOST_SAFE: response(BAND)},
        weight=rows.weight / count,
        stage=np.full(count, Stage.PREDICTED, np.uint8),
    )


def _judge(ledger: Ledger, learner: "Learner", process: "Process", rows: Evaluations) -> None:
    limit, n, runs = ledger.problem.limit, len(ledger.problem.inputs), len(process.u)
    middle, high, low = (
        rows.weight @ limit.fails(values) for values in (rows.response, *rows.outputs.values())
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
    if reasons:
        more = max(2 * runs, 12 * n)
        advice = f"a budget of {more}, or " if more <= 400 else ""
        ledger.doubt(
            "surrogate-unreliable",
            f"The surrogate cannot be relied on: {'; '.join(reasons)}. Try {advice}the method "
            f"importance with a budget of {max(5000, 100 * n):,}.",
        )
