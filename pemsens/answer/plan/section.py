"""The section `plan` of a result: which tests to run, what they would show, and their worth."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from pemsens.answer.plan.first_order import DATA, FAMILY, first_order_figures
from pemsens.answer.plan.planner import Planner, Request
from pemsens.core.doubts import (
    FAMILY_IRREGULAR,
    FEW_FAILURES,
    Undermines,
    undermining,
)
from pemsens.core.records import (
    Doubt,
    Fits,
    Plan,
    PlannedTests,
    Regions,
    Uncertainty,
    Value,
    VariablePlan,
)
from pemsens.core.runs import Array, effective_sample_size
from pemsens.errors import InputError, listing
from pemsens.estimators.replicates import RARE, variance
from pemsens.estimators.slices import slices_of
from pemsens.inputs.marginals import normal_density
from pemsens.planning.campaigns import Outcomes
from pemsens.planning.value import ASSUMES, RemedyDecision
from pemsens.result import Result
from pemsens.result.advice import advice
from pemsens.result.result import result_of
from pemsens.study.question import Question

FEWEST_FAILURES = 10  # for any plan
ENOUGH_FAILURES = 200  # for variances within about 15%


def with_plan(result: Result, request: Request) -> Result:
    """The result with a plan for further tests."""
    question = result.archive.question
    failures = _require_failures(result, question)
    assert result.failure and result.failure.probability and result.regions
    density = float(normal_density(np.array(result.failure.reliability_index)))

    # With costs, there is the value of measuring to report even if no variable rests on tests.
    tested = {}
    if not request.decision or question.limited:
        tested = first_order_figures(result, question, result.failure.probability, density)
    planner = Planner(result, tested)
    counts = planner.chosen(request)
    cost = float(planner.cost @ counts)
    chooser = planner.chooser(request.trust)
    on_offer = chooser.for_budget(request.budget or cost)
    plans = chooser.nothing, counts, on_offer.even_split(request.budget or cost)
    outcomes = [planner.campaigns.after(plan) for plan in plans]
    by_data = [planner.std_by_data(plan) for plan in plans]

    def uncertainty(*stds: float) -> Uncertainty:
        # Tests always leave some, so a 0 means that the samples could not tell it from their noise.
        figures = (std or (None if tested else 0) for std in stds)
        return Uncertainty(**dict(zip(("now", "after", "even_split"), figures, strict=True)))

    predictive = float(planner.now.predictive[0])
    if result.limited_data and result.limited_data.predictive and not question.limited.obstacles:
        predictive = result.limited_data.predictive.probability or predictive
    value = None
    if request.decision:
        value = _value(planner, request.decision, outcomes[1], predictive, cost)
    plan = Plan(
        trust="family" if request.trust == "family" else "data",
        budget=request.budget,
        target=request.target,
        chance=request.chance,
        prescribed=request.tests is not None,
        cost=cost,
        tests=dict(_planned_tests(planner, counts, on_offer.most)),
        reliability_index_std=uncertainty(*(one.index_std for one in outcomes)),
        reliability_index_std_data_only=uncertainty(*by_data),
        failure_probability_std=uncertainty(*(one.probability_std for one in outcomes)),
        failure_probability_std_data_only=uncertainty(*(density * std for std in by_data)),
        predictive_probability=predictive,
        chance_met=planner.chance_met(counts),
        chance_met_if_known=planner.verdict and planner.verdict.chance_if_known(planner.now),
        value=value,
        variables={name: _variable_plan(planner, name, counts) for name in result.regions},
        advice=(),
        warnings=_doubts(planner, failures),
    )
    plan = plan.model_copy(update={"advice": advice(plan, result)})
    return result_of(result, result.archive, plan=plan)


def _require_failures(result: Result, question: Question) -> float:
    """The effective sample size of the stored failures. Refuses samples that give no plan."""
    rows = result.archive.rows
    failures = effective_sample_size(rows.weight[question.event.fails(rows.quantities)])
    sampling = result.sampling
    if failures < FEWEST_FAILURES or not sampling or sampling.failures == sampling.samples:
        raise InputError(
            f"A plan needs safe samples and at least {FEWEST_FAILURES} effective failures, and this"
            f" report has {failures:.0f}. Run the study with the method auto."
        )
    return failures


def _planned_tests(
    planner: Planner, counts: Array, on_offer: Array
) -> Iterator[tuple[str, PlannedTests]]:
    """Each kind, at the level at which it is bought; or else at that which would serve best."""
    bought = {planner.offers[k].kind for k in np.flatnonzero(counts)}
    for offer, count, is_offered in zip(planner.offers, counts, on_offer, strict=True):
        if count or (is_offered and offer.kind not in bought):
            yield (
                offer.kind,
                PlannedTests(
                    measures=offer.test.inputs,
                    count=int(count),
                    cost=count * offer.cost,
                    stop_at=offer.stop_at,
                    expected_stopped=count * offer.chance_stopped,
                ),
            )


@np.errstate(all="ignore")
def _value(
    planner: Planner, decision: RemedyDecision, after: Outcomes, predictive: float, cost: float
) -> Value:
    """What the plan's tests are worth, and what it is worth to measure each input."""
    result = planner.result
    question = result.archive.question
    assert result.sampling and result.failure and result.failure.probability
    known_mass = result.sampling.weighting == "designed" and result.failure.probability < RARE
    inputs = question.inputs
    measuring = {}  # by replicate
    for i, slices, probability in slices_of(inputs, result.archive.rows.weighted(), question.event):
        weight = slices.exact_weight(probability) if known_mass else slices.weight
        measuring[inputs.names[i]] = decision.value_of_measuring(slices.failure, weight)
    worth = decision.value_of_tests(planner.now, after)
    return Value(
        failure_cost=decision.failure_cost,
        remedy_cost=decision.remedy_cost,
        decision="remedy" if decision.favours_remedy(predictive) else "accept",
        of_plan=worth,
        net=worth - cost,
        of_perfect_tests=decision.value_of_perfect_tests(planner.now),
        of_measuring={name: values[0] for name, values in measuring.items()},
        of_measuring_standard_error={
            name: np.sqrt(variance(values)) for name, values in measuring.items()
        },
        assumes=ASSUMES,
    )


def _variable_plan(planner: Planner, name: str, counts: Array) -> VariablePlan:
    """What the plan says of one variable."""
    result = planner.result
    problem = result.archive.question.problem
    assert result.regions
    regions = result.regions[name]
    spec = problem.spec.variables[name]
    tested = planner.tested.get(name)
    if tested is None:
        return VariablePlan(unit=spec.unit, critical=regions.critical)
    total = sum(one.variance for one in planner.tested.values())
    shares = tested.variance / np.where(total > 0, total, 1)
    assert result.limited_data
    exact_share = result.limited_data.inputs[name].variance_share
    if exact_share is not None and not result.archive.question.limited.obstacles:
        shares[FAMILY] = exact_share
    by_data = tested.by_data
    fits = problem.fits.get(name)
    return VariablePlan(
        unit=spec.unit,
        tests=spec.tests,
        test_cost=spec.test_cost,
        additional_tests=int(counts @ [name in offer.test.inputs for offer in planner.offers]),
        variance_share=shares[FAMILY],
        variance_share_data_only=shares[DATA],
        unit_variance=tested.unit_variance[FAMILY],
        unit_variance_data_only=by_data.total,
        critical=regions.critical,
        chance_reached=tuple(
            1 - (1 - critical.probability) ** (spec.tests or 0) for critical in regions.critical
        ),
        measurements_in_range=_measurements_in_ranges(fits, regions) if fits else (),
        cdf=ndtr(by_data.knots),
        x=tested.variable.marginal.from_normal(by_data.knots),
        region_share=by_data.shares,
        information_below=by_data.kept(1),
        proof_level=by_data.proof_level(tested.variable) if regions.critical else None,
    )


def _measurements_in_ranges(fits: Fits, regions: Regions) -> tuple[int, ...]:
    """How many of the uncensored measurements lie in each critical range."""
    exact = np.array(fits.values, float)[np.array(fits.censored) == 0]
    counts = []
    for critical in regions.critical:
        lower = -np.inf if critical.lower is None else critical.lower
        upper = np.inf if critical.upper is None else critical.upper
        counts.append(int(np.sum((exact >= lower) & (exact <= upper))))
    return tuple(counts)


def _doubts(planner: Planner, failures: float) -> tuple[Doubt, ...]:
    """The result's warnings that undermine a plan too, and the plan's own."""
    result = planner.result
    undermined = Undermines.PROBABILITY | Undermines.INPUT | Undermines.LIMITED_DATA
    doubts = undermining(undermined, result.warnings)
    obstacles = result.archive.question.limited.obstacles
    tested = planner.tested
    if irregular := [name for name in tested if name in obstacles and not tested[name].regular]:
        doubts.append(FAMILY_IRREGULAR(names=listing(irregular)))
    if failures < ENOUGH_FAILURES:
        consequence = "effective failures lie behind the plan, so its figures are rough"
        doubts.append(FEW_FAILURES(count=failures, consequence=consequence))
    return tuple(doubts)
