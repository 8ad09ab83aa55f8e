"""A test plan in words."""

import math
from collections.abc import Mapping

from pemsens.core.records import Failure, Plan, Regions, Value, VariablePlan
from pemsens.errors import listing
from pemsens.result.wording import number, percent, probability, span


def advice(plan: Plan, failure: Failure, regions: Mapping[str, Regions]) -> tuple[str, ...]:
    """The plan as it would be put to a test engineer. The first sentence says what to do."""
    family, data = plan.reliability_index_std, plan.reliability_index_std_data_only
    aimed = family if plan.trust == "family" else data
    tested = {name: v for name, v in plan.variables.items() if v.tests}
    bought = [
        f"{v.additional_tests:,} more of {name}" for name, v in tested.items() if v.additional_tests
    ]
    if bought:
        action = (
            f"Run these tests: {listing(bought, 12)}. They cost {plan.cost:,.12g}, and cut the"
            f" standard deviation of β from {number(aimed.now, 3)} to {number(aimed.after, 3)}; an"
            f" even split of the money would give {number(aimed.even_split, 3)}."
        )
    elif plan.value and plan.budget is None and not plan.target:
        action = "Run no further test: none is worth its cost."
    elif plan.target:
        action = "No further test is needed: the target is already met."
    else:
        action = (
            "The budget buys no useful test."
            if plan.budget is not None
            else "No budget was given, so no tests are planned."
        )
    index, spread = failure.reliability_index or 0, 1.96 * (family.now or 0)
    low, high = (
        probability(math.erfc((index + side * spread) / math.sqrt(2)) / 2) for side in (1, -1)
    )
    known = [name for name in plan.variables if name not in tested]
    lines = [
        action,
        (
            f"Limited data leave β = {index:.2f} with a standard deviation of"
            f" {number(family.now, 3)} if the families are right, so P_f may lie between {low} and"
            f" {high} (95%). Trusting only the data, it is {number(data.now, 3)}, and"
            f" {number(data.after, 3)} after the plan: the gap is extrapolation by the families."
        ),
        f"With that uncertainty averaged in, P_f is {probability(plan.predictive_probability)}.",
        *(_value_advice(plan.value, plan.cost) if plan.value else ()),
        *(
            _variable_advice(name, v, regions[name])
            for name, v in sorted(tested.items(), key=lambda item: -item[1].variance_share)[:12]
        ),
        f"Counted as known exactly, having no tests: {listing(known, 12)}." if known else "",
        (
            "These figures are first-order. They assume a correct model, known correlations, and"
            " independent tests that run to the end and leave the estimates about where they are."
            " Tests stopped early tell less about a trusted family."
        ),
    ]
    return tuple(filter(None, lines))


def _value_advice(value: Value, cost: float) -> list[str]:
    choice = "apply the remedy" if value.decision == "remedy" else "accept the risk"
    text = f"As things stand, {choice}."
    if cost:
        verdict = "more" if value.net >= 0 else "less"
        text += (
            f" The tests are worth {money(value.of_plan)}, which is "
            f"{money(abs(value.net))} {verdict} than they cost."
        )
    ranked = sorted(value.of_measuring.items(), key=lambda item: -(item[1] or 0))
    measured = listing((f"{name} {money(worth or 0)}" for name, worth in ranked), 5)
    text += f" Perfect tests would be worth {money(value.of_perfect_tests)}."
    if measured:
        text += f" Measuring this very structure would be worth: {measured}."
    return [text, value.assumes]


def money(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 100 else number(amount, 3)


def _variable_advice(name: str, plan: VariablePlan, regions: Regions) -> str:
    text = f"{name} gives {percent(plan.variance_share)} of the variance."
    if not plan.test_cost:
        text += " It has no test_cost, so no test of it is planned."
    for k, part in enumerate(plan.critical):
        text += f" Aim at {span(part, regions)} ({part.label}):"
        if plan.measurements_in_range:
            count = plan.measurements_in_range[k]
            reached = f" {count:.0f} of its {plan.tests:,} measurements lie there."
            text += (
                reached
                if count
                else (
                    f" none of its {plan.tests:,} measurements lies there, so this range is"
                    " extrapolated."
                )
            )
        else:
            chance = plan.chance_reached[k] or 0
            text += f" {plan.tests:,} tests reach it with a chance of {percent(chance)}"
            text += "." if chance > 0.5 else ", so it probably lies beyond the data."
    if plan.proof_level:
        proof = plan.proof_level
        level = (
            f"{number(proof.value)} {plan.unit}".rstrip() + f" (its {100 * proof.cdf:g}% quantile)"
        )
        how = (
            f"A test may be stopped at {level}"
            if proof.side == "above"
            else f"Values below {level} need only be counted"
        )
        text += f" {how}, which keeps {proof.information:.0%} of what the data alone can tell."
    return text
