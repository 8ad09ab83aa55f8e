"""The HTML report's tables of what a study assumed: its inputs, their dependence and its model."""

import contextlib
import math
from typing import Any

from pemsens.core.display import Rows
from pemsens.core.records import Fits
from pemsens.errors import InputError, listing
from pemsens.inputs.variable import Variable
from pemsens.result import Result
from pemsens.result.numbers import number
from pemsens.study.files import parse_toml
from pemsens.study.problem import Problem

_JUDGED_BY: dict[str | None, str] = {
    "predictive": ", by the predictive P_f",
    "confidence": ", by the confidence bound",
    "fitted": ", with the fitted distributions taken as exact",
}
MOST_LISTED = 12  # entries of a list; the study at the end of the page has the rest


def input_table(result: Result) -> Rows:
    """A heading, and a row for each variable: its distribution, its moments and its source."""
    problem = result.archive.question.problem
    inputs = result.archive.question.inputs
    files = _data_files(problem)
    rows = [("Input", "Distribution", "Parameters", "Mean", "Std", "Unit", "Source")]
    for name, spec in problem.spec.variables.items():
        keys = {key: value for key, value in spec.recipe.items() if key != "distribution"}
        keys |= spec.model_dump(include={"along", "correlation_length", "prior"}, exclude_none=True)
        if spec.history is not None:
            keys = {"records": f"{len(spec.records or ()):,}"}
        if name in inputs.first_column:
            variable = inputs.variables[inputs.first_column[name]]
            distribution = _distribution_name(variable)
            mean, std = _mean_and_std(variable)
        else:
            distribution = "fixed"
            mean, std = number(problem.constants.get(name)), "0"
        source = _source(result, name, files.get(name))
        rows.append((name, distribution, _assignments(keys), mean, std, spec.unit or "–", source))
    return rows


def _distribution_name(variable: Variable) -> str:
    if variable.distribution:
        return variable.distribution
    return f"{variable.assumed}, assumed" if variable.assumed else "ranks"


def _mean_and_std(variable: Variable) -> tuple[str, str]:
    if variable.depends_on:
        return "varies", "varies"
    mean, std = (None if math.isnan(value) else value for value in variable.marginal.moments[:2])
    return number(mean, 5), number(std)


def _data_files(problem: Problem) -> dict[str, str]:
    """The data file of each variable that has one, which only the study as written still names."""
    with contextlib.suppress(InputError, AttributeError):
        written = parse_toml(problem.text or "", "").get("variables", {})
        return {name: _text(keys["data"]) for name, keys in written.items() if "data" in keys}
    return {}


def _source(result: Result, name: str, file: str | None) -> str:
    """Where a variable's distribution comes from: the study's note, and what pemsens knows."""
    problem = result.archive.question.problem
    spec = problem.spec.variables[name]
    fits = problem.fits.get(name)
    original = result.archive.evidence.asked.problem.spec.variables.get(name)
    if original and original.recipe != spec.recipe and not fits:
        return "changed in this what-if"

    if fits:
        origin = _fitted_to(fits, file)
    elif name in problem.unspecified:
        origin = "the table of runs"
    elif file and spec.distribution in ("table", "discrete"):
        origin = f"read from {file}"
    elif spec.history is not None:
        origin = f"{spec.column or name} in {spec.history}"
    elif spec.tests:
        origin = f"stated, on {spec.tests:,} tests"
    else:
        return spec.source or "stated"
    return f"{spec.source}; {origin}" if spec.source else origin


def _fitted_to(fits: Fits, file: str | None) -> str:
    text = f"fitted to {len(fits.values):,} values of {fits.column}"
    if file:
        text += f" in {file}"
    if censored := sum(side != 0 for side in fits.censored):
        text += f", {censored:,} censored"
    return text


def dependence_table(problem: Problem) -> Rows:
    """A heading, and a row for each way in which inputs depend on each other."""
    rows = [("Inputs", "Depend through")]
    for pair in problem.spec.correlations:
        keys = pair.model_dump(exclude={"between", "copula"}, exclude_none=True)
        copula = f"a {pair.copula or 'gaussian'} copula: {_assignments(keys)}"
        names = " and ".join(pair.between)
        rows.append(
            (
                names
                if len(pair.between) == 2
                else f"every pair of {listing(pair.between, MOST_LISTED)}",
                copula,
            )
        )
    for history in problem.inputs.histories:
        names = listing((problem.inputs.names[i] for i in history.members), MOST_LISTED)
        rows.append((names, f"the {len(history):,} rows of {history.name}, each drawn whole"))
    for name, column in problem.inputs.first_column.items():
        spec = problem.spec.variables[name]
        if dependence := problem.inputs.variables[column].depends:
            rows.append((f"{name} on {listing(dependence.parents)}", f"the parameters of {name}"))
        if length := spec.correlation_length:
            rows.append((f"{name} along {spec.along}", f"normal scores, as exp(−|Δ|/{length:g})"))
    return rows


def model_table(result: Result) -> Rows:
    """A row for each part of the model, the failure event and the observations, as written."""
    question = result.archive.question
    problem = question.problem
    spec = problem.spec
    settings = problem.storable()
    rows = []
    if spec.constants:
        rows.append(("Constants", _assignments(spec.constants)))
    for name, keys in settings.get("axes", {}).items():
        rows.append((f"Axis {name}", _assignments(keys)))
    for key, value in settings.get("model", {}).items():
        rows.append((f"Model: {key}", _text(value).strip()))
    if column := question.responses.column:
        rows.append(("Response", f"the stored column {column}"))
    rows += [(f"Mode {name}", comparison) for name, comparison in spec.modes.items()]
    rows += [(f"Limits of {name}", _assignments(one.bounds)) for name, one in spec.limits.items()]
    if spec.loss:
        rows.append(("Loss", spec.loss.expression))

    event = spec.failure.when or str(problem.local_event)
    if problem.axis:
        event += ", at any position"
    if problem.counts_failed_runs:
        event += "; or a run that gives no result"
    rows.append(
        ("Failure", "none" if question.responses.lacks_failure(result.archive.rows) else event)
    )
    if spec.failure.target_index is not None:
        judged_by = result.failure.judged_by if result.failure and result.limited_data else None
        rows.append(("Target", f"β ≥ {spec.failure.target_index:g}{_JUDGED_BY.get(judged_by, '')}"))
    for seen in spec.observations:
        measured = f"{seen.measured} = {_text(seen.value)}, with an error of std {_text(seen.std)}"
        rows.append(("Observed", seen.holds or measured))
    return rows


def _assignments(table: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {_text(value)}" for key, value in table.items())


def _text(value: Any) -> str:
    """A setting as a reader would write it, with no quotes and with long lists cut short."""
    if isinstance(value, dict):
        return f"({_assignments(value)})"
    if isinstance(value, list):
        return f"[{listing(map(_text, value), MOST_LISTED)}]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
