"""What a design claims, and the studies and arguments that it takes."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import pemsens
from pemsens.errors import InputError
from support import Counted, codes, distributed, normals

CALIBRATION = {
    "R": distributed("lognormal", 1, 0.14),
    "G": distributed("normal", 0.5, 0.05),
    "Q": distributed("gumbel", 0.6, 0.11),
}
PAIR = {"R": distributed("normal", 5, 1), "S": distributed("normal", 2, 1)}
BY_FORM = {"sampling": {"method": "none"}, "form": {}}


def calibration(**settings):
    return pemsens.Study(CALIBRATION, "k * R - G - Q", constants={"k": 1}, **settings)


def pair(model="R + k - S", **settings):
    return pemsens.Study(PAIR, model, constants={"k": 0}, **settings)


def first_line(shown):
    return str(shown).splitlines()[0]


@pytest.mark.parametrize("seed", range(1, 4))
def test_the_value_is_on_the_safe_side_of_its_own_result(seed):
    result = pemsens.design(calibration(), "k", target_index=4.3, seed=seed)
    assert result.design.value == approx(2.5587, rel=0.002)  # by quadrature
    assert result.failure.reliability_index >= 4.3 and " reaches β = 4.3 " in first_line(result)
    assert result.form.design_point["Q"] == result.design.partial_factors["Q"].design_value


@pytest.mark.many_seeds
def test_no_design_claims_what_its_result_misses_and_the_intervals_cover():
    modes = {"first": "x1 > k", "second": "x2 > k"}
    tasks = [
        (calibration(), "k", 4.3, 2.5587),
        (pair(), "k", 3, 3 * np.sqrt(2) - 3),
        (pair("R + 2 - S"), "variables.S.std", 3, 4 / 3),
        (
            pair("exp(R - S)", failure={"below": 1}),
            "failure.below",
            3.5,
            np.exp(3 - 3.5 * np.sqrt(2)),
        ),
        (pemsens.Study(normals(2), constants={"k": 1}, modes=modes), "k", 3, ndtri(ndtr(3) ** 0.5)),
    ]
    covered = []
    for study, key, target, truth in tasks:
        for seed in range(20):
            size = {"budget": 30_000} if seed % 2 else {"samples": 2**18}
            sized = study.updated({"sampling": {**size, "seed": seed}})
            result = pemsens.design(sized, key, target_index=target)
            claims = " reaches β" in first_line(result)
            assert result.failure.reliability_index >= target or not claims
            low, high = result.design.interval
            covered.append(low <= truth <= high)
    assert sum(covered) >= 90  # 95% coverage gives fewer once in a hundred times


def test_a_stored_value_that_falls_short_is_not_said_to_reach_the_target():
    design = pemsens.design(pair(), "k", target_index=3, budget=20_000, seed=1).design
    line = first_line(design.model_copy(update={"target_index": 3.1}))
    assert "falls short of β = 3.1" in line and "reaches" not in line


def test_a_doubted_design_only_seems_to_reach_its_target():
    result = pemsens.design(pair(sampling={"samples": 4096, "seed": 1}), "k", target_index=3)
    assert "few-failures" in result.failure.doubts and "seems to reach" in first_line(result)


def test_the_digits_of_a_value_tell_it_from_its_neighbours():
    study = pair("R + k - 1e6 - S").updated({"constants.k": 1e6})
    result = pemsens.design(study, "k", target_index=3, budget=20_000, seed=1)
    shown = float(first_line(result).split()[2].replace(",", ""))
    assert shown == approx(result.design.value, abs=0.002)


@pytest.mark.parametrize("seed", range(6))
def test_samples_is_the_size_of_each_trial(seed):
    result = pemsens.design(pair(sampling={"samples": 4096, "seed": seed}), "k", target_index=3)
    # Five or six failures in 4,096 know β to 0.13, and so k to 0.19.
    assert result.design.value == approx(3 * np.sqrt(2) - 3, abs=3 * 0.19)
    assert result.sampling.samples == 4096 and result.failure.reliability_index >= 3


def test_a_budget_beside_samples_still_covers_the_whole_search():
    model = Counted(lambda R, S, k: R + k - S)
    study = pair(model.model, sampling={"samples": 2**15, "budget": 100_000, "seed": 1})
    result = pemsens.design(study, "k", target_index=2.5)
    assert model.calls == result.model_calls <= 100_000
    assert result.design.value == approx(2.5 * np.sqrt(2) - 3, abs=0.2)


def test_a_long_curve_of_a_formula_trains_one_surrogate_at_most(monkeypatch):
    from pemsens.collect import pipeline

    chosen = []
    choose = pipeline.choose_strategy
    monkeypatch.setattr(
        pipeline, "choose_strategy", lambda s: chosen.append(choose(s)) or chosen[-1]
    )
    values = np.linspace(0, 3, 25)
    curve = pemsens.design(pair(), "k", values=values, budget=40_000, seed=1).design.curve
    assert [strategy.name for strategy in chosen].count("surrogate") <= 1
    truths = ndtr(-(3 + values) / np.sqrt(2))
    assert [point.failure.probability for point in curve] == approx(truths, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": ["k", "variables.R.mean"], "target_index": 3}, "give one dotted key"),
        ({"vary": "k", "target_index": [3, 4]}, "target_index: give one number"),
        ({"vary": "k", "target_probability": "1e-3"}, "target_probability: give one number"),
        ({"vary": "k", "target_index": 3, "between": 2}, "between: give 2 different"),
        ({"vary": "k", "values": "123"}, "values: give 1 to"),
        ({"vary": "k", "values": [[1, 2], [3, 4]]}, "values: give 1 to"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        pemsens.design(pair(), **arguments)


def test_no_repeated_option_is_dropped_in_silence(cli):
    cli("init")
    two_keys = ["--vary", "variables.d.mean", "--vary", "variables.R.mean"]
    refused = cli("design", "tie-rod.toml", *two_keys, "-o", "a.h5", "-o", "b.h5", status=2)
    assert "give one dotted key" in refused.stderr
    assert "--output was given more than once" in refused.stderr


def design_by_minimization(target):
    """FORM's k for the calibration, and its design point, from scipy's constrained minimizer."""
    spread = np.sqrt(np.log1p(0.14**2))
    scale = 0.11 * np.sqrt(6) / np.pi
    load = stats.gumbel_r(0.6 - np.euler_gamma * scale, scale)

    def physical(u):
        return np.exp(spread * u[0] - spread**2 / 2), 0.5 + 0.05 * u[1], load.isf(ndtr(-u[2]))

    def needed(u):
        resistance, permanent, variable = physical(u)
        return (permanent + variable) / resistance

    on_sphere = {"type": "eq", "fun": lambda u: u @ u - target**2}
    worst = optimize.minimize(lambda u: -needed(u), [-2, 1, 3], constraints=on_sphere, tol=1e-12)
    return needed(worst.x), physical(worst.x)


@pytest.mark.parametrize("changes", [{}, {"sampling.budget": 400}, {"constants.k": 300}])
def test_design_by_form_alone_gives_the_partial_factors(changes):
    characteristic = {
        "variables.R.characteristic": {"cdf": 0.05},
        "variables.Q.characteristic": {"cdf": 0.98},
    }
    study = calibration(**BY_FORM).updated(characteristic | changes)
    result = pemsens.design(study, "k", target_index=3.8)
    k, point = design_by_minimization(3.8)
    design = result.design
    assert design.value == approx(k, rel=1e-3) and 3.8 <= result.form.reliability_index < 3.805
    assert [one.design_value for one in design.partial_factors.values()] == approx(point, rel=2e-3)
    assert design.partial_factors["R"].factor > 1 and design.partial_factors["Q"].factor > 1
    assert design.method == "form" and design.interval is None and not result.warnings
    assert "reaches β = 3.8 by FORM" in first_line(result) and "β = 3.80" in str(result)
    pemsens.save(result, "r.h5")
    assert pemsens.load("r.h5") == result


def test_form_gives_a_curve_and_serves_a_single_mode(cli):
    study = pair(None, modes={"yield": "R + k < S"}, **BY_FORM)
    curve = pemsens.design(study, "k", values=[0, 1]).design.curve
    assert [point.form.reliability_index for point in curve] == approx(np.array([3, 4]) / 2**0.5)
    result = pemsens.design(study, "k", target_index=3)
    assert result.design.value == approx(3 * np.sqrt(2) - 3, abs=0.005)
    pemsens.save(result, "r.h5")
    for name in ("r.html", "r.xlsx"):
        cli("export", "r.h5", "-o", name)


def test_form_that_cannot_converge_claims_nothing():
    result = pemsens.design(pair("k + 1 + 0 * floor(R)", **BY_FORM), "k", target_index=3)
    assert result.design.value is None and "form-not-converged" in codes(result)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (pair(sampling={"method": "none"}), r"samples or FORM"),
        (pair(None, modes={"a": "R + k < S", "b": "S > 6"}, **BY_FORM), "system of modes"),
    ],
)
def test_a_design_without_any_index_is_refused(study, message):
    with pytest.raises(InputError, match=message):
        pemsens.design(study, "k", target_index=3)


def test_a_partial_factor_does_not_depend_on_the_sign_convention():
    def factors(sign):
        variables = {
            "R": distributed("normal", sign * 400, 30, characteristic={"cdf": 0.5 - sign * 0.45}),
            "S": distributed("normal", sign * 200, 40, characteristic={"cdf": 0.5 + sign * 0.45}),
        }
        study = pemsens.Study(variables, f"{sign} * (k * R - S)", constants={"k": 1}, **BY_FORM)
        found = pemsens.design(study, "k", target_index=3.8).design.partial_factors
        return [one.factor for one in found.values()]

    assert factors(-1) == approx(factors(1), rel=1e-4) and min(factors(-1)) > 1
