"""The advice of one study in a design, restated for the budget that all its studies share."""

import re
from collections.abc import Callable

from pemsens.core.records import Doubt

# The words in which every warning names the calls that would mend it.
_ADVISED_BUDGET = re.compile(r"(?<=a budget of )\d+(?:,\d{3})*")


def with_design_budget(doubt: Doubt, budget_giving: Callable[[int], int]) -> Doubt:
    """The warning, with each budget that it advises replaced by that of the whole design.

    `budget_giving` returns the design's budget with which the study gets so many calls.
    """

    def restated(advised: re.Match[str]) -> str:
        return f"{budget_giving(int(advised[0].replace(',', ''))):,}"

    return Doubt(code=doubt.code, message=_ADVISED_BUDGET.sub(restated, doubt.message))
