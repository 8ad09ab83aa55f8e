from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtri

import pemsens
from normal_posterior import campaigns_of_the_lognormal_pair
from pemsens.planning.allocation import Allocator, Parameters
from support import codes, distributed, lognormal_pair, run
from truths import from_normal, scipy_distribution


@pytest.fixture(scope="module")
def report():
    return pemsens.run(lognormal_pair())


def test_closed_forms(report):
    plan = pemsens.plan(report, budget=10_000).plan
    strength, load = plan.variables["R"], plan.variables["S"]
    assert (strength.unit_variance, load.unit_variance) == approx((0.48505, 3.19110), rel=0.02)
    assert 0.95 < strength.unit_variance_data_only / 6.656 < 1.02
    assert 0.95 < load.unit_variance_data_only / 129.29 < 1.02
    more = strength.additional_tests, load.additional_tests
    assert plan.cost == 10_000 and more == approx((30, 140), abs=8)  # which is best to first order
    exact = [campaigns_of_the_lognormal_pair(*tests).var(axis=1).mean() for tests in ((0, 0), more)]
    std = plan.reliability_index_std
    assert (std.now, std.after) == approx(np.sqrt(exact), rel=0.03) and std.after < std.even_split
    proof = strength.proof_level
    assert (proof.side, proof.cdf, proof.information) == ("above", 0.1, approx(0.961, abs=0.005))


def test_the_cheapest_plan_for_a_target(report):
    plan = pemsens.plan(report, target=0.2).plan
    assert plan.reliability_index_std.after <= 0.2
    assert pemsens.plan(report, budget=0.9 * plan.cost).plan.reliability_index_std.after > 0.2


def test_a_variable_without_tests_counts_as_known(report):
    plan = pemsens.plan(report, budget=1000, changes={"variables.R.tests": None}).plan
    assert (plan.variables["R"].variance_share, plan.variables["S"].additional_tests) == (0, 20)


def test_a_family_without_regular_information_falls_back_on_the_data():
    result = run(
        {
            "a": distributed("uniform", 0, 1, tests=10, test_cost=1),
            "b": distributed("normal", 0, 1),
        },
        "3 - a - b",
    )
    plan = pemsens.plan(result, budget=10).plan
    assert dict(plan.reliability_index_std) == approx(
        dict(plan.reliability_index_std_data_only), rel=0.01
    )
    assert "family-irregular" in codes(plan) and plan.reliability_index_std.now > 0


@pytest.mark.parametrize("seed", range(30))
def test_allocation_is_the_best_in_whole_numbers(seed):
    rng = np.random.default_rng(seed)
    variances, tests = rng.lognormal(0, 1.5, 3), rng.integers(1, 12, 3)
    cost = rng.choice([7.0, 11, 30, 95], 3)
    plans = np.array(list(product(*(range(int(300 // price) + 1) for price in cost))))
    best = np.sum(variances / (tests + plans[plans @ cost <= 300]), axis=1).min()
    parameters = [Parameters.single(variances[k] / n, {k: 1 / n}) for k, n in enumerate(tests)]
    chosen = Allocator(parameters, cost, np.full(3, 1e9)).within(300)
    assert chosen @ cost <= 300 and np.sum(variances / (tests + chosen)) == approx(best)


def refitted_logs(rng, count, cov, mean):
    sigma = np.sqrt(np.log1p(cov**2))
    logs = rng.normal(np.log(mean) - sigma**2 / 2, sigma, (3000, count))
    return logs.mean(axis=1), logs.std(axis=1)


@pytest.mark.parametrize("pearson", [0, 0.5])
def test_simulated_campaigns_of_two_lognormals(pearson):
    plan, rng = (
        pemsens.plan(pemsens.run(lognormal_pair(pearson)), budget=10_000).plan,
        np.random.default_rng(0),
    )
    rho = np.log1p(pearson * 0.1 * 5 / 28) / np.sqrt(np.log1p(0.01) * np.log1p((5 / 28) ** 2))
    for share, predicted in (
        (0, plan.reliability_index_std.now),
        (1, plan.reliability_index_std.after),
    ):
        counts = [v.tests + share * v.additional_tests for v in plan.variables.values()]
        (m1, s1), (m2, s2) = (
            refitted_logs(rng, counts[0], 0.1, 500),
            refitted_logs(rng, counts[1], 5 / 28, 280),
        )
        observed = np.std((m1 - m2) / np.sqrt(s1**2 + s2**2 - 2 * rho * s1 * s2))
        assert predicted == approx(observed, rel=0.15)


def fitted_gumbel(x):
    """Maximum likelihood for each row, by the classical fixed point."""
    scale = 0.78 * x.std(axis=1, keepdims=True)
    mean = x.mean(axis=1, keepdims=True)
    for _ in range(60):
        weight = np.exp(-(x - mean) / scale)
        scale = (
            scale
            + mean
            - np.sum(weight * x, axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
        ) / 2
    return mean - scale * np.log(weight.mean(axis=1, keepdims=True)), scale


def test_simulated_campaigns_of_a_weibull_strength_against_a_gumbel_load():
    variables = {
        "R": distributed("weibull", 500, 50, tests=20, test_cost=100),
        "S": distributed("gumbel", 250, 40, tests=40, test_cost=50),
    }
    plan, rng = pemsens.plan(run(variables, "R - S"), budget=10_000).plan, np.random.default_rng(0)
    strength = scipy_distribution("weibull", 500, 50)
    load = scipy_distribution("gumbel", 250, 40)
    z, weight = np.polynomial.hermite_e.hermegauss(61)
    for share, predicted in (
        (0, plan.reliability_index_std.now),
        (1, plan.reliability_index_std.after),
    ):
        draws = [
            rng.standard_normal((3000, v.tests + share * v.additional_tests))
            for v in plan.variables.values()
        ]
        (a, b), (c, d) = (
            fitted_gumbel(-np.log(from_normal(strength, draws[0]))),
            fitted_gumbel(from_normal(load, draws[1])),
        )
        loads = c - d * np.log(-stats.norm.logcdf(z))
        failure = stats.weibull_min.cdf(loads, 1 / b, scale=np.exp(-a)) @ weight / weight.sum()
        assert predicted == approx(np.std(ndtri(failure)), rel=0.15)


def test_censored_tests_count_for_less():
    values = np.random.default_rng(0).normal(10, 1, 40)
    stopped = np.column_stack([np.minimum(values, 9.5), values > 9.5])
    np.savetxt("r.csv", stopped, delimiter=",", header="R,out", comments="")
    result = run({"R": {"distribution": "normal", "data": "r.csv", "censored": "out"}}, "R - 7")
    plan = pemsens.plan(result).plan
    assert plan.reliability_index_std.now > 1.15 * np.sqrt(plan.variables["R"].unit_variance / 40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": -1}, "zero or more"),
        ({"budget": 1, "target": 1}, "not both"),
        ({"budget": 1, "changes": {"variables.R.std": 1}}, "whatif"),
        ({"budget": 1, "changes": {"variables.R.tests": None, "variables.S.tests": None}}, "--set"),
        ({"target": 0.01, "changes": {"variables.R.test_cost": None}}, "cannot be reached"),
    ],
)
def test_refusals(report, options, message):
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.plan(report, **options)
