"""Array outputs in a table, which have a column for each entry: V[1], V[2], and so on."""

import re
from collections.abc import Collection

from pemsens.core.axis import Coordinate
from pemsens.core.runs import MAX_ENTRIES
from pemsens.errors import InputError
from pemsens.models.responses import RECORDED
from pemsens.study.study import Problem
from pemsens.tables.table import Table

_ENTRY = re.compile(r"\s*([^\W\d]\w*)\s*\[([0-9]{1,9})\]")


def array_columns(
    table: Table, problem: Problem, needed: Collection[str], response: str | None
) -> dict[str, list[int]]:
    """The columns of each array in order, if the study has a use for arrays.

    It has if its formulas name one, or if neither it nor the table has a response.
    """
    numbered: dict[str, dict[int, int]] = {}
    for column, heading in enumerate(table.headings):
        if (match := _ENTRY.match(heading)) and not problem.spec.defines(match[1]):
            numbered.setdefault(match[1], {})[int(match[2])] = column
    numbered = {
        name: group
        for name, group in numbered.items()
        if max(group) > len(problem.axis) and len(group) > 1
    }
    entries = sum(map(len, numbered.values()))
    if numbered.keys().isdisjoint(needed) and (
        response or _may_have_response(table, problem, entries)
    ):
        return {}
    for name, group in numbered.items():
        if 0 in group:
            raise InputError(f"{table.name} has a column {name}[0], but entries count from 1.")
        if len(group) > MAX_ENTRIES:
            raise InputError(f"{table.name} has over {MAX_ENTRIES:,} entries of {name}.")
        if absent := [k for k in range(len(group)) if k + 1 not in group]:
            label = Coordinate(name, absent[0]).label
            raise InputError(f"{table.name} has {name}[{max(group)}], but no column {label}.")
    return {name: [group[k] for k in sorted(group)] for name, group in numbered.items()}


def _may_have_response(table: Table, problem: Problem, entries: int) -> bool:
    """Whether some column beside so many `entries` may be a response, and they may be inputs."""
    defines_failure = problem.responses().needs_response or problem.expression or problem.modes
    if defines_failure or not problem.spec.variables or table.locate([RECORDED]):
        return True
    has_solver = problem.spec.model is not None and problem.spec.model.has_solver
    others = [i for i in table.numeric_columns if not table.is_counter(i)]
    return not has_solver and len(others) > entries + len(problem.columns)
