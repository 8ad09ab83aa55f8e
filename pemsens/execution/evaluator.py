"""The only caller of a model: batching, counting, the journal and the policy for failed runs."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile
from statistics import mode

import numpy as np

from pemsens.core.runs import Array, Runs, Stage
from pemsens.errors import AnalysisError, ModelError, PemsensError
from pemsens.execution.editions import Run
from pemsens.execution.journal import Journal
from pemsens.execution.output_shapes import OutputShapes
from pemsens.execution.seeds import seeds_of, with_stored
from pemsens.execution.workers import Workers
from pemsens.models.model import Model
from pemsens.models.solver import KEPT_IN, Batch, Outcome, columns_by_variable, solve

NOT_A_NUMBER = "the response is NaN or infinite"
BATCH_ROWS = 4096  # the most points in one call of a vectorized solver
BATCH_ENTRIES = 2**20  # and the most entries of their arrays, which a journal turns into text
FEWEST_LEFT_OVER = 2  # unused stored runs that show that a resumed study has chosen other points
# Where failed runs count as failures, a study stops if so many fail before any gives a result.
MOST_RUNS_WITHOUT_RESULT = 100
MOST_NAMED_INPUTS = 30  # in the message about a failed run

# It gets the stage's name, the calls so far, and the calls that are expected if that is known.
Progress = Callable[[str, int, int | None], None]


class Diverged(Exception):
    """A resumed study chose new points while some of its finished runs were still unused."""


class NoResults(ModelError):
    """Not one of a study's `calls` gave a result, where such runs would count as failures."""

    def __init__(self, calls: int, reason: str):
        super().__init__(calls, reason)
        self.calls = calls
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"Every run failed, all {self.calls:,} of them: {self.reason}. A model that never "
            "gives a result cannot be told from one that cannot start, so they are not counted as "
            "failures. Mend it, or try inputs at which the system stands."
        )


def _in_words(model: Model, point: Array) -> str:
    pairs = [f"{name} = {value:.10g}" for name, value in zip(model.names, point, strict=True)]
    if len(pairs) > MOST_NAMED_INPUTS:
        pairs[MOST_NAMED_INPUTS:] = ["…"]
    return ", ".join(pairs)


def failed_run(model: Model, point: Array, reason: str = NOT_A_NUMBER) -> ModelError:
    """The error that stops a study at a failed run, and names its point."""
    return ModelError(
        f"The model failed at {_in_words(model, point)}: {reason}. Mend the model, or truncate the "
        'input. If no result means that the system fails, set model.on_error = "failure"; if it '
        'says nothing, set model.on_error = "continue" to bound P_f both ways.'
    )


@dataclass
class _Request:
    """Points that were asked for together, and their outputs so far, which are NaN until known.

    `errors` says, by row, why a run gave no outputs.
    """

    x: Array
    seeds: Array | None
    stage: Stage
    errors: dict[int, str] = field(default_factory=dict)
    outputs: dict[str, Array] = field(default_factory=dict)

    def batch(self, rows: Array) -> Batch:
        return Batch(self.x, self.seeds).at(rows)

    def store(self, rows: Array, name: str, values: Array, shape: tuple[int, ...]) -> None:
        """Put one output of a batch in its rows, spread to the `shape` that it has in one run."""
        earlier = self.outputs.get(name)
        if earlier is None or earlier.shape[1:] != shape:
            self.outputs[name] = np.empty((len(self.x), *shape), order="F")
            self.outputs[name].T[...] = np.nan if earlier is None else earlier
        self.outputs[name].T[..., rows] = values.T


@dataclass
class Evaluator:
    """Runs a model at points, counts every call, and takes from the journal what it can.

    Attributes
    ----------
    keep_going
        Whether a failed run is only marked as such. Otherwise it stops the study.
    budget
        The most that `calls` may reach.
    expected_calls
        The total to report to `progress`, if it is not the budget.
    study_seed
        For a stochastic model, the seed from which each run's own follows. Otherwise None.
    replaying
        Whether an adaptive stage is under way, which may not choose its earlier points again. If it
        does not, `Diverged` is raised, once.
    calls
        The points evaluated so far, including those that came from the journal. Runs that are
        repeated to check the journal are counted apart, in `Journal.checks`.
    reused
        How many of the `calls` came from the journal.
    reasons
        Why each failed run failed, by the bytes of its point.
    """

    model: Model
    workers: Workers = field(default_factory=Workers)
    journal: Journal | None = None
    keep_going: bool = False
    budget: int | None = None
    progress: Progress | None = None
    expected_calls: int | None = None
    study_seed: int | None = None
    replaying: bool = False
    calls: int = 0
    reused: int = 0
    reasons: dict[bytes, str] = field(default_factory=dict)
    _has_result: bool = field(default=False, init=False)

    @cached_property
    def _seen(self) -> OutputShapes:
        return OutputShapes(self.model.responses.axis)

    @property
    def _counts_failed_runs(self) -> bool:
        return self.model.responses.event.counts_failed_runs

    @property
    def remaining(self) -> float:
        return np.inf if self.budget is None else self.budget - self.calls

    def count(self, calls: int, stage: Stage) -> None:
        """Add to the calls, and report the progress."""
        self.calls += calls
        if self.progress:
            self.progress(stage.name.lower(), self.calls, self.expected_calls or self.budget)

    def evaluate(
        self, x: Array, stage: Stage, *, u: Array | None = None, tolerant: bool = False
    ) -> Runs:
        """Run the model at the points x, of shape (runs, coordinates).

        With `tolerant`, a failed run never stops the study. It is for points that nature may never
        visit.
        """
        if len(x) > self.remaining:
            raise AnalysisError(f"The {stage.name.lower()} stage would exceed the budget.")
        stop_on_failure = not (tolerant or self.keep_going)
        request = _Request(x, self._next_seeds(len(x)), stage)
        if self.model.solver:
            pending = self._take_from_journal(request)
            self._solve(request, pending, stop_on_failure)
        else:
            self.count(len(x), stage)
        rows = replace(self.rows(request.x, request.outputs, stage, u), seed=request.seeds)
        if request.errors:
            rows = rows.with_failed(np.isin(np.arange(len(x)), list(request.errors)))
        if stop_on_failure and rows.failed.any():
            raise self.error_at(request.x[rows.failed.argmax()])
        self._require_some_result(rows, is_last=stage is Stage.SAMPLING or not self.remaining)
        return rows

    def repeat(self, run: Runs, stage: Stage) -> Runs:
        """Really run the model again at these runs' points, whatever the journal holds."""
        journal, self.journal = self.journal, None
        try:
            return self.evaluate(run.x, stage, u=run.u, tolerant=True)
        finally:
            self.journal = journal

    def _require_some_result(self, latest: Runs, *, is_last: bool = False) -> None:
        """Stop a study that would count a model which cannot start as a P_f of 1."""
        self._has_result = self._has_result or not latest.failed.all()
        enough = self.calls >= (1 if is_last else MOST_RUNS_WITHOUT_RESULT)
        if self._counts_failed_runs and enough and not self._has_result:
            raise NoResults(self.calls, self.usual_reason or NOT_A_NUMBER)

    def rows(
        self, x: Array, outputs: dict[str, Array], stage: Stage, u: Array | None = None
    ) -> Runs:
        """The runs at these points, from the outputs that the solver gave for them."""
        return self.model.rows(x, outputs, stage, u, self._seen.labels)

    def error_at(self, point: Array) -> ModelError:
        """The error that stops a study at the failed run at this point."""
        if self._counts_failed_runs and not self._has_result:
            return NoResults(self.calls, self.usual_reason or NOT_A_NUMBER)
        return failed_run(self.model, point, self.reason_at(point))

    def reason_at(self, point: Array) -> str:
        return self.reasons.get(point.tobytes(), NOT_A_NUMBER)

    @property
    def usual_reason(self) -> str | None:
        """Why most of the failed runs failed. Reasons that differ only in numbers count as one."""
        causes = [reason.partition(KEPT_IN)[0] for reason in self.reasons.values()]
        if not causes:
            return None
        kinds = [re.sub(r"[\d.]+", "0", cause) for cause in causes]
        usual = mode(sorted(kinds))  # sorted, so that the order of the runs breaks no tie
        return min(cause for cause, kind in zip(causes, kinds, strict=True) if kind == usual)

    @property
    def reuses_failed_runs(self) -> bool:
        """Whether the journal's failed runs stand. A crash that stopped a study is tried again."""
        return self.keep_going and not (self.journal and self.journal.retry_failed)

    def check_journal(self) -> None:
        """Let the journal repeat a stored run, if it has not yet been checked."""
        if self.journal:
            self.journal.check(self._run_once, self._margins)

    def _margins(self, runs: Sequence[Run]) -> Array:
        """The margins of some stored runs. They are zeros if those lack what the study needs."""
        try:
            outputs = {
                name: np.concatenate([run.outcome.outputs[name] for run in runs])
                for name in runs[0].outcome.outputs
            }
            x = np.array([run.x for run in runs])
            rows = self.model.rows(x, outputs, Stage.SAMPLING, labels=runs[0].outcome.labels)
        except (PemsensError, KeyError, ValueError):
            return np.zeros(len(runs))
        return self.model.responses.event.margin(rows.quantities)

    def _next_seeds(self, count: int) -> Array | None:
        """The seeds of the next runs, which depend only on how many came before them."""
        if self.study_seed is None:
            return None
        return seeds_of(self.study_seed, self.calls + np.arange(count))

    def _take_from_journal(self, request: _Request) -> Array:
        """Fill in the runs that the journal holds, and return the rows that are still to be run."""
        if not self.journal:
            return np.arange(len(request.x))
        self.check_journal()
        # A run that only trains a surrogate may come from another study, and keep its own seed.
        training = request.stage is Stage.TRAINING
        stored = self.journal.find(Batch(request.x, request.seeds), any_seed=training)
        if self.replaying and not all(stored):
            self.replaying = False
            if len(self.journal.left_over()) >= FEWEST_LEFT_OVER:
                self.journal.mark_unused(stored)
                raise Diverged
        request.x = request.x.copy(order="K")  # since a stored run brings its own last digits
        if request.seeds is not None:
            request.seeds = with_stored(
                request.seeds, [run.seed if run else None for run in stored]
            )
        pending = []
        for row, run in enumerate(stored):
            if run and self._stands(run.outcome):
                self.reused += 1
                request.x[row] = run.x
                self._accept(request, np.array([row]), run.outcome)
            else:
                pending.append(row)
        if pending and not self._has_result:
            self._has_result = not self.rows(request.x, request.outputs, request.stage).failed.all()
        return np.array(pending, dtype=int)

    def _stands(self, stored: Outcome) -> bool:
        """Whether a stored outcome serves, or its run is to be tried again."""
        if stored.broken and self._counts_failed_runs:
            return False
        return self.reuses_failed_runs or not stored.error

    def _solve(self, request: _Request, pending: Array, stop_on_failure: bool) -> None:
        """Run the solver at the pending rows, and record each batch as soon as it ends."""
        assert self.model.solver
        x = request.x
        size = (
            min(BATCH_ROWS, BATCH_ENTRIES // (self._seen.entries + 1))
            if self.model.solver.vectorized
            else 1
        )
        batches = [pending[start : start + size] for start in range(0, len(pending), size)]
        failed_rows: list[int] = []
        while batches:
            # After a failure no run starts, but those under way finish and are journalled.
            started = takewhile(lambda _: not failed_rows, map(request.batch, batches))
            halves: list[Array] = []
            for index, outcome in self._outcomes(started):
                rows = batches[index]
                if outcome.error and len(rows) > 1:
                    halves += np.array_split(rows, 2)  # to find the points at fault
                    continue
                if self._counts_failed_runs:
                    outcome = self._as_counted(request.batch(rows), outcome)
                if self.journal:
                    self.journal.record(request.batch(rows), outcome)
                self._accept(request, rows, outcome)
                # This also refuses, at the first batch, outputs that the formulas cannot use.
                runs = self.rows(x[rows], outcome.outputs, request.stage)
                self._blame_entries(runs)
                self._require_some_result(runs)
                if stop_on_failure and runs.failed.any():
                    failed_rows.append(rows[runs.failed.argmax()])
            if failed_rows:
                raise self.error_at(x[min(failed_rows)])
            batches = halves

    def _blame_entries(self, runs: Runs) -> None:
        """Note which entry of an array left each failed run without a result, if one did."""
        for row in np.flatnonzero(runs.failed):
            for name in runs.labels.keys() & runs.outputs.keys():
                if len(undefined := np.flatnonzero(~np.isfinite(runs.outputs[name][row]))):
                    reason = f"{name}[{undefined[0] + 1}] is NaN, infinite or complex"
                    self.reasons.setdefault(runs.x[row].tobytes(), reason)

    def _as_counted(self, batch: Batch, outcome: Outcome) -> Outcome:
        """The outcome where a failed run is a failure, which a fault of the code must not become.

        An output that other runs gave, and this one leaves out, is NaN.
        """
        if outcome.broken:
            raise ModelError(
                f"The model cannot run at {_in_words(self.model, batch.x[0])}: {outcome.error}. "
                "That is a fault of its code or its machine, so it is not counted as a failure. "
                "Mend it, and run again."
            )
        if outcome.error:
            return outcome
        absent = {name: np.full(len(batch.x), np.nan) for name in self._seen.shapes}
        return replace(outcome, outputs=absent | outcome.outputs)

    def _accept(self, request: _Request, rows: Array, outcome: Outcome) -> None:
        """Keep and count the outcome of these rows. A failed one is always of a single row."""
        self._seen.note(outcome)
        for name, values in outcome.outputs.items():
            request.store(rows, name, values, self._seen.shapes[name])
        if outcome.error:
            request.errors[int(rows[0])] = outcome.error
            self.reasons[request.x[rows[0]].tobytes()] = outcome.error
        self.count(len(rows), request.stage)

    @cached_property
    def _task(self) -> Callable[[Batch], Outcome]:
        """What a worker does with a batch. It stays one object, so that it is sent only once."""
        assert self.model.solver
        columns = columns_by_variable(self.model.responses.coordinates)
        return partial(solve, self.model.solver, columns)

    def _outcomes(self, batches: Iterable[Batch]) -> Iterator[tuple[int, Outcome]]:
        return self.workers.map(self._task, batches, crashed=partial(Outcome, {}))

    def _run_once(self, batch: Batch) -> Outcome:
        _, outcome = next(self._outcomes([batch]))
        return outcome
