"""Chooses a surrogate's training runs: a first design, then runs that refine or fill space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from pemsens.core.events import Event
from pemsens.core.runs import Array, effective_sample_size
from pemsens.sampling.designs.design import to_normal
from pemsens.sampling.designs.sobol import unit_points
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.search.cheap_models import search_cheap_model
from pemsens.sampling.surrogate.model import SurrogateModel
from pemsens.sampling.targets import Target
from pemsens.sampling.tuning import tuning

BAND = 1.96  # standard deviations from a prediction to each end of its 95% band


def first_points(dimension: int, count: int, rng: np.random.Generator) -> Array:
    """Points in all directions, spread from near the origin out to where rare failures lie."""
    values = tuning().learning
    seed = np.random.SeedSequence(rng.integers(2**32))
    u = to_normal(next(unit_points(dimension, [count], seed)))
    outermost = max(values.first_extent, values.first_extent_factor * np.sqrt(dimension))
    least, power = values.first_radii
    radius = outermost * rng.permutation(np.linspace(least, 1, count)) ** power
    return u * (radius / np.linalg.norm(u, axis=1))[:, None]


def proposal_for(
    surrogate: SurrogateModel,
    targets: Sequence[Target],
    failures: Array,
    rng: np.random.Generator,
    deviations: float,
) -> GaussianMixture:
    """A mixture on where the surrogate fails, once it is lowered by so many standard deviations.

    `failures` are the points at which real runs failed.
    """

    def components(u: Array) -> Array:
        return surrogate.lowered(u, deviations).T

    fixed, each = tuning().learning.search_calls
    calls = fixed + each * len(surrogate.fits)
    limit_state = LimitState(components, surrogate.inputs, calls, targets[0].event)
    mixture = search_cheap_model(limit_state, targets, rng, failures)
    return mixture or GaussianMixture.standard_normal(len(surrogate.inputs))


@dataclass(frozen=True, eq=False)
class CandidatePool:
    """Weighted points from which the next runs are chosen.

    `ratios` has each component's prediction over its standard deviation, shape
    (components, points). The first of the `events` is the system's.
    """

    u: Array
    weight: Array
    ratios: Array
    events: Sequence[Event]

    @classmethod
    def of(
        cls,
        surrogate: SurrogateModel,
        events: Sequence[Event],
        mixture: GaussianMixture,
        rng: np.random.Generator,
    ) -> "CandidatePool":
        size = tuning().learning.pool
        u = mixture.sample(size, rng)
        return cls(u, np.exp(mixture.log_weight(u)) / size, surrogate.ratios(u), events)

    @cached_property
    def safety(self) -> Array:
        """By how many standard deviations each event is predicted safe, shape (events, points)."""
        return np.array([event.margin(self.ratios) for event in self.events])

    def probability(self, deviations: float = 0) -> Array:
        """Of each event, with every prediction lowered by so many standard deviations."""
        return (self.safety <= deviations) @ self.weight

    @cached_property
    def bands(self) -> Array:
        """The relative width of the band of each event's probability, times its priority."""
        width = self.probability(BAND) - self.probability(-BAND)
        middle = self.probability()
        bands = tuning().learning.mode_priority * width / np.where(middle > 0, middle, np.inf)
        bands[0] = width[0] / middle[0] if middle[0] else np.inf
        return bands

    def sure_failure(self) -> Array:
        """The likeliest point at which the system surely fails, shape (1 or 0, dimension)."""
        u = self.u[self.safety[0] < -tuning().learning.sure]
        return u[np.argsort(np.linalg.norm(u, axis=1))[:1]]

    @property
    def is_stale(self) -> bool:
        """Whether what may fail has moved away from the points."""
        may_fail = self.weight[self.safety[0] <= BAND]
        return effective_sample_size(may_fail) < tuning().learning.stale_pool * len(self.u)

    @property
    def extent(self) -> float:
        """How far out, in σ, a second mode could lie and still matter."""
        values = tuning().learning
        least, without_failure = values.filling_extent
        probability = self.probability()[0]
        if not probability:
            return without_failure
        index = -ndtri(np.clip(probability, 1e-15, 0.1))
        return float(max(values.filling_beyond_index + index, least))


def refining_points(
    surrogate: SurrogateModel, pool: CandidatePool, count: int, rng: np.random.Generator
) -> Array:
    """The runs that remove the most probability of a wrong verdict, on the least sure event.

    A shortlist is drawn in proportion to that probability. Each choice is then the point whose
    error is most correlated with the others', given the points that were chosen before it.
    """
    safety = pool.safety[pool.bands.argmax()]
    risk = pool.weight * ndtr(-np.abs(safety))
    if surrogate.labels:
        # A run there says only yes or no, which teaches little unless either is likely.
        by_label = surrogate.labels.ratio(pool.u) == safety
        spread = tuning().labels.informative
        informative = by_label * pool.weight * np.exp(-0.5 * (safety / spread) ** 2)
        if informative.any():
            risk = np.where(by_label, informative * (risk @ by_label / informative.sum()), risk)
    if not count or not risk.sum() > 0:
        return pool.u[:0]
    drawn = rng.choice(len(risk), tuning().learning.shortlist, p=risk / risk.sum())
    rows, repeats = np.unique(drawn, return_counts=True)
    deciding = np.abs(pool.ratios[:, rows] - safety[rows]).argmin(axis=0)
    features = surrogate.features(pool.u[rows])
    covariance = np.zeros((len(rows), len(rows)))
    for k in np.unique(deciding):
        alike = np.flatnonzero(deciding == k)
        covariance[np.ix_(alike, alike)] = surrogate.fits[k].correlation(features[k][alike])
    chosen: list[int] = []
    for _ in range(min(count, len(rows))):
        variance = np.maximum(np.diag(covariance), 1e-3)
        gain = (repeats @ covariance**2) / variance
        gain[chosen] = -1
        best = int(gain.argmax())
        chosen.append(best)
        covariance = covariance - np.outer(covariance[best], covariance[best]) / variance[best]
    return pool.u[rows[chosen]]


def filling_points(
    surrogate: SurrogateModel,
    event: Event,
    visited: Array,
    extent: float,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Points far from every run, and by preference predicted safe: a second mode hides there.

    Half lie along one or two inputs, as most modes do. The others go farther out, since only part
    of their length points toward any one mode.
    """
    values = tuning().learning
    n = visited.shape[1]
    sparse = values.filling_candidates // 2
    directions = rng.standard_normal((values.filling_candidates, n))
    directions[:sparse] *= rng.random((sparse, n)).argsort(axis=1) < 2
    directions = np.vstack([np.eye(n), -np.eye(n), directions])
    general = np.arange(len(directions)) >= 2 * n + sparse
    least, most = values.filling_radius
    radius = extent * np.append(np.ones(2 * n), rng.uniform(least, 1, values.filling_candidates))
    radius[general] *= np.clip(np.sqrt(n / 3), 1, most)
    candidates = directions * (radius / np.linalg.norm(directions, axis=1))[:, None]
    appeal = np.where(surrogate.fails(event, candidates), values.failing_appeal, 1)
    appeal[: 2 * n] *= values.axis_appeal
    distance = cdist(candidates, visited).min(axis=1)
    chosen = []
    for _ in range(count):
        eligible = general == (rng.random() < 0.5)
        chosen.append(int((distance * appeal * eligible).argmax()))
        distance = np.minimum(distance, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return candidates[chosen]
