"""Finds where a table has its results: the outputs that formulas name, and the response."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from pemsens.collect.table.along import response_names, result_columns, series_among
from pemsens.collect.table.bookkeeping import Bookkeeping
from pemsens.collect.table.response_column import response_column
from pemsens.collect.table.results import ResultReader
from pemsens.core.axis import Coordinate
from pemsens.core.runs import Runs
from pemsens.errors import InputError
from pemsens.models.responses import RECORDED
from pemsens.models.solver import SINGLE_OUTPUT
from pemsens.study.study import Problem
from pemsens.tables.table import Table


@dataclass(frozen=True, eq=False)
class Sources:
    """Where a table has its results.

    Attributes
    ----------
    outputs
        The columns of each output, by its name and then by flat name.
    response_column
        The one column that holds the response, if there is one.
    response_output
        Or else the output that is the response at each position. With neither, formulas give it.
    """

    outputs: dict[str, dict[str, int]]
    response_column: int | None = None
    response_output: str | None = None

    @property
    def is_recorded(self) -> bool:
        """Whether the table itself gives the response."""
        return self.response_column is not None or self.response_output is not None

    @property
    def columns(self) -> set[int | None]:
        used = {column for group in self.outputs.values() for column in group.values()}
        return {*used, self.response_column}


def find_sources(
    results: ResultReader,
    problem: Problem,
    located: Mapping[str, int],
    spare: Sequence[int],
    response: str | None,
    exported: bool,
    arrays: Mapping[str, Sequence[int]],
) -> Sources:
    """Find the outputs that the formulas name, and the response.

    The response is the first of these that the table has: the column that the user names; the
    study's formulas, with their outputs; a column for each position; one column. Empty columns
    give way to a `response` that was filled in.
    """
    table = results.table
    inputs = {name: located[name] for name in problem.columns if name not in problem.constants}
    needed = problem.responses(list(inputs), response).missing()
    worst = [i for i in table.locate([RECORDED]).values() if i in spare]

    def is_usable(columns: Collection[int]) -> bool:
        return bool(columns) and (results.is_filled(columns) or not results.is_filled(worst))

    groups = {
        name: result_columns(results, located, problem.axis, name)
        for name in (*needed, *response_names(problem))
    }
    if exported:
        for name, columns in series_among(table, spare, problem.axis).items():
            groups[name] = dict(zip(problem.axis.columns(name), columns, strict=True))
    for name, entries in arrays.items():
        groups[name] = {Coordinate(name, k).label: column for k, column in enumerate(entries)}
    outputs = {name: group for name, group in groups.items() if is_usable(group.values())}
    if response:
        return Sources(outputs, response_column=located[response])
    if problem.modes or (problem.expression and needed and outputs.keys() >= set(needed)):
        return Sources(outputs)
    if arrays and not (problem.expression or worst or problem.responses().needs_response):
        return Sources(outputs)  # the study defines no failure

    candidates = response_names(problem)
    if exported and _has_solver(problem) and not problem.expression and len(outputs) == 1:
        candidates += outputs  # a function's only output, whatever it calls that
    for name in candidates:
        if name in outputs and name not in outputs[name]:  # so it has a column for each position
            return Sources(outputs, response_output=name)
    # An observation may name the very column that holds the response.
    shared = [located[name] for name in response_names(problem) if name in located]
    return Sources(outputs, response_column(table, problem, inputs, {*spare, *shared}))


def _has_solver(problem: Problem) -> bool:
    return problem.spec.model is not None and problem.spec.model.has_solver


def require_outputs(
    results: ResultReader,
    problem: Problem,
    declared: Sequence[str],
    sources: Sources,
    bookkeeping: Bookkeeping,
) -> None:
    """Refuse a table that lacks an output which the formulas in use need."""
    table = results.table
    column = RECORDED if sources.is_recorded else None
    for name in problem.responses(declared, column).missing():
        if results.is_filled(sources.outputs.get(name, {}).values()):
            continue
        if not table.locate([name, Coordinate(name, 0).label, *problem.axis.columns(name)]):
            raise table.missing_column_error(name)
        if (bookkeeping.predicted & results.needed_rows).any():
            raise InputError(
                f"{table.name}: its weighted rows are a surrogate's predictions, which have no "
                f"'{name}'. Analyze the report instead."
            )
        raise InputError(f"{table.name}: the column '{name}' is empty. Fill it in.")


def known_outputs(
    table: Table, problem: Problem, unused: Sequence[int], exported: bool
) -> Collection[int]:
    """The unused columns that are no inputs, even if they seem independent of the others."""
    if exported and _has_solver(problem) and problem.spec.variables:
        return unused  # the solver ran on the study's variables alone
    headings = (RECORDED, SINGLE_OUTPUT) if exported else (RECORDED,)
    return [i for i in unused if table.headings[i] in headings]


def with_responses(rows: Runs, problem: Problem, sources: Sources, results: ResultReader) -> Runs:
    """The rows with their response, their margins and the residuals of any observations."""
    names = [coordinate.label for coordinate in rows.coordinates]
    outputs = rows.outputs
    if sources.response_column is not None:
        recorded = results.read(sources.response_column)
    elif sources.response_output is not None:
        recorded = outputs[sources.response_output]
        # The worst response adds nothing to it; and among several outputs, it needs that name.
        outputs.pop(RECORDED, None)
        if outputs.keys() != {sources.response_output}:
            outputs[RECORDED] = recorded
    else:
        return problem.responses(names).of(rows)
    rows = problem.responses(names, RECORDED).of(rows.with_outputs({**outputs, RECORDED: recorded}))
    return rows.with_outputs(outputs)


def response_origin(table: Table, problem: Problem, sources: Sources) -> str:
    """Where the response came from, in words."""
    if sources.response_column is not None:
        return f"the column '{table.headings[sources.response_column]}'"
    if sources.response_output is not None:
        return f"the worst of the columns '{sources.response_output}[…]'"
    return "what the modes need" if problem.modes else "the study's expression"
