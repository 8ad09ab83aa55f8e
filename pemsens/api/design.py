"""The value of a design that reaches a target, or P_f over given values."""

import os
from collections.abc import Sequence

from pemsens.api.whatif import MOST_SCENARIOS, whatif
from pemsens.errors import InputError
from pemsens.execution.evaluator import Progress
from pemsens.result import Result
from pemsens.study.study import Study, problem_of
from pemsens.trials.by_form import FormRuns, require_design_point
from pemsens.trials.curve import CurveRuns, design_curve
from pemsens.trials.request import (
    bounds_of,
    distinct_numbers,
    dotted_key,
    starting_value,
    target_of,
)
from pemsens.trials.runs import design_budget
from pemsens.trials.target import TargetRuns, design_to_target


def design(
    study: Study,
    vary: str,
    *,
    target_index: float | None = None,
    target_probability: float | None = None,
    values: Sequence[float] | None = None,
    between: Sequence[float] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
    seed: int | None = None,
    budget: int | None = None,
) -> Result:
    """Find the value of one number of a study at which it reaches a target reliability.

    The study is run at several values, and its budget covers all of those runs together. If it
    gives `sampling.samples`, that is the size of each. With `sampling.method = "none"` and
    `[form]`, each β is FORM's.

    Parameters
    ----------
    study
        The study. The search starts from the value that it gives.
    vary
        The dotted key of a constant, a variable's parameter or the threshold, such as
        "constants.k", "variables.d.mean" or "failure.below". A constant's name is enough.
    target_index, target_probability
        The target, as β or as P_f. Without either, it is the study's `failure.target_index`.
    values
        Estimate P_f at each of these values, in place of a search. This gives a fragility curve.
    between
        Two bounds, outside which no value is tried.
    workers, scheduler, journal, progress, seed, budget
        As for `run`.

    Returns
    -------
    Result
        The result at the value that was found, or at the first of `values`. Its `design` has that
        `value`, its `interval`, the `partial_factors`, and the `curve` of every value tried. The
        result's own β is at least the target. If no such value was found, `design.value` is None,
        a warning says why, and the result is that of the value that came nearest.

    Examples
    --------
    >>> result = pemsens.design(study, "variables.d.mean", target_index=4.2)
    >>> result.design.value, result.design.interval
    """
    problem = problem_of(study).with_seed_and_budget(seed, budget)
    problem.require_distributions()
    key = dotted_key(problem, vary)
    start = starting_value(problem, key)
    by_form = problem.spec.sampling.chosen == "none"
    if by_form:
        require_design_point(problem)
    shared = problem, key, design_budget(problem), workers, scheduler, journal, progress

    if values is None:
        target = target_of(problem, target_index, target_probability)
        runs = FormRuns(*shared) if by_form else TargetRuns(*shared)
        return design_to_target(runs, target, start, bounds_of(between))

    if any(given is not None for given in (target_index, target_probability, between)):
        raise InputError("Give values for a curve, or a target to search for, but not both.")
    curve = FormRuns(*shared) if by_form else CurveRuns(*shared, whatif=whatif)
    return design_curve(curve, distinct_numbers(values, "values", 1, MOST_SCENARIOS))
