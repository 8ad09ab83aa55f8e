import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from support import inputs_of, law, lognormal_pair, run


def test_closed_forms_for_two_lognormals():
    parameters = pemsens.run(lognormal_pair()).parameters
    expected = {"R": (-6.6551e-5, 8.7477e-5), "S": (6.0845e-5, 2.37303e-4)}
    for name, pair in expected.items():
        for (_, effect), truth in zip(parameters[name], pair, strict=True):
            found = effect.failure_probability
            assert found.derivative == approx(truth, abs=4 * found.standard_error)
            assert found.standard_error < 0.01 * abs(truth)


@pytest.mark.parametrize(
    "spec",
    [
        *(
            law(name, 10, 2)
            for name in ("normal", "lognormal", "gumbel", "weibull", "gamma", "frechet")
        ),
        law("beta", 10, 2, lower=0, upper=25),
        law("normal", 10, 2, truncate=[7, 20]),
        {"mean": 10, "std": 2, "skewness": 0.5},
    ],
    ids=str,
)
def test_scores_match_finite_differences_of_the_exact_answer(spec):
    def exact(key, step):
        moved = inputs_of({"x": {**spec, key: spec[key] + step}}).marginals[0]
        return np.array([ndtr(moved.to_normal(np.array([8.0])))[0], moved.mean, moved.std])

    for key, effect in run({"x": spec}, "x - 8", method="monte-carlo", samples=200_000).parameters[
        "x"
    ]:
        truths = (exact(key, 1e-3) - exact(key, -1e-3)) / 2e-3
        for found, truth in zip(
            (effect.failure_probability, effect.mean, effect.std), truths, strict=True
        ):
            assert found.derivative == approx(truth, abs=4 * found.standard_error)


def test_a_parameter_that_moves_the_support_is_null_with_a_reason():
    effect = run({"x": law("uniform", 0, 1)}, "x + 1", samples=1000).parameters["x"].mean
    assert effect.failure_probability.derivative is None and "support" in effect.reason
