"""Where a surrogate's next runs should go."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from pemsens.core.evaluations import Array
from pemsens.sampling.designs.design import to_normal
from pemsens.sampling.designs.sobol import unit_points
from pemsens.sampling.search.importance import Search, adapt
from pemsens.sampling.search.limit_state import LimitState
from pemsens.sampling.search.mixture import Kernel, Mixture
from pemsens.sampling.surrogate.gaussian_process import Process

ERROR_95 = 1.96
SEARCH_CALLS, POOL, SHORTLIST = 5000, 6000, 400
FIRST_EXTENT = 4.5


def first_points(dimension: int, count: int, rng: np.random.Generator) -> Array:
    """Evenly spread from the centre out to where rare failures lie."""
    seed = np.random.SeedSequence(rng.integers(2**32))
    u = to_normal(next(unit_points(dimension, [count], seed)))
    outermost = max(FIRST_EXTENT, 1.4 * np.sqrt(dimension))
    radius = outermost * rng.permutation(np.linspace(0.15, 1, count)) ** 0.6
    return u * (radius / np.linalg.norm(u, axis=1))[:, None]


def proposal_for(process: Process, rng: np.random.Generator, optimism: float = ERROR_95) -> Mixture:
    """A mixture on the region that may fail, as far as the surrogate knows."""

    def margin(u: Array) -> Array:
        if not optimism:
            return process.mean(u)
        mean, std = process.predict(u)
        return mean - optimism * std

    n = process.u.shape[1]
    search = Search.within(LimitState(margin, n, 2 * SEARCH_CALLS), rng)
    mixture = adapt(search, search.pilot(), process.u[process.margin <= 0])[0]
    return mixture or Mixture([Kernel(np.zeros(n))], np.ones(1))


@dataclass(frozen=True, eq=False)
class Pool:
    """Weighted points with the surrogate's view of each."""

    u: Array
    weight: Array
    mean: Array
    std: Array

    @classmethod
    def of(cls, process: Process, mixture: Mixture, rng: np.random.Generator) -> "Pool":
        u = mixture.sample(POOL, rng)
        return cls(u, np.exp(mixture.log_weight(u)) / POOL, *process.predict(u))

    def probability(self, optimism: float = 0) -> float:
        return float(self.weight @ (self.mean - optimism * self.std <= 0))

    @property
    def doubt(self) -> float:
        """The width of the surrogate's band for P_f, relative to P_f."""
        width = self.probability(ERROR_95) - self.probability(-ERROR_95)
        return width / self.probability() if self.probability() else np.inf

    @property
    def extent(self) -> float:
        """How far out a second mode could lie and still matter."""
        index = -ndtri(np.clip(self.probability(), 1e-15, 0.1)) if self.probability() else 6
        return float(max(index + 1.2, 3))


def refining_points(process: Process, pool: Pool, count: int, rng: np.random.Generator) -> Array:
    """Runs that remove the most probability of a wrong verdict, each allowing for the others."""
    risk = pool.weight * ndtr(-np.abs(pool.mean) / pool.std)
    if not count or not risk.sum() > 0:
        return pool.u[:0]
    rows, repeats = np.unique(
        rng.choice(len(risk), SHORTLIST, p=risk / risk.sum()), return_counts=True
    )
    covariance = process.correlation(pool.u[rows])
    chosen: list[int] = []
    for _ in range(min(count, len(rows))):
        own = np.maximum(np.diag(covariance), 1e-3)
        gain = (repeats @ covariance**2) / own
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
        covariance = (
            covariance - np.outer(covariance[chosen[-1]], covariance[chosen[-1]]) / own[chosen[-1]]
        )
    return pool.u[rows[chosen]]


def exploring_points(
    process: Process, visited: Array, extent: float, count: int, rng: np.random.Generator
) -> Array:
    """Points thought safe, as far as can be from every run: a second mode would hide there.

    Half lie along one or two inputs, as most modes do. The others go farther out, since only
    part of their length points toward any one mode.
    """
    n = visited.shape[1]
    directions = rng.standard_normal((600, n))
    directions[:300] *= rng.random((300, n)).argsort(axis=1) < 2
    directions = np.vstack([np.eye(n), -np.eye(n), directions])
    dense = np.arange(len(directions)) >= 2 * n + 300
    radius = extent * np.append(np.ones(2 * n), rng.uniform(0.6, 1, 600))
    radius[dense] *= np.clip(np.sqrt(n / 3), 1, 1.8)
    candidates = directions * (radius / np.linalg.norm(directions, axis=1))[:, None]
    appeal = np.where(process.mean(candidates) > 0, 1, 0.2)
    appeal[: 2 * n] *= 1.25
    distance, chosen = cdist(candidates, visited).min(axis=1), []
    for _ in range(count):
        turn = dense == (rng.random() < 0.5)
        chosen.append(int((distance * appeal * turn).argmax()))
        distance = np.minimum(distance, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return candidates[chosen]


def most_informative(u: Array, margin: Array, count: int) -> Array:
    """Rows to train on when there are too many: half nearest to failure, half spread out."""
    if len(u) <= count:
        return np.arange(len(u))
    chosen = list(np.argsort(np.abs(margin), kind="stable")[: max(count // 2, 1)])
    distance = np.min([np.linalg.norm(u - u[row], axis=1) for row in chosen[:20]], axis=0)
    distance[chosen] = -1
    while len(chosen) < count:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(u - u[chosen[-1]], axis=1))
        distance[chosen[-1]] = -1
    return np.sort(chosen)
