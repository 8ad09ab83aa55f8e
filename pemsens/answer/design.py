"""What the studies of a design say: each one's β, and the partial factors at the design point."""

import numpy as np
from scipy.special import ndtri

from pemsens.core.events import Threshold
from pemsens.core.records import Form, PartialFactor, judged_figure
from pemsens.core.runs import Array
from pemsens.evidence import Evidence
from pemsens.inputs.joint import JointDistribution
from pemsens.planning.design_steps import Trial
from pemsens.result import Result

# An interval of P_f may reach 0 or 1, but the search needs finite ends for that of β.
FARTHEST_INDEX = 30
WIDEST_HALF_INTERVAL = 2
FORM_TOLERANCE = 1e-4  # of β: about as far as two converged searches for one design point differ


def trial_of(value: float, result: Result) -> Trial:
    """The judged β of a result with its interval, as the search takes them."""
    failure = judged_figure(result.failure, result.limited_data)
    assert failure and failure.interval
    high, low = np.clip(-ndtri(np.array(failure.interval, float)), -FARTHEST_INDEX, FARTHEST_INDEX)
    index = failure.reliability_index
    if index is None:  # every sample failed, or none did
        return Trial(value, -np.inf if failure.probability else np.inf, low, high)
    low = max(low, index - WIDEST_HALF_INTERVAL)
    high = min(high, index + WIDEST_HALF_INTERVAL)
    return Trial(value, index, low, high)


def trial_of_form(value: float, index: float) -> Trial:
    """FORM's β as the search takes it. It is infinite, of either sign, if FORM did not converge."""
    if np.isfinite(index):
        return Trial(value, index, index - FORM_TOLERANCE, index + FORM_TOLERANCE)
    return Trial(value, index, -FARTHEST_INDEX, FARTHEST_INDEX)


def trial_without_results(value: float) -> Trial:
    """The trial in which no run gave a result, so that P_f is at least a half."""
    return Trial(value, -np.inf, -FARTHEST_INDEX, 0.0)


@np.errstate(all="ignore")
def rough_index(evidence: Evidence) -> float:
    """Cornell's reliability index: the mean of the margin over its standard deviation.

    It needs no failure, and is smooth in the design. A system has that of its deciding mode.
    Where runs without a result count as failures, it is no higher than their share allows.
    """
    event = evidence.asked.event
    rows = evidence.rows
    quantities = (rows.finished() if event.counts_failed_runs else rows).quantities

    def index(margin: Array) -> Array:
        return np.array([margin.mean() / margin.std()])

    if isinstance(event, Threshold):
        rough = index(event.margin(quantities))[0]
    else:
        rough = event.margin({key: index(quantities[key]) for key in event.quantities})[0]
    return float(np.minimum(rough, -ndtri(rows.failed.mean())))


def partial_factors(
    inputs: JointDistribution, form: Form | None
) -> dict[str, PartialFactor] | None:
    """Each input's design value and partial factor, or None without a design point.

    A load is an input whose magnitude drives failure, whatever its sign. Its factor is its design
    value over its characteristic one, and a resistance's is the inverse. Where the two values
    differ in sign, no factor leads from one to the other.
    """
    if not (form and form.design_point and form.alpha):
        return None
    factors = {}
    for variable in inputs.variables:
        characteristic = variable.characteristic
        design_value = form.design_point[variable.name]
        factor = None
        if design_value and characteristic and design_value / characteristic > 0:
            ratio = design_value / characteristic
            is_load = (form.alpha[variable.name] or 0) * characteristic >= 0
            factor = ratio if is_load else 1 / ratio
        factors[variable.name] = PartialFactor(
            characteristic=characteristic, design_value=design_value, factor=factor
        )
    return factors
