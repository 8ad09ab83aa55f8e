"""The sentence that leads the result of a design."""

import math

from pemsens.core.records import Design, judged_figure
from pemsens.errors import listing
from pemsens.result.numbers import number

USUAL_DIGITS = 5
MOST_DIGITS = 15  # that a float holds


def design_note(design: Design | None) -> str | None:
    """The value that a design found, or which value its result is for."""
    if not design:
        return None
    if design.target_index is None:
        return f"This result is for one value of {design.key}, the first of its curve."
    if design.value is None:
        return (
            f"This result is for one value of {design.key}; none was found that reaches the target."
        )

    found = next(scenario for scenario in design.curve if scenario.value == design.value)
    digits = _digits(design)
    subject = f"{design.key} = {number(design.value, digits)}"
    target = f"β = {design.target_index:.4g}"
    if not design.interval:
        exact = ", with the fitted distributions taken as exact" if found.limited_data else ""
        return f"{subject} reaches {target} by FORM{exact}. No sampling has checked that."
    low, high = (number(end, digits) for end in design.interval)
    interval = f"95% interval {low} to {high}"
    figure = judged_figure(found.failure, found.limited_data)
    assert figure
    # Version 0.2 stored values that fall short, and those reports must not claim the target.
    if (figure.reliability_index or 0) < design.target_index:
        return f"{subject} falls short of {target}, which needs a value within the {interval}."
    if figure.doubts:
        return (
            f"{subject} seems to reach {target} ({interval}), but its P_f is in doubt "
            f"({listing(figure.doubts)})."
        )
    return f"{subject} reaches {target} ({interval})."


def _digits(design: Design) -> int:
    """Enough significant digits that rounding the value hardly changes its β."""
    assert design.value is not None
    if design.interval:
        width = (design.interval[1] or 0) - (design.interval[0] or 0)
    else:  # the values that FORM tried give the only scale
        width = max(abs((one.value or 0) - design.value) for one in design.curve) / 100
    if not (width and design.value):
        return USUAL_DIGITS
    needed = math.ceil(math.log10(abs(design.value) / width)) + 2
    return min(max(needed, USUAL_DIGITS), MOST_DIGITS)
