"""Comments, codes, formulas and designs that change what a table's numbers mean."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from pytest import approx
from SALib.sample import fast_sampler

import pemsens
from pemsens import InputError
from support import codes, normals

SAMPLES = Path(__file__).parent / "samples"
UNIFORM = {"distribution": "uniform", "lower": 1, "upper": 2}
PREAMBLE = "# Parameters:\n# ,P1 - load [kN],P2 - depth [cm],P3 - stress [MPa]\nName,P1,P2,P3\n"
VOIDING = "#\n# The model was changed here, which invalidated the results above.\n# 01/02/2020\n"
GUSTS = pd.read_csv(SAMPLES / "code.csv").query("gust != 99")["gust"].tolist()


def rows(count, factor, seed):
    """Simulated runs of the stress, factor × load / depth, and how many of them exceed 130."""
    load, depth = np.random.default_rng(seed).uniform(1, 2, (2, count))
    stress = factor * load / depth
    lines = (
        f"DP {i},{a},{b},{c}\n" for i, (a, b, c) in enumerate(zip(load, depth, stress, strict=True))
    )
    return "".join(lines), int(np.sum(stress >= 130))


def analyze(text, names=("P1", "P2"), **keys):
    Path("t.csv").write_text(text, encoding="utf-8")
    variables = dict.fromkeys(names, UNIFORM | keys)
    return pemsens.analyze(pemsens.Study(variables, failure={"above": 130}), "t.csv")


def fit(text, **options):
    Path("t.csv").write_text(text, encoding="utf-8")
    return pemsens.fit("t.csv", column="2", distribution="gumbel", **options)


def gusts(*more, heading="year,gust"):
    values = [*GUSTS[:9], *more, *GUSTS[9:]]
    return f"{heading}\n" + "".join(f"{1990 + i},{value}\n" for i, value in enumerate(values))


def messages(result):
    return " ".join(warning.message for warning in result.warnings)


@pytest.mark.parametrize("earlier", [5, 120, 900])
@pytest.mark.parametrize("again", ["", PREAMBLE])
def test_rows_that_a_comment_voids_are_left_out(earlier, again):
    later, failures = rows(80, 100, seed=2)
    result = analyze(PREAMBLE + rows(earlier, 70, seed=1)[0] + VOIDING + again + later)
    assert result.failure.probability == approx(failures / 80) and not result.failure.doubts
    assert "invalidated the results above" in messages(result)


def test_the_last_voiding_comment_counts_and_the_columns_may_change_there():
    later, failures = rows(80, 100, seed=2)
    wider = "Name,P1,P2,P3,note\n" + later.replace("\n", ",checked\n")
    text = PREAMBLE + VOIDING.join([rows(50, 70, 1)[0], rows(50, 200, 3)[0], wider])
    assert analyze(text).failure.probability == approx(failures / 80)


def test_a_table_that_is_void_to_its_end_is_refused():
    with pytest.raises(InputError, match="voids the rows above it"):
        analyze(PREAMBLE + rows(50, 70, 1)[0] + "# All previous results are invalid.\n")


@pytest.mark.parametrize(
    ("comment", "doubted"),
    [
        ("second day", False),
        ("mesh changed from here on", True),
        ("the row above is invalid", True),
        ("the results below are invalid", True),
        ("this has not invalidated the results above", True),
        ("the 3 results above are invalid", True),
    ],
)
def test_any_other_comment_among_the_rows_is_quoted(comment, doubted):
    result = analyze(f"{PREAMBLE}{rows(40, 100, 1)[0]}# {comment}\n{rows(40, 100, 2)[0]}")
    assert result.sampling.samples == 80 and f'row 44, "{comment}"' in messages(result)
    assert result.failure.doubts == (("comment-ignored",) if doubted else ())


def test_a_comment_before_or_after_the_rows_needs_no_warning():
    assert not analyze(f"{PREAMBLE}# first day\n{rows(80, 100, 2)[0]}# end of file\n").warnings


@pytest.mark.parametrize("first", [5, 120])
def test_appended_files_are_read_whole(first):
    result = analyze(PREAMBLE + rows(first, 100, 1)[0] + PREAMBLE + rows(80, 100, 2)[0])
    assert result.sampling.samples == first + 80 and "repeat its header" in messages(result)


@pytest.mark.parametrize("preamble", [PREAMBLE, "# P1: load (kN)\n# P2 = depth\nName,P1,P2,P3\n"])
def test_a_comment_may_name_the_columns_and_their_units(preamble):
    text, failures = rows(80, 100, seed=2)
    result = analyze(preamble + text, ("load", "depth"))
    assert result.failure.probability == approx(failures / 80) and not result.warnings
    assert "units-differ" in codes(analyze(preamble + text, ("load", "depth"), unit="MN"))


def test_a_row_of_formats_is_part_of_the_header():
    fits = pemsens.fit(SAMPLES / "gauge.rdb", distribution="gumbel")
    assert fits.fits[0].parameters == approx({"location": 418.53, "scale": 119.48}, rel=1e-4)
    assert codes(fits) == {"few-measurements"}


@pytest.mark.parametrize("gap", ["", "MM", "--", "n/a"])
def test_gaps_among_measurements_are_named_and_left_out(gap):
    fits = fit((SAMPLES / "gaps.csv").read_text().replace(",\n", f",{gap}\n"))
    assert fits.fits[0].parameters == approx({"location": 4.4737, "scale": 0.52678}, rel=1e-4)
    assert "Row(s) 2, 8 of t.csv have no value" in messages(fits)


def test_a_gap_needs_no_mark_or_count_and_a_word_is_no_gap():
    text = "year,life,n,failed\n1,5.1,2,1\n2,,,\n3,6.2,1,0\n4,4.4,1,1\n5,7.9,1,1\n"
    assert fit(text, count="n", failed="failed").censored == (0, 0, 1, 0, 0)
    with pytest.raises(InputError, match="row 3, column 'life': 'ND'"):
        fit(text.replace("2,,,", "2,ND,1,1"), count="n", failed="failed")


@pytest.mark.parametrize("code", [99.0, 99.9, 9999, -999, -99.99, -1, 32767, 1e30])
def test_a_code_among_measurements_is_named(code):
    fits = fit(gusts(code))
    assert f"exactly {code:g} in row(s) 11 " in messages(fits) and code in fits.values
    without = fit(gusts(code), missing=code)
    assert list(without.values) == GUSTS and not without.warnings


@pytest.mark.parametrize(
    "heading",
    [
        "# missing value = 99.0\nyear,gust",
        "# 99.0 means no data\nyear,gust",
        "Missing values are coded as -999 or 99\nyear,gust",
        "year,gust (99 = missing)",
    ],
)
def test_a_code_that_the_table_declares_is_left_out(heading):
    fits = fit(gusts(99.0, heading=heading))
    assert list(fits.values) == GUSTS and codes(fits) == {"table-layout"}


def test_a_number_that_counts_what_is_missing_is_no_code():
    assert len(fit(gusts(heading="# 25 missing years\nyear,gust")).values) == len(GUSTS)


def test_ordinary_values_are_rarely_taken_for_codes():
    from pemsens.tables.codes import suspect_codes

    rng = np.random.default_rng(0)
    columns = [rng.normal(95, 4, rng.integers(6, 200)).round() for _ in range(1000)]
    assert sum(bool(suspect_codes(column)) for column in columns) <= 5


def test_a_code_leaves_the_verdict_undecided_until_the_study_says_what_it_is():
    Path("t.csv").write_text(gusts(99.0))

    def verdict(**keys):
        variables = {"gust": {"distribution": "gumbel", "data": "t.csv", **keys}}
        failure = {"above": 120, "target_index": 3}
        sampling = {"budget": 20_000, "seed": 1}
        study = pemsens.Study(variables, "gust", failure=failure, sampling=sampling)
        return pemsens.run(study)

    assert verdict().failure.doubts == ("missing-code",)
    assert verdict(missing=[]).failure.verdict == "met"
    result = verdict(missing=99)
    assert result.failure.verdict == "met"
    updated = pemsens.update(result, pd.DataFrame({"gust": [99.0, 27.5]}))
    assert "missing-code" in updated.failure.doubts


def test_a_solvers_declared_code_is_noticed_though_it_is_no_usual_one():
    text = "# no data: 555\n" + PREAMBLE + rows(80, 100, 2)[0] + "DP 80,1.5,1.5,555\n"
    assert analyze(text).failure.doubts == ("failure-code",)


@pytest.mark.parametrize("stores_values", [False, True])
def test_formulas_that_a_writer_could_not_compute(stores_values):
    x = np.random.default_rng(0).standard_normal(200)
    with xlsxwriter.Workbook("t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["x1", "g"])
        for row, value in enumerate(x, 1):
            sheet.write_row(row, 0, [value, 1 - value])
            if row % 10 == 0:
                sheet.write_formula(row, 1, f"=1-A{row + 1}", value=stores_values * (1 - value))
    study = pemsens.Study(normals(1))
    if stores_values:
        assert pemsens.analyze(study, "t.xlsx").failure.probability == approx(np.mean(x >= 1))
    else:
        with pytest.raises(InputError, match=r"row 11, column 'g'.*never computed"):
            pemsens.analyze(study, "t.xlsx")


def test_a_computed_zero_is_a_number():
    import zipfile

    with xlsxwriter.Workbook("draft.xlsx") as book:
        book.add_worksheet().write_column(0, 0, ["x", 1.5, "=A2-1.5", 2.5, 4.0])
    with zipfile.ZipFile("draft.xlsx") as draft, zipfile.ZipFile("t.xlsx", "w") as saved:
        for name in draft.namelist():  # as a spreadsheet program saves it
            saved.writestr(name, draft.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert pemsens.fit("t.xlsx", distribution="normal").values == (1.5, 0, 2.5, 4)


def sum_of_two(x):
    names = [f"x{i}" for i in range(x.shape[1])]
    study = pemsens.Study(dict.fromkeys(names, UNIFORM), failure={"above": 3.6})
    return pemsens.analyze(study, pd.DataFrame(x, columns=names).assign(g=x[:, 0] + x[:, 1]))


@pytest.mark.parametrize(("inputs", "shuffled"), [(3, False), (3, True), (8, False)])
def test_an_efast_design_is_not_taken_for_random_samples(inputs, shuffled):
    problem = {"num_vars": inputs, "names": [*"abcdefgh"[:inputs]], "bounds": [[1, 2]] * inputs}
    x = fast_sampler.sample(problem, 513, seed=1)
    x = np.random.default_rng(0).permutation(x) if shuffled else x
    assert {"rows-not-random", "correlation-mismatch"} & set(sum_of_two(x).failure.doubts)


@pytest.mark.parametrize("count", [100, 1500, 30_000])
def test_random_rows_pass_in_any_order(count):
    x = np.random.default_rng(count).uniform(1, 2, (count, 4))
    for order in (np.arange(count), x[:, 0].argsort(), x.sum(axis=1).argsort()):
        assert "rows-not-random" not in codes(sum_of_two(x[order]))


def test_rounding_does_not_reject_the_true_family():
    fits = pemsens.fit(SAMPLES / "grouped.csv", column="value", count="n")
    plausible = {fit.distribution: fit.plausible for fit in fits.fits}
    assert plausible["normal"] and not plausible["gumbel"] and not fits.warnings


@pytest.mark.many_seeds
def test_rounded_samples_are_rejected_no_more_often_than_the_test_says():
    def p_value(seed):
        x = 10 * np.round(np.random.default_rng(seed).normal(500, 20, 300) / 10)
        return pemsens.fit(pd.DataFrame({"x": x}), distribution="normal").fits[0].p_value

    assert sum(p_value(seed) < 0.05 for seed in range(100)) <= 10


def test_an_atom_is_not_taken_for_rounding():
    x = np.maximum(np.random.default_rng(0).normal(10, 2, 200), 9)
    assert not pemsens.fit(pd.DataFrame({"x": x}), distribution="normal").fits[0].plausible
