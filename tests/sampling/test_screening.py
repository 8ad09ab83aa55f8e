import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import ndtr

from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.screening.regression import Terms, fit_surface
from pemsens.sampling.screening.selection import (
    Forecast,
    Screen,
    inclusion_chances,
    systematic_sample,
)
from pemsens.sampling.surrogate.features import InputFeatures
from support import Counted, covers, inputs_of, normals, run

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
    # With a fifth of the samples unscreened, each estimate is good to about half, at worst.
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
