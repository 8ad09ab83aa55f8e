"""Design to a target, the value of tests, second order and Sobol' indices."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import pemsens
from normal_posterior import campaigns_of_the_lognormal_pair
from support import JOBS, case, codes, distributed, job, lognormal_pair, normals

W = 913.88
ISHIGAMI = {name: {"distribution": "uniform", "lower": -np.pi, "upper": np.pi} for name in "abc"}
COSTS = {"failure_cost": 1e7, "remedy_cost": 30_000}


@pytest.mark.parametrize(("budget", "tolerance"), [(20_000, 0.005), (150, 0.01)])
def test_a_beam_to_a_code(budget, tolerance):
    result = pemsens.design(job("code-beam", budget), "constants.W", target_index=3.8)
    design = result.design
    assert design.value == approx(W, rel=tolerance) and result.model_calls <= budget
    assert result.study.settings["constants"]["W"] == design.value and not result.warnings
    values = {name: partial.design_value for name, partial in design.partial_factors.items()}
    assert values == approx({"fy": 358.17, "G": 106.63, "Q": 220.70}, rel=2 * tolerance)
    assert design.partial_factors["fy"].factor == approx(0.9911, abs=0.003)
    assert design.partial_factors["G"].factor is None
    pemsens.save(result, "r.h5")
    assert pemsens.load("r.h5") == result


@pytest.mark.many_seeds
def test_the_interval_of_a_design_covers():
    runs = (
        pemsens.design(job("code-beam", 20_000, seed), "W", target_index=3.8) for seed in range(20)
    )
    assert sum(run.design.interval[0] <= W <= run.design.interval[1] for run in runs) >= 17


def simple(model="k - x1", k=1.0, **settings):
    sampling = {"budget": 20_000, "seed": 1}
    return pemsens.Study(normals(2), model, constants={"k": k}, sampling=sampling, **settings)


@pytest.mark.parametrize(
    ("study", "key", "truth"),
    [
        (simple("x1", failure={"above": 0}), "failure.above", 3),
        (simple(), "variables.x1.mean", -2),
        (simple(), "variables.x1.std", 1 / 3),
        (simple(None, modes={"a": "x1 > k", "b": "x2 > k"}), "k", 3.205),
        (
            simple(observations=[{"measured": "x1", "value": 1, "std": 1}]),
            "k",
            0.5 + 3 / np.sqrt(2),
        ),
        (simple(axes={"t": {"values": [1, 2]}}).updated({"variables.x1.along": "t"}), "k", 3.205),
    ],
    ids=range(6),
)
def test_other_keys_and_studies(study, key, truth):
    assert pemsens.design(study, key, target_probability=ndtr(-3)).design.value == approx(
        truth, rel=0.015
    )


def test_a_target_out_of_reach_and_a_peak_are_said():
    capped = pemsens.design(simple("min(k - x1, 2.5 - x2)"), "k", target_index=3.5, between=(1, 6))
    assert capped.design.value is None and "target-out-of-reach" in codes(capped)
    peaked = pemsens.design(simple("4 - (k - 3)^2 - x1", 3), "k", target_index=3, between=(1, 5))
    assert "not-monotone" in codes(peaked)


def test_a_fragility_curve(cli):
    options = ["--vary", "constants.W", "--values", "700,800,900", "--set", "sampling.budget=9000"]
    result = json.loads(cli("design", JOBS / "code-beam.toml", *options, "--json", "--html").stdout)
    probabilities = [point["failure"]["probability"] for point in result["design"]["curve"]]
    assert probabilities[1] == approx(1.3196e-3, rel=0.1) and result["design"]["value"] is None
    assert probabilities == sorted(probabilities, reverse=True) and result["model_calls"] <= 9000


def test_a_search_that_is_stopped_repeats_only_the_checks():
    Path("model.py").write_text(
        "def f(x1, x2, k):\n print(k, x1, x2, file=open('calls', 'a'))\n return k - x1 - x2 / 9"
    )
    study = simple({"python": "model.py:f"}, 2).updated({"sampling": {"budget": 150}})

    def stop(stage, done, total):
        if done >= 45:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pemsens.design(study, "k", target_index=3, journal="s.journal", progress=stop)
    # On resuming, one stored run is repeated for each value of the constant.
    check = len({line.split()[0] for line in Path("calls").read_text().splitlines()})
    result = pemsens.design(study, "k", target_index=3, journal="s.journal")
    assert len(Path("calls").read_text().splitlines()) <= result.model_calls + check
    assert result.reused_calls >= 45 - check
    assert result.design.value == approx(3.018, rel=0.01) and not result.warnings


@pytest.fixture(scope="module")
def pair():
    return pemsens.run(lognormal_pair(indices=True))


def predictive_of_the_pair():
    """The logarithm of each input is a Student's t, and ln R < ln S fails."""

    def logarithm(mean, std, tests):
        variance = np.log1p((std / mean) ** 2)
        scale = np.sqrt(variance * (tests + 1) / (tests - 1))
        return stats.t(tests - 1, np.log(mean) - variance / 2, scale)

    return logarithm(280, 50, 40).expect(logarithm(500, 50, 20).cdf, lb=3, ub=9)


def value_of_tests(more_of_r, more_of_s):
    """As things stand the remedy is the cheaper, so tests are worth what they may save of it."""
    risk = 1e7 * ndtr(-campaigns_of_the_lognormal_pair(more_of_r, more_of_s)).mean(axis=1)
    return 30_000 - np.minimum(risk, 30_000).mean()


def test_the_value_of_tests(pair):
    plan = pemsens.plan(pair, budget=10_000, **COSTS).plan
    assert plan.predictive_probability == approx(predictive_of_the_pair(), rel=0.02)
    more = (variable.additional_tests for variable in plan.variables.values())
    assert plan.value.of_plan == approx(value_of_tests(*more), rel=0.1)
    risk = 1e7 * ndtr(-campaigns_of_the_lognormal_pair(0, 0))
    perfect = 30_000 - np.minimum(risk, 30_000).mean()
    assert plan.value.of_perfect_tests == approx(perfect, rel=0.04)
    assert plan.value.of_measuring == approx({"R": 8861, "S": 16_734}, rel=0.03)
    assert plan.value.decision == "remedy" and "than they cost" in " ".join(plan.advice)


def test_the_tests_that_pay_best(pair):
    best = pemsens.plan(pair, **COSTS)
    more = [variable.additional_tests for variable in best.plan.variables.values()]
    plans = more, (0, 20), (0, 40), (10, 60), (30, 140)
    nets = [value_of_tests(r, s) - 100 * r - 50 * s for r, s in plans]
    assert nets[0] == approx(max(nets), rel=0.1)
    assert best.plan.value.of_plan == approx(value_of_tests(*more), rel=0.1)
    assert pemsens.plan(pair, failure_cost=1e7, remedy_cost=45_000).plan.value.decision == "accept"
    assert pemsens.plan(pair, failure_cost=1e4, remedy_cost=3e4).plan.cost == 0
    pemsens.save(best, "r.h5")
    assert pemsens.load("r.h5") == best and "value" in pemsens.figures(best)


def test_indices_of_failure(pair):
    indices = [pair.indices[name].failure for name in "RS"]
    assert [index.first.value for index in indices] == approx([0.012267, 0.23828], rel=0.04)
    assert [index.total.value for index in indices] == approx([0.76172, 0.98773], abs=0.012)


def ishigami(**settings):
    return pemsens.Study(ISHIGAMI, "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)", **settings)


def test_ishigami():
    result = pemsens.run(ishigami(sampling={"seed": 1}, indices=True))
    indices = [index.response for index in result.indices.values()]
    assert [index.first.value for index in indices] == approx([0.3139, 0.4424, 0], abs=0.01)
    assert [index.total.value for index in indices] == approx([0.5576, 0.4424, 0.2437], abs=0.02)
    assert "Total Sobol'" in str(result) and result.model_calls <= 200_000


@pytest.mark.many_seeds
def test_intervals_of_indices_cover():
    runs = [
        pemsens.run(ishigami(sampling={"budget": 12_000, "seed": k}, indices=True))
        for k in range(25)
    ]
    for order, truths in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        pairs = [
            (getattr(index.response, order), truth)
            for run in runs
            for index, truth in zip(run.indices.values(), truths, strict=True)
        ]
        assert (
            np.mean(
                [abs(index.value - truth) <= 1.96 * index.standard_error for index, truth in pairs]
            )
            >= 0.87
        )


def test_a_saltelli_table_gives_totals():
    a, b = np.random.default_rng(0).standard_normal((2, 3000, 1, 3))
    x = np.concatenate([a, np.where(np.eye(3, dtype=bool), b, a), b], axis=1).reshape(-1, 3)
    table = pd.DataFrame(x, columns=list(normals(3))).assign(g=2 + x[:, 0] * (1 + x[:, 1]))
    indices = pemsens.analyze(pemsens.Study(normals(3)), table).indices
    assert [index.response.total.value for index in indices.values()] == approx(
        [1, 0.5, 0], abs=0.07
    )


def test_indices_of_dependent_inputs_are_explained_or_refused():
    assert "other inputs" in pemsens.run(lognormal_pair(0.5)).indices["R"].meaning
    with pytest.raises(pemsens.InputError, match=r"indices: .*correlated"):
        pemsens.run(lognormal_pair(0.5, indices=True))


def test_second_order():
    alone = {"form.order": 2, "sampling": {"method": "none"}}
    second = pemsens.run(case("rp22").updated(alone)).form.second_order
    assert second.probability == approx(4.2557e-3, rel=1e-3) and second.curvatures == approx(
        [0.4], rel=1e-3
    )
    ball = pemsens.Study({**normals(2), "x1": distributed("normal", 0.01, 1)}, "9 - x1^2 - x2^2")
    assert "too sharply" in pemsens.run(ball.updated(alone)).form.second_order.reason


@pytest.mark.parametrize("between", [None, (2.98, 3.02)])
def test_a_design_that_starts_beside_its_target(between):
    study = simple("3 + (k - 3) / 9 - x1 - x2^2 / 1000", 2.99)
    design = pemsens.design(study, "k", target_index=2.999, between=between).design
    assert design.interval[0] <= 3 <= design.interval[1] and design.value == approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("spread", "key", "start", "truth"),
    [
        ((0, 1000), "constants.k", 1, 3800),
        ((0, 1), "constants.k", 100, 3.8),
        ((100, 1), "constants.k", 80, 103.8),
        ((-5e6, 1e6), "failure.below", 0, 1.2e6),
        ((-5e-6, 1e-6), "failure.below", 0, 1.2e-6),
    ],
)
def test_a_start_that_is_far_off(spread, key, start, truth):
    study = pemsens.Study({"x": distributed("normal", *spread)}, "k - x", constants={"k": 0})
    result = pemsens.design(
        study.updated({key: start}), key, target_index=3.8, budget=20_000, seed=1
    )
    assert result.design.value == approx(truth, abs=0.03 * spread[1]) and not result.warnings


def test_a_bound_is_never_taken_for_the_target():
    study = pemsens.Study(
        {"x": {"distribution": "bernoulli", "probability": 0.1}}, "k - x", constants={"k": 0.9}
    )
    result = pemsens.design(study, "k", target_index=3.8, budget=20_000, seed=1)
    assert result.design.value is None and "target-out-of-reach" in codes(result)
