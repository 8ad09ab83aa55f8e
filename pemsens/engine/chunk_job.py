"""The work on one chunk of an expression's samples. Workers load this, so it imports little."""

import math
from dataclasses import dataclass

import numpy as np

from pemsens.evaluations import Array, Evaluations, Stage
from pemsens.models.evaluator import failed_run
from pemsens.models.model import Model
from pemsens.sampling.design import Chunk, Design
from pemsens.sensitivity.sums import Sums
from pemsens.sensitivity.tally import Tally, block_rows

_THINNING = 1  # the purpose of a chunk's second stream


def sample_rows(x: Array, response: Array, weight: Array | None, group: int) -> Evaluations:
    count = len(response)
    weight = np.ones(count) if weight is None else weight
    groups, stages = np.full(count, group, np.uint8), np.full(count, Stage.SAMPLING, np.uint8)
    return Evaluations(x, response, {}, weight, groups, stages)


@dataclass(frozen=True)
class ChunkJob:
    """Everything that a worker needs to reduce one chunk of an expression."""

    design: Design
    model: Model
    tally: Tally
    seed: int
    kept_share: float
    tolerant: bool

    def __call__(self, chunk: Chunk) -> tuple[Chunk, Sums, Evaluations]:
        # Freeing one large block makes glibc keep smaller ones for reuse. Otherwise it returns
        # every temporary array to the system, and page faults take a third of the time.
        np.empty(24 * 2**20, np.uint8)
        inputs, limit, sums = self.tally.inputs, self.tally.limit, self.tally.empty()
        rng, kept = np.random.default_rng(chunk.stream(self.seed, _THINNING)), []
        for u, weight in self.design.blocks(inputs, chunk, self.seed, block_rows(len(inputs))):
            z = inputs.correlate(u)
            x = inputs.from_scores(z)
            response = self.model.response(x, {})
            if not self.tolerant and np.isnan(response).any():
                raise failed_run(self.model, x[np.isnan(response).argmax()])
            self.tally.add(sums, 0, z, response, weight)
            rows = sample_rows(x, response, weight, chunk.group)
            kept.append(rows.thinned(max(math.ceil(self.kept_share * len(x)), 2), limit, rng))
        most = max(int(self.kept_share * chunk.rows), 2)
        return chunk, sums, Evaluations.join(kept).thinned(most, limit, rng)
