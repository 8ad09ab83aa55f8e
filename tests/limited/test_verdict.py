"""The verdict with limited data, and every way of asking again. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import ndtr

import pemsens
from normal_posterior import assert_agrees, posterior, truth_of
from support import ROOT, codes, distributed

CORES = ROOT / "benchmarks" / "limited" / "cores.toml"


@pytest.fixture(scope="module")
def cores():
    """β is 4.62 as fitted, 2.99 predictive, and from 2.63 to 5.35 with 95% confidence each way."""
    return pemsens.run(pemsens.load_study(CORES), seed=1, budget=20_000)


def pair(tests=8, model="R - S", **more):
    variables = {"R": distributed("normal", 10, 1, tests=tests), "S": distributed("normal", 5, 0.7)}
    return pemsens.Study(variables, model, **more)


def pair_truth(tests=8, mean=10, load=5):
    means, stds, weight = posterior(mean, 1, tests)
    return truth_of(ndtr((load - means) / np.hypot(stds, 0.7)), weight)


@pytest.mark.parametrize(
    ("judge_by", "target", "verdict"),
    [
        ("predictive", 2.8, "met"),
        ("predictive", 3.8, "undecided"),
        ("predictive", 5.0, "undecided"),
        ("predictive", 5.7, "not met"),
        ("confidence", 2.4, "met"),
        ("confidence", 2.8, "undecided"),
        ("confidence", 5.7, "not met"),
        ("fitted", 3.8, "met"),
        ("fitted", 5.0, "not met"),
    ],
)
def test_the_verdict(cores, judge_by, target, verdict):
    changes = {"failure.judge_by": judge_by, "failure.target_index": target}
    result = pemsens.whatif(cores, changes)
    assert (result.failure.verdict, result.failure.judged_by) == (verdict, judge_by)
    assert f"β = {target:g}, is {verdict}" in str(result)


def test_the_summary_and_the_page_lead_with_the_judged_figure(cores, tmp_path):
    first, second, *_ = str(cores).splitlines()
    assert first.startswith("P_f = 1.4") and "e-3" in first and "6 tests of fc" in first
    assert "more tests" in second
    pemsens.export(cores, "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.index("6 tests of fc") < page.index("e-6")
    assert {"reliability-index", "measurements.fc", "fits.fc"} <= pemsens.figures(cores).keys()
    summary = cores.table("summary").set_index("quantity")["value"]
    assert summary["limited_data.bound.reliability_index"] == approx(2.63, abs=0.1)


def test_a_study_without_tests_has_nothing_new():
    result = pemsens.run(pair(None, failure={"target_index": 3}), seed=1, budget=5000)
    assert result.limited_data is None and result.archive.evidence.predictive is None
    assert (result.failure.verdict, result.failure.judged_by) == ("met", "fitted")
    assert "tests" not in str(result)


@pytest.mark.parametrize(
    ("variable", "reason"),
    [
        (distributed("normal", 20, 1, tests=2), "fewer than 3"),
        ({"distribution": "uniform", "lower": 8, "upper": 20, "tests": 30}, "really ends"),
        (
            {
                "distribution": "discrete",
                "values": [9, 20],
                "probabilities": [0.5, 0.5],
                "tests": 9,
            },
            "no parameters",
        ),
        ({"distribution": "normal", "mean": "S + 6", "std": 1, "tests": 30}, "depend on S"),
        ({"distribution": "normal", "mean": 9, "std": 0, "tests": 30}, "no spread"),
        ({"mean": 10, "std": 1, "skewness": 0.3, "kurtosis": 1.5, "tests": 30}, "pile it up"),
    ],
)
def test_an_input_without_a_posterior_is_never_said_to_meet_a_target(variable, reason):
    study = pair(failure={"target_index": 2}).updated({"variables.R": variable})
    result = pemsens.run(study, seed=1, budget=5000)
    (warning,) = (one for one in result.warnings if one.code == "no-posterior")
    assert reason in warning.message and result.failure.verdict == "undecided"
    assert result.limited_data.predictive is None and "limited data" in str(result)
    fitted = pemsens.run(study.updated({"failure.judge_by": "fitted"}), seed=1, budget=5000)
    assert fitted.failure.verdict == "met"


def test_plain_samples_that_miss_the_predictive_tail_say_so():
    study = pair(5, failure={"target_index": 2}, sampling={"samples": 50_000, "seed": 1})
    result = pemsens.run(study)
    assert result.sampling.samples == 50_000
    assert "limited-data-unsupported" in codes(result) and result.failure.verdict == "undecided"
    assert result.limited_data.predictive.interval[1] > pair_truth(5).predictive


def test_point_estimates_alone_meet_no_target():
    result = pemsens.run(pair(failure={"target_index": 2}, sampling={"method": "none"}))
    assert result.failure.verdict == "undecided" and "limited-data-unsupported" in codes(result)


def test_a_table_that_reaches_far_enough():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"R": rng.normal(10, 1, 40_000), "S": rng.normal(7.5, 0.7, 40_000)})
    study = pair(30).updated({"variables.S.mean": 7.5})
    assert_agrees(pemsens.analyze(study, table), pair_truth(30, load=7.5), rel=0.15)


def test_what_ifs_and_other_studies_of_the_same_runs():
    result = pemsens.run(pair(), seed=1)
    assert_agrees(pemsens.whatif(result, {"variables.R.tests": 20}), pair_truth(20))
    assert_agrees(pemsens.whatif(result, {"variables.S.mean": 5.4}), pair_truth(load=5.4))
    assert_agrees(
        pemsens.analyze(pair().updated({"variables.R.mean": 10.3}), result), pair_truth(mean=10.3)
    )
    curve = pemsens.whatif(result, {"variables.R.tests": [12, 40]}).whatif.curve
    expected = [pair_truth(tests).predictive for tests in (12, 40)]
    assert [point.limited_data.predictive.probability for point in curve] == approx(
        expected, rel=0.1
    )


def test_tests_that_are_added_afterwards_are_not_trusted_beyond_the_samples():
    result = pemsens.run(pair(None, failure={"target_index": 2}), seed=1, budget=5000)
    few = pemsens.whatif(result, {"variables.R.tests": 3})
    assert few.failure.verdict == "undecided" and "limited-data-unsupported" in codes(few)
    assert_agrees(pemsens.whatif(result, {"variables.R.tests": 100}), pair_truth(100))


def test_a_stored_report_answers_as_the_result_does(cores):
    pemsens.save(cores, "cores.h5")
    loaded = pemsens.load("cores.h5")
    assert loaded == cores
    changes = {
        "variables.stress.mean": 28,
        "variables.fc.prior": {"mean": 42, "cov": 0.08, "tests": 5},
    }
    assert pemsens.whatif(loaded, changes) == pemsens.whatif(cores, changes)


@pytest.mark.parametrize("judge_by", ["predictive", "confidence"])
@pytest.mark.many_seeds
def test_a_design_aims_at_the_judged_figure(judge_by):
    def shortfall(mean):
        truth = pair_truth(mean=mean)
        return (truth.bound if judge_by == "confidence" else stats.norm.isf(truth.predictive)) - 3.3

    study = pair(failure={"judge_by": judge_by})
    result = pemsens.design(study, "variables.R.mean", target_index=3.3, seed=1, budget=40_000)
    assert result.design.value == approx(optimize.brentq(shortfall, 9, 20), rel=0.015)


def margin(R, S):
    return R - S


def test_a_journal_serves_both_samples(tmp_path):
    options = {"seed": 1, "budget": 120, "journal": tmp_path / "runs.jsonl"}
    first = pemsens.run(pair(model=margin), **options)
    again = pemsens.run(pair(model=margin), **options)
    assert again.reused_calls > 115 and again.limited_data == first.limited_data
