"""Evaluates a design chunk by chunk. For an expression, memory does not grow with the samples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.engine.chunk_job import ChunkJob, sample_rows
from pemsens.engine.ledger import Ledger
from pemsens.evaluations import Evaluations, Stage
from pemsens.inputs.joint import Inputs
from pemsens.sampling.design import Chunk, Design
from pemsens.sensitivity.cells import Cells
from pemsens.sensitivity.sums import Sums
from pemsens.sensitivity.tally import Tally, block_rows

DEFAULT_MAX_ROWS = 1_000_000
DEFAULT_MAX_NUMBERS = 9_000_000
MANY_SAMPLES = 500_000


def max_rows(ledger: Ledger) -> float:
    """Runs of a function or a program are always kept whole."""
    if ledger.evaluator.model.solver:
        return np.inf
    narrow = DEFAULT_MAX_NUMBERS // (len(ledger.problem.inputs) + 2)
    return ledger.problem.spec.report.max_rows or min(DEFAULT_MAX_ROWS, narrow)


def drawn(design: Design, inputs: Inputs, samples: int, seed: int, batch: int = 0) -> Evaluations:
    """All the points of a design, not yet evaluated, with weights of mean 1."""
    parts = []
    for chunk in design.chunks(samples, batch):
        for u, weight in design.blocks(inputs, chunk, seed, block_rows(len(inputs))):
            parts.append(
                sample_rows(inputs.from_normal(u), np.full(len(u), np.nan), weight, chunk.group)
            )
    return Evaluations.join(parts)


class Stream:
    """The samples of one design so far. Weights have mean 1 until `normalized`."""

    def __init__(self, ledger: Ledger, design: Design, cells: Cells, *, tolerant: bool = False):
        self.ledger, self.design, self.cells, self.tolerant = ledger, design, cells, tolerant
        self.samples = 0
        self._parts: list[Evaluations] = []
        self._reduced: tuple[Tally, Sums] | None = None
        self._batches = 0

    def extend(self, samples: int, room: float) -> None:
        """Add a batch, of which at most `room` rows are kept."""
        if self.ledger.evaluator.model.solver:
            self._solve(samples)
        else:
            self._reduce(samples, min(room / samples, 1))
        self.samples += samples
        self._batches += 1

    def normalized(self) -> tuple[Tally, Sums]:
        problem = self.ledger.problem
        if self._reduced:
            return self._reduced[0], self._reduced[1].scaled(1 / self.samples)
        rows = self.rows().weighted()
        tally = Tally.around(problem.inputs, problem.limit, self.cells, rows)
        return tally, tally.of(rows)

    def rows(self, guides: Sequence[Evaluations] = ()) -> Evaluations:
        """The kept rows after the `guides`, joined once because a copy is most of the memory."""
        rows = Evaluations.join([*guides, *self._parts])
        return replace(rows, weight=rows.weight / self.samples)

    def _solve(self, samples: int) -> None:
        ledger = self.ledger
        points = drawn(self.design, ledger.problem.inputs, samples, ledger.seed, self._batches)
        rows = ledger.evaluator.evaluate(points.x, Stage.SAMPLING, tolerant=self.tolerant)
        self._parts.append(replace(rows, weight=points.weight, group=points.group))

    def _reduce(self, samples: int, kept_share: float) -> None:
        evaluator, problem = self.ledger.evaluator, self.ledger.problem
        if self._reduced is None:
            trial = drawn(replace(self.design, groups=1), problem.inputs, 256, self.ledger.seed)
            trial = replace(trial, response=evaluator.model.response(trial.x, {}))
            inputs = problem.inputs.accelerated() if samples >= MANY_SAMPLES else problem.inputs
            tally = Tally.around(inputs, problem.limit, self.cells, trial)
            tally.scores  # noqa: B018 (built once here, not in every worker)
            self._reduced = tally, tally.empty(min(self.design.groups, samples))
        tally, total = self._reduced
        tolerant = self.tolerant or evaluator.keep_going
        job = ChunkJob(self.design, evaluator.model, tally, self.ledger.seed, kept_share, tolerant)
        with threadpool_limits(1):  # the chunks are the parallel work
            finished = evaluator.workers.map(job, self.design.chunks(samples, self._batches))
            for chunk, sums, rows in _in_order(finished):
                total.add(chunk.group, sums)
                self._parts.append(rows)
                evaluator.count(chunk.rows, Stage.SAMPLING)


def _in_order(
    finished: Iterator[tuple[int, tuple[Chunk, Sums, Evaluations]]],
) -> Iterator[tuple[Chunk, Sums, Evaluations]]:
    """Rounding depends on the order of addition, which must not depend on the workers."""
    early, turn = {}, 0
    for position, result in finished:
        early[position] = result
        while turn in early:
            yield early.pop(turn)
            turn += 1
