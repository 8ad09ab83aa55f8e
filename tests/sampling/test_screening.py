import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import ndtr

import pemsens
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.screening.along import TermsAlong, fit_surface_along
from pemsens.sampling.screening.regression import Terms, fit_surface
from pemsens.sampling.screening.selection import (
    Forecast,
    Screen,
    inclusion_chances,
    systematic_sample,
)
from pemsens.sampling.search.proposal import defensive_mixture
from pemsens.sampling.surrogate.features import InputFeatures
from pemsens.study.study import problem_of
from support import Counted, covers, distributed, inputs_of, normals, run

INDEX = 3.5


def test_each_candidate_is_run_with_its_chance():
    rng = np.random.default_rng(0)
    chance = inclusion_chances(np.full(40, 0.02), rng.lognormal(0, 2, 40), 10)
    assert chance.sum() == approx(10) and chance.min() >= 0.02 and chance.max() <= 1
    samples = [systematic_sample(chance, 10, rng) for _ in range(4000)]
    assert all(len(set(sample)) == 10 for sample in samples)
    assert np.bincount(np.concatenate(samples)) / 4000 == approx(chance, abs=0.035)


def estimates(forecast_index, repeats=60):
    """P(u₁ > INDEX) over its true value, from 100 samples that a forecast has screened."""
    centre = GaussianMixture.of(Gaussian(np.array([INDEX, 0.0])))
    mixture = GaussianMixture.blend([(0.85, centre), (0.15, GaussianMixture.standard_normal(2))])

    def forecast(u):
        return Forecast(ndtr((u[None, :, 0] - forecast_index) / 0.03), np.ones(1))

    draw = Screen(mixture, forecast, 50).draw if forecast_index else mixture.draw
    blocks = draw(inputs_of(normals(2)), [100] * repeats, np.random.SeedSequence(1))
    return np.array([np.mean(weight * (u[:, 0] > INDEX)) for u, weight in blocks]) / ndtr(-INDEX)


def test_a_good_forecast_gives_a_few_per_cent_from_a_hundred_samples():
    assert np.sqrt(np.mean((estimates(INDEX) - 1) ** 2)) < 0.03


@pytest.mark.parametrize("forecast_index", [2.5, 4.2])
def test_a_wrong_forecast_does_not_bias_the_estimate(forecast_index):
    # With some samples left unscreened, each estimate is good to about half, at worst.
    assert estimates(forecast_index, 400).mean() == approx(1, abs=4 * 0.5 / 400**0.5)


def test_the_surface_learns_a_quadratic_and_knows_its_error():
    rng = np.random.default_rng(0)
    u, fresh = rng.standard_normal((2, 400, 8))

    def margin(u):
        return 0.5 - u[:, 0] + 0.2 * u[:, 1] ** 2 + 0.3 * u[:, 2] * u[:, 3]

    terms = Terms(InputFeatures(inputs_of(normals(8))), np.eye(8)[:1])
    noisy = margin(u) + 0.05 * rng.standard_normal(400)
    surface = fit_surface(terms, u, noisy[:, None], np.zeros(400))
    misfit = np.std(surface.predict(fresh)[0] - margin(fresh))
    assert misfit < 0.05
    assert surface.error[0] == approx(np.hypot(misfit, 0.05), rel=0.3)


def test_the_defensive_part_stays_as_even_as_without_screening():
    centre = GaussianMixture.of(Gaussian(np.array([INDEX, 0.0])))
    mixture = GaussianMixture.blend([(0.85, centre), (0.15, defensive_mixture(2))])

    def forecast(u):
        return Forecast(ndtr((u[None, :, 0] - INDEX) / 0.03), np.ones(1))

    def error_of_mean(draw):
        seeds = map(np.random.SeedSequence, range(100))
        blocks = [next(draw(inputs_of(normals(2)), [200], seed)) for seed in seeds]
        return np.sqrt(np.mean([np.average(u[:, 1], weights=weight) ** 2 for u, weight in blocks]))

    assert error_of_mean(Screen(mixture, forecast, 20).draw) < 1.2 * error_of_mean(mixture.draw)


def ageing(R, k, Q, t):
    return R * np.exp(-k * t) - Q


def ageing_study():
    variables = {
        "R": distributed("normal", 10, 0.8),
        "k": distributed("normal", 0.01, 0.003),
        "Q": distributed("normal", 3, 1, along="t"),
    }
    model = {"python": ageing, "vectorized": True}
    return pemsens.Study(variables, model, axes={"t": {"from": 1, "to": 25}})


def test_a_few_runs_fix_the_surface_that_all_positions_share():
    inputs = problem_of(ageing_study()).inputs
    u, fresh = 1.5 * np.random.default_rng(0).standard_normal((2, 30, 27))

    def margins(u):
        x = inputs.from_normal(u)
        return ageing(x[:, :1], x[:, 1:2], x[:, 2:], np.arange(1, 26))

    terms = TermsAlong(InputFeatures(inputs), 25)
    surface = fit_surface_along(terms, u, margins(u), list(range(25)), np.zeros(30))
    # Thirty runs could not even fix a plane at one position alone.
    assert np.std(surface.predict(fresh).T - margins(fresh)) < 0.02 * np.std(margins(fresh))


def test_an_axis_from_three_hundred_calls():
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    capacity = ageing(
        10 + 0.8 * nodes[:, None, None], 0.01 + 0.003 * nodes[:, None], 0, np.r_[1:26]
    )
    truth = weights @ -np.expm1(stats.norm.logcdf(capacity - 3).sum(axis=2)) @ weights / (2 * np.pi)
    failure = pemsens.run(ageing_study(), budget=300, seed=1).failure
    assert failure.probability == approx(truth, rel=0.1) and not failure.doubts


def curved(count):
    """A margin that curves toward the origin in all inputs but the first, and its P_f."""

    def margin(x1, **others):
        return 5 - x1 - 0.04 * sum(x**2 for x in others.values())

    def integrand(square):
        return stats.chi2.pdf(square, count - 1) * ndtr(0.04 * square - 5)

    return Counted(margin).model, integrate.quad(integrand, 0, 300, points=[30, 60])[0]


def test_thirty_curved_inputs_from_two_thousand_calls():
    model, truth = curved(30)
    failure = run(normals(30), model, budget=2000).failure
    assert failure.probability == approx(truth, rel=0.1) and not failure.doubts


@pytest.mark.many_seeds
@pytest.mark.parametrize(("count", "budget"), [(6, 2000), (20, 3000)])
def test_the_intervals_of_screened_samples_cover(count, budget):
    model, truth = curved(count)
    failures = [run(normals(count), model, budget=budget, seed=seed).failure for seed in range(40)]
    assert sum(covers(failure, truth) for failure in failures) >= 35  # 99% of the time, at 95%
