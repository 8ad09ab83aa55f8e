"""The audit, which every strategy's sample passes: could it have missed a way of failing?

An aimed sample says nothing of where it was not aimed, and its interval cannot show that. So the
audit looks for failing polytopes that the sample was not aimed at, and asks the sampler how much of
each it cannot show. It also says whether the search ended too soon, and what it ruled out.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.collect.sample import BlindSpots, Sample, runs_as_points
from pemsens.collect.surrogate_audit import audit_surrogate
from pemsens.core.doubts import MODE_MISSED, SEARCH_UNFINISHED
from pemsens.core.records import Doubt
from pemsens.core.runs import Runs, Stage
from pemsens.sampling.geometry.domain import with_design_points
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.search.adaptation import are_strays, follow_strays
from pemsens.sampling.search.exploration import explore, ruled_out, why_unfinished
from pemsens.sampling.search.state import SearchProblem, SearchState
from pemsens.sampling.strategy import SamplingStrategy
from pemsens.sampling.surrogate.trained import TrainedSurrogate
from pemsens.sampling.targets import TargetKind, of_kind
from pemsens.sampling.tuning import tuning


def audit(
    log: RunLog,
    strategy: SamplingStrategy,
    problem: SearchProblem,
    state: SearchState,
    sample: Sample,
) -> Sample:
    """The sample with its doubts, and with its steps and what was ruled out as sentences."""
    doubts = [*_unfinished_search(state)]
    missed = _missed_polytopes(log, problem, state, sample)
    finding = ruled_out(state.exploration, state.probability)
    if trained := state.record_of(TrainedSurrogate):
        sample = audit_surrogate(log, strategy, trained, sample, unseen=sum(missed.values()))
        if sample.doubts:
            finding = None
    elif sample.blind_spots:
        if missed:
            distance = float(np.linalg.norm(next(iter(missed)).centre))
            doubts.append(MODE_MISSED(distance=distance, remedy=sample.blind_spots.remedy))
        modes = of_kind(problem.targets, TargetKind.MODE)
        sought = tuple(problem.targets[k].name for k in modes if state.domains[k].polytopes)
        sample = sample.noting(sought=sought)

    steps = [str(record) for record in state.history]
    # A function or a program can hide its modes, so there the finding stands out from the steps.
    if finding and not log.evaluator.model.solver:
        steps.append(finding)
        finding = None
    steps += map(str, sample.records)
    sample = sample.noting(steps=tuple(steps), ruled_out=finding)
    return replace(sample, doubts=(*doubts, *sample.doubts), records=())


def _unfinished_search(state: SearchState) -> Iterator[Doubt]:
    reasons = [why_unfinished(state.system, state.exploration, state.probability)]
    reasons += [record.why_unfinished() for record in state.history]
    if reason := next(filter(None, reasons), None):
        yield SEARCH_UNFINISHED(
            count=len(state.system.polytopes or state.system.outer_parts), state=reason
        )


def _missed_polytopes(
    log: RunLog, problem: SearchProblem, state: SearchState, sample: Sample
) -> dict[Polytope, float]:
    """The failing polytopes that matter and that the sample cannot show, with what it misses."""
    blind_spots = sample.blind_spots
    if blind_spots is None:
        return {}
    limit_state = log.limit_state(Stage.EXPLORATION, blind_spots.calls)
    aimed_at = 0
    if state.proposal is None:
        state = _with_second_opinion(problem, state, limit_state, blind_spots)
    else:
        aimed_at = state.proposal.polytopes
        strays = runs_as_points(log, limit_state, _stray_failures(log, state, sample.rows))
        state = follow_strays(problem, state, limit_state, strays)
    others = state.system.polytopes[aimed_at:]
    missed = {polytope: blind_spots.missed_probability(polytope) for polytope in others}
    return {polytope: probability for polytope, probability in missed.items() if probability}


def _stray_failures(log: RunLog, state: SearchState, rows: Runs) -> Runs:
    """The real samples that failed, or gave no result, where the proposal was not aimed."""
    audited = np.flatnonzero((rows.weight > 0) & ~rows.predicted)[: tuning().sample.most_audited]
    failing = audited[(log.problem.event.fails(rows.quantities) | rows.failed)[audited]]
    return rows[failing[are_strays(state, rows.normal_points(log.problem.inputs)[failing])]]


def _with_second_opinion(
    problem: SearchProblem, state: SearchState, limit_state: LimitState, blind_spots: BlindSpots
) -> SearchState:
    """With design points and an exploration, for a sampler that aimed itself without either."""
    probability = blind_spots.probability
    if probability >= tuning().sample.second_opinion_below or limit_state.remaining < 2:
        return state
    half = limit_state.budget // 2
    domains, origin_is_safe = with_design_points([state.system], limit_state.part(half))
    if origin_is_safe:
        domains, _ = explore(domains, limit_state, half, problem.rng, least_probability=probability)
    return state.with_system(domains[0])
