"""Where along an axis the judged figure first misses the target."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from pemsens.answer.along import failed_by_then, target_missed_at
from pemsens.answer.limited.section import Judgement
from pemsens.core.records import Along
from pemsens.inputs.limited.latent import weighted_quantiles


def judged_along(curves: dict[str, Along] | None, verdict: Judgement) -> dict[str, Along] | None:
    """The curves, which stay those of the fitted distributions, with that place."""
    estimates = verdict.estimates
    failure = verdict.failure
    if not (curves and estimates and failure and failure.verdict and failure.judged_by != "fitted"):
        return curves
    question = estimates.question
    by_then = estimates.rows.of_each(partial(failed_by_then, question))
    if failure.judged_by == "predictive":
        cumulative = by_then @ estimates.rows.weight
    else:
        draws = estimates.draws
        cdf = 1 - estimates.confidence
        bounds = [weighted_quantiles(one, draws.weight, cdf) for one in draws.indices_of(by_then)]
        cumulative = ndtr(-np.array(bounds))
    update = {"target_missed_at": target_missed_at(question, cumulative)}
    return {name: record.model_copy(update=update) for name, record in curves.items()}
