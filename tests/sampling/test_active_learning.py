"""Active learning: the choice of runs, the tests of a surrogate, and short courses of training."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.spatial.distance import pdist

from pemsens.sampling.geometry.domain import Points
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import ONLY_COMPONENT, LimitState
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.surrogate import refutation
from pemsens.sampling.surrogate.acquisition import (
    BAND,
    CandidatePool,
    filling_points,
    first_points,
    proposal_for,
    refining_points,
)
from pemsens.sampling.surrogate.learning import ActiveLearning, TooFewRuns
from pemsens.sampling.surrogate.model import SurrogateModel
from pemsens.sampling.surrogate.patching import patched
from pemsens.sampling.surrogate.trained import near_failed_run
from pemsens.sampling.surrogate.training_set import TrainingSet
from pemsens.sampling.targets import Target
from support import inputs_of, normals

INPUTS = inputs_of(normals(2))
TARGETS = [Target.of_event(ONLY_COMPONENT)]
AT_THE_PLANE = GaussianMixture.of(Gaussian(np.array([3.0, 0])))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def plane(u):
    return 3 - u[:, 0]


def wavy(u):
    return 3 - u[:, 0] + 0.5 * np.sin(1.5 * u[:, 1])


WAVY_PROBABILITY = integrate.quad(
    lambda v: stats.norm.pdf(v) * stats.norm.sf(3 + 0.5 * np.sin(1.5 * v)), -8, 8
)[0]


def surrogate_of(margin, u=None):
    if u is None:
        u = np.random.default_rng(1).uniform(-4, 4, (14, 2))
    return SurrogateModel(INPUTS, [[0, 1]]).fitted(u, margin(u)[:, None], "choose")


def pool_of(surrogate, rng, mixture=AT_THE_PLANE):
    return CandidatePool.of(surrogate, [ONLY_COMPONENT], mixture, rng)


def train(margin, budget, rng, precision=None):
    """The trained surrogate, and the calls that it took."""
    limit_state = LimitState.of_margin(margin, INPUTS, budget)
    untrained = SurrogateModel(INPUTS, [[0, 1]])
    no_runs = TrainingSet.of(limit_state, np.empty((0, 2)), np.empty((0, 1)))
    learning = ActiveLearning(untrained, limit_state, TARGETS, no_runs, rng, precision)
    return learning.run(batch=4), limit_state.calls


@pytest.mark.parametrize("dimension", [2, 50])
def test_the_first_points_reach_past_rare_failures_and_typical_points(dimension, rng):
    u = first_points(dimension, 32, rng)
    radius = np.linalg.norm(u, axis=1)
    assert u.shape == (32, dimension)
    assert radius.max() > max(4, stats.chi(dimension).isf(0.01))
    assert radius.min() < radius.max() / 2
    assert np.mean(u > 0, axis=0) == approx(0.5, abs=0.1)


def test_the_pool_of_an_exact_surrogate_has_the_true_probability_and_no_band(rng):
    pool = pool_of(surrogate_of(plane), rng)
    # Four errors of 4000 points, whose relative variance is 3.4.
    assert pool.probability()[0] == approx(stats.norm.sf(3), rel=0.12)
    assert pool.bands[0] < 0.005
    assert 3.5 < pool.extent < 5


def test_the_band_of_a_rough_surrogate_holds_the_truth(rng):
    pool = pool_of(surrogate_of(wavy), rng)
    assert pool.probability(-BAND)[0] < WAVY_PROBABILITY < pool.probability(BAND)[0]
    width = pool.probability(BAND) - pool.probability(-BAND)
    assert pool.bands == approx(width / pool.probability())


def test_a_pool_is_stale_once_it_misses_the_failures(rng):
    surrogate = surrogate_of(plane)
    assert not pool_of(surrogate, rng).is_stale
    assert pool_of(surrogate, rng, GaussianMixture.standard_normal(2)).is_stale


def test_the_proposal_lies_where_the_surrogate_fails(rng):
    mixture = proposal_for(surrogate_of(plane), TARGETS, np.empty((0, 2)), rng, 0)
    assert np.mean(plane(mixture.sample(1000, rng)) <= 0) > 0.4


def test_a_surrogate_that_never_fails_proposes_the_inputs_themselves(rng):
    surrogate = surrogate_of(lambda u: np.ones(len(u)))
    mixture = proposal_for(surrogate, TARGETS, np.empty((0, 2)), rng, 0)
    assert mixture.log_weight(rng.normal(0, 3, (20, 2))) == approx(0)


def test_refining_points_are_in_doubt_and_narrow_the_band(rng):
    surrogate = surrogate_of(wavy)
    pool = pool_of(surrogate, rng)
    u = refining_points(surrogate, pool, 4, rng)
    mean, std = surrogate.predict(u)
    assert np.all(np.abs(mean) < 3 * std)
    assert len(u) == 4
    refined = surrogate_of(wavy, np.vstack([surrogate.fits[0].features, u]))
    assert pool_of(refined, rng).bands[0] < pool.bands[0] / 2


def test_a_batch_does_not_spend_two_runs_on_one_doubt(rng):
    """Two tight clusters are in doubt, and the first holds three quarters of the probability."""
    u = np.repeat([[3.0, -2], [3, 2]], [150, 50], axis=0) + rng.normal(0, 0.01, (200, 2))
    pool = CandidatePool(u, np.full(200, 1e-5), np.zeros((1, 200)), [ONLY_COMPONENT])
    assert refining_points(surrogate_of(wavy), pool, 2, rng)[:, 1] == approx([-2, 2], abs=0.1)


def test_filling_points_are_safe_and_far_from_all_runs_and_from_each_other(rng):
    visited = np.array([[0.0, 0], [-4, 0], [0, 4]])
    u = filling_points(surrogate_of(plane), ONLY_COMPONENT, visited, 4, 4, rng)
    assert np.all(plane(u) > 0)
    assert np.linalg.norm(u, axis=1).max() <= 4 + 1e-9
    assert pdist(np.vstack([visited, u])).min() > 2


def test_testing_points_lie_far_out_where_safety_is_predicted(rng):
    u = refutation.testing_points(surrogate_of(plane), ONLY_COMPONENT, 50, 5, rng)
    assert len(u) == 50
    assert np.all(plane(u) > 0)
    assert np.median(np.linalg.norm(u, axis=1)) > 3


@pytest.mark.parametrize(
    ("u1", "margin", "failed", "nearer"),
    [
        (-2, 5, False, False),
        (4, -1, False, False),
        (-2, -1, True, True),
        (-2, 1, False, True),
        (-2, 9, False, False),
        (2.9, -0.1, False, True),
        (-2, np.nan, False, False),
    ],
    ids=["safe", "failing", "another mode", "a dip", "safer", "a misplaced boundary", "undefined"],
)
def test_which_runs_surprise_a_surrogate_of_a_plane(u1, margin, failed, nearer):
    surprises = refutation.surprises(
        surrogate_of(plane), ONLY_COMPONENT, np.array([[u1, 0.0]]), np.array([[margin]])
    )
    assert (surprises.failed[0], surprises.nearer[0]) == (failed, nearer)


def test_only_the_failure_that_no_other_run_foretells_is_unforeseen(rng):
    u = np.vstack([[-2.0, 0], rng.uniform(-4, 4, (60, 2))])
    margin = np.append(-1, plane(u[1:]))
    surrogate = surrogate_of(lambda _: margin, u)
    unforeseen = refutation.unforeseen(surrogate, ONLY_COMPONENT, u, margin[:, None])
    assert np.sum(margin <= 0) > 3
    assert np.flatnonzero(unforeseen).tolist() == [0]


@pytest.mark.parametrize(("u1", "truth"), [(3.2, 0), (-3.2, stats.norm.sf(3.2))])
def test_the_probability_of_a_polytope_that_the_surrogate_lacks(u1, truth, rng):
    polytope = Polytope.beyond(np.array([u1, 0]))
    lacking = refutation.unpredicted_probability(surrogate_of(plane), ONLY_COMPONENT, rng, polytope)
    assert lacking == approx(truth)


def test_the_model_counts_as_undefined_nearest_to_a_failed_run():
    training = Points(np.array([[0.0, 0], [4, 0]]), np.array([-1, np.inf]))
    assert near_failed_run(np.array([[1.9, 5], [2.1, 5]]), training).tolist() == [False, True]


def test_training_spends_its_budget_and_learns_a_curved_boundary(rng):
    trained, calls = train(wavy, 32, rng)
    assert calls == 32
    assert trained.settled
    assert not trained.stopped_early
    assert trained.training.margin == approx(wavy(trained.training.u))
    assert trained.probabilities[-1] == approx(WAVY_PROBABILITY, rel=0.1)
    along = np.linspace(-2, 2, 9)
    boundary = np.column_stack([3 + 0.5 * np.sin(1.5 * along), along])
    assert trained.model.fails(ONLY_COMPONENT, boundary + [0.03, 0]).all()
    assert not trained.model.fails(ONLY_COMPONENT, boundary - [0.03, 0]).any()


def test_training_stops_on_reaching_a_precision(rng):
    trained, calls = train(plane, 200, rng, precision=0.1)
    assert trained.stopped_early
    assert trained.tested > 0
    assert calls < 120
    assert trained.probabilities[-1] == approx(stats.norm.sf(3), rel=0.1)


def test_a_mode_behind_a_jump_is_learnt_or_refutes_the_surrogate(rng):
    def margin(u):
        return np.where(u[:, 1] < -3.5, -3.5 - np.abs(u[:, 1]), plane(u))

    trained, _ = train(margin, 28, rng)
    hidden = np.array([[0, -3.9]])
    refuted = not trained.refutations.is_unknown(hidden)[0]
    assert refuted or trained.model.fails(ONLY_COMPONENT, hidden)[0]


def test_a_model_that_gives_no_result_cannot_be_learnt(rng):
    with pytest.raises(TooFewRuns):
        train(lambda u: np.full(len(u), np.nan), 30, rng)


def test_patches_cover_the_corners_that_a_proposal_lacks(rng):
    def fails(u):
        return np.sum(u < -2, axis=1) >= 3

    one_corner = GaussianMixture.of(Gaussian(np.array([-2.4, -2.4, -2.4, 0, 0])))
    before = GaussianMixture.blend([(0.9, one_corner), (0.1, GaussianMixture.standard_normal(5))])
    after = patched(before, fails, rng)
    u = after.sample(20_000, rng)
    estimate = np.mean(np.exp(after.log_weight(u)) * fails(u))
    assert estimate == approx(stats.binom.sf(2, 5, stats.norm.cdf(-2)), rel=0.1)


def test_a_good_proposal_gets_no_patch(rng):
    assert patched(AT_THE_PLANE, lambda u: plane(u) <= 0, rng) is AT_THE_PLANE
