"""The one loop that adapts a proposal, by adaptive multiple importance sampling.

Each round samples from the current proposal. All rounds' points are then weighted as one sample
from the blend of their proposals, and a mixture is fitted to each target.
The estimate comes from fresh samples of the final proposal alone, so adaptation cannot bias it.
"""

from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.runs import Array, effective_sample_size
from pemsens.sampling.geometry.domain import Points, explain_all
from pemsens.sampling.geometry.polytope import mixture_on, parity
from pemsens.sampling.limit_state import LimitState, gave_no_result
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.mixture_fit import fit_mixture
from pemsens.sampling.search.initializers import descend
from pemsens.sampling.search.proposal import build_proposal, defensive_mixture
from pemsens.sampling.search.records import (
    Adapted,
    AimedByAdditiveModel,
    DescendedLevels,
    FoundNoFailure,
)
from pemsens.sampling.search.state import SearchProblem, SearchState, StepResult
from pemsens.sampling.subset import Population
from pemsens.sampling.targets import REFITTED, of_kind
from pemsens.sampling.tuning import tuning, uses


@dataclass(frozen=True, eq=False)
class _WeightedPoints:
    """One target's points from all the rounds, shape (points, dimension).

    `log_factor` is the log of the target's density over the inputs', and `log_ratio` that of the
    inputs' density over the blend of the rounds' proposals. `undefined` marks the runs that gave no
    result.
    """

    u: Array
    undefined: Array
    log_factor: Array
    log_ratio: Array

    @classmethod
    def none(cls, dimension: int) -> "_WeightedPoints":
        return cls(np.empty((0, dimension)), np.empty(0, bool), np.empty(0), np.empty(0))

    @property
    def total_weight(self) -> float:
        return float(np.exp(self.log_factor + self.log_ratio).sum())

    @property
    def log_weight(self) -> Array:
        """The log weights to fit by, in which failed runs do not outweigh real failures."""
        log_weight = self.log_factor + self.log_ratio
        return log_weight + np.log(parity(np.exp(log_weight), self.undefined))

    @property
    def effective_size(self) -> float:
        return effective_sample_size(np.exp(self.log_weight))

    def extended(
        self, u: Array, undefined: Array, log_factor: Array, blend: GaussianMixture
    ) -> "_WeightedPoints":
        """With a round's points that belong to the target, and all of them weighted anew."""
        least = np.log(tuning().adaptation.least_likelihood)
        inside = log_factor > least + log_factor.max(initial=-np.inf)
        u = np.vstack([self.u, u[inside]])
        log_factor = np.append(self.log_factor, log_factor[inside])
        undefined = np.append(self.undefined, undefined[inside])
        return _WeightedPoints(u, undefined, log_factor, blend.log_weight(u))


def adapt(problem: SearchProblem, state: SearchState) -> SearchState:
    """The state with its final proposal, or without one if there is nothing to aim at."""
    if state.finished or not state.history:  # a sampler without initializers chooses its own points
        return state
    too_few = problem.calls(tuning().search.round_share) < tuning().posterior.fewest_in_adaptation
    on_planes = state.origin_is_safe and state.system.polytopes
    if state.has_done(AimedByAdditiveModel) or (too_few and on_planes):
        state, record = _keep_as_aimed(problem, state)
    elif state.system.polytopes or state.chain_failures:
        state, record = _run_rounds(problem, state)
    else:
        record = FoundNoFailure()
    return replace(state, finished=True).noting(record)


def _keep_as_aimed(problem: SearchProblem, state: SearchState) -> StepResult:
    """The polytopes as they are, beside any mixture that was adapted on a cheap model."""
    values = tuning().proposal
    state = _with_surrounding(state, 1)
    proposal = build_proposal(
        problem,
        state,
        polytope_share=values.unadapted_polytope_share,
        defensive_share=values.round_defensive_share,
        final=True,
    )
    return replace(state, proposal=proposal, probability=state.system.probability), None


def _run_rounds(problem: SearchProblem, state: SearchState) -> StepResult:
    values = tuning().adaptation
    limit_state = problem.limit_state
    refitted = of_kind(problem.targets, *REFITTED)
    points = dict.fromkeys(refitted, _WeightedPoints.none(limit_state.dimension))
    proposals: list[GaussianMixture] = []
    efficient = state.origin_is_safe  # until a round shows otherwise, planes are trusted
    state = _refitted(problem, state, points)

    while len(proposals) < values.rounds:
        state = _with_round_proposal(problem, state, first=not proposals)
        assert state.proposal
        proposals.append(state.proposal.mixture)
        u = proposals[-1].sample(_round_size(problem, state, efficient), problem.rng)
        components = limit_state.components(u)
        spare = problem.spare(tuning().search.round_share)
        failures = Points(u, limit_state.margin_of(components)).failures
        state = follow_strays(problem, state, spare, failures.where(are_strays(state, failures.u)))

        blend = GaussianMixture.blend([(1, proposal) for proposal in proposals])
        undefined = gave_no_result(components)
        for k in refitted:
            log_factor = problem.targets[k].log_density_factor(limit_state, u, components)
            points[k] = points[k].extended(u, undefined, log_factor, blend)
        system = points[0]
        if len(system.u) and system.log_ratio.max() < values.least_log_weight:
            return replace(state, proposal=None), FoundNoFailure(too_far=True)
        drawn = len(u) * len(proposals)
        probability = system.total_weight / drawn
        state = replace(state, probability=probability or state.probability)
        # Subset levels could not mend a scatter that comes from the likelihood.
        effective = max(system.effective_size, effective_sample_size(np.exp(system.log_ratio)))
        efficient = drawn < values.poor_variance * effective
        if not efficient and not state.has_done(DescendedLevels):
            state, record = descend(problem, state)
            state = state.noting(record)
        state = _refitted(problem, state, points)

        # The posterior has a smaller part of the samples, and needs no more.
        least_effective = min(
            sample.effective_size / (tuning().proposal.posterior_share if k else 1)
            for k, sample in points.items()
        )
        if drawn < values.good_variance * least_effective or problem.spare().budget < len(u):
            break
    return _with_final_proposal(problem, state, efficient), Adapted(
        len(points[0].u), len(proposals)
    )


def _round_size(problem: SearchProblem, state: SearchState, efficient: bool) -> int:
    values = tuning().search
    struggling = state.has_done(DescendedLevels) and not efficient
    share = values.round_share * (values.without_polytopes if struggling else 1)
    most = int(tuning().adaptation.most_of_remaining * problem.limit_state.remaining)
    return min(problem.calls(share), most)


def _with_surrounding(state: SearchState, share: float) -> SearchState:
    """With the wide Gaussian beside the system's fit, if failure lies all around the origin."""
    if not (surrounding := state.exploration.surrounding):
        return state
    fitted = GaussianMixture.blend([(1, state.fitted.get(0)), (share, surrounding)])
    return replace(state, fitted=state.fitted | {0: fitted})


def _with_round_proposal(problem: SearchProblem, state: SearchState, first: bool) -> SearchState:
    values = tuning().proposal
    share = values.first_surrounding_share if first else values.round_surrounding_share
    state = _with_surrounding(state, share)
    on_planes = first and not state.exploration.surrounding
    proposal = build_proposal(
        problem,
        state,
        polytope_share=values.first_polytope_share if on_planes else values.round_polytope_share,
        defensive_share=values.round_defensive_share,
        final=False,
    )
    return replace(state, proposal=proposal)


def _with_final_proposal(
    problem: SearchProblem, state: SearchState, efficient: bool
) -> SearchState:
    values = tuning().proposal
    limit_state = problem.limit_state
    # With calls to spare, P_f is precise anyway, and the moments' sensitivities need them more.
    ample = max(
        values.ample_calls,
        values.ample_calls_per_input * limit_state.dimension,
        values.ample_calls_per_target * len(problem.targets),
    )
    state = _with_surrounding(state, 1)
    proposal = build_proposal(
        problem,
        state,
        polytope_share=values.final_polytope_share if efficient else values.poor_polytope_share,
        defensive_share=float(np.clip(limit_state.remaining / ample, *values.defensive_share)),
        final=True,
    )
    return replace(state, proposal=proposal)


def _refitted(
    problem: SearchProblem, state: SearchState, points: dict[int, _WeightedPoints]
) -> SearchState:
    """With a mixture fitted to each target's points. The chains' failures count for the system."""
    fitted = {}
    for k, sample in points.items():
        chains = state.chain_failures if k == 0 else None
        on_polytopes = mixture_on(state.domains[k].polytopes)
        fitted[k] = _fit(sample, chains, on_polytopes, problem.rng)
    return replace(state, fitted=fitted)


def _fit(
    sample: _WeightedPoints,
    chains: Population | None,
    on_polytopes: GaussianMixture | None,
    rng: np.random.Generator,
) -> GaussianMixture | None:
    values = tuning().adaptation
    u = sample.u
    worth = np.empty(0)
    if len(u):
        # Capping the few heaviest weights keeps one point from taking over the fit.
        cap = np.sort(sample.log_weight)[-max(int(np.sqrt(len(u)) / 2), 1)]
        weight = np.exp(np.maximum(np.minimum(sample.log_weight, cap) - cap, -200))
        worth = weight * effective_sample_size(weight) / weight.sum()
    half = np.arange(len(u)) % 2 == 0
    if chains:
        each = values.chain_point_worth * min(1, values.chains_fade_after / max(worth.sum(), 1))
        # Relatives stay in one half, or each would predict the other too well.
        family = np.unique(chains.ancestor, return_inverse=True)[1]
        half = np.append(half, family % 2 == 0)
        u = np.vstack([u, chains.u])
        worth = np.append(worth, np.full(len(chains), each))
    return fit_mixture(u, worth, half, on_polytopes, rng) if len(u) else None


def are_strays(state: SearchState, u: Array) -> Array:
    """Whether each point is far more typical of the defensive part than of the aimed part.

    Such a point, if it fails and no polytope accounts for it, may show another mode.
    """
    planes_serve = state.origin_is_safe and not state.exploration.surrounding
    if not (planes_serve and state.proposal and len(u) and uses(Mechanism.STRAY_FAILURES)):
        return np.zeros(len(u), bool)
    values = tuning().adaptation
    n = u.shape[1]
    plausible = np.ones(len(u), bool)
    if state.coordinates:  # samples of the prior fail too, where the measurements rule them out
        plausible = state.coordinates.distance(u) < tuning().posterior.uncovered
        u = state.coordinates.inverse(u)[0]
    defensive = defensive_mixture(n).log_density(u)
    return plausible & (state.proposal.aimed.log_density(u) < defensive - values.stray_log_ratio)


def follow_strays(
    problem: SearchProblem, state: SearchState, limit_state: LimitState, strays: Points
) -> SearchState:
    """Add the polytopes behind the failures among these points."""
    patience = problem.patience // tuning().adaptation.impatience
    if state.coordinates and len(strays.u):
        limit_state = state.coordinates.limit_state(limit_state, state.system.event)
        v = state.coordinates.inverse(strays.u[: limit_state.remaining // 2])[0]
        strays = Points(v, limit_state(v))  # without the bands of the measurements
    return state.with_system(explain_all(state.system, limit_state, strays, patience))
