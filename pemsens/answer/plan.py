"""A plan for further tests: which to run, how uncertain β then is, and what they are worth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pemsens.answer.tested_inputs import DATA, FAMILY, TestedInput, tested_inputs
from pemsens.core.doubts import FAMILY_IRREGULAR, FEW_FAILURES, Undermines, undermining
from pemsens.core.records import Doubt, Fits, Plan, Regions, Uncertainty, Value, VariablePlan
from pemsens.core.runs import Array, effective_sample_size
from pemsens.errors import InputError, listing
from pemsens.estimators.replicates import RARE, variance
from pemsens.estimators.slices import slices_of
from pemsens.inputs.marginals import normal_density
from pemsens.planning.allocation import PricedTests
from pemsens.planning.value import ASSUMES, RemedyDecision, predictive_probability
from pemsens.result import Result
from pemsens.result.advice import advice
from pemsens.result.result import result_of
from pemsens.study.question import Question
from pemsens.study.study import Problem

FEWEST_FAILURES = 10  # for any plan
ENOUGH_FAILURES = 200  # for variances within about 15%
TRUSTS = {"family": FAMILY, "data": DATA}


@dataclass(frozen=True)
class _Allocation:
    """The `best` further tests by variable, their `cost`, and an `even` split of the same money."""

    best: dict[str, int]
    even: dict[str, int]
    cost: float


def with_plan(
    result: Result,
    question: Question,
    budget: float | None,
    target: float | None,
    trust: str,
    costs: tuple[float, float] | None,
) -> Result:
    """The result with a plan for further tests, made from its evidence without a model call.

    Parameters
    ----------
    question
        That of the result, with perhaps other numbers of tests and other prices.
    budget, target
        The most that the tests may cost, or the standard deviation of β that they must reach.
        With neither, the plan is the one that pays best if there are `costs`, or else is empty.
    trust
        One of `TRUSTS`: the variance that the plan is to lessen.
    costs
        That of a failure and that of the remedy.
    """
    problem = question.problem
    failures = _require_failures(result, question)
    assert result.failure and result.failure.probability and result.regions
    index = result.failure.reliability_index or 0.0
    density = float(normal_density(np.array(result.failure.reliability_index)))

    # With costs, there is the value of measuring to report even if no variable rests on tests.
    tested: dict[str, TestedInput] = {}
    if not costs or any(spec.tests for spec in problem.spec.variables.values()):
        tested = tested_inputs(result, question, result.failure.probability, density)
    trusted = TRUSTS[trust]
    variance_now = sum(item.variance()[trusted] for item in tested.values())
    decision = RemedyDecision(index, variance_now, *costs) if costs else None
    allocation = _allocate(tested, trusted, budget, target, decision)

    std_now = _index_std(tested, dict.fromkeys(tested, 0))
    std_after = _index_std(tested, allocation.best)
    std_even = _index_std(tested, allocation.even)

    def uncertainty(by_trust: int, factor: float = 1) -> Uncertainty:
        now, after, even = (factor * std[by_trust] for std in (std_now, std_after, std_even))
        return Uncertainty(now=now, after=after, even_split=even)

    value = None
    if decision:
        value = _value(result, question, decision, std_after[trusted] ** 2, allocation.cost)
    variables = {
        name: _variable_plan(problem, name, regions, tested.get(name), allocation, std_now**2)
        for name, regions in result.regions.items()
    }
    plan = Plan(
        trust="family" if trusted == FAMILY else "data",
        budget=budget,
        target=target,
        cost=allocation.cost,
        reliability_index_std=uncertainty(FAMILY),
        reliability_index_std_data_only=uncertainty(DATA),
        failure_probability_std=uncertainty(FAMILY, density),
        failure_probability_std_data_only=uncertainty(DATA, density),
        predictive_probability=_predictive(result) or predictive_probability(index, variance_now),
        value=value,
        variables=variables,
        advice=(),
        warnings=_doubts(result, tested, failures),
    )
    plan = plan.model_copy(update={"advice": advice(plan, result.failure, result.regions)})
    return result_of(result, replace(result.archive, question=question), plan=plan)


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


def _index_std(tested: Mapping[str, TestedInput], more: Mapping[str, int]) -> Array:
    """The standard deviation of β after these further tests, by trust."""
    variances = (item.variance(more[name]) for name, item in tested.items())
    return np.sqrt(sum(variances, np.zeros(len(TRUSTS))))


def _allocate(
    tested: Mapping[str, TestedInput],
    trusted: int,
    budget: float | None,
    target: float | None,
    decision: RemedyDecision | None,
) -> _Allocation:
    """Choose the further tests, among the variables whose tests have a price."""
    priced = {name: item for name, item in tested.items() if item.cost}
    if not priced and (budget or target):
        raise InputError(
            "No variable has a test_cost. "
            f"Use --set variables.{next(iter(tested), 'NAME')}.test_cost=100."
        )
    offer = PricedTests(
        unit_variance=np.array([item.unit_variance[trusted] for item in priced.values()], float),
        tests=np.array([item.tests[trusted] for item in priced.values()], float),
        cost=np.array([item.cost for item in priced.values()], float),
    )
    fixed = sum(item.variance()[trusted] for item in tested.values() if not item.cost)
    if target is not None:
        more = _reaching(offer, target, fixed)
    elif decision and budget is None:
        more = decision.best_tests(offer, fixed)
    else:
        more = offer.within(budget or 0)
    cost = float(offer.cost @ more)

    def by_name(plan: Array) -> dict[str, int]:
        return dict.fromkeys(tested, 0) | dict(zip(priced, map(int, plan), strict=True))

    return _Allocation(by_name(more), by_name(offer.even_split(budget or cost)), cost)


def _reaching(offer: PricedTests, target: float, fixed: float) -> Array:
    """The cheapest tests that bring the std of β to the target, beside a `fixed` variance."""
    more = offer.reaching(target**2 - fixed)
    if more is not None:
        return more
    if fixed >= target**2:
        cause = f"variables without a test_cost alone leave {math.sqrt(fixed):.3g}"
    else:
        cause = "it needs over 10⁹ tests"
    raise InputError(f"The target of {target:g} cannot be reached: {cause}.")


@np.errstate(all="ignore")
def _value(
    result: Result, question: Question, decision: RemedyDecision, variance_after: float, cost: float
) -> Value:
    """What the plan's tests are worth, and what it is worth to measure each input."""
    assert result.sampling and result.failure and result.failure.probability
    known_mass = result.sampling.weighting == "designed" and result.failure.probability < RARE
    inputs = question.inputs
    measuring = {}  # by replicate
    for i, slices, probability in slices_of(inputs, result.archive.rows.weighted(), question.event):
        weight = slices.exact_weight(probability) if known_mass else slices.weight
        measuring[inputs.names[i]] = decision.value_of_measuring(slices.failure, weight)
    worth = decision.value_of_reaching(variance_after)
    return Value(
        failure_cost=decision.failure_cost,
        remedy_cost=decision.remedy_cost,
        decision="remedy" if decision.risk > decision.remedy_cost else "accept",
        of_plan=worth,
        net=worth - cost,
        of_perfect_tests=decision.value_of_reaching(0),
        of_measuring={name: values[0] for name, values in measuring.items()},
        of_measuring_standard_error={
            name: np.sqrt(variance(values)) for name, values in measuring.items()
        },
        assumes=ASSUMES,
    )


def _variable_plan(
    problem: Problem,
    name: str,
    regions: Regions,
    tested: TestedInput | None,
    allocation: _Allocation,
    total_variance: Array,
) -> VariablePlan:
    """What the plan says of one variable. `total_variance` is that of β before it, by trust."""
    spec = problem.spec.variables[name]
    if tested is None:
        return VariablePlan(unit=spec.unit, critical=regions.critical)
    shares = tested.variance() / np.where(total_variance > 0, total_variance, 1)
    by_data = tested.by_data
    fits = problem.fits.get(name)
    return VariablePlan(
        unit=spec.unit,
        tests=spec.tests,
        test_cost=spec.test_cost,
        additional_tests=allocation.best[name],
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


def _doubts(
    result: Result, tested: Mapping[str, TestedInput], failures: float
) -> tuple[Doubt, ...]:
    """The result's warnings that undermine a plan too, and the plan's own."""
    doubts = undermining(Undermines.PROBABILITY | Undermines.INPUT, result.warnings)
    if irregular := [name for name, item in tested.items() if not item.regular]:
        doubts.append(FAMILY_IRREGULAR(names=listing(irregular)))
    if failures < ENOUGH_FAILURES:
        consequence = "effective failures lie behind the plan, so its figures are rough"
        doubts.append(FEW_FAILURES(count=failures, consequence=consequence))
    return tuple(doubts)


def _predictive(result: Result) -> float | None:
    """The result's own predictive P_f, if its samples support one."""
    predictive = result.limited_data.predictive if result.limited_data else None
    return predictive.probability if predictive and not predictive.doubts else None
