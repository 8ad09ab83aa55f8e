"""The search for a design, on curves of β that are known exactly and call no model."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from pytest import approx

from pemsens.errors import InputError
from pemsens.planning.design_budget import MOST_TRIALS, DesignBudget
from pemsens.planning.design_search import search_design, trace_curve
from pemsens.planning.design_steps import DesignSearch, Trial

TARGET = 3.8


@dataclass
class KnownCurve:
    """The steps of a search on a given β. Its standard error is `noise` at 1,000 calls."""

    index: object
    calls_left: int = 20_000
    noise: float = 0.0
    seed: int = 0
    lowest: float = -np.inf  # values up to this are refused
    resolvable: float = np.inf  # beyond this β, no sample fails or none is safe
    smooth: bool = True  # whether there is a rough β
    log: list = field(default_factory=list)

    def spend(self, step, value, calls):
        assert 0 < calls <= self.calls_left and self.accepts(value)
        self.calls_left -= calls
        self.log.append((step, value, calls))

    def values(self, step):
        return [value for name, value, _ in self.log if name == step]

    def accepts(self, value):
        return value > self.lowest

    def rough_index(self, value, calls):
        self.spend("rough", value, calls)
        return 0.8 * self.index(value) + 0.3 if self.smooth else np.nan

    def estimate(self, value, calls):
        error = self.noise * np.sqrt(1000 / calls)
        index = self.index(value) + np.random.default_rng([self.seed, len(self.log)]).normal(
            0, error
        )
        if index > self.resolvable:
            return Trial(value, np.inf, self.resolvable, 30)
        if index < -self.resolvable:
            return Trial(value, -np.inf, -30, -self.resolvable)
        return Trial(value, index, index - 1.96 * error, index + 1.96 * error)

    def trial(self, value, calls):
        self.spend("trial", value, calls)
        return self.estimate(value, calls)

    def find_design_point(self, value, calls, like):
        assert like in self.values("trial") + self.values("final")
        self.spend("form", value, calls)

    def final_trial(self, value, calls):
        self.spend("final", value, calls)
        return self.estimate(value, calls)


def budget_of(total, bounded=False):
    return DesignBudget.shared(total, least_trial=16, least_final=30, dimension=2, bounded=bounded)


def search(curve, start, between=None, signed=False):
    budget = budget_of(curve.calls_left, bounded=between is not None)
    return search_design(DesignSearch(TARGET, start, between, signed), curve, budget)


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize(("slope", "start"), [(2, 1), (2, 3), (-0.5, -4)])
def test_a_straight_line_is_solved_exactly(slope, start, smooth):
    curve = KnownCurve(lambda value: slope * value, smooth=smooth)
    outcome = search(curve, start)
    assert outcome.value == approx(TARGET / slope) and outcome.monotone
    assert outcome.interval == approx((outcome.value, outcome.value))
    assert len(curve.values("trial")) <= 4


@pytest.mark.parametrize(
    "index",
    [lambda v: 1 + 3 * np.log(v), lambda v: 6 - 5 / v, lambda v: v**2, lambda v: 9 / np.sqrt(v)],
    ids=["logarithm", "inverse", "square", "falling"],
)
@pytest.mark.parametrize(("start", "between"), [(1, None), (12, None), (1, (0.5, 20))])
def test_a_curve_is_followed_to_the_target(index, start, between):
    outcome = search(KnownCurve(index, lowest=0), start, between)
    assert index(outcome.value) == approx(TARGET, abs=0.01)
    assert outcome.interval[0] <= outcome.value <= outcome.interval[1]


@pytest.mark.parametrize("start", [1e-3, 1e3])
def test_a_rough_index_finds_a_target_from_where_trials_tell_nothing(start):
    curve = KnownCurve(lambda value: value - 20, resolvable=6)
    assert search(curve, start).value == approx(20 + TARGET)


def test_the_interval_covers_under_noise():
    outcomes = [
        search(KnownCurve(lambda v: 1 + 3 * np.log(v), noise=0.05, seed=seed, lowest=0), start=1)
        for seed in range(200)
    ]
    truth = np.exp((TARGET - 1) / 3)
    low, high = np.array([outcome.interval for outcome in outcomes]).T
    assert np.mean((low <= truth) & (truth <= high)) >= 0.9
    # One trial of 2,000 calls knows β to 0.035, and so the value to 1.2%.
    errors = np.array([outcome.value for outcome in outcomes]) / truth - 1
    assert np.sqrt(np.mean(errors**2)) < 0.02
    assert np.median(high - low) < 2 * 1.96 * 0.012 * truth


def test_a_target_beyond_the_bounds_is_out_of_reach():
    outcome = search(KnownCurve(lambda value: value), start=2, between=(1, 3))
    assert (outcome.value, outcome.interval, outcome.span) == (3, None, (1, 3))


def test_a_target_above_a_plateau_is_out_of_reach():
    curve = KnownCurve(lambda value: min(value, 3))
    outcome = search(curve, start=1)
    assert outcome.interval is None and curve.index(outcome.value) == 3
    assert len(curve.values("trial")) <= MOST_TRIALS


@pytest.mark.parametrize(("start", "root"), [(2.5, 3 - np.sqrt(1.2)), (3.5, 3 + np.sqrt(1.2))])
def test_a_peak_is_noticed_and_the_root_nearer_the_start_is_found(start, root):
    curve = KnownCurve(lambda value: 5 - (value - 3) ** 2)
    outcome = search(curve, start, between=(1, 5))
    assert not outcome.monotone and outcome.value == approx(root, abs=0.01)


def test_overlapping_intervals_are_no_sign_of_a_peak():
    trials = [Trial(v, index, index - 0.1, index + 0.1) for v, index in enumerate([3, 3.2, 3])]
    assert DesignSearch(TARGET, 0, None, signed=False, trials=trials).is_monotone


def test_a_refused_value_is_drawn_back_and_never_run():
    """The curve steepens toward the refused values, so the first secant lands among them."""
    curve = KnownCurve(lambda value: 5 - 3 * np.sqrt(value - 5), lowest=5)
    assert curve.index(search(curve, start=6).value) == approx(TARGET, abs=0.05)


@pytest.mark.parametrize(("signed", "expected"), [(True, -0.8), (False, 0.25)])
def test_only_a_signed_value_steps_through_zero_at_once(signed, expected):
    trials = [Trial(value, 3 - value, 3 - value, 3 - value) for value in (1, 2)]
    state = DesignSearch(TARGET, 1, None, signed, guess=2, trials=trials)
    assert state.next_value() == approx(expected)


def test_a_trial_on_target_is_kept_though_noise_hides_the_slope():
    betas = {-0.8: TARGET + 0.01, -0.2: TARGET - 0.3, 0: TARGET - 0.4}
    trials = [Trial(value, index, index - 0.15, index + 0.15) for value, index in betas.items()]
    state = DesignSearch(TARGET, 0, None, False, guess=-0.8, rough_slope=-0.2, trials=trials)
    assert state.next_value() == -0.8


@pytest.mark.parametrize(("total", "splits"), [(78, 0), (150, 0), (2000, 1), (1_000_000, 1)])
def test_the_final_study_keeps_calls_for_another_only_if_they_are_ample(total, splits):
    curve = KnownCurve(np.sqrt, calls_left=total, lowest=0)
    search(curve, start=1)
    step, _, calls = curve.log[-1]
    assert step == "final" and calls >= max(30, total / 4)
    assert curve.calls_left == approx(splits * calls * 2 / 3, abs=2)


@pytest.mark.parametrize("total", [150, 2000, 20_000])
@pytest.mark.parametrize("index", [lambda v: 1 + 3 * np.log(v), lambda v: 9 / np.sqrt(v)])
def test_the_value_that_is_found_reaches_the_target_by_its_own_estimate(index, total):
    found = 0
    for seed in range(100):
        curve = KnownCurve(index, total, noise=0.005, seed=seed, lowest=0)
        state = DesignSearch(TARGET, 4, None, signed=False)
        outcome = search_design(state, curve, budget_of(total))
        (own,) = (trial for trial in state.trials if trial.value == outcome.value)
        assert own.index >= TARGET or not outcome.reached
        found += outcome.reached
    assert found >= 97


def test_a_final_study_that_falls_short_is_not_claimed():
    class Worse(KnownCurve):
        def final_trial(self, value, calls):
            self.spend("final", value, calls)
            return Trial(value, TARGET - 0.03, TARGET - 0.04, TARGET - 0.02)

    state = DesignSearch(TARGET, 1, None, signed=False)
    outcome = search_design(state, Worse(lambda v: 2 * v - 1e-9, calls_left=78), budget_of(78))
    assert outcome.interval and not outcome.reached


@pytest.mark.parametrize(("bounded", "needed"), [(False, 3 * 16 + 30), (True, 4 * 16 + 30)])
def test_a_budget_that_is_too_small_is_told_what_it_needs(bounded, needed):
    assert budget_of(needed, bounded).trial == 16
    with pytest.raises(InputError, match=f"at least {needed} calls"):
        budget_of(needed - 1, bounded)


def test_a_curve_reweights_near_a_trial_and_passes_on_the_calls_that_it_saves():
    class Steps(KnownCurve):
        def reweight(self, value, source):
            return abs(value - source) < 0.5

    steps = Steps(np.sqrt, calls_left=1200)
    trace_curve([2, 4, 2.2, 1], steps)
    assert steps.log == [("trial", 2, 300), ("trial", 1, 300), ("trial", 4, 600)]
