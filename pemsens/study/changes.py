"""The changes that a what-if may make to a study."""

import re
from collections.abc import Mapping
from typing import Any

from pemsens.core.records import Fits
from pemsens.errors import InputError
from pemsens.inputs.families import PARAMETER_NAMES
from pemsens.study.overrides import overridden
from pemsens.study.schema import SERIES
from pemsens.study.study import Problem
from pemsens.study.validation import key_naming_a_file

CHANGEABLE = (
    "variables",
    "correlations",
    "constants",
    "modes",
    "failure",
    "regions",
    "observations",
    "tests",
    "limits",
    "loss",
)


def is_sweep(key: str, value: Any) -> bool:
    """Whether a change gives several values to try. Some keys take a list as one value."""
    if not isinstance(value, list):
        return False
    takes_list = (
        key in ("correlations", "observations")
        or key.startswith(("regions", "report"))
        or key.rpartition(".")[2] in ("truncate", "between", "parts", "measures", "levels", *SERIES)
    )
    return not takes_list or (bool(value) and isinstance(value[0], list))


def changed_problem(
    problem: Problem, changes: Mapping[str, Any], original_fits: Mapping[str, Fits]
) -> Problem:
    """The problem with these dotted keys changed. No file is read.

    `original_fits` are those of the study that made the runs. A fit that an earlier what-if dropped
    comes back when its distribution does.
    """
    for key in changes:
        if key != "report.quantiles" and re.split(r"[.[]", key)[0] not in CHANGEABLE:
            raise InputError(
                f"{key}: what-if can change only {', '.join(CHANGEABLE)}. Run the study for the"
                " rest."
            )
    if place := key_naming_a_file(overridden(problem.settings, changes)):
        raise InputError(
            f"{place}: what-if reads no files. Run the study; or for measurements, set the "
            "parameters that `pemsens fit` gives."
        )
    settings = overridden(overridden(problem.settings, _refits(problem, changes)), changes)
    fits = {**original_fits, **problem.fits}
    for name in fits:
        if f"variables.{name}.distribution" in changes:  # so the family is now a named one
            fits[name] = fits[name].model_copy(update={"assumed": None})
    return Problem.of(settings, problem.folder, problem.text, fits)


def _refits(problem: Problem, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of each fitted variable that gets another family, and no parameters.

    Such a change means that family's fit to the measurements.
    """
    refits = {}
    for name, fits in problem.fits.items():
        key = f"variables.{name}"
        if any(f"{key}.{parameter}" in changes for parameter in PARAMETER_NAMES):
            continue
        family = changes.get(f"{key}.distribution")
        for fit in fits.fits:
            if fit.distribution == family:
                settings = problem.settings["variables"][name]
                kept = {k: v for k, v in settings.items() if k not in PARAMETER_NAMES}
                refits[key] = {**kept, "distribution": family, **fit.parameters}
    return refits
