"""The result under other input distributions, by reweighting its samples."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pemsens.answer.answer import answer
from pemsens.api.follow_up import follow_up, require_samples
from pemsens.core.records import Scenario, WhatIf
from pemsens.errors import InputError
from pemsens.inputs.families import PARAMETER_NAMES
from pemsens.result import Result
from pemsens.result.result import result_of
from pemsens.study.overrides import overridden
from pemsens.study.schema import SERIES
from pemsens.study.study import Problem, problem_of
from pemsens.study.validation import plain

CHANGEABLE = (
    "variables",
    "correlations",
    "constants",
    "modes",
    "failure",
    "regions",
    "observations",
)
MOST_SCENARIOS = 200


def whatif(
    result: Result, changes: Mapping[str, Any] | None = None, *, families: bool = False
) -> Result:
    """The result with dotted keys of its study changed, and no model call.

    One key may have a list of values, which gives a curve. `families` tries each family that a
    fitted variable's data allow. A change that the samples cannot support is refused.
    """
    require_samples(result)
    changes = plain(changes or {})
    if not changes and not families:
        raise InputError("Say what to change, such as variables.R.std=40, or ask for families.")
    swept = {key: value for key, value in changes.items() if _is_sweep(key, value)}
    if len(swept) > 1:
        raise InputError(f"Only one key may have a list of values, not {' and '.join(swept)}.")
    single = {key: value for key, value in changes.items() if key not in swept}
    evidence, before = result.archive.evidence, problem_of(result.study)
    problem = _changed(result, before, single)
    changed = answer(evidence, follow_up(result, problem))
    parameter, values = next(iter(swept.items()), (None, []))
    if parameter and not 0 < len(values) <= MOST_SCENARIOS:
        raise InputError(f"{parameter}: give from 1 to {MOST_SCENARIOS} values.")
    curve = [
        _scenario(result, _changed(result, problem, {str(parameter): value}), _text(value), value)
        for value in values
    ]
    assert result.failure and changed.sampling
    record = WhatIf(
        changes=tuple(f"{key} = {_text(value)}" for key, value in single.items()),
        baseline=result.failure,
        effective_failures=changed.sampling.effective_failures,
        parameter=parameter,
        curve=tuple(curve),
        families=_families(result, replace(problem, fits=before.fits | problem.fits))
        if families
        else (),
    )
    return result_of(changed, changed.archive, whatif=record)


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _is_sweep(key: str, value: Any) -> bool:
    if not isinstance(value, list):
        return False
    takes_list = (
        key in ("correlations", "observations")
        or key.startswith(("regions", "report"))
        or key.rpartition(".")[2] in ("truncate", "between", "parts", *SERIES)
    )
    return not takes_list or (bool(value) and isinstance(value[0], list))


def _changed(result: Result, problem: Problem, changes: Mapping[str, Any]) -> Problem:
    for key in changes:
        if key != "report.quantiles" and re.split(r"[.[]", key)[0] not in CHANGEABLE:
            raise InputError(
                f"{key}: what-if can change only {', '.join(CHANGEABLE)}. Run the study for the"
                " rest."
            )
    variables = overridden(problem.settings, changes).get("variables")
    if isinstance(variables, dict) and any(
        isinstance(v, dict) and "data" in v for v in variables.values()
    ):
        raise InputError("data: what-if reads no files. Use `pemsens fit`, and set the parameters.")
    refits: dict[str, Any] = {}
    for name, fits in problem.fits.items():
        family = changes.get(f"variables.{name}.distribution")
        given = any(f"variables.{name}.{key}" in changes for key in PARAMETER_NAMES)
        for fit in fits.fits:  # another family for measured data means that family's own fit
            if fit.distribution == family and not given:
                kept = problem.settings["variables"][name].items()
                others = {key: value for key, value in kept if key not in PARAMETER_NAMES}
                refits[f"variables.{name}"] = {**others, "distribution": family, **fit.parameters}
    # Fits that an earlier step dropped come back with their law.
    known = result.archive.evidence.asked.problem.fits | problem.fits
    settings = overridden(overridden(problem.settings, refits), changes)
    return Problem.of(settings, problem.folder, problem.text, known)


def _scenario(result: Result, problem: Problem, label: str, value: Any = None) -> Scenario:
    number = value if isinstance(value, int | float) else None
    try:
        found = answer(result.archive.evidence, replace(follow_up(result, problem), brief=True))
    except InputError as refusal:
        return Scenario(label=label, value=number, reason=str(refusal))
    return Scenario(
        label=label,
        value=number,
        failure=found.failure,
        effective_failures=found.sampling and found.sampling.effective_failures,
        warnings=found.warnings,
    )


def _families(result: Result, problem: Problem) -> tuple[Scenario, ...]:
    if not problem.fits:
        raise InputError(
            'No variable was fitted to measurements (data = "…"), so no family can be swapped.'
        )
    return tuple(
        _scenario(
            result,
            _changed(result, problem, {f"variables.{name}.distribution": fit.distribution}),
            f"{name}: {fit.distribution}",
        )
        for name, fits in problem.fits.items()
        for fit in fits.fits
        if fit.plausible or fit.distribution == problem.spec.variables[name].distribution
    )
