import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import pemsens
from pemsens.sampling.noise import measure_noise
from support import Counted, codes, distributed, inputs_of, normals, run


def jitter(*values):
    """Noise of unit variance that depends only on the point."""
    phase = sum((1000 + 137 * k) * value for k, value in enumerate(values))
    return 12**0.5 * (np.modf(np.abs(np.sin(phase)) * 43758.5453)[0] - 0.5)


def measured(function, seed):
    """The noise that is found in a function of three inputs, and the calls that it took."""
    rng = np.random.default_rng(seed)
    counted = Counted(function)

    def values(u):
        return counted(a=u[:, 0], b=u[:, 1], c=u[:, 2])[:, None]

    u = rng.standard_normal((1, 3))
    noise = measure_noise(values, inputs_of(normals(3)), u[0], values(u)[0], rng)
    return noise[0], counted.calls - 1


def smooth(a, b, c):
    return 20 + 3 * a - np.exp(b / 2) + a * c


@pytest.mark.parametrize(
    ("function", "noise"),
    [
        (lambda a, b, c: smooth(a, b, c) + 0.05 * jitter(a, b, c), 0.05),
        (lambda a, b, c: smooth(a, b, c) + 1e-3 * jitter(a, b, c), 1e-3),
        (lambda a, b, c: np.round(smooth(a, b, c), 2), 0.01 / 12**0.5),
        (lambda a, b, c: np.round(smooth(a, b, c), 1), 0.1 / 12**0.5),
    ],
)
def test_jitter_and_rounding_are_measured(function, noise):
    estimates = np.array([measured(function, seed)[0] for seed in range(40)])
    assert np.mean(estimates > 0) >= 0.85
    assert np.median(estimates) == approx(noise, rel=0.3)


def test_a_smooth_model_has_no_noise_and_costs_three_calls():
    noises, calls = np.array([measured(smooth, seed) for seed in range(40)]).T
    assert np.mean(noises > 0) <= 0.05 and np.median(calls) == 3


def test_a_wavy_but_smooth_model_has_no_noise():
    noises = [
        measured(lambda a, b, c: np.sin(9 * a) + np.cos(11 * b), seed)[0] for seed in range(40)
    ]
    assert not any(noises)


@pytest.mark.parametrize("rough", [np.abs, np.sign])
def test_a_kink_or_a_jump_is_not_noise(rough):
    inputs = inputs_of(normals(1))

    def values(u):
        return u + rough(np.abs(u) - 0.015)  # the line crosses it, whichever way it goes

    origin = np.zeros((1, 1))
    rng = np.random.default_rng(0)
    assert not measure_noise(values, inputs, origin[0], values(origin)[0], rng).any()


def sum_of_four(noise):
    """A margin with β = 4, whose noise is so large a share of its standard deviation."""

    def margin(x1, x2, x3, x4):
        return 4 - (x1 + x2 + x3 + x4) / 2 + noise * jitter(x1, x2, x3, x4)

    return Counted(margin).model


@pytest.mark.parametrize("budget", [300, 2000])
def test_a_jittery_model_is_answered_without_a_doubt(budget):
    result = run(normals(4), sum_of_four(0.02), budget=budget)
    assert result.failure.probability == approx(ndtr(-4 / np.hypot(1, 0.02)), rel=0.1)
    assert 0.02 / 3 < result.sampling.noise < 0.02 * 3
    assert not result.failure.doubts


def test_a_smooth_model_reports_no_noise():
    assert run(normals(4), sum_of_four(0), budget=2000).sampling.noise is None


def test_both_lobes_of_a_jittery_six_sigma_margin_are_found():
    def margin(x1, x2, x3):
        return 6 - np.abs(0.8 * x1 - 0.6 * x2) + 0.01 * jitter(x1, x2, x3)

    failure = run(normals(3), Counted(margin).model, budget=10_000).failure
    assert failure.probability == approx(2 * ndtr(-6), rel=0.1) and not failure.doubts


def test_a_model_that_is_random_without_saying_so_is_told_to():
    rng = np.random.default_rng(0)
    model = Counted(lambda x1, x2: 3 - x1 + 0.5 * rng.standard_normal(len(x1))).model
    # Even the best density leaves an error of 12% from 500 samples, and of 4% from 5,000.
    result = run(normals(2), model, budget=6000)
    (warning,) = (w for w in result.warnings if w.code == "model-is-random")
    assert "stochastic" in warning.message
    assert result.failure.probability == approx(ndtr(-3 / np.hypot(1, 0.5)), rel=0.2)


def test_the_journal_does_not_hide_that_a_model_is_random(tmp_path):
    (tmp_path / "model.py").write_text(
        "import random\ndef f(x1, x2):\n    return 3 - x1 + random.gauss(0, 0.3)\n"
    )
    model = {"python": f"{tmp_path / 'model.py'}:f"}
    study = pemsens.Study(normals(2), model, sampling={"budget": 120, "seed": 1})
    assert "model-is-random" in codes(pemsens.run(study, journal=tmp_path / "runs.journal"))


def test_a_load_of_three_hundred_values_raises_no_doubt():
    values = 2 + stats.norm.ppf((np.arange(300) + 0.5) / 300)
    variables = {
        "R": distributed("normal", 6.5, 1),
        "S": {
            "distribution": "discrete",
            "values": values.tolist(),
            "probabilities": [1 / 300] * 300,
        },
    }
    failure = run(variables, "R - S", budget=10_000).failure
    assert failure.probability == approx(ndtr(values - 6.5).mean(), rel=0.05)
    assert not failure.doubts


def test_results_printed_to_two_decimals_fail_from_halfway():
    model = Counted(lambda x1, x2: np.round(0.7 - 0.12 * x1 - 0.16 * x2, 2)).model
    failure = run(normals(2), model, budget=2000).failure
    assert failure.probability == approx(ndtr(-0.695 / 0.2), rel=0.05) and not failure.doubts
