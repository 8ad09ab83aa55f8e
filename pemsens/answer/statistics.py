"""The moments and quantiles of the weighted rows, and the record of how they were sampled."""

from typing import Any

import numpy as np

from pemsens.answer.samples import Estimates
from pemsens.answer.surrogate_error import error_outside_band, widened_quantiles, with_moment_errors
from pemsens.core.quantities import RESPONSE, Key
from pemsens.core.records import Quantile, Sampling
from pemsens.core.runs import Array
from pemsens.estimators.control import PRECISION, Control
from pemsens.estimators.probability import convergence
from pemsens.estimators.quantiles import quantiles
from pemsens.estimators.replicates import NORMAL_95
from pemsens.estimators.stability import unstable_moments
from pemsens.estimators.sums import Total


def sampling_record(estimates: Estimates, *, of_failure: bool = True) -> Sampling:
    """How the rows were sampled, how many failed, and the statistics of the response.

    Without `of_failure`, the study defines none, and has no response to describe.
    """
    replicates = estimates.overall
    sums = replicates.sums
    run = estimates.evidence.information
    sampling = estimates.information
    has_response = of_failure and estimates.question.responses.has_response
    response = _of_response(estimates) if has_response else {}
    history = None if estimates.question.brief or not of_failure else convergence(replicates)
    if history and not response:
        history = history.model_copy(update={"mean": (), "std": ()})
    return Sampling(
        method=sampling.method,
        strategy=sampling.strategy,
        model_calls=run.sampling_calls,
        seed=run.seed,
        budget=run.budget,
        weighting=replicates.weighting,
        samples=int(sums.total(Total.ROWS)),
        stored_samples=len(estimates.rows),
        failures=int(sums.total(Total.FAILURES)),
        effective_failures=sums.effective_failures,
        failed_runs=estimates.origin.failed_runs(sums),
        failed_because=run.failed_because,
        **response,
        convergence=history,
        ruled_out=sampling.ruled_out,
        steps=sampling.steps,
        noise=sampling.noise,
    )


def _of_response(estimates: Estimates) -> dict[str, Any]:
    moments = estimates.overall.moments_in_units()
    # Of a user's table, the mean of its own rows is meant.
    if estimates.information.method != "table" and estimates.control:
        moments = _with_control_variate(moments, estimates.control)
    return statistics(estimates, RESPONSE, moments)


def _with_control_variate(moments: dict[str, Any], control: Control) -> dict[str, Any]:
    """The moments, with the control variate's mean and std wherever those are more precise."""
    tally = control.response.tally
    errors = dict(moments["standard_error"])
    improved = {}
    shifts = {"mean": tally.shift, "std": 0.0}
    for name, replicates in zip(shifts, control.moments * tally.scale, strict=True):
        error = np.hypot(control.response.standard_error(replicates), PRECISION * tally.scale)
        if not error > errors[name]:
            improved[name] = replicates[0] + shifts[name]
            errors[name] = error
    return {**moments, **improved, "standard_error": errors}


def statistics(
    estimates: Estimates, quantity: Key, moments: dict[str, Any], stated_error: float = 0.0
) -> dict[str, Any]:
    """The fields that describe one quantity: moments, their errors and stability, and quantiles.

    Parameters
    ----------
    moments
        The moments with their sampling errors, as `Replicates.moments_in_units` gives them.
    stated_error
        The surrogate's root mean square error in a quantity that has no band.
    """
    values = estimates.rows.quantities[quantity]
    levels = _quantiles(estimates, values)
    if estimates.origin.predicted:
        ends = [rows.quantities[quantity] for rows in estimates.band_rows]
        error = float(np.hypot(stated_error, _error_outside_band(estimates, quantity)))
        levels = widened_quantiles(levels, [_quantiles(estimates, end) for end in ends], error)
        weight = estimates.rows.weight
        error = float(np.hypot(error, _error_in_band(ends, weight)))
        moments = with_moment_errors(moments, values, weight, error)
    return {**moments, "unstable": unstable(estimates, values), "quantiles": levels}


def unstable(estimates: Estimates, values: Array) -> tuple[str, ...]:
    """The moments that a heavy tail keeps from settling. A surrogate's tail is not the model's."""
    if estimates.origin.predicted or estimates.question.brief:
        return ()
    return unstable_moments(values, estimates.rows.weight)


def _quantiles(estimates: Estimates, values: Array) -> tuple[Quantile, ...]:
    if estimates.question.brief:
        return ()
    rows = estimates.rows
    levels = estimates.question.problem.spec.report.quantiles
    return quantiles(values, rows.weight, rows.group, estimates.overall.weighting, levels)


def _error_in_band(ends: list[Array], weight: Array) -> float:
    """The root mean square of the standard deviations that a 95% band implies."""
    std = (ends[1] - ends[0]) / (2 * NORMAL_95)
    defined = np.isfinite(std)
    return float(np.sqrt(weight[defined] @ std[defined] ** 2 / weight[defined].sum()))


def _error_outside_band(estimates: Estimates, quantity: Key) -> float:
    surrogate = estimates.information.surrogate
    return error_outside_band(
        estimates.rows.quantities[quantity],
        estimates.rows.weight,
        estimates.origin.finished_runs.quantities[quantity],
        (surrogate.cross_validation_error if surrogate else None) or 0.0,
    )
