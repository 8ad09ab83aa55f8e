"""on_error = "failure": a run that gives no result is a failure of the system."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import ndtr

import pemsens
from pemsens.errors import InputError, ModelError
from support import codes, distributed, floats, normals

# The run gives no result where x1 > 2, and otherwise fails where x2 >= 2.2.
NO_RESULT = ndtr(-2.0)
BY_MARGIN = ndtr(2.0) * ndtr(-2.2)
EITHER = NO_RESULT + BY_MARGIN
SAMPLES = {"samples": 2**13, "seed": 1}


def raising(x1, x2):
    if x1 > 2:
        raise RuntimeError("diverged")
    return 2.2 - x2


def infinite(x1, x2):
    return np.where(x1 > 2, np.inf, 2.2 - x2)


MODELS = {
    "scalar": {"python": raising},
    "vectorized": {"python": infinite, "vectorized": True},
    "array": {"python": lambda x: infinite(*x.T), "array": True},
    "expression": {"expression": "2.2 - x2 + 0 * sqrt(2 - x1)"},
}


def study(kind="vectorized", **settings):
    settings.setdefault("sampling", SAMPLES)
    return pemsens.Study(normals(2), {**MODELS[kind], "on_error": "failure"}, **settings)


@pytest.mark.parametrize("kind", MODELS)
def test_runs_without_a_result_count_in_the_probability(kind):
    result = pemsens.run(study(kind))
    assert result.failure.probability == approx(EITHER, rel=0.03)
    assert result.failure.no_result_share == approx(NO_RESULT / EITHER, abs=0.02)
    assert result.failure.bounds is None
    assert not result.failure.doubts
    assert "failed-runs" not in codes(result)
    assert result.sampling.mean == approx(2.2, abs=0.01)
    assert result.sampling.std == approx(1, abs=0.01)


def test_they_belong_to_no_mode():
    model = {"python": lambda x1, x2: {"g": infinite(x1, x2)}, "vectorized": True}
    modes = {"high": "g <= 0", "low": "g >= 4.4"}
    result = pemsens.run(
        pemsens.Study(normals(2), model | {"on_error": "failure"}, modes=modes, sampling=SAMPLES)
    )
    system = NO_RESULT + 2 * BY_MARGIN
    assert result.failure.probability == approx(system, rel=0.03)
    assert result.modes["high"].probability == approx(BY_MARGIN, rel=0.04)
    assert result.modes["high"].share == approx(BY_MARGIN / system, rel=0.05)
    assert result.modes["high"].moments.std == approx(1, abs=0.01)


def with_function(function, **settings):
    settings.setdefault("sampling", {"samples": 512, "seed": 1})
    model = {"python": function, "on_error": "failure", **settings.pop("model", {})}
    return pemsens.Study(normals(2), model, **settings)


def test_the_interval_of_their_share_covers_it():
    plain = study(sampling={"method": "monte-carlo", "samples": 1500})
    ends = [pemsens.run(plain, seed=seed).failure.no_result_share_interval for seed in range(40)]
    low, high = floats(ends).T
    assert np.mean((low <= NO_RESULT / EITHER) & (high >= NO_RESULT / EITHER)) >= 0.875
    assert np.mean(high - low) < 0.35  # a binomial interval of 55 failures is 0.27 wide


@pytest.mark.parametrize("kind", ["vectorized", "expression"])
def test_sensitivities_of_failure_include_them(kind):
    result = pemsens.run(study(kind, sampling={"samples": 2**15, "seed": 1}))
    (critical,) = result.regions["x1"].critical
    assert critical.lower == approx(2)
    assert critical.failure_share == approx(NO_RESULT / EITHER, abs=0.02)
    by_mean = result.parameters["x1"].mean.failure_probability.derivative
    assert by_mean == approx(stats.norm.pdf(2) * ndtr(2.2), rel=0.03)
    given_x1 = NO_RESULT + (1 - NO_RESULT) * ndtr(-2.2) ** 2  # the mean of P(failure | x1)²
    first_order = (given_x1 - EITHER**2) / (EITHER * (1 - EITHER))
    assert result.indices["x1"].failure.first.value == approx(first_order, abs=0.02)
    assert result.indices["x2"].response.first.value == approx(1, abs=0.02)


def test_sensitivities_of_the_moments_are_those_of_the_finished_runs():
    """The response is x1, and there is none above 0.5: so it is a truncated normal."""
    model = {"expression": "x1 + 0 * sqrt(0.5 - x1)", "on_error": "failure"}
    sampling = {"samples": 2**15, "seed": 1}
    result = pemsens.run(pemsens.Study(normals(1), model, sampling=sampling, failure={"below": -3}))

    def finished(mean):
        return stats.truncnorm(-np.inf, 0.5 - mean, loc=mean)

    assert result.moments.mean == approx(finished(0).mean(), abs=0.002)
    assert result.moments.std == approx(finished(0).std(), abs=0.002)
    by_mean = result.parameters["x1"].mean
    slope = (np.sqrt(finished(1e-4).var()) - finished(0).std()) / 1e-4
    assert by_mean.mean.derivative == approx(finished(0).var(), rel=0.02)
    assert by_mean.std.derivative == approx(slope, rel=0.05)
    # Raising the CDF at 0.5 moves probability from runs without a result to those from 0 to 0.5.
    regions = result.regions["x1"]
    at_edge = (stats.truncnorm(0, 0.5).mean() - finished(0).mean()) / ndtr(0.5)
    assert regions.mean.derivative[regions.u.index(0.5)] == approx(at_edge, rel=0.02)


def test_a_thinned_report_keeps_them_and_answers_what_ifs(cli):
    thinned = study("expression", sampling={"samples": 2**15, "seed": 1}, report={"max_rows": 4000})
    result = pemsens.run(thinned)
    pemsens.save(result, "r.h5")
    stored = pemsens.load("r.h5")
    assert stored.to_dict() == result.to_dict()
    again = pemsens.analyze(thinned, stored)
    assert again.failure == result.failure and again.sampling.std == result.sampling.std
    safer = pemsens.whatif(stored, {"failure.below": -10})
    assert safer.failure.probability == approx(NO_RESULT, rel=0.05)
    assert safer.failure.no_result_share == 1
    moved = pemsens.whatif(stored, {"variables.x1.mean": -0.2})
    assert moved.failure.probability == approx(1 - ndtr(2.2) ** 2, rel=0.05)


def test_every_form_of_the_result_gives_their_share(cli):
    result = pemsens.run(study("scalar", sampling={"samples": 1024, "seed": 1}))
    share = f"are {result.failure.no_result_share:.0%} of P_f"
    assert share in str(result) and "RuntimeError: diverged" in str(result)
    assert "in the runs that finished" in str(result)
    pemsens.save(result, "r.h5")
    cli("export", "r.h5", "-o", "r.html")
    assert share in Path("r.html").read_text(encoding="utf-8")
    summary = result.table("summary").set_index("quantity")["value"]
    assert summary["failure.no_result_share"] == result.failure.no_result_share


def test_a_crash_stays_a_failure_under_modes_that_use_no_output():
    result = pemsens.run(with_function(raising, modes={"a": "output <= 0"}, sampling=SAMPLES))
    changed = pemsens.whatif(result, {"modes.a": "x2 >= 2.2"})
    assert changed.failure.probability == approx(EITHER, rel=0.03)


def test_an_output_that_is_left_out_is_no_result():
    def partial(x1, x2):
        return {"steps": 50} if x1 > 2 else {"steps": 3, "g": 2.2 - x2}

    result = pemsens.run(with_function(partial, model={"expression": "g"}, sampling=SAMPLES))
    assert result.failure.probability == approx(EITHER, rel=0.03)


@pytest.mark.parametrize("on_error", ["failure", "continue"])
def test_a_stored_report_can_be_read_with_the_other_policy(on_error):
    other = {"failure": "continue", "continue": "failure"}[on_error]
    earlier = pemsens.run(study().updated({"model.on_error": other}))
    failure = pemsens.analyze(study().updated({"model.on_error": on_error}), earlier).failure
    if on_error == "failure":
        assert failure.probability == approx(EITHER, rel=0.03) and not failure.doubts
    else:
        assert failure.bounds == approx((BY_MARGIN, EITHER), rel=0.04)


def test_samples_that_were_not_aimed_at_them_say_so():
    aimed = study(sampling={"method": "importance", "budget": 1000, "seed": 1})
    earlier = pemsens.run(aimed.updated({"model.on_error": "continue"}))
    assert "aimed-elsewhere" in pemsens.analyze(aimed, earlier).failure.doubts


def test_supplied_runs_without_a_result_train_a_surrogate_too():
    table = pemsens.points(study(sampling={"samples": 128}))
    table["response"] = (2.2 - table.x2).where(table.x1 <= 2)
    rows = pemsens.run(study(sampling={"budget": 40, "seed": 1}), runs=table).archive.rows
    supplied = rows[np.isin(rows.x[:, 0], table.x1)]
    assert supplied.failed.sum() == table.response.isna().sum() > 0


def test_empty_cells_of_a_table_are_failures():
    elsewhere = pemsens.Study(normals(2), {"on_error": "failure"}, sampling=SAMPLES)
    table = pemsens.points(elsewhere)
    table["response"] = (2.2 - table.x2).where(table.x1 <= 2)
    table.to_csv("runs.csv", index=False)
    unplanned = elsewhere.updated({"sampling": None})
    for described in (elsewhere, unplanned):
        failure = pemsens.analyze(described, "runs.csv").failure
        assert failure.probability == approx(EITHER, rel=0.03) and not failure.doubts
        assert failure.no_result_share == approx(NO_RESULT / EITHER, abs=0.02)
    with pytest.raises(InputError, match="is empty"):
        pemsens.analyze(elsewhere, pemsens.points(elsewhere).assign(response=np.nan))


def test_a_table_of_point_estimates_is_refused():
    plain = pemsens.Study(normals(2))
    table = pemsens.points(plain).assign(response=lambda t: 2.2 - t.x2)
    with pytest.raises(InputError, match=r"sampling\.samples"):
        pemsens.analyze(plain.updated({"model.on_error": "failure"}), table)


def test_a_plan_counts_them():
    variables = {name: distributed("normal", 0, 1, tests=20, test_cost=1) for name in ("x1", "x2")}
    result = pemsens.run(study().updated({"variables": variables}))
    plan = pemsens.plan(result, failure_cost=1000, remedy_cost=100).plan
    # Knowing x1, the remedy is bought where the run would give no result, for 100 in place of 1000.
    assert plan.value.of_measuring["x1"] == approx(900 * NO_RESULT, rel=0.05)


def collapsing(x1, x2, k):
    return np.where(x1 > k, np.nan, k + 0.2 - x2)


def designed(start):
    model = {"vectorized": True}
    sampling = {"samples": 2**15, "seed": 1}
    return with_function(collapsing, constants={"k": start}, model=model, sampling=sampling)


def test_a_design_counts_them():
    truth = optimize.brentq(lambda k: 1 - ndtr(k) * ndtr(k + 0.2) - 0.02, 0, 5)
    result = pemsens.design(designed(1), "k", target_probability=0.02)
    assert result.design.value == approx(truth, abs=0.05)


def test_a_curve_goes_on_past_a_value_at_which_every_run_fails():
    curve = pemsens.design(designed(2), "k", values=[2, -10, 1]).design.curve
    assert curve[0].failure is None and "gave a result" in curve[0].reason
    assert curve[1].failure.probability == approx(1 - ndtr(1) * ndtr(1.2), rel=0.03)
    assert curve[2].failure.probability == approx(EITHER, rel=0.05)


def importing(x1, x2):
    if x1 > 1:
        import a_solver_that_is_not_installed  # noqa: F401
    return 2.2 - x2


def misspelt(x1, x2):
    return 2.2 - x2 if x1 < 1 else margin  # noqa: F821


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"python": importing}, "ModuleNotFoundError"),
        ({"python": misspelt}, "NameError"),
        ({"python": lambda x1, x2: 1 / 0}, "Every run failed.*ZeroDivisionError"),
        ({"python": lambda x1, x2: x1 * np.nan, "vectorized": True}, "Every run failed"),
        ({"python": lambda x1, x2: {"g": 1}, "expression": "h"}, "'h'"),
        ({"expression": "sqrt(-1 - x1^2)"}, "Every run failed"),
        ({"expression": "2 - x3"}, "x3"),
        ({"command": ["a-solver-that-is-not-installed"]}, "cannot run"),
        pytest.param(
            {"command": ["sh", "-c", "a-solver-that-is-not-installed {{x1}}"]},
            "status 127",
            marks=pytest.mark.skipif(not shutil.which("sh"), reason="needs sh"),
        ),
    ],
)
@pytest.mark.parametrize("sampling", [{"samples": 64}, {"budget": 60}, {"budget": 2000}], ids=str)
def test_a_model_that_cannot_start_stops_the_study(model, cause, sampling):
    broken = pemsens.Study(normals(2), {**model, "on_error": "failure"}, sampling=sampling)
    with pytest.raises((InputError, ModelError), match=cause):
        pemsens.run(broken, seed=1)


def test_a_model_that_never_works_does_not_spend_the_budget():
    calls = []

    def unlicensed(x1, x2):
        calls.append(x1)
        raise RuntimeError("no licence")

    with pytest.raises(ModelError, match="no licence"):
        pemsens.run(with_function(unlicensed, sampling={"samples": 5000}))
    assert len(calls) == 100


def test_a_solver_that_stops_working_is_doubted_and_its_runs_are_tried_again():
    Path("model.py").write_text(
        "import os\n"
        "calls = []\n"
        "def g(x1, x2):\n"
        "    calls.append(x1)\n"
        "    if x1 > 2 or (len(calls) > 900 and not os.path.exists('licence')):\n"
        "        raise RuntimeError('stopped')\n"
        "    return 2.2 - x2\n"
    )
    sampled = with_function("model.py:g", sampling={"samples": 1024, "seed": 1})
    assert "failed-in-a-row" in pemsens.run(sampled, journal="j").failure.doubts
    Path("licence").touch()
    mended = pemsens.run(sampled, journal="j")
    assert mended.failure.probability == approx(EITHER, rel=0.15) and not mended.failure.doubts


def test_the_journal_keeps_them():
    sampled = with_function(raising)
    first = pemsens.run(sampled, journal="j")
    second = pemsens.run(sampled, journal="j")
    assert second.failure == first.failure
    assert second.reused_calls == first.model_calls - 2  # a finished and a failed run are repeated


@pytest.mark.parametrize(
    ("changes", "instead"),
    [({"sampling": {"method": "none"}}, "method auto"), ({"form": {}}, "sampling alone")],
)
def test_methods_that_cannot_count_them_are_refused(changes, instead):
    def never(x1, x2):
        pytest.fail("the model was called")

    with pytest.raises(InputError, match=instead):
        pemsens.run(with_function(never).updated(changes))


def test_the_error_that_stops_a_study_offers_to_count_them():
    with pytest.raises(ModelError, match='on_error = "failure"'):
        pemsens.run(study("scalar").updated({"model.on_error": "stop"}))


def measuring(x1, x2):
    return {"reading": x1, "late_reading": np.where(x1 > 2, np.nan, x1), "g": infinite(x1, x2)}


def observed(quantity):
    """A reading of x1 as 1 ± 0.75, after which it is normal with mean 0.64 and std 0.6."""
    reading = {"measured": quantity, "value": 1, "std": 0.75}
    model = {"vectorized": True, "expression": "g"}
    return with_function(measuring, model=model, observations=[reading], sampling=SAMPLES)


@pytest.mark.parametrize("quantity", ["x1", "reading"])
def test_a_failed_run_that_shows_what_was_observed_has_its_true_likelihood(quantity):
    result = pemsens.run(observed(quantity))
    truth = 1 - ndtr((2 - 0.64) / 0.6) * ndtr(2.2)
    assert result.failure.probability == approx(truth, rel=0.05) and not result.failure.doubts
    assert result.observations.prior.probability == approx(EITHER, rel=0.03)
    pemsens.save(result, "r.h5")
    assert pemsens.analyze(observed(quantity), pemsens.load("r.h5")).failure == result.failure


def test_a_failed_run_that_does_not_show_it_puts_the_answer_in_doubt():
    failure = pemsens.run(observed("late_reading")).failure
    assert failure.doubts == ("likelihood-unknown",)
    agreeing = 0.6 * np.exp(-0.32) * ndtr((2 - 0.64) / 0.6)  # the finished runs' mean likelihood
    at_peak = (agreeing * ndtr(-2.2) + NO_RESULT) / (agreeing + NO_RESULT)
    assert failure.interval == approx((ndtr(-2.2), at_peak), rel=0.2)


@pytest.mark.parametrize("says_when", [True, False])
def test_along_an_axis_a_run_fails_wherever_it_has_no_result(says_when):
    def ageing(x1, x2, t):
        broken = x1 > 2 if not says_when else (x1 > 2) & (t >= 2)
        return np.where(broken, np.nan, 2.8 - 0.2 * t - x2)

    axes = {"t": {"values": [1, 2, 3]}}
    sampling = {"samples": 2**14, "seed": 1}
    result = pemsens.run(
        with_function(ageing, model={"vectorized": True}, axes=axes, sampling=sampling)
    )
    margins = np.array([2.6, 2.4, 2.2])
    no_result = NO_RESULT * np.array([not says_when, 1, 1])
    curves = result.along["t"]
    for curve in (curves.at, curves.cumulative):
        assert curve.probability == approx(1 - (1 - no_result) * ndtr(margins), rel=0.04)
    assert curves.cumulative.probability[-1] == approx(result.failure.probability)
    assert curves.mean == approx(margins, abs=0.01)


def test_total_indices_of_failure_count_them():
    result = pemsens.run(study(sampling={"samples": 2**14, "seed": 1}, indices={}))
    # Given a safe x2, failure is a run without a result; given any other, it is certain.
    truth = ndtr(2.2) * NO_RESULT * (1 - NO_RESULT) / (EITHER * (1 - EITHER))
    assert result.indices["x1"].failure.total.value == approx(truth, abs=0.04)
