"""The loss, against the closed forms for a standard normal variable beyond a threshold."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import norm

import pemsens
from pemsens.errors import InputError
from support import codes, distributed, normals

LEVEL = 0.9995


def excess(threshold):
    """The mean of max(x − threshold, 0)."""
    return norm.pdf(threshold) - threshold * ndtr(-threshold)


QUANTILE = ndtri(LEVEL) - 2.5
SHORTFALL = QUANTILE + excess(ndtri(LEVEL)) / (1 - LEVEL)


def study(loss="max(x1 - 2.5, 0)", model="2.5 - x1", **sampling):
    loss = {"expression": loss, "unit": "MW", "levels": [0.5, LEVEL]}
    return pemsens.Study(
        normals(2), model, loss=loss, sampling={"seed": 1, **sampling}, regions={"x": {"x1": [3.0]}}
    )


def test_the_mean_the_quantile_and_the_shortfall():
    result = pemsens.run(study(budget=20_000))
    loss = result.loss
    assert loss.mean == pytest.approx(excess(2.5), rel=0.02)
    assert loss.given_failure == pytest.approx(excess(2.5) / ndtr(-2.5), rel=0.02)
    median, tail = loss.levels
    assert (median.value, median.shortfall) == (0, pytest.approx(2 * excess(2.5), rel=0.02))
    assert (tail.value, tail.shortfall) == pytest.approx((QUANTILE, SHORTFALL), rel=0.03)
    assert not result.warnings and "Mean loss: 0.00" in str(result) and "x1 above 3" in str(result)


def test_the_share_and_the_derivative_of_each_cell():
    result = pemsens.run(study(budget=20_000))
    beyond = excess(3) + 0.5 * ndtr(-3)
    regions = result.regions["x1"]
    assert regions.loss_share[1] == pytest.approx(beyond / excess(2.5), abs=0.015)
    derivative = (excess(2.5) - beyond) / ndtr(3) - beyond / ndtr(-3)
    assert regions.loss.derivative[0] == pytest.approx(derivative, rel=0.03)
    assert regions.loss.resolved == (True,) and not any(result.regions["x2"].loss.resolved)
    assert "loss_share" in result.table("cells") and "loss_derivative" in result.table("regions")
    assert "loss" in pemsens.figures(result)


def test_a_loss_with_steps():
    variables = {
        "out": {
            "distribution": "discrete",
            "values": [0, 1, 2],
            "probabilities": [0.97, 0.02, 0.01],
        }
    }
    loss = {"expression": "100 * out", "levels": [0.98]}
    result = pemsens.run(pemsens.Study(variables, "0.5 - out", loss=loss, sampling={"seed": 1}))
    (level,) = result.loss.levels
    assert (level.value, level.shortfall) == (100, pytest.approx(150, rel=0.01))


def test_a_loss_that_is_everywhere_and_may_be_negative():
    loss = pemsens.run(study("x2 - 1", budget=20_000)).loss
    assert loss.mean == pytest.approx(-1, abs=0.03) and loss.interval[0] < -1 < loss.interval[1]


def test_a_what_if_adds_a_loss_and_changes_an_input():
    result = pemsens.run(pemsens.Study(normals(2), "2.5 - x1", sampling={"seed": 1}))
    changes = {"loss.expression": "max(x1 - 2.5, 0)", "variables.x1.mean": 0.2}
    changed = pemsens.whatif(result, changes)
    assert changed.loss.mean == pytest.approx(excess(2.3), rel=0.03)
    pemsens.save(changed, "r.h5")
    assert pemsens.load("r.h5") == changed


def test_a_small_budget_gives_real_samples():
    result = pemsens.run(study("max(-output, 0)", lambda x1: 2.5 - x1, budget=600))
    assert result.failure.source == "sampling"
    assert result.loss.mean == pytest.approx(excess(2.5), rel=0.25)


@pytest.mark.parametrize(
    ("loss", "truth"),
    [
        ("max(x1 - 3.5, 0) * (1 + 1000 * rare)", 3 * excess(3.5)),
        ("max(x1 - 3.5, 0) + 100 * max(x2 - 3.2, 0)", excess(3.5) + 100 * excess(3.2)),
    ],
)
def test_a_loss_that_a_rare_value_drives_is_sampled(loss, truth):
    variables = normals(2) | {"rare": {"distribution": "bernoulli", "probability": 0.002}}
    costly = pemsens.Study(variables, "3.5 - x1", loss=loss)
    means = [pemsens.run(costly, budget=1000, seed=seed).loss.mean for seed in range(8)]
    assert np.min(means) > truth / 2 and np.mean(means) == pytest.approx(truth, rel=0.2)


def test_too_few_losses_are_said_and_not_guessed():
    result = pemsens.run(study(samples=1024))
    assert "few-losses" in result.loss.doubts and result.loss.levels[1].shortfall is None
    assert result.loss.given_failure_interval is None
    nothing = pemsens.run(study("max(x2 - 99, 0)", budget=3000))
    assert nothing.loss.mean is None and "few-losses" in codes(nothing)


def test_runs_without_a_result_put_the_loss_in_doubt():
    model = {"expression": "2.5 - x1 + 0 * sqrt(3 - x1)", "on_error": "failure"}
    assert "loss-unknown" in pemsens.run(study(model=model, budget=5000)).loss.doubts


def test_a_tail_without_a_variance_is_in_doubt():
    variables = {"x": {"distribution": "scipy.pareto", "b": 1.2}, "y": distributed("normal", 0, 1)}
    result = pemsens.run(
        pemsens.Study(variables, "50 - x", loss="max(x - 50, 0)", sampling={"seed": 1})
    )
    assert "loss-unstable" in result.loss.doubts


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": "max(x3, 0)"}, "loss.expression: 'x3' is not defined"),
        ({"method": "surrogate"}, "needs real samples"),
    ],
)
def test_a_fault_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        pemsens.run(study(**settings))


@pytest.mark.many_seeds
@pytest.mark.parametrize(
    "sampling", [{"budget": 2000}, {"method": "monte-carlo", "samples": 40_000}]
)
def test_every_interval_covers(sampling):
    share = (excess(3) + 0.5 * ndtr(-3)) / excess(2.5)
    covered = []
    for seed in range(200):
        result = pemsens.run(study(**sampling, seed=seed))
        loss, regions = result.loss, result.regions["x1"]
        tail = loss.levels[1]
        error = 1.96 * regions.loss_share_standard_error[1]
        cases = [
            (loss.interval, excess(2.5)),
            (loss.given_failure_interval, excess(2.5) / ndtr(-2.5)),
            (tail.interval, QUANTILE),
            (tail.shortfall_interval, SHORTFALL),
            ((regions.loss_share[1] - error, regions.loss_share[1] + error), share),
        ]
        covered.append([ends[0] <= truth <= ends[1] for ends, truth in cases])
    assert np.mean(covered, axis=0).min() >= 0.9, np.mean(covered, axis=0)
