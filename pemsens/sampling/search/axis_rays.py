"""Measures the boundary of failure at every position at once, along a few rays.

If failure at a position depends only on the scalar inputs and on the values there, one run can put
every position at the same local point. A few runs along a ray then show where it meets each
position's boundary, however many positions there are. The rays point to the design points of the
positions that were searched, so together they also trace a boundary that is curved.
"""

from collections.abc import Sequence

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import LimitState, gave_no_result
from pemsens.sampling.targets import Target
from pemsens.sampling.tuning import tuning

NEGLIGIBLE_COMPONENT = 0.05  # of a unit normal: noise or rounding
# Times a design point's distance. Farther out, a position is too rare to need samples.
RADII = np.array([0.75, 1, 1.3, 1.7, 2.3])
# Times a ray's scalar inputs. Wear matters less at early positions, and more at late ones.
SCALAR_FACTORS = (1, 0.4, 2.5)
SAME_RAY = 0.975  # a cosine
MOST_RAYS = 8  # more would lie within each other's spread
MOST_PLANES = 4  # at one position; each slows every later density
LEAST_SHARE = 0.01  # of a position's likeliest plane, for another to be kept


def planes_on_rays(
    limit_state: LimitState,
    positions: Sequence[Target],
    bases: Sequence[Array],
    known: Sequence[Polytope],
) -> list[list[Polytope]] | None:
    """Planes for each position in its local coordinates, or None if runs cannot be shared.

    Parameters
    ----------
    bases
        Each position's local directions: the scalar inputs, then here, before and after.
    known
        The polytopes of the positions that were searched, in those coordinates.
    """
    scalars = len(bases[0]) - 3 * len(limit_state.inputs.series)
    local = np.r_[:scalars, scalars : len(bases[0]) : 3]
    if not known or not all(_is_local_plane(polytope, local) for polytope in known):
        return None
    most = min(MOST_RAYS, (limit_state.remaining - 1) // len(RADII))
    rays = _rays(known, scalars, local)[: max(most, 0)]
    if len(rays) < min(len(known), 2):
        return None

    # The point u at which every position has a ray's local coordinates.
    rows = np.vstack([bases[0][:scalars], *(basis[local[scalars:]] for basis in bases)])
    wanted = np.hstack([rays[:, :scalars], np.tile(rays[:, local[scalars:]], len(bases))])
    ends = np.linalg.lstsq(rows, wanted.T, rcond=None)[0].T
    u = np.vstack([np.zeros(limit_state.dimension), *(np.outer(RADII, end) for end in ends)])
    components = limit_state.components(u)

    lengths = np.linalg.norm(rays, axis=1)
    planes = []
    for position in positions:
        margin = limit_state.margin_of(components, position.event)
        at_origin, *along = np.where(gave_no_result(components) & (margin <= 0), -np.inf, margin)
        margins = np.reshape(along, (len(rays), len(RADII)))
        distances = lengths * [_crossing(at_origin, on_ray) for on_ray in margins]
        planes.append(_needed_planes(rays / lengths[:, None], distances))
    return planes


def _needed_planes(normals: Array, distances: Array) -> list[Polytope]:
    """The nearest plane, and others where the boundary curves in front of those before."""
    planes: list[Polytope] = []
    for k in np.argsort(distances, kind="stable"):
        plane = Polytope(normals[[k]], distances[[k]])
        point = distances[k] * normals[k]
        is_new = all(nearer.depth(point) < -tuning().geometry.inset for nearer in planes)
        if is_new and (not planes or plane.probability > LEAST_SHARE * planes[0].probability):
            planes.append(plane)
    return planes[:MOST_PLANES]


def _is_local_plane(polytope: Polytope, local: Array) -> bool:
    """Whether it is one plane beyond the origin, on which other positions have no bearing."""
    if len(polytope) != 1 or polytope.undefined or polytope.distances[0] <= 0:
        return False
    return bool(np.linalg.norm(np.delete(polytope.normals[0], local)) < NEGLIGIBLE_COMPONENT)


def _rays(known: Sequence[Polytope], scalars: int, local: Array) -> Array:
    """The design points, and then variations of them, without near copies."""
    rays = np.empty((0, known[0].normals.shape[1]))
    for factor in SCALAR_FACTORS:
        for polytope in sorted(known, key=lambda one: -one.log_probability):
            direction = np.zeros(rays.shape[1])
            direction[local] = polytope.normals[0, local]
            direction[:scalars] *= factor
            direction /= np.linalg.norm(direction)
            if np.all(rays @ direction < SAME_RAY * np.linalg.norm(rays, axis=1)):
                length = max(polytope.distances[0], tuning().geometry.close)
                rays = np.vstack([rays, length * direction])
    return rays


def _crossing(at_origin: float, margins: Array) -> float:
    """The radius at which the margins first reach zero, or the last one if they never do."""
    if at_origin <= 0:
        return 0.0
    if not np.any(margins <= 0):
        return float(RADII[-1])
    k = int(np.argmax(margins <= 0))
    radius, margin = (RADII[k - 1], margins[k - 1]) if k else (0, at_origin)
    if not np.isfinite(margin - margins[k]):  # a run with no result has no margin to interpolate
        return float(radius + RADII[k]) / 2
    return float(radius + (RADII[k] - radius) * margin / (margin - margins[k]))
