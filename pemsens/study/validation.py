"""Checks settings against the schema, and words each fault with its place and cure."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from pemsens.errors import InputError, suggest
from pemsens.inputs.families import PARAMETER_NAMES
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.study import schema
from pemsens.study.foreign.laws import extended, settings_of

MAX_NESTING = 8
_TABLES: dict[tuple[str, ...], type[schema.Table]] = {
    (): schema.StudySpec,
    ("correlations",): schema.CorrelationSpec,
    ("variables", "characteristic"): schema.CharacteristicSpec,
    ("model",): schema.ModelSpec,
    ("model", "outputs"): schema.OutputSpec,
    ("model", "umbridge"): schema.UmbridgeSpec,
    ("axes",): schema.AxisSpec,
    ("observations",): schema.ObservationSpec,
    ("failure",): schema.FailureSpec,
    ("moments",): schema.MomentsSpec,
    ("sampling",): schema.SamplingSpec,
    ("regions",): schema.RegionsSpec,
    ("form",): schema.FormSpec,
    ("indices",): schema.IndicesSpec,
    ("report",): schema.ReportSpec,
}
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


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy made of built-in types, with other libraries' laws in our words, and no None."""
    if depth > MAX_NESTING:
        raise InputError(f"The study is nested more than {MAX_NESTING} deep.")
    if law := settings_of(value):
        value = law
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        if law := settings_of(value.get("distribution")):
            value = extended(law, {k: v for k, v in value.items() if k != "distribution"})
        return {key: plain(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def validate(settings: Mapping[str, Any]) -> schema.StudySpec:
    _check_variable_keys(settings.get("variables"))
    try:
        return schema.StudySpec.model_validate(settings)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(_worded(faults[0])) from None


def _check_variable_keys(variables: Any) -> None:
    known = sorted({*PARAMETER_NAMES, *MOMENT_NAMES, *schema.VariableSpec.model_fields})
    for name, spec in variables.items() if isinstance(variables, dict) else ():
        if not isinstance(spec, dict):
            raise InputError(
                f'variables.{name}: expected a table such as {{ distribution = "normal", mean = 1, '
                "std = 0.1 }. A fixed number goes under [constants]."
            )
        _check_keys(f"variables.{name}", spec, known)


def _check_keys(place: str, law: dict[str, Any], known: Collection[str]) -> None:
    if not str(law.get("distribution")).startswith("scipy."):
        for key in law.keys() - set(known):
            raise InputError(f"{place}.{key}: unknown key. {suggest(str(key), known)}")
    for position, part in enumerate(law["parts"] if isinstance(law.get("parts"), list) else ()):
        own = {*PARAMETER_NAMES, *MOMENT_NAMES, *schema.LawSpec.model_fields, "weight"}
        _check_keys(f"{place}.parts.{position}", part if isinstance(part, dict) else {}, own)


def _worded(fault: Mapping[str, Any]) -> str:
    path: Sequence[Any] = [p for p in fault["loc"] if p != "[key]" and "[" not in str(p)]
    place = ".".join(str(part)[:60] for part in path) or "study"
    if fault["type"] == "extra_forbidden":
        places = tuple(path[:-1]), tuple(path[:-2]), (path[0], *path[-2:-1])
        table = next(_TABLES[place] for place in places if place in _TABLES)
        homes = [
            home
            for home, other in _TABLES.items()
            if path[-1] in other.model_fields
            and home[:1] not in (("variables",), ("axes",), ("observations",))
        ]
        if homes and table is not schema.UmbridgeSpec:
            where = f"under [{'.'.join(homes[0])}]" if homes[0] else "at the top of the study"
            return f"{place}: unknown key here. It belongs {where}."
        return f"{place}: unknown key. {suggest(str(path[-1]), table.model_fields)}"
    if fault["type"] == "missing":
        return f"{place}: this key is required."
    if fault["type"] == "value_error":
        problem = str(fault["ctx"]["error"])
        return f"{place}: {problem}{'' if problem.endswith(('.', '?')) else '.'}"
    if fault["type"] in ("too_long", "too_short"):
        most, limit = fault["type"] == "too_long", fault["ctx"]
        bound = f"at most {limit['max_length']:,}" if most else f"at least {limit['min_length']}"
        return f"{place}: there are {len(fault['input']):,}, and there may be {bound}."
    if fault["type"] == "string_too_long":
        return f"{place}: this text may have at most {fault['ctx']['max_length']:,} characters."
    huge = isinstance(fault["input"], int) and abs(fault["input"]) > 10**60
    found = "a huge number" if huge else repr(fault["input"])[:60]
    if fault["type"] in _EXPECTED:
        return f"{place}: expected {_EXPECTED[fault['type']]}, but found {found}."
    return f"{place}: {fault['msg'].removeprefix('Input ')}, but found {found}."
