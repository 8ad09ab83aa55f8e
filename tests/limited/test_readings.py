"""Readings of every kind, priors, and the bounds of a fit. All data are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pemsens
from pemsens.errors import InputError
from support import ROOT, distributed

LIMITED = ROOT / "benchmarks" / "limited"


def normal_values(count, seed=0):
    return np.random.default_rng(seed).normal(50, 6, count)


def only_fit(table, family="normal", **options):
    return pemsens.fit(pd.DataFrame(table), distribution=family, **options).fits[0]


def test_the_basis_and_characteristic_values_of_six_cores():
    known = json.loads((LIMITED / "reference.json").read_text())["cases"]["cores"]
    bounds = pemsens.fit(LIMITED / "cores.csv", distribution="lognormal").fits[0].bounds
    at = {bound.cdf: bound for bound in bounds}
    assert list(at) == [0.01, 0.05, 0.1, 0.9, 0.95, 0.99]
    assert at[0.01].lower == approx(known["a_basis"], rel=0.005)
    assert at[0.1].lower == approx(known["b_basis"], rel=0.005)
    assert at[0.05].predictive == approx(known["predictive_5_percent"], rel=0.005)


@pytest.mark.parametrize("count", [3, 6, 40, 5000])
@pytest.mark.parametrize("confidence", [0.75, 0.95])
def test_the_bounds_of_a_normal_fit_are_the_classical_ones(count, confidence):
    x = normal_values(count)
    mean, std = x.mean(), x.std(ddof=1)
    for bound in only_fit({"x": x}, cdf=[0.01, 0.5, 0.999], confidence=confidence).bounds:
        shift = stats.norm.ppf(bound.cdf) * count**0.5
        lower, upper = stats.nct.ppf([1 - confidence, confidence], count - 1, shift) / count**0.5
        predictive = stats.t.ppf(bound.cdf, count - 1) * np.sqrt(1 + 1 / count)
        found = (np.array([bound.lower, bound.upper, bound.predictive]) - mean) / std
        assert found == approx([lower, upper, predictive], rel=0.01, abs=0.005)


def test_the_bounds_of_an_exponential_fit():
    x = np.random.default_rng(0).exponential(3, 8)
    (bound,) = only_fit({"x": x}, "exponential", cdf=0.1).bounds
    means = 2 * x.sum() / stats.chi2.ppf([0.95, 0.05], 16)
    assert [bound.lower, bound.upper] == approx(-np.log(0.9) * means, rel=0.005)


@pytest.mark.many_seeds
@pytest.mark.parametrize(
    ("family", "true"),
    [("weibull", stats.weibull_min(5)), ("gamma", stats.gamma(6)), ("gumbel", stats.gumbel_r(9))],
)
def test_the_limits_hold_as_often_as_they_say(family, true):
    rng = np.random.default_rng(0)
    held = np.zeros(2)
    for _ in range(200):
        values = true.rvs(12, random_state=rng)
        stop = true.ppf(0.85)
        table = {"x": np.minimum(values, stop), "stopped": 1 * (values > stop)}
        (bound,) = only_fit(table, family, column="x", censored="stopped", cdf=0.1).bounds
        held += [bound.lower <= true.ppf(0.1), true.ppf(0.1) <= bound.upper]
    assert (held >= 181).all()  # 99.7% of the time, at 95%


def interval_fit(lower, upper):
    return stats.norm.fit(stats.CensoredData.interval_censored(lower, upper))


def test_rounded_readings_are_intervals_and_do_not_reject_the_true_family():
    x = 10 * np.round(normal_values(400) / 10)
    fit = only_fit({"x": x}, rounded_to=10)
    assert list(fit.parameters.values()) == approx(interval_fit(x - 5, x + 5), rel=1e-3)
    assert fit.plausible
    # Told nothing of the rounding, it accepts the family too, and says what its scatter includes.
    unaware = pemsens.fit(pd.DataFrame({"x": x}), distribution="normal")
    assert unaware.fits[0].plausible and "rounded to 10," in unaware.warnings[0].message


def test_intervals_with_open_ends(tmp_path):
    lower = np.array([40, 45, 45, 50, 52, np.nan, 58, 47])
    upper = np.array([45, 50, 45, 55, 60, 44, np.nan, 49])
    pd.DataFrame({"from": lower, "to": upper}).to_csv("x.csv", index=False)
    variable = {"distribution": "normal", "data": "x.csv", "column": "from", "upper": "to"}
    result = pemsens.run(pemsens.Study({"x": variable}, "x - 30"), seed=1, budget=5000)
    fit = next(fit for fit in result.fits["x"].fits if fit.distribution == "normal")
    lower, upper = np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf)
    assert list(fit.parameters.values()) == approx(interval_fit(lower, upper), rel=1e-3)

    mean, log_std = np.meshgrid(np.linspace(20, 80, 300), np.linspace(0, 4.5, 300))
    draws = stats.norm(mean.ravel()[:, None], np.exp(log_std).ravel()[:, None])
    terms = np.where(lower == upper, draws.pdf(lower), draws.cdf(upper) - draws.cdf(lower))
    truth = np.average(draws.cdf(30)[:, 0], weights=terms.prod(axis=1))
    assert result.limited_data.predictive.probability == approx(truth, rel=0.1)
    pemsens.save(result, "x.h5")
    assert pemsens.load("x.h5") == result


@pytest.mark.parametrize("row", ["#NUM!,12", "inf,12", "9,-inf", "13,12"])
def test_a_bad_end_of_an_interval_is_not_taken_for_an_open_one(row, tmp_path):
    (tmp_path / "x.csv").write_text(f"from,to\n10,11\n{row}\n11,13\n-inf,10\n12,inf\n12,14\n")
    with pytest.raises(pemsens.InputError, match="row 3"):
        pemsens.fit(tmp_path / "x.csv", column="from", upper="to")


def test_a_code_for_a_missing_reading():
    x = normal_values(12)
    assert only_fit({"x": np.insert(x, [3, 7], [99, -999])}, missing=[99, -999]) == only_fit(
        {"x": x}
    )


def study_of(**keys):
    return pemsens.Study({"x": keys, "S": distributed("normal", 30, 3)}, "x - S")


def test_several_files_are_one_sample_and_tests_scales_their_likelihood():
    x = normal_values(10)
    for name, part in (("a", x[:6]), ("b", x[6:]), ("all", x), ("twice", np.tile(x, 2))):
        pd.DataFrame({"x": part}).to_csv(f"{name}.csv", index=False)

    def bound(**keys):
        result = pemsens.run(study_of(distribution="normal", **keys), seed=1, budget=5000)
        return result.limited_data.bound.reliability_index

    assert bound(data=["a.csv", "b.csv"]) == bound(data="all.csv")
    assert bound(data="all.csv", tests=20) == approx(bound(data="twice.csv"), abs=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"prior": {"distribution": "weibull", "mean": 50, "std": 5, "tests": 4}},
            "must be normal",
        ),
        ({"prior": {"shape": 5, "scale": 50, "tests": 4}}, "given by mean \\+ std"),
        ({"prior": {"mean": 50, "std": 5}}, "how many earlier tests"),
        ({"prior": {"std": 5}}, "spread_tests"),
        ({"prior": {"mean": 50, "std": -5, "tests": 4}}, "must be positive"),
        ({"prior": {"mean": 50, "std": 5, "tests": 4}, "tests": None}, "needs data, or tests"),
        ({"prior": {"mean": 50, "std": 5, "tests": 4}, "distribution": None}, "name its distr"),
        ({"prior": {"std": 5, "spread_tests": 4}, "distribution": "gumbel"}, "normal or a logn"),
        ({"rounded_to": 1}, "rounded_to needs data"),
    ],
)
def test_a_bad_prior_is_refused_with_what_is_needed(keys, message):
    with pytest.raises(InputError, match=f"variables.x.*{message}"):
        study_of(**distributed("normal", 50, 6, tests=5) | keys)


@pytest.mark.parametrize("confidence", [0.5, 0.05, 1, 95])
def test_a_confidence_must_lie_between_a_half_and_one(confidence):
    with pytest.raises(InputError, match=r"confidence.*between 0.5 and 1"):
        study_of(**distributed("normal", 50, 6)).updated({"failure.confidence": confidence})
    with pytest.raises(InputError, match=r"confidence.*between 0.5 and 1"):
        only_fit({"x": normal_values(5)}, confidence=confidence)


def specimens(table, pairs=(("a", "b"),), **of_a):
    pd.DataFrame(table).to_csv("specimens.csv", index=False)
    variables = {name: {"distribution": "normal", "data": "specimens.csv"} for name in "abc"}
    variables["a"] |= of_a
    correlations = [{"between": list(pair), "pearson": "fit"} for pair in pairs]
    return pemsens.Study(variables, "190 - a - b - c", correlations=correlations)


def three_columns(count=12):
    common = normal_values(count, 9)
    return {name: (common + normal_values(count, k)) / 2 for k, name in enumerate("abc")}


@pytest.mark.many_seeds
def test_any_sum_of_inputs_from_the_same_specimens_has_the_answer_of_one_input():
    table = three_columns()
    result = pemsens.run(specimens(table, [("a", "b"), ("b", "c")]), seed=1, budget=20_000)
    total = sum(table.values())
    distance = (190 - total.mean()) / total.std(ddof=1)
    truth = stats.t.sf(distance / np.sqrt(1 + 1 / 12), 11)
    assert result.limited_data.predictive.probability == approx(truth, rel=0.1)


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (three_columns(3), {}, "at least 4 complete rows"),
        (three_columns() | {"b": 2 * three_columns()["a"]}, {}, "follows exactly"),
        (three_columns(), {"largest_of": 5}, "a cannot have largest_of"),
        (three_columns() | {"s": [1] + 11 * [0]}, {"censored": "s"}, "a has censored"),
        (three_columns(), {"data": None, "mean": 50, "std": 4}, "the same data"),
    ],
)
def test_a_correlation_that_cannot_be_fitted_is_refused(table, keys, message):
    with pytest.raises(InputError, match=message):
        specimens(table, **keys)


def test_the_command_gives_bounds_and_draws_the_fits(cli, tmp_path):
    options = ["--cdf", "0.05,0.98", "--confidence", 0.75, "--distribution", "lognormal"]
    fits = json.loads(cli("fit", LIMITED / "cores.csv", *options, "--json").stdout)
    assert [bound["cdf"] for bound in fits["fits"][0]["bounds"]] == [0.05, 0.98]
    for name in ("paper.png", "paper.png", "paper.pdf", "paper.pdf", "paper.svg", "paper.svg"):
        assert "75% lower" in cli("fit", LIMITED / "cores.csv", *options, "--plot", name).output
    (tmp_path / "photo.png").write_text("not ours")
    assert (
        "already exists"
        in cli("fit", LIMITED / "cores.csv", "--plot", "photo.png", status=2).output
    )
