"""Bayesian updating by many sharp measurements. All readings here are simulated.

Every truth is a closed form or a quadrature.
"""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import ndtr

import pemsens
from support import codes, distributed, normals

SCORES = np.linspace(-7, 7, 1401)


def readings(formulas, values, std):
    return [
        {"measured": formula, "value": float(value), "std": std}
        for formula, value in zip(formulas, values, strict=True)
    ]


def lognormal(mean, cov):
    return stats.lognorm(np.sqrt(np.log1p(cov**2)), scale=mean / np.hypot(1, cov))


def field_given(size, places, values, std):
    """The mean and covariance of a field of N(30, 3), correlated over 8, after these readings."""
    covariance = 9 * np.exp(-np.abs(np.subtract.outer(np.arange(size), np.arange(size))) / 8)
    between = covariance[np.ix_(places, places)] + std**2 * np.eye(len(places))
    gain = np.linalg.solve(between, covariance[places]).T
    return 30 + gain @ (np.array(values) - 30), covariance - gain @ covariance[places]


def field_study(size, model, observations):
    field = distributed("normal", 30, 3, along="x", correlation_length=8)
    axes = {"x": {"from": 1, "to": size}}
    return pemsens.Study({"c": field}, model, axes=axes, observations=observations)


def three_readings():
    """The field fails wherever it is below 22. Its chain is Markov, so one pass integrates it."""
    seen = {3: 31, 10: 28, 17: 27}
    c = np.linspace(10, 50, 2001)[:-1] + 0.01
    rho = np.exp(-1 / 8)
    transition = stats.norm.pdf(c, 30 + rho * (c[:, None] - 30), 3 * np.sqrt(1 - rho**2))
    densities = np.tile(stats.norm.pdf(c, 30, 3), (2, 1))  # of all paths, and of the safe ones
    for place in range(1, 21):
        densities *= stats.norm.pdf(c, seen[place], 0.2) if place in seen else 1
        densities[1] *= c > 22
        densities = densities @ transition
    observations = readings([f"c[{place}]" for place in seen], seen.values(), 0.2)
    return field_study(20, "c - 22", observations), 1 - densities[1].sum() / densities[0].sum()


def fifty_readings(as_function):
    """A field of 60 values fails if the mean of the ten that were not read is too low."""
    unread = np.arange(2, 60, 6)
    places = np.setdiff1d(np.arange(60), unread)
    values = 30 + 2 * np.sin(places / 5) + 0.7 * np.random.default_rng(1).standard_normal(50)
    mean, covariance = field_given(60, places, values, 0.05)
    limit = mean[unread].mean() - 3.7 * np.sqrt(covariance[np.ix_(unread, unread)].mean())
    if not as_function:
        model = f"({' + '.join(f'c[{k + 1}]' for k in unread)}) / 10 - {limit}"
        return field_study(60, model, readings([f"c[{k + 1}]" for k in places], values, 0.05))

    def field(c):
        return {"g": c[unread].mean(axis=0) - limit} | {f"r{k}": c[k] for k in places}

    model = {"python": field, "vectorized": True, "expression": "g"}
    return field_study(60, model, readings([f"r{k}" for k in places], values, 0.05))


def embankment():
    """The final settlement, after six early readings of a plate. Its posterior is curved."""
    times = np.array([0.15, 0.3, 0.45, 0.6, 0.8, 1])
    values = 430 * (1 - np.exp(-1.1 * times)) + [2.1, -3.4, 0.8, 4, -1.9, -0.6]
    total = np.linspace(300, 700, 801)[:, None]
    rate = np.linspace(0.4, 2, 1601)
    weight = lognormal(400, 0.3).pdf(total) * lognormal(1.2, 0.5).pdf(rate)
    for time, value in zip(times, values, strict=True):
        weight *= stats.norm.pdf(value, total * (1 - np.exp(-rate * time)), 3)
    truth = np.sum(weight * lognormal(50, 0.3).sf(590 - total)) / weight.sum()

    def settle(S, cv, creep):
        early = {f"s{k}": S * (1 - np.exp(-cv * time)) for k, time in enumerate(times)}
        return early | {"final": S + creep}

    moments = {"S": (400, 120), "cv": (1.2, 0.6), "creep": (50, 15)}
    return pemsens.Study(
        {name: distributed("lognormal", *given) for name, given in moments.items()},
        {"python": settle, "vectorized": True, "expression": "590 - final"},
        observations=readings([f"s{k}" for k in range(6)], values, 3),
    ), truth


def girder():
    """Eight flexibilities, after twenty deflections in a load test. It fails by sag."""
    x = (np.arange(80) + 0.5) / 80

    def influence(a, b):
        moments = [np.minimum(x * (1 - place), place * (1 - x)) for place in (a, b)]
        return 0.6 * np.prod(moments, axis=0).reshape(8, 10).sum(axis=1)

    gauges = 20 * np.array([influence(a, b) for b in (0.3, 0.7) for a in x[4::8]])
    middle = influence(0.5, 0.5)
    errors = 0.1 * np.random.default_rng(5).standard_normal(20)
    values = gauges @ [1.05, 0.9, 1.1, 1.28, 1.12, 0.95, 1, 1.08] + errors
    covariance = np.linalg.inv(np.eye(8) / 0.15**2 + gauges.T @ gauges / 0.1**2)
    mean = covariance @ (1 / 0.15**2 + values @ gauges / 0.1**2)
    sag = middle @ mean + np.sqrt(middle @ covariance @ middle) * SCORES
    scale = 3 * np.sqrt(6) / np.pi
    exceeded = stats.gumbel_r.sf(45 / sag, 20 - np.euler_gamma * scale, scale)

    def deflect(X):
        deflections = {f"d{k}": X[:, :8] @ row for k, row in enumerate(gauges)}
        return deflections | {"sag": X[:, 8] * (X[:, :8] @ middle)}

    variables = {f"f{k}": distributed("normal", 1, 0.15) for k in range(8)}
    return pemsens.Study(
        variables | {"P": distributed("gumbel", 20, 3)},
        {"python": deflect, "array": True, "expression": "45 - sag"},
        observations=readings([f"d{k}" for k in range(20)], values, 0.1),
    ), np.average(exceeded, weights=stats.norm.pdf(SCORES))


def specimens(count):
    """A lognormal strength with uncertain parameters, after sharp tests of so many specimens."""
    values = np.exp(3.5 + 0.15 * np.random.default_rng(2).standard_normal(count))
    location = 3.4 + 0.2 * SCORES[::4, None]
    scale = lognormal(0.15, 0.4).ppf(ndtr(SCORES[::4]))
    weight = np.outer(*[stats.norm.pdf(SCORES[::4])] * 2)
    for value in values:  # the errors are a hundredth of the scatter, and so change nothing
        weight *= stats.norm.pdf(np.log(value), location, scale)
    truth = np.sum(weight * ndtr((np.log(17) - location) / scale)) / weight.sum()
    strength = {"distribution": "lognormal", "log_mean": "m", "log_std": "s"}
    variables = {"m": distributed("normal", 3.4, 0.2), "s": distributed("lognormal", 0.15, 0.06)}
    variables |= {f"x{k}": strength for k in range(count + 1)}
    observations = readings([f"x{k}" for k in range(count)], values, 0.05)
    return pemsens.Study(variables, f"x{count} - 17", observations=observations), truth


def one_reading(reading, value, capacity):
    """A sharp reading of a function of x1 and x2. Failure is x3 above another function of them."""
    a, b = np.meshgrid(SCORES, SCORES)
    weight = stats.norm.pdf(np.hypot(a, b)) * stats.norm.pdf(reading(a, b), value, 0.1)

    def model(x1, x2, x3):
        return {"r": reading(x1, x2), "g": capacity(x1, x2) - x3}

    return pemsens.Study(
        normals(3),
        {"python": model, "vectorized": True, "expression": "g"},
        observations=readings(["r"], [value], 0.1),
    ), np.sum(weight * ndtr(-capacity(a, b))) / weight.sum()


def two_modes():
    """The mode at x1 = −4 has a three-thousandth of the posterior, and all of the failure."""
    return one_reading(lambda a, b: (a + 2) ** 2, 4, lambda a, b: 7 + 1.5 * a + 0.3 * b)


def fold_among_sharper_readings():
    """The two modes again, beside far sharper readings that have no bearing on failure."""
    others = [f"x{k}" for k in range(4, 12)]
    observations = readings(["(x1 + 2)^2"], [4], 0.1) + readings(others, [0.3] * 8, 0.001)
    model = "7 + 1.5 * x1 + 0.3 * x2 - x3"
    return pemsens.Study(normals(11), model, observations=observations), two_modes()[1]


def three_roots():
    """The farthest root fails, and has a slope of the same sign as the nearest."""
    return one_reading(lambda a, b: (a + 1.5) ** 3 - 3 * (a + 1.5), 0, lambda a, b: 9 + 2 * a)


def banana():
    return one_reading(lambda a, b: b - a**2 / 2, -0.5, lambda a, b: 6 - 2 * a)


def dead_zone():
    """The gauge reads nothing at the origin, so no slope there leads to the posterior."""
    return one_reading(lambda a, b: np.maximum(a - 1, 0), 0.8, lambda a, b: 6 - a - b)


def ring():
    """Failure lies on the far side of a ring."""
    return one_reading(lambda a, b: np.hypot(a + 1, b), 2, lambda a, b: 8 + 2 * a)


def discrete_state():
    """A rare defect would explain the reading with a higher load, and so holds most of P_f."""
    loads = -0.5 + 1.5 * np.array([0, 1])
    weight = [0.97, 0.03] * stats.norm.pdf(loads, 0, np.sqrt(1.01))
    failing = ndtr((loads / 1.01 - 4.5) / np.sqrt(1 + 0.01 / 1.01))
    variables = normals(2) | {"defect": {"distribution": "bernoulli", "probability": 0.03}}
    observations = readings(["x1 - 1.5 * defect"], [-0.5], 0.1)
    study = pemsens.Study(variables, "4.5 - x1 - x2", observations=observations)
    return study, np.average(failing, weights=weight)


PROBLEMS = {
    "three readings of a field": three_readings,
    "embankment": embankment,
    "girder": girder,
    "six specimens": lambda: specimens(6),
    "twelve specimens": lambda: specimens(12),
    "two modes": two_modes,
    "a fold among sharper readings": fold_among_sharper_readings,
    "three roots": three_roots,
    "banana": banana,
    "dead zone": dead_zone,
    "discrete state": discrete_state,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_sharp_measurements_give_the_truth(name):
    study, truth = PROBLEMS[name]()
    result = pemsens.run(study, budget=10_000, seed=1)
    assert result.failure.probability == approx(truth, rel=0.1)
    assert not result.failure.doubts
    assert "observation-unlikely" not in codes(result)


@pytest.mark.parametrize("as_function", [False, True])
def test_fifty_sharp_readings_of_a_field(as_function):
    result = pemsens.run(fifty_readings(as_function), budget=10_000, seed=1)
    assert result.failure.probability == approx(ndtr(-3.7), rel=0.1)
    assert not result.failure.doubts
    assert "observation-unlikely" not in codes(result)


@pytest.mark.many_seeds
def test_intervals_cover_at_the_default_budget_of_a_function():
    covered = []
    for problem in (embankment, girder, two_modes, banana, discrete_state):
        study, truth = problem()
        for seed in range(14):
            low, high = pemsens.run(study, budget=2000, seed=seed).failure.interval
            covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize(
    ("problem", "budget"), [(ring, 2000), (two_modes, 300), (lambda: specimens(6), 300)]
)
def test_no_confident_miss_where_the_calls_are_too_few(problem, budget):
    study, truth = problem()
    study = study.updated({"sampling.method": "importance"})
    failure = pemsens.run(study, budget=budget, seed=1).failure
    assert failure.doubts or failure.interval[0] <= truth <= failure.interval[1]


def test_a_sharp_measurement_beside_modes_and_a_proof_load():
    """The sum x1 + x2 is known to be 1, and so their difference d is N(0, √2)."""
    observations = [*readings(["x1 + x2"], [1], 0.001), {"holds": "x3 >= 2"}]
    modes = {"a": "x1 >= 3", "b": "x3 >= 4.5"}
    study = pemsens.Study(normals(3), modes=modes, observations=observations)
    result = pemsens.run(study, budget=20_000, seed=1)
    a, b = ndtr(-5 / np.sqrt(2)), ndtr(-4.5) / ndtr(-2)
    assert result.failure.probability == approx(a + b, rel=0.1)
    assert result.modes["a"].probability == approx(a, rel=0.1)
    assert result.modes["b"].probability == approx(b, rel=0.1)
    assert result.observations.prior.probability == approx(ndtr(-3) + ndtr(-4.5), rel=0.1)


def test_a_wider_prior_is_answered_from_runs_that_were_aimed_at_the_measurements():
    """Each of eight inputs is known to a hundredth, so only x9 and x10 are left to fail by."""
    observations = readings([f"x{k}" for k in range(1, 9)], [0.5] * 8, 0.01)
    study = pemsens.Study(normals(10), "5 - x1 - x9 - x10", observations=observations)
    result = pemsens.whatif(pemsens.run(study, budget=10_000, seed=1), {"variables.x1.std": 1.15})
    assert result.failure.interval == approx([ndtr(-4.5 / np.sqrt(2))] * 2, rel=0.15)


def test_runs_without_a_result_far_from_the_readings_do_not_swamp_them():
    def model(x1, x2):
        return {"r": np.where(x1 < -1.5, np.nan, x1), "g": 4.5 - x1 - x2}

    study = pemsens.Study(
        normals(2),
        {"python": model, "vectorized": True, "expression": "g", "on_error": "continue"},
        observations=readings(["r"] * 12, 1 + 0.01 * np.tile([-1, 1], 6), 0.01),
    )
    failure = pemsens.run(study, budget=10_000, seed=1).failure
    assert failure.interval == approx((ndtr(-3.5), ndtr(-3.5)), rel=0.15)


def test_an_absurd_point_is_no_error_of_the_study():
    """Far out, the mean of this lognormal overflows."""
    strength = {"distribution": "lognormal", "log_mean": 0, "log_std": "s"}
    variables = {"s": distributed("lognormal", 0.2, 0.1), "x": strength}
    result = pemsens.run(pemsens.Study(variables, "1 + 0 * s + min(x, 1)"), budget=5000, seed=1)
    assert result.failure.probability is None


def unlikely(observations):
    result = pemsens.run(
        pemsens.Study(normals(12), "4 - x12 - 0.1 * x1", observations=observations),
        budget=4000,
        seed=1,
    )
    return [doubt.message for doubt in result.warnings if doubt.code == "observation-unlikely"]


def test_a_reading_that_the_others_contradict_is_named():
    (message,) = unlikely(readings(["x1"] * 6, [0.5, 0.51, 0.49, 0.6, 0.5, 0.5], 0.01))
    assert "observations.3 (x1 = 0.6 ± 0.01), given the other measurements" in message


def test_readings_that_are_only_surprising_together_are_named_with_their_chance():
    (message,) = unlikely(readings([f"x{k}" for k in range(1, 9)], [2.2] * 8, 0.01))
    assert "observations.7" in message
    assert f"together a chance of only {stats.chi2.sf(8 * 2.2**2, 8):.2g}" in message


def test_a_reading_in_the_wrong_unit_is_refused_by_name():
    with pytest.raises(pemsens.InputError, match=r"^observations\.1 \(x2 = 500 .*impossible"):
        unlikely(readings(["x1", "x2", "x3"], [0.5, 500, -1], 0.01))


@pytest.mark.parametrize("edge", [1, -1, -2])
def test_a_reading_of_zero_from_a_gauge_that_shows_nothing_below_an_edge(edge):
    def model(x):
        return {"opening": np.maximum(x[:, 0] - edge, 0), "g": 2.5 - 0.6 * x[:, 0] - 0.8 * x[:, 1]}

    def posterior(a):
        return stats.norm.pdf(a) * stats.norm.pdf(max(a - edge, 0) / 0.05)

    def total(density):
        return integrate.quad(density, -9, edge + 1, points=[edge], epsabs=0)[0]

    truth = total(lambda a: posterior(a) * stats.norm.sf((2.5 - 0.6 * a) / 0.8)) / total(posterior)
    study = pemsens.Study(
        normals(3),
        {"python": model, "array": True, "expression": "g"},
        observations=[{"measured": "opening", "value": 0, "std": 0.05}],
    )
    failure = pemsens.run(study, budget=10_000, seed=1).failure
    assert failure.probability == approx(truth, rel=0.1) and not failure.doubts
