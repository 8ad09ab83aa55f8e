"""The steps of a search, one at a time, on limit states whose failure is known."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import pemsens
from pemsens.core.events import AtLeast, Threshold
from pemsens.core.runs import Stage
from pemsens.sampling.components import ComponentLimitStates
from pemsens.sampling.geometry.domain import Points
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import ONLY_COMPONENT, LimitState
from pemsens.sampling.search import initializers as steps
from pemsens.sampling.search import records
from pemsens.sampling.search.adaptation import adapt, follow_strays
from pemsens.sampling.search.axis import local_basis, search_positions
from pemsens.sampling.search.cheap_models import aim_by_additive_model
from pemsens.sampling.search.exploration import exploration_samples, why_unfinished
from pemsens.sampling.search.proposal import build_proposal
from pemsens.sampling.search.state import SearchProblem, SearchState
from pemsens.sampling.targets import Target, TargetKind, of_kind, targets_of
from pemsens.sampling.tuning import tuning
from pemsens.study.models import build_model
from pemsens.study.study import problem_of
from support import distributed, inputs_of, normals
from truths import binomial

SHARES = tuning().search
FIRST_STEPS = (steps.run_pilot, steps.solve_design_points)
MEASURED = [{"measured": "x2", "value": 1, "std": 0.5}]
ALONG = {"b": distributed("normal", 0, 1), "Q": distributed("normal", 0, 1, along="t")}


def plane(u):
    return 3.5 - u[:, 0]


def hidden_mode(u):
    """The plane, and a second mode of which no margin on the safe side gives a hint."""
    return np.where(u[:, 1] < -3.5, 3.5 + u[:, 1], plane(u))


def problem_for(margin, budget=4000, dimension=3):
    limit_state = LimitState.of_margin(margin, inputs_of(normals(dimension)), budget)
    targets = [Target.of_event(ONLY_COMPONENT)]
    return SearchProblem.of(limit_state, targets, np.random.default_rng(0))


def problem_for_formulas(variables, model=None, budget=4000, **settings):
    """A search problem with all the targets of a study. The study itself is never run."""
    stated = problem_of(pemsens.Study(variables, model, **settings))
    model = build_model(stated)
    components = ComponentLimitStates(model.responses, stated.inputs)
    targets = targets_of(components, stated.axis)

    def run(u):
        return components.of(model.rows(stated.inputs.from_normal(u), {}, Stage.EXPLORATION))

    limit_state = LimitState(run, stated.inputs, budget, targets[0].event)
    return SearchProblem.of(limit_state, targets, np.random.default_rng(0))


def along_axis(model, positions, budget=4000, **settings):
    axes = {"t": {"from": 1, "to": positions}}
    return problem_for_formulas(ALONG, model, budget, axes=axes, **settings)


def with_earlier_runs(problem, margin, u):
    u = np.array(u, float)
    return replace(problem, earlier_runs=lambda: Points(u, margin(u)))


def design_points_of(domain):
    return np.array([polytope.design_point() for polytope in domain.polytopes])


def knowing(problem, *design_points):
    """A state in which each target in turn has the half-space beyond one of these points."""
    state = SearchState.start(problem)
    domains = [
        domain.after_search(Polytope.beyond(np.array(point, float)))
        for domain, point in zip(state.domains, design_points, strict=True)
    ]
    return replace(state, domains=tuple(domains), origin_is_safe=True)


def proposal_of(problem, state, final=True):
    return build_proposal(problem, state, polytope_share=1, defensive_share=0.2, final=final)


def share_where(mixture, condition):
    """The share of the components whose means meet a condition."""
    return mixture.shares @ [condition(component.mean) for component in mixture.components]


def assert_serves(mixture, margin, probability, relative_variance=8):
    """The mixture estimates the probability, with at most this variance for each sample."""
    count = 20_000
    u = mixture.sample(count, np.random.default_rng(1))
    terms = np.exp(mixture.log_weight(u)) * (margin(u) <= 0) / probability
    assert terms.mean() == approx(1, abs=4 * np.sqrt(relative_variance / count))
    assert terms.var() < relative_variance


def contents(state):
    """All that a state holds, as bytes, without what its parts have cached."""
    domains = [
        (
            [(p.normals, p.distances, p.slack) for p in domain.polytopes + domain.outer_parts],
            domain.gains,
        )
        for domain in state.domains
    ]
    return pickle.dumps(replace(state, domains=domains))


@pytest.mark.parametrize("budget", [300, 4000])
@pytest.mark.parametrize(
    ("step", "share"),
    [
        (steps.run_pilot, SHARES.pilot_share),
        (steps.solve_design_points, SHARES.design_point_share),
        (steps.descend, SHARES.subset_share + SHARES.round_share),
        (steps.follow_earlier_runs, SHARES.design_point_share),
        (steps.explore_widely, 1 - SHARES.final_share - SHARES.round_share),
    ],
    ids=["pilot", "design points", "subset levels", "earlier runs", "exploration"],
)
def test_a_step_leaves_its_state_unchanged_and_keeps_to_its_share(step, share, budget):
    """Forty modes lie all around the origin, so there is always more to find."""
    directions = np.vstack([np.eye(20), -np.eye(20)])
    event = AtLeast(1, tuple(Threshold(quantity=k) for k in range(40)))
    limit_state = LimitState(lambda u: 5 - u @ directions.T, inputs_of(normals(20)), budget, event)
    problem = SearchProblem.of(limit_state, [Target.of_event(event)], np.random.default_rng(0))
    problem = with_earlier_runs(problem, lambda u: 5 - np.abs(u).max(axis=1), 6 * directions)
    state, _ = steps.run_pilot(problem, knowing(problem, 5 * directions[0]))
    before = contents(state)
    calls = limit_state.calls
    _, record = step(problem, state)
    assert contents(state) == before
    assert record is not None
    assert 0 < limit_state.calls - calls <= share * budget


def test_no_share_reaches_into_the_calls_of_the_final_sample():
    problem = problem_for(plane, budget=1000)
    for _ in range(3):
        spare = problem.spare(0.5)
        spare(np.zeros((spare.budget, 3)))
    assert problem.limit_state.remaining == int(1000 * SHARES.final_share)


def test_the_pilot_is_a_plain_sample():
    problem = problem_for(lambda u: 1 - u[:, 0], budget=40_000)
    state, record = steps.run_pilot(problem, SearchState.start(problem))
    assert record.samples == len(state.pilot) == problem.limit_state.calls
    assert record.failures / record.samples == binomial(ndtr(-1), record.samples)


@pytest.mark.parametrize(
    ("index", "budget", "common"),
    [(1, 10_000, True), (2.2, 100_000, False), (1, 1000, False)],
    ids=["common", "too rare", "too few calls"],
)
def test_common_failure_ends_the_search(index, budget, common):
    problem = problem_for(lambda u: index - u[:, 0], budget)
    state = steps.initialize(
        problem, [steps.run_pilot, steps.stop_if_failure_is_common, steps.solve_design_points]
    )
    assert state.has_done(records.FailureIsCommon) == common
    assert state.has_done(records.SolvedDesignPoints) != common
    assert (adapt(problem, state).proposal is None) == common


def test_each_target_gets_its_design_points():
    modes = {"a": "x1 >= 3", "b": "x2 <= -4"}
    state = steps.initialize(problem_for_formulas(normals(2), modes=modes), FIRST_STEPS)
    truths = [[3, 0], [0, -4]], [[3, 0]], [[0, -4]]
    for domain, truth in zip(state.domains, truths, strict=True):
        assert design_points_of(domain) == approx(np.array(truth), abs=1e-6)
    assert state.origin_is_safe
    assert state.history[-1] == records.SolvedDesignPoints(2)


def test_subset_levels_find_failure_that_no_gradient_leads_to():
    problem = problem_for(lambda u: np.ceil(8 * plane(u)), budget=40_000)
    state = steps.initialize(problem, FIRST_STEPS)
    assert not state.system.polytopes
    state, _ = steps.descend_if_lost(problem, state)
    assert np.all(plane(state.chain_failures.u) <= 0)
    assert 1 / 3 < state.probability / ndtr(-3.5) < 3
    assert design_points_of(state.system) == approx(np.array([[3.5, 0, 0]]), abs=0.1)


@pytest.mark.parametrize(
    ("margin", "budget", "descends"),
    [(plane, 1000, False), (plane, 20_000, False), (lambda u: np.abs(u[:, 0]) - 0.001, 1000, True)],
    ids=["few calls", "many calls", "the origin fails"],
)
def test_subset_levels_run_only_where_polytopes_cannot_serve(margin, budget, descends):
    state = steps.initialize(problem_for(margin, budget), [*FIRST_STEPS, steps.descend_if_lost])
    assert sum(isinstance(record, records.DescendedLevels) for record in state.history) == descends


def test_a_failure_among_earlier_runs_leads_to_its_mode():
    runs = [[5, 1, 0], [0, 0, 4], [1, -5, 2]]
    problem = with_earlier_runs(problem_for(hidden_mode), hidden_mode, runs)
    state, record = steps.follow_earlier_runs(problem, knowing(problem, [3.5, 0, 0]))
    assert design_points_of(state.system) == approx(np.array([[3.5, 0, 0], [0, -3.5, 0]]), abs=0.01)
    assert record == records.FollowedEarlierRuns(1)


def test_exploration_samples_favour_large_coordinates_of_either_sign():
    u = exploration_samples(3, 4000, 5, np.random.default_rng(0))
    assert 5 < np.abs(u).max() < 6
    assert np.mean(u > 0, axis=0) == binomial(0.5, 4000)
    # A density that grows in proportion to the size has a quarter within half of any reach.
    assert np.sum(np.abs(u) < 1.5) / np.sum(np.abs(u) < 3) == binomial(0.25, 4000)


@pytest.mark.parametrize(
    ("second_mode", "design_point"),
    [
        (lambda u: 3.5 + u[:, 1], [0, -3.5, 0]),
        (lambda u: np.maximum(2 - u[:, 1], 2 + u[:, 2]), [0, 2, -2]),
        (lambda u: np.abs(u[:, 2] - 2.6) - 0.1, [0, 0, 2.5]),
    ],
    ids=["plane", "corner", "thin band"],
)
def test_exploration_finds_a_mode_that_the_safe_side_hides(second_mode, design_point):
    problem = problem_for(lambda u: np.where(second_mode(u) <= 0, second_mode(u), plane(u)))
    state, record = steps.explore_widely(problem, knowing(problem, [3.5, 0, 0]))
    assert design_points_of(state.system)[1] == approx(design_point, abs=0.1)
    assert record.polytopes == 2
    assert not state.exploration.out_of_calls


def test_exploration_widens_until_something_fails():
    problem = problem_for(lambda u: np.where(u[:, 1] > 12, 12 - u[:, 1], 1))
    state = steps.initialize(problem, [*FIRST_STEPS, steps.explore_widely])
    assert design_points_of(state.system) == approx(np.array([[0, 12, 0]]), abs=0.1)


def test_exploration_says_when_its_calls_end_among_new_modes():
    problem = problem_for(lambda u: 4 - np.abs(u).max(axis=1), budget=300, dimension=20)
    state = steps.initialize(problem, [*FIRST_STEPS, steps.explore_widely])
    assert len(state.system.polytopes) < 40
    assert why_unfinished(state.system, state.exploration, state.system.probability)


def test_failure_all_around_the_origin_gets_one_wide_component():
    def margin(u):
        return 5.5 - np.linalg.norm(u, axis=1)

    problem = problem_for(margin, dimension=8)
    state = steps.initialize(problem, [*FIRST_STEPS, steps.explore_widely])
    assert state.exploration.surrounding
    assert_serves(adapt(problem, state).proposal.mixture, margin, stats.chi(8).sf(5.5), 20)


def test_the_additive_model_aims_without_model_calls():
    problem = problem_for(plane)
    step = partial(aim_by_additive_model, plane, np.random.default_rng(0))
    state = adapt(problem, steps.initialize(problem, [step]))
    assert problem.limit_state.calls == 0
    assert_serves(state.proposal.mixture, plane, ndtr(-3.5))


def test_an_additive_model_that_never_fails_aims_at_nothing():
    problem = problem_for(plane)
    state = SearchState.start(problem)
    outcome = aim_by_additive_model(lambda u: np.ones(len(u)), problem.rng, problem, state)
    assert outcome == (state, None)


def test_the_adaptation_gives_an_efficient_proposal_within_its_share():
    problem = problem_for(plane)
    state = steps.initialize(problem, FIRST_STEPS)
    before = contents(state)
    calls = problem.limit_state.calls
    adapted = adapt(problem, state)
    assert contents(state) == before
    rounds = adapted.record_of(records.Adapted).rounds
    assert problem.limit_state.calls - calls == rounds * problem.calls(SHARES.round_share)
    assert adapted.finished
    assert adapted.probability == approx(ndtr(-3.5), rel=0.4)
    assert_serves(adapted.proposal.mixture, plane, ndtr(-3.5), relative_variance=3)


def test_the_adaptation_mends_a_polytope_that_is_askew():
    problem = problem_for(plane, budget=10_000)
    state, record = steps.run_pilot(problem, knowing(problem, [3.5, 1.5, 0]))
    assert_serves(adapt(problem, state.noting(record)).proposal.mixture, plane, ndtr(-3.5), 4)


@pytest.mark.parametrize(
    ("margin", "too_far"),
    [(lambda u: np.ones(len(u)), False), (lambda u: 27 - u[:, 0], True)],
    ids=["no failure", "weights underflow"],
)
def test_without_failure_to_weigh_there_is_no_proposal(margin, too_far):
    problem = problem_for(margin)
    state = adapt(problem, steps.initialize(problem, FIRST_STEPS))
    assert state.proposal is None
    assert state.history[-1] == records.FoundNoFailure(too_far)


@pytest.mark.parametrize(("failure", "polytopes"), [([4, 1, 0], 1), ([0, -4, 1], 2)])
def test_only_a_failure_that_the_proposal_was_not_aimed_at_is_followed(failure, polytopes):
    problem = problem_for(hidden_mode)
    state = knowing(problem, [3.5, 0, 0])
    state = replace(state, proposal=proposal_of(problem, state))
    u = np.array([failure], float)
    state = follow_strays(problem, state, problem.limit_state, Points(u, hidden_mode(u)))
    assert len(state.system.polytopes) == polytopes
    assert (problem.limit_state.calls > 0) == (polytopes > 1)


def test_the_defensive_part_bounds_every_weight():
    problem = problem_for(plane)
    proposal = proposal_of(problem, knowing(problem, [3.5, 0, 0]))
    u = np.random.default_rng(0).normal(0, 3, (2000, 3))
    assert share_where(proposal.mixture, lambda mean: not mean.any()) == approx(0.2)
    assert np.exp(proposal.mixture.log_weight(u)).max() < 10
    assert np.exp(proposal.aimed.log_weight(u)).max() > 1000


@pytest.mark.parametrize("final", [False, True])
def test_only_the_final_proposal_gives_each_mode_an_even_share(final):
    problem = problem_for_formulas(normals(2), modes={"a": "x1 >= 3", "b": "x2 <= -6"})
    aimed = proposal_of(problem, knowing(problem, [3, 0], [3, 0], [0, -6]), final).aimed
    share = tuning().proposal.mode_share / 2 if final else 0
    assert share_where(aimed, lambda mean: mean[1] < -6) == approx(share)


def test_the_proposal_covers_the_posterior_and_failure_with_and_without_it():
    observations = [{"holds": "x2 > 4"}]
    problem = problem_for_formulas(normals(2), "3 - x1", observations=observations)
    mixture = adapt(problem, steps.initialize(problem, FIRST_STEPS)).proposal.mixture
    assert_serves(mixture, lambda u: np.maximum(*([3, 4] - u).T), ndtr(-3) * ndtr(-4))
    assert_serves(mixture, lambda u: 4 - u[:, 1], ndtr(-4), 20)
    assert_serves(mixture, lambda u: 3 - u[:, 0], ndtr(-3), 30)


def factors(problem, u):
    """Each target's density over the inputs' own, shape (targets, points)."""
    limit_state = problem.limit_state
    u = np.array(u, float)
    components = limit_state.components(u)
    return np.exp([t.log_density_factor(limit_state, u, components) for t in problem.targets])


def test_the_targets_of_a_parallel_system():
    modes = {"a": "x1 >= 3", "b": "x2 <= -4"}
    problem = problem_for_formulas(normals(2), modes=modes, failure={"when": "all(a, b)"})
    kinds = [(target.kind, target.name) for target in problem.targets]
    assert kinds == [(TargetKind.SYSTEM, ""), (TargetKind.MODE, "a"), (TargetKind.MODE, "b")]
    u = [[0, 0], [4, 0], [0, -5], [4, -5]]
    assert factors(problem, u).tolist() == [[0, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]]


def test_each_position_is_a_target_and_the_system_fails_at_any():
    problem = along_axis("3 - Q - b", 3)
    assert of_kind(problem.targets, TargetKind.POSITION) == [1, 2, 3]
    u = [[0, 0, 0, 0], [0, 0, 4, 0], [2, 2, 0, 2]]
    assert factors(problem, u).tolist() == [[0, 1, 1], [0, 0, 1], [0, 1, 0], [0, 0, 1]]


def test_a_likelihood_is_a_factor_of_every_target_but_the_prior():
    problem = problem_for_formulas(normals(2), "3 - x1", observations=MEASURED)
    kinds = [target.kind for target in problem.targets]
    assert kinds == [TargetKind.SYSTEM, TargetKind.POSTERIOR, TargetKind.PRIOR]
    system, posterior, prior = factors(problem, [[4, 1], [4, 3], [0, 0.5]])
    assert system == approx(np.exp([0, -8, -np.inf]))
    assert posterior == approx(np.exp([0, -8, -0.5]))
    assert prior == approx([1, 1, 0])


def test_residuals_follow_from_components_in_any_unit():
    problem = problem_for_formulas(normals(2), "3 - x1", observations=MEASURED)
    components = problem.limit_state.components(np.array([[0, 1], [0, 3], [0, -40.0]]))
    assert problem.targets[0].measurements.residuals(components / 37)[:, 0] == approx([0, 4, -82])


def test_the_local_basis_is_the_scalars_and_the_value_here_before_and_after():
    inputs = along_axis("3 - Q - b", 6).limit_state.inputs
    truth = np.zeros((4, 7))
    truth[0, 0] = truth[1, 3] = 1
    truth[2, 1:3] = 1 / np.sqrt(2)
    truth[3, 4:] = 1 / np.sqrt(3)
    assert local_basis(inputs, 2) == approx(truth)
    assert np.linalg.norm(local_basis(inputs, 0), axis=1) == approx([1, 1, 0, 1])
    assert np.linalg.norm(local_basis(inputs, 5), axis=1) == approx([1, 1, 1, 0])


def test_with_correlation_one_local_direction_alone_moves_the_value_here():
    variables = {"Q": distributed("normal", 0, 1, along="t", correlation_length=3)}
    problem = problem_for_formulas(variables, "3 - Q", axes={"t": {"from": 1, "to": 6}})
    inputs = problem.limit_state.inputs
    basis = local_basis(inputs, 2)
    assert basis @ basis.T == approx(np.eye(3), abs=1e-9)
    assert inputs.from_normal(basis)[:, 2] == approx([1, 0, 0], abs=1e-9)


def test_positions_that_are_not_searched_borrow_a_polytope_and_move_it():
    problem = along_axis("6 - 0.03 * t - Q - b", 30)
    state, _ = steps.run_pilot(problem, SearchState.start(problem))
    before = contents(state)
    calls = problem.limit_state.calls
    searched, record = search_positions(problem, state)
    assert contents(state) == before
    assert record.searched < record.positions == len(searched.system.polytopes) == 30
    assert searched.origin_is_safe
    for t in range(1, 31):
        truth = np.zeros((1, 31))
        truth[0, [0, t]] = (6 - 0.03 * t) / 2
        assert design_points_of(searched.domains[t]) == approx(truth, abs=1e-3)
    shares = tuning().axis
    share = shares.position_share + shares.shifting_share
    assert problem.limit_state.calls - calls <= share * problem.effort


def test_a_few_shared_runs_place_every_position_however_unlike_they_are():
    problem = along_axis("3 + 0.01 * t - Q", 300, budget=600)
    state = steps.initialize(problem, [steps.run_pilot, search_positions])
    assert problem.limit_state.calls < 200
    distances = [domain.polytopes[0].distances[0] for domain in state.domains[1:]]
    assert distances == approx(3 + 0.01 * np.arange(1, 301), abs=0.01)


def test_a_load_that_accumulates_is_aimed_at_through_all_earlier_positions():
    problem = along_axis("4 * sqrt(t) - cumsum(Q) + 0 * b", 8)
    state = steps.initialize(problem, [steps.run_pilot, search_positions])
    for t in range(1, 9):
        truth = np.zeros(9)
        truth[1 : t + 1] = 4 / np.sqrt(t)
        assert design_points_of(state.domains[t])[0] == approx(truth, abs=0.01)
