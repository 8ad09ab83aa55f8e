"""Finds the plane that bounds the failure domain between a failing point and a safe one.

Only the failing side is trusted, since a safe margin may be that of another mode.
"""

from dataclasses import dataclass

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.geometry.gradients import sparse_gradients
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.tuning import tuning, uses


@dataclass(frozen=True, eq=False)
class BoundaryPlane:
    """The plane normal · u = distance, beyond which failure lies.

    `point` is a failing point near it, and `active` says whether it depends on each input.
    """

    point: Array
    normal: Array
    distance: float
    active: Array


@dataclass
class _LineSearch:
    """A search for the boundary on the line from a failing point, at 0, to a safe one."""

    limit_state: LimitState
    start: Array
    direction: Array
    failing: list[tuple[float, float]]  # positions and their margins, ever nearer the boundary
    safe: float  # the nearest position that is known to be safe

    @property
    def point(self) -> Array:
        """The failing point that is nearest to the boundary."""
        return self.start + self.failing[-1][0] * self.direction

    @property
    def gap(self) -> float:
        return self.safe - self.failing[-1][0]

    @property
    def secant_step(self) -> float:
        """How far on the failing margins would reach zero; infinite if not by the safe point."""
        if len(self.failing) < 2:
            return np.inf
        position, margin = self.failing[-1]
        # Over a shorter distance, noise would decide the slope.
        reach = position - tuning().geometry.blur * tuning().noise.step_in_blurs
        earlier = self.failing[:-1]
        before, deeper = max((point for point in earlier if point[0] <= reach), default=earlier[0])
        if not margin > deeper:
            return np.inf
        step = -margin * (position - before) / (margin - deeper)
        return step if step <= tuning().geometry.most_overshoot * self.gap else np.inf

    def step(self, distance: float) -> bool:
        """Run the point so much farther on, and say whether it fails."""
        position = self.failing[-1][0] + distance
        margin = self.limit_state.within_budget((self.start + position * self.direction)[None])[0]
        if margin <= 0:
            self.failing.append((position, margin))
        else:
            self.safe = position
        return bool(margin <= 0)


def plane_between(
    limit_state: LimitState, failing: Array, margin: float, safe: Array, likely: Array
) -> BoundaryPlane | None:
    """The boundary plane between two points, or None if it has no direction that can be found.

    `margin` is that of the failing point, and `likely` says which inputs are likely to matter. A
    smooth boundary is found by the secant method and a gradient, and a jump by bisection.
    """
    values = tuning().geometry
    length = float(np.linalg.norm(safe - failing))
    line = _LineSearch(limit_state, failing, (safe - failing) / length, [(0, margin)], length)
    trust_secant = True
    while line.gap > values.jump_tolerance and line.secant_step > values.near_boundary:
        short_of_boundary = line.secant_step - values.near_boundary / 2
        if trust_secant and short_of_boundary < line.gap:
            trust_secant = line.step(short_of_boundary)
        else:
            line.step(line.gap / 2)
            trust_secant = True
    if line.secant_step <= values.near_boundary and (plane := _tangent_plane(line, likely)):
        # In a corner, the margin may be that of a side which the line never crosses. Its plane
        # would leave the safe point inside. Only curvature excuses that, and never at the origin.
        excused = values.near_boundary if safe.any() else 0
        if plane.normal @ safe - plane.distance < excused:
            return plane
    if not uses(Mechanism.JUMP_PLANES):
        return None
    while line.gap > values.jump_tolerance:
        line.step(line.gap / 2)
    return _plane_of_jump(limit_state, line.point, line.point + line.gap * line.direction)


def _tangent_plane(line: _LineSearch, likely: Array) -> BoundaryPlane | None:
    """The zero of the margin's linearization at the line's last failing point, if that is sound."""
    near = tuning().geometry.near_boundary
    limit_state = line.limit_state
    point = line.point
    position, margin = line.failing[-1]
    if line.secant_step < near / 10:  # so near that the gradient's own steps could cross
        point = point - min(near / 2, position) * line.direction
        margin = limit_state.within_budget(point[None])[0]

    def run(u: Array) -> Array:
        return limit_state.within_budget(u)[:, None]

    by_score = sparse_gradients(run, limit_state.inputs, point, np.array([margin]), likely)
    gradient = limit_state.inputs.gradient_by_normals(by_score)[0]
    steepness = np.hypot.reduce(gradient, initial=0)
    if not (0 < steepness < np.inf and gradient @ line.direction > 0 and -margin < steepness):
        return None
    normal = -gradient / steepness
    return BoundaryPlane(point, normal, normal @ point + margin / steepness, by_score[0] != 0)


def _plane_of_jump(limit_state: LimitState, failing: Array, safe: Array) -> BoundaryPlane | None:
    """The plane through two points astride a jump, from pass and fail alone.

    A probe along each input shows which way failure lies. Then, for each input that matters, a
    bisection finds the angle at which the boundary crosses a small circle.
    """
    values = tuning().geometry
    inputs = limit_state.inputs
    axes = inputs.linear.decorrelate(np.eye(len(inputs)))
    probes = values.jump_radius * axes / np.linalg.norm(axes, axis=1, keepdims=True)
    # −1 where more of an input leads to safety, 1 where it leads to failure, and 0 where neither.
    sides = -1.0 * (limit_state.within_budget(failing + probes) > 0)
    sides[sides == 0] = limit_state.within_budget(safe + probes[sides == 0]) <= 0
    active = sides != 0
    if not active.any():
        return None
    middle = (failing + safe) / 2
    inward = sides @ probes
    inward *= values.jump_radius / np.linalg.norm(inward)
    outward = -(sides[:, None] * probes)[active]
    low = np.zeros(len(outward))
    high = np.full(len(outward), np.pi / 2)
    if len(outward) > 1:
        for _ in range(values.jump_bisections):
            angle = (low + high)[:, None] / 2
            circle = middle + np.cos(angle) * inward + np.sin(angle) * outward
            fails = limit_state.within_budget(circle) <= 0
            low = np.where(fails, angle[:, 0], low)
            high = np.where(fails, high, angle[:, 0])
    by_score = sides * np.linalg.norm(axes, axis=1)
    by_score[active] /= np.tan((low + high) / 2)
    normal = inputs.gradient_by_normals(by_score[None])[0]
    normal /= np.linalg.norm(normal)
    return BoundaryPlane(failing, normal, normal @ middle, active)
