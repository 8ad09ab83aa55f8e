"""A posted study, checked so that it can neither run code nor name the server's files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pemsens.errors import InputError, suggest
from pemsens.service.settings import RegisteredModel
from pemsens.study.models import build_model
from pemsens.study.study import Problem
from pemsens.study.validation import plain, validate

ALLOWED_MODEL_KEYS = ("expression", "on_error", "registered")
QUICK_VARIABLES, QUICK_CHARACTERS = 120, 20_000


@dataclass(frozen=True)
class Submission:
    """An upload that no variable names as its `data` is a table of finished runs."""

    settings: Any
    text: str | None = None
    note: str | None = None  # on its encoding
    uploads: dict[str, bytes] = field(default_factory=dict)
    response: str | None = None
    weight: str | None = None
    failed_value: float | None = None


def upload_name(name: str) -> str:
    if not re.fullmatch(
        r"[^./\\:#\x00-\x1f\ud800-\udfff][^/\\:#\x00-\x1f\ud800-\udfff]{0,59}", name
    ):
        raise InputError(
            f"{name[:80]!r} cannot name an upload. Use a short file name with no folder."
        )
    return name


def task_for(submission: Submission, models: Mapping[str, RegisteredModel]) -> dict[str, Any]:
    """What the worker needs. Whatever is quick to check is checked now, for a prompt answer."""
    if not isinstance(submission.settings, dict):
        raise InputError("The study must be a table of settings, such as variables and model.")
    settings, _ = with_model(plain(submission.settings), models)
    spec = validate(settings)
    measured = set()
    for name, variable in spec.variables.items():
        if variable.data is not None:
            measured.add(variable.data.partition("#")[0])
            if (
                not measured <= submission.uploads.keys()
                or "/" in variable.data
                or "\\" in variable.data
            ):
                raise InputError(
                    f"variables.{name}.data: '{variable.data}' was not uploaded with the study."
                )
    tables = sorted(submission.uploads.keys() - measured)
    if len(tables) > 1:
        raise InputError(
            f"Upload one table of finished runs, not {len(tables)}: {', '.join(tables[:5])}."
        )
    slow_laws = any((v.distribution or "").startswith("scipy.") for v in spec.variables.values())
    small = len(spec.variables) <= QUICK_VARIABLES and len(str(settings)) <= QUICK_CHARACTERS
    if small and not measured and not slow_laws:
        problem = Problem.of(settings, Path())
        if not tables:
            problem.require_distributions()
        if not tables and not (spec.model and spec.model.has_solver):
            build_model(problem)
    return {
        "kind": "analyze" if tables else "run",
        "settings": submission.settings,
        "text": submission.text,
        "table": tables[0] if tables else None,
        "response": submission.response,
        "weight": submission.weight,
        "failed_value": submission.failed_value,
        "note": submission.note,
    }


def with_model(
    settings: dict[str, Any], models: Mapping[str, RegisteredModel]
) -> tuple[dict[str, Any], Path | None]:
    """The settings with a registered model filled in, and the folder of that model."""
    model = settings.get("model")
    if not isinstance(model, dict):
        return settings, None
    for key in model.keys() - set(ALLOWED_MODEL_KEYS):
        raise InputError(
            f"model.{str(key)[:60]}: the service takes only an expression, or registered = NAME for"
            f" a model that its operator offers ({', '.join(models) or 'none here'})."
        )
    if "registered" not in model:
        return settings, None
    name = str(model["registered"])
    if name not in models:
        hint = suggest(name, models) or "This service offers none."
        raise InputError(f"model.registered: there is no model '{name[:60]}'. {hint}")
    offered, variables, constants = (
        models[name],
        settings.get("variables", {}),
        settings.get("constants", {}),
    )
    if not (isinstance(variables, dict) and isinstance(constants, dict)):
        raise InputError("variables and constants must be tables.")
    # Any other name could reach an optional argument that the operator did not mean to offer.
    for unknown in (variables.keys() | constants.keys()) - {*offered.variables, *offered.constants}:
        known = ", ".join([*offered.variables, *offered.constants])
        raise InputError(
            f"'{str(unknown)[:60]}' is not an input of the model {name}, which has: {known}."
        )
    defaults = {key: value for key, value in offered.constants.items() if key not in variables}
    own = {key: value for key, value in model.items() if key != "registered"}
    return {
        **settings,
        "constants": defaults | constants,
        "model": offered.model | own,
    }, offered.folder
