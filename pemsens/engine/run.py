"""The whole analysis of a study."""

import contextlib
import hashlib
import os
import secrets
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pemsens.engine.assemble import assemble
from pemsens.engine.budget import DIRECT_BUDGET, budget_of, require_calls
from pemsens.engine.form_stage import run_form
from pemsens.engine.ledger import Ledger
from pemsens.engine.moment_stage import chosen_rule, estimate_moments
from pemsens.engine.sampled import Sampled
from pemsens.engine.sampling_stage import fixed_design, sample
from pemsens.engine.streaming import max_rows
from pemsens.engine.tail_check import doubt_without_sampling
from pemsens.errors import InputError
from pemsens.evaluations import Evaluations, Stage
from pemsens.models.evaluator import Evaluator, Progress
from pemsens.models.journal import Journal
from pemsens.models.model import Model
from pemsens.models.workers import Workers, usable_cores
from pemsens.reconstruction.methods import best_estimate, reconstruct
from pemsens.result import Result
from pemsens.sampling.designs import DESIGNS
from pemsens.study.models import build_model
from pemsens.study.study import Problem, Study, problem_of

if TYPE_CHECKING:
    from pemsens.tables.reader import Source

WORTH_PROCESSES = 50_000_000  # coordinates; threads start faster, but wait for Python's lock
MOST_DEFAULT_WORKERS = 2  # each process holds about 80 MB


def run(
    study: Study,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    runs: "Source | Result | None" = None,
    progress: Progress | None = None,
) -> Result:
    """Run a study: moments, P_f and the regions that matter.

    `journal` names a file that records each run of a function or a program, so that a repeated
    or interrupted study pays for none twice. `runs` are finished runs that train the surrogate
    and cost nothing from the budget. `progress` gets the stage, the calls so far and the total.
    """
    problem = problem_of(study)
    problem.require_distributions()
    scratch = Path(journal).resolve().with_suffix(".runs") if journal else None
    model = build_model(problem, scratch)
    supplied = None if runs is None else _supplied(problem, model, runs)
    record = None
    if journal and model.solver:
        record = Journal(Path(journal), model.solver.fingerprint(), model.names)
    with _workers(problem, model, workers, scheduler) as pool:
        evaluator = Evaluator(
            model, pool, record, problem.keeps_going, budget_of(problem, model), progress
        )
        try:
            return _analysis(Ledger(problem, evaluator, _seed(problem, record), supplied=supplied))
        finally:
            with contextlib.suppress(OSError):
                if scratch:
                    scratch.rmdir()  # unless it holds failed runs


def _supplied(problem: Problem, model: Model, runs: "Source | Result") -> Evaluations:
    from pemsens.engine.columns import read_runs

    method, budget = problem.spec.sampling.chosen, budget_of(problem, model) or 0
    if method != "surrogate" and not (method == "auto" and budget < DIRECT_BUDGET):
        raise InputError("runs: finished runs can only train a surrogate. Otherwise use analyze.")
    if isinstance(runs, Result):
        table = runs.table("evaluations")
        runs = table[table["stage"] != "predicted"].drop(columns=["weight", "stage"])
    rows = read_runs(problem, runs, None, None).rows
    rows = rows[~np.isnan(rows.response)]
    return Evaluations.of(rows.x[:, : len(problem.inputs)], rows.response, Stage.TRAINING)


def _workers(problem: Problem, model: Model, count: int | None, scheduler: str | None) -> Workers:
    """Users' code runs one at a time unless they say otherwise; a large expression job spreads."""
    if model.solver:
        default, processes = 1, model.solver.needs_processes
    else:
        samples = problem.spec.sampling.samples or problem.spec.sampling.budget or 0
        processes = samples * len(problem.inputs) >= WORTH_PROCESSES
        default = min(usable_cores(), MOST_DEFAULT_WORKERS) if processes else 1
    count = default if count is None else count
    return Workers(count, processes=processes, sharing=not model.solver, scheduler=scheduler)


def _analysis(ledger: Ledger) -> Result:
    problem, evaluator = ledger.problem, ledger.evaluator
    rule = chosen_rule(ledger)
    _check_before_running(ledger, len(rule.points) if rule else 0)
    moments, cuts = estimate_moments(ledger, rule)
    form = run_form(ledger)
    if problem.spec.sampling.samples:
        evaluator.expected_calls = evaluator.calls + problem.spec.sampling.samples
    sampled = sample(ledger)
    if moments and not sampled:
        before, reconstructions = evaluator.calls, reconstruct(moments, problem.limit)
        probed = (ledger, cuts) if cuts else None
        estimate = best_estimate(reconstructions)
        ledger.doubts += doubt_without_sampling(estimate, reconstructions, ledger.doubts, probed)
        calls = moments.model_calls + evaluator.calls - before
        moments = moments.model_copy(update={"model_calls": calls})
    supplied = len(ledger.supplied or ())
    return assemble(
        problem,
        _rows_to_keep(ledger, sampled),
        model_calls=evaluator.calls + supplied,
        reused_calls=evaluator.reused + supplied,
        moments=moments,
        form=form,
        sampled=sampled,
        seed=ledger.seed,
        budget=evaluator.budget,
        doubts=ledger.doubts,
    )


def _check_before_running(ledger: Ledger, point_estimate_calls: int) -> None:
    spec, available = ledger.problem.spec, ledger.remaining - point_estimate_calls
    if spec.sampling.chosen != "none":
        require_calls(spec.sampling.chosen, available)
    elif spec.moments.chosen == "none" and not (spec.form and spec.form.enabled):
        raise InputError(
            "moments.scheme and sampling.method are both none: there is nothing to do."
        )
    if spec.sampling.chosen in DESIGNS:
        fixed_design(ledger.problem, spec.sampling.samples or available)
    if (spec.sampling.samples or 0) > available:
        raise InputError("sampling: samples and the point estimates exceed budget. Remove budget.")


def _seed(problem: Problem, journal: Journal | None) -> int:
    """The study's own, or the one drawn when this journal began, or a new one."""
    choices = problem.spec.sampling.seed, journal.seed if journal else None, secrets.randbits(31)
    seed = next(choice for choice in choices if choice is not None)
    if journal:
        spec = problem.spec.model_dump(exclude={"title", "report", "regions", "model"})
        expression = problem.spec.model and problem.spec.model.expression
        journal.begin(
            seed, hashlib.sha256(ascii((spec, expression, seed)).encode()).hexdigest()[:12]
        )
    return seed


def _rows_to_keep(ledger: Ledger, sampled: Sampled | None) -> Evaluations:
    rows, most = sampled.rows if sampled else ledger.so_far(), max_rows(ledger)
    if len(rows) <= most:
        return rows
    weighted = rows.weighted()
    guides = rows[rows.weight == 0][: int(max(most - len(weighted), most // 2))]
    rng = np.random.default_rng([ledger.seed, Stage.SAMPLING])
    kept = weighted.thinned(int(most) - len(guides), ledger.problem.limit, rng)
    return Evaluations.join([guides, kept])
