"""The approximation of one event's failure domain, and the two ways in which it grows.

`with_design_points` adds the polytopes that gradients lead to. `explain` adds those behind failures
that were seen and that no known polytope accounts for.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pemsens.core.events import Event, cut_set_count
from pemsens.core.runs import Array
from pemsens.sampling.geometry.design_points import (
    far_plane_calls,
    follow_inward,
    linearized,
    solve_cut_set,
    with_far_plane,
)
from pemsens.sampling.geometry.gradients import sparse_gradients
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import LimitState, OutOfCalls
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.tuning import tuning, uses


class Points(NamedTuple):
    """Points that were run, shape (points, dimension), with one event's margin at each."""

    u: Array
    margin: Array

    @classmethod
    def none(cls, dimension: int) -> "Points":
        return cls(np.empty((0, dimension)), np.empty(0))

    def where(self, rows: Array | slice) -> "Points":
        return Points(self.u[rows], self.margin[rows])

    @property
    def failures(self) -> "Points":
        return self.where(self.margin <= 0)


class _Union:
    """Many polytopes, with their planes stacked so that one product serves them all."""

    def __init__(self, polytopes: Sequence[Polytope]):
        self._bounded = [polytope for polytope in polytopes if len(polytope)]
        self._least = -np.inf if len(self._bounded) == len(polytopes) else np.inf
        if self._bounded:
            self._normals = np.vstack([polytope.normals for polytope in self._bounded])
            self._distances = np.concatenate([p.distances - p.slack for p in self._bounded])
            self._starts = np.cumsum([0, *map(len, self._bounded[:-1])])

    def depth(self, u: Array) -> Array:
        if not self._bounded or not len(u):
            return np.full(len(u), self._least)
        by_polytope = np.minimum.reduceat(u @ self._normals.T - self._distances, self._starts, 1)
        return by_polytope.max(axis=1, initial=self._least)


@dataclass(frozen=True, eq=False)
class FailureDomain:
    """What is known of where an event occurs: a union of polytopes, and how the search went.

    Attributes
    ----------
    polytopes
        One for each way of failing, around its design point. Proposals are built on these.
    outer_parts
        Polytopes that fail too, but lie behind others or hold too little probability to aim at.
    gains
        The probability that each search added, away from the polytopes known before it.
    unconverged
        How many searches found no design point.
    unexplained
        How many failures were seen and not followed, for lack of calls.
    """

    event: Event
    polytopes: tuple[Polytope, ...] = ()
    outer_parts: tuple[Polytope, ...] = ()
    gains: tuple[float, ...] = ()
    unconverged: int = 0
    unexplained: int = 0

    @cached_property
    def probability(self) -> float:
        """The sum of the polytopes' probabilities, which counts their overlaps twice."""
        if not self.polytopes:
            return 0.0
        log_total = logsumexp([polytope.log_probability for polytope in self.polytopes])
        return min(float(np.exp(log_total)), 1)

    @cached_property
    def _inner(self) -> _Union:
        return _Union(self.polytopes)

    @cached_property
    def _whole(self) -> _Union:
        return _Union(self.polytopes + self.outer_parts)

    def depth(self, u: Array) -> Array:
        """How far each point lies inside the failure that is known. It is negative outside."""
        return self._whole.depth(u)

    def is_unknown(self, u: Array) -> Array:
        """Whether each point lies clearly outside all that is known."""
        return self.depth(u) < -tuning().geometry.slack

    def has_design_point(self, point: Array) -> bool:
        """Whether a point lies in one of the polytopes that proposals aim at."""
        return bool(self._inner.depth(point[None])[0] >= -tuning().geometry.slack)

    @property
    def fruitless_searches(self) -> int:
        """How many of the latest searches in a row added nothing that matters."""
        negligible = tuning().geometry.negligible_gain * self.probability
        fruitful = np.flatnonzero(np.array(self.gains) > negligible)
        return len(self.gains) - 1 - int(fruitful.max(initial=-1))

    def after_search(self, polytope: Polytope | None) -> "FailureDomain":
        """The domain with the outcome of one more search, which may have found nothing new."""
        if not polytope:
            return replace(self, gains=(*self.gains, 0.0))
        values = tuning().geometry
        # What lies just beside known polytopes is a curve of their boundary, and is sampled anyway.
        typical = polytope.typical_points(values.overlap_points, np.random.default_rng(0))
        novelty = np.mean(self._inner.depth(typical) < -values.sampled_beside)
        gains = (*self.gains, float(novelty * polytope.probability))
        searched = sum(not known.slack for known in self.polytopes)
        matters = polytope.probability > values.least_kept * self.probability
        if matters and searched < values.most_polytopes:
            return replace(self, polytopes=(*self.polytopes, polytope), gains=gains)
        return replace(self, outer_parts=(*self.outer_parts, polytope), gains=gains)


def explain(
    domain: FailureDomain, limit_state: LimitState, points: Points, most: int
) -> tuple[FailureDomain, Points]:
    """Follow inward the `most` nearest failures that the domain does not account for.

    Returns the grown domain, and the failures that are still waiting.
    """
    waiting = points.where(np.argsort(np.linalg.norm(points.u, axis=1))).failures
    for _ in range(most):
        waiting = waiting.where(domain.is_unknown(waiting.u))
        if not len(waiting.u):
            break
        part = limit_state.part(limit_state.remaining, domain.event)
        path = follow_inward(part, waiting.u[0], waiting.margin[0], domain.has_design_point)
        domain = replace(domain, outer_parts=(*domain.outer_parts, *path.passed))
        polytope = path.polytope
        if polytope and path.converged:
            polytope = with_far_plane(part, polytope)
        if polytope and waiting.margin[0] == limit_state.undefined:
            polytope = replace(polytope, undefined=True)
        if not path.converged and part.remaining < _calls_for_one_plane(limit_state.dimension):
            if polytope:
                domain = replace(domain, polytopes=(*domain.polytopes, polytope))
            domain = replace(domain, unexplained=domain.unexplained + len(waiting.u))
            return domain, waiting.where(slice(0))
        if not path.converged:
            domain = replace(domain, unconverged=domain.unconverged + 1)
        domain = domain.after_search(polytope)
        waiting = waiting.where(slice(1, None))
    return domain, waiting


def _calls_for_one_plane(dimension: int) -> int:
    """A probe on both sides of a jump for each input, and a few steps of the line search."""
    return 2 * dimension + 8


def explain_all(
    domain: FailureDomain, limit_state: LimitState, points: Points, patience: int
) -> FailureDomain:
    """Follow failures until none is left, or `patience` searches in a row were fruitless."""
    first = len(domain.gains)
    while len(points.u) and min(domain.fruitless_searches, len(domain.gains) - first) < patience:
        domain, points = explain(domain, limit_state, points, most=1)
    return domain


def with_design_points(
    domains: Sequence[FailureDomain], limit_state: LimitState
) -> tuple[list[FailureDomain], bool]:
    """The domains with a polytope for each cut set, nearest first, while the calls last.

    Also returns whether the first domain's event is safe at the origin. Where it is not, planes
    around a design point cannot describe it.
    """
    n = limit_state.dimension
    origin = np.zeros(n)
    at_origin = limit_state.components(origin[None])
    safe = [bool(limit_state.margin_of(at_origin, domain.event)[0] > 0) for domain in domains]
    grown = list(domains)
    # A gradient at the origin is of use only if a few more can follow it.
    if not (any(safe) and limit_state.remaining > 4 * n and uses(Mechanism.DESIGN_POINTS)):
        return grown, safe[0]
    by_score = sparse_gradients(
        limit_state.components, limit_state.inputs, origin, at_origin[0], np.zeros(n, bool)
    )
    solved: dict[tuple[int, ...], Polytope | None] = {}  # events may share cut sets
    with contextlib.suppress(OutOfCalls):
        for k in np.flatnonzero(safe):
            event = grown[k].event
            for cut_set, planes in _first_planes(event, limit_state, at_origin[0], by_score):
                if cut_set not in solved:
                    likely = np.abs(by_score[list(cut_set)]).sum(axis=0) > 0
                    polytope = solve_cut_set(limit_state, list(cut_set), planes, likely)
                    if polytope:
                        part = limit_state.part(far_plane_calls(), event)
                        polytope = with_far_plane(part, polytope)
                    solved[cut_set] = polytope
                polytope = solved[cut_set]
                if polytope and grown[k].depth(polytope.centre[None])[0] < tuning().geometry.close:
                    grown[k] = grown[k].after_search(polytope)
    return grown, safe[0]


def _first_planes(
    event: Event, limit_state: LimitState, at_origin: Array, by_score: Array
) -> list[tuple[tuple[int, ...], Polytope]]:
    """Each cut set that can fail when linearized at the origin, with its planes, nearest first."""
    if cut_set_count(event) > tuning().geometry.most_cut_sets:
        return []
    origin = np.zeros(limit_state.dimension)
    planes_of = {}
    distances = {}
    for cut_set in sorted({tuple(sorted(cut_set)) for cut_set in event.cut_sets()}):
        rows = list(cut_set)
        planes = linearized(at_origin[rows], by_score[rows], limit_state.inputs, origin)
        if planes and (point := planes.design_point()) is not None:
            planes_of[cut_set] = planes
            # Rounded, so that the order of equal modes does not hang on the last digits.
            distances[cut_set] = round(float(point @ point), 3)
    return [
        (cut_set, planes_of[cut_set]) for cut_set in sorted(distances, key=distances.__getitem__)
    ]
