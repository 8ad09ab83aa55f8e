"""Records of the questions that follow an analysis: a what-if, a design and a test plan."""

from typing import Literal

from pydantic import Field

from pemsens.core.display import Shown
from pemsens.core.records.base import Doubt, Number, Numbers, Record
from pemsens.core.records.failure import Failure, Form
from pemsens.core.records.limited_data import LimitedData
from pemsens.core.records.sensitivity import CriticalRange


class Scenario(Record):
    """P_f for one variant of the study: a point on a curve, or another family of distribution.

    Attributes
    ----------
    label, value
        What distinguishes the variant in words, and as a number if it is one.
    effective_failures
        How many failures of equal weight support the estimate.
    reason
        Why there is no `failure`, if the samples cannot tell.
    form
        FORM's answer, in a design by FORM alone.
    """

    label: str
    value: Number = None
    failure: Failure | None = None
    limited_data: LimitedData | None = None
    effective_failures: Number = None
    reason: str | None = None
    form: Form | None = None
    warnings: tuple[Doubt, ...] = ()


class WhatIf(Shown, Record):
    """What a what-if changed, and the variants that it compared.

    Attributes
    ----------
    changes
        The changes, in words.
    baseline, baseline_limited_data
        Failure before the changes, and what limited data then added.
    effective_failures
        How many failures of equal weight support the estimate after the changes.
    parameter, curve
        The key that was given several values, and the scenario for each value.
    families
        The scenarios in which a fitted distribution is swapped for another plausible one.
    """

    changes: tuple[str, ...] = ()
    baseline: Failure
    baseline_limited_data: LimitedData | None = None
    effective_failures: Number = None
    parameter: str | None = None
    curve: tuple[Scenario, ...] = ()
    families: tuple[Scenario, ...] = ()


class PartialFactor(Record):
    """An input's partial safety factor, from FORM's design point.

    The `factor` is the design value over the characteristic value for a load, and the inverse for a
    resistance. An input counts as a load if failure comes with its magnitude, whatever its sign.
    """

    characteristic: Number = None
    design_value: Number = None
    factor: Number = None


class Design(Shown, Record):
    """The search for the value of one key of the study that meets a target reliability.

    Attributes
    ----------
    key
        The dotted key that was varied, such as "variables.R.mean".
    start, between
        The value that the search began at, and the bounds that it kept within.
    value
        A value whose estimate of β is `target_index`, or just above it. It is None if no such value
        was found, or if only a curve was asked for.
    interval
        The 95% interval of the value at which β is the target: that of β, divided by its slope.
    method
        How β was estimated at each value. A design by "form" has no interval.
    curve
        Every value that was tried.
    partial_factors
        Those of the governing mode, by input.
    """

    key: str
    start: Number = None
    between: Numbers | None = None
    value: Number = None
    interval: Numbers | None = None
    method: Literal["sampling", "form"] = "sampling"
    target_index: Number = None
    curve: tuple[Scenario, ...] = ()
    partial_factors: dict[str, PartialFactor] | None = None


class Update(Record):
    """What new test results added to an earlier result.

    Attributes
    ----------
    added, repeated
        The number of new readings of each input; and that of readings which had been seen before.
    baseline, baseline_limited_data
        The figures of the earlier result.
    """

    added: dict[str, int]
    repeated: int = 0
    baseline: Failure
    baseline_limited_data: LimitedData | None = None


class Value(Record):
    """The value of information, in the money of the costs.

    Attributes
    ----------
    failure_cost, remedy_cost
        The cost of a failure, and that of a remedy which removes the risk.
    decision
        The cheaper choice as things stand.
    of_plan, net
        The value of the planned tests, before and after their cost is taken off.
    of_perfect_tests
        The value of knowing the tested distributions exactly.
    of_measuring
        The value of measuring each input on this very structure.
    assumes
        The approximations behind these figures, in words.
    """

    failure_cost: float
    remedy_cost: float
    decision: Literal["remedy", "accept"]
    of_plan: float
    net: float
    of_perfect_tests: float
    of_measuring: dict[str, Number]
    of_measuring_standard_error: dict[str, Number]
    assumes: str


class Uncertainty(Record):
    """A standard deviation that is due to the limited number of tests.

    It is given as it is `now`, `after` the plan, and after an `even_split` of the same money.
    """

    now: Number = None
    after: Number = None
    even_split: Number = None


class ProofLevel(Record):
    """A level at which tests may stop, and still tell nearly all that the data can.

    Attributes
    ----------
    value, cdf
        The level, and the input's CDF there.
    side
        The side of the level on which values would go unmeasured.
    information
        The share of the information that is kept.
    """

    value: float
    cdf: float
    side: Literal["above", "below"]
    information: float


class VariablePlan(Record):
    """The part of a test plan that concerns one input. One with no `tests` counts as known.

    Figures named `_data_only` trust the data alone, and the others trust the fitted family.

    Attributes
    ----------
    tests, test_cost, additional_tests
        The tests so far, the price of one more, and how many more the plan calls for.
    variance_share
        This input's share of the variance that limited tests leave.
    unit_variance
        The variance that a single test would leave in β, to first order.
    unit_variance_data_only
        The variance that a single test would leave in P_f, relative to the square of P_f.
    critical
        The input's critical ranges.
    chance_reached, measurements_in_range
        For each range, the probability that some test so far fell in it, and how many did.
    cdf, x
        The knots of the cells below, as CDF values and in the input's `unit`.
    region_share
        Each cell's share of the variance from the data alone.
    information_below
        For each knot, the share of the information that is kept if tests stop there.
    """

    unit: str = ""
    tests: int | None = None
    test_cost: Number = None
    additional_tests: int = 0
    variance_share: float = 0.0
    variance_share_data_only: float = 0.0
    unit_variance: Number = None
    unit_variance_data_only: Number = None
    critical: tuple[CriticalRange, ...] = ()
    chance_reached: Numbers = ()
    measurements_in_range: Numbers = ()
    cdf: Numbers = ()
    x: Numbers = ()
    region_share: Numbers = ()
    information_below: Numbers = ()
    proof_level: ProofLevel | None = None


class PlannedTests(Record):
    """The tests of one kind in a plan.

    Attributes
    ----------
    measures
        The inputs that each of them reads.
    count, cost
        How many to run, and what they all cost. With a price on time, that is the expected cost.
    stop_at, expected_stopped
        The level at which each is stopped, if any; and how many are expected to get that far.
    """

    measures: tuple[str, ...]
    count: int
    cost: float
    stop_at: Number = None
    expected_stopped: float = 0.0


class Plan(Shown, Record):
    """The tests that best reduce the uncertainty of β that limited data leave.

    Figures named `_data_only` trust the data alone, and the others trust the fitted families. The
    gap between the two is extrapolation.

    Attributes
    ----------
    trust
        Which of the two the plan minimises.
    budget, target, chance, prescribed
        What was asked for: the money to spend, the standard deviation of β to reach, or the chance
        of showing that the target is met; or whether the user named the tests.
    cost, tests
        The cost of the additional tests, and those of each kind.
    reliability_index_std, failure_probability_std
        The uncertainty of β and of P_f. After tests, it is the root of the expected variance.
    chance_met, chance_met_if_known
        The chance that the verdict is "met" after these tests, and after tests that left no doubt
        about the distributions. They are None if the study has no target.
    predictive_probability
        P_f with the present uncertainty averaged in.
    value
        What the tests are worth, if the costs of a failure and a remedy were given.
    advice
        The plan in sentences.
    """

    trust: Literal["family", "data"]
    budget: Number = None
    target: Number = None
    chance: Number = None
    prescribed: bool = False
    cost: float
    tests: dict[str, PlannedTests] = Field(default_factory=dict)
    reliability_index_std: Uncertainty
    reliability_index_std_data_only: Uncertainty
    failure_probability_std: Uncertainty
    failure_probability_std_data_only: Uncertainty
    predictive_probability: Number = None
    chance_met: Number = None
    chance_met_if_known: Number = None
    value: Value | None = None
    variables: dict[str, VariablePlan]
    advice: tuple[str, ...]
    warnings: tuple[Doubt, ...] = ()
