"""Check settings against the schema, and word each fault with its place and cure."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeVar

from pydantic import ValidationError

from pemsens.errors import InputError, suggest
from pemsens.inputs.families import PARAMETER_NAMES
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.study import schema
from pemsens.study.foreign.distributions import keys_of, with_more_keys

Spec = TypeVar("Spec", bound=schema.StrictSpec)

MAX_NESTING = 8
# The class of each table, by its path without the user's names and the indices of lists.
_TABLES: dict[tuple[str, ...], type[schema.StrictSpec]] = {
    (): schema.StudySpec,
    ("correlations",): schema.CorrelationSpec,
    ("variables", "characteristic"): schema.CharacteristicSpec,
    ("model",): schema.ModelSpec,
    ("model", "outputs"): schema.OutputSpec,
    ("model", "umbridge"): schema.UmbridgeSpec,
    ("axes",): schema.AxisSpec,
    ("observations",): schema.ObservationSpec,
    ("limits",): schema.LimitSpec,
    ("loss",): schema.LossSpec,
    ("failure",): schema.FailureSpec,
    ("moments",): schema.MomentsSpec,
    ("sampling",): schema.SamplingSpec,
    ("regions",): schema.RegionsSpec,
    ("form",): schema.FormSpec,
    ("indices",): schema.IndicesSpec,
    ("report",): schema.ReportSpec,
    ("tests",): schema.LabTestSpec,
}
# Tables that a misplaced key is not sent to, since they have many entries and common keys.
_NOT_SUGGESTED = ("variables", "axes", "observations", "tests", "limits", "loss")
# What was expected, by pydantic's type of error.
_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in [ ]",
    "dict_type": "a table",
    "model_type": "a table",
    "finite_number": "a finite number",
}


def plain_settings(value: Any, depth: int = 0) -> Any:
    """A deep copy of settings, made of built-in types.

    Another library's distribution becomes the keys of a variable, and a key of None is dropped.
    """
    if depth > MAX_NESTING:
        raise InputError(f"The study is nested more than {MAX_NESTING} deep.")
    value = keys_of(value) or value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        if translated := keys_of(value.get("distribution")):
            others = {key: item for key, item in value.items() if key != "distribution"}
            value = with_more_keys(translated, others)
        return {
            key: plain_settings(item, depth + 1) for key, item in value.items() if item is not None
        }
    if isinstance(value, list | tuple):
        if set(map(type, value)) <= {int, float}:  # the records of a history may be a million
            return list(value)
        return [plain_settings(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def validate(settings: Mapping[str, Any]) -> schema.StudySpec:
    """The settings as checked tables. Raises an InputError about the first fault."""
    variables = settings.get("variables")
    if isinstance(variables, dict):
        _check_variables(variables)
    return validate_table(schema.StudySpec, settings)


def key_naming_a_file(settings: Mapping[str, Any]) -> str | None:
    """The first key for which a table would be read, in settings that need not be valid."""
    for table in ("variables", "limits"):
        entries = settings.get(table)
        for name, keys in entries.items() if isinstance(entries, dict) else ():
            if isinstance(keys, dict) and "data" in keys:
                return f"{table}.{name}.data"
            if isinstance(keys, dict) and "history" in keys and keys.get("records") is None:
                return f"{table}.{name}.history"
    return None


def validate_table(table: type[Spec], settings: Mapping[str, Any]) -> Spec:
    """Some settings as one checked table. Raises an InputError about the first fault."""
    try:
        return table.model_validate(settings)
    except ValidationError as error:
        # An unknown key comes first, since a misspelt key also makes the right one missing.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_message(first)) from None


def _check_variables(variables: dict[str, Any]) -> None:
    """Refuse unknown keys in variables, which the schema would take for parameters."""
    known = sorted({*PARAMETER_NAMES, *MOMENT_NAMES, *schema.VariableSpec.model_fields})
    for name, keys in variables.items():
        if not isinstance(keys, dict):
            raise InputError(
                f'variables.{name}: expected a table such as {{ distribution = "normal", mean = 1, '
                "std = 0.1 }. A fixed number goes under [constants]."
            )
        _check_distribution(f"variables.{name}", keys, known)


def _check_distribution(place: str, keys: dict[str, Any], known: Collection[str]) -> None:
    """Refuse unknown keys in a distribution and in a mixture's parts. scipy's have their own."""
    if not str(keys.get("distribution")).startswith("scipy."):
        for key in keys:
            if key not in known:
                raise InputError(f"{place}.{key}: unknown key. {suggest(str(key), known)}")
    if isinstance(keys.get("parts"), list):
        of_part = {*PARAMETER_NAMES, *MOMENT_NAMES, *schema.DistributionSpec.model_fields, "weight"}
        for index, part in enumerate(keys["parts"]):
            if isinstance(part, dict):
                _check_distribution(f"{place}.parts.{index}", part, sorted(of_part))


def _message(fault: Mapping[str, Any]) -> str:
    """One of pydantic's errors in the study's terms, after its dotted place."""
    # pydantic marks a dictionary's key and a union's member by steps with brackets.
    path = [step for step in fault["loc"] if "[" not in str(step)]
    place = ".".join(str(step)[:60] for step in path) or "study"
    if fault["type"] == "extra_forbidden":
        return f"{place}: {_unknown_key(path)}"
    return f"{place}: {_bad_value(fault)}"


def _unknown_key(path: Sequence[Any]) -> str:
    """Say where the key at the end of this path belongs, or else which key may have been meant."""
    key = path[-1]
    # The path may hold a user's name or an index, either just before the key or before its table.
    candidates = tuple(path[:-1]), tuple(path[:-2]), (path[0], *path[-2:-1])
    table = next(_TABLES[candidate] for candidate in candidates if candidate in _TABLES)
    if table is not schema.UmbridgeSpec:
        for home, other in _TABLES.items():
            if key not in other.model_fields:
                continue
            if not home:
                return "unknown key here. It belongs at the top of the study."
            if home[0] not in _NOT_SUGGESTED:
                return f"unknown key here. It belongs under [{'.'.join(home)}]."
    return f"unknown key. {suggest(str(key), table.model_fields)}"


def _bad_value(fault: Mapping[str, Any]) -> str:
    """Say what is wrong with a value, or that it is missing."""
    given = fault["input"]
    context = fault.get("ctx", {})
    match fault["type"]:
        case "missing":
            return "this key is required."
        case "value_error":
            text = str(context["error"])
            return text if text.endswith((".", "?")) else f"{text}."
        case "too_long":
            return f"there are {len(given):,}, and there may be at most {context['max_length']:,}."
        case "too_short":
            return f"there are {len(given):,}, and there may be at least {context['min_length']}."
        case "string_too_long":
            return f"this text may have at most {context['max_length']:,} characters."
    is_huge = isinstance(given, int) and abs(given) > 10**60  # repr refuses thousands of digits
    shown = "a huge number" if is_huge else repr(given)[:60]
    if fault["type"] in _EXPECTED:
        return f"expected {_EXPECTED[fault['type']]}, but found {shown}."
    return f"{fault['msg'].removeprefix('Input ')}, but found {shown}."
