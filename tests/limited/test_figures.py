"""The predictive P_f and the bound, against closed forms and quadrature. All data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import pemsens
from normal_posterior import Truth, assert_agrees, posterior, truth_of
from support import ROOT, Counted, codes, covers, distributed

LIMITED = ROOT / "benchmarks" / "limited"
ANSWERS = json.loads((LIMITED / "reference.json").read_text())["cases"]
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def answer_of(name):
    known = ANSWERS[name]
    return Truth(known["predictive"], known["index_bound"], known["index_std"])


@pytest.mark.parametrize("name", ANSWERS)
@pytest.mark.parametrize(
    ("budget", "rel", "index"),
    [pytest.param(None, 0.1, 0.1, marks=pytest.mark.many_seeds), (200, 0.2, 0.2)],
)
def test_the_jobs(name, budget, rel, index):
    result = pemsens.run(pemsens.load_study(LIMITED / f"{name}.toml"), seed=1, budget=budget)
    assert_agrees(result, answer_of(name), rel, index)
    assert result.failure.probability == approx(ANSWERS[name]["fitted"], rel=rel)
    assert result.model_calls <= (budget or 200_000)
    distribution = result.limited_data.reliability_index
    assert distribution.median == approx(ANSWERS[name]["index_median"], abs=index)
    assert distribution.interval[1] == approx(ANSWERS[name]["index_upper"], abs=index)


def pair(tests, model="R - S", **more):
    variables = {"R": distributed("normal", 10, 1, tests=tests), "S": distributed("normal", 5, 0.7)}
    return pemsens.Study(variables, model, **more)


def pair_truth(tests, load=5.0, rho=0.0, confidence=0.95):
    mean, std, weight = posterior(10, 1, tests)
    spread = np.sqrt(std**2 + 0.49 - 1.4 * rho * std)
    return truth_of(ndtr((load - mean) / spread), weight, confidence)


@pytest.mark.parametrize("tests", [3, 8, 300])
def test_a_normal_resistance(tests):
    assert_agrees(pemsens.run(pair(tests), seed=1), pair_truth(tests))


def test_another_confidence():
    result = pemsens.run(pair(8, failure={"confidence": 0.75}), seed=1)
    assert_agrees(result, pair_truth(8, confidence=0.75), index=0.05)


@pytest.mark.parametrize("budget", [200, 2000])
@pytest.mark.many_seeds
def test_a_curved_black_box(budget):
    model = Counted(lambda R, S, k: R * np.exp(0.1 * k) - S**2 / 5)
    study = pair(6, model.model).updated({"variables.k": distributed("normal", 0, 1)})
    mean, std, weight = posterior(10, 1, 6, points=61)
    needed = ((5 + 0.7 * NODES[:, None]) ** 2 / 5 * np.exp(-0.1 * NODES)).ravel()
    probability = ndtr((needed - mean[:, None]) / std[:, None]) @ np.outer(WEIGHTS, WEIGHTS).ravel()
    result = pemsens.run(study, seed=1, budget=budget)
    assert_agrees(result, truth_of(probability, weight), 0.2, 0.2)
    assert (
        model.calls
        == result.model_calls
        == len(result.table("evaluations").query("stage != 'predicted'"))
    )


def test_a_mode_that_only_limited_data_make_likely():
    variables = {"a": distributed("normal", 0, 1), "b": distributed("normal", 0, 1, tests=5)}
    study = pemsens.Study(variables, modes={"first": "a >= 4", "second": "b >= 9"})
    mean, std, weight = posterior(0, 1, 5)
    probability = ndtr(-4) + ndtr(4) * ndtr((mean - 9) / std)
    truth = truth_of(probability, weight)
    assert truth.predictive > 20 * ndtr(-4)
    assert_agrees(pemsens.run(study, seed=1), truth, rel=0.15)


@pytest.mark.many_seeds
def test_a_stated_correlation():
    study = pair(8, correlations=[{"between": ["R", "S"], "pearson": 0.6}])
    assert_agrees(pemsens.run(study, seed=1), pair_truth(8, rho=0.6))


@pytest.mark.many_seeds
def test_all_positions_of_an_axis_share_one_distribution():
    variables = {"Q": distributed("normal", 0, 1, tests=12, along="t")}
    study = pemsens.Study(
        variables, "5 - Q", axes={"t": {"from": 1, "to": 40}}, failure={"target_index": 2}
    )
    mean, std, weight = posterior(0, 1, 12)
    by_year = -np.expm1(np.arange(1, 41)[:, None] * stats.norm.logcdf(5, mean, std))
    result = pemsens.run(study, seed=1)
    assert_agrees(result, truth_of(by_year[-1], weight))
    result = pemsens.whatif(result, {"failure.target_index": 2.6})
    missed = 1 + np.argmax(by_year @ weight > ndtr(-2.6))
    assert 5 < missed < 35
    assert result.along["t"].target_missed_at == approx(missed, abs=2)


def test_a_proof_load_also_weights_the_parameters():
    study = pair(5, observations=[{"holds": "R >= 7"}])
    mean, std, weight = posterior(10, 1, 5, points=61)
    load = np.linspace(7, 11, 400)
    passes = ndtr((mean - 7) / std)
    between = ndtr((load - mean[:, None]) / std[:, None]) - (1 - passes)[:, None]
    probability = np.trapezoid(between * stats.norm.pdf(load, 5, 0.7), load) / (passes + 1e-300)
    truth = truth_of(probability, weight * passes)
    limited = pemsens.run(study, seed=1).limited_data
    assert not limited.predictive.doubts
    assert limited.predictive.probability == approx(truth.predictive, rel=0.1)
    assert limited.bound.reliability_index == approx(truth.bound, abs=0.1)


def test_a_measurement_of_this_very_structure():
    study = pair(5, observations=[{"measured": "R", "value": 8.5, "std": 0.6}])
    mean, std, weight = posterior(10, 1, 5)
    variance = 1 / (std**-2 + 0.6**-2)
    centre = variance * (mean / std**2 + 8.5 / 0.6**2)
    likelihood = stats.norm.pdf(8.5, mean, np.hypot(std, 0.6))
    truth = truth_of(ndtr((5 - centre) / np.sqrt(variance + 0.49)), weight * likelihood)
    assert_agrees(pemsens.run(study, seed=1), truth, rel=0.15)


def test_a_truncated_input():
    study = pair(6).updated({"variables.R.truncate": [6, np.inf]})
    mean, std, weight = posterior(10, 1, 6, points=61)
    load = np.linspace(6, 10.5, 400)
    kept = ndtr((mean - 6) / std)
    between = ndtr((load - mean[:, None]) / std[:, None]) - (1 - kept)[:, None]
    probability = np.trapezoid(between * stats.norm.pdf(load, 5, 0.7), load) / (kept + 1e-300)
    limited = pemsens.run(study, seed=1).limited_data
    assert limited.predictive.probability == approx(weight @ probability, rel=0.1)


@pytest.mark.parametrize("shapes", [(11.3, 5.7), (0.6, 0.7)])
def test_a_density_that_is_zero_or_infinite_at_its_bounds(shapes):
    """The normal score of a beta input varies as a normal input does."""
    strength = dict(zip(("alpha", "beta"), shapes, strict=True)) | {"lower": 6, "upper": 13}
    study = pair(8).updated({"variables.R": {"distribution": "beta", **strength, "tests": 8}})
    mean, std, weight = posterior(0, 1, 8, points=61)
    load = np.linspace(6, 10, 2000)[1:]
    scores = stats.norm.ppf(stats.beta(*shapes, 6, 7).cdf(load))
    fails = ndtr((scores - mean[:, None]) / std[:, None])
    truth = truth_of(np.trapezoid(fails * stats.norm.pdf(load, 5, 0.7), load), weight)
    assert_agrees(pemsens.run(study, seed=1, budget=20_000), truth)


def test_an_input_that_is_known_by_its_moments():
    study = pair(8).updated({"variables.R": {"mean": 10, "std": 1, "tests": 8}})
    assert_agrees(pemsens.run(study, seed=1), pair_truth(8))


def test_a_unit_that_started_in_49_of_50_tests():
    variables = {
        "starts": {"distribution": "bernoulli", "probability": 0.98, "tests": 50},
        "S": distributed("normal", 0, 1),
    }
    limited = pemsens.run(pemsens.Study(variables, "2 + 20 * starts - S"), seed=1).limited_data
    jeffreys = stats.beta(1.5, 49.5)
    assert limited.predictive.probability == approx(ndtr(-2) * jeffreys.mean(), rel=0.05)
    assert limited.bound.probability == approx(ndtr(-2) * jeffreys.ppf(0.95), rel=0.05)


def test_a_known_scatter_needs_only_one_test(tmp_path):
    (tmp_path / "bar.csv").write_text("fy\n540\n")
    prior = {"log_std": 0.07, "spread_tests": np.inf}
    variable = {"distribution": "lognormal", "data": str(tmp_path / "bar.csv"), "prior": prior}
    result = pemsens.run(pemsens.Study({"fy": variable}, "fy - 400"), seed=1)
    index = np.log(540 / 400) / 0.07
    assert result.failure.reliability_index == approx(index, abs=0.02)
    assert_agrees(result, Truth(ndtr(-index / 2**0.5), index - 1.645, 1))


def test_a_prior_beside_a_summary_of_tests():
    prior = {"mean": 10.8, "std": 0.8, "tests": 4, "spread_tests": 10}
    result = pemsens.run(pair(5).updated({"variables.R.prior": prior}), seed=1)
    centre = (5 * 10 + 4 * 10.8) / 9
    squares = 5 * 1 + 10 * 0.64 + 5 * 4 / 9 * 0.8**2
    assert result.failure.reliability_index == approx(
        (centre - 5) / np.sqrt(squares / 15 + 0.49), abs=0.02
    )
    mean, std, weight = posterior(0, np.sqrt(squares / 15), 15)
    mean = centre + mean * np.sqrt(15 / 9)
    assert_agrees(result, truth_of(ndtr((5 - mean) / np.hypot(std, 0.7)), weight))


def test_the_shares_of_two_inputs():
    variables = {
        "R": distributed("normal", 10, 1, tests=40),
        "S": distributed("normal", 5, 1, tests=160),
        "idle": distributed("normal", 0, 1, tests=4),
    }
    inputs = pemsens.run(pemsens.Study(variables, "R - S"), seed=1).limited_data.inputs
    shares = [inputs[name].variance_share for name in variables]
    assert shares == approx([0.8, 0.2, 0], abs=0.03)
    assert [inputs[name].tests for name in variables] == [40, 160, 4]


def weibull_strengths(folder, **keys):
    values = 100 * stats.weibull_min(12).ppf((np.arange(15) + 0.5) / 15)
    pd.DataFrame({"R": values}).to_csv(folder / "R.csv", index=False)
    variables = {"R": {"data": str(folder / "R.csv"), **keys}, "S": distributed("normal", 45, 4)}
    return pemsens.Study(variables, "R - S", failure={"target_index": 3.1}), values


@pytest.mark.many_seeds
def test_the_bound_of_any_family_is_that_of_the_worst_one_named(tmp_path):
    study, values = weibull_strengths(tmp_path, distribution="lognormal")
    result = pemsens.run(study, seed=1)
    limited = result.limited_data
    assert limited.inputs["R"].families == {"lognormal": 1}
    assert {"lognormal", "weibull", "gumbel-min"} <= set(limited.bound_any_family.families)
    assert limited.bound_any_family.worst == {"R": "gumbel-min"}
    # The exact bound of a location and a scale, by quadrature.
    at, log_scale = np.meshgrid(np.linspace(85, 115, 150), np.linspace(1, 3.5, 150))
    at, scale = at.ravel()[:, None], np.exp(log_scale).ravel()[:, None]
    weight = np.exp(stats.gumbel_l.logpdf(values, at, scale).sum(axis=1))
    truth = truth_of(stats.gumbel_l.cdf(45 + 4 * NODES, at, scale) @ WEIGHTS, weight)
    assert limited.bound_any_family.reliability_index == approx(truth.bound, abs=0.1)
    assert result.failure.verdict == "met" and truth.bound < 3.1
    assert "gumbel-min" in str(result)
    assert limited.inputs["R"].beyond_data > 0.99


@pytest.mark.many_seeds
def test_with_no_family_named_the_plausible_ones_are_averaged(tmp_path):
    study, _ = weibull_strengths(tmp_path)
    limited = pemsens.run(study, seed=1).limited_data
    weights = limited.inputs["R"].families
    assert len(weights) > 3 and sum(weights.values()) == approx(1)
    named = [
        pemsens.run(weibull_strengths(tmp_path, distribution=family)[0], seed=1, budget=10_000)
        for family in weights
    ]
    expected = [*weights.values()] @ np.array(
        [r.limited_data.predictive.probability for r in named]
    )
    assert limited.predictive.probability == approx(expected, rel=0.1)


def test_the_model_sees_no_absurd_value():
    seen = []

    def model(load):
        seen.append(load)
        return 20 - load

    variable = {"distribution": "lognormal", "log_mean": 0, "log_std": 0.5, "tests": 3}
    result = pemsens.run(
        pemsens.Study({"load": variable}, Counted(model).model), seed=1, budget=3000
    )
    later = result.table("evaluations").query("stage == 'limited_data'")["load"]
    assert len(later) > 1000 and later.between(0.01 / 1.001, 100.1).all()
    truth = stats.t(2).sf(np.log(20) / (0.5 * 2**0.5))
    assert result.limited_data.predictive.probability == approx(truth, rel=0.1)


def test_values_at_which_the_model_is_undefined_stop_nothing_and_are_bounded():
    study = pair(4, "sqrt(R) - sqrt(S)", failure={"target_index": 1.5})
    result = pemsens.run(study, seed=1)
    assert not result.failure.doubts
    assert "limited-data-unsupported" in codes(result) and result.failure.verdict == "undecided"
    assert covers(result.limited_data.predictive, pair_truth(4).predictive)


@pytest.mark.many_seeds
@pytest.mark.parametrize("budget", [200, 3000])
def test_the_intervals_cover(budget):
    study = pair(6, Counted(lambda R, S: R - S).model)
    truth = pair_truth(6)
    sections = [pemsens.run(study, seed=seed, budget=budget).limited_data for seed in range(30)]
    # Each holds 99% of the time, at 95%.
    assert sum(covers(one.predictive, truth.predictive) for one in sections) >= 25
    assert sum(covers(one.bound, ndtr(-truth.bound)) for one in sections) >= 25
