"""Ways of failing that no slope from the centre leads to."""

import sys

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from support import ROOT, codes, normals, run

sys.path.append(str(ROOT / "benchmarks"))
from hidden_modes import FORMS, attempt, studies

PROBLEMS = {name: (settings, truth) for name, settings, truth in studies(ordinary=False)}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "name",
    ["lock-in", "hangers-and-sag", "series-units", "curved-band", "24-equal", "correlated-corner"],
)
def test_no_mode_is_lost(name, form):
    outcome = attempt(*PROBLEMS[name], form, 10_000, seed=1)
    assert outcome.right and not outcome.doubted


@pytest.mark.parametrize("name", ["lock-in", "few-of-50", "hangers-and-sag"])
@pytest.mark.many_seeds
def test_a_surrogate_solves_an_expression_by_its_components(name):
    assert attempt(*PROBLEMS[name], "expression", 200, seed=1).right


@pytest.mark.parametrize("name", ["lock-in", "few-of-50", "hangers-and-sag"])
@pytest.mark.many_seeds
def test_no_confident_miss_when_a_function_hides_the_components_from_a_surrogate(name):
    assert not attempt(*PROBLEMS[name], "function", 200, seed=1).confident_miss


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.many_seeds
def test_no_confident_miss_when_a_surrogate_meets_a_corner_too_late(seed):
    assert not attempt(*PROBLEMS["corner-of-3"], "function", 200, seed).confident_miss


@pytest.mark.many_seeds
def test_confident_misses_are_rare():
    outcomes = [
        attempt(*problem, form, 2000, seed)
        for problem in PROBLEMS.values()
        for form in FORMS
        for seed in range(3)
    ]
    assert np.mean([outcome.confident_miss for outcome in outcomes]) <= 0.01
    assert np.mean([outcome.right for outcome in outcomes]) >= 0.85
    assert np.mean([outcome.doubted for outcome in outcomes if outcome.right]) <= 0.15


def test_a_search_that_stopped_at_its_cap_says_so():
    # Each input has a mean of its own, so that no way of failing is a copy of another.
    means = np.arange(1, 61)
    variables = {
        f"x{mean}": {"distribution": "normal", "mean": mean, "std": 1} for mean in range(1, 61)
    }
    model = {"python": lambda x: 4.5 - np.abs(x - means).max(axis=1), "array": True}
    result = run(variables, model, budget=2000)
    assert "search-unfinished" in result.failure.doubts


def test_what_was_ruled_out_is_said_only_where_it_leaves_room():
    rare, common = (run(normals(2), lambda x1, x2, b=b: b - x1, budget=2000) for b in (4.5, 2))
    assert "rules out" in str(rare) and not codes(rare)
    assert common.sampling.ruled_out is None


def test_supplied_runs_without_the_outputs_of_the_components_still_train():
    model = {"python": lambda x1, x2: {"a": x1}, "expression": "3 - abs(a) + 0 * x2"}
    study = pemsens.Study(normals(2), model, sampling={"budget": 60, "seed": 1})
    table = pemsens.points(study.updated({"sampling.samples": 32}))
    result = pemsens.run(study, runs=table.assign(response=3 - table["x1"].abs()))
    assert result.failure.probability == approx(2 * ndtr(-3), rel=0.1)


@pytest.mark.parametrize("seed", range(1, 4))
def test_a_search_whose_design_points_took_its_calls_leaves_the_final_sample_its_own(seed):
    modes = ", ".join(f"2.5 - abs(x{i}) + 0.01 * x{i % 20 + 1}**2" for i in range(1, 21))
    result = run(normals(20), f"min({modes})", method="importance", budget=600, seed=seed)
    assert result.sampling.samples >= 0.15 * result.sampling.model_calls
