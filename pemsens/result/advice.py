"""A test plan in words."""

from collections.abc import Mapping

from scipy.special import ndtr

from pemsens.core.records import Failure, Plan, ProofLevel, Regions, Value, VariablePlan
from pemsens.errors import listing
from pemsens.result.numbers import number, percent, probability
from pemsens.result.wording import span

MOST_INPUTS = 12  # that the advice names

_LIMITS = (
    "These figures are first-order. They assume a correct model, known correlations, and"
    " independent tests that run to the end and leave the estimates about where they are."
    " Tests stopped early tell less about a trusted family."
)


def advice(plan: Plan, failure: Failure, regions: Mapping[str, Regions]) -> tuple[str, ...]:
    """The plan in paragraphs, as it would be put to a test engineer. The first says what to do."""
    paragraphs = [
        _action(plan),
        _uncertainty(plan, failure),
        f"With that uncertainty averaged in, P_f is {probability(plan.predictive_probability)}.",
    ]
    if plan.value:
        paragraphs += [_worth(plan.value, plan.cost), plan.value.assumes]
    tested = [name for name, variable in plan.variables.items() if variable.tests]
    tested.sort(key=lambda name: -plan.variables[name].variance_share)
    for name in tested[:MOST_INPUTS]:
        paragraphs.append(_of_variable(name, plan.variables[name], regions[name]))
    if untested := [name for name in plan.variables if name not in tested]:
        names = listing(untested, MOST_INPUTS)
        paragraphs.append(f"Counted as known exactly, having no tests: {names}.")
    return (*paragraphs, _LIMITS)


def _action(plan: Plan) -> str:
    """Which tests to run and what they gain, or why there are none."""
    bought = [
        f"{variable.additional_tests:,} more of {name}"
        for name, variable in plan.variables.items()
        if variable.tests and variable.additional_tests
    ]
    if bought:
        trusts_family = plan.trust == "family"
        std = plan.reliability_index_std if trusts_family else plan.reliability_index_std_data_only
        return (
            f"Run these tests: {listing(bought, MOST_INPUTS)}. They cost {plan.cost:,.12g}, and cut"
            f" the standard deviation of β from {number(std.now, 3)} to {number(std.after, 3)}; an"
            f" even split of the money would give {number(std.even_split, 3)}."
        )
    if plan.target:
        return "No further test is needed: the target is already met."
    if plan.budget is not None:
        return "The budget buys no useful test."
    if plan.value:
        return "Run no further test: none is worth its cost."
    return "No budget was given, so no tests are planned."


def _uncertainty(plan: Plan, failure: Failure) -> str:
    """How uncertain limited data leave β, trusting the families and trusting only the data."""
    family = plan.reliability_index_std
    data = plan.reliability_index_std_data_only
    index = failure.reliability_index or 0
    half_width = 1.96 * (family.now or 0)
    low = probability(ndtr(-index - half_width))
    high = probability(ndtr(-index + half_width))
    return (
        f"Limited data leave β = {index:.2f} with a standard deviation of"
        f" {number(family.now, 3)} if the families are right, so P_f may lie between {low} and"
        f" {high} (95%). Trusting only the data, it is {number(data.now, 3)}, and"
        f" {number(data.after, 3)} after the plan: the gap is extrapolation by the families."
    )


def _worth(value: Value, cost: float) -> str:
    """The best decision as things stand, and what knowing more would be worth."""
    choice = "apply the remedy" if value.decision == "remedy" else "accept the risk"
    text = f"As things stand, {choice}."
    if cost:
        comparison = "more" if value.net >= 0 else "less"
        text += (
            f" The tests are worth {_money(value.of_plan)}, which is "
            f"{_money(abs(value.net))} {comparison} than they cost."
        )
    text += f" Perfect tests would be worth {_money(value.of_perfect_tests)}."
    if ranked := sorted(value.of_measuring.items(), key=lambda item: -(item[1] or 0)):
        measured = listing((f"{name} {_money(worth or 0)}" for name, worth in ranked), 5)
        text += f" Measuring this very structure would be worth: {measured}."
    return text


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else number(amount, 3)


def _of_variable(name: str, plan: VariablePlan, regions: Regions) -> str:
    """How much one input's tests matter, and which of its values they should reach."""
    sentences = [f"{name} gives {percent(plan.variance_share)} of the variance."]
    if not plan.test_cost:
        sentences.append("It has no test_cost, so no test of it is planned.")
    for k, part in enumerate(plan.critical):
        sentences.append(f"Aim at {span(part, regions)} ({part.label}): {_reach(plan, k)}.")
    if plan.proof_level:
        sentences.append(_proof_level(plan.proof_level, plan.unit))
    return " ".join(sentences)


def _reach(plan: VariablePlan, k: int) -> str:
    """Whether the tests so far reach an input's critical range number `k`."""
    if not plan.measurements_in_range:
        chance = plan.chance_reached[k] or 0
        text = f"{plan.tests:,} tests reach it with a chance of {percent(chance)}"
        return text if chance > 0.5 else f"{text}, so it probably lies beyond the data"
    if count := plan.measurements_in_range[k]:
        return f"{count:.0f} of its {plan.tests:,} measurements lie there"
    return f"none of its {plan.tests:,} measurements lies there, so this range is extrapolated"


def _proof_level(proof: ProofLevel, unit: str) -> str:
    level = f"{number(proof.value)} {unit}".rstrip() + f" (its {100 * proof.cdf:g}% quantile)"
    if proof.side == "above":
        saving = f"A test may be stopped at {level}"
    else:
        saving = f"Values below {level} need only be counted"
    return f"{saving}, which keeps {proof.information:.0%} of what the data alone can tell."
