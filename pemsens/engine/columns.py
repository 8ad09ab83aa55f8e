"""Decides which columns of a user's table are inputs, outputs, the response and the weights."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from pemsens.errors import InputError, listing
from pemsens.evaluations import Array, Evaluations, Stage
from pemsens.models.model import Model
from pemsens.records import Doubt
from pemsens.study.study import Problem
from pemsens.tables.names import split_unit
from pemsens.tables.reader import Source, read_table
from pemsens.tables.table import Table

RESPONSE_NAMES = ("response", "g", "y", "y0", "response_fn_1", "output")


@dataclass(frozen=True, eq=False)
class Runs:
    """`problem` has gained a variable for each input that only the table names."""

    problem: Problem
    names: tuple[str, ...]
    rows: Evaluations
    weighted: bool
    doubts: list[Doubt]
    place: str
    row_numbers: Array


def read_runs(problem: Problem, source: Source, response: str | None, weight: str | None) -> Runs:
    declared = [name for name in problem.spec.variables if name not in problem.constants]
    known = [*declared, *problem.constants]
    needed = problem.expression.missing(known) if problem.expression and not response else []
    asked = [name for name in (response, weight) if name]
    table = read_table(source, [*declared, *needed, *asked, "response"])
    found = _locate(table, problem, [*problem.spec.variables, *needed, *asked], asked)
    for name in (*declared, *asked):
        if name not in found:
            raise table.absent(name)
    spare = {
        n: i
        for n, i in table.locate([*RESPONSE_NAMES, "weight"]).items()
        if i not in found.values()
    }
    weights = found[weight] if weight else spare.get("weight")
    unused = [
        i
        for i in table.numeric
        if i not in (*found.values(), weights)
        and not table.is_counter(i)
        and split_unit(table.headings[i])[0] not in problem.constants
    ]
    computed = bool(needed) and all(name in found for name in needed)
    chosen = (
        found[response]
        if response
        else None
        if computed
        else _response_column(table, spare, unused, problem, needed)
    )
    inputs = {name: found[name] for name in declared}
    extra = _undeclared(
        table, [i for i in unused if i != chosen], list(inputs.values()), {*found, *known}
    )
    outputs = {name: table.numbers(found[name], gaps=True) for name in needed if name in found}
    outputs |= {
        name: table.columns[i].values for name, (i, is_input) in extra.items() if not is_input
    }
    ranked = {name: i for name, (i, is_input) in extra.items() if is_input}
    if ranked:
        problem = problem.updated(
            {f"variables.{name}": {"unit": table.unit(i)} for name, i in ranked.items()}
        )
    inputs |= ranked
    if not inputs:
        raise InputError(f"{table.name} has no column of inputs beside the response.")
    x = table.take_matrix(list(inputs.values()))
    if chosen is None:
        values = Model(tuple(inputs), problem.constants, problem.expression).response(x, outputs)
    else:
        values = table.numbers(chosen, gaps=True)
    rows = Evaluations.of(x, values, Stage.SAMPLING, outputs)
    rows.weight[:] = 1 if weights is None else _weights(table, weights)
    doubts = _doubts(table, problem, inputs, chosen, response, weights if not weight else None)
    return Runs(problem, tuple(inputs), rows, weights is not None, doubts, table.name, table.rows)


def _locate(table: Table, problem: Problem, names: list[str], asked: list[str]) -> dict[str, int]:
    if table.has_header:
        return table.locate(names)
    variables, numbered = list(problem.spec.variables), table.locate(asked)
    others = [i for i in range(len(table.columns)) if i not in numbered.values()]
    if not variables:
        return numbered
    if len(others) < len(variables) or (not numbered and len(others) != len(variables) + 1):
        raise InputError(
            f"{table.name} has no header and {len(table.columns)} column(s), but the study implies "
            f"{len(variables) + 1}: {listing(variables)}, then the response. Add a header row."
        )
    return dict(zip(variables, others, strict=False)) | numbered


def _response_column(
    table: Table, spare: dict[str, int], unused: list[int], problem: Problem, needed: list[str]
) -> int | None:
    """None if the study's expression gives the response from the inputs alone."""
    if "response" in spare:
        return spare["response"]
    if needed:
        present = table.locate(needed)
        raise table.absent(next(name for name in needed if name not in present))
    conventional = [spare[name] for name in RESPONSE_NAMES if name in spare]
    candidates = conventional or (unused if table.has_header else unused[-1:])
    if len(candidates) == 1:
        return candidates[0]
    if not candidates and problem.expression:
        return None
    choices = (
        f"one of {listing(table.headings[i] for i in unused)}" if unused else "a column for it"
    )
    raise InputError(f"{table.name}: which column is the response? Name {choices} with --response.")


def _undeclared(
    table: Table, columns: list[int], declared: list[int], taken: set[str]
) -> dict[str, tuple[int, bool]]:
    """Each other column under a usable name, and whether it is an input or one more output."""
    extra = {}
    for column in columns:
        name = re.sub(r"\W+", "_", split_unit(table.headings[column])[0]).strip("_")[:90]
        name = name if re.match(r"[^\W\d]", name) else f"x{name}"
        while name in taken:
            name += "_"
        taken.add(name)
        values = table.columns[column].values
        whole = not table.columns[column].first_text and bool(np.isfinite(values).all())
        if whole and values.min() == values.max():
            extra[name] = column, False
        else:
            extra[name] = column, not declared or (whole and not _depends(table, column, declared))
    return extra


def _depends(table: Table, column: int, declared: list[int]) -> bool:
    """Whether a column follows the declared inputs, by an F test on ranks and their squares."""
    step = max(len(table) // 5000, 1)

    def ranks(i: int) -> Array:
        values = table.columns[i].values[::step]
        return np.searchsorted(np.sort(values), values) / len(values) - 0.5

    target, features = ranks(column), np.column_stack([ranks(i) for i in declared[:200]])
    design = np.column_stack([np.ones(len(target)), features, features**2])
    freedom = len(target) - design.shape[1]
    if freedom < 10 or not target.var():
        return True
    residual = np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2) + 1e-12
    ratio = (target.var() * len(target) - residual) / (design.shape[1] - 1) / (residual / freedom)
    return bool(fdtrc(design.shape[1] - 1, freedom, ratio) < 1e-3)


def _weights(table: Table, column: int) -> Array:
    weights = table.numbers(column)
    if weights.min() < 0:
        raise table.error(table.rows[weights.argmin()], column, "a weight cannot be negative.")
    if not weights.any():
        raise InputError(f"{table.name}: every weight is zero.")
    return weights


def _doubts(
    table: Table,
    problem: Problem,
    inputs: dict[str, int],
    chosen: int | None,
    asked: str | None,
    guessed_weights: int | None,
) -> list[Doubt]:
    notes = list(table.notes)
    if not table.has_header:
        notes.append(
            f"{table.name} has no header, so its columns were read in order: {listing(inputs)}."
        )
    if (
        chosen is not None
        and not asked
        and len(table.numeric) > len(inputs) + 1
        and table.headings[chosen] != "response"
    ):
        notes.append(f"The column '{table.headings[chosen]}' was taken for the response.")
    if guessed_weights is not None:
        notes.append(
            f"The column '{table.headings[guessed_weights]}' was taken for the rows' weights."
        )
    doubts = [Doubt(code="table-layout", message=note) for note in notes]
    for name, column in inputs.items():
        stated, headed = problem.spec.variables[name].unit, table.unit(column)
        if stated and headed and stated.replace(" ", "").lower() != headed.replace(" ", "").lower():
            message = (
                f"{name} is in {stated} in the study, but in {headed} in the table. Nothing was"
                " converted."
            )
            doubts.append(Doubt(code="units-differ", message=message))
    return doubts
