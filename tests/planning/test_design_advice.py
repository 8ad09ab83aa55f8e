"""The budget that a warning advises within a design is one for the whole design."""

import re

import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from support import normals

INPUTS = 6
VALUES = [3.0, 3.5, 4.0]


def study(budget, method="auto"):
    """A smooth margin of which a surrogate needs more than 20 runs. P_f is Φ(−capacity)."""

    def margin(capacity, **x):
        return (capacity - sum(x.values()) / INPUTS**0.5) * (1 + 0.1 * x["x1"] ** 2)

    return pemsens.Study(
        normals(INPUTS),
        {"python": margin, "vectorized": True},
        constants={"capacity": 3.0},
        sampling={"budget": budget, "method": method, "seed": 1},
    )


def advised_budgets(warnings):
    """The budgets that the warning of a poor surrogate names: for more training, and sampling."""
    (message,) = (doubt.message for doubt in warnings if doubt.code == "surrogate-unreliable")
    return [int(text.replace(",", "")) for text in re.findall(r"budget of ([\d,]*\d)", message)]


@pytest.fixture(scope="module")
def poor_curve():
    return pemsens.design(study(20 * len(VALUES)), "capacity", values=VALUES)


def test_a_curve_advises_for_each_value_what_a_single_study_would(poor_curve):
    alone = pemsens.run(study(20).updated({"moments.scheme": "none"}))
    for_all = [len(VALUES) * budget for budget in advised_budgets(alone.warnings)]
    assert advised_budgets(poor_curve.warnings) == for_all
    assert advised_budgets(poor_curve.design.curve[-1].warnings) == for_all


@pytest.mark.many_seeds
def test_following_the_advice_of_a_curve_mends_every_value(poor_curve):
    training, sampling = advised_budgets(poor_curve.warnings)
    for better in (study(training), study(sampling, "importance")):
        for point in pemsens.design(better, "capacity", values=VALUES).design.curve:
            assert point.failure.probability == approx(ndtr(-point.value), rel=0.1)
            assert not point.failure.doubts


@pytest.mark.many_seeds
def test_following_the_advice_of_a_search_mends_its_final_study():
    poor = pemsens.design(study(80), "capacity", target_index=3.8)
    training, _ = advised_budgets(poor.warnings)
    mended = pemsens.design(study(training), "capacity", target_index=3.8)
    assert mended.failure.probability == approx(ndtr(-mended.design.value), rel=0.1)
    assert not mended.failure.doubts
