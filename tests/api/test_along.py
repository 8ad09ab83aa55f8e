"""Axes and observations."""

import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import pemsens
from support import ANSWERS, ROOT, codes, covers, distributed, floats, job, normals
from truths import from_normal, scipy_distribution

T = np.arange(1, 6)
AT = ndtr(-(3.6 - 0.1 * T))  # for independent loads against a falling, known strength
CUMULATIVE = 1 - np.cumprod(1 - AT)


def series(model="3.6 - 0.1 * t - Q", count=5, budget=20_000, Q=None, **settings):
    variables = {"Q": {**distributed("normal", 0, 1), "along": "t", **(Q or {})}}
    settings.setdefault("sampling", {"budget": budget, "seed": 1})
    return pemsens.Study(variables, model, axes={"t": {"from": 1, "to": count}}, **settings)


@pytest.fixture
def errors(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from along import errors

    return errors


@pytest.mark.parametrize("name", ["corroding-tie-measured", "pipeline", "proof-load"])
def test_the_jobs(name, errors):
    allowed = {"P_f": 0.05, "curves": 0.2, "prior": 0.1, "elasticity": 0.07}
    assert all(error < allowed[kind] for kind, error in errors(name, 1)["worst"].items())


@pytest.mark.many_seeds
def test_intervals_of_curves_and_conditional_probabilities_cover(errors):
    names = ("corroding-tie", "corroding-tie-measured", "proof-load")
    covered = [
        c for name in names for seed in range(12) for c in errors(name, seed, 15_000)["covers"]
    ]
    assert np.mean(covered) >= 0.9


def test_curves_and_a_target():
    result = pemsens.run(series(failure={"target_index": 3.1}))
    along = result.along["t"]
    for profile, exact in ((along.at, AT), (along.cumulative, CUMULATIVE), (along.hazard, AT)):
        assert floats(profile.probability) == approx(exact, rel=0.12)
    assert along.mean == approx(3.6 - 0.1 * T, abs=0.06) and along.std == approx([1] * 5, abs=0.06)
    assert (along.target_missed_at, result.failure.verdict) == (3, "not met")
    assert list(result.regions) == ["Q"] and sum(result.regions["Q"].failure_share) == approx(1)
    slope = result.parameters["Q"].mean.failure_probability.derivative
    assert slope == approx(stats.norm.pdf(3.6 - 0.1 * T).sum(), rel=0.08)


def test_cumulative_damage():
    study = series("3 * sqrt(50) - sum(Q)", 50, 60_000, regions={"cdf": ndtr([-1, 0, 1])})
    result = pemsens.run(study)
    assert result.failure.probability == approx(ndtr(-3), rel=0.05) and result.along is None
    assert result.regions["Q"].elasticity == approx([-4.448, -9.017, -6.784], rel=0.05)
    assert result.regions["Q"].importance > 0.9


@pytest.mark.parametrize(
    ("model", "Q", "truth"),
    [
        ("3 - Q[4]", None, ndtr(-3)),
        ("3.2 - max(Q)", None, 1 - ndtr(3.2) ** 20),
        ("3.5 - abs(Q)", None, 1 - (1 - 2 * ndtr(-3.5)) ** 20),
        ("where(t == 13, 3, 9) - Q", None, ndtr(-3)),
        ("4 - Q", {"mean": "t / 20"}, 1 - ndtr(4 - np.arange(1, 21) / 20).prod()),
        ("3 - Q", {"correlation_length": 1e6}, ndtr(-3)),
        ("where(t < 20, 99, 3 * sqrt(t)) - cumsum(Q)", None, ndtr(-3)),
    ],
    ids=range(7),
)
def test_other_shapes(model, Q, truth):
    failure = pemsens.run(series(model, 20, Q=Q)).failure
    assert failure.probability == approx(truth, rel=0.1) and not failure.doubts


def test_a_system_is_judged_at_each_position():
    modes = {"high": "Q >= 2.5", "late": "t >= 4", "low": "Q <= -3"}
    result = pemsens.run(series(None, modes=modes, failure={"when": "all(high, late)"}))
    assert result.failure.probability == approx(1 - ndtr(2.5) ** 2, rel=0.06)
    assert result.modes["low"].probability == approx(5 * ndtr(-3), rel=0.15)
    pemsens.save(result, "r.h5")
    low = pemsens.whatif(pemsens.load("r.h5"), {"failure.when": "low"})
    assert floats(low.along["t"].at.probability) == approx([ndtr(-3)] * 5, rel=0.3)


def margin(Q, t):
    return 3.6 - 0.1 * t - Q


@pytest.mark.parametrize(
    ("model", "budget"),
    [(margin, 4000), ({"python": margin, "vectorized": True}, 8000), (margin, 60), (None, 60)],
    ids=range(4),
)
def test_functions_and_surrogates(model, budget):
    result = pemsens.run(series(model or "3.6 - 0.1 * t - Q", budget=budget), journal="s.journal")
    assert floats(result.along["t"].cumulative.probability) == approx(CUMULATIVE, rel=0.25)
    assert result.failure.probability == approx(CUMULATIVE[-1], rel=0.1)
    pemsens.save(result, "r.h5")
    moved = pemsens.whatif(pemsens.load("r.h5"), {"variables.Q.mean": 0.05})
    assert moved.failure.probability == approx(ndtr(-(3.55 - 0.1 * T)).sum(), rel=0.15)


def test_a_program_names_single_positions():
    source = "print('y', 1 - {{ Q[1] }}); print('y', {{ t[2] }} - {{ Q[2] }})"
    model = {
        "command": [sys.executable, "-c", source],
        "outputs": {"y": {"pattern": r"y (\S+)", "along": "t"}},
    }
    result = pemsens.run(series(model, 2, sampling={"samples": 8, "seed": 1}))
    runs = result.table("evaluations")
    assert list(runs["response"]) == approx(list(np.minimum(1 - runs["Q[1]"], 2 - runs["Q[2]"])))
    assert result.along["t"].mean == approx([1 - runs["Q[1]"].mean(), 2 - runs["Q[2]"].mean()])


@pytest.mark.parametrize("whole", [True, False])
def test_points_run_elsewhere(whole):
    study = series("2 - 0.1 * t - Q" if whole else None, sampling={"samples": 4096})
    table = pemsens.points(study)
    margins = {f"response[{t}]": 2 - 0.1 * t - table[f"Q[{t}]"] for t in T}
    table = (
        table.assign(response=np.min([*margins.values()], axis=0))
        if whole
        else table.drop(columns="response").assign(**margins)
    )
    table.to_csv("t.csv", index=False)
    result = pemsens.analyze(study, "t.csv")
    assert floats(result.along["t"].at.probability) == approx(ndtr(0.1 * T - 2), rel=0.2)
    assert not result.warnings


@pytest.mark.many_seeds
def test_the_example_through_plan_and_report(cli):
    cli("init", "ageing-girder")
    assert "first missed at t = " in cli("run", "ageing-girder.toml").output
    tests = [f"--set=variables.{name}.{key}=30" for name in "RQ" for key in ("tests", "test_cost")]
    cli("plan", "ageing-girder.h5", "--budget", 900, *tests, "--html")
    assert "Before and after" in Path("ageing-girder-plan.html").read_text(encoding="utf-8")
    cli("export", "ageing-girder.h5", "-o", "r.xlsx")


MEASURED = [{"measured": "x1", "value": 1.5, "std": 0.5}]  # so x1 is N(1.2, 0.2) afterwards


def observed(observations=MEASURED, budget=40_000, **settings):
    sampling = {"budget": budget, "seed": 1}
    return pemsens.Study(
        normals(2), "4.5 - x1 - x2", observations=observations, sampling=sampling, **settings
    )


@pytest.mark.parametrize("budget", [40_000, 80])
def test_a_measurement(budget):
    result, index = pemsens.run(observed(budget=budget)), 3.3 / np.sqrt(1.2)
    assert result.failure.probability == approx(ndtr(-index), rel=0.06)
    assert result.observations.prior.probability == approx(ndtr(-4.5 / np.sqrt(2)), rel=0.1)
    assert (result.moments.mean, result.moments.std) == approx((3.3, np.sqrt(1.2)), rel=0.03)
    slope = result.parameters["x1"].mean.failure_probability.derivative
    assert slope == approx(0.2 * stats.norm.pdf(index) / np.sqrt(1.2), rel=0.1)


def test_regions_are_by_the_priors_cdf():
    """With R ≥ 0 observed, moving the knot at the median changes nothing; the others act."""
    knots = {"cdf": [0.25, 0.5, 0.9]}
    result = pemsens.run(observed([{"holds": "x1 >= 0"}], regions=knots))
    x = np.linspace(0, 8, 8001)[1:] - 0.0005
    density, upper = stats.norm.pdf(x) * ndtr(x - 4.5) * 0.001, x > stats.norm.ppf(0.9)
    low, high, probability = (
        density[~upper].sum() / 0.4,
        density[upper].sum() / 0.1,
        2 * density.sum(),
    )
    exact = [0, -(low - probability) / 0.5, (low - high) / 0.5]
    assert result.regions["x1"].failure_probability.derivative == approx(exact, rel=0.05, abs=1e-5)
    assert result.observations.probability == approx(0.5, abs=0.01)


def test_a_what_if_adds_an_observation_or_refuses():
    prior = pemsens.run(job("proof-load", 100_000, observations=[]))
    pemsens.save(pemsens.whatif(prior, {"observations": [{"holds": "R >= 420"}]}), "r.h5")
    given = pemsens.load("r.h5")
    truth = ANSWERS["proof-load"]["probability"]
    assert given.failure.probability == approx(truth, rel=0.1) and covers(given.failure, truth)
    assert pemsens.whatif(given, {"observations": []}).failure == prior.failure
    with pytest.raises(pemsens.InputError, match="cannot support"):
        pemsens.whatif(prior, {"observations": [{"holds": "R >= 800"}]})


def test_unlikely_and_impossible_observations_are_named():
    result = pemsens.run(observed([{"measured": "x1", "value": 4.5, "std": 0.3}]))
    assert "observation-unlikely" in codes(result) and "observations.0 (x1 = 4.5" in str(result)
    with pytest.raises(pemsens.InputError, match=r"observations\.1 \(x2\^2 < -1\).*impossible"):
        pemsens.run(observed([*MEASURED, {"holds": "x2^2 < -1"}], 5000))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variables.Q.along": "s"}, "no axis 's'"),
        ({"axes.t.to": 10_001}, "2 to 10,000 positions"),
        (
            {"axes.t.to": 6000, "variables.R": distributed("normal", 0, 1, along="t")},
            "limit of 10,000",
        ),
        ({"axes.s": {"values": [1, 2]}}, "at most 1"),
        ({"model.expression": "Q[6]"}, "from 1 to 5"),
        ({"observations": [{"measured": "Q", "value": 0, "std": 1}]}, "must be one number"),
        ({"observations": [{"holds": "Q"}]}, "must be a comparison"),
        ({"variables.R": distributed("normal", "Q", 1)}, "along the axis too"),
    ],
    ids=range(8),
)
def test_bad_input(changes, message):
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.run(series().updated(changes))


def decaying_pole():
    """A pole under yearly wind, with its exact `at` and `cumulative` curves by quadrature.

    The first year is 20,000 times rarer than the last, and fails by wind where that fails by decay.
    """
    scores = np.linspace(-8, 8, 161)
    weight = np.outer(*[stats.norm.pdf(scores) * 0.1] * 2)
    strength = from_normal(scipy_distribution("lognormal", 150, 21), scores)[:, None]
    rate = from_normal(scipy_distribution("lognormal", 0.006, 0.0021), scores)
    years = np.arange(1, 31)[:, None, None]
    wind = scipy_distribution("gumbel", 22, 2.42)
    survives = wind.logcdf(np.sqrt(strength * np.exp(-3 * rate * years) / 0.04))
    logs = {"at": survives, "cumulative": np.cumsum(survives, axis=0)}
    variables = {
        "R": distributed("lognormal", 150, 21),
        "k": distributed("lognormal", 0.006, 0.0021),
        "V": distributed("gumbel", 22, 2.42, along="t"),
    }

    def pole(R, k, V, t):
        return R * np.exp(-3 * k * t) - 0.04 * V**2

    model = {"python": pole, "vectorized": True}
    study = pemsens.Study(variables, model, axes={"t": {"from": 1, "to": 30}})
    return study, {kind: np.sum(-np.expm1(log) * weight, (1, 2)) for kind, log in logs.items()}


def test_rare_early_positions_are_estimated_too():
    study, truths = decaying_pole()
    curves = pemsens.run(study, budget=20_000, seed=1).along["t"]
    assert curves.cumulative.probability[-1] == approx(truths["cumulative"][-1], rel=0.1)
    ratios = np.array(curves.at.probability, float) / truths["at"]
    assert np.abs(np.log(ratios)).max() < np.log(2)


@pytest.mark.many_seeds
def test_intervals_cover_at_every_position_with_few_calls():
    study, truths = decaying_pole()
    results = [pemsens.run(study, budget=2000, seed=seed).along["t"] for seed in range(20)]
    for kind, truth in truths.items():
        curves = [getattr(result, kind) for result in results]
        covered = np.array([(curve.lower <= truth) & (truth <= curve.upper) for curve in curves])
        assert covered.mean() >= 0.93
        assert covered.mean(axis=0).min() >= 0.8
