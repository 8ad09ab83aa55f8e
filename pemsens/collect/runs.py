"""The runs of one study, shared by its stages."""

from dataclasses import dataclass, field

import numpy as np

from pemsens.core.evaluations import Array, Evaluations, Stage
from pemsens.core.records import Doubt
from pemsens.estimators.replicates import Replicates
from pemsens.evidence import Draw
from pemsens.models.evaluator import Evaluator
from pemsens.sampling.search.limit_state import LimitState
from pemsens.study.study import Problem

UNLIMITED = 10**15


@dataclass(frozen=True, eq=False)
class Samples:
    """`rows` holds the study's unweighted runs too, and may be only some of those in `sums`."""

    draw: Draw
    rows: Evaluations
    sums: Replicates | None = None


@dataclass
class RunLog:
    """`unweighted` are the runs so far that carry no weight."""

    problem: Problem
    evaluator: Evaluator
    seed: int
    unweighted: list[Evaluations] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    supplied: Evaluations | None = None  # by the user, for the surrogate

    @property
    def remaining(self) -> int:
        return int(min(self.evaluator.remaining, UNLIMITED))

    @property
    def costly(self) -> bool:
        solver = self.evaluator.model.solver
        return solver is not None and not solver.vectorized

    def rng(self, stage: Stage) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(int(stage),)))

    def run(self, x: Array, stage: Stage, *, tolerant: bool = False) -> Evaluations:
        self.unweighted.append(self.evaluator.evaluate(x, stage, tolerant=tolerant))
        return self.unweighted[-1]

    def limit_state(
        self, stage: Stage, calls: float = UNLIMITED, undefined: float = np.inf
    ) -> LimitState:
        """For searches, which visit points so unlikely that a failed run there need not stop."""
        inputs, event = self.problem.inputs, self.problem.event

        def margin(u: Array) -> Array:
            return event.margin(self.run(inputs.from_normal(u), stage, tolerant=True).quantities)

        return LimitState(margin, len(inputs), int(min(calls, self.remaining)), undefined)

    def so_far(self) -> Evaluations:
        nothing = Evaluations.of(
            np.empty((0, len(self.problem.inputs))), np.empty(0), Stage.MOMENTS
        )
        return Evaluations.join(self.unweighted or [nothing])
