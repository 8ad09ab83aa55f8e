"""Each capability with each kind of model, through every command and the service."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from pytest import approx
from scipy import integrate, optimize, stats

import pemsens
from serving import finished, serving
from support import distributed
from truths import binomial, scipy_distribution
from umbridge_server import bridged

R, S = (
    distributed("normal", 5, 0.6, tests=20, test_cost=1),
    distributed("gumbel", 2.5, 0.5, tests=20, test_cost=1),
)
AXIS = {"axes": {"t": {"values": [1, 2]}}}
CAPABILITIES = {
    "modes": {"modes": {"weak": "a + k < 3.7", "overloaded": "b > a + k"}},
    "discrete": {"variables": {"R": R, "S": {"distribution": "poisson", "mean": 1.5}}},
    "conditional": {"variables": {"R": R, "S": distributed("normal", "R / 2", 0.9)}},
    "copula": {"correlations": [{"between": ["R", "S"], "copula": "frank", "kendall": -0.3}]},
    "axis": {**AXIS, "variables": {"R": R, "S": {**S, "along": "t"}}},
    "observations": {"observations": [{"holds": "a > 4"}]},
    "second order and indices": {"form": {"order": 2}, "indices": {}},
}
FUNCTIONS = """
def scalar(R, S):
    return {"a": R, "b": S}

def array(X):
    return {"a": X[:, 0], "b": X[:, 1:] if X.shape[1] > 2 else X[:, 1]}
"""
KINDS = ("expression", "function", "vectorized", "array", "program", "umbridge")
QUICK = {("axis", "array")}
PAIRINGS = [
    pytest.param(*pair, marks=() if pair in QUICK else pytest.mark.many_seeds)
    for pair in ((capability, kind) for capability in CAPABILITIES for kind in KINDS)
]
pytestmark = pytest.mark.skipif(not shutil.which("echo"), reason="needs the program echo")


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with bridged(tmp_path_factory.mktemp("server") / "log") as (address, _):
        yield address


def settings_of(capability, kind="expression", url=None):
    """Every model gives back R as a, and S as b."""
    along = "axes" in CAPABILITIES[capability]
    loads = "b={{S[1]}} b={{S[2]}}" if along else "b={{S}}"
    outputs = {name: {"pattern": rf"{name}=(\S+)"} for name in "ab"}
    outputs["b"] |= {"along": "t"} if along else {}
    models = {
        "expression": {"expression": "a = R; b = S; a + k - b"},
        "function": {"python": "f.py:scalar"},
        "vectorized": {"python": "f.py:scalar", "vectorized": True},
        "array": {"python": "f.py:array", "array": True},
        "program": {"command": ["echo", "a={{R}}", loads], "outputs": outputs},
        "umbridge": {
            "umbridge": {"url": url, "outputs": ["a", "b"], "config": {"sizes": [1, 1 + along]}}
        },
    }
    cheap = kind in ("expression", "vectorized", "array")
    few = 200 if "indices" in CAPABILITIES[capability] else 100
    return {
        "variables": {"R": R, "S": S},
        "constants": {"k": 0},
        "model": {"expression": "a + k - b", **models[kind]},
        "sampling": {"seed": 1, "budget": 8000 if cheap else few},
        **CAPABILITIES[capability],
    }


def frank_conditional_cdf(v, given, kendall):
    """P(V <= v | U = given) under the Frank copula with that negative Kendall's tau."""

    def misfit(theta):
        debye = integrate.quad(lambda t: t / np.expm1(t), 0, theta)[0] / theta
        return 1 - 4 * (1 - debye) / theta - kendall

    theta = optimize.brentq(misfit, -50, -0.01)
    numerator = np.exp(-theta * given) * np.expm1(-theta * v)
    return numerator / (np.expm1(-theta) + np.expm1(-theta * given) * np.expm1(-theta * v))


def true_probability(capability, k=0):
    """P_f by quadrature over R."""
    u = np.linspace(-8, 8, 32_001)
    r = 5 + 0.6 * u
    density = stats.norm.pdf(u)
    load = scipy_distribution("gumbel", 2.5, 0.5)
    fails = load.sf(r + k)  # the probability of failure at each r
    match capability:
        case "modes":
            fails = np.where(r + k < 3.7, 1, fails)
        case "discrete":
            fails = stats.poisson.sf(r + k, 1.5)
        case "conditional":
            fails = stats.norm.sf(r + k, r / 2, 0.9)
        case "copula":
            fails = 1 - frank_conditional_cdf(load.cdf(r + k), stats.norm.cdf(u), -0.3)
        case "axis":
            fails = 1 - (1 - fails) ** 2
        case "observations":
            density = np.where(r > 4, density, 0)
    return np.average(fails, weights=density)


@pytest.mark.parametrize(("capability", "kind"), PAIRINGS)
def test_every_command(capability, kind, cli, url):
    def answer_to(*words):
        return json.loads(cli(*words, "--json").stdout)

    Path("f.py").write_text(FUNCTIONS)
    Path("s.toml").write_text(tomli_w.dumps(settings_of(capability, kind, url)))
    truth = true_probability(capability)
    result = answer_to("run", "s.toml")
    assert result["failure"]["probability"] == approx(truth, rel=0.1)
    assert answer_to("show", "s.h5") == result
    assert answer_to("analyze", "s.toml", "s.h5", "-o", "a.h5")["failure"] == result["failure"]
    cli("export", "s.h5", "-o", "s.xlsx")
    assert len(pd.read_excel("s.xlsx", "regions"))
    safer = answer_to("whatif", "s.h5", "--set", "variables.R.mean=5.1")
    assert safer["failure"]["probability"] < result["failure"]["probability"]
    assert answer_to("plan", "s.h5", "--failure-cost=1e5", "--remedy-cost=2e3")["value"][
        "of_measuring"
    ]

    design = "design", "s.toml", "--vary=k", "--target-probability=0.005"
    k = answer_to(*design, "--set", "failure.judge_by=fitted")["design"]["value"]
    assert true_probability(capability, k) == approx(0.005, rel=0.25)
    assert result["limited_data"]["predictive"]["probability"] > result["failure"]["probability"]

    fixed = "--set", "sampling={samples=4096}"
    cli("points", "s.toml", "-o", "p.csv", *fixed)
    table = pd.read_csv("p.csv").dropna(axis=1)
    outputs = table.rename(columns=lambda c: c.replace("R", "a").replace("S", "b"))
    table = table if kind == "expression" else table.join(outputs)
    table.to_csv("p.csv", index=False)
    failure = answer_to("analyze", "s.toml", "p.csv", *fixed)["failure"]
    assert failure["probability"] == binomial(truth, 4096)


@pytest.mark.parametrize(
    ("capability", "changes", "instead"),
    [
        ("copula", {"moments.scheme": "hong-2n+1"}, "zhao-ono"),
        ("conditional", {"moments.scheme": "rosenblueth"}, "zhao-ono"),
        ("observations", {"sampling.method": "subset"}, "importance"),
        ("observations", {"sampling.method": "none"}, "auto"),
        ("observations", {"form": {}}, "sampling"),
        ("modes", {"failure.below": 1}, "failure.when"),
        ("copula", {"indices": {}}, "first"),
    ],
    ids=str,
)
def test_a_pairing_without_meaning_costs_no_call(capability, changes, instead):
    def never(R, S):
        pytest.fail("the model was called")

    study = pemsens.Study(**settings_of(capability)).updated({"model.python": never})
    with pytest.raises(pemsens.InputError, match=f"(?i){instead}"):
        pemsens.run(study.updated(changes))


@pytest.mark.parametrize(
    ("capability", "changes", "cause"),
    [
        ("second order and indices", {}, "at least 128 calls"),
        ("discrete", {"moments": {"scheme": "zhao-ono-pairs"}}, "this design needs at least"),
        ("copula", {"indices": {}}, "first-order"),
        ("observations", {"form": {}}, "design point"),
    ],
    ids=str,
)
def test_a_design_whose_last_study_cannot_run_costs_no_call(capability, changes, cause):
    def never(R, S):
        pytest.fail("the model was called")

    study = pemsens.Study(**settings_of(capability)).updated({"model.python": never, **changes})
    with pytest.raises(pemsens.InputError, match=cause):
        pemsens.design(study, "k", target_index=3, budget=100)


@pytest.mark.parametrize("kind", ["expression", "registered"])
@pytest.mark.many_seeds
def test_the_service(kind, tmp_path, url):
    for name, capability in (("plain", "modes"), ("along", "axis")):
        Path(f"{name}.toml").write_text(tomli_w.dumps(settings_of(capability, "umbridge", url)))
    with serving(tmp_path, "--model", "plain=plain.toml", "--model", "along=along.toml") as client:
        refused = client.post("/analyses", json=settings_of("modes", "umbridge", url))
        assert refused.status_code == 422 and "model.umbridge" in refused.text
        for capability in CAPABILITIES if kind == "expression" else ["axis"]:
            settings = settings_of(capability)
            if kind == "registered":
                settings |= {
                    "model": {"registered": "along"},
                    "sampling": {"budget": 80, "seed": 1},
                }
            done = finished(client, client.post("/analyses", json=settings))
            follow_ups = {
                "whatif": {"changes": {"variables.R.mean": 5.1}},
                "plan": {"failure_cost": 1e5, "remedy_cost": 2e3},
                "design": {"vary": "k", "target_probability": 0.005},
            }
            accepted = {
                route: client.post(f"/analyses/{done['id']}/{route}", json=body)
                for route, body in follow_ups.items()
            }
            results = {
                route: finished(client, response)["result"] for route, response in accepted.items()
            }
            assert all(result[route] for route, result in results.items())
            judged = results["design"]["limited_data"]["predictive"]
            assert judged["probability"] == approx(0.005, rel=0.25)
