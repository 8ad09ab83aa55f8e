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


def array_columns(table: Table, problem: Problem, needed: Collection[str]) -> dict[str, list[int]]:
    """The columns of each array in order, if the study is one that has a use for arrays.

    That is one whose formulas name an array, or that defines no failure and has no response.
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
    responses = problem.responses()
    has_response = (
        responses.needs_response or problem.expression or problem.modes or table.locate([RECORDED])
    )
    if has_response and numbered.keys().isdisjoint(needed):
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
