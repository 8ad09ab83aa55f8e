"""The initializer for a study with measurements: the usual search, as the posterior sees it.

Sharp measurements leave a tiny part of standard normal space. This step finds the modes of the
posterior, and for each the coordinates v that make it nearly standard normal. In those, failure
given the measurements is an ordinary rare event, and the usual search and adaptation find it.
Observations that held stay part of that event. One more search, in u, finds failure without any
observations. The proposal blends them all.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from pemsens.core.runs import Array, effective_sample_size
from pemsens.sampling.geometry.domain import Points
from pemsens.sampling.geometry.polytope import mixture_on
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates
from pemsens.sampling.posterior.curvature import PosteriorPart, learn_curvature, log_ratio
from pemsens.sampling.posterior.modes import (
    Agreement,
    FoundModes,
    MeasuredModel,
    Mode,
    descend,
    with_other_modes,
)
from pemsens.sampling.posterior.plateaus import readings_of_plateaus
from pemsens.sampling.search import initializers
from pemsens.sampling.search.adaptation import adapt
from pemsens.sampling.search.axis import search_positions
from pemsens.sampling.search.exploration import exploration_samples
from pemsens.sampling.search.proposal import defensive_mixture
from pemsens.sampling.search.records import FoundPosterior
from pemsens.sampling.search.state import (
    Proposal,
    SearchProblem,
    SearchState,
    SearchStep,
    StepResult,
)
from pemsens.sampling.targets import Measurements, TargetKind, of_kind
from pemsens.sampling.tuning import tuning

MOST_LOG_FACTOR = 50  # of a run's weight, where a descent ended far short of the mode


class _SearchedPart(NamedTuple):
    """One mode's share of the posterior, and the final state of the search in its coordinates."""

    mass: float
    state: SearchState

    @property
    def probability(self) -> float:
        return self.mass * self.state.probability


def search_given_measurements(problem: SearchProblem, state: SearchState) -> StepResult:
    """The whole search for a study with measurements. It follows the pilot, and ends the search."""
    measurements = problem.targets[0].measurements
    if not measurements:
        return state, None
    limited = replace(problem, limit_state=problem.spare(tuning().posterior.most_for_posterior))
    starts, margin = _starts(limited, measurements, state)
    flat, limits = readings_of_plateaus(measurements, starts.residuals)
    sharp = measurements.where(~flat)
    targets = tuple(target.with_limits(limits, sharp) for target in problem.targets)
    starts = Agreement(starts.u, starts.residuals[:, ~flat])
    parts, record = _find_posterior(limited, sharp, state, starts, margin)
    searched = _search_parts(replace(problem, targets=targets), sharp, parts)
    prior_failure = _search_prior(problem, state, searched)

    # The audit goes on in the coordinates of the mode that holds most of the failure.
    main = max(searched, key=lambda part: part.probability)
    unfinished = [part.state.history for part in searched if part is not main]
    reasons = [record.unfinished, *(r.why_unfinished() for steps in unfinished for r in steps)]
    record = replace(record, unfinished=next(filter(None, reasons), None), flat=int(flat.sum()))
    assert main.state.proposal
    mixture = _blended(problem, searched, prior_failure)
    domains = dict(zip(_conditioned(problem), main.state.domains, strict=True))
    final = replace(
        main.state,
        domains=tuple(domains.get(k, domain) for k, domain in enumerate(state.domains)),
        proposal=main.state.proposal._replace(mixture=mixture),
        history=(*state.history, record, *main.state.history),
    )
    return final, None


def _find_posterior(
    problem: SearchProblem,
    measurements: Measurements,
    state: SearchState,
    starts: Agreement,
    margin: Array,
) -> tuple[list[PosteriorPart], FoundPosterior]:
    """Each mode's coordinates and mass, likeliest first."""
    values = tuning().posterior
    n = problem.limit_state.dimension
    if not measurements:
        return [PosteriorPart(PosteriorCoordinates.of_prior(n), 0.0)], FoundPosterior(0, modes=0)
    found = _find_modes(problem, measurements, starts, margin)

    affordable = max(problem.effort // values.calls_per_mode, 1)
    most = min(values.most_modes, affordable)
    modes = found.modes[:most]
    unfinished = None
    if found.incomplete or len(modes) < len(found.modes) or not modes:
        assert state.pilot_components is not None
        misfit = -2 * measurements.log_likelihood(state.pilot_components)
        misfit = misfit[np.isfinite(misfit)]
        likelihood = np.exp((misfit.min(initial=np.inf) - misfit) / 2)
        agreeing = effective_sample_size(likelihood)
        if not modes or agreeing >= max(
            values.enough_agreeing * len(misfit), values.start_count[0]
        ):
            log_mass = logsumexp(-misfit / 2) - np.log(len(misfit)) if len(misfit) else 0
            whole = PosteriorPart(PosteriorCoordinates.of_prior(n), float(log_mass))
            return [whole], FoundPosterior(len(measurements), modes=0)
        unfinished = "before it had covered every state that could explain the measurements"

    parts = _learn_parts(problem, measurements, found._replace(modes=modes), starts, most)
    curved = any(part.coordinates.ridge for part in parts)
    return parts, FoundPosterior(len(measurements), len(parts), curved, unfinished)


def _learn_parts(
    problem: SearchProblem,
    measurements: Measurements,
    found: FoundModes,
    starts: Agreement,
    most: int,
) -> list[PosteriorPart]:
    """The coordinates of each mode, and then of patches that those do not reach: `most` in all."""
    values = tuning().posterior
    system = problem.targets[0].unconditioned().event

    def learn(mode: Mode, sharing: int) -> PosteriorPart:
        spare = problem.spare(values.learning_share / sharing)
        model = MeasuredModel(spare.part(values.most_learning_runs, system), measurements)
        return learn_curvature(model, mode, starts, problem.rng)

    parts = [learn(mode, len(found.modes)) for mode in found.modes]
    passed = found.passed
    while len(parts) < most and (patch := _uncovered(passed, parts, found.modes[0])):
        parts.append(learn(replace(patch, is_patch=True), len(parts) + 1))
        passed = [one for one in passed if one is not patch]
    return parts


def _starts(
    problem: SearchProblem, measurements: Measurements, state: SearchState
) -> tuple[Agreement, Array]:
    """Finished runs from which to descend, with the system's margin at each.

    They are the origin, far points all around, the pilot, and a few points toward failure.
    """
    values = tuning().posterior
    assert state.pilot
    assert state.pilot_components is not None
    limit_state = problem.limit_state
    failure = problem.targets[0].failure
    count = int(np.clip(problem.calls(values.start_share), *values.start_count))
    far = exploration_samples(limit_state.dimension, count, values.start_extent, problem.rng)
    far *= np.linspace(values.nearest_start, 1, count)[:, None]
    u = np.vstack([np.zeros(limit_state.dimension), far])
    components = np.vstack([limit_state.components(u), state.pilot_components])
    u = np.vstack([u, state.pilot.u])

    # Ranks, since the margin at a far point may be absurd.
    ranks = np.argsort(np.argsort(limit_state.margin_of(components, failure)))
    slope = np.linalg.lstsq(u - u.mean(axis=0), ranks - ranks.mean(), rcond=None)[0]
    downhill = np.outer(values.toward_failure, -slope / (np.linalg.norm(slope) or 1))
    components = np.vstack([components, limit_state.components(downhill)])
    runs = Agreement(np.vstack([u, downhill]), measurements.residuals(components))
    finished = np.isfinite(runs.misfit)
    return runs.where(finished), limit_state.margin_of(components, failure)[finished]


def _find_modes(
    problem: SearchProblem, measurements: Measurements, starts: Agreement, margin: Array
) -> FoundModes:
    """Descend from the first start, which as a rule is the origin, and then from the others."""
    values = tuning().posterior
    if not len(starts.u):
        return FoundModes([], [], incomplete=True)
    model = MeasuredModel(problem.spare(values.first_descent_share), measurements)
    first = descend(model, starts.where(0))[-1]
    least, effort_for_one_more = values.patience
    patience = least + problem.effort // effort_for_one_more
    spare_calls = problem.calls(values.other_descents_share) - model.limit_state.calls
    model = MeasuredModel(problem.spare(values.first_descent_share / 2), measurements)
    return with_other_modes(
        model,
        first,
        starts.where(slice(1, None)),
        margin[1:],
        patience=patience,
        spare_calls=spare_calls,
    )


def _uncovered(passed: Sequence[Mode], parts: Sequence[PosteriorPart], best: Mode) -> Mode | None:
    """The likeliest point that the descents passed and that no part's coordinates reach.

    A ridge that turns by more than a right angle has such points, and so has a plateau.
    """
    values = tuning().posterior
    for mode in sorted(passed, key=lambda one: float(one.misfit_where_measured)):
        if mode.misfit_where_measured > best.misfit_where_measured + values.patch_misfit:
            break
        u = mode.at.u[None]
        distances = [part.coordinates.distance(u)[0] for part in parts]
        if min(distances) > values.uncovered:
            return mode
    return None


def _first_steps(problem: SearchProblem) -> list[SearchStep]:
    """The initializers that find polytopes."""
    along_axis = of_kind(problem.targets, TargetKind.POSITION)
    nearest = search_positions if along_axis else initializers.solve_design_points
    return [nearest, initializers.follow_earlier_runs, initializers.explore_widely]


def _search_prior(
    problem: SearchProblem, state: SearchState, searched: Sequence[_SearchedPart]
) -> GaussianMixture | None:
    """A mixture on failure without the observations, from a short search with the same pilot.

    It also follows the ways of failing that the longer searches have found.
    """
    values = tuning().posterior
    numbers = of_kind(problem.targets, TargetKind.SYSTEM, TargetKind.POSITION)
    targets = tuple(problem.targets[k].unconditioned() for k in numbers)
    least, most = map(problem.calls, values.prior_effort)
    effort = int(
        np.clip(values.prior_effort_per_input * problem.limit_state.dimension, least, most)
    )
    effort = min(effort, int(values.most_for_prior * problem.limit_state.remaining))
    limit_state = problem.limit_state.part(effort, targets[0].event)

    def known_failures() -> Points:
        centres = [
            part.state.coordinates.to_prior(polytope.centre[None])
            for part in searched
            for polytope in part.state.system.polytopes
            if part.state.coordinates and not polytope.slack
        ]
        u = np.reshape(centres, (-1, limit_state.dimension))[: limit_state.remaining // 8]
        return Points(u, limit_state(u))

    short = replace(
        problem,
        limit_state=limit_state,
        targets=targets,
        effort=limit_state.budget,
        patience=2 * tuning().adaptation.impatience,
        earlier_runs=known_failures,
    )
    start = replace(SearchState.start(short), pilot_components=state.pilot_components)
    found = initializers.carry_on(short, start, _first_steps(short))
    parts = [(1.0, mixture_on(found.system.polytopes)), (1.0, found.exploration.surrounding)]
    return GaussianMixture.blend(parts) if any(part for _, part in parts) else None


def _conditioned(problem: SearchProblem) -> list[int]:
    """The numbers of the targets that the observations bear on."""
    return of_kind(problem.targets, *({*TargetKind} - {TargetKind.PRIOR}))


def _search_parts(
    problem: SearchProblem, measurements: Measurements, parts: Sequence[PosteriorPart]
) -> list[_SearchedPart]:
    """Search each mode that could matter beside the failure that likelier ones hold."""
    negligible = tuning().posterior.negligible_beside_failure
    masses = softmax([part.log_mass for part in parts])
    waiting = np.argsort(-masses, kind="stable").tolist()
    searched: list[_SearchedPart] = []
    while waiting:
        share = 1 / len(waiting)
        k = waiting.pop(0)
        inner = _in_coordinates(problem, measurements, parts, k, share)
        steps = [initializers.run_pilot, *_first_steps(inner), initializers.descend_if_lost]
        state = adapt(inner, initializers.carry_on(inner, SearchState.start(inner), steps))
        state = replace(state, proposal=state.proposal or _unaimed(inner, state))
        searched.append(_SearchedPart(masses[k], replace(state, coordinates=parts[k].coordinates)))
        probability = sum(part.probability for part in searched)
        waiting = [k for k in waiting if masses[k] > negligible * probability]
    return searched


def _in_coordinates(
    problem: SearchProblem,
    measurements: Measurements,
    parts: Sequence[PosteriorPart],
    k: int,
    share: float,
) -> SearchProblem:
    """The problem in the coordinates of one mode, with this share of the calls that are left."""
    outer = problem.limit_state
    coordinates, log_mass = parts[k]

    def log_factor(v: Array, components: Array) -> Array:
        """The mode's density over the standard normal. A run with no result is taken as typical."""
        residuals = measurements.residuals(components)
        factor = log_ratio(coordinates, v, residuals) - log_mass
        if len(parts) > 1:  # each point is divided among the modes
            u = coordinates.to_prior(v)
            claims = [part.log_mass + part.coordinates.log_density(u) for part in parts]
            factor += claims[k] - logsumexp(claims, axis=0)
        return np.where(np.isnan(residuals).any(axis=1), 0, np.minimum(factor, MOST_LOG_FACTOR))

    targets = tuple(problem.targets[j].with_factor(log_factor) for j in _conditioned(problem))
    limit_state = coordinates.limit_state(outer, targets[0].event, share * outer.remaining)
    return replace(
        problem,
        limit_state=limit_state,
        targets=targets,
        effort=int(share * tuning().posterior.search_effort * (problem.effort - outer.calls)),
        earlier_runs=partial(Points.none, outer.dimension),
    )


def _unaimed(problem: SearchProblem, state: SearchState) -> Proposal:
    """The proposal for a mode in which no failure was found: the posterior itself."""
    (posterior,) = of_kind(problem.targets, TargetKind.POSTERIOR)
    where_held = mixture_on(state.domains[posterior].polytopes)
    defensive = defensive_mixture(problem.limit_state.dimension)
    mixture = GaussianMixture.blend([(1, defensive), (1, where_held)])
    return Proposal(mixture, mixture, polytopes=0)


def _with_wide_tails(state: SearchState) -> GaussianMixture:
    """One mode's proposal, with a wide component around each of the system's polytopes."""
    values = tuning().posterior
    assert state.proposal
    polytopes = [polytope for polytope in state.system.polytopes if not polytope.slack]
    if not polytopes:
        return state.proposal.mixture
    bulk = 1 + values.wide_excess / np.sqrt(len(polytopes[0].centre))
    components = [Gaussian(values.wide_reach * polytope.centre, bulk) for polytope in polytopes]
    wide = GaussianMixture(components, softmax([one.log_probability for one in polytopes]))
    return GaussianMixture.blend([(1, state.proposal.mixture), (values.wide_share, wide)])


def _blended(
    problem: SearchProblem, searched: Sequence[_SearchedPart], prior_failure: GaussianMixture | None
) -> GaussianMixture:
    """The modes' proposals in u, beside failure under the prior and the prior itself."""
    values = tuning().posterior
    proposal = tuning().proposal
    (posterior,) = of_kind(
        [problem.targets[k] for k in _conditioned(problem)], TargetKind.POSTERIOR
    )
    probability = sum(part.probability for part in searched)
    mapped: list[tuple[float, GaussianMixture | None]] = []
    for part in searched:
        state = part.state
        assert state.coordinates
        of_failure = part.probability / probability if probability else part.mass
        # The lesser modes get more than their due, since their size may be misjudged.
        share = of_failure ** tuning().geometry.share_power + values.least_share / len(searched)
        mapped.append((share, _with_wide_tails(state).mapped(state.coordinates)))
        # A mode that hardly fails may still hold the total by which P_f is divided.
        if part.mass > of_failure:
            whole = state.fitted.get(posterior) or defensive_mixture(problem.limit_state.dimension)
            share = values.share_by_mass * (part.mass - of_failure)
            mapped.append((share, whole.mapped(state.coordinates)))
    limit_state = problem.limit_state
    plenty = limit_state.remaining / proposal.ample_calls
    defensive_share = float(np.clip(plenty, *values.prior_defensive_share))
    return GaussianMixture.blend(
        [
            (1, GaussianMixture.blend(mapped)),
            (proposal.prior_share, prior_failure),
            (defensive_share, defensive_mixture(limit_state.dimension)),
        ]
    )
