"""Looks for a loss that samples aimed at failure would miss, and aims some of them there.

A rare value of one input may multiply the loss of a failure, or cause a loss with no failure. So
each input in turn is moved far out, from the medians and from a typical failure.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from pemsens.collect.run_log import RunLog
from pemsens.core.runs import Array, Stage
from pemsens.sampling.far_values import far_scores
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.search.records import StepRecord
from pemsens.sampling.search.state import Proposal, SearchState

SHARE_OF_CALLS = 0.15  # at most
NOTABLE = 0.03  # of the rough mean loss: a probe that shows less gets no samples
SHARE_OF_SAMPLES = 0.25
MOST_AIMS = 3  # of the proposal's components, that are copied out to a probe from a failure


@dataclass(frozen=True)
class ProbedLoss(StepRecord):
    """So many runs moved one input far out, and so many of them showed a loss that matters."""

    runs: int
    notable: int

    def __str__(self) -> str:
        return (
            f"{self.runs:,} runs moved one input at a time far out, and samples were aimed at the "
            f"{self.notable} that showed a notable loss."
        )


def aimed_at_loss(log: RunLog, state: SearchState) -> SearchState:
    """The state whose proposal also covers the probes that showed a notable loss."""
    inputs = log.problem.inputs
    responses = log.evaluator.model.responses
    origin = np.zeros(len(inputs))
    typical = _typical_failure(log) if state.proposal else None
    bases = np.array([origin] if typical is None else [origin, typical])
    # The inputs with steps or separate parts come first, in case the calls do not reach to all.
    columns = sorted(range(inputs.width), key=lambda i: not inputs.marginals[i].rough)
    moves = [(i, score) for i in columns for score in far_scores(inputs.marginals[i])]
    moves = moves[: int(SHARE_OF_CALLS * log.remaining) // len(bases)]
    if not moves:
        return state
    points = np.repeat(bases[:, None], 1 + len(moves), axis=1)
    for k, (i, score) in enumerate(moves, 1):
        points[:, k, i] = score
    rows = log.explore(points.reshape(-1, len(inputs)), Stage.EXPLORATION)
    if rows.failed.all():
        return state
    losses = np.abs(np.nan_to_num(responses.losses(rows), posinf=0, neginf=0)).reshape(
        len(bases), -1
    )

    chances = np.array([1, state.probability or ndtr(-np.linalg.norm(bases[-1]))])[: len(bases)]
    gains = (
        chances[:, None]
        * ndtr(-np.abs([score for _, score in moves]))
        * (losses[:, 1:] - losses[:, :1])
    )
    notable = np.argwhere(gains > NOTABLE * chances @ losses[:, 0])
    state = state.noting(ProbedLoss(len(rows), len(notable)))
    if not len(notable):
        return state

    plain = GaussianMixture.standard_normal(len(inputs))
    searched = state.proposal or Proposal(plain, plain, 0)
    parts = [
        (np.sqrt(gains[base, k]), _moved(searched.aimed if base else plain, *moves[k]))
        for base, k in notable
    ]
    probed = GaussianMixture.blend(parts)
    mixture = GaussianMixture.blend(
        [(SHARE_OF_SAMPLES, probed), (1 - SHARE_OF_SAMPLES, searched.mixture)]
    )
    return replace(state, proposal=searched._replace(mixture=mixture))


def _typical_failure(log: RunLog) -> Array | None:
    """The point u of the run so far whose loss, times its probability density, is greatest."""
    rows = log.so_far()
    rows = rows[log.problem.event.fails(rows.quantities) & ~rows.failed]
    if not len(rows):
        return None
    u = rows.normal_points(log.problem.inputs)
    losses = np.abs(np.nan_to_num(log.evaluator.model.responses.losses(rows)))
    return u[np.argmax(np.log(losses + 1e-300) - np.sum(u**2, axis=1) / 2)]


def _moved(mixture: GaussianMixture, column: int, score: float) -> GaussianMixture:
    """Unit Gaussians at the means of a mixture's main components, with one coordinate changed."""
    main = np.argsort(-mixture.shares)[:MOST_AIMS]
    means = np.array([mixture.components[k].mean for k in main])
    means[:, column] = score
    return GaussianMixture(
        [*map(Gaussian, means)], mixture.shares[main] / mixture.shares[main].sum()
    )
