"""The part of the audit that only a surrogate needs: its fit, its band and real samples."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.collect.sample import Sample
from pemsens.collect.screening import Screened, ScreenedSample
from pemsens.collect.streaming import totals_of
from pemsens.collect.surrogate_samples import sample_aimed_by
from pemsens.core.doubts import SURROGATE_UNRELIABLE
from pemsens.core.events import Event
from pemsens.core.quantities import BandEnd
from pemsens.core.records import Doubt
from pemsens.core.runs import Runs
from pemsens.estimators.probability import estimate_failure
from pemsens.sampling.strategy import SamplingStrategy
from pemsens.sampling.surrogate.trained import TrainedSurrogate
from pemsens.sampling.targets import TargetKind
from pemsens.sampling.tuning import tuning


def audit_surrogate(
    log: RunLog,
    strategy: SamplingStrategy,
    trained: TrainedSurrogate,
    sample: Sample,
    unseen: float,
) -> Sample:
    """The sample with the surrogate's doubts, after any calls that are left have checked it.

    `unseen` is the probability of the failure that real runs found and the surrogate lacks.
    """
    values = tuning().surrogate
    modes = [target for target in log.targets if target.kind is TargetKind.MODE]
    sought = tuple(m.name for m in modes if trained.only_aims or not _poor_fit(trained, m.event))
    sample = sample.noting(sought=sought, unseen=unseen)
    if not sample.rows.predicted.any():
        screened = next(record for record in sample.records if isinstance(record, Screened))
        reasons = _why_aim_may_miss(log, trained, sample.rows, screened, unseen)
        # The luck is the system's, and would swamp the interval of a minor mode.
        sample = sample.noting(unseen=unseen + (0 if modes else screened.lucky))
        return replace(sample, doubts=_doubts(log, trained, reasons))
    doubts = _doubts(log, trained, _reasons_for_doubt(log, trained, sample.rows, unseen))
    sample = replace(sample, doubts=doubts)

    can_check = strategy.screens and log.remaining >= values.fewest_real_samples
    # After a poor fit, enough calls are better spent on a search of their own.
    falls_back = doubts and log.remaining >= strategy.fallback_calls
    if not can_check or falls_back or (trained.stopped_early and not doubts):
        return sample
    real = sample_aimed_by(log, trained)
    sample = _reconciled(log, sample, real)
    # Real samples mend a poor fit, but come from the surrogate's proposal, which may lack a mode.
    if any(_why_aim_may_miss(log, trained, real.rows, real.record, unseen)):
        return sample
    return replace(sample, doubts=())


def cannot_aim(log: RunLog, trained: TrainedSurrogate) -> str | None:
    """Why a surrogate may not even know in which directions failure lies, if there is a reason."""
    error = trained.model.relative_error(log.targets[0].event)
    # A noisy model cannot be predicted better than its noise.
    is_noisy = tuning().is_noisy
    if error > tuning().surrogate.aiming_error and not is_noisy:
        return f"it predicts runs left out with an error of {error:.0%}"
    if trained.refutations.unexplained or trained.refutations.unconverged:
        return "a true run failed where it predicts safety, and could not be explained"
    safe = trained.training.margin[trained.training.margin > 0]
    if len(np.unique(safe)) == 1 and trained.tested < tuning().surrogate.fewest_tests_if_flat:
        return "the runs say only pass or fail, so nothing leads to a second way of failing"
    if not (trained.probabilities[-1] or is_noisy):
        return "it predicts no failure"
    return None


def _why_aim_may_miss(
    log: RunLog, trained: TrainedSurrogate, rows: Runs, screened: Screened, unseen: float
) -> Iterator[str]:
    """The reasons to think that real samples of the surrogate's proposal lack a way of failing."""
    values = tuning().surrogate
    if reason := cannot_aim(log, trained):
        yield reason
    if unseen > values.unseen_share * (rows.weight @ log.problem.event.fails(rows.quantities)):
        yield f"true runs found a way of failing that it lacks, of about {unseen:.1g}"
    elif values.most_unforeseen < screened.unforeseen < np.inf:
        yield f"it had ruled out {screened.unforeseen:.0%} of the failure that real samples found"


def _reconciled(log: RunLog, sample: Sample, real: ScreenedSample) -> Sample:
    """The predictions, if real samples bear them out, since they give finer regions; else those."""
    event = log.problem.event
    interval = estimate_failure(totals_of(real.rows, event, "designed")).interval or (0, 1)
    low, high = (end or 0 for end in interval)
    expected = sample.rows.weight @ event.fails(sample.rows.quantities)
    sample = replace(sample, records=(real.record, *real.stopped))
    runs = log.so_far()
    borne_out = real.record.wrong <= tuning().surrogate.borne_out and low <= expected <= high
    if sample.doubts or not borne_out:
        sample = sample.noting(method="importance", output_errors=())
        return replace(sample, rows=Runs.join([runs, real.rows]))
    unweighted = replace(real.rows, weight=np.zeros(len(real.rows)))
    rows = Runs.join([runs, unweighted, sample.rows[len(runs) :]])
    return replace(sample.noting(confirmed=(low / expected, high / expected)), rows=rows)


def _poor_fit(trained: TrainedSurrogate, event: Event) -> str | None:
    values = tuning().surrogate
    error = trained.model.relative_error(event)
    if error > (values.settled_error if trained.settled else values.unsettled_error):
        return f"it predicts runs left out with an error of {error:.0%}"
    return None


def _doubts(log: RunLog, trained: TrainedSurrogate, reasons: Iterator[str]) -> tuple[Doubt, ...]:
    if sentence := "; ".join(reasons):
        return (SURROGATE_UNRELIABLE(reasons=sentence, remedy=_remedy(log, trained)),)
    return ()


def _reasons_for_doubt(
    log: RunLog, trained: TrainedSurrogate, rows: Runs, unseen: float
) -> Iterator[str]:
    values = tuning().surrogate
    system = log.targets[0].event

    def probability_in(view: Runs) -> float:
        return float(view.weight @ log.problem.event.fails(view.quantities))

    probability = probability_in(rows)
    if reason := _poor_fit(trained, system):
        yield reason
    needed = tuning().learning.runs_per_input * (trained.dimension + 1)
    if trained.finished_runs + trained.tested < needed and trained.model.relative_error(system):
        yield f"{trained.finished_runs} runs are too few for {trained.dimension} variables"

    if trained.model.labels:
        yield "some runs fail without a useful value, and only real samples can weigh those"
    if tuning().is_noisy:
        yield "its predictions leave out the model's noise, which only real samples include"

    refutations = trained.refutations
    if unseen > values.unseen_share * probability:
        yield f"true runs found a way of failing that it lacks, of about {unseen:.1g}"
    elif refutations.unexplained or refutations.unconverged:
        yield "a true run failed where it predicts safety, and could not be explained"
    elif refutations.polytopes and not trained.settled:
        yield "true runs proved it wrong, and the calls ran out before it settled again"

    low = probability_in(rows.at_end(BandEnd.MOST_SAFE))
    high = probability_in(rows.at_end(BandEnd.LEAST_SAFE))
    # The training followed the probability of failure together with plausible observations.
    events = log.problem.event, *log.components.plausible
    jointly = np.all([event.fails(rows.quantities) for event in events], axis=0)
    recent = [*trained.probabilities[-3:], float(rows.weight @ jointly)]
    if not len(trained.training.failures.u):
        yield "no true run failed"
    elif high > values.widest_band * low:
        yield f"it allows any P_f from {low:.2g} to {high:.2g}"
    elif max(recent) > values.most_drift * min(recent):
        yield "its P_f was still moving"


def _remedy(log: RunLog, trained: TrainedSurrogate) -> str:
    """Advice: a budget that doubles the training, if a surrogate can take it, or else sampling."""
    budget = log.budget or 0
    # The total indices take half of any budget.
    factor = 2 if log.problem.spec.indices and log.problem.spec.indices.enabled else 1
    sampling = factor * max(5000, 100 * len(log.problem.inputs), 4 * budget)
    if tuning().is_noisy:  # no search by slopes could help
        return f"Try a budget of {sampling:,}, or the method sobol if failure is common."
    more = max(2 * trained.finished_runs, 12 * trained.dimension, 2 * budget)
    if trained.model.labels:  # enough for real samples to follow the training
        more = max(more, 4 * tuning().surrogate.fewest_real_samples)
    training = f"a budget of {factor * more}, or " if more <= tuning().learning.most_runs else ""
    return f"Try {training}the method importance with a budget of {sampling:,}."
