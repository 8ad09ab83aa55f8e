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
from pemsens.collect.streaming import drawn, totals_of
from pemsens.core.runs import Array, Runs, Stage
from pemsens.estimators.probability import estimate_failure, interval_of, relative_half_width
from pemsens.estimators.replicates import NORMAL_95, Replicates
from pemsens.sampling.designs.design import SamplingDesign
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.screening.forecasts import Forecaster
from pemsens.sampling.screening.selection import Screen
from pemsens.sampling.search.records import ReachedPrecision, StepRecord
from pemsens.sampling.tuning import tuning

GROUPS = (8, 32)  # the fewest that give an error, and as many as other designs have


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
    stages: list[Runs] = []
    forecasts = []
    candidates = 0

    def so_far() -> Runs:
        rows = Runs.join(stages)
        return replace(rows, weight=rows.weight / len(rows))

    def totals() -> Replicates:
        return totals_of(so_far(), event, "designed")

    for size in _stage_sizes(count, groups, log.problem.spec.sampling.precision, totals):
        # One thread, so that the runs chosen depend on the seed alone and a journal can resume.
        with threadpool_limits(1):
            forecaster = learn(so_far() if stages else None)
            draw = Screen(mixture, forecaster, factor).draw if forecaster else mixture.draw
            points = drawn(SamplingDesign(draw, groups), inputs, size, log.seed, len(stages))
            u = points.normal_points(inputs)
            forecasts.append(forecaster(u).failure[0] if forecaster else np.ones(size))
        candidates += size * (factor if forecaster else 1)
        rows = log.evaluator.evaluate(points.x, Stage.SAMPLING, u=u, tolerant=True)
        stages.append(replace(rows, weight=points.weight, group=points.group))

    rows = so_far()
    forecast = np.concatenate(forecasts)
    fails = event.fails(rows.quantities) | rows.failed
    wrong = unforeseen = np.inf
    if probability := rows.weight @ fails:
        wrong = float(rows.weight @ ((forecast > 0.5) != fails) / probability)
        unforeseen = float(rows.weight @ (fails & (forecast < values.ruled_out)) / probability)
    record = Screened(len(rows), candidates, wrong, unforeseen, _luck(rows, forecast, totals()))
    precision = log.problem.spec.sampling.precision
    if precision and len(rows) + groups <= count:
        return ScreenedSample(rows, record, (ReachedPrecision(precision),))
    return ScreenedSample(rows, record)


def _luck(rows: Runs, forecast: Array, totals: Replicates) -> float:
    """By how much the interval's top falls short of that which the forecast chances imply.

    Among few samples, a low estimate comes with a low variance, since both lack the heavy
    failures. The chances also count the heavy samples that did not fail.
    """
    values = tuning().screening
    failure = estimate_failure(totals)
    if len(rows) > values.few_samples or not failure.probability:
        return 0.0
    chance = np.where(forecast > values.ruled_out, forecast, 0)
    expected = NORMAL_95 * np.sqrt(rows.weight**2 @ (chance * (1 - chance)))
    return max(float(failure.probability + expected - interval_of(failure)[1]), 0.0)


def _stage_sizes(
    count: int, groups: int, precision: float | None, totals: Callable[[], Replicates]
) -> Iterator[int]:
    """The size of each stage, in whole groups. `totals` gives the sums of the stages so far."""
    values = tuning().screening
    least = values.fewest_in_stage * groups
    if precision:
        yield from growing_batches(count - count % groups, groups, precision, totals, least)
        return
    done = 0
    for share in values.stages:
        size = (int(share * count) - done) // groups * groups
        if share == 1 or min(size, count - done - size) >= least:
            yield size
            done += size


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
