"""Plans among kinds of test, against campaigns simulated apart. All data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import pemsens
from normal_posterior import posterior
from support import ROOT, codes, distributed

LIMITED = ROOT / "benchmarks" / "limited"
ANSWERS = json.loads((LIMITED / "plans.json").read_text())
LISTED = [
    (name, tests) for name in ("footing", "coupons", "gauges") for tests in ANSWERS[name]["plans"]
]


@pytest.fixture(scope="module")
def reports():
    studies = {name: pemsens.load_study(LIMITED / f"{name}.toml") for name, _ in LISTED}
    return {name: pemsens.run(study, seed=1, budget=20_000) for name, study in studies.items()}


def counts(text):
    return {kind: int(count) for kind, count in (part.split("=") for part in text.split(","))}


@pytest.mark.parametrize(("name", "tests"), LISTED)
def test_the_listed_plans(reports, name, tests):
    known = ANSWERS[name]
    costs = {key: known[key] for key in ("failure_cost", "remedy_cost") if key in known}
    plan = pemsens.plan(reports[name], tests=counts(tests), **costs).plan
    promised = known["plans"][tests]
    std = plan.reliability_index_std
    assert (std.now, std.after) == approx((known["index_std"], promised["index_std"]), rel=0.08)
    if costs:
        assert plan.chance_met == approx(promised["chance_met"], abs=0.06)
        assert plan.value.of_plan == approx(promised["value"], rel=0.2)


def test_rough_readings_are_bought_where_they_pay(reports):
    plan = pemsens.plan(reports["gauges"], budget=4000).plan
    assert {kind: tests.count for kind, tests in plan.tests.items()} == {"core": 0, "hammer": 80}
    limited = pemsens.plan(reports["gauges"], budget=4000, changes={"tests.hammer.most": 16}).plan
    assert [tests.count for tests in limited.tests.values()] == [8, 16]


def test_six_soil_tests_are_not_enough(reports):
    result = pemsens.plan(reports["footing"], failure_cost=2e7, remedy_cost=6e4)
    assert 4 <= result.plan.tests["triaxial"].count <= 10 and result.plan.value.net > 18_000
    assert str(result).startswith("Run these tests") and len(result.plan.advice) <= 4


def test_the_cheapest_plan_with_a_chance_and_a_chance_out_of_reach(reports):
    plan = pemsens.plan(reports["footing"], chance=0.55).plan
    assert plan.chance_met >= 0.55 and plan.tests["triaxial"].count <= 6
    plan = pemsens.plan(reports["footing"], chance=0.95).plan
    assert 0.68 < plan.chance_met <= plan.chance_met_if_known + 0.02 < 0.8
    assert "change the design" in " ".join(plan.advice) and "screen out su" in " ".join(plan.advice)


@pytest.mark.parametrize("judge_by", ["predictive", "confidence", "fitted"])
@pytest.mark.many_seeds
def test_the_chance_under_each_rule_for_a_normal_strength(judge_by):
    """Failure is R < 6, so each rule has a closed form in the mean and std of all 24 tests."""
    failure = {"target_index": 3, "judge_by": judge_by}
    variables = {"R": distributed("normal", 10, 1, tests=8, test_cost=1)}
    result = pemsens.run(pemsens.Study(variables, "R - 6", failure=failure), seed=1, budget=20_000)
    rng = np.random.default_rng(0)
    grid = posterior(10, 1, 8)
    true = rng.choice(len(grid.weight), 20_000, p=grid.weight)
    new = rng.normal(grid.mean[true], grid.std[true], (16, len(true)))
    values = np.vstack([np.tile([[9], [11]], (4, len(true))), new])
    ratio = (values.mean(axis=0) - 6) / values.std(axis=0, ddof=1)
    least = {
        "predictive": stats.t.isf(ndtr(-3), 23) * np.sqrt(1 + 1 / 24),
        "confidence": stats.nct.ppf(0.95, 23, 3 * np.sqrt(24)) / np.sqrt(24),
        "fitted": 3 * np.sqrt(23 / 24),
    }
    plan = pemsens.plan(result, tests={"R": 16}).plan
    assert plan.chance_met == approx(np.mean(ratio > least[judge_by]), abs=0.06)


def test_a_large_campaign_follows_the_classical_variance():
    variables = {"R": distributed("normal", 10, 1, tests=30, test_cost=1)}
    result = pemsens.run(pemsens.Study(variables, "R - 7"), seed=1, budget=20_000)
    grid = posterior(10, 1, 30)
    unit_variance = grid.weight @ (1 + ((grid.mean - 7) / grid.std) ** 2 / 2)
    for count in (500, 20_000, 10**7):
        std = pemsens.plan(result, tests={"R": count}).plan.reliability_index_std
        assert std.after == approx(np.sqrt(unit_variance / (30 + count)), rel=0.08)


@pytest.mark.many_seeds
def test_time_on_the_rig_is_priced_and_the_stop_is_chosen(reports):
    def planned(cost_per_unit):
        rig = {"measures": "life", "cost": 300, "cost_per_unit": cost_per_unit, "stop_at": "best"}
        return pemsens.plan(reports["coupons"], budget=30_000, changes={"tests": {"rig": rig}}).plan

    dear = planned(5)
    tests = dear.tests["rig"]
    logs = np.log(reports["coupons"].fits["life"].values)
    life = stats.t(9, logs.mean(), logs.std(ddof=1) * np.sqrt(1.1))
    mean_time = life.expect(lambda t: np.exp(np.minimum(t, np.log(tests.stop_at))), lb=3, ub=10)
    assert tests.cost == approx(tests.count * (300 + 5 * mean_time), rel=0.02)
    assert tests.expected_stopped == approx(tests.count * life.sf(np.log(tests.stop_at)), abs=0.2)
    assert dear.cost <= 30_000 and tests.stop_at <= planned(0.01).tests["rig"].stop_at


@pytest.mark.parametrize("more", [6, 60])
@pytest.mark.many_seeds
def test_one_specimen_gives_two_constants_and_is_billed_once(more, tmp_path):
    """β is that of a + b, whose posterior is that of one normal input."""
    values = np.random.default_rng(0).multivariate_normal([5, 5], [[1, -0.9], [-0.9, 1]], 10)
    pd.DataFrame({"a": values[:, 0], "b": values[:, 1], "c": values.sum(1)}).to_csv(
        "x.csv", index=False
    )
    fitted = {"distribution": "normal", "data": "x.csv", "test_cost": 100}
    correlations = [{"between": ["a", "b"], "pearson": "fit"}]
    pair = pemsens.Study({"a": fitted, "b": fitted}, "a + b - 8.7", correlations=correlations)
    single = pemsens.Study({"c": fitted}, "c - 8.7")
    two, one = (
        pemsens.plan(pemsens.run(s, seed=1, budget=20_000), budget=100 * more).plan
        for s in (pair, single)
    )
    assert (two.tests["a"].measures, two.tests["a"].count) == (("a", "b"), more)
    assert two.reliability_index_std.after == approx(one.reliability_index_std.after, rel=0.1)


def test_a_count_of_events():
    variables = {
        "starts": {"distribution": "bernoulli", "probability": 0.9, "tests": 30, "test_cost": 1},
        "S": distributed("normal", 0, 1),
    }
    result = pemsens.run(pemsens.Study(variables, "2 + 20 * starts - S"), seed=1, budget=20_000)
    misses = np.arange(61)[:, None]
    chances = stats.beta(3.5 + misses, 27.5 + 60 - misses).ppf(np.linspace(0, 1, 2001)[1::2])
    variances = np.var(stats.norm.isf(ndtr(-2) * chances), axis=1)
    truth = np.sqrt(stats.betabinom(60, 3.5, 27.5).pmf(misses[:, 0]) @ variances)
    assert pemsens.plan(result, budget=60).plan.reliability_index_std.after == approx(
        truth, rel=0.08
    )


@pytest.mark.many_seeds
def test_a_plan_from_a_doubted_surrogate_carries_the_doubt():
    variables = {f"x{i}": distributed("normal", 0, 1, tests=10, test_cost=1) for i in range(3)}
    model = "3 - x0 - 0.8 * sin(7 * x1) * cos(5 * x2)"
    result = pemsens.run(pemsens.Study(variables, model), seed=1, budget=40)
    plan = pemsens.plan(result, budget=20).plan
    assert "surrogate-unreliable" in codes(plan) and plan.reliability_index_std.after > 0.1


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ({"measures": "lif"}, "tests.new.*'lif'.*life"),
        ({"measures": "use"}, "tests.new.*taken as known"),
        ({"stop_at": -5}, "tests.new.*-5 would stop every test"),
        ({"stop_at": 1e-3}, "tests.new.*would stop every test"),
        ({"stop_at": 5e8}, "tests.new.*far above every value of life"),
        ({"stop_at": "late"}, 'tests.new.stop_at.*"best"'),
        ({"cost_per_unit": 1}, "tests.new.*needs stop_at"),
        ({"measures": ["life", "use"], "error": 3}, "tests.new.*one variable"),
    ],
)
def test_a_kind_that_cannot_be_is_named(reports, test, message):
    changes = {"tests.new": {"measures": "life", "cost": 1} | test}
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.plan(reports["coupons"], budget=100, changes=changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tests": {"ful": 3}}, "'ful'.*full"),
        ({"tests": {"full": 2.5}}, "must be whole"),
        ({"tests": {"full": 9}, "changes": {"tests.full.most": 8}}, "at most 8"),
        ({"tests": {"full": 1}, "budget": 1}, "not both"),
        ({"chance": 70}, "such as 0.7"),
        ({"chance": 0.7}, "needs a target"),
    ],
)
def test_refusals(reports, options, message):
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.plan(reports["coupons"], **options)
