"""Changes to settings by dotted key. A new value displaces whatever it contradicts.

Keys that are set together are never taken to contradict each other. Throughout, `requested` holds
the keys of one table that the same batch of changes sets.
"""

import contextlib
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from pemsens.core.text import DASHES
from pemsens.errors import InputError, suggest
from pemsens.inputs.families import (
    FAMILIES,
    LISTED,
    PARAMETER_NAMES,
    marginal_of,
    native_parameters,
)
from pemsens.inputs.marginals import ScipyMarginal
from pemsens.study.schema import ADAPTIVE_METHODS, MEASURES, OPTION_METHODS, SERIES, VariableSpec
from pemsens.study.validation import plain_settings

# Sets of keys, of each of which a table may hold only one.
_RIVALS = [
    ("std", "cov"),
    MEASURES,
    ("largest_of", "smallest_of"),
    ("cdf", "exceedance"),
    ("below", "above"),
    ("samples", "budget"),
]
_MOMENT_KEYS = {"mean", "std", "cov"}
# Tables whose keys are the user's names, which mean nothing even if they look like rivals.
_TABLES_OF_NAMES = (["constants"], ["variables"], ["modes"], ["limits"])
# Keys whose value is text, even where it could be read as a number.
_TEXT_KEYS = ("title", "model.expression", "model.version", "failure.when", "loss.expression")
_TEXT_KEY_ENDINGS = (".unit", ".column", ".censored", ".left_censored", ".failed", ".count")


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE texts as changes. The value is TOML, and a bare word is a string."""
    changes = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"'{assignment}' must look like KEY=VALUE, such as sampling.seed=1.")
        value = _parse_value(text)
        is_text = key in _TEXT_KEYS or key.endswith(_TEXT_KEY_ENDINGS)
        changes[key] = text if is_text and not isinstance(value, str) else value
    return changes


def _parse_value(text: str) -> Any:
    """A TOML value, with any dash taken for a minus sign; or else the text as it is."""
    plain_signs = text if '"' in text else re.sub(f"[{DASHES}](?=[0-9.])", "-", text)
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {plain_signs}")["value"]
    return text


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the settings with these dotted keys changed. A value of None removes its key."""
    result = plain_settings(settings)
    requested_in = defaultdict(set)
    for key in changes:
        table_name, _, last = key.rpartition(".")
        requested_in[table_name].add(last)

    for key, value in changes.items():
        *parents, last = _path(result, key)
        table = _descend(result, parents, key)
        if isinstance(table, list):
            table[_list_index(table, last, key)] = plain_settings(value)
            continue
        requested = requested_in[key.rpartition(".")[0]]
        if len(parents) == 2 and parents[0] == "variables":
            _restate_variable(table, last, value, requested)
        table[last] = plain_settings(value)
        if parents not in _TABLES_OF_NAMES:
            _displace(table, last, {last, *requested})
    return plain_settings(result)


def value_at(settings: Mapping[str, Any], key: str) -> float:
    """The number at a dotted key, which must be one that a design may vary."""
    node: Any = plain_settings(settings)
    if key in ("failure.below", "failure.above"):
        return float(node.get("failure", {}).get(key.removeprefix("failure."), 0))
    if not key.startswith(("constants.", "variables.", "correlations.", "limits.")):
        raise InputError(
            f"{key}: vary a constant, a variable's parameter, a limit or the threshold, such as "
            "constants.W, variables.R.mean or failure.above."
        )
    for part in _path(node, key):
        if isinstance(node, list):
            node = node[_list_index(node, part, key)]
        elif isinstance(node, dict) and part in node:
            node = node[part]
        else:
            hint = suggest(part, node) if isinstance(node, dict) else ""
            raise InputError(f"{key}: the study gives no '{part}' to start from. {hint}")
    if isinstance(node, bool) or not isinstance(node, int | float):
        raise InputError(f"{key}: only a number can be varied.")
    return float(node)


def _path(settings: dict[str, Any], key: str) -> list[str]:
    """The parts of a dotted key, in which a[0] is the same as a.0."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    if len(parts) < 3:
        return parts
    table, name = parts[:2]
    variables = settings.get("variables")
    if table == "variables" and isinstance(variables, dict) and variables and name not in variables:
        raise InputError(
            f"{key}: there is no such variable. {suggest(name, variables)} To add one, set "
            f"variables.{name} to a whole table."
        )
    if table == "correlations" and not name.isdecimal():
        return _correlation_path(settings, names=parts[1:3], rest=parts[3:])
    return parts


def _correlation_path(settings: dict[str, Any], names: list[str], rest: list[str]) -> list[str]:
    """The path that correlations.A.B stands for. The pair is added to the settings if it is new.

    With no `rest`, the path leads to the pair's coefficient.
    """
    pairs = settings.setdefault("correlations", [])
    if not (isinstance(pairs, list) and all(isinstance(pair, dict) for pair in pairs)):
        raise InputError("correlations: expected a list of [[correlations]] tables.")
    matches = (i for i, pair in enumerate(pairs) if pair.get("between") in (names, names[::-1]))
    index = next(matches, len(pairs))
    if index == len(pairs):
        pairs.append({"between": names})
    measure = next((measure for measure in MEASURES if measure in pairs[index]), "pearson")
    return ["correlations", str(index), *(rest or [measure])]


def _descend(table: Any, parents: list[str], key: str) -> Any:
    """The table or list at the end of a path. Tables that are missing on the way are made."""
    for part in parents:
        if isinstance(table, list):
            table = table[_list_index(table, part, key)]
        else:
            table = table.setdefault(part, {})
        if not isinstance(table, dict | list):
            raise InputError(f"{key}: '{part}' is a value, and has no keys.")
    return table


def _list_index(items: list[Any], part: str, key: str) -> int:
    # The length is checked first, since int() refuses thousands of digits.
    if not (part.isdecimal() and len(part) < 10 and int(part) < len(items)):
        raise InputError(f"{key}: this list has {len(items)} item(s), counted from 0.")
    return int(part)


def _displace(table: dict[str, Any], key: str, requested: set[str]) -> None:
    """Remove from a table whatever the new value of `key` contradicts."""
    value = table[key]
    stale = {name for rivals in _RIVALS if key in rivals for name in rivals}
    if key == "copula":
        if value != "student":
            stale.add("freedom")
        if value == "gaussian":
            stale.add("rotate")
    elif key == "mean":
        # A characteristic value together with its CDF fixes the mean. The value is what stays.
        if len(table.get("characteristic") or ()) == 2 and "characteristic" not in requested:
            table["characteristic"].pop("cdf", None)
    elif key in ("history", "column") and "history" in table:
        stale.add("records")
    elif key == "scheme":
        if not str(value).startswith("zhao-ono"):
            stale.add("points")
    elif key == "method":
        stale |= {option for option, methods in OPTION_METHODS.items() if value not in methods}
        if value in ADAPTIVE_METHODS and "samples" in table.keys() - requested:
            table.setdefault("budget", table["samples"])
    _remove(table, stale - requested)


def _remove(table: dict[str, Any], keys: Iterable[str]) -> None:
    for key in keys:
        table.pop(key, None)


def _restate_variable(table: dict[str, Any], key: str, value: Any, requested: set[str]) -> None:
    """Put a variable in the terms that a change to it uses: moments, or native parameters.

    So a new std keeps the mean of a distribution that was given by its location and scale, and a
    new family keeps the mean and std of the old one.
    """
    name = table.get("distribution")
    parameters = {k: v for k, v in table.items() if k not in VariableSpec.model_fields}
    new_family = key == "distribution" and value != name
    if new_family and (name in LISTED or value in LISTED):
        _remove(table, {*parameters, *SERIES, "interpolation", "parts"} - requested)
        return
    if not parameters or not all(isinstance(v, int | float) for v in parameters.values()):
        return  # expressions cannot be converted
    native_requested = (requested & PARAMETER_NAMES) - _MOMENT_KEYS - {"lower", "upper"}
    if new_family and (native_requested or str(value).startswith("scipy.")):
        _remove(table, parameters.keys() - requested)
        return

    if not (isinstance(name, str) and name in FAMILIES):
        return
    new_parameter = key in PARAMETER_NAMES and key not in parameters
    only_moments = {key, *parameters} - {"distribution"} <= _MOMENT_KEYS
    # An exponential takes its mean alone, so even moments need restating for it.
    if not (new_family or new_parameter) or (only_moments and value != "exponential"):
        return
    try:
        restated = _converted(name, parameters, key, new_family)
    except (InputError, ArithmeticError, ValueError):
        return  # validation words the fault, with its place
    if new_family and value == "exponential":
        restated = {"mean": restated["mean"]}
    _remove(table, parameters.keys() - requested)
    for parameter, number in restated.items():
        table.setdefault(parameter, number)


def _converted(
    family: str, parameters: dict[str, float], key: str, new_family: bool
) -> dict[str, float]:
    """The same distribution of a `family`, by the set of parameters that `key` belongs to."""
    if "cov" in parameters:
        parameters = {**parameters, "std": parameters["cov"] * abs(parameters.get("mean", 0))}
        del parameters["cov"]

    if new_family or key in _MOMENT_KEYS:
        marginal = marginal_of(family, parameters)
        native = native_parameters(family, parameters)
        bounds = {} if new_family else {end: native[end] for end in FAMILIES[family].bounds}
        return {"mean": marginal.mean, "std": marginal.std, **bounds}
    if family == "beta" and key in ("alpha", "beta"):
        marginal = marginal_of(family, parameters)
        assert isinstance(marginal, ScipyMarginal)
        shapes = dict(zip(("alpha", "beta"), marginal.scipy_distribution.args, strict=True))
        return shapes | {end: parameters[end] for end in ("lower", "upper")}
    if key in FAMILIES[family].native:
        return native_parameters(family, parameters)
    return parameters
