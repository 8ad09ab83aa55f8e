"""Which tests to run next."""

import math
from collections.abc import Mapping
from typing import Any

from pemsens.answer.plan import TRUSTS, with_plan
from pemsens.api.follow_up import follow_up, require_samples
from pemsens.errors import InputError
from pemsens.result import Result
from pemsens.study.study import problem_of


def plan(
    result: Result,
    *,
    budget: float | None = None,
    target: float | None = None,
    trust: str = "family",
    changes: Mapping[str, Any] | None = None,
    failure_cost: float | None = None,
    remedy_cost: float | None = None,
) -> Result:
    """The result with a `plan`: the best tests within `budget`, or the cheapest for `target`.

    `target` is a standard deviation of β. `changes` may set variables' `tests` and `test_cost`.
    With the costs of a failure and of a remedy, the plan has its value; with no budget or target,
    it is then the one that pays best.
    """
    require_samples(result)
    if budget is not None and target is not None:
        raise InputError("Give a budget or a target, not both.")
    if budget is not None and not 0 <= budget < math.inf:
        raise InputError(f"budget must be zero or more, not {budget:g}.")
    if target is not None and not 0 < target < math.inf:
        raise InputError(f"target must be a positive standard deviation of β, not {target:g}.")
    costs = None
    if failure_cost is not None or remedy_cost is not None:
        costs = failure_cost or 0.0, remedy_cost or 0.0
        if not all(0 < cost < math.inf for cost in costs):
            raise InputError("Give both failure_cost and remedy_cost, each above zero.")
    if trust not in TRUSTS:
        raise InputError(f"trust must be family or data, not '{trust}'.")
    for key in changes or {}:
        if not (
            key.startswith("variables.")
            and key.endswith((".tests", ".test_cost"))
            and key.count(".") == 2
        ):
            raise InputError(
                f"{key}: a plan can set only tests and test_cost. Use whatif first for other"
                " changes."
            )
    question = follow_up(result, problem_of(result.study).updated(changes or {}))
    return with_plan(result, question, budget, target, trust, costs)
