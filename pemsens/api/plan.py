"""Which tests to run next."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from pemsens.answer.answer import answer
from pemsens.answer.follow_up import follow_up, require_failure, require_samples
from pemsens.answer.plan.planner import Request
from pemsens.answer.plan.section import with_plan
from pemsens.errors import InputError
from pemsens.planning.value import RemedyDecision
from pemsens.result import Result
from pemsens.result.result import result_of
from pemsens.study.lab_tests import require_one_goal
from pemsens.study.study import problem_of

TRUSTS = ("family", "data")
_CHANGEABLE = re.compile(
    r"variables\.[^.]*\.(tests|test_cost)|tests(\..*)?|failure\.(target_index|judge_by|confidence)"
)


def plan(
    result: Result,
    *,
    budget: float | None = None,
    target: float | None = None,
    trust: str = "family",
    changes: Mapping[str, Any] | None = None,
    failure_cost: float | None = None,
    remedy_cost: float | None = None,
    chance: float | None = None,
    tests: Mapping[str, int] | None = None,
) -> Result:
    """Choose the further tests of the inputs that best narrow the uncertainty of β.

    Parameters
    ----------
    result
        A result that holds samples, from `run`, `analyze` or `load`.
    budget
        The money to spend on tests.
    target
        In place of a budget, the standard deviation of β to reach at the least cost.
    trust
        "family" takes each variable's family of distributions as known, and only its parameters as
        uncertain. "data" trusts only what the tests themselves show.
    changes
        Values by dotted key: for the kinds of test, the variables' `tests` and `test_cost`, and the
        target with the way that it is judged.
    failure_cost, remedy_cost
        With both, the plan has its value. If nothing else is asked, it is then the plan that pays
        best.
    chance
        In place of a budget, the chance of showing that the study's target is met. If no plan has
        it, the plan comes near the best chance that any has.
    tests
        In place of a budget, the number of tests of each kind, to see what they would achieve.

    Returns
    -------
    Result
        The same result, with a `plan`. Its table "sheet" has a row for each test, for the lab.
    """
    require_samples(result)
    require_failure(result)
    request = Request(budget, target, chance, tests, trust, _decision(failure_cost, remedy_cost))
    _require_sound(request)
    # A report of version 0.2 has no figures of limited data, on which a plan rests.
    if changes or (result.archive.question.limited and not result.limited_data):
        result = _changed(result, changes or {})
    return with_plan(result, request)


def _decision(failure_cost: float | None, remedy_cost: float | None) -> RemedyDecision | None:
    if failure_cost is None and remedy_cost is None:
        return None
    costs = failure_cost or 0.0, remedy_cost or 0.0
    if not all(0 < cost < math.inf for cost in costs):
        raise InputError("Give both failure_cost and remedy_cost, each above zero.")
    return RemedyDecision(*costs)


def _require_sound(request: Request) -> None:
    budget, target, chance, tests, trust, _ = request
    require_one_goal(budget, target, chance, tests)
    if budget is not None and not 0 <= budget < math.inf:
        raise InputError(f"budget must be zero or more, not {budget:g}.")
    if target is not None and not 0 < target < math.inf:
        raise InputError(f"target must be a positive standard deviation of β, not {target:g}.")
    if chance is not None and not 0 < chance <= 1:
        raise InputError(f"chance must lie between 0 and 1, such as 0.7, and is {chance:g}.")
    if tests is not None and not isinstance(tests, Mapping):
        raise InputError('tests must give a number for each kind, such as {"full": 10}.')
    for kind, count in (tests or {}).items():
        if not (isinstance(count, Real) and float(count) >= 0 and float(count).is_integer()):
            raise InputError(f"tests: the number of {kind} must be whole, and is {count!r}.")
    if trust not in TRUSTS:
        raise InputError(f"trust must be family or data, not '{trust}'.")


def _changed(result: Result, changes: Mapping[str, Any]) -> Result:
    """The result under the changes, on which the figures of limited data depend."""
    for key in changes:
        if not _CHANGEABLE.fullmatch(key):
            raise InputError(
                f"{key}: a plan can set only tests, test_cost and the target. Use whatif first for"
                " other changes."
            )
    question = follow_up(result, problem_of(result.study).updated(changes))
    changed = answer(result.archive.evidence, question)
    kept = {name: getattr(result, name) for name in ("whatif", "design", "update")}
    return result_of(changed, changed.archive, **kept)
