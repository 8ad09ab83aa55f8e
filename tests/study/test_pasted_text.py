"""Studies as people really save and paste them."""

from pathlib import Path

import pytest

import pemsens
from support import codes, normals

STUDY = """title = "TITLE"
[variables]
R = { distribution = "normal", mean = 5, std = 1, unit = "MPa" }
S = { distribution = "normal", mean = -2, std = 1 }
[model]
expression = "R - 2 * S"
[sampling]
samples = 256
"""


def load(content):
    Path("s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return pemsens.load_study("s.toml")


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("cp1251", "Стальная балка"),
        ("cp1251", "Балка"),
        ("gbk", "钢梁可靠度"),
        ("gbk", "拉杆"),
        ("cp932", "鋼製はりの信頼性"),
        ("cp932", "引張棒"),
        ("cp1250", "Pręt rozciągany, łącznik"),
        ("cp1252", "Träger bei 20 °C – größte Last"),
        ("cp1252", "Poutre à l’état limite, été"),
    ],
)
def test_other_encodings(encoding, title):
    study = load(STUDY.replace("TITLE", title).encode(encoding))
    assert study.settings["title"] == title
    assert ("text-encoding" in codes(pemsens.run(study))) == (encoding != "cp1252")


def test_one_stray_byte_spoils_nothing_else():
    study = load(STUDY.replace("TITLE", "Träger β").encode() + b"# 20 \xb0C\n")
    assert study.settings["title"] == "Träger β" and "Line(s) 9 " in str(pemsens.run(study))


@pytest.mark.parametrize(
    "pasted",
    [
        f"Sure:\n\n```toml\n{STUDY}```\n\nRun it so.",
        STUDY.replace("= -2", "= −2"),
        STUDY.replace(" = ", "\xa0=\xa0").replace("[model]", "\u200b[model]"),
        STUDY.replace('= "', "= “").replace('"', "”"),
    ],
    ids=range(4),
)
def test_pasted_studies(pasted):
    assert load(pasted).settings == load(STUDY).settings


@pytest.mark.parametrize(
    "model", ["3 – 2×x1 ÷ 2", "3 − 1·x1", "(3 — x1) * (x1 ≤ 99)", "4 − (1)² − x1"]
)
def test_typographic_signs(model):
    moments = pemsens.run(pemsens.Study(normals(1), model, sampling={"method": "none"})).moments
    assert (moments.mean, moments.std) == pytest.approx((3, 1))


@pytest.mark.parametrize(
    ("model", "remedy"), [("x1² - 1", r"x1\^2"), ("√x1", "sqrt"), ("π * x1", "pi")]
)
def test_other_signs_get_the_right_remedy(model, remedy):
    with pytest.raises(pemsens.InputError, match=remedy):
        pemsens.run(pemsens.Study(normals(1), model))
