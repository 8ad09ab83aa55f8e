import runpy

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import ndtr

import pemsens
from support import REFERENCE, ROOT, STRUCTURES, Counted, case, codes, covers, floats, normals, run
from truths import scipy_distribution

QUICK = ("strength-load", "rp110", "rp75", "rp28")
SLOW = [
    pytest.param(n, marks=pytest.mark.many_seeds) for n in REFERENCE if n not in (*QUICK, "rp63")
]


@pytest.mark.parametrize("name", [*QUICK, *SLOW])
def test_two_hundred_runs(name):
    result, reference = pemsens.run(case(name, budget=200)), REFERENCE[name]
    assert result.failure.source == "surrogate" and result.model_calls <= 200
    assert result.failure.probability == approx(reference["probability"], rel=0.1, abs=0)
    for variable, expected in reference.get("regions", {}).items():
        regions = result.regions[variable]
        assert floats(regions.elasticity)[np.abs(regions.u) <= 4] == approx(
            expected["elasticity"], abs=0.05
        )


def dome_probability():
    """By Gauss-Hermite quadrature over the three inputs of the limit load."""
    solve = runpy.run_path(ROOT / "data" / "dome.py")["solve"]
    nodes, weights = np.polynomial.hermite_e.hermegauss(11)
    u = np.reshape(np.meshgrid(nodes, nodes, nodes), (3, -1))
    mass = np.prod(np.meshgrid(weights, weights, weights), axis=0).ravel()
    limit_load = solve(0.08 * u[0], 210 + 4 * u[1], 394.458 + 20 * u[2])["limit_load"]
    return np.average(scipy_distribution("gumbel", 1400, 220).sf(limit_load), weights=mass)


def test_the_dome_from_sixty_runs():
    study = pemsens.load_study(ROOT / "data" / "dome.toml")
    cheap, direct = (pemsens.run(study.updated({"sampling.budget": b})) for b in (60, 20_000))
    assert cheap.failure.probability == approx(dome_probability(), rel=0.05)
    for name, regions in direct.regions.items():
        ends = [
            [-99 if x is None else regions.x.index(x) for x in (r.lower, r.upper)]
            for r in (*regions.critical, *cheap.regions[name].critical)
        ]
        assert np.abs(np.subtract(*ends)).max() <= 1


@pytest.mark.many_seeds
def test_true_runs_stay_apart_and_workers_change_nothing():
    counted = Counted(lambda x1, x2: 3 - x1 - 0.2 * x2**2)
    study = pemsens.Study(normals(2), counted.model, sampling={"budget": 40, "batch": 6, "seed": 1})
    result = pemsens.run(study)
    rows = result.table("evaluations")
    assert np.sum(rows["stage"] != "predicted") == counted.calls == result.surrogate.training_runs
    assert pemsens.run(study, workers=2) == result


@pytest.mark.parametrize(
    ("count", "model"),
    [
        (30, f"20 - exp(({'+'.join(normals(30))}) / sqrt(30))"),
        (2, "1.5 + sin(9 * x1) + cos(11 * x2)"),
    ],
)
def test_too_many_variables_or_too_rough_a_response_is_flagged(count, model):
    result = run(normals(count), model, budget=50)
    assert any(
        w.code == "surrogate-unreliable" and "importance" in w.message for w in result.warnings
    )
    assert all(method.status != "confirmed" for method in result.reconstructions.values())


def test_the_interval_includes_the_surrogates_uncertainty():
    result = run(normals(2), lambda x1, x2: 3 - x1 + 0.3 * abs(x2) - 0.3 * abs(x1 - 3), budget=20)
    rows = result.table("evaluations")
    ends = [rows["weight"][rows[f"predicted-{end}-safe"] <= 0].sum() for end in ("most", "least")]
    assert ends[1] > 1.1 * ends[0] and all(covers(result.failure, end) for end in ends)


def test_supplied_runs_train_it_without_model_calls():
    x = np.random.default_rng(0).normal(0, 2, (30, 2))
    table = pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "response": 3 - x[:, 0]})
    counted = Counted(lambda x1, x2: 3 - x1)
    result = pemsens.run(
        pemsens.Study(normals(2), counted.model, sampling={"budget": 12, "seed": 1}), runs=table
    )
    assert result.surrogate.training_runs == 30 + counted.calls and counted.calls <= 12
    assert result.failure.probability == approx(ndtr(-3), rel=0.03)
    assert "surrogate-unreliable" not in codes(result)


@pytest.mark.parametrize("budget", [700, 2000])
def test_the_additive_model_serves_a_hundred_inputs(budget):
    result = pemsens.run(case("rp63", budget=budget))
    assert result.failure.probability == approx(REFERENCE["rp63"]["probability"], rel=0.05)
    assert result.model_calls <= budget and not result.failure.doubts


def test_calls_beyond_training_go_to_real_samples():
    result = pemsens.run(case("rp14", budget=700))
    assert result.model_calls > 680 and "real samples" in result.sampling.steps[-1]
    truth = REFERENCE["rp14"]["probability"]
    assert result.failure.probability == approx(truth, rel=0.05)
    assert result.surrogate and covers(result.failure, truth)
    pemsens.save(result, "r.h5")
    assert pemsens.whatif(pemsens.load("r.h5"), {"failure.below": 0}).failure == result.failure


def two_inputs_among_sixty(budget, seed=1):
    """The estimate from so many calls, and the true P_f."""

    def margin(x7, x40, **_):
        return 3 - x7 - 0.1 * x7 * x40

    truth = integrate.quad(lambda b: stats.norm.pdf(b) * stats.norm.sf(3 / (1 + 0.1 * b)), -8, 8)[0]
    return run(normals(60), margin, budget=budget, seed=seed).failure, truth


@pytest.mark.many_seeds
def test_a_few_inputs_among_many_are_found():
    failure, truth = two_inputs_among_sixty(budget=2000)
    assert failure.probability == approx(truth, rel=0.1) and not failure.doubts


@pytest.mark.many_seeds
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_confident_miss_with_too_few_calls_for_so_many_inputs(seed):
    failure, truth = two_inputs_among_sixty(budget=400, seed=seed)
    assert failure.doubts or failure.interval[0] <= truth <= failure.interval[1]


@pytest.mark.many_seeds
def test_an_oblique_ridge():
    study = pemsens.load_study(
        STRUCTURES / "two-masses-rare.toml", {"sampling": {"budget": 600, "seed": 1}}
    )
    assert pemsens.run(study).failure.probability == approx(3.78e-7, rel=0.1)


@pytest.mark.many_seeds
def test_intervals_of_screened_samples_cover_on_the_usual_problems():
    names = ("rp8", "rp14", "rp22", "rp38", "rp54", "axial-bar")
    runs = [(pemsens.run(case(n, budget=2500, seed=seed)), n) for n in names for seed in range(15)]
    assert all(
        "cheap model chose" in run.sampling.steps[-1] for run, name in runs if name == "rp54"
    )
    assert (
        np.mean([covers(run.failure, REFERENCE[name]["probability"]) for run, name in runs]) >= 0.88
    )
