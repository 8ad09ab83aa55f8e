"""Array outputs and their limits, against a linear model whose entries are exactly normal."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.special import k0, ndtr, ndtri

import pemsens
from pemsens.errors import InputError, ModelError
from support import codes, covers, floats, normals
from umbridge_server import bridged

SLOPES = np.array([[1, 0, 0], [0.8, 0.6, 0], [0, 2, 0], [0, 0, 0.5], [0, 0, 0]], float)
STD = np.linalg.norm(SLOPES, axis=1)
LABELS = [f"bus {k}" for k in range(10, 15)]
UPPER = [2.5, 2.7, 5.6, 4.0, 1.0]
ABOVE = ndtr(-np.array(UPPER[:4]) / STD[:4])


def of_floats(x1, x2, x3):
    return {"V": SLOPES @ [x1, x2, x3], "total": x1 + x2}


def of_series(x1, x2, x3):
    return {"V": pd.Series(SLOPES @ [x1, x2, x3], LABELS)}


def of_frame(X):
    return {"V": pd.DataFrame(X @ SLOPES.T, columns=LABELS)}


MODELS = {
    "floats": of_floats,
    "series": of_series,
    "vectorized": {"python": lambda x1, x2, x3: {"V": SLOPES @ [x1, x2, x3]}, "vectorized": True},
    "array": {"python": lambda X: {"V": X @ SLOPES.T}, "array": True},
    "transposed": {"python": lambda X: {"V": SLOPES @ X.T}, "array": True},
    "frame": {"python": of_frame, "array": True},
}
BY_HONG = {"moments": {"scheme": "hong-2n+1"}, "sampling": {"method": "none"}}


def study(model="frame", upper=UPPER, **settings):
    settings.setdefault("sampling", {"budget": 4000, "seed": 1})
    settings.setdefault("limits", {"V": {"upper": upper}})
    return pemsens.Study(normals(3), MODELS[model] if isinstance(model, str) else model, **settings)


@pytest.fixture(scope="module")
def result():
    return pemsens.run(study())


@pytest.mark.parametrize("model", MODELS)
def test_point_estimates_give_every_entry(model):
    result = pemsens.run(study(model, **BY_HONG))
    array = result.arrays["V"]
    assert result.model_calls == 7 and array.source == "hong-2n+1"
    assert array.std == pytest.approx(STD)
    assert array.quantiles[3].value == pytest.approx(ndtri(0.95) * STD)
    assert array.above.probability == pytest.approx([*ABOVE, 0], rel=1e-6)
    assert array.doubts == ("moment-estimate-doubtful",) and len(result.warnings) == 1
    assert array.labels == tuple(LABELS if model in ("series", "frame") else "12345")


def test_samples_give_every_entry_or_its_bound(result):
    array = result.arrays["V"]
    assert array.above.probability[:3] == pytest.approx(ABOVE[:3], rel=0.2)
    assert array.above.probability[3:] == (None, None) and 0 < array.above.upper[3] < 1e-3
    assert array.std == pytest.approx(STD, rel=1e-3, abs=1e-12)
    assert array.quantiles[3].value == pytest.approx(ndtri(0.95) * STD, rel=0.08)
    shares = floats(array.above.probability[:3]) / result.failure.probability
    assert array.share[:3] == pytest.approx(shares, rel=1e-6)
    assert not result.warnings


def test_the_summary_names_the_entries_and_the_range_behind_each(result):
    first, _, third = result.arrays["V"].likeliest
    assert (first.entry, first.side, first.behind.input) == ('V["bus 10"]', "above", "x1")
    assert first.behind.upper is None and first.behind.lower == pytest.approx(2.5, abs=0.55)
    assert third.behind.input == "x2"
    assert 'V["bus 12"]' in str(result) and "x2 above" in str(result)


@pytest.mark.parametrize("entry", ["V[3]", 'V["bus 12"]'])
def test_a_what_if_gives_the_regions_of_one_entry(result, entry):
    pemsens.save(result, "r.h5")
    one = pemsens.whatif(pemsens.load("r.h5"), {"failure.when": entry})
    assert one.failure.probability == pytest.approx(result.arrays["V"].above.probability[2])
    assert not one.failure.doubts
    assert one.regions["x2"].importance > 0.9 and not one.regions["x1"].critical


def test_a_what_if_can_change_a_limit(result):
    changed = pemsens.whatif(result, {"limits.V": {"lower": -2}})
    assert changed.arrays["V"].below.probability[2] == pytest.approx(ndtr(-1), rel=0.1)
    assert "aimed-elsewhere" in changed.arrays["V"].doubts


def test_limits_stand_beside_modes_which_may_pick_entries():
    modes = {"gap": 'V["bus 13"] - V[5] > 1.25'}
    result = pemsens.run(study(upper=[2.5, 99, 99, 99, 99], modes=modes))
    assert result.failure.probability == pytest.approx(2 * ndtr(-2.5), rel=0.1)
    both = study(upper=[1.5, 99, 99, 99, 99], modes=modes, failure={"when": "all(V, gap)"})
    assert pemsens.run(both).failure.probability == pytest.approx(ndtr(-1.5) * ndtr(-2.5), rel=0.15)


def test_two_sided_limits_on_what_an_expression_assigns():
    limits = {"y": {"lower": -4, "upper": 5}}
    result = pemsens.run(
        pemsens.Study(normals(2), "y = x1 + x2", limits=limits, sampling={"seed": 1})
    )
    below, above = ndtr(-np.array([4, 5]) / np.sqrt(2))
    assert result.failure.probability == pytest.approx(below + above, rel=0.03)
    assert result.arrays["y"].above.probability[0] == pytest.approx(above, rel=0.1)


def test_rare_limits_are_found_where_no_plane_points():
    def model(X):
        return {"V": np.column_stack([X[:, 0], X[:, 1] * X[:, 2] / 2.4])}

    result = pemsens.run(
        study({"python": model, "array": True}, 4.5, sampling={"budget": 10_000, "seed": 1})
    )

    product = quad(k0, 4.5 * 2.4, np.inf)[0] / np.pi
    assert result.failure.probability == pytest.approx(ndtr(-4.5) + product, rel=0.15)


def test_limits_are_checked_along_an_axis():
    study = pemsens.Study(
        normals(1),
        "y = x1 + t",
        axes={"t": {"values": [0, 1]}},
        limits={"y": {"upper": 3}},
        sampling={"seed": 1},
    )
    assert pemsens.run(study).along["t"].at.probability == pytest.approx(ndtr([-3, -2]), rel=0.05)


@pytest.mark.parametrize(
    "settings", [{}, BY_HONG, {"sampling": {"method": "none"}}, {"sampling": {"budget": 200}}]
)
def test_a_study_may_have_no_failure(settings, cli):
    result = pemsens.run(study("floats", limits=None, **settings))
    assert result.failure is None and not result.warnings
    assert result.arrays["V"].std == pytest.approx(STD, rel=0.02, abs=1e-9)
    assert result.outputs["total"].std == pytest.approx(np.sqrt(2), rel=0.15)
    assert "defines no failure" in str(result) and "response" not in result.table("evaluations")
    pemsens.save(result, "r.h5")
    assert pemsens.load("r.h5") == result
    cli("export", "r.h5", "-o", "r.html")
    cli("export", "r.h5", "-o", "r.xlsx")


def test_limits_can_be_added_to_a_study_that_had_no_failure():
    result = pemsens.whatif(pemsens.run(study(limits=None)), {"limits.V.upper": 2})
    assert result.arrays["V"].above.probability[2] == pytest.approx(ndtr(-1), rel=0.1)


@pytest.mark.parametrize(
    "ask",
    [
        lambda result: pemsens.plan(result, budget=100),
        lambda result: pemsens.whatif(result, {"variables.x1.mean": [0, 0.1]}),
        lambda result: pemsens.design(result.study, "variables.x1.mean", target_index=3),
    ],
)
def test_decisions_need_a_failure(ask):
    with pytest.raises(InputError, match="defines no failure"):
        ask(pemsens.run(study(limits=None)))


def test_a_target_needs_a_failure():
    with pytest.raises(InputError, match=r"5 numbers a run.*\[limits\]"):
        pemsens.run(study(limits=None, failure={"target_index": 3}))


def test_the_journal_keeps_arrays_and_their_labels():
    Path("model.py").write_text(
        "import pandas as pd\n"
        "def solve(x1, x2, x3):\n    return {'V': pd.Series([x1, x2], ['a', 'b'])}"
    )
    small = study({"python": "model.py:solve"}, 2, sampling={"budget": 150, "seed": 1})
    first, second = (pemsens.run(small, journal="j.journal") for _ in range(2))
    assert second.reused_calls >= first.model_calls - 1
    assert second.arrays == first.arrays and second.arrays["V"].labels == ("a", "b")


def test_a_program_gives_every_match():
    Path("solver.py").write_text(
        "import sys\nfor k in (1, 2, 3):\n    print('V =', k * float(sys.argv[1]))"
    )
    model = {
        "command": [sys.executable, "solver.py", "{{ x1 }}"],
        "outputs": {"V": {"pattern": r"V = (\S+)", "array": True}},
    }
    assert pemsens.run(study(model, 9, **BY_HONG)).arrays["V"].std == pytest.approx([1, 2, 3])


def test_a_server_gives_a_whole_vector():
    with bridged("log") as (url, _):
        server = {"url": url, "config": {"sizes": [1, 2]}, "arrays": ["V"]}
        named = {"umbridge": server | {"outputs": ["first", "V"]}}
        result = pemsens.run(study(named, 3, **BY_HONG))
        with pytest.raises(InputError, match="An array takes one whole vector"):
            pemsens.run(study({"umbridge": server}, 3, **BY_HONG))
    assert result.arrays["V"].above.probability == pytest.approx([ndtr(-3)] * 2)
    assert result.outputs["first"].std == pytest.approx(1)


@pytest.mark.parametrize("settings", [BY_HONG, {"sampling": {"samples": 2048, "seed": 1}}])
def test_a_table_has_a_column_for_each_entry(settings):
    points = pemsens.points(study(**settings))
    entries = [f"V[{k}]" for k in range(1, 6)]
    assert list(points)[-5:] == entries
    points[entries] = points[["x1", "x2", "x3"]].to_numpy() @ SLOPES.T
    points.to_csv("runs.csv", index=False)
    array = pemsens.analyze(study(**settings), "runs.csv").arrays["V"]
    assert array.std == pytest.approx(STD, rel=0.02, abs=1e-9)
    assert pemsens.analyze(study(limits=None, **settings), "runs.csv").arrays["V"].std == array.std
    with pytest.raises(InputError, match=r"V\[2\]"):
        pemsens.analyze(study(**settings), points.drop(columns="V[2]"))


@pytest.mark.parametrize("response", [None, "y"])
def test_numbered_columns_beside_a_response_are_still_inputs(response):
    x = np.random.default_rng(0).standard_normal((500, 2))
    runs = pd.DataFrame({"x[1]": x[:, 0], "x[2]": x[:, 1], "y": 1 - x.sum(axis=1)})
    result = pemsens.analyze(pemsens.Study(), runs, response=response)
    assert len(result.regions) == 2 and result.arrays is None


def test_a_mode_that_picks_an_entry_allows_one_nan_for_a_failed_run():
    model = {"python": lambda x1, x2: {"V": np.nan if x1 > 2 else [x1, x2]}, "on_error": "failure"}
    modes = {"second": "V[2] + 0 * sum(V) > 2"}
    result = pemsens.run(
        study(model, limits=None, modes=modes, sampling={"samples": 4096, "seed": 1})
    )
    assert result.failure.probability == pytest.approx(1 - ndtr(2) ** 2, rel=0.1)


def test_its_own_table_and_report_can_be_analyzed_again(result):
    exact = study(sampling={"weights": "likelihood-ratio"})
    for runs in (result, result.table("evaluations")[lambda rows: rows.weight > 0]):
        again = pemsens.analyze(exact, runs).arrays["V"]
        assert again.std == pytest.approx(STD, rel=0.06, abs=1e-9)


def test_the_reports_have_every_entry(result, cli):
    pemsens.save(result, "r.h5")
    assert pemsens.load("r.h5") == result
    assert json.loads(cli("show", "r.h5", "--json").stdout)["arrays"]["V"]["labels"] == LABELS
    cli("export", "r.h5", "-o", "r.xlsx")
    sheet = pd.read_excel("r.xlsx", "arrays")
    assert list(sheet["label"]) == LABELS and list(sheet["upper_limit"]) == UPPER
    assert "arrays.V" in pemsens.figures(result)


def test_labels_stay_text(cli):
    labels = ["=1+1", "<script>$x$"]
    model = {"python": lambda X: {"V": pd.DataFrame(X[:, :2], columns=labels)}, "array": True}
    pemsens.save(pemsens.run(study(model, 2)), "r.h5")
    cli("export", "r.h5", "-o", "r.html")
    cli("export", "r.h5", "-o", "r.csv", "--table", "arrays")
    assert "<script>" not in Path("r.html").read_text() and "'=1+1" in Path("r.csv").read_text()


def test_a_design_can_meet_a_target_on_limits():
    model = {"python": lambda X, k: {"V": X[:, :2] / k}, "array": True}
    design = pemsens.design(
        study(model, 1, constants={"k": 2}, sampling={"seed": 1, "budget": 20_000}),
        "k",
        target_index=3,
    ).design
    assert design.value == pytest.approx(-ndtri(ndtr(-3) / 2), rel=0.02)


def test_limits_from_a_file_are_kept_in_the_report():
    Path("ratings.csv").write_text(
        "line,rating\n" + "".join(f"L{k},{u}\n" for k, u in enumerate(UPPER))
    )
    result = pemsens.run(study(limits={"V": {"data": "ratings.csv", "upper": "rating"}}, **BY_HONG))
    pemsens.save(result, "r.h5")
    Path("ratings.csv").unlink()
    assert pemsens.load("r.h5").study.settings["limits"]["V"]["upper"] == UPPER


def test_limits_that_are_listed_in_another_order_are_refused():
    Path("ratings.csv").write_text("bus,upper\n1,2\n2,2\n3,9\n")
    limits = {"V": {"data": "ratings.csv"}}
    with pytest.raises(InputError, match=r"row 1 of the limits is for '1', but .* is '3'"):
        pemsens.run(study(lambda x1: {"V": pd.Series([x1] * 3, [3, 1, 2])}, limits=limits))


@pytest.mark.parametrize("budget", [150, 400, 1000])
def test_a_rare_outage_is_found(budget):
    variables = normals(2) | {"out": {"distribution": "bernoulli", "probability": 0.001}}
    model = {"python": lambda x1, x2, out: {"V": np.array([x1, x2 + 4 * out])}, "vectorized": True}
    outage = pemsens.Study(variables, model, limits={"V": {"upper": 4}})
    failures = [pemsens.run(outage, budget=budget, seed=seed).failure for seed in range(8)]
    ratios = np.array([one.probability for one in failures]) / (2 * ndtr(-4) + 0.0005)
    assert ratios.min() > 0.4 and ratios.mean() == pytest.approx(1, abs=0.2)


def test_each_side_of_an_entry_has_its_own_share():
    limits = {"V": {"lower": [-2, -99, -99, -99, -99], "upper": [2, 99, 99, 99, 99]}}
    array = pemsens.run(study(limits=limits)).arrays["V"]
    assert [entry.share for entry in array.likeliest] == pytest.approx([0.5, 0.5], abs=0.05)
    assert array.share[0] == pytest.approx(1)


def test_a_limit_can_be_designed():
    designed = pemsens.design(
        study(upper=5, sampling={"seed": 1, "budget": 20_000}), "limits.V.upper", target_index=3
    )
    assert designed.design.value == pytest.approx(6, rel=0.02)


def test_a_surrogate_says_that_it_gives_no_entries():
    result = pemsens.run(study(sampling={"method": "surrogate", "budget": 60, "seed": 1}))
    assert result.arrays is None and "arrays-unavailable" in codes(result)


def test_outputs_alone_can_be_reweighted_and_are_probed_for_interactions():
    outputs = study(lambda x1, x2: {"V": [x1, x2], "product": x1 * x2}, limits=None)
    changed = pemsens.whatif(pemsens.run(outputs), {"variables.x1.mean": 0.2})
    assert changed.arrays["V"].mean == pytest.approx([0.2, 0], abs=0.04)
    assert "Before" not in str(changed) and "failures" not in str(changed)
    assert "interactions" in codes(pemsens.run(outputs.updated({"sampling": {"method": "none"}})))
    with pytest.raises(InputError, match="indices: the study defines no failure"):
        pemsens.run(outputs.updated({"indices": {}}))


def test_a_run_without_a_result_may_be_one_nan():
    def model(x1, x2, x3):
        return {"V": np.nan if x3 > 2.5 else [x1, x2]}

    settings = {"python": model, "on_error": "failure"}
    result = pemsens.run(study(settings, 2.5))
    assert covers(result.failure, 1 - ndtr(2.5) ** 3)
    assert result.failure.no_result_share == pytest.approx(1 / 3, abs=0.15)


def test_probes_show_the_entries_that_interact():
    model = {
        "python": lambda X: {"V": np.column_stack([X[:, 0], X[:, 0] * X[:, 1] + X[:, 2]])},
        "array": True,
    }
    result = pemsens.run(study(model, 9, sampling={"method": "none"}))
    (doubt,) = (doubt for doubt in result.warnings if doubt.code == "interactions")
    assert doubt.message.startswith("Entry V[2]:")


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (
            lambda x1: {"V": np.ones(3 + (x1 > 1))},
            {},
            "length of the output 'V' changed from . to .",
        ),
        (lambda x1: {"V": np.ones(3) if x1 < 1 else [1.0]}, {}, "length of the output 'V' changed"),
        (lambda x1: {"V": pd.Series([x1, 0], ["a", "b"]).sort_values()}, {}, "'.' stands where"),
        (lambda x1: {"V": np.zeros(20_001)}, {}, "20,001 entries in all, and the limit is 20,000"),
        (lambda x1: {"V": [x1, np.nan]}, {}, r"V\[2\] is NaN"),
        (lambda x1: np.zeros(3), {}, "An array goes in a dict"),
        (lambda x1: {"U": np.zeros(3)}, {}, "limits.V: 'V' is not defined"),
        (of_floats, {"upper": [1, 2]}, "lists 2 limit.*V has 5 entries"),
        (of_floats, {"modes": {"low": "V < 0"}}, "modes.low: it gives 5 numbers a run"),
        (of_floats, {"failure": {"when": "V[6]"}}, "they count from 1 to 5"),
        (of_floats, {"failure": {"when": 'V["a"]'}}, "V has no labels"),
        (of_series, {"failure": {"when": 'V["bus 1O"]'}}, "no entry labelled.*bus 1"),
        (of_floats, {"failure": {"when": "W[1]"}}, "W has no limits"),
        (of_floats, {"limits": {"V": {"lower": 1, "upper": [2, 0]}}}, "in entry 2 it is not"),
        (of_floats, {"limits": {"V": {"upper": "rating"}}}, "with data, the name of a column"),
        (of_floats, {"limits": {"V": {"uper": 1}}}, "upper"),
        (of_floats, {"form": True}, "no one design point"),
    ],
)
def test_a_fault_is_named(model, settings, message):
    with pytest.raises((InputError, ModelError), match=message):
        pemsens.run(study(model, **{"upper": 3, **settings}))


def test_too_few_calls_for_curved_limits_are_in_doubt():
    model = {
        "python": lambda X: {"V": np.column_stack([X[:, 0], X[:, 1] * X[:, 2] / 2])},
        "array": True,
    }
    assert "search-unfinished" in codes(
        pemsens.run(study(model, 4, sampling={"budget": 250, "seed": 1}))
    )


@pytest.mark.many_seeds
@pytest.mark.parametrize("budget", [600, 4000])
def test_the_intervals_of_entries_cover(budget):
    def model(X):
        return {"V": np.column_stack([X @ SLOPES[:3].T, np.exp(X[:, 2] / 3)])}

    upper = [*UPPER[:3], np.exp(2.6 / 3)]
    truth = np.array([*ABOVE[:3], ndtr(-2.6)])
    mean = np.exp(1 / 18)
    std = mean * np.sqrt(np.expm1(1 / 9))
    covered = {"probability": [], "quantile": [], "mean": [], "std": []}
    for seed in range(150):
        sampling = {"budget": budget, "seed": seed}
        array = pemsens.run(
            study({"python": model, "array": True}, upper, sampling=sampling)
        ).arrays["V"]
        covered["probability"] += [
            *(floats(array.above.lower) <= truth) & (truth <= floats(array.above.upper))
        ]
        level = array.quantiles[3]
        covered["quantile"].append(level.lower[3] <= np.exp(ndtri(0.95) / 3) <= level.upper[3])
        for name, value in (("mean", mean), ("std", std)):
            covered[name].append(
                abs(getattr(array, name)[3] - value) <= 1.96 * array.standard_error[name][3]
            )
    assert all(np.mean(hits) >= 0.9 for hits in covered.values()), {
        k: np.mean(v) for k, v in covered.items()
    }
