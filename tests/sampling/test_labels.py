from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import ndtr

import pemsens
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.surrogate.features import InputFeatures
from pemsens.sampling.surrogate.labels import are_labels, fit_classifier, label_terms
from support import Counted, covers, inputs_of, normals, run

INPUTS = inputs_of(normals(3))
POINTS = np.random.default_rng(0).normal(0, 2, (300, 3))
FRESH = np.random.default_rng(1).normal(0, 2, (2000, 3))
TERMS = partial(label_terms, InputFeatures(INPUTS), [])


def labels_among(margin):
    limit_state = LimitState.of_margin(lambda u: u, INPUTS, 0)
    return are_labels(limit_state, POINTS, margin[:, None])


def test_a_fixed_value_at_collapse_is_a_label():
    collapses = POINTS[:, 1] > 3
    assert np.array_equal(labels_among(np.where(collapses, -999, 3 - POINTS[:, 0])), collapses)


def test_a_margin_that_stops_at_zero_is_a_label():
    assert np.array_equal(labels_among(np.maximum(3 - POINTS[:, 0], 0)), POINTS[:, 0] >= 3)


def test_rounded_margins_are_no_labels():
    assert not labels_among(np.round(1 - POINTS[:, 0], 1)).any()


@pytest.mark.parametrize("region", [lambda u: u @ [0.6, 0.8, 0] > 2, lambda u: abs(u[:, 2]) > 3])
def test_a_sharp_boundary_is_learnt(region):
    classifier = fit_classifier(TERMS, POINTS, region(POINTS))
    assert np.mean((classifier.ratio(FRESH) < 0) != region(FRESH)) < 0.02
    assert not classifier.is_gradual


def test_labels_that_grow_likelier_by_degrees_get_their_chance():
    labelled = np.random.default_rng(2).random(300) < ndtr(POINTS[:, 0] - 1.5)
    classifier = fit_classifier(TERMS, POINTS, labelled)
    assert np.mean(np.abs(ndtr(-classifier.ratio(FRESH)) - ndtr(FRESH[:, 0] - 1.5))) < 0.05
    assert classifier.is_gradual


def collapsing(value, **model):
    """A study that fails smoothly by x1, or collapses by x2 + x3 and then gives this value."""
    margin = Counted(lambda x1, x2, x3: np.where(x2 + x3 > 3.5 * 2**0.5, value, 3.6 - x1))
    return pemsens.Study(normals(3), {**margin.model, **model})


COLLAPSING = 1 - ndtr(3.5) * ndtr(3.6)


@pytest.mark.parametrize("study", [collapsing(-50.0), collapsing(np.nan, on_error="failure")])
def test_real_samples_weigh_a_collapse_within_three_hundred_calls(study):
    result = pemsens.run(study, budget=300, seed=1)
    assert result.failure.probability == approx(COLLAPSING, rel=0.15)
    assert result.failure.source == "sampling" and not result.failure.doubts


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_predictions_across_a_collapse_are_doubted_or_blame_its_inputs(seed):
    result = pemsens.run(collapsing(-50.0), budget=100, seed=seed)
    assert result.failure.doubts or result.regions["x2"].importance > 0.1


def test_a_solver_that_diverges_ever_more_often_near_failure():
    def margin(x1, x2):
        chance = np.modf(np.abs(np.sin(1e4 * x1 + 1e3 * x2)) * 43758.5453)[0]
        return np.where(chance < x1 - 2, np.nan, 3 - x1)

    ramp = integrate.quad(lambda x: stats.norm.pdf(x) * (x - 2), 2, 3)[0]
    failure = run(normals(2), {**Counted(margin).model, "on_error": "failure"}, budget=2000).failure
    assert failure.probability == approx(ramp + ndtr(-3), rel=0.1) and not failure.doubts


def stochastic_margin(x1, x2, seed):
    return 4 - 0.9 * x1 + np.array([np.random.default_rng(s).normal(0, 0.3) for s in seed])


STOCHASTIC = {"python": stochastic_margin, "vectorized": True, "stochastic": True}


def test_a_stochastic_model_keeps_its_own_randomness_in_p_f():
    # Without that randomness, P_f would be a third as large.
    failure = run(normals(2), STOCHASTIC, budget=2000).failure
    assert failure.probability == approx(ndtr(-4 / np.hypot(0.9, 0.3)), rel=0.25)
    assert not failure.doubts


def test_a_stochastic_model_with_too_few_calls_gets_advice_that_would_work():
    result = run(normals(2), STOCHASTIC, budget=60)
    (message,) = (w.message for w in result.warnings if w.code == "surrogate-unreliable")
    assert "a budget of 5,000" in message and "sobol" in message


@pytest.mark.many_seeds
def test_the_intervals_of_real_samples_that_a_surrogate_aims_cover():
    failures = [pemsens.run(collapsing(-50.0), budget=300, seed=s).failure for s in range(30)]
    assert sum(covers(failure, COLLAPSING) for failure in failures) >= 26  # 98% of the time, at 95%


def test_few_runs_that_say_only_pass_or_fail_are_doubted():
    def verdict(x):
        return np.where((x[:, 0] > 4.2) | (x[:, 1] + x[:, 2] < -6), -1.0, 1.0)

    for seed in range(3):
        result = run(normals(5), {"python": verdict, "array": True}, budget=200, seed=seed)
        assert "surrogate-unreliable" in result.failure.doubts
