"""Files that version 0.2.0 wrote. `fixtures/README.md` says what each one holds."""

import hashlib
import runpy
import shutil
import sys
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import ndtr

import pemsens
from support import FIXTURES, codes, holds, stored

FOLDER = FIXTURES / "format-2"
REPORTS = sorted(path.stem for path in FOLDER.glob("*.h5"))
WITHOUT_SAMPLES = ["point-estimates", "tail-probe"]
RELEASED = stored("format-2/answers")
# Resuming may repeat a finished run and a failed one, to check that the model is the same.
MOST_REPEATED_RUNS = 2


@cache
def opened(name):
    return pemsens.load(FOLDER / f"{name}.h5")


def digest(column):
    """A short digest of a table's column, in which every NaN is the same."""
    values = column.tolist() if column.name == "stage" else column.astype(float).tolist()
    return hashlib.sha256(repr(values).encode()).hexdigest()[:12]


def column_digests(result):
    """Of the columns that version 0.2.0 had."""
    table = result.table("evaluations").drop(columns="prior-weight", errors="ignore")
    return [[name, digest(column)] for name, column in table.items()]


def datasets(path):
    """The datasets that hold a report's runs, evidence and sums, by their paths."""
    arrays = {}

    def keep(name, item):
        if isinstance(item, h5py.Dataset) and name.startswith(("evaluations", "evidence", "sums")):
            arrays[name] = np.asarray(item[()])

    with h5py.File(path) as file:
        file.visititems(keep)
    return arrays


def ask(result, question):
    """Put one of the questions in `answers.json` to a result."""
    if "whatif" in question:
        return pemsens.whatif(result, question["whatif"])
    study = result.study.updated(question["analyze"])
    return pemsens.analyze(study, result, response=question.get("response"))


def figures(result):
    """P_f, and the estimates that rest on the other stored columns, by name."""
    estimates = {"P_f": result.failure and result.failure.probability}
    for name, mode in (result.modes or {}).items():
        estimates[f"mode {name}"] = mode.probability
    for name, output in (result.outputs or {}).items():
        estimates[f"mean of {name}"] = output.mean
    for name, curves in (result.along or {}).items():
        for position, probability in zip(curves.positions, curves.at.probability, strict=True):
            estimates[f"at {name} = {position:g}"] = probability
    if result.observations:
        estimates["prior"] = result.observations.prior.probability
    return {name: value for name, value in estimates.items() if value is not None}


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_opens_whole(name):
    assert holds(opened(name).to_dict(), stored(f"format-2/{name}"))
    assert column_digests(opened(name)) == RELEASED[name]["evaluations"]


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_survives_saving(name):
    pemsens.save(opened(name), "again.h5")
    again = pemsens.load("again.h5")
    assert holds(again.to_dict(), stored(f"format-2/{name}"))
    assert column_digests(again) == RELEASED[name]["evaluations"]
    written = datasets("again.h5")
    for path, released in datasets(FOLDER / f"{name}.h5").items():
        np.testing.assert_array_equal(written[path], released, err_msg=path, strict=True)
    question = RELEASED[name]["questions"][0]
    assert figures(ask(again, question)) == approx(question["figures"], rel=1e-6)


@pytest.mark.parametrize("name", REPORTS)
def test_further_questions_get_the_answers_that_the_release_gave(name):
    for question in RELEASED[name]["questions"]:
        assert figures(ask(opened(name), question)) == approx(question["figures"], rel=1e-6)


@pytest.mark.parametrize("name", [name for name in REPORTS if name not in WITHOUT_SAMPLES])
def test_the_same_question_gets_the_stored_interval(name):
    same = pemsens.whatif(opened(name), {"variables.S.tests": 50})
    assert same.failure.interval == approx(opened(name).failure.interval, rel=1e-6)


def test_a_page_is_drawn():
    pemsens.export(opened("along"), "page.html")
    assert "R &gt;= 4.2" in Path("page.html").read_text(encoding="utf-8")


def test_the_fixtures_hold_every_kind_of_content():
    results = [stored(f"format-2/{name}") for name in REPORTS]
    never_set = [key for key in results[0] if not any(result[key] for result in results)]
    assert never_set == ["reused_calls"]


def resumed(name, changes=None):
    """The study of that name in `journals`, run again with its journal."""
    shutil.copytree(FOLDER / "journals", ".", dirs_exist_ok=True)
    study = pemsens.load_study(f"{name}.toml").updated(changes or {})
    result = pemsens.run(study, journal=f"{name}.journal")
    assert "journal-set-aside" not in codes(result)
    return result


def test_the_journal_of_a_function_is_still_used():
    for name in ("journalled.toml", "journalled.journal", "model.py"):
        shutil.copy(FOLDER / name, name)
    result = pemsens.run(pemsens.load_study("journalled.toml"), journal="journalled.journal")
    assert result.model_calls == 83
    assert result.reused_calls >= result.model_calls - MOST_REPEATED_RUNS


NEEDS_A_SHELL = pytest.mark.skipif(sys.platform == "win32", reason="the program is a shell script")


@pytest.mark.parametrize(
    "name",
    [
        "outputs-along",
        "undefined",
        "crashing",
        "surrogate",
        pytest.param("program", marks=NEEDS_A_SHELL),
    ],
)
def test_a_journal_still_serves_its_whole_study(name):
    result = resumed(name)
    assert result.reused_calls >= result.model_calls - MOST_REPEATED_RUNS
    assert ("failed-runs" in codes(result)) == (name in ("undefined", "crashing"))


def test_the_journal_of_a_live_function_is_still_used():
    shutil.copy(FOLDER / "journals" / "models.py", "models.py")
    result = resumed("live", {"model.python": runpy.run_path("models.py")["margin"]})
    assert result.reused_calls >= result.model_calls - MOST_REPEATED_RUNS


def ageing_probability():
    """That any of three independent loads N(1, 1) passes R - t / 10, where R is N(5, 1)."""

    def density_of_failure(r):
        survives = np.prod(ndtr(r - np.arange(1, 4) / 10 - 1))
        return stats.norm.pdf(r, 5) * (1 - survives)

    return integrate.quad(density_of_failure, -3, 13)[0]


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("importance", ndtr(-4 / np.sqrt(2))),
        ("importance-along", ageing_probability()),
        ("importance-observed", ndtr(-4 / np.sqrt(1.5))),  # once measured, R has a variance of 0.5
    ],
)
def test_a_journal_serves_a_search_that_may_choose_other_points(name, truth):
    result = resumed(name)
    assert result.reused_calls > 0
    assert result.failure.probability == approx(truth, rel=0.3)  # from 400 to 600 calls
