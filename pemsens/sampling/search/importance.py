"""Adaptive importance sampling: explore, then refine a mixture on the failures found.

The estimate comes from fresh samples of the finished mixture alone, so adaptation cannot bias it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri

from pemsens.core.evaluations import Array, effective_count
from pemsens.sampling.search.form import find_design_point
from pemsens.sampling.search.limit_state import LimitState
from pemsens.sampling.search.mixture import Kernel, Mixture
from pemsens.sampling.search.proposal import fit_mixture
from pemsens.sampling.search.scouts import far_failures, find_modes
from pemsens.sampling.search.subset import Population, descend, walk

# Shares of the effort, which is the budget until more exploring would add nothing.
PILOT, LEVEL, DESCENT, WIDE, SCOUTING, ROUND = 0.05, 0.035, 0.27, 0.05, 0.14, 0.05
ROUNDS = 3
LEAST_LOG_WEIGHT = -280  # below this, squared weights underflow
CHAIN_CREDIT = 0.15  # what one state of a Markov chain is worth, in independent points


@dataclass(frozen=True)
class Search:
    state: LimitState
    effort: int
    rng: np.random.Generator

    @classmethod
    def within(cls, state: LimitState, rng: np.random.Generator) -> "Search":
        return cls(state, min(state.remaining, max(40_000, 400 * state.dimension)), rng)

    def count(self, share: float) -> int:
        return max(int(share * self.effort), 1)

    def pilot(self) -> Population:
        u = self.rng.standard_normal((self.count(PILOT), self.state.dimension))
        return Population.of(self.state, u)


def adapt(
    search: Search, pilot: Population, known_failures: Array
) -> tuple[Mixture | None, list[str]]:
    """The mixture to sample from, or None if nothing fails; and what was done, in words."""
    state, rng = search.state, search.rng
    descent = state.part(search.count(DESCENT))
    levels = descend(descent, pilot, max(search.count(LEVEL), 30), rng)
    chained = levels[-1].points.failures
    probability = levels[-1].failure_probability or min(levels[-1].probability, 1e-6)
    far = far_failures(state.part(search.count(WIDE)), float(-ndtri(probability)), rng)
    modes = _scout(search, np.vstack([known_failures, far]), reached=len(chained) > 0)
    if len(chained) < 10 and len(modes):
        chained = _relax(descent, modes, rng) or chained
    steps = [f"Explored with {len(levels)} subset level(s) and a widened batch."]
    if not len(chained) and not len(modes):
        return None, [*steps, "They found no failure."]
    fitted = _fit_chains(chained, modes, rng)
    proposals: list[Mixture] = []
    found = np.empty((0, state.dimension))
    for _ in range(ROUNDS):
        proposals.append(
            _guarded(state.dimension, fitted, _around(modes), 0.3 if not proposals else 0.15, 0.05)
        )
        u = proposals[-1].sample(min(search.count(ROUND), state.remaining), rng)
        found = np.vstack([found, u[state(u) <= 0]])
        if len(found):
            log_weight = Mixture.blend([(1, p) for p in proposals]).log_weight(found)
            if log_weight.max() < LEAST_LOG_WEIGHT:
                return None, [*steps, "Failures lie beyond about 24σ, too far out to weigh."]
            fitted = _fit_all(found, log_weight, chained, modes, rng)
    steps.append(
        f"Fitted the proposal to {len(found) + len(chained):,} failures in {ROUNDS} rounds."
    )
    # With calls to spare, P_f is precise anyway, and the moments' sensitivities need them more.
    defensive = np.clip(state.remaining / (1000 * max(state.dimension, 100)), 0.15, 0.5)
    to_modes = min(0.05 + 0.02 * len(modes), 0.4)  # the more there are, the fewer points each had
    return _guarded(state.dimension, fitted, _around(modes), to_modes, defensive), steps


def _scout(search: Search, failures: Array, reached: bool) -> Array:
    scouting = search.state.part(search.count(SCOUTING))
    if not reached:
        point = find_design_point(scouting.part(scouting.budget / 2), max_iterations=12)
        if point.reason is None:
            failures = np.vstack([failures, 1.05 * point.u])
    return find_modes(scouting, failures)


def _relax(state: LimitState, modes: Array, rng: np.random.Generator) -> Population | None:
    """Typical failures, by chains from far ones, for a margin too flat or deep to descend."""
    chains = 20
    length = min(state.remaining // chains - 1, 100)
    if length < 6:
        return None
    nearest_first = modes[np.argsort(np.linalg.norm(modes, axis=1))]
    seeds = Population.of(state, nearest_first[np.arange(chains) % len(modes)]).failures
    if not len(seeds):
        return None
    return walk(state, seeds, 0, length, rng, stride=0.3)[0][length // 2 * len(seeds) :]


def _around(modes: Array) -> Mixture | None:
    if not len(modes):
        return None
    log_mass = log_ndtr(-np.linalg.norm(modes, axis=1))
    shares = np.exp(0.3 * (log_mass - log_mass.max()))
    return Mixture([Kernel(mode) for mode in modes], shares / shares.sum())


def _guarded(
    dimension: int, fitted: Mixture | None, modes: Mixture | None, to_modes: float, defensive: float
) -> Mixture:
    """The defensive part bounds the weights, so that moments and every cell stay estimable."""
    origin = np.zeros(dimension)
    wide = Kernel(origin, 1 + 2.2 / np.sqrt(dimension))
    defence = Mixture([Kernel(origin), wide], np.array([0.6, 0.4]))
    aimed = Mixture.blend([(1 - to_modes, fitted), (to_modes, modes)])
    return Mixture.blend([(1 - defensive, aimed), (defensive, defence)])


def _halves(chained: Population) -> Array:
    """Relatives stay in one half, or each would predict the other too well."""
    return np.unique(chained.root, return_inverse=True)[1] % 2 == 0


def _fit_chains(chained: Population, modes: Array, rng: np.random.Generator) -> Mixture | None:
    if not len(chained):
        return None
    return fit_mixture(chained.u, np.full(len(chained), CHAIN_CREDIT), _halves(chained), modes, rng)


def _fit_all(
    found: Array, log_weight: Array, chained: Population, modes: Array, rng: np.random.Generator
) -> Mixture:
    # Capping the few heaviest weights keeps one point from taking over the fit.
    cap = np.sort(log_weight)[-max(int(np.sqrt(len(found)) / 2), 1)]
    weight = np.exp(np.maximum(np.minimum(log_weight, cap) - cap, -200))
    credit = weight * effective_count(weight) / weight.sum()
    chain_credit = min(CHAIN_CREDIT, 20 / max(credit.sum(), 1) * CHAIN_CREDIT)
    return fit_mixture(
        np.vstack([found, chained.u]),
        np.append(credit, np.full(len(chained), chain_credit)),
        np.append(np.arange(len(found)) % 2 == 0, _halves(chained)),
        modes,
        rng,
    )
