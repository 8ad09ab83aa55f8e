"""Derivatives by each input's mean and standard deviation, by the score function method."""

import numpy as np

from pemsens.core.records import Derivative, ParameterEffect, Parameters
from pemsens.core.runs import Array
from pemsens.estimators.control import PRECISION, Control
from pemsens.estimators.replicates import Replicates, leave_one_out, variance, widening
from pemsens.estimators.score_functions import PARAMETERS
from pemsens.estimators.sums import CHANNEL_TOTALS, FAILURE, FIRST, SECOND, WEIGHT, Total

# The control variate's integrals are this precise when they hold a score function.
DERIVATIVE_PRECISION = 10 * PRECISION


def parameters(replicates: Replicates, i: int, control: Control | None = None) -> Parameters:
    """The derivatives of P_f, and of the response's mean and std, by input i's mean and std."""
    effects = {name: _effect(replicates, i, k, control) for k, name in enumerate(PARAMETERS)}
    return Parameters(**effects)


def _effect(replicates: Replicates, i: int, k: int, control: Control | None) -> ParameterEffect:
    """The derivatives by parameter k of input i, or the reason why there are none."""
    tally = replicates.tally
    reason = tally.inputs.variables[i].obstacle(PARAMETERS[k])
    if reason or tally.score_functions[i] is None:
        return ParameterEffect(reason=reason or "The distribution is at the edge of its family.")

    derivatives = _covariances(replicates, i, k)
    of_failure = derivatives[FAILURE] * replicates.totals[Total.WEIGHT] / replicates.mass
    mean, std = replicates.moments[:2]
    least_error = 0.0
    if control:
        derivatives = control(lambda sample: _covariances(sample, i, k))
        mean, std = control.moments
        least_error = DERIVATIVE_PRECISION * tally.scale / tally.inputs.marginals[i].spread

    def in_units(of_scaled_response: Array) -> Derivative:
        values = of_scaled_response * tally.scale
        error = np.hypot(replicates.standard_error(values), least_error)
        return Derivative(derivative=values[0], standard_error=error)

    of_mean = in_units(derivatives[FIRST])
    of_std = in_units((derivatives[SECOND] - 2 * mean * derivatives[FIRST]) / (2 * std))

    failures = replicates.sums.total(Total.FAILURES)
    if not 1 < failures < replicates.sums.total(Total.ROWS) - 1:
        reason = "P_f needs both failed and safe samples."
        return ParameterEffect(mean=of_mean, std=of_std, reason=reason)
    degrees_of_freedom = min(replicates.failure_degrees_of_freedom, failures - 1)
    error = np.sqrt(variance(of_failure)) * widening(degrees_of_freedom)
    return ParameterEffect(
        failure_probability=Derivative(derivative=of_failure[0], standard_error=error),
        mean=of_mean,
        std=of_std,
    )


def _covariances(replicates: Replicates, i: int, k: int) -> Array:
    """The covariance of each channel with one score function, shape (channels, replicates).

    A score function has mean zero, so a plain mean of the product estimates the same derivative,
    but with far more noise.
    """
    by_group = replicates.count(i) * replicates.pooled(replicates.sums.scores, i)[:, k]
    products = leave_one_out(by_group).T
    weight = replicates.totals[Total.WEIGHT]
    totals = replicates.totals[CHANNEL_TOTALS]
    totals[FIRST:] /= 1 - replicates.totals[Total.NO_RESULT] / weight  # of the finished runs alone
    centred = products - totals * (products[WEIGHT] / weight)
    return centred / weight
