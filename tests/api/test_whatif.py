from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import pemsens
from support import R_MINUS_S, covers, distributed, lognormal_pair, normals, run
from truths import binomial, load_exceeds_strength, scipy_distribution

SOURCES = {
    "importance": {"budget": 30_000},
    "monte-carlo": {"method": "monte-carlo", "samples": 1_200_000},
    "subset": {"method": "subset", "budget": 70_000},  # of which limited data take 20,000
    "surrogate": {"budget": 60},
}
# Relative to P_f. Those of plain samples are four binomial standard errors at P_f = 0.0012.
TOLERANCES = {
    "importance": 0.05,
    "monte-carlo": 0.11,
    "subset": 0.15,
    "surrogate": 0.05,
    "table": 0.21,
}


@pytest.fixture(scope="module", params=[*SOURCES, "table"])
def source(request):
    return request.param


@pytest.fixture(scope="module")
def report(source):
    sampling = SOURCES.get(source, {"method": "monte-carlo", "samples": 300_000})
    result = pemsens.run(lognormal_pair(sampling={"seed": 1, **sampling}))
    if source != "table":
        return result
    runs = result.table("evaluations").query("weight > 0")[["R", "S", "response"]]
    return pemsens.analyze(lognormal_pair(), runs)


@pytest.mark.parametrize(
    ("change", "truth"),
    [
        ({"variables.R.std": 40}, 1.15256e-3),
        ({"variables.S.mean": 290}, 2.56639e-3),
        ({"correlations.R.S": -0.5}, 7.64347e-3),
    ],
)
def test_closed_forms_from_any_source(source, report, change, truth):
    changed = pemsens.whatif(report, change)
    assert changed.failure.probability == approx(truth, rel=TOLERANCES[source])
    assert changed.failure.standard_error < 0.1 * truth
    assert changed.whatif.baseline == report.failure
    assert changed.regions["S"].critical[0].label == "right tail"


def test_a_plan_from_any_source(report):
    plan = pemsens.plan(report, budget=10_000).plan
    assert plan.reliability_index_std.now == approx(0.3225, rel=0.05)
    assert plan.variables["S"].additional_tests == approx(140, abs=6)


def test_a_curve_answers_what_it_can_and_gives_reasons_for_the_rest():
    result = pemsens.run(lognormal_pair(sampling={"samples": 200_000, "seed": 1}))
    near, same, far = pemsens.whatif(result, {"variables.S.mean": [290, 280, 2000]}).whatif.curve
    assert near.failure.probability == binomial(2.56639e-3, 200_000)
    assert same.failure.probability == binomial(R_MINUS_S, 200_000)
    assert far.failure is None and "cannot support" in far.reason


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variables.a.upper": 2}, "wider support"),
        ({"variables.a.distribution": "normal"}, "wider support"),
        ({"variables.b.mean": -5}, "cannot support"),
        ({"variables.b.std": 8}, "cannot support"),
        ({"variables.b.std": 0.1}, "collapse"),
        ({"variables.b.std": 0}, "must stay a random input"),
        ({"model.expression": "a"}, "Run the study"),
        ({"variables.b": {"distribution": "normal", "data": "x.csv"}}, "reads no files"),
    ],
)
def test_refusals(change, message):
    variables = {
        "a": {"distribution": "uniform", "lower": 0, "upper": 1},
        "b": distributed("normal", 0, 1),
    }
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.whatif(run(variables, "2.5 - a - b", samples=20_000), change)


LOADS = 12


def sum_of_loads(seed):
    """A report of 2,000 calls, in which the outermost rows of each load are nearly all failures."""
    total = " + ".join(normals(LOADS))
    return run(normals(LOADS), f"{4 * LOADS**0.5} - ({total})", budget=2000, seed=seed)


def with_each_load_narrowed(report):
    """The estimates with the std of one load after another cut by 15%, and their common truth."""
    changes = ({f"variables.{name}.std": [0.85, 1]} for name in normals(LOADS))
    scenarios = [pemsens.whatif(report, change).whatif.curve[0] for change in changes]
    assert [scenario.reason for scenario in scenarios] == [None] * LOADS
    truth = ndtr(-4 * np.sqrt(LOADS / (LOADS - 1 + 0.85**2)))
    return [scenario.failure for scenario in scenarios], truth


def test_narrowing_any_input_is_answered_from_a_small_aimed_sample():
    estimates, truth = with_each_load_narrowed(sum_of_loads(seed=1))
    assert [failure.probability for failure in estimates] == approx([truth] * LOADS, rel=0.2)


@pytest.mark.many_seeds
def test_intervals_cover_after_narrowing_an_input_of_a_small_aimed_sample():
    answers = (with_each_load_narrowed(sum_of_loads(seed)) for seed in range(20))
    covered = [covers(failure, truth) for estimates, truth in answers for failure in estimates]
    assert np.mean(covered) >= 0.85


def test_widening_an_input_toward_failures_beyond_every_sample_is_refused():
    with pytest.raises(pemsens.InputError, match="cannot support"):
        pemsens.whatif(sum_of_loads(seed=1), {"variables.x1.std": 4})


def test_a_constant_that_a_function_may_have_used_cannot_change():
    model = {"python": lambda b, k: k * b, "vectorized": True, "expression": "k - output"}
    study = pemsens.Study(
        {"b": distributed("normal", 0, 1)}, model, constants={"k": 1}, sampling={"samples": 500}
    )
    with pytest.raises(pemsens.InputError, match="another value"):
        pemsens.whatif(pemsens.run(study), {"constants.k": 2})


def test_each_plausible_family_gives_the_probability_under_its_fit():
    np.savetxt("r.csv", np.random.default_rng(0).lognormal(np.log(500), 0.1, 25))
    variables = {
        "R": {"distribution": "normal", "data": "r.csv"},
        "S": distributed("gumbel", 280, 40),
    }
    result = run(variables, "R - S", budget=50_000)
    Path("r.csv").unlink()
    swaps = {s.label: s.failure for s in pemsens.whatif(result, families=True).whatif.families}
    fit = next(fit for fit in result.fits["R"].fits if fit.distribution == "gamma")
    strength = stats.gamma(fit.parameters["shape"], scale=fit.parameters["scale"])
    truth = load_exceeds_strength(scipy_distribution("gumbel", 280, 40), strength)
    assert swaps["R: gamma"].probability == approx(truth, rel=0.05)
    assert "R: exponential" not in swaps


@pytest.fixture(scope="module")
def unseen_mode():
    """No sample reaches the mode in x2."""
    return run(normals(2), "min(3 - x1, 5 - x2)", samples=100_000)


def test_a_change_that_leaves_an_unseen_mode_negligible_is_answered(unseen_mode):
    wider = pemsens.whatif(unseen_mode, {"variables.x2.std": 1.1})
    truth = ndtr(-3) + ndtr(-5 / 1.1)
    assert wider.failure.probability == binomial(truth, 100_000) and covers(wider.failure, truth)


def test_no_confident_miss_when_a_change_makes_an_unseen_mode_matter(unseen_mode):
    curve = pemsens.whatif(unseen_mode, {"variables.x2.std": [1.25, 1.7, 2.5]}).whatif.curve
    for scenario in curve:
        truth = ndtr(-3) + ndtr(-5 / scenario.value)
        assert scenario.failure is None or covers(scenario.failure, truth)
