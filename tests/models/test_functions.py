import math
import os

import numpy as np
import pytest
from scipy.special import ndtr

import pemsens
from support import codes, covers, distributed, normals, run

FIXED = {"method": "monte-carlo", "samples": 4000}


def test_a_model_written_with_math_and_if():
    def margin(x1, x2):
        return math.log(2 - x1) if x1 < 1.5 else -1.0

    assert run(normals(2), margin).failure.probability == pytest.approx(ndtr(-1), rel=0.05)


def test_outputs_are_stored_and_form_the_response():
    model = {"python": lambda x1, k, lambda_: {"a": k * x1, "b": lambda_}, "expression": "b - a"}
    variables = {"x1": distributed("normal", 0, 1), "lambda": distributed("normal", 1, 0)}
    study = pemsens.Study(variables, model, constants={"k": 2, "unused": 1}, sampling=FIXED)
    table = pemsens.run(study).table("evaluations")
    assert np.array_equal(table["a"], 2 * table["x1"])
    assert np.array_equal(table["response"], 1 - table["a"])


@pytest.mark.parametrize(
    "model",
    [
        "sqrt(2.5 - x1)",
        lambda x1: math.sqrt(2.5 - x1),
        lambda x1: (2.5 - x1) ** 0.5,
        {"python": lambda x1: np.sqrt(2.5 - x1), "vectorized": True},
        {"python": lambda x1: [math.sqrt(2.5 - x) for x in x1], "vectorized": True},
    ],
)
def test_a_failed_run_stops_and_names_its_point(model):
    with pytest.raises(pemsens.ModelError, match=r"failed at x1 = (2\.[5-9]|3\.)"):
        run(normals(1), model, **FIXED)


@pytest.mark.parametrize(
    "model",
    [
        {"expression": "x1 + 1 + 0 * sqrt(1.5 - x1)"},
        {"python": lambda x1: x1 + 1 + 0 * math.sqrt(1.5 - x1)},
    ],
)
def test_going_on_bounds_the_answer_both_ways(model):
    result = run(normals(1), {**model, "on_error": "continue"}, samples=8192)
    safe, failed = ndtr(-1), ndtr(-1) + ndtr(-1.5)
    assert result.failure.bounds == pytest.approx((safe, failed), abs=0.003)
    assert covers(result.failure, safe) and covers(result.failure, failed)
    assert {"failed-runs", "moments-unavailable"} <= codes(result)


@pytest.mark.parametrize(
    ("model", "error", "message"),
    [
        (lambda x2: 1, pemsens.InputError, "takes 'x2'.*x1"),
        (lambda x1: "high", pemsens.ModelError, "must return one number"),
        (lambda x1: (1, 2), pemsens.ModelError, "must return one number"),
        ({"python": lambda x1: {"x1": 5}, "expression": "x1"}, pemsens.InputError, "Rename"),
        ({"python": "nowhere.py:f"}, pemsens.InputError, "no file"),
    ],
)
def test_a_wrong_function_is_explained(model, error, message):
    with pytest.raises(error, match=message):
        run(normals(1), model)


def test_several_outputs_give_no_response_for_a_threshold():
    study = pemsens.Study(normals(1), lambda x1: {"a": 1, "b": 2}, failure={"below": 0})
    with pytest.raises(pemsens.InputError, match="several outputs"):
        pemsens.run(study)


def test_a_crashing_worker_is_an_error_and_not_a_hang():
    study = pemsens.Study(normals(1), lambda x1: os._exit(1), sampling=FIXED)
    with pytest.raises(pemsens.ModelError, match="worker process died"):
        pemsens.run(study, workers=2)
