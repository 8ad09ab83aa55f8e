"""A test plan as a decision, and at most three sentences on it."""

from collections.abc import Iterator

from pemsens.core.records import Plan, PlannedTests, Value
from pemsens.errors import listing
from pemsens.result.findings import Findings
from pemsens.result.numbers import MISSING, number, percent, probability
from pemsens.result.screening import mildest_screen

MOST_KINDS = 12  # that the decision names
POOR_CHANCE = 0.2  # of showing the target met, below which something else is advised


def advice(plan: Plan, result: Findings) -> tuple[str, ...]:
    """What to do; what that gains; what it is worth; and the one thing to keep in mind."""
    worth = [_worth(plan.value, plan.cost)] if plan.value else []
    caveats = [*_if_tests_cannot_help(plan, result), *_data_alone(plan, result)]
    return _decision(plan), _gain(plan, result), *(*worth, *caveats)[:2]


def _decision(plan: Plan) -> str:
    """Which tests to run, or why there are none."""
    if bought := [_order(kind, tests) for kind, tests in plan.tests.items() if tests.count]:
        lead = "The tests that were asked about" if plan.prescribed else "Run these tests"
        if plan.chance and (plan.chance_met or 0) < plan.chance:
            lead = f"No plan has a chance of {percent(plan.chance)}; about the best takes"
        return f"{lead}: {listing(bought, MOST_KINDS)}, for {money(plan.cost)}."
    if plan.target:
        return "No further test is needed: the standard deviation of β is already that small."
    if plan.chance and plan.chance_met:
        return "No further test is needed: the target is already met."
    if plan.chance:
        return "Run no further test: none has a chance of showing that the target is met."
    if plan.budget is not None:
        return "The budget buys no useful test."
    if plan.value and not plan.prescribed:
        return "Run no further test: none is worth its cost."
    return "No budget was given, so no tests are planned."


def _order(kind: str, tests: PlannedTests) -> str:
    text = f"{tests.count:,} {'more of' if kind in tests.measures else '×'} {kind}"
    return text if tests.stop_at is None else f"{text} stopped at {tests.stop_at:,.12g}"


def _gain(plan: Plan, result: Findings) -> str:
    """The uncertainty of β before and after, and the chance of a verdict."""
    std = plan.reliability_index_std
    trusting = ""
    if plan.trust == "data" and not bounds_nothing(plan, result):
        std = plan.reliability_index_std_data_only
        trusting = ", trusting only the data"
    lead = f"P_f is now {probability(plan.predictive_probability)}"
    if std.now is None:
        return f"{lead}, and the samples are too few to say how uncertain the tests leave it."
    if not plan.cost:
        return f"{lead}, and β has a standard deviation of {number(std.now, 2)}{trusting}."
    text = (
        f"{lead}; these tests should cut the standard deviation of β from {std.now:#.2g} to "
        f"{std.after or 0:#.2g}{trusting}"
    )
    if plan.chance_met is None:
        return f"{text}."
    assert result.failure
    return (
        f"{text}, and the chance that β = {result.failure.target_index:g} is then shown to be met "
        f"is {percent(plan.chance_met)}."
    )


def _worth(value: Value, cost: float) -> str:
    """The best decision as things stand, and what knowing more would be worth."""
    choice = "apply the remedy" if value.decision == "remedy" else "accept the risk"
    if not cost:
        perfect = _roughly(value.of_perfect_tests)
        return f"As things stand, {choice}: perfect tests would be worth {perfect}."
    return (
        f"Without them, {choice}; they are worth about {_roughly(value.of_plan)}, which is "
        f"{_roughly(abs(value.net))} {'more' if value.net >= 0 else 'less'} than they cost."
    )


def _if_tests_cannot_help(plan: Plan, result: Findings) -> Iterator[str]:
    if plan.chance_met is None or plan.chance_met_if_known is None:
        return
    best = max(plan.chance_met, plan.chance_met_if_known)
    if best >= (plan.chance or POOR_CHANCE) and plan.chance_met >= (plan.chance or 0):
        return
    text = f"Even perfect tests have only a chance of {percent(best)} of showing the target met"
    if plan.chance and best >= plan.chance:
        text = f"The tests on offer cannot reach a chance of {percent(plan.chance)}"
    screen = mildest_screen(result)
    yield f"{text}, so change the design (`pemsens design`){f', or {screen}' if screen else ''}."


def _data_alone(plan: Plan, result: Findings) -> Iterator[str]:
    """What is left if the families are not trusted."""
    if not plan.reliability_index_std.now:
        return
    lead = "All this trusts the families: the data alone"
    if bounds_nothing(plan, result):
        yield f"{lead} bound nothing, since so few tests hardly reach the failures."
    elif plan.trust != "data" and (std := plan.reliability_index_std_data_only.after):
        yield f"{lead} would leave a standard deviation of {std:#.2g}."


def bounds_nothing(plan: Plan, result: Findings) -> bool:
    """Whether the data alone leave P_f a std above itself, so that no first-order figure holds."""
    std = plan.failure_probability_std_data_only.after
    return not (std and result.failure) or std > (result.failure.probability or 0)


def _roughly(amount: float) -> str:
    """A simulated amount, to the two digits that it is good for."""
    return money(float(f"{amount:.2g}"))


def money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else number(amount, 3)


def plan_table(plan: Plan) -> list[tuple[str, ...]]:
    """The tests of each kind. A plan that has no kinds lists its inputs instead."""
    if not plan.tests:
        inputs = ((name, one) for name, one in plan.variables.items() if one.tests)
        by_input = (
            (name, f"{one.tests:,}", f"{one.additional_tests:,}", percent(one.variance_share))
            for name, one in inputs
        )
        return [("input", "tests", "more", "share of the uncertainty"), *by_input]
    rows = [("test", "measures", "count", "cost", "stop at", "expected to stop")]
    for kind, tests in plan.tests.items():
        stop = stopped = MISSING
        if tests.stop_at is not None:
            stop = f"{tests.stop_at:,.12g} {plan.variables[tests.measures[0]].unit}".rstrip()
            stopped = f"{tests.expected_stopped:,.1f}"
        measures = ", ".join(tests.measures)
        rows.append((kind, measures, f"{tests.count:,}", money(tests.cost), stop, stopped))
    has_stops = any(tests.stop_at is not None for tests in plan.tests.values())
    return [row if has_stops else row[:4] for row in rows]
