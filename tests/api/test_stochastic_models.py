"""stochastic = true: a model that draws random numbers of its own, from a seed for each run."""

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from pemsens.errors import InputError
from support import normals

TRUTH = ndtr(-2 / np.sqrt(2))  # of 2 - x1 - e, where e is a standard normal too
SAMPLES = {"samples": 2**12, "seed": 1}


def scalar(x1, seed):
    assert type(seed) is int
    return 2 - x1 - np.random.default_rng(seed).standard_normal()


def vectorized(x1, seed):
    return np.array([scalar(x, each) for x, each in zip(x1, seed.tolist(), strict=True)])


MODELS = {
    "scalar": {"python": scalar},
    "vectorized": {"python": vectorized, "vectorized": True},
    "array": {"python": lambda x, seed: vectorized(x[:, 0], seed), "array": True},
}


def study(kind="vectorized", **settings):
    settings.setdefault("sampling", SAMPLES)
    return pemsens.Study(normals(1), {**MODELS[kind], "stochastic": True}, **settings)


@pytest.mark.parametrize("kind", MODELS)
def test_the_probability_includes_the_randomness_of_the_model(kind):
    result = pemsens.run(study(kind))
    assert result.failure.probability == approx(TRUTH, abs=3 * np.sqrt(TRUTH / 2**12))
    rows = result.archive.rows
    assert len(set(rows.seed)) == len(rows)
    assert rows.seed.min() >= 0 and rows.seed.max() < 2**31
    assert rows.response == approx(vectorized(rows.x[:, 0], rows.seed))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"constants": {"seed": 3}}, "constants.seed"),
        ({"variables": {**normals(1), "seed": {"mean": 0, "std": 1}}}, "variables.seed"),
        ({"model": {"python": lambda x1: x1, "stochastic": True}}, "argument called seed"),
        ({"model": {"python": scalar}}, "model.stochastic = true"),
        ({"model": {"expression": "2 - x1", "stochastic": True}}, "one more variable"),
    ],
)
def test_what_has_no_meaning_is_refused(settings, words):
    whole = {"variables": normals(1), "model": {"python": scalar, "stochastic": True}, **settings}
    with pytest.raises(InputError, match=words):
        pemsens.run(pemsens.Study(**whole))
