"""Every line of a table is used, named in a warning, or refused."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pemsens
from pemsens import InputError
from pemsens.tables.units import units_differ
from support import codes, normals

SAMPLES = Path(__file__).parent / "samples"
STRENGTHS = [512.3, 498.1, 530.4, 476.9, 505.2, 521.8, 489.5, 540.1, 468.7, 509.9, 495.4, 517.6]
CLEAN = "specimen,strength\n" + "".join(f"S{i},{v}\n" for i, v in enumerate(STRENGTHS, 1))


def fit(table, column="strength", distribution="normal", **options):
    if "\n" in table:
        Path("t.csv").write_text(table, encoding="utf-8")
    path = "t.csv" if "\n" in table else SAMPLES / table
    return pemsens.fit(path, column=column, distribution=distribution, **options)


def notes(result):
    return " ".join(w.message for w in result.warnings if w.code != "few-measurements")


@pytest.mark.parametrize("error", ["#ZAHL!", "#SPILL!", "########", "#NV", "#ДЕЛ/0!", "#¡NUM!"])
def test_error_cells_are_failed_runs(error):
    text = (SAMPLES / "error-cells.csv").read_text()
    Path("t.csv").write_text(text.replace("#ZAHL!", error), encoding="utf-8")
    study = pemsens.load_study(SAMPLES / "pair.toml")
    with pytest.raises(InputError, match=r"row\(s\) 8, 21"):
        pemsens.analyze(study, "t.csv")
    sampling = pemsens.analyze(study.updated({"model.on_error": "continue"}), "t.csv").sampling
    assert (sampling.samples, sampling.failed_runs) == (text.count("\n") - 1, text.count("#"))


@pytest.mark.parametrize("name", ["hash-labels.csv", "unequal.csv"])
def test_all_twelve_values_are_read(name):
    assert list(fit(name).values) == STRENGTHS and not notes(fit(name))


@pytest.mark.parametrize(
    ("table", "values", "row"),
    [
        (CLEAN.replace("S9,", "# S9,"), 11, 10),
        (CLEAN.replace("S9,", "#S9,"), 12, 10),
        (CLEAN.replace("S1,", "# S1,"), 11, 2),
        (re.sub(r".*,", "", CLEAN).replace("468", "#468"), 11, 10),
        (CLEAN.replace("S", "").replace("9,", "#9,"), 11, 10),
        ("S0,500.5\n" + CLEAN, 12, 1),
        (f"```csv\n{CLEAN}```\nS13,500.5\n", 12, 16),
        (CLEAN + "Charakteristischer Wert,465.2\n", 13, 14),
        (re.sub(r".*,", "", CLEAN) + "505.49\n21.2\n", 14, 14),
        (CLEAN + "S13,n/a\n", 12, 14),
        (CLEAN + ",505.5\n", 13, 14),
    ],
    ids=range(11),
)
def test_a_doubtful_line_is_named(table, values, row):
    assert len(fit(table).values) == values and f"Row(s) {row}" in notes(fit(table))


@pytest.mark.parametrize("delimiter", [",", "  ", "\t"])
def test_numbers_in_a_title_do_not_hide_rows_labelled_with_a_hash(delimiter):
    table = CLEAN.replace("S", "#").replace(",", delimiter)
    assert list(fit("Series 7, May 2024\n\n" + table).values) == STRENGTHS


def test_a_number_names_a_column_unless_a_heading_does():
    assert np.mean(fit("numbered.csv", "2").values) == approx(499.7)
    study = pemsens.Study({"width": {}})
    assert pemsens.analyze(study, SAMPLES / "numbered.csv", response="2").sampling.mean == approx(
        499.7
    )
    years = "site,2019,2020\nA1,1.5,2.5\nA2,1.6,2.7\nA3,1.2,2.2\nA4,1.9,2.4\n"
    assert fit(years, "2020").values == fit(years, "3").values == (2.5, 2.7, 2.2, 2.4)


@pytest.mark.parametrize("column", ["1", "voltage", "Breakdown voltage"])
def test_a_listing_with_spaced_headings(column):
    fits = fit("listing.txt", column, "weibull")
    assert (len(fits.values), fits.column, notes(fits)) == (14, "Breakdown voltage (kV)", "")
    assert fits.fits[0].parameters == approx({"shape": 3.4950, "scale": 14.368}, rel=1e-4)


@pytest.mark.parametrize("label", ["Mean value", "Среднее", "平均"])
def test_a_summary_gives_itself_away(label):
    with pytest.raises(InputError, match=r"row 14.*summary"):
        fit((SAMPLES / "footer.csv").read_text().replace("Mean value", label))


def test_counts_and_failures(cli):
    assert all(f"'{name}'" in notes(fit("counted.csv", "hours")) for name in ("count", "state"))
    fits = fit("counted.csv", "hours", "weibull", count="count", failed="state")
    assert fits.fits[0].parameters == approx({"shape": 1.8761, "scale": 1397.8}, rel=1e-4)
    options = ["--count", "count", "--failed", "state", "--distribution", "weibull"]
    assert "49 values, 40 of them censored" in cli("fit", SAMPLES / "counted.csv", *options).output
    variable = {"data": SAMPLES / "counted.csv", "count": "count", "failed": 3}
    assert pemsens.Study({"T": variable}).settings["variables"]["T"]["tests"] == 49


@pytest.mark.parametrize("marks", ["1 0", "yes no", "TRUE FALSE", "T F", "F S", "failed runout"])
def test_ways_to_mark_a_failure(marks):
    failed, stopped = marks.split()
    table = "x,state\n" + "".join(f"{v},{stopped if v > 520 else failed}\n" for v in STRENGTHS)
    assert fit(table, "x", failed="state").censored == tuple(int(v > 520) for v in STRENGTHS)
    assert "censoring-ignored" in codes(fit(table, "x"))


@pytest.mark.parametrize("delimiter", [",", " ", ";"])
def test_cells_that_are_bounds(delimiter):
    table = CLEAN.replace("512.3", ">512.3").replace("468.7", "< 470").replace(",", delimiter)
    fits = fit(table.replace(".", ",") if delimiter == ";" else table)
    assert (fits.values[0], fits.values[8]) == (512.3, 470)
    assert fits.censored == (1, *[0] * 7, -1, 0, 0, 0)


def test_a_ratio_is_no_unit():
    with pytest.raises(InputError, match="no column 'fu'"):
        fit("ratio.csv", "fu")
    assert len(fit(CLEAN.replace("strength", "fu/MPa"), "fu").values) == 12


def test_three_decimals_could_be_thousands():
    assert "512.300 was read as 512.3, and not as 512300" in notes(fit("thousands.csv", "cycles"))


def test_units_of_measurements():
    assert pemsens.run(pemsens.load_study(SAMPLES / "ksi.toml")).failure.doubts == ("units-differ",)
    assert units_differ("mPa", "MPa") and not units_differ("N/mm²", "mpa")


def test_formulas_that_were_never_computed():
    book = openpyxl.Workbook()
    for row in (["strength", "note"], *([v, "=1+1"] for v in STRENGTHS)):
        book.active.append(row)
    book.save("t.xlsx")
    assert len(pemsens.fit("t.xlsx", column="strength").values) == 12
    book.active.append(["=A2*1.01"])
    book.save("t.xlsx")
    with pytest.raises(InputError, match=r"row 14.*spreadsheet program to compute it"):
        pemsens.fit("t.xlsx", column="strength")


def test_a_solvers_code_for_a_failed_run(cli):
    x = np.random.default_rng(0).standard_normal(400)
    table = pd.DataFrame({"x1": x, "g": np.where(np.arange(400) % 40, 2 - x, -1)})
    study = pemsens.Study(normals(1), {"on_error": "continue"})
    assert "failure-code" in pemsens.analyze(study, table).failure.doubts
    result = pemsens.analyze(study, table, failed_value=-1)
    assert result.sampling.failed_runs == 10 and "failure-code" not in codes(result)
    marked = table.assign(g=2 - x, status=np.where(table["g"] == -1, "diverged", "ok"), count=2)
    assert "'status'" in notes(pemsens.analyze(study, marked))


LABELS = {"plain": "S{}", "number": "{}", "hash": "#{}", "none": None}
FOOTERS = {
    "Mittelwert": np.mean,
    "somme": np.sum,
    "σ": lambda v: np.std(v, ddof=1),
    "x_k": lambda v: np.mean(v) - 1.7 * np.std(v),
}


@settings(max_examples=1000, report_multiple_bugs=False)
@given(
    seed=st.integers(0, 10**6),
    locale=st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("  ", "."), (" | ", ".")]),
    label=st.sampled_from(list(LABELS)),
    title=st.sampled_from(["", "Tensile tests\n", "Series 7, May 2024\n\n", "# made by a rig\n"]),
    under=st.sampled_from(["", "units", "rule"]),
    extra=st.sampled_from(["", "full", "longer", "shorter"]),
    spoilt=st.sampled_from(["", "", "#NUM!", "#WERT!", "######", "comment", "remark", "blank"]),
    footer=st.sampled_from(["", "", *FOOTERS]),
    fenced=st.booleans(),
)
@pytest.mark.many_seeds
def test_no_shape_gives_another_number_in_silence(
    seed, locale, label, title, under, extra, spoilt, footer, fenced
):
    rng = np.random.default_rng(seed)
    delimiter, mark = locale
    values = rng.normal(500, 20, rng.integers(8, 20)).round(1)

    def line(name, value, other):
        cells = [name, value] if LABELS[label] else [value]
        if extra:
            cells.append(other)
        return delimiter.join(cells).replace(".", mark)

    short = len(values) - 3 * (extra == "shorter")
    rows = [
        line((LABELS[label] or "").format(k + 1), str(v), f"{rng.normal(9):.2f}" * (k < short))
        for k, v in enumerate(values)
    ]
    k = int(rng.integers(len(rows)))
    if spoilt.startswith("#"):
        rows[k] = rows[k].replace(str(values[k]).replace(".", mark), spoilt)
    rows[k] = {"comment": "# ", "remark": "# new grips\n", "blank": "\n"}.get(spoilt, "") + rows[k]
    if extra == "longer" and not footer:
        rows += [line("", "", "9.5")] * 2
    if footer and (LABELS[label] or footer != "x_k"):
        used = np.delete(values, k) if spoilt == "comment" else values
        rows.append(line(footer, f"{FOOTERS[footer](used):.2f}", ""))
    second = {"units": [line("-", "MPa", "mm")], "rule": ["-" * 20], "": []}[under]
    table = "\n".join([line("specimen", "strength", "width"), *second, *rows]) + "\n"
    text = f"Here it is:\n```\n{title}{table}```\nAnything else?\n" if fenced else title + table
    Path("t.csv").write_text(text, encoding="utf-8")
    lines = text.split("\n")
    at_fault = {lines.index(row.split("\n")[-1]) + 1 for row in (rows[k], *rows[len(values) :])}
    try:
        with pytest.MonkeyPatch.context() as patch:  # the fit's own test takes most of the time
            patch.setattr("pemsens.inputs.fitting.p_value", lambda *_: 1.0)
            fits = pemsens.fit("t.csv", column="strength", distribution="exponential")
    except InputError as refusal:
        ragged = delimiter == "  " and extra
        assert spoilt.startswith("#") or footer or ragged, (text, refusal)
        assert re.search(r"row \d+", str(refusal)), (text, refusal)
    else:
        named = {
            int(n)
            for rows in re.findall(r"Row\(s\) ([\d, ]+) of", notes(fits))
            for n in rows.split(",")
        }
        assert list(fits.values) == values.tolist() or named & at_fault, (text, notes(fits))
