"""What observations say of runs that gave no result, in a study that counts those as failures.

Such a run may still show what was observed: an input, or an output from before it broke down. Its
likelihood is then known. Otherwise it lies anywhere from 0 to its peak, and P_f has a range.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pemsens.core.doubts import LIKELIHOOD_UNKNOWN, UNDEFINED_TOLERANCE
from pemsens.core.events import Threshold
from pemsens.core.records import Doubt, Failure
from pemsens.core.runs import Array, Runs
from pemsens.estimators.probability import interval_of
from pemsens.models.observations import Observation, joint_log_likelihood
from pemsens.models.responses import RECORDED
from pemsens.study.question import Question


def _applies(question: Question, rows: Runs) -> bool:
    return question.observed and question.event.counts_failed_runs and bool(rows.failed.any())


def with_known_residuals(question: Question, rows: Runs) -> Runs:
    """The rows, with each residual of a failed run that its inputs and outputs still give."""
    if not _applies(question, rows):
        return rows
    failed = rows[rows.failed]
    # A surrogate has seen no output where the model is undefined, so its predictions are void.
    outputs = {
        name: np.where(failed.predicted, np.nan, values.T).T
        for name, values in failed.outputs.items()
    }
    outputs.setdefault(RECORDED, np.full(len(failed), np.nan))
    only_observations = replace(question.responses, column=RECORDED, modes={}, event=Threshold())
    known = only_observations.at_positions(failed.with_outputs(outputs))
    residuals = {}
    for key in (observation.key for observation in question.responses.observations):
        residuals[key] = rows.quantities[key].copy()
        residuals[key][rows.failed] = np.where(np.isfinite(known[key]), known[key], np.nan)
    return rows.with_quantities(residuals)


def _unknown(question: Question, rows: Runs) -> Array:
    """Whether each row lacks each observation's residual, shape (rows, observations)."""
    observations = question.responses.observations
    return np.isnan(np.column_stack([rows.quantities[seen.key] for seen in observations]))


def _log_total(observations: Sequence[Observation], rows: Runs) -> float:
    """The logarithm of the rows' total weight, each times the likelihood of these observations."""
    weighted = rows.weighted()
    terms = np.log(weighted.weight) + joint_log_likelihood(observations, weighted)
    return float(np.logaddexp.reduce(terms))


def allowing_for_unknown(
    failure: Failure, question: Question, rows: Runs
) -> tuple[Failure, list[Doubt]]:
    """P_f with an interval that spans all that unknown likelihoods allow, and any doubt of it.

    `rows` have their weights from before the observations.
    """
    if not (_applies(question, rows) and failure.probability):
        return failure, []

    def probability(among: Runs) -> float:
        failing = among[question.event.fails(among.quantities)]
        observations = question.responses.observations
        log_ratio = _log_total(observations, failing) - _log_total(observations, among)
        return float(np.nan_to_num(np.exp(log_ratio)))

    least = probability(rows[np.flatnonzero(~_unknown(question, rows).any(axis=1))])
    most = probability(rows)  # since an unknown residual has the likelihood's peak
    if most <= least * (1 + UNDEFINED_TOLERANCE):
        return failure, []
    low, high = np.array(interval_of(failure)) / failure.probability
    interval = float(low * least), float(min(high * most, 1))
    doubt = LIKELIHOOD_UNKNOWN(least=least, most=most)
    return failure.model_copy(update={"interval": interval}), [doubt]
