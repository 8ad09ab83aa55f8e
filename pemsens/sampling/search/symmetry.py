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
    copier = _Copier(limit_state, source.distances[0], limit_state.at(0 * source.normals[0]))
    pattern = _Pattern(source.normals[0], rows)
    domain = state.system
    pattern, measured = _checked(pattern, copier)
    if measured and measured.distances[0] < copier.distance:
        # A response early in a load history has a short past, and its later copies lack the rest.
        pattern = replace(pattern, normal=measured.normals[0])
        copier = replace(copier, distance=measured.distances[0])
        domain = domain.after_search(measured)
    mirrored = replace(pattern, normal=-pattern.normal)
    domain = copier.extended(domain, iter([mirrored.normal]))
    is_two_sided = not domain.is_unknown(copier.distance * mirrored.normal[None])[0]
    for side in (pattern, mirrored) if is_two_sided else (pattern,):
        for step in (1, -1):
            domain = copier.extended(domain, side.shifts(step, values.least_length))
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


@dataclass(frozen=True)
class _Pattern:
    """The unit `normal` of a way of failing, and the `rows` of inputs along which it may repeat."""

    normal: Array
    rows: list[list[int]]

    def moved(self, places: int) -> Array:
        """The normal, so many places along all the rows. What passes their ends is lost."""
        moved = self.normal.copy()
        for row in self.rows:
            origins = np.arange(len(row)) - places
            inside = (origins >= 0) & (origins < len(row))
            moved[row] = inside * self.normal[row][origins % len(row)]
        return moved

    def shifts(self, step: int, least_length: float) -> Iterator[Array]:
        """Distinct unit normals, moved place by place while that much of the normal stays."""
        latest = self.normal
        for places in range(1, max(map(len, self.rows), default=0) + 1):
            moved = self.moved(step * places)
            length = np.linalg.norm(moved)
            if length < least_length:
                return
            if moved @ latest < tuning().symmetry.same_direction * length:
                latest = moved / length
                yield latest

    def likeness(self, normal: Array) -> float:
        """The greatest cosine between a unit normal and any of its copies."""
        least = tuning().symmetry.least_length
        copies = [*self.shifts(1, least), *self.shifts(-1, least)]
        return max((abs(float(copy @ normal)) for copy in copies), default=0.0)


def _checked(pattern: _Pattern, copier: "_Copier") -> tuple[_Pattern, Polytope | None]:
    """The pattern that agrees with the gradient at one distant copy, and the plane found there.

    A copy can be near failure and still point the wrong way. It would then hide the true design
    point from the exploration. That happens if a row holds a load that all its members share.
    """
    values = tuning().symmetry
    u = _distant_copy(pattern)
    measured = None if u is None else copier.plane_at(u)
    if not measured:
        return pattern, None
    normal = measured.normals[0]
    difference = np.abs(normal - pattern.normal)
    is_shared = difference < values.shared_difference * np.abs(normal)
    is_shared &= np.abs(normal) > values.least_shared
    rows = [[i for i in row if not is_shared[i]] for row in pattern.rows]
    return max(pattern, replace(pattern, rows=rows), key=lambda one: one.likeness(normal)), measured


def _distant_copy(pattern: _Pattern) -> Array | None:
    """The farthest copy that has lost nothing off its rows' ends, or else one that is unlike it."""
    values = tuning().symmetry
    whole = max(([*pattern.shifts(step, values.whole_length)] for step in (1, -1)), key=len)
    if len(whole) >= values.shortest_row:
        return whole[-1]
    copies = max(([*pattern.shifts(step, values.least_length)] for step in (1, -1)), key=len)
    return next((copy for copy in copies if abs(copy @ pattern.normal) < values.unlike), None)


@dataclass(frozen=True)
class _Copier:
    """Tries directions at the `distance` of a design point, and with the margin `at_origin`."""

    limit_state: LimitState
    distance: float
    at_origin: float

    def plane_at(self, direction: Array) -> Polytope | None:
        """The boundary plane from the gradient in this direction, if failure is near there."""
        values = tuning().symmetry
        limit_state = self.limit_state
        n = limit_state.dimension
        if limit_state.remaining < values.gradients_afforded * n:
            return None
        u = self.distance * direction
        margin = limit_state(u[None])
        if not abs(margin[0]) < values.most_difference * self.at_origin:
            return None

        def margins(points: Array) -> Array:
            return limit_state(points)[:, None]

        by_score = sparse_gradients(margins, limit_state.inputs, u, margin, np.ones(n, bool))
        plane = linearized(margin, by_score, limit_state.inputs, u)
        return plane if plane and plane.distances[0] > 0 else None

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
