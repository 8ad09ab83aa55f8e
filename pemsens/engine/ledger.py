"""The runs of one study, shared by its stages."""

from dataclasses import dataclass, field

import numpy as np

from pemsens.evaluations import Array, Evaluations, Stage
from pemsens.models.evaluator import Evaluator
from pemsens.records import Doubt
from pemsens.sampling.limit_state import LimitState
from pemsens.study.study import Problem

UNLIMITED = 10**15


@dataclass
class Ledger:
    """`guides` are the runs so far that carry no weight."""

    problem: Problem
    evaluator: Evaluator
    seed: int
    guides: list[Evaluations] = field(default_factory=list)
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

    def respond(self, x: Array, stage: Stage, *, tolerant: bool = False) -> Array:
        self.guides.append(self.evaluator.evaluate(x, stage, tolerant=tolerant))
        return self.guides[-1].response

    def limit_state(
        self, stage: Stage, calls: float = UNLIMITED, undefined: float = np.inf
    ) -> LimitState:
        """For searches, which visit points so unlikely that a failed run there need not stop."""
        inputs, limit = self.problem.inputs, self.problem.limit

        def margin(u: Array) -> Array:
            return limit.margin(self.respond(inputs.from_normal(u), stage, tolerant=True))

        return LimitState(margin, len(inputs), int(min(calls, self.remaining)), undefined)

    def so_far(self) -> Evaluations:
        nothing = Evaluations.of(
            np.empty((0, len(self.problem.inputs))), np.empty(0), Stage.MOMENTS
        )
        return Evaluations.join(self.guides or [nothing])

    def doubt(self, code: str, message: str) -> None:
        self.doubts.append(Doubt(code=code, message=message))
