"""Runs a design chunk by chunk. For an expression, memory does not grow with the samples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.collect.chunk_job import ChunkJob, Reduced, as_samples
from pemsens.collect.run_log import RunLog
from pemsens.core.events import Event
from pemsens.core.records import Weighting
from pemsens.core.runs import Runs, Stage
from pemsens.estimators.cells import Cells
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.sums import Sums
from pemsens.estimators.tally import Tally, block_rows
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.designs.design import Chunk, SamplingDesign

DEFAULT_MAX_ROWS = 1_000_000
DEFAULT_MAX_NUMBERS = 9_000_000  # of the inputs, the response and the weight
MANY_SAMPLES = 500_000  # from which tables of the quantile functions repay their setting up


def max_rows(log: RunLog) -> float:
    """The most rows to keep. Runs of a function or a program are always kept whole."""
    if log.evaluator.model.solver:
        return np.inf
    affordable = DEFAULT_MAX_NUMBERS // (len(log.problem.inputs) + 2)
    return log.problem.spec.report.max_rows or min(DEFAULT_MAX_ROWS, affordable)


def drawn(
    design: SamplingDesign, inputs: JointDistribution, samples: int, seed: int, batch: int = 0
) -> Runs:
    """All the points of a design, not yet evaluated, with weights of mean 1."""
    return drawn_chunks(design, inputs, design.chunks(samples, batch), seed)


def drawn_chunks(
    design: SamplingDesign, inputs: JointDistribution, chunks: Iterable[Chunk], seed: int
) -> Runs:
    """The same for some of its chunks."""
    coordinates = inputs.coordinates[: inputs.width]
    parts = []
    for chunk in chunks:
        for u, weight in design.blocks(inputs, chunk, seed, block_rows(len(inputs))):
            rows = Runs.at(coordinates, inputs.from_normal(u), Stage.SAMPLING, u=u)
            parts.append(as_samples(rows, weight, chunk.group))
    return Runs.join(parts)


def totals_of(rows: Runs, event: Event, weighting: Weighting) -> Replicates:
    """The sums of weighted rows that P_f and its interval need, without those by input."""
    tally = Tally.around(JointDistribution([]), event, Cells(), rows)
    return Replicates.of(tally, rows.weighted(), weighting)


class Stream:
    """The samples of one design so far, to which batches can be added.

    A solver's runs are all kept, and so are those of a predictive distribution. Otherwise an
    expression's are summed chunk by chunk, perhaps by several workers, and only a subsample is
    kept. With `tolerant`, a failed run stops nothing.
    """

    def __init__(
        self, log: RunLog, design: SamplingDesign, cells: Cells, *, tolerant: bool = False
    ):
        self.samples = 0
        self._log = log
        self._design = design
        self._cells = cells
        self._tolerant = tolerant or log.first is not None
        self._parts: list[Runs] = []  # whose weights have mean 1
        self._summed: tuple[Tally, Sums] | None = None
        self._batches = 0

    def extend(self, samples: int, room: float) -> None:
        """Add a batch, of which at most `room` rows are kept."""
        if self._log.evaluator.model.solver or self._log.first:
            self._run_solver(samples)
        else:
            with threadpool_limits(1):  # the chunks are the parallel work
                self._sum_expression(samples, min(room / samples, 1))
        self.samples += samples
        self._batches += 1

    def sums(self) -> Replicates | None:
        """The sums of all an expression's samples, or None for a solver."""
        if not self._summed:
            return None
        tally, sums = self._summed
        return Replicates(tally, sums.scaled(1 / self.samples), self._design.weighting)

    def final_sums(self, rows: Runs) -> Replicates | None:
        """The `sums` to store beside these `rows`.

        A what-if that makes one mode the failure sums the kept rows. If those are all the samples,
        the modes are summed from them too, so that rounding cannot make the two differ.
        """
        sums = self.sums()
        if not sums or not sums.tally.modes or sums.sums.equal_weights:
            return sums
        weighted = rows.weighted()
        if len(weighted) < self.samples:
            return sums
        return Replicates.of(sums.tally, weighted, sums.weighting)

    def totals(self) -> Replicates:
        """Sums that give P_f so far, for any kind of model."""
        return self.sums() or totals_of(
            self.rows(), self._log.problem.event, self._design.weighting
        )

    def rows(self, unweighted: Sequence[Runs] = ()) -> Runs:
        """The `unweighted` rows and then the kept samples, as one table."""
        rows = Runs.join([*unweighted, *self._parts])
        return replace(rows, weight=rows.weight / self.samples)

    def _run_solver(self, samples: int) -> None:
        log = self._log
        points = drawn(self._design, log.problem.inputs, samples, log.seed, self._batches)
        rows = log.evaluator.evaluate(points.x, Stage.SAMPLING, u=points.u, tolerant=self._tolerant)
        self._parts.append(replace(rows, weight=points.weight, group=points.group))

    def _sum_expression(self, samples: int, kept_share: float) -> None:
        evaluator = self._log.evaluator
        problem = self._log.problem
        tolerant = self._tolerant or evaluator.keep_going
        chunks = self._design.chunks(samples, self._batches)

        def job(tally: Tally, first: bool = False) -> ChunkJob:
            seed = self._log.seed
            return ChunkJob(self._design, evaluator.model, tally, seed, kept_share, tolerant, first)

        finished = []
        if self._summed is None:  # the first chunk runs here, and sets the scale for all the others
            inputs = problem.inputs.accelerated() if samples >= MANY_SAMPLES else problem.inputs
            unscaled = dict.fromkeys(problem.modes, (0.0, 1.0))
            tally = Tally(inputs, problem.event, self._cells, 0.0, 1.0, unscaled)
            finished.append(job(tally, first=True)(next(chunks)))
            groups = min(self._design.groups, samples)
            self._summed = finished[0].tally or tally, tally.empty(groups)
        tally, total = self._summed
        for reduced in chain(finished, _in_order(evaluator.workers.map(job(tally), chunks))):
            total.add(reduced.chunk.group, reduced.sums)
            self._parts.append(reduced.rows)
            evaluator.count(reduced.chunk.rows, Stage.SAMPLING)


def _in_order(finished: Iterator[tuple[int, Reduced]]) -> Iterator[Reduced]:
    """The chunks in their own order, since rounding must not depend on which worker was first."""
    waiting = {}
    turn = 0
    for position, reduced in finished:
        waiting[position] = reduced
        while turn in waiting:
            yield waiting.pop(turn)
            turn += 1
