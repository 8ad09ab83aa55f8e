"""Sets up the model, its workers and its journal, and collects a study's evidence with them."""

import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from pemsens.collect import resuming
from pemsens.collect.budget import budget_of
from pemsens.collect.run_log import RunLog
from pemsens.collect.stages import allot_calls, run_stages
from pemsens.core.records import Doubt
from pemsens.core.runs import Runs
from pemsens.errors import InputError
from pemsens.evidence import Evidence
from pemsens.execution.child import can_be_packed
from pemsens.execution.evaluator import Evaluator, Progress
from pemsens.execution.journal import Journal
from pemsens.execution.workers import Workers, usable_cores
from pemsens.models.function import PythonFunction
from pemsens.models.model import Model
from pemsens.result import Result
from pemsens.sampling.tuning import tuning
from pemsens.study.models import build_model, identity_of
from pemsens.study.pairings import require_suited_methods
from pemsens.study.study import Problem

if TYPE_CHECKING:
    from pemsens.tables.reader import Source

WORTH_PROCESSES = 50_000_000  # coordinates; threads start faster, but wait for Python's lock
MOST_DEFAULT_WORKERS = 2  # each process holds about 80 MB


def collect(
    problem: Problem,
    workers: int | None,
    scheduler: str | None,
    journal: str | os.PathLike[str] | None,
    runs: "Source | Result | None",
    progress: Progress | None,
    checked: bool = False,
) -> Evidence:
    """Spend a study's budget on runs of its model.

    The arguments are those of `pemsens.run`. `checked` says that an earlier part of the same work
    has already repeated a stored run, and so vouched for the journal.
    """
    problem.require_distributions()
    require_suited_methods(problem)
    scratch = Path(journal).resolve().with_suffix(".runs") if journal else None
    model = build_model(problem, scratch)
    supplied, doubts = (None, []) if runs is None else _supplied_runs(problem, model, runs)
    with contextlib.ExitStack() as stack:
        opened = None
        if journal and model.solver:
            identity = identity_of(problem, model.solver)
            opened = Journal(Path(journal), identity, problem.inputs, problem.axis, checked)
            stack.enter_context(opened)
        pool = stack.enter_context(_workers(problem, model, workers, scheduler, opened))
        if scheduler:
            _require_cluster_ready(pool, model)
        budget = budget_of(problem, model)
        evaluator = Evaluator(model, pool, opened, problem.keeps_going, budget, progress)
        try:
            seed = resuming.begin(problem, opened)
            if problem.is_stochastic:
                evaluator.study_seed = seed
            return run_stages(RunLog(problem, evaluator, seed, doubts=doubts, supplied=supplied))
        finally:
            if scratch:
                with contextlib.suppress(OSError):
                    scratch.rmdir()  # unless it holds failed runs


def require_runnable(problem: Problem) -> None:
    """Refuse what `collect` would refuse before its first call."""
    require_suited_methods(problem)
    model = build_model(problem)
    allot_calls(RunLog(problem, Evaluator(model, budget=budget_of(problem, model)), seed=0))


def _supplied_runs(
    problem: Problem, model: Model, runs: "Source | Result"
) -> tuple[Runs, list[Doubt]]:
    from pemsens.collect.table.training import training_runs

    method = problem.spec.sampling.chosen
    small_budget = (budget_of(problem, model) or 0) < tuning().strategy.direct_budget
    if not (method == "surrogate" or (method == "auto" and small_budget)):
        raise InputError("runs: finished runs can only train a surrogate. Otherwise use analyze.")
    return training_runs(problem, runs)


def _workers(
    problem: Problem,
    model: Model,
    count: int | None,
    scheduler: str | None,
    journal: Journal | None,
) -> Workers:
    """The workers for a model. Users' code runs one at a time, unless they ask for more."""
    solver = model.solver
    if solver is None:  # an expression spreads by itself, if the job is large
        samples = problem.spec.sampling.samples or problem.spec.sampling.budget or 0
        large = samples * len(problem.inputs) >= WORTH_PROCESSES
        if count is None:
            count = min(usable_cores(), MOST_DEFAULT_WORKERS) if large else 1
        return Workers(count, processes=large and count > 1, sharing=True, scheduler=scheduler)
    count = 1 if count is None else count
    processes = False
    if isinstance(solver, PythonFunction):
        # A live function stays in this process, where its state is, unless it may have crashed it.
        crashed = bool(journal and journal.died) and can_be_packed(solver)
        processes = not solver.is_live or count > 1 or crashed
    return Workers(count, processes=processes, sharing=False, scheduler=scheduler)


def _require_cluster_ready(pool: Workers, model: Model) -> None:
    """Raise unless a worker of the cluster would run this very model."""
    if model.solver is None:
        pool.require_ready(bool)
        return
    _ = model.solver.identity  # worked out here, it travels with the solver to be compared there
    pool.require_ready(model.solver.verify)
