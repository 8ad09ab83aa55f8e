"""Classical score-function derivatives by each input's mean and standard deviation."""

import numpy as np

from pemsens.core.records import Derivative, ParameterEffect, Parameters
from pemsens.estimators.replicates import Replicates, leave_one_out, variance, widening
from pemsens.estimators.scores import PARAMETERS
from pemsens.estimators.sums import FAILURE, FIRST, SECOND, WEIGHT, Total


def parameters(replicates: Replicates, i: int) -> Parameters:
    return Parameters(**{name: _effect(replicates, i, k) for k, name in enumerate(PARAMETERS)})


def _effect(replicates: Replicates, i: int, k: int) -> ParameterEffect:
    tally = replicates.tally
    reason = tally.inputs.variables[i].obstacle(PARAMETERS[k])
    if reason or tally.scores[i] is None:
        return ParameterEffect(reason=reason or "The distribution is at the edge of its family.")
    sums, totals = leave_one_out(replicates.sums.scores[:, i, k]).T, replicates.totals
    # Covariances, not plain means of h · score, which are far noisier.
    mean_score = sums[WEIGHT] / totals[Total.WEIGHT]
    failure = (sums[FAILURE] - totals[Total.FAILURE] * mean_score) / replicates.mass
    first = (sums[FIRST] - totals[Total.D1] * mean_score) / totals[Total.WEIGHT]
    second = (sums[SECOND] - totals[Total.D2] * mean_score) / totals[Total.WEIGHT]
    mean, std = replicates.moments[:2]
    by_moment = {
        name: Derivative(derivative=values[0], standard_error=replicates.standard_error(values))
        for name, values in (
            ("mean", first * tally.scale),
            ("std", (second - 2 * mean * first) / (2 * std) * tally.scale),
        )
    }
    failures = replicates.sums.total(Total.FAILURES)
    if not 1 < failures < replicates.sums.total(Total.ROWS) - 1:
        return ParameterEffect(**by_moment, reason="P_f needs both failed and safe samples.")
    error = np.sqrt(variance(failure)) * widening(min(replicates.failure_freedom, failures - 1))
    return ParameterEffect(
        failure_probability=Derivative(derivative=failure[0], standard_error=error), **by_moment
    )
