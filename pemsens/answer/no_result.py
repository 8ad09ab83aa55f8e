"""The part of P_f that is runs without a result, in a study that counts those as failures."""

from dataclasses import replace

import numpy as np

from pemsens.answer.samples import Estimates
from pemsens.core.doubts import FAILED_IN_A_ROW
from pemsens.core.events import Event, Threshold
from pemsens.core.quantities import RESPONSE
from pemsens.core.records import Doubt, Failure
from pemsens.core.runs import Runs
from pemsens.estimators.cells import Cells
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.sums import Total
from pemsens.estimators.tally import Tally
from pemsens.inputs.joint import JointDistribution

# Samples come in random order, so a last streak of failed runs that is this long, and this many
# times as long as any other, is no chance.
SHORTEST_STREAK = 20
STREAK_FACTOR = 3


def with_no_result_share(failure: Failure, estimates: Estimates) -> Failure:
    """The estimate of P_f, with the probability that a run gave no result given that it fails."""
    event = estimates.question.event
    if not (event.counts_failed_runs and failure.probability):
        return failure
    block_size = estimates.information.block_size
    views = [rows for rows in estimates.band_rows if event.fails(rows.quantities).any()]
    middle, *band = (_among_failures(rows, event, block_size) for rows in (estimates.rows, *views))
    measure = estimates.part_of_failure(middle, band, condition=failure.probability)
    share = replace(measure, unseen_otherwise=measure.unseen, ceiling=1.0).estimate()
    return failure.model_copy(
        update={
            "no_result_share": share.probability or 0.0,
            "no_result_share_interval": share.interval,
        }
    )


def about_the_last_runs(estimates: Estimates) -> list[Doubt]:
    """The doubt, if any, that the solver stopped working while the samples were being run."""
    failed = estimates.rows.failed
    # Only a solver's errors have a reason, and only its rows are in the order in which they ran.
    by_solver = estimates.evidence.information.failed_because and not estimates.origin.predicted
    if not (by_solver and estimates.question.event.counts_failed_runs):
        return []
    streaks = np.diff(np.flatnonzero(~failed), prepend=-1, append=len(failed)) - 1
    if streaks[-1] < max(SHORTEST_STREAK, STREAK_FACTOR * streaks[:-1].max(initial=0)):
        return []
    return [FAILED_IN_A_ROW(count=streaks[-1])]


def _among_failures(rows: Runs, event: Event, block_size: float) -> Replicates:
    """The sums over the failures alone, in which giving no result takes the place of failure."""
    failing = rows[event.fails(rows.quantities)]
    flag = np.where(failing.failed, -1.0, 1.0)
    flagged = replace(failing, quantities={RESPONSE: flag}, failed=np.zeros(len(failing), bool))
    tally = Tally(JointDistribution([]), Threshold(), Cells(), shift=0.0, scale=1.0)
    replicates = Replicates.of(tally, flagged, "relative", block_size)
    # As for a mode's share, a typical failure's weight says how much could have been missed.
    sums = replicates.sums
    typical = sums.total(Total.SQUARED_WEIGHT) / sums.total(Total.WEIGHT)
    return replace(replicates, sums=replace(sums, heaviest=np.full(sums.groups, typical)))
