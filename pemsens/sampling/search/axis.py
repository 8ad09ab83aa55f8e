"""The initializer for a study with an axis: polytopes for every position.

Failure along an axis is a series system with one part for each position, and its proposal is a
mixture with components for each (Au and Beck 2001). Solving for every design point would take too
many calls. But at one position, little matters beside the scalar inputs and three directions of
each input along the axis: there, before and after. So some positions are searched in those few
coordinates, and the others borrow their polytopes, which a few more runs move to where each fails.

Whatever lies outside those directions is left to the exploration and the audit, which see the whole
space as in any other study.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import Normal
from pemsens.inputs.variable import Variable
from pemsens.sampling.geometry.domain import FailureDomain, with_design_points
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import UNUSED_COMPONENT, LimitState
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.search.axis_rays import planes_on_rays
from pemsens.sampling.search.exploration import explore, why_unfinished
from pemsens.sampling.search.records import SearchedPositions
from pemsens.sampling.search.state import SearchProblem, SearchState, StepResult
from pemsens.sampling.targets import Target, TargetKind, of_kind, whole_targets
from pemsens.sampling.tuning import tuning, uses

CENTRAL_80 = 2.56  # the width of the central 80% of a normal distribution, in σ


class _SearchedPosition(NamedTuple):
    """Each whole target's domain at one position, in that position's local coordinates."""

    position: int
    domains: list[FailureDomain]
    unfinished: str | None


def search_positions(problem: SearchProblem, state: SearchState) -> StepResult:
    """Give each position its polytopes, and each other target those of all the positions."""
    positions = of_kind(problem.targets, TargetKind.POSITION)
    wholes = whole_targets(problem.targets)
    indices = _rough_indices([problem.targets[k] for k in positions], state)
    searched = _search_some(problem, [problem.targets[k] for k in wholes], indices)

    bases = [local_basis(problem.limit_state.inputs, k) for k in range(len(positions))]
    by_target: list[list[list[Polytope]]] = [[] for _ in wholes]
    for basis, lender in zip(bases, _lenders(searched, indices), strict=True):
        for polytopes, domain in zip(by_target, lender.domains, strict=True):
            polytopes.append(_lifted(domain.polytopes, basis, len(positions)))
    at_positions = by_target[0]
    if uses(Mechanism.SHIFTING_BORROWED):
        targets = [problem.targets[k] for k in positions]
        spare = problem.spare(tuning().axis.shifting_share)
        known = [polytope for one in searched for polytope in one.domains[0].polytopes]
        if planes := planes_on_rays(spare, targets, bases, known):
            at_positions[:] = map(partial(_lifted, positions=len(positions)), planes, bases)
        else:
            _shift_to_boundaries(spare, targets, at_positions)
    worst = searched[0].position

    polytopes_of = dict(zip(positions, at_positions, strict=True))
    for k, by_position in zip(wholes, by_target, strict=True):
        # The observations are the same at every position.
        once = problem.targets[k].failure is None
        chosen = [by_position[worst]] if once else by_position
        polytopes_of[k] = [polytope for polytopes in chosen for polytope in polytopes]
    domains = (replace(state.domains[k], polytopes=tuple(p)) for k, p in polytopes_of.items())
    state = state.with_domains(polytopes_of, domains)
    origin_is_safe = problem.limit_state.at(np.zeros(problem.limit_state.dimension)) > 0
    unfinished = next((one.unfinished for one in searched if one.unfinished), None)
    record = SearchedPositions(len(searched), len(positions), unfinished)
    return replace(state, origin_is_safe=origin_is_safe), record


def local_basis(inputs: JointDistribution, position: int) -> Array:
    """Orthonormal directions in u that matter at one position, shape (directions, dimension).

    They are the scalar inputs; then, for each input along the axis, its value at the position, its
    sum before and its sum after. A direction that does not exist, as before the first, is zero.
    """
    scalars = [i for i, coordinate in enumerate(inputs.coordinates) if coordinate.position is None]
    basis = np.zeros((len(scalars) + 3 * len(inputs.series), len(inputs)))
    basis[np.arange(len(scalars)), scalars] = 1
    for k, span in enumerate(inputs.series.values()):
        column = span.start + position
        here, before, after = basis[len(scalars) + 3 * k :][:3]
        here[column] = 1
        before[span.start : column] = 1
        after[column + 1 : span.stop] = 1
    basis = inputs.gradient_by_normals(basis)
    for k in range(len(basis)):  # Gram–Schmidt
        basis[k] -= basis[:k].T @ (basis[:k] @ basis[k])
        length = np.linalg.norm(basis[k])
        basis[k] = basis[k] / length if length > 1e-9 else 0
    return basis


def _rough_indices(positions: Sequence[Target], state: SearchState) -> Array:
    """A rough β at each position, from the pilot: the median margin over its spread."""
    assert state.pilot_components is not None
    components = np.nan_to_num(state.pilot_components, nan=UNUSED_COMPONENT).T
    margins = [target.failure.margin(components) for target in positions if target.failure]
    low, middle, high = np.quantile(margins, (0.1, 0.5, 0.9), axis=1)
    with np.errstate(over="ignore"):
        return np.clip(CENTRAL_80 * middle / (high - low + 1e-300), -10, 30)


def _search_some(
    problem: SearchProblem, targets: Sequence[Target], indices: Array
) -> list[_SearchedPosition]:
    """Search the least safe position first; then each time the one least like those before it."""
    values = tuning().axis
    whole = problem.spare(values.position_share)
    size = len(local_basis(whole.inputs, 0))
    count = len(indices)
    affordable = whole.remaining // (values.calls_per_coordinate * size)
    most = int(np.clip(affordable, 1, min(values.most_searched, count)))
    chosen = [int(indices.argmin())]
    while len(chosen) < most:
        chosen.append(int(_unlikeness(indices, chosen).min(axis=1).argmax()))

    local_inputs = JointDistribution([Variable(f"v{k}", Normal(0, 1)) for k in range(size)])
    searched = []
    exploring = uses(Mechanism.EXPLORING_POSITIONS)
    for turn, position in enumerate(chosen):
        run = partial(_components_at, whole, local_basis(whole.inputs, position), position, count)
        calls = whole.remaining // (len(chosen) - turn)
        local = LimitState(run, local_inputs, calls, targets[0].local_event, whole.undefined)
        domains = [FailureDomain(target.local_event) for target in targets]
        domains, origin_is_safe = with_design_points(domains, local)
        unfinished = None
        if origin_is_safe and exploring:
            by_gradients = domains[0].probability
            wanted = min(calls // 4, values.most_exploration)
            domains, done = explore(domains, local, wanted, problem.rng)
            unfinished = why_unfinished(domains[0], done, domains[0].probability)
            # If gradients miss nothing at the worst position, the other positions do without.
            gain = domains[0].probability - by_gradients
            exploring = turn > 0 or gain >= values.worth_exploring * by_gradients
        searched.append(_SearchedPosition(position, domains, unfinished))
    return searched


def _components_at(whole: LimitState, basis: Array, position: int, count: int, v: Array) -> Array:
    """One position's components, at points `v` in its local coordinates."""
    return whole.components(v @ basis).reshape(len(v), count, -1)[:, position]


def _lenders(searched: Sequence[_SearchedPosition], indices: Array) -> list[_SearchedPosition]:
    """For each position, the searched one that is most like it, in rough β and in place."""
    unlike = _unlikeness(indices, [one.position for one in searched])
    return [searched[k] for k in unlike.argmin(axis=1)]


def _unlikeness(indices: Array, places: Sequence[int]) -> Array:
    """How much each position differs from each of these, shape (positions, places)."""
    apart = np.abs(np.arange(len(indices))[:, None] - np.array(places)) / len(indices)
    return np.abs(indices[:, None] - indices[list(places)]) + tuning().axis.distance_weight * apart


def _lifted(polytopes: Sequence[Polytope], basis: Array, positions: int) -> list[Polytope]:
    """The likeliest of some local polytopes in the whole space, with real failures first."""
    values = tuning().axis
    likeliest = sorted(polytopes, key=lambda one: (one.undefined, -one.log_probability))
    lifted = []
    for polytope in likeliest[: max(values.most_polytopes // positions, 1)]:
        normals = polytope.normals @ basis
        # A plane loses the directions that this position lacks, and so lies farther out.
        lengths = np.linalg.norm(normals, axis=1)
        if np.all(lengths * tuning().geometry.farthest > np.abs(polytope.distances)):
            distances = polytope.distances / lengths
            normals /= lengths[:, None]
            lifted.append(Polytope(normals, distances, values.borrowed_slack, polytope.undefined))
    return lifted


def _shift_to_boundaries(
    spare: LimitState, positions: Sequence[Target], polytopes: list[list[Polytope]]
) -> None:
    """Move the farthest plane of each position's likeliest polytope to where that position fails.

    A borrowed plane has about the right direction, but its distance decides the position's share of
    the samples. One secant step through two calls corrects that, in place. It is done for all
    positions or for none, since it is their shares beside each other that count.
    """
    values = tuning().axis
    design_points = {k: at[0].design_point() for k, at in enumerate(polytopes) if at}
    points = {k: point for k, point in design_points.items() if point is not None and point.any()}
    if not points or 2 * len(points) > spare.remaining:
        return
    farthest = {k: polytopes[k][0].distances.argmax() for k in points}
    feet = [polytopes[k][0].normals[j] * polytopes[k][0].distances[j] for k, j in farthest.items()]
    u = np.array([*points.values()])
    outer = spare.components(u)
    inner = spare.components(u - values.secant_length * np.array(feet))
    for row, (k, j) in enumerate(farthest.items()):
        pair = np.array([outer[row], inner[row]])
        at_outer, at_inner = spare.margin_of(pair, positions[k].failure)
        if at_inner > at_outer:
            step = values.secant_length * at_outer / (at_inner - at_outer)
            distances = polytopes[k][0].distances.copy()
            distances[j] *= 1 + np.clip(step, -values.most_shift, values.most_shift)
            polytopes[k][0] = replace(polytopes[k][0], distances=distances)
