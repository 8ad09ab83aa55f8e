"""The stage that samples failure under the predictive distribution of the tested inputs.

Samples that are aimed at failure under the fitted distributions miss most of the predictive P_f,
which lies where the fit has next to no probability. So the sampling pipeline gets that failure as
a second target, with a share of the same budget and with the runs so far to learn from.
"""

from dataclasses import replace

import numpy as np

from pemsens.collect.pipeline import sample
from pemsens.collect.run_log import RunLog
from pemsens.collect.sample import Sample
from pemsens.collect.streaming import max_rows
from pemsens.core.doubts import LIMITED_DATA_UNSUPPORTED
from pemsens.core.runs import Runs, Stage
from pemsens.errors import ModelError
from pemsens.evidence import Evidence, RunInformation
from pemsens.inputs.limited.predictive import PredictiveDistribution
from pemsens.sampling.strategy import fewest_calls
from pemsens.sampling.tuning import tuning
from pemsens.study.question import Question
from pemsens.study.schema import ADAPTIVE_METHODS
from pemsens.study.study import Problem

MOST_KEPT_NUMBERS = 500_000  # of its weighted rows, which a report stores beside the others


def calls_for_predictive(log: RunLog, question: Question) -> int:
    """The calls to keep for this stage. A design with fixed points can spare none."""
    values = tuning().predictive
    method = log.problem.spec.sampling.chosen
    if method not in ADAPTIVE_METHODS or all(one.is_discrete for one in question.limited.blocks):
        return 0
    if any(map(question.responses.lacks_failure, log.unweighted)):
        return 0
    spare = log.remaining - fewest_calls(method)
    if log.remaining >= (for_search := tuning().strategy.fewest_search_calls):
        # The fitted P_f keeps enough for a search, if its study is of a kind that needs one.
        spare = min(spare, log.remaining - for_search * (not log.problem.has_plain_inputs))
    calls = min(int(values.share * log.remaining), values.most_calls, spare)
    return calls if calls >= values.fewest_calls else 0


def sample_predictive(log: RunLog, question: Question, fitted: Sample, calls: int) -> Evidence:
    """Spend so many calls on it. Its runs are also added to the log, without their weights."""
    evaluator = log.evaluator
    inputs = PredictiveDistribution(question.limited)
    earlier = _runs_to_learn_from(log, fitted)
    second = log.for_other_inputs(_asking_for(log.problem, calls), inputs, earlier)
    budget = evaluator.budget or 0
    before = evaluator.calls
    evaluator.budget = before + calls
    second.held_back = budget - evaluator.budget
    drawn = None
    try:
        drawn = sample(second, kept_for_indices=0)
    except ModelError as error:  # far from the fitted distributions, that need not end the study
        reason = f"the model failed where the tests leave its inputs possible ({error})"
        second.doubts.append(LIMITED_DATA_UNSUPPORTED(reasons=reason, remedy="Mend the model."))
    finally:
        evaluator.replaying = False
        evaluator.budget = max(budget, evaluator.calls)

    rows = Runs.join([drawn.rows, *second.unweighted[drawn.logged :]]) if drawn else second.so_far()
    rows = rows[len(earlier) :]
    log.unweighted.append(_as_plain_runs(rows[~rows.predicted], log))
    most = min(max_rows(log), MOST_KEPT_NUMBERS // (inputs.width + len(rows.quantities) + 1))
    rng = log.rng(Stage.LIMITED_DATA)
    weighted = rows.weighted().thinned(max(int(most), calls // 10), log.problem.event, rng)
    information = RunInformation(
        model_calls=evaluator.calls - before,
        sampling=drawn.information if drawn else None,
        doubts=tuple(second.doubts),
    )
    return Evidence(question, replace(weighted, u=None), information)


def _asking_for(problem: Problem, calls: int) -> Problem:
    """The problem with a method that so many calls can pay for."""
    sampling = problem.spec.sampling
    if calls >= fewest_calls(sampling.chosen) and sampling.chosen != "subset":
        return problem
    automatic = sampling.model_copy(update={"method": "auto"})
    return replace(problem, spec=problem.spec.model_copy(update={"sampling": automatic}))


def _runs_to_learn_from(log: RunLog, fitted: Sample) -> Runs:
    """An even spread of the real runs so far. A surrogate could not be fitted to more."""
    rows = Runs.join([fitted.rows, *log.unweighted[fitted.logged :]])
    real = np.flatnonzero(~rows.predicted & (rows.stage != Stage.NOISE))
    rows = rows[real[:: len(real) // tuning().predictive.most_earlier_runs + 1]]
    return replace(rows, weight=np.zeros(len(rows)))


def _as_plain_runs(rows: Runs, log: RunLog) -> Runs:
    """The runs as the study's table holds them, with their u under the fitted distributions."""
    return replace(
        rows,
        u=log.problem.inputs.to_normal(rows.x),
        weight=np.zeros(len(rows)),
        group=np.zeros(len(rows), np.uint8),
        stage=np.full(len(rows), Stage.LIMITED_DATA, np.uint8),
    )
