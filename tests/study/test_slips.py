"""A slip in a study file is shown with its line, and with what to write."""

from pathlib import Path

import pytest

import pemsens

START = '[variables]\nR = { distribution = "normal", mean = 5, std = 1 }\n'


def message(text, changes=None):
    Path("s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(pemsens.InputError) as refusal:
        pemsens.load_study("s.toml", changes)
    return str(refusal.value)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("budget = 20,000", "budget = 20000"),
        ("budget = 1 000 000  # calls", "budget = 1000000"),
        ("budget = 1'000'000", "budget = 1000000"),
        ("budget = 1.000.000", "budget = 1000000"),
        ("below = 0,125", "below = 0.125"),
        ("below = 2,5", "below = 2.5"),
        ("below = .5", "below = 0.5"),
        ("below = 2*10^5", "below = 2e5"),
        ("below = 5;", "below = 5"),
        ("below: 5", "below = 5"),
        ("stochastic = True", "stochastic = true"),
        ("expression = R - S", 'expression = "R - S"'),
        ("expression = 2 * max(R, S)", 'expression = "2 * max(R, S)"'),
        ("buckling = R <= S", 'buckling = "R <= S"'),
        ('title = "Tie rod', 'title = "Tie rod"'),
        ("title = Tie rod, 20 mm", 'title = "Tie rod, 20 mm"'),
        (r'data = "C:\data\x.csv"', r"data = 'C:\data\x.csv'"),
        ("between = [R, S]", 'between = ["R", "S"]'),
        ("values = [1 2 3]", "values = [1, 2, 3]"),
        ("values = [1,000, 2,000]", "values = [1000, 2000]"),
        ("values = [0,5; 1,5]", "values = [0.5, 1.5]"),
        ("S = { mean = 2 std = 1 }", "S = { mean = 2, std = 1 }"),
        ('S = { unit = "a b = c" mean = 2 }', 'S = { unit = "a b = c", mean = 2 }'),
        ("S = { mean = 2, cov = 10% }", "S = { mean = 2, cov = 0.10 }"),
        ("S = { mean = 400 MPa, std = 30MPa }", "S = { mean = 400, std = 30 }"),
        ("S = { mean = 20,000, std = 2,5 }", "S = { mean = 20000, std = 2.5 }"),
        ("S = { distribution = normal, mean = 2 }", 'S = { distribution = "normal", mean = 2 }'),
        ("S = { mean = max(R, 2), std = 1 }", 'S = { mean = "max(R, 2)", std = 1 }'),
        ("S = { mean = 2, std = 1, }", "S = { mean = 2, std = 1 }"),
        ("S = { mean = 2, std = 1", "S = { mean = 2, std = 1 }"),
        ("S = { mean: 2, std: 1 }", "S = { mean = 2, std = 1 }"),
        ("wind load = { mean = 2 }", "wind_load = { mean = 2 }"),
        ("σ = { mean = 2 }", '"σ" = { mean = 2 }'),
        ("// the load", "# the load"),
        ("[model", "[model]"),
    ],
)
def test_the_line_is_shown_as_it_should_be(written, meant):
    lines = message(f"{START}{written}\n[report]\n").split("\n")
    assert lines[:2] == ["s.toml cannot be read at line 3:", f"    {written}"]
    assert lines[2].endswith("Write:") and lines[3:] == [f"    {meant}"]


@pytest.mark.parametrize(
    ("written", "line", "advice"),
    [
        ("R = { mean = 1, std = 2 }", 3, "given twice"),
        ("[variables]", 3, "given twice"),
        ("S = {\n  mean = 2,\n}", 3, "on one line"),
        ("S = { mean = 2,\n  std = 1 }", 3, "on the same line"),
        ("below =", 3, "Give a value"),
        ("values = [\n  1,\n  2\n  3\n]", 6, "commas between its entries"),
        ("Now the load", 3, "comment that starts with #"),
    ],
)
def test_other_slips_get_their_rule(written, line, advice):
    said = message(f"{START}{written}\n")
    assert f"at line {line}:" in said and advice in said


@pytest.mark.parametrize(
    ("written", "line"),
    [
        ('S = { distribution = "normal", mean = 2, sd = 1 }', 3),
        ('S = { distribution = "normal", mean = 2, std = -1 }', 3),
        ('[sampling]\nseed = 1\nbudget = "many"', 5),
        ('[variables.S]\ndistribution = "normal"\nmean = 2\nstd = true', 6),
        ('[model]\nexpression = "R -"', 4),
        ('[[correlations]]\nbetween = ["R", "S"]\npearson = 0\n[[correlations]]\nrho = 1', 7),
    ],
)
def test_a_bad_value_is_shown_with_its_line(written, line):
    text = f"{START}{written}\n"
    assert message(text).endswith(
        f"See line {line} of the study:\n    {text.splitlines()[line - 1]}"
    )


def test_no_line_is_blamed_for_an_override():
    assert "line" not in message(START, {"variables.R.std": -1})
