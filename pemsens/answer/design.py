"""What a design's trials say: each one's β, the interval of the value, and the partial factors."""

import numpy as np
from scipy.special import ndtri

from pemsens.core.records import Form, PartialFactor
from pemsens.inputs.joint import JointLaw
from pemsens.planning.design_search import Trial
from pemsens.result import Result

SLOPE_ERROR = 0.25  # of a secant, which the last step toward the target inherits


def trial_of(value: float, result: Result) -> Trial:
    """With no failure seen, or no safe sample, β is put a little beyond its bound."""
    assert result.failure and result.failure.interval
    high, low = np.clip(-ndtri(np.array(result.failure.interval, float)), -30, 30)
    index = result.failure.reliability_index
    if index is None:
        index = high - 1 if result.failure.probability else low + 1
    return Trial(value, index, max(low, index - 2), min(high, index + 2))


def value_interval(last: Trial, slope: float, target: float) -> tuple[float, float]:
    """β's interval over its slope, stretched to hold the value that was run."""
    slack = SLOPE_ERROR * abs(target - last.index)
    ends = [last.value + (target - end) / slope for end in (last.low - slack, last.high + slack)]
    return min(*ends, last.value), max(*ends, last.value)


def partial_factors(law: JointLaw, form: Form | None) -> dict[str, PartialFactor] | None:
    if not (form and form.design_point and form.alpha):
        return None
    found = {}
    for variable in law.variables:
        stated, value = variable.characteristic, form.design_point[variable.name]
        ratio = value / stated if value and stated else None
        factor = ratio if ratio is None or (form.alpha[variable.name] or 0) >= 0 else 1 / ratio
        found[variable.name] = PartialFactor(
            characteristic=stated, design_value=value, factor=factor
        )
    return found
