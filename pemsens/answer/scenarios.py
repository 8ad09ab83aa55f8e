"""What-ifs: the answers of one result's evidence to changed studies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pemsens.answer.answer import answer
from pemsens.answer.compatibility import require_changeable_constants
from pemsens.answer.follow_up import follow_up, require_failure
from pemsens.core.records import Failure, Scenario, WhatIf
from pemsens.errors import InputError
from pemsens.result import Result
from pemsens.result.result import result_of
from pemsens.study.changes import changed_problem
from pemsens.study.study import Problem, problem_of


class Sweep(NamedTuple):
    """A dotted key, and the values that it takes in turn."""

    key: str
    values: Sequence[Any]


def with_changes(
    result: Result, changes: Mapping[str, Any], sweep: Sweep | None, families: bool
) -> Result:
    """The result under the changed study, with a `whatif` that compares it with the earlier one.

    The sweep and the families each start from that changed study.
    """
    evidence = result.archive.evidence
    before = problem_of(result.study)
    problem = _changed(result, before, changes)
    values = sweep.values if sweep else ()
    swept = [_changed(result, problem, {sweep.key: value}) for value in values] if sweep else []
    require_changeable_constants(evidence, before, [problem, *swept])

    changed = answer(evidence, follow_up(result, problem))
    curve = [
        _scenario(result, point, _text(value), value)
        for point, value in zip(swept, values, strict=True)
    ]
    with_fits = replace(problem, fits=before.fits | problem.fits)
    if families or (sweep and not any(point.modes for point in swept)):
        require_failure(changed)
    assert changed.sampling
    record = WhatIf(
        changes=tuple(f"{key} = {_text(value)}" for key, value in changes.items()),
        baseline=result.failure or Failure(source="sampling"),
        baseline_limited_data=result.limited_data,
        effective_failures=changed.sampling.effective_failures if changed.failure else None,
        parameter=sweep.key if sweep else None,
        curve=tuple(curve),
        families=_families(result, with_fits) if families else (),
    )
    return result_of(changed, changed.archive, whatif=record)


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _changed(result: Result, problem: Problem, changes: Mapping[str, Any]) -> Problem:
    return changed_problem(problem, changes, result.archive.evidence.asked.problem.fits)


def _scenario(result: Result, problem: Problem, label: str, value: Any = None) -> Scenario:
    """P_f under one study; or the reason why the samples cannot give it."""
    number = value if isinstance(value, int | float) else None
    try:
        question = replace(follow_up(result, problem), brief=True)
        answered = answer(result.archive.evidence, question)
    except InputError as refusal:
        return Scenario(label=label, value=number, reason=str(refusal))
    return Scenario(
        label=label,
        value=number,
        failure=answered.failure,
        limited_data=answered.limited_data,
        effective_failures=answered.sampling and answered.sampling.effective_failures,
        warnings=answered.warnings,
    )


def _families(result: Result, problem: Problem) -> tuple[Scenario, ...]:
    """A scenario for each family that a fitted variable has, or that its measurements allow."""
    if not problem.fits:
        raise InputError(
            'No variable was fitted to measurements (data = "…"), so no family can be swapped.'
        )
    scenarios = []
    for name, fits in problem.fits.items():
        for fit in fits.fits:
            family = fit.distribution
            if fit.plausible or family == problem.spec.variables[name].distribution:
                swapped = _changed(result, problem, {f"variables.{name}.distribution": family})
                scenarios.append(_scenario(result, swapped, f"{name}: {family}"))
    return tuple(scenarios)
