"""Files that version 0.2.0 wrote."""

import shutil
from pathlib import Path

import pytest
from pytest import approx

import pemsens
from support import FIXTURES, holds, stored

FOLDER = FIXTURES / "format-2"
REPORTS = sorted(path.stem for path in FOLDER.glob("*.h5"))


@pytest.mark.parametrize("name", REPORTS)
def test_reports_open_whole_and_take_further_questions(name):
    result = pemsens.load(FOLDER / f"{name}.h5")
    pemsens.save(result, "again.h5")
    for opened in (result, pemsens.load("again.h5")):
        assert holds(opened.to_dict(), stored(f"format-2/{name}"))
        same = pemsens.whatif(opened, {"variables.S.tests": 50})
        assert same.failure.interval == approx(result.failure.interval, rel=1e-6)
    mean = result.study.settings["variables"]["S"]["mean"]
    lighter = pemsens.whatif(result, {"variables.S.mean": mean - 0.1})
    assert lighter.failure.probability < result.failure.probability


def test_a_page_is_drawn():
    pemsens.export(pemsens.load(FOLDER / "along.h5"), "page.html")
    assert "R &gt;= 4.2" in Path("page.html").read_text(encoding="utf-8")


def test_the_fixtures_hold_every_kind_of_content():
    found = [stored(f"format-2/{name}") for name in REPORTS]
    assert [key for key in found[0] if not any(own[key] for own in found)] == ["reused_calls"]


def test_the_journal_is_still_used():
    shutil.copytree(FOLDER, ".", dirs_exist_ok=True)
    result = pemsens.run(pemsens.load_study("journalled.toml"), journal="journalled.journal")
    assert result.reused_calls == result.model_calls == 83
