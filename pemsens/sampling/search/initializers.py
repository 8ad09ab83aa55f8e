"""The initializers: steps that propose where the targets lie, each within its share of calls.

An initializer only proposes polytopes, chain states or a mixture. The estimate never comes from its
runs, so a poor one costs variance and never bias.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pemsens.sampling.geometry.domain import Points, explain, explain_all, with_design_points
from pemsens.sampling.limit_state import gave_no_result
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.search.exploration import explore
from pemsens.sampling.search.records import (
    AimedByAdditiveModel,
    DescendedLevels,
    Explored,
    FailureIsCommon,
    FollowedEarlierRuns,
    RanPilot,
    SearchedPositions,
    SolvedDesignPoints,
)
from pemsens.sampling.search.state import SearchProblem, SearchState, SearchStep, StepResult
from pemsens.sampling.subset import Population, subset_levels
from pemsens.sampling.targets import whole_targets
from pemsens.sampling.tuning import tuning, uses


def initialize(problem: SearchProblem, steps: Iterable[SearchStep]) -> SearchState:
    """Run the initializers in turn, until one of them finishes the search."""
    return carry_on(problem, SearchState.start(problem), steps)


def carry_on(
    problem: SearchProblem, state: SearchState, steps: Iterable[SearchStep]
) -> SearchState:
    """Run these initializers from a state, until one of them finishes the search."""
    for step in steps:
        if state.finished:
            break
        state, record = step(problem, state)
        state = state.noting(record)
    return state


def run_pilot(problem: SearchProblem, state: SearchState) -> StepResult:
    """A few plain samples, which are also the first subset level."""
    limit_state = problem.limit_state
    count = problem.calls(tuning().search.pilot_share)
    u = problem.rng.standard_normal((count, limit_state.dimension))
    calls = limit_state.calls + np.arange(count)
    components = limit_state.components(u)
    problem.check_plain_runs()
    pilot = Population(u, limit_state.margin_of(components), calls, np.arange(count))
    record = RanPilot(count, len(pilot.failures))
    return replace(state, pilot=pilot, pilot_components=components), record


def stop_if_failure_is_common(problem: SearchProblem, state: SearchState) -> StepResult:
    """End the search without a proposal, if plain samples will hold enough failures."""
    values = tuning().search
    assert state.pilot and state.pilot_components is not None
    finished = ~gave_no_result(state.pilot_components)
    share = np.mean((state.pilot.margin <= 0) & finished)
    expected = share * problem.limit_state.remaining
    if share < values.common_failure or expected < values.enough_failures:
        return state, None
    return replace(state, finished=True), FailureIsCommon()


def solve_design_points(problem: SearchProblem, state: SearchState) -> StepResult:
    """A polytope for each cut set of each target, from gradients at the origin."""
    spare = problem.spare(tuning().search.design_point_share)
    domains, origin_is_safe = with_design_points(state.domains, spare)
    state = replace(state, domains=tuple(domains), origin_is_safe=origin_is_safe)
    return state, SolvedDesignPoints(len(domains[0].polytopes)) if origin_is_safe else None


def descend_if_lost(problem: SearchProblem, state: SearchState) -> StepResult:
    """Subset levels, if no polytope was found, or none can serve since the origin fails."""
    if (state.origin_is_safe and state.system.polytopes) or state.has_done(AimedByAdditiveModel):
        return state, None
    return descend(problem, state)


def descend(problem: SearchProblem, state: SearchState) -> StepResult:
    """Subset levels from the pilot, which follow the margin to where most failure lies."""
    values = tuning().search
    assert state.pilot
    more = 1 if state.origin_is_safe else values.without_polytopes
    size = max(problem.calls(more * values.level_share), values.fewest_in_level)
    levels = subset_levels(
        problem.spare(more * values.subset_share), state.pilot, size, problem.rng
    )
    failures = levels[-1].points.failures
    if not failures:
        return state, DescendedLevels(len(levels))
    state = replace(state, chain_failures=failures, probability=levels[-1].failure_probability)
    if state.origin_is_safe:
        spare = problem.spare(values.round_share)
        points = Points(failures.u, failures.margin)
        domain, _ = explain(state.system, spare, points, values.chain_failures_followed)
        state = state.with_system(domain)
    return state, DescendedLevels(len(levels))


def follow_earlier_runs(problem: SearchProblem, state: SearchState) -> StepResult:
    """Polytopes behind failures among the runs that were made before the search."""
    failures = problem.earlier_runs().failures
    if not (len(failures.u) and state.origin_is_safe and uses(Mechanism.EARLIER_RUNS)):
        return state, None
    spare = problem.spare(tuning().search.design_point_share)
    patience = problem.patience // tuning().adaptation.impatience
    domain = explain_all(state.system, spare, failures, patience)
    added = len(domain.polytopes) - len(state.system.polytopes)
    return state.with_system(domain), FollowedEarlierRuns(added) if added else None


def explore_widely(problem: SearchProblem, state: SearchState) -> StepResult:
    """Polytopes behind the failures among exploration samples."""
    if not (state.origin_is_safe and uses(Mechanism.EXPLORATION)):
        return state, None
    values = tuning().search
    share = values.exploration_share
    if state.has_done(SearchedPositions):  # which have explored all but the ways that span several
        share /= 2
    wanted = min(problem.calls(share), tuning().exploration.most_points)
    # It may go on while it finds more, but must leave the calls for one round of adaptation.
    spare = problem.limit_state.part(problem.spare().budget - problem.calls(values.round_share))
    numbers = whole_targets(problem.targets)
    domains, done = explore(
        [state.domains[k] for k in numbers],
        spare,
        wanted,
        problem.rng,
        least_probability=state.probability,
        patience=problem.patience,
    )
    state = replace(state.with_domains(numbers, domains), exploration=done)
    return state, Explored(done.points, len(state.system.polytopes))
