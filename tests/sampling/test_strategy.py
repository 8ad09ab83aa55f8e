"""Which strategy runs for a study and a budget, and what the result says of that."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from pemsens.collect.pipeline import SAMPLERS
from pemsens.sampling.strategy import Situation, choose_strategy
from support import Counted, codes, distributed, normals

USUAL = Situation("auto", budget=1000, remaining=900, inputs=5, active_inputs=5)
MANY_ADDITIVE = {"inputs": 40, "active_inputs": 40, "additive_misfit": 0.001}


@pytest.mark.parametrize(
    ("facts", "name", "because"),
    [
        ({}, "surrogate", "1,000 calls is under the 2,000"),
        ({"budget": 2000}, "importance", "2,000 calls is enough"),
        ({"method": "sobol"}, "sobol", "asks for sobol"),
        ({"method": "subset"}, "subset", "asks for subset"),
        ({"method": "importance"}, "importance", "asks for importance"),
        ({"method": "surrogate", "budget": 5000}, "surrogate", "asks for surrogate"),
        ({"positions": 50}, "importance", "50 positions"),
        ({"positions": 50, "remaining": 299}, "surrogate", "is under"),
        ({"positions": 50, "supplied_runs": 64}, "surrogate", "64 finished runs"),
        ({"budget": 50_000, "blur": 0.3}, "surrogate", "too noisy"),
        ({"budget": 2000, "blur": 0.02}, "importance", "is enough"),
        ({"budget": 2000, "has_jumps": True}, "surrogate", "jumps"),
        ({"budget": 2000, "has_jumps": True, "active_inputs": 40}, "importance", "is enough"),
        ({"measurements": 3, "targets": 3}, "importance", "3 measurements"),
        ({"measurements": 2, "targets": 3}, "surrogate", "is under"),
        (MANY_ADDITIVE, "importance", "40 inputs"),
        (MANY_ADDITIVE | {"active_inputs": 3}, "surrogate", "is under"),
        (MANY_ADDITIVE | {"additive_misfit": 0.05}, "surrogate", "is under"),
        (MANY_ADDITIVE | {"supplied_runs": 64}, "surrogate", "64 finished runs"),
        ({"surrogate_failed": True}, "importance", "proved unreliable"),
        ({"left_over_runs": 80, "budget": 5000}, "surrogate", "80 finished runs"),
        ({"left_over_runs": 80, "method": "importance"}, "importance", "asks for"),
    ],
)
def test_the_rules(facts, name, because):
    strategy = choose_strategy(replace(USUAL, **facts))
    assert strategy.name == name
    assert because in strategy.reasons[0]
    assert strategy.sampler in SAMPLERS


@pytest.mark.parametrize(
    "facts", [{}, {"targets": 4, "modes": 3}, {"targets": 51, "positions": 50}]
)
def test_every_kind_of_study_is_explored(facts):
    assert "exploration" in choose_strategy(replace(USUAL, budget=5000, **facts)).initializers


def test_the_choice_is_recorded_and_stored():
    result = pemsens.run(pemsens.Study(normals(2), "3 - x1"), budget=3000, seed=1)
    assert result.sampling.strategy.name == "importance"
    assert "3,000 calls" in result.sampling.strategy.reasons[0]
    pemsens.save(result, "r.h5")
    assert pemsens.load("r.h5").sampling.strategy == result.sampling.strategy


def test_the_reason_is_true_when_the_indices_take_half_of_the_budget():
    study = pemsens.Study(normals(2), "3 - x1 - 0.2 * x2", indices=True)
    strategy = pemsens.run(study, budget=3000, seed=1).sampling.strategy
    assert strategy.name == "surrogate"
    assert "indices take 1,500 calls" in strategy.reasons[0]
    assert "rest of the budget, 1,500 calls, is under the 2,000" in strategy.reasons[0]


def test_runs_that_are_supplied_along_an_axis_are_used():
    variables = {"R": distributed("normal", 6, 1), "S": distributed("normal", 1, 1)}
    model = {"python": lambda R, S, t: R * (1 - 0.05 * t) - S, "vectorized": True}
    study = pemsens.Study(variables, model, axes={"t": {"from": 1, "to": 4}})
    earlier = pemsens.run(study.updated({"sampling": {"samples": 64}, "moments.scheme": "none"}))
    result = pemsens.run(study, runs=earlier, budget=400, seed=1)
    assert result.reused_calls == 64
    assert result.surrogate.training_runs == result.model_calls
    assert np.isin(earlier.table("evaluations")["R"], result.table("evaluations")["R"]).all()
    assert result.failure.probability == approx(ndtr(-3.8 / np.hypot(0.8, 1)), rel=0.05)


@pytest.mark.parametrize(
    ("sampling", "strategy"),
    [
        ({"budget": 300}, "surrogate"),
        ({"budget": 1200}, "surrogate"),
        ({"budget": 1000, "method": "importance"}, "importance"),
        ({"budget": 3000}, "importance"),
    ],
)
def test_every_strategy_stops_on_reaching_the_precision(sampling, strategy):
    counted = Counted(lambda x1, x2: np.exp(3) - np.exp((x1 + x2) / np.sqrt(2)))
    study = pemsens.Study(normals(2), counted.model, sampling=sampling | {"precision": 0.2})
    result = pemsens.run(study, seed=1)
    low, high = result.failure.interval
    assert result.sampling.strategy.name == strategy
    assert counted.calls == result.model_calls < 0.75 * sampling["budget"]
    assert (high - low) / 2 <= 0.2 * result.failure.probability
    assert result.failure.probability == approx(ndtr(-3), rel=0.2)
    assert not result.failure.doubts and "precision-not-reached" not in codes(result)
