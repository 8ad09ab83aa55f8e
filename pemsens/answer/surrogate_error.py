"""A surrogate's own error in the moments, quantiles and sensitivities of its predictions.

Estimates are repeated with every prediction at each end of its 95% band. Errors never all lean one
way, so this is on the safe side. Probabilities are dealt with in `measures`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from pemsens.core.records import Quantile
from pemsens.core.runs import Array
from pemsens.estimators.regional import normalized
from pemsens.estimators.replicates import NORMAL_95

# Each standard error, and the estimate that it belongs to.
_ESTIMATES = {
    "standard_error": "derivative",
    "elasticity_standard_error": "elasticity",
    "failure_share_standard_error": "failure_share",
    "importance_standard_error": "importance",
}
RESOLVED = 3  # standard errors from zero, at which a derivative still counts as resolved
# The real runs reach about three times as far out as the inputs. Where their values spread more
# than that, the surrogate was fitted to compressed ones, and its error is relative to those.
WIDEST_RUNS = 3

Estimated = TypeVar("Estimated", bound=BaseModel)


def error_outside_band(
    predicted: Array, weight: Array, real: Array, cross_validation_error: float
) -> float:
    """The root mean square error of predictions that their band does not show.

    The band is calibrated near failure, and is too narrow at a jump or kink elsewhere, which the
    cross-validation error does notice. And if the model is undefined somewhere, the real runs
    place the edge of that region only as well as their number allows.

    Parameters
    ----------
    predicted, weight
        The quantity in each weighted row, which is NaN where it is undefined, and the weights.
    real
        The quantity in the real runs.
    cross_validation_error
        The surrogate's leave-one-out error, as a share of the spread of the real runs.
    """
    defined = np.isfinite(predicted)
    real = real[np.isfinite(real)]
    if not (defined.any() and len(real)):
        return 0.0
    std = np.sqrt(np.cov(predicted[defined], aweights=weight[defined], ddof=0))
    misfit = cross_validation_error * min(real.std(), WIDEST_RUNS * std)
    undefined = weight[~defined].sum() / weight.sum()
    return float(np.hypot(misfit, std * np.sqrt(undefined / len(real))))


def with_moment_errors(
    moments: Mapping[str, Any], values: Array, weight: Array, error: float
) -> dict[str, Any]:
    """The moments of `values`, with standard errors that allow for an `error` in each of them.

    The errors of the values are taken to lean whichever way moves a moment most. That moves the
    mean and std by `error` at most, and the others by their influence functions, to first order.
    """
    defined = np.isfinite(values)
    z = (values[defined] - moments["mean"]) / moments["std"]
    skewness, kurtosis = moments["skewness"], moments["kurtosis"]

    def shift(influence: Array) -> float:
        return np.average(np.abs(influence), weights=weight[defined]) * error / moments["std"]

    shifts = {
        "mean": error,
        "std": error,
        "skewness": shift(3 * (z**2 - 1 - skewness * z)),
        "kurtosis": shift(4 * (z**3 - skewness - kurtosis * z)),
    }
    sampled = moments["standard_error"]
    return {**moments, "standard_error": {k: np.hypot(sampled[k], shifts[k]) for k in shifts}}


def widened_quantiles(
    quantiles: Sequence[Quantile], at_ends: Sequence[Sequence[Quantile]], error: float
) -> tuple[Quantile, ...]:
    """The quantiles, with intervals that span those at the band's ends, and a further `error`."""
    widened = []
    for quantile, *others in zip(quantiles, *at_ends, strict=True):
        lows, highs = np.array([each.interval for each in (quantile, *others)], float).T
        interval = lows.min() - NORMAL_95 * error, highs.max() + NORMAL_95 * error
        widened.append(Quantile(cdf=quantile.cdf, value=quantile.value, interval=interval))
    return tuple(widened)


def widened(record: Estimated, at_ends: list[Estimated]) -> Estimated:
    """The record with each standard error grown by how far its estimate moves to the ends."""
    if not at_ends:
        return record
    fields = dict(record)
    for name, value in record:
        if isinstance(value, BaseModel):
            fields[name] = widened(value, [one for end in at_ends if (one := getattr(end, name))])
        elif name in _ESTIMATES and value is not None:
            estimate, *others = (
                np.array(getattr(each, _ESTIMATES[name]), float) for each in (record, *at_ends)
            )
            shifts = np.nan_to_num([np.abs(other - estimate) for other in others])
            fields[name] = np.hypot(np.array(value, float), shifts.max(axis=0) / NORMAL_95).tolist()
    if "resolved" in fields:
        fields |= _still_resolved(fields)
    return type(record)(**fields)


def _still_resolved(curve: Mapping[str, object]) -> dict[str, object]:
    """The fields of a curve that depend on which derivatives stand out from their wider errors."""
    derivative = np.array(curve["derivative"], float)
    error = np.array(curve["standard_error"], float)
    resolved = np.array(curve["resolved"], bool) & (np.abs(derivative) > RESOLVED * error)
    return {"resolved": resolved, "normalized": normalized(derivative, resolved)}
