"""Exploration samples: points far out and all around, for modes that no gradient leads to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.designs.sobol import unit_points
from pemsens.sampling.geometry.domain import FailureDomain, Points, explain, explain_all
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.tuning import tuning, uses

FEWEST_CANDIDATES = 128
MOST_CANDIDATE_NUMBERS = 10**7


@dataclass(frozen=True)
class Exploration:
    """How an exploration went.

    Attributes
    ----------
    points, extent
        How many samples were run, and how far out each of their coordinates reached.
    since_gain
        The samples since the last one that led to a polytope that matters.
    out_of_calls
        Whether it was the calls that ended it.
    surrounding
        A wide Gaussian, if failure lies all around the origin, where no polytopes could cover it.
    """

    points: int = 0
    extent: float = 0.0
    since_gain: int = 0
    out_of_calls: bool = False
    surrounding: GaussianMixture | None = None


def extent_for(probability: float) -> float:
    """How far out, in σ, another mode could lie and still matter beside this probability."""
    values = tuning().exploration
    return max(float(-ndtri(min(probability, 0.5))) + values.beyond_index, values.least_extent)


def exploration_samples(
    dimension: int, count: int, extent: float, rng: np.random.Generator
) -> Array:
    """Points in which each coordinate has a density that grows with its size, up to about `extent`.

    They meet corners several times as often as a wide normal distribution does, and bands as often.
    """
    values = tuning().exploration
    seed = np.random.SeedSequence(rng.integers(2**32))
    even = min(dimension, values.most_sobol_coordinates)
    sobol = next(unit_points(even + 1, [count], seed))
    unit = np.hstack([sobol, rng.random((count, dimension - even))])
    signed = 2 * unit[:, 1:] - 1
    least, span = values.scale_range
    return extent * (least + span * unit[:, :1]) * np.sign(signed) * np.sqrt(np.abs(signed))


def _input_extremes(inputs: JointDistribution, extent: float) -> Array:
    """A point far out at each end of each input, with correlated inputs where it takes them."""
    directions = inputs.linear.correlate(np.eye(len(inputs))).T
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return (extent + 1) * np.vstack([directions, -directions])


def _samples_outside(
    domain: FailureDomain, dimension: int, count: int, extent: float, rng: np.random.Generator
) -> Array:
    """At most `count` exploration samples that keep clear of the failure that is known."""
    values = tuning().exploration
    candidates = min(values.candidates_per_point * count, MOST_CANDIDATE_NUMBERS // dimension)
    u = exploration_samples(dimension, max(candidates, FEWEST_CANDIDATES), extent, rng)
    most = min(values.clearance_per_search * domain.fruitless_searches, values.most_clearance)
    clearance = tuning().geometry.slack + most * rng.random(len(u)) ** 0.5
    return u[domain.depth(u) < -clearance][:count]


def explore(
    domains: Sequence[FailureDomain],
    limit_state: LimitState,
    wanted: int,
    rng: np.random.Generator,
    *,
    least_probability: float = 0.0,
    patience: int | None = None,
) -> tuple[list[FailureDomain], Exploration]:
    """Run about `wanted` exploration samples, and follow their failures to new polytopes.

    The first domain is the system's, and decides where to look and when to stop. The others take
    what the same samples show. `least_probability` is a P_f that is known from elsewhere.
    """
    values = tuning().exploration
    patience = patience or values.patience
    system, *others = domains
    n = limit_state.dimension
    done = Exploration()
    batch = values.first_batch
    widenings = iter(values.widenings)
    # Whether failure lies all around is asked once, when there are this many polytopes.
    crowded = len(system.polytopes) + values.many_polytopes

    def is_patient() -> bool:
        return system.fruitless_searches < patience

    while limit_state.remaining and is_patient() and not system.unexplained:
        if done.points >= wanted and done.since_gain >= values.quiet_share * wanted:
            return [system, *others], done
        if probability := max(system.probability, least_probability):
            done = replace(done, extent=extent_for(probability))
        else:
            done = replace(done, extent=next(widenings, values.widenings[-1]))
            batch = max(wanted // len(values.widenings), values.first_batch)
        u = _samples_outside(system, n, min(batch, limit_state.remaining), done.extent, rng)
        affords_extremes = 4 * n <= min(wanted, limit_state.remaining)
        if not done.points and affords_extremes and uses(Mechanism.INPUT_AXES):
            u = _input_extremes(limit_state.inputs, done.extent)
        if not len(u):
            return [system, *others], done

        components = limit_state.components(u)
        earlier_searches = len(system.gains)
        points = Points(u, limit_state.margin_of(components))
        system, waiting = explain(system, limit_state, points, values.many_polytopes)
        if done.points and len(system.polytopes) >= crowded:
            crowded = np.iinfo(int).max
            if surrounding := _surrounding(system, limit_state, rng):
                return [system, *others], replace(done, surrounding=surrounding)
        system = explain_all(system, limit_state, waiting, patience)
        others = [_explain_one(domain, limit_state, u, components) for domain in others]

        searches = len(system.gains) - earlier_searches
        gained = system.fruitless_searches < searches
        since_gain = 0 if gained else done.since_gain + len(u)
        done = replace(done, points=done.points + len(u), since_gain=since_gain)
        # About two failures a batch, so that the calls rarely end with some unexplained.
        largest = max(wanted // 4, values.first_batch)
        batch = int(np.clip(2 * len(u) / max(searches, 1), 2, largest))
    return [system, *others], replace(done, out_of_calls=is_patient())


def _explain_one(
    domain: FailureDomain, limit_state: LimitState, u: Array, components: Array
) -> FailureDomain:
    """The domain of a lesser target, after following the nearest of its failures in a batch."""
    values = tuning().exploration
    if domain.fruitless_searches >= values.mode_patience or not uses(Mechanism.EXPLORING_MODES):
        return domain
    part = limit_state.part(values.mode_calls_share * limit_state.remaining)
    points = Points(u, limit_state.margin_of(components, domain.event))
    return explain(domain, part, points, most=1)[0]


def _surrounding(
    domain: FailureDomain, limit_state: LimitState, rng: np.random.Generator
) -> GaussianMixture | None:
    """One wide Gaussian over all the polytopes, if much fails between them, as outside a sphere."""
    values = tuning().exploration
    checks = values.surrounding_checks
    centres = np.array([polytope.centre for polytope in domain.polytopes])
    used = np.abs(centres).max(axis=0) > 0.5
    if not used.any() or limit_state.remaining < 2 * checks or not uses(Mechanism.SURROUNDING):
        return None
    scale = np.sqrt(np.median(np.sum(centres[:, used] ** 2, axis=1)) / used.sum())
    axes = np.eye(limit_state.dimension)[used]
    origin = np.zeros(limit_state.dimension)
    mixture = GaussianMixture.of(Gaussian(origin, 1.0, axes, np.full(len(axes), max(scale, 1.0))))
    u = mixture.sample(checks, rng)
    between = (limit_state(u) <= 0) & (domain.depth(u) < 0)
    probability = np.exp(mixture.log_weight(u)) @ between / checks
    frequent = between.mean() > values.surrounding_failures
    weighty = probability > values.surrounding_probability * domain.probability
    return mixture if frequent and weighty else None


def why_unfinished(domain: FailureDomain, done: Exploration, probability: float) -> str | None:
    """Why the polytopes that were found may not be all, if the calls ended too soon."""
    values = tuning().exploration
    if not done.out_of_calls:
        return None
    gains = domain.gains
    late = sum(gains[-max(len(gains) // 4, 1) :]) > values.late_gain * probability
    if late and done.since_gain < values.recent_points and len(gains) > 1:
        return "and was still finding more"
    if domain.unexplained and domain.fruitless_searches < values.recent_searches:
        return f"with {domain.unexplained} failure(s) that it saw still unexplained"
    return None


def ruled_out(done: Exploration, probability: float) -> str | None:
    """A sentence on what the exploration could have missed, if that could matter beside P_f."""
    # By the rule of three, a set that takes this share of the samples is met 19 times in 20.
    share = 3 / max(done.points, 3)
    # At 2σ, 0.25/extent is a cautious figure for these samples' density. The inputs' is 0.054.
    width = share * done.extent / 0.25
    if not probability or 0.054 * width < 3 * probability:
        return None
    return (
        f"{done.points:,} points up to {done.extent:.1f}σ out found no other way of failing. With "
        f"95% confidence that rules out a region which takes {100 * share:.2g}% of such points, "
        f"but not a tight corner or a band under about {width:.2g}σ thick, which could hold "
        "several times P_f."
    )
