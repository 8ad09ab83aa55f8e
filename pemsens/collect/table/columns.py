"""Decides which columns of a user's table are inputs, outputs, the response and the weights."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pemsens.collect.table.along import response_names
from pemsens.collect.table.arrays import array_columns
from pemsens.collect.table.bookkeeping import find_bookkeeping, read_weights
from pemsens.collect.table.observations import unconditioned_weights
from pemsens.collect.table.results import ResultReader
from pemsens.collect.table.sources import (
    find_sources,
    known_outputs,
    require_outputs,
    response_origin,
    with_responses,
)
from pemsens.collect.table.undeclared import split_undeclared
from pemsens.core.doubts import TABLE_LAYOUT, UNITS_DIFFER
from pemsens.core.flat_names import unflattened
from pemsens.core.records import Doubt
from pemsens.core.runs import Array, Runs, Stage
from pemsens.errors import InputError, listing
from pemsens.models.responses import RECORDED
from pemsens.study.schema import MAX_VARIABLES
from pemsens.study.study import Problem
from pemsens.tables.meaning import count_columns, flag_columns
from pemsens.tables.reader import Source, read_table
from pemsens.tables.table import Table
from pemsens.tables.units import units_differ


@dataclass(frozen=True, eq=False)
class RunTable:
    """A user's table as runs.

    Attributes
    ----------
    problem
        The study, with a further variable for each input that only the table names.
    names
        The inputs, in the order of the columns of `rows.x`.
    rows
        The runs, with their weights as the table gave them.
    weighted
        Whether the table gave weights.
    exported
        Whether it is a result's own `evaluations` table.
    has_response_column
        Whether the response was read from one column, and not formed from outputs.
    place, row_numbers, origin
        For messages: the table's name, each row's number in it, and where the response came from.
    """

    problem: Problem
    names: tuple[str, ...]
    rows: Runs
    weighted: bool
    exported: bool
    has_response_column: bool
    doubts: list[Doubt]
    place: str
    row_numbers: Array
    origin: str


def read_runs(
    problem: Problem,
    source: Source,
    response: str | None = None,
    weight: str | None = None,
    failed_value: float | None = None,
    *,
    for_training: bool = False,
) -> RunTable:
    """Read a table as runs of the study's model.

    `response` and `weight` name columns, and `failed_value` is the number that marks a failed run.
    Runs `for_training` need no weights, and only the real ones among them need results.
    """
    declared = [name for name in problem.columns if name not in problem.constants]
    needed = problem.responses(declared, response).missing()
    asked = [name for name in (response, weight) if name]
    table = read_table(source, [*declared, *needed, *asked, RECORDED])
    arrays = array_columns(table, problem, needed, response) if table.has_header else {}
    by_position = [
        label
        for name in (*needed, *response_names(problem))
        for label in problem.axis.columns(name)
    ]
    names = [*declared, *problem.constants, *needed, *by_position, *asked]
    located = _locate(table, problem, names, asked)
    for name in (*declared, *asked):
        if name not in located:
            raise table.missing_column_error(name)
    inputs = {name: located[name] for name in declared}

    named = {column for name, column in located.items() if name != weight}
    named |= {column for columns in arrays.values() for column in columns}
    spare = [i for i in range(len(table.columns)) if i not in named and not table.is_counter(i)]
    bookkeeping = find_bookkeeping(table, problem, spare)
    weight_column = located[weight] if weight else bookkeeping.weight
    spare = [i for i in spare if i not in bookkeeping.columns and i != weight_column]
    weight_column = unconditioned_weights(problem, bookkeeping, weight_column)
    weights = 1.0 * ~bookkeeping.predicted if for_training else read_weights(table, weight_column)

    results = ResultReader(table, failed_value, needed_rows=weights > 0)
    sources = find_sources(results, problem, located, spare, response, bookkeeping.exported, arrays)
    require_outputs(results, problem, declared, sources, bookkeeping)
    numbers = {
        label: results.read(column)
        for group in sources.outputs.values()
        for label, column in group.items()
    }
    unused = [i for i in spare if i not in sources.columns]
    _remark_on(table, unused, weighted=weight_column is not None)
    ranked, further_outputs = split_undeclared(
        table,
        sorted(set(table.numeric_columns) & set(unused)),
        list(inputs.values()),
        known_outputs(table, problem, unused, bookkeeping.exported),
        taken={*located, *problem.constants},
    )
    problem = _with_ranked_inputs(problem, table, inputs, ranked)
    inputs |= ranked

    x = table.take_matrix(list(inputs.values()))
    outputs = {
        name: np.column_stack([numbers.pop(label) for label in sources.outputs[name]])
        for name in arrays
        if name in sources.outputs
    }
    outputs |= unflattened(numbers | further_outputs, problem.axis)
    rows = Runs.at(problem.coordinates_of(inputs), x, Stage.SAMPLING, outputs=outputs)
    rows = replace(with_responses(rows, problem, sources, results), seed=bookkeeping.seeds)
    rows.weight[:] = weights
    rows.stage[bookkeeping.predicted] = Stage.PREDICTED
    guessed_weights = None if weight or for_training else weight_column
    return RunTable(
        problem=problem,
        names=tuple(inputs),
        rows=rows,
        weighted=weight_column is not None,
        exported=bookkeeping.exported,
        has_response_column=sources.response_column is not None,
        doubts=_layout_doubts(table, problem, inputs, guessed_weights) + results.doubts,
        place=table.name,
        row_numbers=table.row_numbers,
        origin=response_origin(table, problem, sources),
    )


def _locate(table: Table, problem: Problem, names: list[str], asked: list[str]) -> dict[str, int]:
    """The column of each name that has one. Without a header, the variables come in order."""
    if table.has_header:
        # A column that varies is not the constant of that name: g may be both.
        return {
            name: column
            for name, column in table.locate(names).items()
            if name in asked or name not in problem.constants or table.is_constant(column)
        }
    variables = problem.columns
    numbered = table.locate(asked)
    others = [i for i in range(len(table.columns)) if i not in numbered.values()]
    if not variables:
        return numbered
    if len(others) < len(variables) or (not numbered and len(others) != len(variables) + 1):
        raise InputError(
            f"{table.name} has no header and {len(table.columns)} column(s), but the study implies "
            f"{len(variables) + 1}: {listing(variables)}, then the response. Add a header row."
        )
    return dict(zip(variables, others, strict=False)) | numbered


def _with_ranked_inputs(
    problem: Problem, table: Table, declared: Mapping[str, int], ranked: Mapping[str, int]
) -> Problem:
    """The study, with a variable that has no distribution for each of the `ranked` columns."""
    if len(ranked) + len(declared) > MAX_VARIABLES:
        raise InputError(f"{table.name} has over {MAX_VARIABLES:,} columns that would be inputs.")
    if not (declared or ranked):
        raise InputError(f"{table.name} has no column of inputs beside the response.")
    if not ranked:
        return problem
    return problem.updated(
        {f"variables.{name}": {"unit": table.unit(column)} for name, column in ranked.items()}
    )


def _remark_on(table: Table, unused: list[int], weighted: bool) -> None:
    """Add a remark for each unused column that looks like a flag or a count."""
    for column in flag_columns(table, unused, by_values=False):
        table.remarks.append(
            f"The column '{table.headings[column]}' seems to mark some runs, but all were taken "
            "alike. Empty the results of any that did not finish."
        )
    if weighted:
        return
    for column in count_columns(table, unused, grouped=False):
        table.remarks.append(
            f"The column '{table.headings[column]}' looks like a count, but each row was taken "
            "once. If it is, name it with --weight."
        )


def _layout_doubts(
    table: Table, problem: Problem, inputs: Mapping[str, int], guessed_weights: int | None
) -> list[Doubt]:
    """The doubts about how the table was read, and about its units."""
    notes = []
    if not table.has_header:
        notes.append(
            f"{table.name} has no header, so its columns were read in order: {listing(inputs)}."
        )
    if guessed_weights is not None:
        notes.append(
            f"The column '{table.headings[guessed_weights]}' was taken for the rows' weights."
        )
    doubts = [*table.doubts(), *(TABLE_LAYOUT(note=note) for note in notes)]
    for name, column in inputs.items():
        stated = problem.unit_of(name)
        headed = table.unit(column)
        if units_differ(stated, headed):
            doubts.append(UNITS_DIFFER(name=name, stated=stated, other=headed, place="the table"))
    return doubts
