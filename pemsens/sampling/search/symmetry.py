"""The initializer that tries mirrored and shifted copies of the nearest design point.

A limit on a size has a twin on the other side. A structure under a stationary load fails at one
time much as at any other, and a row of like members fails at each in the same way. A copy costs
one call to try, where a gradient costs one for each input.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.geometry.design_points import linearized
from pemsens.sampling.geometry.domain import FailureDomain
from pemsens.sampling.geometry.gradients import sparse_gradients
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.search.records import StepRecord
from pemsens.sampling.search.state import SearchProblem, SearchState, StepResult
from pemsens.sampling.tuning import tuning, uses


@dataclass(frozen=True)
class CopiedDesignPoint(StepRecord):
    """So many copies of a design point proved to be ways of failing too."""

    polytopes: int

    def __str__(self) -> str:
        return f"Mirrored or shifted copies of a design point gave {self.polytopes:,} more."


def copy_design_point(problem: SearchProblem, state: SearchState) -> StepResult:
    """A polytope for each copy of the likeliest one that a real run shows to be near failure."""
    values = tuning().symmetry
    limit_state = problem.spare(values.share)
    rows = rows_of_like_inputs(limit_state.inputs)
    planes = [one for one in state.system.polytopes if len(one) == 1 and one.distances[0] > 0]
    # With few inputs, the exploration finds each twin itself, and measures its plane.
    is_worth_it = limit_state.dimension >= values.fewest_inputs and uses(Mechanism.SYMMETRY)
    if not (is_worth_it and state.origin_is_safe and planes and limit_state.remaining > 1):
        return state, None
    source = max(planes, key=lambda polytope: polytope.probability)
    normal = source.normals[0]
    copier = _Copier(limit_state, source.distances[0], limit_state.at(0 * normal))
    domain = state.system
    if whole := _whole_plane(limit_state, copier, normal, rows):
        normal = whole.normals[0]
        copier = replace(copier, distance=whole.distances[0])
        domain = domain.after_search(whole)
    domain = copier.extended(domain, iter([-normal]))
    is_two_sided = not domain.is_unknown(-copier.distance * normal[None])[0]
    for sign in (1, -1) if is_two_sided else (1,):
        for step in (1, -1):
            domain = copier.extended(
                domain, _shifts(sign * normal, rows, step, values.least_length)
            )
    added = len(domain.polytopes) - len(state.system.polytopes)
    return state.with_system(domain), CopiedDesignPoint(added) if added else None


def rows_of_like_inputs(inputs: JointDistribution) -> list[list[int]]:
    """Each set of several inputs that have one distribution, in their order."""
    scores = np.array([-2.0, 0.0, 2.0])
    rows = defaultdict(list)
    for i, marginal in enumerate(inputs.marginals):
        if i not in inputs.conditional:
            # A load that swells and fades has the same shape at each time, but not the same scale.
            low, middle, high = marginal.from_normal(scores)
            shape = round(float((high - middle) / (high - low or 1)), 6)
            rows[type(marginal), shape, middle == 0 or float(middle)].append(i)
    return [row for row in rows.values() if len(row) >= tuning().symmetry.shortest_row]


def _whole_plane(
    limit_state: LimitState, copier: "_Copier", normal: Array, rows: list[list[int]]
) -> Polytope | None:
    """The plane at the farthest copy that has lost nothing off its rows' ends, if it is nearer.

    A response early in a load history has a short past, and its copies at later times lack the
    rest. The latest copy's own gradient has it all.
    """
    values = tuning().symmetry
    shifts = max(([*_shifts(normal, rows, step, values.whole_length)] for step in (1, -1)), key=len)
    n = limit_state.dimension
    if len(shifts) < values.shortest_row or limit_state.remaining < values.gradients_afforded * n:
        return None
    u = copier.distance * shifts[-1]
    margin = limit_state(u[None])
    if not abs(margin[0]) < values.most_difference * copier.at_origin:
        return None
    by_score = sparse_gradients(
        lambda points: limit_state(points)[:, None], limit_state.inputs, u, margin, np.ones(n, bool)
    )
    plane = linearized(margin, by_score, limit_state.inputs, u)
    return plane if plane and 0 < plane.distances[0] < copier.distance else None


def _shifts(
    normal: Array, rows: list[list[int]], step: int, least_length: float
) -> Iterator[Array]:
    """The direction moved along all the rows, place by place, while that much of it stays."""
    values = tuning().symmetry
    latest = normal
    shifted = normal.copy()
    for _ in range(max(map(len, rows), default=0)):
        for row in rows:
            shifted[row] = np.roll(shifted[row], step)
            shifted[row[0 if step > 0 else -1]] = 0
        length = np.linalg.norm(shifted)
        if length < least_length:
            return
        if shifted @ latest < values.same_direction * length:
            latest = shifted / length
            yield latest


@dataclass(frozen=True)
class _Copier:
    """Tries directions at the `distance` of a design point, and with the margin `at_origin`."""

    limit_state: LimitState
    distance: float
    at_origin: float

    def extended(self, domain: FailureDomain, directions: Iterator[Array]) -> FailureDomain:
        """With a plane for each direction that nearly fails, until a whole batch does not."""
        values = tuning().symmetry
        batch = values.batches[0]
        while tried := [*islice(directions, min(batch, self.limit_state.remaining))]:
            normals = np.array(tried)
            normals = normals[domain.is_unknown(self.distance * normals)]
            if not len(normals):
                continue
            reached = 1 - self.limit_state(self.distance * normals) / self.at_origin
            near = np.abs(reached - 1) < values.most_difference
            if not near.any():
                break
            copies = [
                Polytope(normal[None], np.array([self.distance / share]), values.slack)
                for normal, share in zip(normals[near], reached[near], strict=True)
            ]
            domain = replace(domain, polytopes=(*domain.polytopes, *copies))
            batch = values.batches[1]
        return domain
