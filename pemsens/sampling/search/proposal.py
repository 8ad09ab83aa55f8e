"""Builds the proposal: a defensive mixture with a part for each target."""

import numpy as np

from pemsens.sampling.geometry.polytope import mixture_on
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.search.state import Proposal, SearchProblem, SearchState
from pemsens.sampling.targets import ALWAYS, TargetKind, of_kind
from pemsens.sampling.tuning import tuning

Parts = list[tuple[float, GaussianMixture | None]]


def defensive_mixture(dimension: int) -> GaussianMixture:
    """The inputs' own distribution and a wider one.

    It bounds the weights, so that moments and the cells of every input stay estimable.
    """
    values = tuning().proposal
    origin = np.zeros(dimension)
    wide = Gaussian(origin, 1 + values.wide_excess / np.sqrt(dimension))
    shares = np.array([1 - values.wide_share, values.wide_share])
    return GaussianMixture([Gaussian(origin), wide], shares)


def build_proposal(
    problem: SearchProblem,
    state: SearchState,
    *,
    polytope_share: float,
    defensive_share: float,
    final: bool,
) -> Proposal:
    """The mixture for all that the search knows.

    Within each target, `polytope_share` goes to its polytopes and the rest to its fitted mixture.
    Targets that are never refitted get samples only from the `final` proposal.
    """
    values = tuning().proposal
    dimension = problem.limit_state.dimension

    def mixture_for(target: int) -> GaussianMixture | None:
        polytopes = state.domains[target].polytopes
        share = polytope_share
        if any(polytope.slack for polytope in polytopes):
            share = values.borrowed_polytope_share
        return _blend([(1 - share, state.fitted.get(target)), (share, mixture_on(polytopes))])

    parts: Parts = [(values.system_share, mixture_for(0))]
    lesser = (
        (TargetKind.MODE, values.mode_share, 0.0),
        (TargetKind.PRIOR, values.prior_share, 0.0),
        (TargetKind.POSITION, values.position_share, values.negligible_position),
    )
    for kind, share, negligible in lesser if final else ():
        targets = [k for k in of_kind(problem.targets, kind) if state.domains[k].polytopes]
        weights = _nearly_even([state.domains[k].probability for k in targets], negligible)
        parts.append((share, _blend([*zip(weights, map(mixture_for, targets), strict=True)])))
    aimed = GaussianMixture.blend(parts)

    parts = [(1 - defensive_share, aimed), (defensive_share, defensive_mixture(dimension))]
    for target in of_kind(problem.targets, TargetKind.POSTERIOR):
        # Moments are then the posterior's, so it takes what the defensive part has to spare.
        kept = min(defensive_share, values.defensive_share[0])
        posterior = mixture_for(target) or GaussianMixture.standard_normal(dimension)
        parts[1] = kept, parts[1][1]
        # A small sample is too coarsely stratified to give the posterior's total for nothing.
        count, most = tuning().posterior.posterior_samples
        needed = min(count / max(problem.limit_state.remaining, 1), most)
        least = max(values.posterior_share, needed)
        if problem.targets[target].event is ALWAYS:  # the defensive part is nearly the posterior
            least -= kept
        parts.append((max(defensive_share - kept, least), posterior))
    return Proposal(GaussianMixture.blend(parts), aimed, len(state.system.polytopes))


def _nearly_even(probabilities: list[float], negligible: float) -> list[float]:
    """Equal weights, but less for targets that are `negligible` beside the likeliest."""
    least = negligible * max(probabilities, default=0)
    return [1.0 if p >= least else max(p / least, 1e-300) for p in probabilities]


def _blend(parts: Parts) -> GaussianMixture | None:
    return GaussianMixture.blend(parts) if any(mixture for _, mixture in parts) else None
