"""Real samples of a proposal that a cheap model screens, in stages between which it learns.

Each stage is an unbiased sample whatever the stages before it showed, and counts in proportion to
its size. So the same runs both improve the cheap model and give the estimate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.collect.run_log import RunLog
from pemsens.collect.streaming import drawn_chunks, totals_of
from pemsens.core.runs import Array, Runs, Stage
from pemsens.estimators.probability import estimate_failure, interval_of, relative_half_width
from pemsens.estimators.replicates import NORMAL_95, Replicates
from pemsens.models.observations import joint_log_likelihood
from pemsens.sampling.designs.design import Chunk, SamplingDesign
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.screening.forecasts import Forecaster
from pemsens.sampling.screening.selection import Screen
from pemsens.sampling.search.records import ReachedPrecision, StepRecord
from pemsens.sampling.tuning import tuning

GROUPS = (8, 32)  # the fewest that give an error, and as many as other designs have
LARGEST_MISFIT = 1e300  # in place of an infinite one, if no sample agrees with the observations


@dataclass(frozen=True)
class Screened(StepRecord):
    """A cheap model chose so many real samples among so many candidates.

    `wrong` is the probability of its wrong verdicts over P_f, and `unforeseen` the share of P_f in
    failures that it had all but ruled out. `lucky` is how far above its interval P_f could lie, if
    the heavy samples that might have failed were safe only by chance.
    """

    samples: int
    candidates: int
    wrong: float
    unforeseen: float
    lucky: float = 0.0

    def __str__(self) -> str:
        if self.candidates == self.samples:
            return f"No cheap model fitted well enough to screen the {self.samples:,} real samples."
        return (
            f"A cheap model chose {self.samples:,} real samples among {self.candidates:,} "
            f"candidates. Its wrong verdicts were {min(self.wrong, 1):.1%} of P_f."
        )


class ScreenedSample(NamedTuple):
    """The weighted `rows`, the `record` of their screening, and whether they `stopped` early."""

    rows: Runs
    record: Screened
    stopped: tuple[ReachedPrecision, ...] = ()


def candidates_per_sample(log: RunLog, samples: int, most: int) -> int:
    """How many candidates can be drawn for each real sample, if there may be `most` in all."""
    values = tuning().screening
    numbers = max(len(log.problem.inputs), len(log.components))
    return int(min(min(most, values.most_numbers // numbers) // samples, values.factors[1]))


def sample_screened(
    log: RunLog,
    mixture: GaussianMixture,
    learn: Callable[[Runs | None], Forecaster | None],
    count: int,
    factor: int,
) -> ScreenedSample:
    """At most `count` real samples, each chosen among `factor` candidates from the mixture.

    `learn` fits the cheap model, given the samples so far. If it gives none, a stage is unscreened.
    """
    values = tuning().screening
    inputs = log.problem.inputs
    event = log.problem.event
    groups = int(np.clip(count // values.samples_per_group, *GROUPS))
    unscreened = SamplingDesign(mixture.draw, groups)
    stages: list[Runs] = []
    forecasts = []
    candidates = 0
    pays = True

    def so_far() -> Runs:
        rows = Runs.join(stages)
        sizes = np.bincount(rows.group)
        return replace(rows, weight=rows.weight / (len(sizes) * sizes[rows.group]))

    def totals() -> Replicates:
        return totals_of(so_far(), event, "designed")

    precision = log.problem.spec.sampling.precision
    for chunks in _stages(unscreened, count, precision, totals):
        # One thread, so that the runs chosen depend on the seed alone and a journal can resume.
        with threadpool_limits(1):
            pays = pays and (not stages or _has_paid(log, mixture, so_far()))
            forecaster = learn(so_far() if stages else None) if pays else None
            design = unscreened
            if forecaster:
                design = replace(design, draw=Screen(mixture, forecaster, factor).draw)
            points = drawn_chunks(design, inputs, chunks, log.seed)
            u = points.normal_points(inputs)
            forecasts.append(forecaster(u).failure[0] if forecaster else np.full(len(u), np.nan))
        candidates += len(u) * (factor if forecaster else 1)
        rows = log.evaluator.evaluate(points.x, Stage.SAMPLING, u=u, tolerant=True)
        stages.append(replace(rows, weight=points.weight, group=points.group))

    rows = so_far()
    record = _judged(log, rows, np.concatenate(forecasts), candidates)
    if precision and len(rows) + groups <= count:
        return ScreenedSample(rows, record, (ReachedPrecision(precision),))
    return ScreenedSample(rows, record)


def _likelihood(log: RunLog, rows: Runs) -> Array:
    """That of the observations in each row, over the greatest. It is 1 if there are none."""
    logarithm = joint_log_likelihood(log.evaluator.model.responses.observations, rows)
    # A run without a result is taken to agree with them as well as most do.
    logarithm[rows.failed] = np.median(logarithm)
    return np.exp(logarithm - logarithm.max(initial=-LARGEST_MISFIT))


def _has_paid(log: RunLog, mixture: GaussianMixture, rows: Runs) -> bool:
    """Whether the samples so far give no sign that the mixture alone would have done better.

    Their failures estimate the mean squared weight of both designs.
    """
    values = tuning().screening
    factor = _likelihood(log, rows) * log.problem.event.fails(rows.quantities)
    # Under strong noise, one unlucky heavy sample says nothing against the forecast.
    if np.count_nonzero(factor) < values.fewest_to_compare or tuning().is_noisy:
        return True
    failures = rows[factor > 0]
    screened = failures.weight * len(rows)
    unscreened = np.exp(mixture.log_weight(failures.normal_points(log.problem.inputs)))
    share = screened / screened.max() * factor[factor > 0] ** 2
    return bool(share @ screened <= values.most_loss * (share @ unscreened))


def _judged(log: RunLog, rows: Runs, forecast: Array, candidates: int) -> Screened:
    """The record of a screened sample, from the chance of failure that was forecast for each row.

    That is NaN for the rows of a stage that was not screened.
    """
    event = log.problem.event
    luck = _luck(rows, forecast, totals_of(rows, event, "designed"))
    weight = rows.weight * _likelihood(log, rows)
    fails = event.fails(rows.quantities) | rows.failed
    wrong = unforeseen = np.inf
    weight[np.isnan(forecast)] = 0
    if probability := weight @ fails:
        ruled_out = forecast < tuning().screening.ruled_out
        wrong = float(weight @ ((forecast > 0.5) != fails) / probability)
        unforeseen = float(weight @ (fails & ruled_out) / probability)
    return Screened(len(rows), candidates, wrong, unforeseen, luck)


def _luck(rows: Runs, forecast: Array, totals: Replicates) -> float:
    """By how much the interval's top falls short of that which the forecast chances imply.

    Among few samples, a low estimate comes with a low variance, since both lack the heavy
    failures. The chances also count the heavy samples that did not fail.
    """
    values = tuning().screening
    failure = estimate_failure(totals)
    # A noisy model's chances are real, so its heavy samples may all be lucky however many they are.
    if (len(rows) > values.few_samples and not tuning().is_noisy) or not failure.probability:
        return 0.0
    chance = np.where(forecast > values.ruled_out, forecast, 0)
    expected = NORMAL_95 * np.sqrt(rows.weight**2 @ (chance * (1 - chance)))
    return max(float(failure.probability + expected - interval_of(failure)[1]), 0.0)


def _stages(
    design: SamplingDesign, count: int, precision: float | None, totals: Callable[[], Replicates]
) -> Iterator[list[Chunk]]:
    """The chunks of each stage. `totals` gives the sums of the stages so far.

    A stage is as a rule some whole groups, since a group is best stratified if it is drawn at once.
    A sample that may stop early needs a part of every group in each stage.
    """
    values = tuning().screening
    groups = design.groups
    if precision:
        first = values.fewest_in_stage * groups
        sizes = growing_batches(count - count % groups, groups, precision, totals, first)
        for batch, size in enumerate(sizes):
            yield list(design.chunks(size, batch))
        return
    chunks = list(design.chunks(count))
    start = 0
    while start < groups:
        growth = values.stage_growth if count > values.few_samples else 0
        end = start + max(int(growth * start), groups // GROUPS[0])
        yield chunks[start:end]
        start = end


def growing_batches(
    samples: int, groups: int, precision: float, totals: Callable[[], Replicates], first: int
) -> Iterator[int]:
    """The sizes of batches, until P_f has this precision or all the `samples` are spent."""
    done = 0
    batch = min(first, samples)
    while batch:
        yield batch
        done += batch
        sums = totals()
        reached = relative_half_width(estimate_failure(sums), sums)
        if reached <= precision:
            return
        # The samples needed go as the square of the error, but no batch more than doubles them.
        growth = np.clip((reached / precision) ** 2 - 1, 0.25, 1)
        batch = min(samples - done, max(int(growth * done) // groups, 1) * groups)
