"""The steps of the pipeline for a study with many outputs, which need plain samples as well."""

from dataclasses import replace

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.core.events import Threshold, alternatives
from pemsens.core.runs import Array, Runs, Stage
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.far_values import far_scores
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.search.entries import (
    AimedAtEntries,
    clusters_of,
    mixture_for,
    plain_samples_suffice,
    planes_of,
    unfitted,
    with_rare_values,
)
from pemsens.sampling.search.state import Proposal, SearchProblem, SearchState, StepResult
from pemsens.sampling.strategy import SamplingStrategy
from pemsens.sampling.tuning import tuning


def entry_margins(log: RunLog, rows: Runs) -> Array:
    """The margin of every entry to each of its limits, shape (runs, margins)."""
    responses = log.evaluator.model.responses
    arrays = responses.arrays(rows)
    margins = np.hstack(
        [np.empty((len(rows), 0))]
        + [
            margin
            for name, limit in responses.limits.items()
            for margin in limit.margins(arrays[name]).values()
        ]
    )
    return margins[:, ~np.isinf(margins).any(axis=0)]


def aim_at_entries(
    log: RunLog, strategy: SamplingStrategy, problem: SearchProblem, state: SearchState
) -> StepResult:
    """The initializer that finds a direction for every limit and mode, from one batch of runs.

    It ends the search if it is the strategy's only one, or if failure is common enough for the
    plain samples to find whatever it missed.
    """
    is_alone = len(strategy.initializers) == 1
    ways = alternatives(log.components.system)
    is_series = ways == {Threshold(quantity=k) for k in range(log.components.width)}
    rows = log.so_far().finished() if log.entry_planes else _plain_runs(log, problem)
    if rows is None:
        return replace(state, finished=is_alone), None
    log.components.scale_entries(rows)
    margins = _all_margins(log, rows)
    u = rows.normal_points(log.problem.inputs)
    planes = log.entry_planes or planes_of(u, margins)
    probes = _probes_of_rare_values(log.problem.inputs)
    affordable = probes[: int(tuning().entries.probe_share * log.remaining)]
    if len(affordable) and len(probed := log.explore(affordable, Stage.EXPLORATION).finished()):
        assert probed.u is not None
        planes = with_rare_values(planes, u, margins, probed.u, _all_margins(log, probed))
    clusters = clusters_of(planes)
    plain_samples = strategy.plain_share * log.remaining
    suffice = is_series and plain_samples_suffice(clusters, plain_samples, problem.rng)
    if is_series:  # so that a search follows only those failures that no cluster accounts for
        domains = tuple(replace(domain, outer_parts=tuple(clusters)) for domain in state.domains)
        state = replace(state, domains=domains)
    doubtful = unfitted(planes) if is_alone and not suffice else 0
    untried = is_alone and not suffice and len(affordable) < len(probes)
    record = AimedAtEntries(
        len(rows),
        margins.shape[1],
        mixture_for(clusters),
        doubtful,
        untried,
    )
    # No plane shows where a model gives no result, which only a search can aim at.
    is_enough = suffice and not log.problem.counts_failed_runs
    return replace(state, finished=is_alone or is_enough), record


def _all_margins(log: RunLog, rows: Runs) -> Array:
    """The margins of the entries, and of the components too if the study has other modes."""
    margins = entry_margins(log, rows)
    if log.problem.has_only_limits:
        return margins
    return np.hstack([margins, np.nan_to_num(log.components.of(rows))])


def _probes_of_rare_values(inputs: JointDistribution) -> Array:
    """Points u that each give one input with steps or separate parts a value that few runs have."""
    least = tuning().entries.rare_score
    rough = [i for i, one in enumerate(inputs.marginals) if one.rough and i not in inputs.recorded]
    moves = [(i, z) for i in rough for z in far_scores(inputs.marginals[i]) if abs(z) > least]
    probes = np.zeros((len(moves), len(inputs)))
    for probe, (i, score) in zip(probes, moves, strict=True):
        probe[i] = score
    return probes


def _plain_runs(log: RunLog, problem: SearchProblem) -> Runs | None:
    """A batch of finished runs to fit planes to, or None if they would be too few."""
    values = tuning().entries
    dimension = problem.limit_state.dimension
    fewest = dimension + values.fewest_spare_runs
    ample = min(values.share * log.remaining, values.ample_runs)
    count = int(
        min(max(values.runs_per_input * dimension, ample), values.most_share * log.remaining)
    )
    if count < fewest:
        return None
    rows = log.explore(problem.rng.standard_normal((count, dimension)), Stage.EXPLORATION)
    problem.check_plain_runs()
    return rows.finished() if np.sum(~rows.failed) >= fewest else None


def serving_outputs(strategy: SamplingStrategy, state: SearchState) -> SearchState:
    """The state whose proposal also has the strategy's plain share, and the entries' part."""
    record = state.record_of(AimedAtEntries)
    entries = record.mixture if record else None
    searched = state.proposal
    if not (strategy.plain_share and (entries or searched)):
        return state
    share = tuning().entries.proposal_share
    whole = GaussianMixture.blend([(share, entries), (1 - share, searched and searched.mixture)])
    aimed = GaussianMixture.blend([(share, entries), (1 - share, searched and searched.aimed)])
    plain = GaussianMixture.standard_normal(len(whole.components[0].mean))
    mixture = GaussianMixture.blend(
        [(strategy.plain_share, plain), (1 - strategy.plain_share, whole)]
    )
    return replace(state, proposal=Proposal(mixture, aimed, searched.polytopes if searched else 0))
