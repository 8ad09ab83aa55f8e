"""Whole jobs of a power planner: a network, a history, and the IEEE 118-bus case."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import beta, spearmanr

import pemsens
from pemsens.errors import InputError
from serving import finished, serving
from support import ROOT, codes, distributed, floats, normals

POWER = ROOT / "benchmarks" / "power"
NETWORK, HOURS = json.loads((POWER / "reference.json").read_text())["cases"].values()
BY_HONG = {"moments.scheme": "hong-2n+1", "sampling": {"method": "none"}}


def test_the_network_by_sampling():
    result = pemsens.run(pemsens.load_study(POWER / "network.toml"), budget=5000, seed=1)
    assert result.failure.probability == pytest.approx(NETWORK["probability"], rel=0.1)
    errors = [
        (getattr(result.arrays[name], side).probability[int(entry) - 1] or 0) / truth - 1
        for name, side in (("V", "below"), ("flow", "above"))
        for entry, truth in NETWORK[f"{name}_{side}"].items()
        if truth > 5e-4
    ]
    assert np.mean(np.abs(errors) <= 0.25) >= 0.9
    for name, array in result.arrays.items():
        assert array.std == pytest.approx(NETWORK[f"{name}_std"], rel=0.05)
    assert not result.warnings


def test_the_network_by_point_estimates():
    result = pemsens.run(pemsens.load_study(POWER / "network.toml", BY_HONG))
    voltages = result.arrays["V"]
    assert result.model_calls == 61 and len(result.warnings) == 1
    assert voltages.std == pytest.approx(NETWORK["V_std"], rel=0.05)
    errors = (floats(voltages.quantiles[3].value) - NETWORK["V_95"]) / NETWORK["V_std"]
    assert np.abs(errors).max() < 0.1


def test_the_history_and_its_loss():
    result = pemsens.run(pemsens.load_study(POWER / "hours.toml"), budget=20_000, seed=1)
    assert result.failure.probability == pytest.approx(HOURS["fitted"], rel=0.1)
    assert result.loss.mean == pytest.approx(HOURS["loss_mean"], rel=0.1)
    assert result.loss.levels[0].shortfall == pytest.approx(HOURS["loss_shortfall"], rel=0.1)
    assert result.regions["load"].loss_share[-1] == pytest.approx(HOURS["top_loss_share"], abs=0.05)
    assert not result.warnings


def test_the_load_flow_example_agrees_with_its_own_samples():
    example = ROOT / "data" / "load-flow.toml"
    by_scheme = pemsens.run(pemsens.load_study(example, BY_HONG)).arrays
    sampled = pemsens.run(pemsens.load_study(example), budget=300).arrays
    assert (len(sampled["V"].labels), len(sampled["flow"].labels)) == (118, 186)
    assert by_scheme["V"].likeliest[0].entry == 'V["bus 53"]'
    assert by_scheme["V"].std == pytest.approx(sampled["V"].std, rel=0.15, abs=1e-4)


def test_the_service_takes_a_history_and_limits_as_uploads(tmp_path):
    study = (
        POWER / "hours.toml"
    ).read_text() + '[sampling]\nbudget = 20000\n[limits]\nmargin = { data = "l.csv" }'
    files = [
        ("tables", ("hours.csv", (POWER / "hours.csv").read_bytes())),
        ("tables", ("l.csv", "lower\n0\n")),
    ]
    with serving(tmp_path) as client:
        analysis = finished(client, client.post("/analyses", data={"study": study}, files=files))
        for absent, key in enumerate(["variables.load.history", "limits.margin.data"]):
            refused = client.post("/analyses", data={"study": study}, files=[files[1 - absent]])
            assert refused.status_code == 422 and f"{key}: " in refused.text
    result = analysis["result"]
    assert result["loss"]["mean"] == pytest.approx(HOURS["loss_mean"], rel=0.1)
    assert result["arrays"]["margin"]["below"]["probability"][0] == pytest.approx(
        HOURS["fitted"], rel=0.1
    )


def test_hong_takes_strongly_correlated_bounded_inputs():
    wind = {"distribution": "beta", "alpha": 2, "beta": 2, "lower": 0, "upper": 12}
    correlations = [{"between": ["a", "b"], "pearson": 0.7}]
    study = pemsens.Study({"a": wind, "b": wind}, "a + b", correlations=correlations)
    moments = pemsens.run(study.updated(BY_HONG)).moments
    assert (moments.mean, moments.std) == pytest.approx((12, 4.948), rel=1e-3)


def test_a_correlation_among_many_may_have_an_exception():
    correlations = [
        {"between": ["x1", "x3"], "pearson": 0.1},
        {"between": ["x1", "x2", "x3"], "pearson": 0.5},
    ]
    study = pemsens.Study(normals(3), "x1 + x2 + x3", correlations=correlations)
    assert pemsens.run(study.updated(BY_HONG)).moments.std == pytest.approx(np.sqrt(3 + 2 * 1.1))
    with pytest.raises(InputError, match="correlated twice"):
        pemsens.Study(normals(3), "x1", correlations=[correlations[1]] * 2)


def lines_as_modes(**sampling):
    """65 lines of the network as named outputs, each with a mode. Some of their flows reverse."""
    solve = runpy.run_path(str(POWER / "network.py"))["solve"]
    ratings = pd.read_csv(POWER / "ratings.csv")["rating"]
    settings = pemsens.load_study(POWER / "network.toml").settings
    model = {
        "python": lambda X: {f"f{k}": flow for k, flow in enumerate(solve(X)["flow"].T[:195:3])},
        "array": True,
    }
    modes = {f"line{k}": f"f{k} >= {ratings[3 * k]}" for k in range(65)}
    return pemsens.run(
        pemsens.Study(
            settings["variables"],
            model,
            correlations=settings["correlations"],
            modes=modes,
            sampling=sampling,
        )
    )


def test_many_modes_give_one_warning_of_each_kind():
    messages = [doubt.message for doubt in lines_as_modes(method="none").warnings]
    assert len(messages) <= 6 and any(
        "more have the same warning: line" in text for text in messages
    )


def test_a_margin_that_is_far_from_failure_needs_no_warning_of_its_kink():
    modes = {"far": "abs(x1) > 100", "near": "abs(x2) > 3"}
    result = pemsens.run(pemsens.Study(normals(2), modes=modes, sampling={"method": "none"}))
    (unsettled,) = (doubt for doubt in result.warnings if doubt.code == "moments-unsettled")
    assert unsettled.message.startswith("Mode near")


def test_a_small_budget_serves_many_outputs_as_well_as_failure():
    outputs = lines_as_modes(budget=2000, seed=1).outputs.values()
    assert [output.std for output in outputs] == pytest.approx(
        NETWORK["flow_std"][:195:3], rel=0.05
    )
    assert all(level.value is not None for output in outputs for level in output.quantiles)


def test_dependent_loads_get_the_plain_share_and_no_false_advice():
    # Two loads share the weather in all but their highest hours, which no Gaussian copula does.
    rng = np.random.default_rng(0)
    z = rng.standard_normal((40_000, 1)) + 0.2 * rng.standard_normal((40_000, 2))
    high = z[:, 0] > 1.2
    z[high, 1] = rng.permutation(z[high, 1])
    runs = pd.DataFrame(z / z.std(axis=0), columns=["x1", "x2"]).assign(
        response=lambda r: 4.6 - r.x1 - r.x2
    )
    stated = [{"between": ["x1", "x2"], "spearman": spearmanr(z)[0]}]
    result = pemsens.analyze(pemsens.Study(normals(2), correlations=stated), runs)
    assert "correlation-mismatch" in codes(result)
    assert "State the correlations" not in str(result) and "in another way" in str(result)
    (gathered,) = result.regions["x1"].gathered
    assert gathered.upper is None and gathered.failure_share > 0.8
    held = sum(part.failure_share for part in result.regions["x1"].critical)
    assert held > 0.55 or "of failures have x1 above" in " ".join(str(result).split())


SOLAR = {
    "distribution": "mixture",
    "parts": [
        {"weight": 0.45, "mean": 0, "std": 0},
        {"weight": 0.55, "distribution": "beta", "alpha": 2, "beta": 3, "lower": 0, "upper": 5},
    ],
}


def test_a_distribution_may_have_an_atom():
    study = pemsens.Study(
        {"sun": SOLAR, "load": distributed("normal", 0, 1)}, "3 + sun - load", sampling={"seed": 1}
    )
    result = pemsens.run(study)
    by_day = beta(2, 3, scale=5).expect(lambda sun: ndtr(-3 - sun))
    assert result.failure.probability == pytest.approx(0.45 * ndtr(-3) + 0.55 * by_day, rel=0.02)
    assert (result.moments.mean, result.moments.std) == pytest.approx(
        (4.1, np.sqrt(1 + 0.55 * 5 - 1.1**2)), rel=1e-3
    )
    (night,) = result.regions["sun"].critical
    assert (night.lower, night.upper, night.probability) == (0, 0, pytest.approx(0.45))
    changes = {"variables.sun.parts.0.weight": 0.6, "variables.sun.parts.1.weight": 0.4}
    darker = pemsens.whatif(result, changes).failure.probability
    assert darker == pytest.approx(0.6 * ndtr(-3) + 0.4 * by_day, rel=0.03)


def test_a_table_may_have_an_atom():
    rng = np.random.default_rng(0)
    sun = np.where(rng.random(5000) < 0.45, 0, 5 * rng.beta(2, 3, 5000))
    runs = pd.DataFrame({"sun": sun, "load": rng.standard_normal(5000)})
    study = pemsens.Study({"sun": SOLAR, "load": distributed("normal", 0, 1)})
    result = pemsens.analyze(study, runs.assign(response=1.5 + sun - runs["load"]))
    assert not result.warnings and result.regions["sun"].critical[0].upper == 0


def test_an_atom_within_a_correlated_distribution():
    parts = [{"weight": 0.3, "mean": 1, "std": 0}, {"weight": 0.7, **distributed("normal", 0, 1)}]
    variables = {"a": {"distribution": "mixture", "parts": parts}, "b": distributed("normal", 0, 1)}
    correlations = [{"between": ["a", "b"], "spearman": 0.6}]
    result = pemsens.run(
        pemsens.Study(variables, "3 - a - b", correlations=correlations, sampling={"seed": 1})
    )
    rho = 2 * np.sin(np.pi * 0.6 / 6)
    z = ndtri((np.arange(400_000) + 0.5) / 400_000)
    p = ndtr(z)
    a = np.where(
        p < 0.7 * ndtr(1),
        ndtri(np.minimum(p / 0.7, 1)),
        np.maximum(ndtri(np.maximum(p - 0.3, 0) / 0.7), 1),
    )
    truth = ndtr((a - 3 + rho * z) / np.sqrt(1 - rho**2)).mean()
    assert result.failure.probability == pytest.approx(truth, rel=0.03)


def test_a_standard_error_is_an_attribute_and_a_key():
    model = {"python": lambda x1: {"y": x1, "w": -x1}, "expression": "3 - y", "vectorized": True}
    errors = (
        pemsens.run(pemsens.Study(normals(1), model), budget=3000, seed=1)
        .outputs["y"]
        .standard_error
    )
    assert errors.mean == errors["mean"] == dict(errors)["mean"] > 0
    assert not hasattr(errors, "median")
