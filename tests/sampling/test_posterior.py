"""The modes of a posterior, its cheap model and its coordinates, each against a closed form."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

from pemsens.core.events import Threshold
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates, Ridge
from pemsens.sampling.posterior.modes import MeasuredModel, descend, with_other_modes
from pemsens.sampling.posterior.regression import ResidualModel
from pemsens.sampling.search.cheap_models import search_cheap_model
from pemsens.sampling.targets import Measurements, Target, TargetKind
from support import inputs_of, normals


def measured_model(residuals, count, dimension, budget=10_000):
    """The first component is the margin 4 − u₁. The edges of the measurements' bands follow."""

    def run(u):
        return np.column_stack([4 - u[:, 0], residuals(u) - 2, -2 - residuals(u)])

    columns = range(1, 1 + 2 * count)
    measurements = Measurements(tuple(columns[:count]), tuple(columns[count:]))
    return MeasuredModel(LimitState(run, inputs_of(normals(dimension)), budget), measurements)


def from_origin(model):
    return descend(model, model.run(np.zeros((1, len(model.inputs)))).where(0))[-1]


def test_one_gradient_gives_the_posterior_of_a_linear_model():
    rng = np.random.default_rng(0)
    slopes = 50 * rng.standard_normal((4, 6))
    values = slopes @ rng.standard_normal(6)
    model = measured_model(lambda u: u @ slopes.T - values, 4, 6)
    mode = from_origin(model)
    covariance = np.linalg.inv(np.eye(6) + slopes.T @ slopes)
    coordinates = mode.laplace
    assert coordinates.centre == approx(covariance @ slopes.T @ values, abs=1e-6)
    assert coordinates.tangent.T @ coordinates.tangent == approx(covariance, abs=1e-6)
    predictive = np.eye(4) + slopes @ slopes.T
    chi_square = values @ np.linalg.solve(predictive, values)
    assert mode.log_mass == approx(-(chi_square + np.linalg.slogdet(predictive)[1]) / 2)
    assert model.limit_state.calls <= 10


def test_a_descent_follows_a_narrow_curved_valley():
    """On the parabola u₂ = (u₁ − 3)², the point nearest to the origin is (2, 1)."""
    model = measured_model(lambda u: (u[:, 1:] - (u[:, :1] - 3) ** 2) / 0.01, 1, 2)
    assert from_origin(model).at.u == approx([2, 1], abs=0.1)


def test_both_roots_of_a_square_are_modes_with_their_own_masses():
    model = measured_model(lambda u: ((u[:, :1] + 1) ** 2 - 4) / 0.05, 1, 2)
    starts = model.run(2 * np.random.default_rng(0).standard_normal((20, 2)))
    near, far = with_other_modes(
        model, from_origin(model), starts, 4 - starts.u[:, 0], patience=3, spare_calls=0
    ).modes
    assert (near.at.u[0], far.at.u[0]) == approx((1, -3), abs=0.01)
    assert near.log_mass - far.log_mass == approx(4, abs=0.05)


def curved(u):
    return np.column_stack([20 * (u[:, 1] - np.sin(u[:, 0])), np.exp(u[:, 0] * u[:, 1] / 4)])


@pytest.fixture
def regression():
    u = np.random.default_rng(0).standard_normal((150, 3))
    jacobian = np.array([[-20, 20, 0], [0, 0, 0]])
    linear = ResidualModel.linear(np.eye(3)[:2], np.zeros(3), np.array([0, 1]), jacobian)
    return linear.fitted(u, curved(u), judged=150).model


def test_the_regression_predicts_residuals_and_their_slopes(regression):
    u = np.random.default_rng(1).uniform(-1, 1, (20, 3))
    values, slopes = regression.with_slopes(u, np.eye(3))
    assert values == approx(curved(u), abs=0.01)
    for k, step in enumerate(1e-5 * np.eye(3)):
        assert slopes[..., k] == approx((curved(u + step) - curved(u - step)) / 2e-5, abs=0.05)


@pytest.fixture
def coordinates(regression):
    """Along u₁, across the ridge in u₂, and within one step of u₃."""
    ridge = Ridge(regression, np.eye(3)[1:2], np.zeros(1), 4)
    return PosteriorCoordinates(
        np.eye(3)[:1], np.array([0.3]), np.array([[0.5]]), ridge, {2: (1, np.inf)}
    )


def test_curved_coordinates_invert_and_know_their_volume(coordinates):
    v = np.random.default_rng(2).standard_normal((10, 3))
    u, log_volume = coordinates.forward(v)
    assert np.abs(curved(u)[:, 0]).max() < 4 and u[:, 2].min() > 1
    again, same_volume = coordinates.inverse(u)
    assert again == approx(v, abs=1e-4) and same_volume == approx(log_volume, abs=1e-4)
    steps = 1e-3 * np.eye(3)
    for point, expected in zip(v, log_volume, strict=True):
        change = coordinates.to_prior(point + steps) - coordinates.to_prior(point - steps)
        assert np.linalg.slogdet(change / 2e-3)[1] == approx(expected, abs=0.01)


def test_a_mapped_mixture_has_exact_weights_beside_a_plain_one(coordinates):
    inner = GaussianMixture([Gaussian(np.zeros(3)), Gaussian(np.ones(3), 1.5)], np.full(2, 0.5))
    parts = [(1, GaussianMixture.standard_normal(3)), (1, inner.mapped(coordinates))]
    mixture = pickle.loads(pickle.dumps(GaussianMixture.blend(parts)))
    u = mixture.sample(40_000, np.random.default_rng(3))
    weight = np.exp(mixture.log_weight(u))
    assert np.mean(weight * (u[:, 2] > 1)) == approx(ndtr(-1), rel=0.05)
    assert weight.mean() == approx(1, rel=0.02)


def test_a_search_on_a_cheap_model_aims_at_failure_given_sharp_measurements():
    """Thirty readings fix u₁ + u₂ at 2, which leaves u₁ with a mean of 1 and a variance of ½."""
    model = measured_model(lambda u: np.tile((u[:, :1] + u[:, 1:2] - 2) / 0.01, 30), 30, 3)
    failure = Threshold(quantity=0)
    targets = [
        Target(TargetKind.SYSTEM, failure, failure, measurements=model.measurements),
        Target(TargetKind.POSTERIOR, None, None, measurements=model.measurements),
    ]
    rng = np.random.default_rng(0)
    mixture = search_cheap_model(model.limit_state, targets, rng)
    u = mixture.sample(10_000, rng)
    weight = np.exp(mixture.log_weight(u) - 15 * ((u[:, 0] + u[:, 1] - 2) / 0.01) ** 2)
    assert np.average(u[:, 0] > 4, weights=weight) == approx(ndtr(-3 * np.sqrt(2)), rel=0.1)
