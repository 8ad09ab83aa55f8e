"""Active learning: train a surrogate, run the model where it is in doubt, and repeat."""

from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.core.evaluations import Array
from pemsens.inputs.joint import JointLaw
from pemsens.sampling.search.limit_state import LimitState
from pemsens.sampling.search.mixture import Mixture
from pemsens.sampling.surrogate.acquisition import (
    ERROR_95,
    Pool,
    exploring_points,
    first_points,
    most_informative,
    proposal_for,
    refining_points,
)
from pemsens.sampling.surrogate.gaussian_process import Process, fit_process

MOST_TRAINING_RUNS = 400
SETTLED_DOUBT = 0.03
EXPLORING_SHARE = 0.25
GROWTH_BETWEEN_SEARCHES = 1.5  # of the runs, between fresh choices of the kernel


@dataclass
class Learner:
    """`u` and `margin` hold every run, failed ones too, with an infinite margin."""

    inputs: JointLaw
    state: LimitState
    u: Array
    margin: Array
    rng: np.random.Generator
    history: list[float] = field(default_factory=list)
    settled: bool = False
    _explored: int = 0
    _refined: int = 0
    _searched_at: int = 0

    def learn(self, batch: int) -> Process | None:
        """None if too few runs finished to fit anything."""
        n = self.state.dimension
        wanted = max(min(max(12, 3 * n) if n <= 25 else 2 * n, self.state.budget // 2), 1)
        self._run(first_points(n, max(wanted - len(self.u) // 4, wanted // 3, 1), self.rng))
        if np.isfinite(self.margin).sum() < 3:
            return None
        process, calm, surprised = None, 0, False
        to_explore = min(6 * n + 10, 0.4 * self.state.budget)
        while True:
            # One thread, so that the runs chosen depend on the seed alone and a journal can resume.
            with threadpool_limits(1):
                process = self._refit(process, surprised)
                pool = Pool.of(process, proposal_for(process, self.rng), self.rng)
                self.history.append(pool.probability())
                calm = calm + 1 if pool.doubt < SETTLED_DOUBT and not surprised else 0
                self.settled = calm >= 2 and self._explored >= to_explore
                if self.settled or not self.state.remaining:
                    return process
                u = self._next_points(process, pool, self._batch_size(batch), calm > 0)
                mean, std = process.predict(u)
            margin = self._run(u)
            error = np.abs(process.warp(margin) - mean)
            surprised = bool(
                np.any(
                    np.isfinite(margin)
                    & (error > 3 * std)
                    & (error > 0.5 * np.abs(mean))
                    & (np.abs(mean) > 2 * std)
                )
            )

    def _batch_size(self, batch: int) -> int:
        """With many inputs, one run teaches little, and a refit after each few would be slow."""
        return min(batch * (1 + self.state.dimension // 25), self.state.remaining)

    def _run(self, u: Array) -> Array:
        margin = self.state(u)
        self.u, self.margin = np.vstack([self.u, u]), np.append(self.margin, margin)
        return margin

    def _refit(self, process: Process | None, surprised: bool) -> Process:
        finished = np.isfinite(self.margin)
        u, margin = self.u[finished], self.margin[finished]
        rows = most_informative(u, margin, MOST_TRAINING_RUNS)
        due = len(u) >= GROWTH_BETWEEN_SEARCHES * self._searched_at or not self.state.remaining
        if process is None or due or (surprised and len(u) >= 1.15 * self._searched_at):
            self._searched_at = len(u)
            return fit_process(self.inputs, u[rows], margin[rows], process)
        tune = surprised or len(u) < 80 or len(self.history) % 3 == 0
        return process.with_runs(u[rows], margin[rows], tune=tune)

    def _next_points(self, process: Process, pool: Pool, count: int, calm: bool) -> Array:
        owed = round(EXPLORING_SHARE * (self._explored + self._refined + count)) - self._explored
        exploring = int(np.clip(owed, 0, count))
        if calm or not pool.probability():
            exploring = max(exploring, count - count // 4 if calm else count // 2)
        refining = refining_points(process, pool, count - exploring, self.rng)
        failed = self.u[np.isinf(self.margin)]
        refining = (
            refining[~nearest_is_failed(refining, self.u, self.margin)] if len(failed) else refining
        )
        self._refined += len(refining)
        self._explored += count - len(refining)
        visited = np.vstack([self.u, refining])
        return np.vstack(
            [
                refining,
                exploring_points(process, visited, pool.extent, count - len(refining), self.rng),
            ]
        )

    def final_mixture(self, process: Process) -> Mixture:
        return Mixture.blend(
            [(0.5, proposal_for(process, self.rng, optimism)) for optimism in (0, ERROR_95)]
        )


def nearest_is_failed(points: Array, u: Array, margin: Array) -> Array:
    """Where the nearest run gave no result, the model is taken to be undefined."""
    from scipy.spatial import KDTree

    if np.isfinite(margin).all() or not len(points):
        return np.zeros(len(points), bool)
    return np.isinf(margin[KDTree(u).query(points)[1]])
