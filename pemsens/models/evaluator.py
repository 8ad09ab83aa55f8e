"""The only caller of a model: batching, counting, the journal and the policy for failed runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile

import numpy as np

from pemsens.core.evaluations import Array, Evaluations, Stage
from pemsens.errors import AnalysisError, ModelError
from pemsens.models.journal import Journal
from pemsens.models.model import Model
from pemsens.models.solver import Outcome, Solver, solve
from pemsens.models.workers import Workers

NOT_A_NUMBER = "the response is NaN or infinite"
BATCH_ROWS = 4096
Progress = Callable[[str, int, int | None], None]


def failed_run(model: Model, point: Array, reason: str = NOT_A_NUMBER) -> ModelError:
    pairs = [f"{name} = {value:.10g}" for name, value in zip(model.names, point, strict=True)]
    place = ", ".join(pairs[:30]) + (", …" if len(pairs) > 30 else "")
    return ModelError(
        f"The model failed at {place}: {reason}. Mend the "
        'model, truncate the input, or set model.on_error = "continue" to bound P_f both ways.'
    )


@dataclass
class Evaluator:
    model: Model
    workers: Workers = field(default_factory=Workers)
    journal: Journal | None = None
    keep_going: bool = False
    budget: int | None = None
    progress: Progress | None = None
    expected_calls: int | None = None
    calls: int = 0
    reused: int = 0
    reasons: dict[bytes, str] = field(default_factory=dict)

    @property
    def remaining(self) -> float:
        return np.inf if self.budget is None else self.budget - self.calls

    def count(self, calls: int, stage: Stage) -> None:
        self.calls += calls
        if self.progress:
            self.progress(stage.name.lower(), self.calls, self.expected_calls or self.budget)

    def evaluate(self, x: Array, stage: Stage, *, tolerant: bool = False) -> Evaluations:
        """Run the model. `tolerant` is for points that nature may never visit."""
        if len(x) > self.remaining:
            raise AnalysisError(f"The {stage.name.lower()} stage would exceed the budget.")
        stop_on_failure = not (tolerant or self.keep_going)
        outputs: dict[str, Array] = {}
        if self.model.solver:
            outputs = self._solve(self.model.solver, x, stage, stop_on_failure)
        else:
            self.count(len(x), stage)
        rows = self.model.rows(x, outputs, stage)
        if self.reasons:
            for values in rows.quantities.values():
                values[[point.tobytes() in self.reasons for point in x]] = np.nan
        if stop_on_failure and np.isnan(rows.response).any():
            raise self.error_at(x[np.isnan(rows.response).argmax()])
        return rows

    def error_at(self, point: Array) -> ModelError:
        return failed_run(self.model, point, self.reason_at(point))

    def reason_at(self, point: Array) -> str:
        return self.reasons.get(point.tobytes(), NOT_A_NUMBER)

    def _solve(self, solver: Solver, x: Array, stage: Stage, stop: bool) -> dict[str, Array]:
        outputs: dict[str, Array] = {}
        failed: list[int] = []

        def keep(rows: Array, outcome: Outcome) -> None:
            for name, values in outcome.outputs.items():
                if name not in outputs:
                    outputs[name] = np.full(len(x), np.nan)
                outputs[name][rows] = values
            if outcome.error:
                self.reasons[x[rows[0]].tobytes()] = outcome.error
            self.count(len(rows), stage)

        pending = self._not_in_journal(x, keep)
        size = BATCH_ROWS if solver.vectorized else 1
        batches = [pending[start : start + size] for start in range(0, len(pending), size)]
        while batches:
            # After a failure no run starts, but those under way finish and are journalled.
            started = takewhile(lambda _: not failed, (x[rows] for rows in batches))
            retries: list[Array] = []
            run = partial(solve, solver, self.model.names)
            for position, outcome in self.workers.map(run, started):
                rows = batches[position]
                if outcome.error and len(rows) > 1:
                    retries += np.array_split(rows, 2)  # to find the points at fault
                    continue
                if self.journal:
                    self.journal.record(x[rows], outcome)
                keep(rows, outcome)
                undefined = np.isnan(self.model.rows(x[rows], outcome.outputs, stage).response)
                if stop and undefined.any():
                    failed.append(rows[undefined.argmax()])
            if failed:
                raise self.error_at(x[min(failed)])
            batches = retries
        return outputs

    def _not_in_journal(self, x: Array, keep: Callable[[Array, Outcome], None]) -> Array:
        if not self.journal:
            return np.arange(len(x))
        pending = []
        for row, point in enumerate(x):
            outcome = self.journal.find(point)
            # A crash that stopped the study may have been mended since, so it is tried again.
            if outcome and (self.keep_going or not outcome.error):
                self.reused += 1
                keep(np.array([row]), outcome)
            else:
                pending.append(row)
        return np.array(pending, dtype=int)
