"""on_error = "failure": a run that gives no result is a failure of the system."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from support import codes, normals

# The run gives no result where x1 > 2, and otherwise fails where x2 >= 2.2.
NO_RESULT = ndtr(-2.0)
BY_MARGIN = ndtr(2.0) * ndtr(-2.2)
EITHER = NO_RESULT + BY_MARGIN
SAMPLES = {"samples": 2**13, "seed": 1}


def raising(x1, x2):
    if x1 > 2:
        raise RuntimeError("diverged")
    return 2.2 - x2


def infinite(x1, x2):
    return np.where(x1 > 2, np.inf, 2.2 - x2)


MODELS = {
    "scalar": {"python": raising},
    "vectorized": {"python": infinite, "vectorized": True},
    "array": {"python": lambda x: infinite(*x.T), "array": True},
    "expression": {"expression": "2.2 - x2 + 0 * sqrt(2 - x1)"},
}


def study(kind="vectorized", **settings):
    settings.setdefault("sampling", SAMPLES)
    return pemsens.Study(normals(2), {**MODELS[kind], "on_error": "failure"}, **settings)


@pytest.mark.parametrize("kind", MODELS)
def test_runs_without_a_result_count_in_the_probability(kind):
    result = pemsens.run(study(kind))
    assert result.failure.probability == approx(EITHER, rel=0.03)
    assert result.failure.bounds is None
    assert not result.failure.doubts
    assert "failed-runs" not in codes(result)
    assert result.sampling.mean == approx(2.2, abs=0.01)
    assert result.sampling.std == approx(1, abs=0.01)


def test_they_belong_to_no_mode():
    model = {"python": lambda x1, x2: {"g": infinite(x1, x2)}, "vectorized": True}
    modes = {"high": "g <= 0", "low": "g >= 4.4"}
    result = pemsens.run(
        pemsens.Study(normals(2), model | {"on_error": "failure"}, modes=modes, sampling=SAMPLES)
    )
    system = NO_RESULT + 2 * BY_MARGIN
    assert result.failure.probability == approx(system, rel=0.03)
    assert result.modes["high"].probability == approx(BY_MARGIN, rel=0.04)
    assert result.modes["high"].share == approx(BY_MARGIN / system, rel=0.05)
    assert result.modes["high"].moments.std == approx(1, abs=0.01)
