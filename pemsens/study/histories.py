"""Variables that are columns of a history: reading their records, and making their inputs."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from pemsens.core.records import Doubt
from pemsens.errors import InputError, listing
from pemsens.inputs.history import RecordedColumn
from pemsens.inputs.variable import Variable
from pemsens.study.field_types import MAX_RECORDS
from pemsens.study.fitted import unit_doubts
from pemsens.study.schema import StudySpec, VariableSpec

FEWEST_RECORDS = 2


def resolve_histories(settings: dict[str, Any], spec: StudySpec, folder: Path) -> list[Doubt]:
    """Put the records of each history into the settings, so that they need no file.

    The settings are changed in place. Returns the warnings from reading the files.
    """
    unread: dict[str, dict[str, VariableSpec]] = {}
    spellings: dict[str, str] = {}  # the first for each file, which then names its history
    for name, variable in spec.variables.items():
        if variable.history is None:
            continue
        file = spellings.setdefault(os.path.realpath(folder / variable.history), variable.history)
        if variable.records is None:
            settings["variables"][name]["history"] = file
            unread.setdefault(file, {})[name] = variable
    doubts = []
    for file, variables in unread.items():
        records, warnings = _read(folder / file, variables)
        doubts += warnings
        for name, values in records.items():
            settings["variables"][name]["records"] = values
    return doubts


def _read(
    path: Path, variables: dict[str, VariableSpec]
) -> tuple[dict[str, list[float]], list[Doubt]]:
    """The records of these variables, which share one file, and the warnings from reading it."""
    from pemsens.study.missing_codes import without_codes
    from pemsens.tables.reader import read_table

    headings = {name: variable.column or name for name, variable in variables.items()}
    place = f"variables.{next(iter(variables))}.history"
    records = {}
    doubts: list[Doubt] = []
    try:
        table = read_table(path, headings.values())
        if not FEWEST_RECORDS <= len(table) <= MAX_RECORDS:
            raise InputError(
                f"{table.name} has {len(table):,} row(s), and a history has {FEWEST_RECORDS} to "
                f"{MAX_RECORDS:,}."
            )
        for name, heading in headings.items():
            place = f"variables.{name}.history"
            column = table.locate([heading]).get(heading)
            if column is None:
                raise table.missing_column_error(heading)
            variable = variables[name]
            values = table.numbers(column, gaps=True)
            values, of_codes = without_codes(table, column, values, variable.missing)
            if len(gaps := table.row_numbers[~np.isfinite(values)]):
                raise InputError(
                    f"'{table.headings[column]}' has {len(gaps):,} gap(s) in {table.name}, in "
                    f"row(s) {listing(gaps)}. A gap may hide the worst of the rows, so none is "
                    "skipped for you. Fill in those rows, or remove them."
                )
            records[name] = values.tolist()
            doubts += of_codes + unit_doubts(
                name, variable.unit, table.headings[column], table.name
            )
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    return records, [*table.doubts(), *doubts]


def require_whole_histories(spec: StudySpec) -> None:
    """Refuse columns of one history that differ in length, or that have other dependence too."""
    lengths: dict[str, tuple[str, int]] = {}
    for name, variable in spec.variables.items():
        if variable.history is None:
            continue
        count = len(variable.records or ())
        other, expected = lengths.setdefault(variable.history, (name, count))
        if count != expected:
            raise InputError(
                f"variables.{name}: it has {count:,} records, and {other} of the same history has "
                f"{expected:,}."
            )
        for index, entry in enumerate(spec.correlations):
            if name in entry.between:
                raise InputError(
                    f"correlations.{index}: the rows of its history already say how {name} depends "
                    "on others. Let the parameters of another variable depend on it instead."
                )


def recorded_input(name: str, variable: VariableSpec) -> Variable | float:
    """The input of a column of a history, or its value if that never changes."""
    records = np.array(variable.records)
    column = RecordedColumn.of(variable.history or "", records)
    if len(column.values) == 1:
        return float(column.values[0])
    digest = hashlib.sha256(records.tobytes()).hexdigest()
    recipe = {"distribution": "history", "history": column.source, "records": digest}
    return Variable(name, column, recipe, variable.unit)
