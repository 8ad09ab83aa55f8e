"""The way back from the lab: a plan's sheet, and `update`. All data are simulated."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import ndtr

import pemsens
from normal_posterior import assert_agrees, posterior, truth_of
from support import ROOT, codes, distributed

LIMITED = ROOT / "benchmarks" / "limited"
KINDS = {
    "core": {"measures": "fc", "cost": 400},
    "hammer": {"measures": "fc", "cost": 50, "error": 4},
    "proof": {"measures": "fc", "cost": 100, "stop_at": 42},
}


def slab(*more_data):
    data = [str(LIMITED / "slab.csv"), *more_data]
    variables = {
        "fc": {"distribution": "normal", "data": data, "unit": "MPa"},
        "stress": distributed("normal", 26, 2),
    }
    return pemsens.Study(
        variables, "fc - stress", tests=KINDS, sampling={"seed": 1, "budget": 20_000}
    )


@pytest.fixture(scope="module")
def planned():
    return pemsens.plan(pemsens.run(slab()), tests={"core": 3, "hammer": 20, "proof": 6})


@pytest.fixture(scope="module")
def filled(planned):
    sheet = planned.table("sheet")
    rng = np.random.default_rng(0)
    readings = rng.normal(41, 3, len(sheet)) + (sheet.test == "hammer") * rng.normal(
        0, 4, len(sheet)
    )
    stopped = readings > sheet.stop_at
    return sheet.assign(
        fc=readings.where(~stopped).round(1), stopped=stopped.map({True: "yes", False: ""})
    )


def figures(result):
    limited = result.limited_data
    return result.failure.probability, limited.predictive.probability, limited.bound.probability


def test_an_update_with_rough_and_stopped_tests_against_quadrature(planned, filled):
    exact = np.append(planned.fits["fc"].values, filled.fc[filled.test != "hammer"].dropna())
    rough = filled.fc[filled.test == "hammer"].to_numpy()
    stopped = (filled.stopped == "yes").sum()
    assert 0 < stopped < 6

    def log_likelihood(mean, std):
        mean, std = np.array([mean, std])[..., None]
        terms = (
            stats.norm.logpdf(exact, mean, std),
            stats.norm.logpdf(rough, mean, np.hypot(std, 4)),
        )
        return np.hstack([*terms, stopped * stats.norm.logsf(42, mean, std)]).sum(axis=-1)

    updated = pemsens.update(planned, filled)
    best = optimize.minimize(lambda at: -log_likelihood(*at), [41, 3]).x
    keys = updated.study.settings["variables"]["fc"]
    assert (keys["mean"], keys["std"]) == approx(best, rel=0.003) and keys["tests"] == 37
    mean, std = (
        one.ravel() for one in np.meshgrid(np.linspace(34, 48, 200), np.geomspace(1, 12, 200))
    )
    weight = np.exp(log_likelihood(mean, std) - log_likelihood(*best))
    assert_agrees(updated, truth_of(ndtr((26 - mean) / np.hypot(std, 2)), weight))
    assert updated.update.added == {"fc": 29} and "New readings: 29 of fc" in str(updated)


def test_an_update_equals_a_new_study_of_all_the_data(planned, filled):
    filled.to_excel("tests.xlsx", index=False)
    updated = pemsens.update(planned, "tests.xlsx")
    anew = pemsens.run(slab("tests.xlsx"))
    assert updated.fits["fc"].fits == anew.fits["fc"].fits
    assert figures(updated) == approx(figures(anew), rel=0.1)


def test_a_sheet_in_parts_and_again_counts_each_reading_once(planned, filled):
    part = filled.copy()
    part.loc[10:, ["fc", "stopped"]] = np.nan, ""
    pemsens.save(pemsens.update(planned, part), "part.h5")
    whole = pemsens.update(pemsens.load("part.h5"), filled[::-1])
    assert (whole.update.added, whole.update.repeated) == ({"fc": 19}, 10)
    assert figures(whole) == approx(figures(pemsens.update(planned, filled)), rel=0.01)
    again = pemsens.update(whole, filled)
    assert (again.update.added, figures(again)) == ({}, figures(whole))
    pemsens.save(again, "again.h5")
    assert pemsens.load("again.h5") == again
    later = pemsens.plan(whole, tests={"core": 3, "hammer": 20, "proof": 6}).table("sheet")
    assert not {*later.id} & {*filled.id}


@pytest.mark.many_seeds
def test_a_changed_reading_of_a_known_id_is_named(planned, filled):
    changed = filled.assign(fc=filled.fc.mask(filled.index == 0, 30))
    result = pemsens.update(pemsens.update(planned, filled), changed)
    assert not result.update.added and filled.id[0] in " ".join(w.message for w in result.warnings)


def test_the_sheet_as_a_lab_returns_it(planned):
    Path("lab.csv").write_text(
        "Test report 17\n\n"
        "ID;Test;stop_at;fc (MPa);Stopped;Remarks\n"
        "a1;Core;;40,5;;\n"
        "a2;core;;n/a;;broke in the saw\n"
        "a3;proof;42;>42;;\n"
        "a4;proof;42;42;;\n"
        "a5;proof;42;;x;\n"
        "a6;proof;42;43,5;no;ran on\n"
        "a7;proof;42;39;yes;the jack leaked\n"
        "a1;Core;;40,5;;\n"
        "a8;hammer;;-1,5;;\n"
    )
    fits = pemsens.update(planned, "lab.csv").fits["fc"]
    assert fits.values[8:] == (40.5, 42, 42, 42, 43.5, 39, -1.5)
    assert fits.censored[8:] == (0, 1, 1, 1, 0, 1, 0) and fits.errors[8:] == (0,) * 6 + (4,)


@pytest.mark.parametrize(
    ("first", "values"), [("core,,", (40,)), ("core,-,-", (40,)), ("proof,,x", (42, 40))]
)
def test_a_first_row_without_numbers_is_a_test_and_no_row_of_units(planned, first, values):
    Path("lab.csv").write_text(f"id,test,fc,stopped\nT1,{first}\nT2,core,40,\n")
    result = pemsens.update(planned, "lab.csv")
    assert result.fits["fc"].values[8:] == values and "table-layout" not in codes(result)


def test_a_sheet_of_other_inputs_is_not_taken_for_data():
    Path("lab.csv").write_text("id,test,stop_at,stress,stopped\nT1,core,,25,\nT2,core,,27,\n")
    with pytest.raises(pemsens.InputError, match="no column 'fc'"):
        slab(str(Path("lab.csv").resolve()))


def test_readings_in_another_unit_leave_a_doubt_that_a_later_update_keeps(planned):
    result = pemsens.update(planned, pd.DataFrame({"fc (ksi)": [40.0, 43.0]}))
    assert "units-differ" in result.failure.doubts
    assert "units-differ" in pemsens.update(result, pd.DataFrame({"fc": [41.0]})).failure.doubts


def test_a_plain_table_is_counted_once(planned):
    table = pd.DataFrame({"fc": [40.0, 43.0]})
    once = pemsens.update(planned, table)
    assert once.update.added == {"fc": 2} and pemsens.update(once, table).update.repeated == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,test,fc\na,cor,40\n", "row 2.*'cor' is no kind of test.*core"),
        ("id,test,fc\na,core,40\nb,,41\n", "row 3.*name the kind"),
        ("id,test,fc\na,core,40\na,core,41\n", "row 3.*same id"),
        ("id,test,fc\na,core,40\nb,core,about 41\n", "row 3.*not a number"),
        ("id,test,fc,stopped\na,core,40,\nb,core,,yes\n", "row 3.*level at which"),
        ("id,test,fc,stress\na,core,40,25\n", "does not measure stress"),
        ("fc,runout\n40,0\n42,1\n41,0\n", "'runout'.*'stopped'"),
        ("strength\n40\n42\n", "no reading in a column for fc"),
        ("stress\n25\n26\n", "stress: it is taken as known"),
    ],
)
def test_a_fault_in_a_sheet_is_named(planned, text, message):
    Path("lab.csv").write_text(text)
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.update(planned, "lab.csv")


def test_readings_are_added_to_a_summary_of_tests():
    variables = {"R": distributed("normal", 10, 1, tests=8), "S": distributed("normal", 5, 1)}
    result = pemsens.run(pemsens.Study(variables, "R - S"), seed=1, budget=20_000)
    for values in ([10.4], [9.1, 10.8, 9.6, 11.2]):
        result = pemsens.update(result, pd.DataFrame({"R": values}))
    everything = np.array([9, 11] * 4 + [10.4, 9.1, 10.8, 9.6, 11.2])
    mean, std, weight = posterior(everything.mean(), everything.std(), 13)
    assert_agrees(result, truth_of(ndtr((5 - mean) / np.hypot(std, 1)), weight))
    assert "5 + 8 prior tests of R" in str(result)


@pytest.mark.many_seeds
def test_specimens_keep_their_pairing():
    shutil.copy(LIMITED / "paris.csv", "all.csv")
    table = pd.read_csv("all.csv")
    table[:-4].to_csv("first.csv", index=False)

    def study(file):
        changes = {f"variables.{name}.data": str(Path(file).resolve()) for name in table}
        return pemsens.load_study(LIMITED / "specimens.toml", changes)

    updated = pemsens.update(pemsens.run(study("first.csv"), seed=1, budget=20_000), table[-4:])
    anew = pemsens.run(study("all.csv"), seed=1, budget=20_000)
    (pair,), (whole,) = (one.study.settings["correlations"] for one in (updated, anew))
    assert (pair["pearson"], pair["specimens"]) == approx((whole["pearson"], len(table)))
    assert figures(updated) == approx(figures(anew), rel=0.15)


def test_results_beyond_the_runs_ask_for_a_new_study():
    variables = {"R": distributed("normal", 10, 0.3, tests=200), "S": distributed("normal", 6, 1)}
    result = pemsens.run(pemsens.Study(variables, "R - S"), seed=1, budget=5000)
    with pytest.raises(pemsens.InputError, match="run it again"):
        pemsens.update(result, pd.DataFrame({"R": np.linspace(-20, 10, 200)}))


def test_round_the_loop_by_command(cli):
    for name in ("footing.toml", "su.csv"):
        shutil.copy(LIMITED / name, name)
    cli("run", "footing.toml", "--set", "sampling={budget=20000,seed=1}")
    planning = "plan", "footing.h5", "--tests", "triaxial=6", "--sheet", "tests.csv"
    for _ in range(2):  # a sheet that is still empty may be written again
        cli(*planning)
    sheet = pd.read_csv("tests.csv").assign(su=[55, 58, 52, 60, 56, 54])
    sheet.to_csv("tests.csv", index=False)
    assert "a lab's readings" in cli(*planning, status=2).output
    assert "is met" in cli("update", "footing-plan.h5", "tests.csv", "--html").stdout
    assert "New readings: 6 of su" in Path("footing-plan-update.html").read_text(encoding="utf-8")
    assert "table-layout" not in codes(pemsens.load("footing-plan-update.h5"))
