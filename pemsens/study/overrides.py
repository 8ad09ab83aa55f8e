"""Changes to settings by dotted key. A new value displaces whatever it contradicts."""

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
from pemsens.study.schema import ADAPTIVE_METHODS, MEASURES, OPTION_METHODS, SERIES, VariableSpec
from pemsens.study.validation import plain

_RIVALS = [
    ("std", "cov"),
    MEASURES,
    ("largest_of", "smallest_of"),
    ("cdf", "exceedance"),
    ("below", "above"),
    ("samples", "budget"),
]
_BY_MOMENTS = {"mean", "std", "cov"}


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE texts, where the value is TOML and a bare word is a string."""
    changes = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"'{assignment}' must look like KEY=VALUE, such as sampling.seed=1.")
        changes[key] = text
        with contextlib.suppress(ValueError, RecursionError):
            plain_signs = re.sub(f"[{DASHES}](?=[0-9.])", "-", text) if '"' not in text else text
            changes[key] = tomllib.loads(f"value = {plain_signs}")["value"]
        if key in ("title", "model.expression", "failure.when") or key.endswith(
            (".unit", ".column", ".censored", ".left_censored", ".failed", ".count")
        ):
            changes[key] = changes[key] if isinstance(changes[key], str) else text
    return changes


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = plain(settings)
    siblings = defaultdict(set)
    for key in changes:
        siblings[key.rpartition(".")[0]].add(key.rpartition(".")[2])
    for key, value in changes.items():
        *parents, last = _path(result, key)
        table = _descend(result, parents, key)
        if isinstance(table, list):
            table[_position(table, last, key)] = plain(value)
            continue
        asked = siblings[key.rpartition(".")[0]]
        if parents[:1] == ["variables"] and len(parents) == 2:
            _restate_variable(table, last, value, asked)
        table[last] = plain(value)
        if parents not in (["constants"], ["variables"], ["modes"]):
            _displace(table, last, {last, *asked})
    return plain(result)


def value_at(settings: Mapping[str, Any], key: str) -> float:
    """The number that a design may vary."""
    found: Any = plain(settings)
    if key in ("failure.below", "failure.above"):
        return float(found.get("failure", {}).get(key.partition(".")[2], 0))
    if not key.startswith(("constants.", "variables.", "correlations.")):
        raise InputError(
            f"{key}: vary a constant, a variable's parameter or the threshold, such as "
            "constants.W, variables.R.mean or failure.above."
        )
    for part in _path(found, key):
        if isinstance(found, list):
            found = found[_position(found, part, key)]
        elif isinstance(found, dict) and part in found:
            found = found[part]
        else:
            hint = suggest(part, found) if isinstance(found, dict) else ""
            raise InputError(f"{key}: the study gives no '{part}' to start from. {hint}")
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise InputError(f"{key}: only a number can be varied.")
    return float(found)


def _path(settings: dict[str, Any], key: str) -> list[str]:
    """The parts of a key, with correlations.A.B turned into that pair's place in the list."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    variables = settings.get("variables")
    within_variable = parts[0] == "variables" and len(parts) > 2 and isinstance(variables, dict)
    if within_variable and variables and parts[1] not in variables:
        raise InputError(
            f"{key}: there is no such variable. {suggest(parts[1], variables)} To add one, set "
            f"variables.{parts[1]} to a whole table."
        )
    if parts[0] != "correlations" or len(parts) < 3 or parts[1].isdecimal():
        return parts
    pairs = settings.setdefault("correlations", [])
    if not (isinstance(pairs, list) and all(isinstance(pair, dict) for pair in pairs)):
        raise InputError("correlations: expected a list of [[correlations]] tables.")
    same = [i for i, p in enumerate(pairs) if p.get("between") in (parts[1:3], parts[2:0:-1])]
    if not same:
        pairs.append({"between": parts[1:3]})
    index = same[0] if same else len(pairs) - 1
    kind = next((key for key in MEASURES if key in pairs[index]), "pearson")
    return ["correlations", str(index), *(parts[3:] or [kind])]


def _descend(table: Any, parents: list[str], key: str) -> Any:
    for part in parents:
        table = (
            table[_position(table, part, key)]
            if isinstance(table, list)
            else table.setdefault(part, {})
        )
        if not isinstance(table, dict | list):
            raise InputError(f"{key}: '{part}' is a value, and has no keys.")
    return table


def _position(items: list[Any], part: str, key: str) -> int:
    if not (part.isdecimal() and len(part) < 10 and int(part) < len(items)):
        raise InputError(f"{key}: this list has {len(items)} item(s), counted from 0.")
    return int(part)


def _displace(table: dict[str, Any], key: str, asked: set[str]) -> None:
    stale = {name for rivals in _RIVALS if key in rivals for name in rivals}
    if key == "copula":
        stale |= {"freedom"} if table[key] != "student" else set()
        stale |= {"rotate"} if table[key] == "gaussian" else set()
    if (
        key == "mean"
        and len(table.get("characteristic") or ()) == 2
        and "characteristic" not in asked
    ):
        table["characteristic"].pop("cdf", None)
    if key == "scheme" and not str(table[key]).startswith("zhao-ono"):
        stale.add("points")
    if key == "method":
        stale |= {name for name, methods in OPTION_METHODS.items() if table[key] not in methods}
        if table[key] in ADAPTIVE_METHODS and "samples" in table.keys() - asked:
            table.setdefault("budget", table["samples"])
    for name in stale - asked:
        table.pop(name, None)


def _restate_variable(table: dict[str, Any], key: str, value: Any, asked: set[str]) -> None:
    """Put the variable in the terms that the change uses: mean and std, or native parameters."""
    name = table.get("distribution")
    given = {k: v for k, v in table.items() if k not in VariableSpec.model_fields}
    if key == "distribution" and value != name and (name in LISTED or value in LISTED):
        for stale in {*given, *SERIES, "interpolation", "parts"} - asked:
            table.pop(stale, None)
        return
    if not given or not all(isinstance(v, int | float) for v in given.values()):
        return
    new_family = key == "distribution" and value != name
    native_asked = (asked & PARAMETER_NAMES) - _BY_MOMENTS - {"lower", "upper"}
    if new_family and (native_asked or str(value).startswith("scipy.")):
        for stale in given.keys() - asked:
            del table[stale]
        return
    family = FAMILIES.get(name) if isinstance(name, str) else None
    describes = key in PARAMETER_NAMES and key not in given
    already_so = {key, *given} - {"distribution"} <= _BY_MOMENTS and value != "exponential"
    if family is None or not (new_family or describes) or already_so:
        return
    try:
        restated = _restated(name or "", given, key, new_family)
    except (InputError, ArithmeticError, ValueError):
        return  # validation words the fault, with its place
    if new_family and value == "exponential":
        restated = {"mean": restated["mean"]}
    for stale in given.keys() - asked:
        del table[stale]
    table.update({k: v for k, v in restated.items() if k not in table})


def _restated(name: str, given: dict[str, float], key: str, new_family: bool) -> dict[str, float]:
    if "cov" in given:
        given = {**given, "std": given["cov"] * abs(given.get("mean", 0))}
        del given["cov"]
    if not new_family and key not in _BY_MOMENTS:
        if key in ("alpha", "beta") and name == "beta":
            law, ends = marginal_of(name, given).law, ("lower", "upper")  # type: ignore[attr-defined]
            return dict(zip(("alpha", "beta"), law.args, strict=True)) | {k: given[k] for k in ends}
        return native_parameters(name, given) if key in FAMILIES[name].native else given
    law = marginal_of(name, given)
    native = native_parameters(name, given)
    bounds = {} if new_family else {k: native[k] for k in FAMILIES[name].bounds}
    return {"mean": law.mean, "std": law.std, **bounds}
