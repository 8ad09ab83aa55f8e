"""Searches on a cheap model, which aim a proposal without model calls."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.geometry.domain import Points
from pemsens.sampling.limit_state import ONLY_COMPONENT, LimitState
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.search import initializers
from pemsens.sampling.search.adaptation import adapt
from pemsens.sampling.search.observations import search_given_measurements
from pemsens.sampling.search.records import AimedByAdditiveModel
from pemsens.sampling.search.state import SearchProblem, SearchState, StepResult
from pemsens.sampling.targets import Target
from pemsens.sampling.tuning import tuning

_STEPS = (
    initializers.run_pilot,
    search_given_measurements,
    initializers.solve_design_points,
    initializers.follow_earlier_runs,
    initializers.explore_widely,
    initializers.descend_if_lost,
)


def search_cheap_model(
    limit_state: LimitState,
    targets: Sequence[Target],
    rng: np.random.Generator,
    failures: Array | None = None,
) -> GaussianMixture | None:
    """The proposal that the usual search finds for a cheap model, or None if it never fails.

    `failures` are points at which the real model is known to fail.
    """
    problem = SearchProblem.of(limit_state, targets, rng)
    problem = replace(problem, patience=tuning().search.cheap_model_patience)
    if failures is not None:
        known = Points(failures, limit_state(failures))
        problem = replace(problem, earlier_runs=lambda: known)
    state = adapt(problem, initializers.initialize(problem, _STEPS))
    return state.proposal and state.proposal.mixture


def aim_by_additive_model(
    margin: Callable[[Array], Array],
    rng: np.random.Generator,
    problem: SearchProblem,
    state: SearchState,
) -> StepResult:
    """The initializer that fits the system's mixture on the point estimates' additive model."""
    values = tuning().search
    inputs = problem.limit_state.inputs
    calls = min(values.additive_calls_per_input * len(inputs), values.most_additive_calls)
    limit_state = LimitState.of_margin(margin, inputs, calls)
    mixture = search_cheap_model(limit_state, [Target.of_event(ONLY_COMPONENT)], rng)
    if mixture is None:
        return state, None
    return replace(state, fitted={0: mixture}), AimedByAdditiveModel()
