"""A posted study, checked so that it can neither run code nor name the server's files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pemsens.errors import InputError, suggest
from pemsens.service.settings import RegisteredModel
from pemsens.study.models import build_model
from pemsens.study.pairings import require_suited_methods
from pemsens.study.places import lines_shown
from pemsens.study.study import Problem
from pemsens.study.validation import plain_settings, validate

ALLOWED_MODEL_KEYS = ("expression", "on_error", "stochastic", "version", "registered")

# A study up to this size is built within the request, so that its faults are refused at once.
QUICK_VARIABLES = 120
QUICK_CHARACTERS = 20_000

# At most 60 characters that name no folder, drive, sheet or hidden file.
_UPLOAD_NAME = re.compile(r"[^./\\:#\x00-\x1f\ud800-\udfff][^/\\:#\x00-\x1f\ud800-\udfff]{0,59}")


@dataclass(frozen=True)
class PostedStudy:
    """A study as it was parsed, before any check.

    Attributes
    ----------
    settings
        Whatever the JSON or TOML held.
    text
        The study's text, if it was TOML.
    encoding_note
        A sentence for the user, if the encoding had to be guessed.
    """

    settings: Any
    text: str | None = None
    encoding_note: str | None = None


@dataclass(frozen=True)
class Submission:
    """All that a request for an analysis holds.

    Attributes
    ----------
    uploads
        The content of each table, by file name. One that the study does not name is a
        table of finished runs.
    response, weight, failed_value
        How to read that table, as for `pemsens.analyze`.
    """

    study: PostedStudy
    uploads: dict[str, bytes] = field(default_factory=dict)
    response: str | None = None
    weight: str | None = None
    failed_value: float | None = None


def checked_upload_name(name: str) -> str:
    """The name of an upload, if it is safe as a file's name in the job's folder."""
    if not _UPLOAD_NAME.fullmatch(name):
        raise InputError(
            f"{name[:80]!r} cannot name an upload. Use a short file name with no folder."
        )
    return name


def task_for(submission: Submission, models: Mapping[str, RegisteredModel]) -> dict[str, Any]:
    """Check a submission, and give the task for its worker, as it is stored in JSON.

    Whatever is quick to check is checked here, for a prompt answer. The worker finds the rest.
    """
    study = submission.study
    if not isinstance(study.settings, dict):
        raise InputError("The study must be a table of settings, such as variables and model.")
    settings, _ = with_registered_model(plain_settings(study.settings), models)
    with lines_shown(study.text):
        spec = validate(settings)

    data_files = {_uploaded_data_file(*named, submission.uploads) for named in spec.data_files}
    run_tables = sorted(submission.uploads.keys() - data_files)
    if len(run_tables) > 1:
        names = ", ".join(run_tables[:5])
        raise InputError(f"Upload one table of finished runs, not {len(run_tables)}: {names}.")

    # A fit to data, or a distribution from SciPy, may take long to build.
    uses_scipy = any((v.distribution or "").startswith("scipy.") for v in spec.variables.values())
    small = len(spec.variables) <= QUICK_VARIABLES and len(str(settings)) <= QUICK_CHARACTERS
    if small and not data_files and not uses_scipy:
        with lines_shown(study.text):
            problem = Problem.of(settings, Path())
        if not run_tables:
            problem.require_distributions()
            require_suited_methods(problem)
            if not (spec.model and spec.model.has_solver):
                build_model(problem)
    return {
        "kind": "analyze" if run_tables else "run",
        "settings": study.settings,
        "text": study.text,
        "table": run_tables[0] if run_tables else None,
        "response": submission.response,
        "weight": submission.weight,
        "failed_value": submission.failed_value,
        "note": study.encoding_note,
    }


def _uploaded_data_file(key: str, data: str, uploads: Mapping[str, bytes]) -> str:
    """The upload that a key of the study names, without any #sheet. Any other file is refused."""
    file = data.partition("#")[0]
    if file not in uploads or "/" in data or "\\" in data:
        raise InputError(f"{key}: '{data}' was not uploaded with the study.")
    return file


def with_registered_model(
    settings: dict[str, Any], models: Mapping[str, RegisteredModel]
) -> tuple[dict[str, Any], Path | None]:
    """Fill in the registered model that a study names, and refuse any other way to run code.

    Returns the settings, and the folder of the registered model if the study names one.
    """
    model = settings.get("model")
    if not isinstance(model, dict):
        return settings, None
    if forbidden := model.keys() - set(ALLOWED_MODEL_KEYS):
        key = str(next(iter(forbidden)))
        raise InputError(
            f"model.{key[:60]}: the service takes only an expression, or registered = NAME for"
            f" a model that its operator offers ({', '.join(models) or 'none here'})."
        )
    if "registered" not in model:
        return settings, None
    name = str(model["registered"])
    if name not in models:
        hint = suggest(name, models) or "This service offers none."
        raise InputError(f"model.registered: there is no model '{name[:60]}'. {hint}")

    registered = models[name]
    variables = settings.get("variables", {})
    constants = settings.get("constants", {})
    if not (isinstance(variables, dict) and isinstance(constants, dict)):
        raise InputError("variables and constants must be tables.")
    # This is only for a prompt answer: the job's own check, `with_offered_model`, decides.
    if unknown := (variables.keys() | constants.keys()) - set(registered.input_names):
        key = str(next(iter(unknown)))
        known = ", ".join(registered.input_names)
        raise InputError(f"'{key[:60]}' is not an input of the model {name}, which has: {known}.")

    for key in ("stochastic", "version"):
        if key in model and model[key] != registered.model.get(key, False):
            raise InputError(f"model.{key}: only its operator says this of the model {name}.")

    defaults = {key: value for key, value in registered.constants.items() if key not in variables}
    overrides = {key: value for key, value in model.items() if key != "registered"}
    filled = {**settings, "constants": defaults | constants, "model": registered.model | overrides}
    return filled, registered.folder
