"""Total Sobol' indices where a rare jump holds much of the response's variance."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from support import normals

LEVEL = 3.3  # of x2, beyond which the response jumps
JUMP = 40
CHANCE = ndtr(-LEVEL)
JUMP_VARIANCE = JUMP**2 * CHANCE * (1 - CHANCE)
# The response is x1 plus the jump, so each index is its term's share of the variance. x3 is idle.
TRUTHS = np.array([1, JUMP_VARIANCE, 0]) / (1 + JUMP_VARIANCE)


def totals(result):
    """The values and the standard errors of the response's total indices."""
    estimates = [index.response.total for index in result.indices.values()]
    return np.array([(estimate.value, estimate.standard_error) for estimate in estimates]).T


def jumping(sign, budget, seed=1):
    """The jump is a collapse if `sign` is 1, and lands on the safe side if it is −1."""
    response = f"x1 + where(x2 > {LEVEL}, {sign * JUMP}, 0)"
    study = pemsens.Study(normals(3), response, failure={"above": 3.5}, indices=True)
    return pemsens.run(study, budget=budget, seed=seed)


def test_a_collapse_that_plain_pairs_would_miss_gets_its_share():
    values, _ = totals(jumping(1, budget=6000))
    assert values == approx(TRUTHS, abs=0.1)


def test_a_safe_jump_that_the_pairs_seldom_meet_is_within_the_error():
    values, errors = totals(jumping(-1, budget=4000))
    assert np.all(np.abs(values - TRUTHS) <= 1.96 * errors)


def test_a_smooth_response_keeps_small_errors():
    study = pemsens.Study(normals(3), "5 - x1 - x2", indices=True)
    values, errors = totals(pemsens.run(study, budget=6000, seed=1))
    assert values == approx([0.5, 0.5, 0], abs=0.1) and errors.max() < 0.06


@pytest.mark.many_seeds
@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_cover_whichever_way_the_jump_goes(sign):
    values, errors = np.stack([totals(jumping(sign, 4000, seed)) for seed in range(12)], axis=1)
    covered = np.abs(values - TRUTHS) <= 1.96 * errors
    assert covered[:, :2].mean() >= 0.875


def test_a_table_whose_one_jump_lies_in_another_inputs_pair_leaves_room_for_it():
    """The jump needs x2 and x3 to be high together, so it is the doing of both."""
    a, b = np.random.default_rng(0).standard_normal((2, 200, 1, 3))
    a[0, 0, 2] = b[0, 0, 1] = 3
    x = np.concatenate([a, np.where(np.eye(3, dtype=bool), b, a), b], axis=1).reshape(-1, 3)
    response = x[:, 0] + JUMP * (x[:, 1:].min(axis=1) > 2.5)
    table = pd.DataFrame(x, columns=list(normals(3))).assign(g=response)
    values, errors = totals(pemsens.analyze(pemsens.Study(normals(3)), table))
    assert values[2] == 0 and errors[2] > 0.2


def test_the_error_of_a_prediction_does_not_pass_for_the_effect_of_an_idle_input():
    study = pemsens.Study(normals(3), "3 - x1 - 0.2 * x2**2", indices=True)
    result = pemsens.run(study.updated({"sampling.method": "surrogate"}), budget=160, seed=1)
    assert result.indices["x3"].response.total.value == 0
    assert result.indices["x3"].failure.total.value == 0
    assert result.model_calls <= 160
