"""Screens and allowed probabilities, against quadrature."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import ndtr

import pemsens
from normal_posterior import posterior, truth_of
from support import ROOT, distributed

LIMITED = ROOT / "benchmarks" / "limited"
R = np.linspace(-2, 12, 14_001)  # values of a strength of mean 5 and std 1


def left_after(levels, fails, density=stats.norm.pdf(R, 5, 1), side=1):  # noqa: B008
    """P_f once R is screened, from the chance of failure at each of its values."""
    kept = side * np.subtract.outer(R, levels).T > 0
    return (kept @ (fails * density)) / (kept @ density)


def pair(**settings):
    variables = {"R": distributed("normal", 5, 1), "S": distributed("normal", 1, 0.7)}
    return pemsens.Study(variables, "R - S", regions={"x": {"R": [2, 2.5, 3, 3.5]}}, **settings)


@pytest.mark.parametrize("budget", [None, 200])
def test_a_proof_load(budget):
    known = json.loads((LIMITED / "plans.json").read_text())["screen"]
    result = pemsens.run(pemsens.load_study(LIMITED / "screen.toml"), seed=1, budget=budget)
    screening = result.regions["R"].screening
    assert screening.below.removed == approx(known["removed"], rel=1e-3)
    assert screening.below.probability[:3] == approx(known["screening"][:3], rel=0.2)
    assert screening.below.for_target == approx(known["for_target"], rel=0.01)
    assert screening.above.for_target is None and "screen out R below 2" in str(result)
    assert "screening" in pemsens.figures(result)


def test_a_correlated_input_on_both_sides():
    result = pemsens.run(pair(correlations=[{"between": ["R", "S"], "pearson": -0.5}]), seed=1)
    fails = stats.norm.sf(R, 1 - 0.35 * (R - 5), 0.7 * np.sqrt(0.75))
    regions = result.regions["R"]
    assert regions.screening.below.probability[:3] == approx(
        left_after(regions.x, fails)[:3], rel=0.1
    )
    assert regions.screening.above.probability == approx(
        left_after(regions.x, fails, side=-1), rel=0.05
    )


def test_a_conditional_input_is_screened_by_its_values():
    variables = {"m": distributed("normal", 5, 0.8), "R": distributed("normal", "m", 0.6)}
    study = pair().updated(
        {"variables": variables | {"S": distributed("normal", 1, 0.7)}, "regions": None}
    )
    regions = pemsens.run(study, seed=1).regions["R"]
    screen = regions.screening.below
    assert screen.removed[:3] == approx(stats.norm.cdf(regions.x[:3], 5, 1), rel=0.1)
    assert screen.probability[:3] == approx(
        left_after(regions.x, stats.norm.sf(R, 1, 0.7))[:3], rel=0.15
    )


def test_no_screen_is_said_to_meet_a_target_while_the_figure_is_in_doubt():
    study = pair(failure={"target_index": 3.5}, sampling={"samples": 100_000, "seed": 1})
    result = pemsens.run(study.updated({"variables.R.tests": 2}))
    (part,) = result.regions["R"].critical
    assert (result.regions["R"].screening.below.for_target, part.allowed_probability) == (
        None,
        None,
    )


@pytest.mark.many_seeds
def test_a_range_that_holds_few_failures_says_which_question_it_answers():
    """Failure needs a high a and a low b, which their strong correlation all but forbids."""
    variables = {name: distributed("normal", 0, 1) for name in "ab"}
    correlations = [{"between": ["a", "b"], "pearson": 0.95}]
    result = pemsens.run(
        pemsens.Study(variables, "1.5 - a + 0.6 * b", correlations=correlations), seed=1
    )
    (part,) = result.regions["b"].critical
    assert part.failure_share < part.probability
    pemsens.export(result, "r.html")
    assert "distribution of b below" in Path("r.html").read_text(encoding="utf-8")


def test_an_input_along_an_axis_has_no_screen():
    study = pair(axes={"t": {"values": [1, 2, 3]}}).updated({"variables.S.along": "t"})
    regions = pemsens.run(study, seed=1, budget=5000).regions
    assert regions["S"].screening is None and regions["R"].screening


@pytest.mark.parametrize("target", [2.8, 3.4])
def test_at_its_allowed_probability_a_range_just_meets_the_target(target):
    (part,) = pemsens.run(pair(failure={"target_index": target}), seed=1).regions["R"].critical
    fails = stats.norm.sf(R, 1, 0.7)
    inside, outside = (left_after([part.upper], fails, side=side)[0] for side in (-1, 1))
    allowed = part.allowed_probability
    assert allowed * inside + (1 - allowed) * outside == approx(ndtr(-target), rel=0.03)


@pytest.mark.parametrize("judge_by", ["predictive", "confidence"])
def test_the_screen_for_a_target_allows_for_limited_data(judge_by):
    study = pair(failure={"target_index": 3.5, "judge_by": judge_by})
    result = pemsens.run(study.updated({"variables.R.tests": 12}), seed=1)
    mean, std, weight = posterior(5, 1, 12, points=41)
    density = stats.norm.pdf(R[::5], mean[:, None], std[:, None]) * (R[5] - R[0])

    def index_at(level):
        failing = density @ (
            np.clip((R[::5] - level) / 0.005 + 0.5, 0, 1) * stats.norm.sf(R[::5], 1, 0.7)
        )
        kept = stats.norm.sf(level, mean, std)
        if judge_by == "predictive":
            return stats.norm.isf(weight @ failing / (weight @ kept))
        return truth_of(failing / (kept + 1e-300), weight).bound

    level = optimize.brentq(lambda level: index_at(level) - 3.5, 1, 4)
    assert level - 0.02 < result.regions["R"].screening.below.for_target < level + 0.12


@pytest.mark.many_seeds
@pytest.mark.parametrize(
    "sampling", [{"budget": 4000}, {"samples": 2**15, "method": "monte-carlo"}]
)
def test_the_intervals_cover(sampling):
    truth = left_after([2, 2.5, 3, 3.5], stats.norm.sf(R, 1, 0.7))
    runs = (pemsens.run(pair(sampling=sampling), seed=seed) for seed in range(50))
    screens = [result.regions["R"].screening.below for result in runs]
    assert np.mean([(one.lower <= truth) & (truth <= one.upper) for one in screens]) > 0.9
