"""The runs of one study so far, and the limit states through which its stages make more."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pemsens.core.events import Event
from pemsens.core.quantities import RESPONSE
from pemsens.core.records import Doubt
from pemsens.core.runs import Array, Runs, Stage
from pemsens.errors import InputError
from pemsens.execution.evaluator import Evaluator
from pemsens.inputs.joint import JointDistribution
from pemsens.pem.additive_model import AdditiveModel
from pemsens.sampling.components import ComponentLimitStates
from pemsens.sampling.designs.table import DESIGNS
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.noise import Roughness
from pemsens.sampling.search.entries import Planes
from pemsens.sampling.targets import Target, targets_of
from pemsens.sampling.tuning import uses
from pemsens.study.study import Problem

UNLIMITED = 10**15
RESOLUTION = 2.0**32  # steps in one spread, to which scaled components are rounded
_SEARCHING = (Stage.FORM, Stage.EXPLORATION, Stage.TRAINING, Stage.SAMPLING)
ADDITIVE_BLOCK = 2048  # points at a time, whose spline bases stay in cache


@dataclass
class RunLog:
    """What the stages of one study share.

    Attributes
    ----------
    unweighted
        The batches of runs so far that carry no weight: all but the final sample.
    doubts
        The warnings so far about the runs themselves.
    supplied
        Finished runs that the user gave, to train a surrogate.
    additive_model
        The response as the point estimates imply it, once they have run.
    entry_planes
        Those of the limits, if putting a history in order has already found them.
    held_back
        The calls of the study's budget that belong to its other sample.
    roughness
        The model's noise, once it has been measured.
    first
        In the log of the predictive distribution, that of the fitted ones. Its points lie where
        nature may never go, so no failed run among them stops the study.
    """

    problem: Problem
    evaluator: Evaluator
    seed: int
    unweighted: list[Runs] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    supplied: Runs | None = None
    additive_model: AdditiveModel | None = None
    entry_planes: Planes | None = None
    held_back: int = 0
    roughness: Roughness | None = None
    first: "RunLog | None" = None
    _spreads: Array | None = None

    def for_other_inputs(self, problem: Problem, inputs: JointDistribution, runs: Runs) -> "RunLog":
        """A log of the same model under another distribution, which starts with these runs."""
        return RunLog(
            replace(problem, inputs=inputs),
            self.evaluator,
            seed=int(self.rng(Stage.LIMITED_DATA).integers(2**63)),
            unweighted=[replace(runs, u=inputs.to_normal(runs.x))],
            roughness=self.roughness,
            first=self,
        )

    @property
    def budget(self) -> int | None:
        """The calls for all but the total indices, by which strategies and advice go."""
        budget = self.evaluator.budget
        return budget and budget + self.held_back

    @property
    def keeps_going(self) -> bool:
        """Whether a failed run among the samples is only marked as such."""
        return self.evaluator.keep_going or self.first is not None

    @property
    def remaining(self) -> int:
        return int(min(self.evaluator.remaining, UNLIMITED))

    @property
    def costly(self) -> bool:
        """Whether the model is run one point at a time."""
        solver = self.evaluator.model.solver
        return solver is not None and not solver.vectorized

    def rng(self, stage: Stage) -> np.random.Generator:
        """The random stream of one stage, from its start."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(int(stage),)))

    def run(self, x: Array, stage: Stage, *, tolerant: bool = False) -> Runs:
        """Run the model at physical points. With `tolerant`, a failed run stops nothing."""
        rows = self.evaluator.evaluate(x, stage, tolerant=tolerant)
        if self.problem.spec.sampling.chosen != "none":  # nothing else has a use for u
            rows = replace(rows, u=self.problem.inputs.to_normal(rows.x))
        self.unweighted.append(rows)
        return rows

    def explore(self, u: Array, stage: Stage) -> Runs:
        """Run the model at standard normal points, where a failed run stops nothing."""
        x = self.problem.inputs.from_normal(u)
        self.unweighted.append(self.evaluator.evaluate(x, stage, u=np.array(u), tolerant=True))
        if stage in _SEARCHING and self.evaluator.model.responses.lacks_failure(
            self.unweighted[-1]
        ):
            raise InputError(
                "The model gives several outputs, and the study defines no failure to search for. "
                'Add model.expression, [modes] or [limits]; or set sampling.method = "sobol".'
            )
        return self.unweighted[-1]

    def so_far(self) -> Runs:
        """All the unweighted runs as one table."""
        if not self.unweighted:
            nowhere = np.empty((0, len(self.problem.inputs)))
            return self.evaluator.model.rows(nowhere, {}, Stage.MOMENTS, nowhere)
        return Runs.join(self.unweighted)

    def additive_margin(self, u: Array) -> Array:
        """The margin that the additive model predicts, without model calls."""
        assert self.additive_model
        starts = range(0, len(u), ADDITIVE_BLOCK)
        blocks = [self.additive_model(u[start : start + ADDITIVE_BLOCK]) for start in starts]
        return self.problem.event.margin({RESPONSE: np.concatenate([np.empty(0), *blocks])})

    @cached_property
    def components(self) -> ComponentLimitStates:
        responses = self.evaluator.model.responses
        split = uses(Mechanism.COMPONENTS) and self.problem.spec.sampling.chosen not in DESIGNS
        if self.supplied and responses.missing(self.supplied.outputs):
            split = False  # they hold the response without the outputs that its parts need
        return ComponentLimitStates(responses, self.problem.inputs, split=split)

    @cached_property
    def targets(self) -> tuple[Target, ...]:
        return targets_of(self.components, self.problem.axis)

    @property
    def spreads(self) -> Array:
        """The unit of each scaled component, shape (components, 1)."""
        return np.ones((1, 1)) if self._spreads is None else self._spreads[:, None]

    def scaled_components(self, rows: Runs) -> Array:
        """The component limit states of these runs, each in units of its own spread.

        A search then takes the same course whatever units the margins are written in. The spreads
        are those in the first runs that are asked about.
        """
        components = self.components.of(rows)
        if len(self.components) == 1 or not len(rows):
            return components
        if self._spreads is None:
            self._spreads = self.components.spreads_in(components)
        scaled = np.clip(components / self._spreads, -1e200, 1e200)
        # Rounding hides the last digits, in which the units still show. It keeps every sign.
        return np.ceil(scaled * RESOLUTION) / RESOLUTION

    def limit_state(self, stage: Stage, calls: float = UNLIMITED) -> LimitState:
        """The system's limit state for a search, to which a failed run is a failure to measure."""
        limit_state = self._limit_state(self.scaled_components, stage, calls)
        event = self.targets[0].event
        return replace(limit_state, event=event, undefined=0)

    def whole_margin(self, event: Event, stage: Stage, calls: float = UNLIMITED) -> LimitState:
        """The limit state of one event in its own units, to which a failed run is safe."""
        return self._limit_state(lambda rows: event.margin(rows.quantities)[:, None], stage, calls)

    def _limit_state(
        self, of_rows: Callable[[Runs], Array], stage: Stage, calls: float
    ) -> LimitState:
        budget = int(min(calls, self.remaining))
        return LimitState(lambda u: of_rows(self.explore(u, stage)), self.problem.inputs, budget)
