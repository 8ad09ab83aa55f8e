"""The study's [limits]: reading their columns, and making a failure mode of each."""

from pathlib import Path
from typing import Any

from pemsens.core.axis import Axis
from pemsens.core.records import Doubt
from pemsens.errors import InputError, suggest
from pemsens.expressions.expression import Comparison
from pemsens.models.limits import SIDES, Limit
from pemsens.study.schema import LimitSpec, StudySpec
from pemsens.study.system import entries_in

LONGEST_LABEL = 200


def resolve_limits(settings: dict[str, Any], spec: StudySpec, folder: Path) -> list[Doubt]:
    """Replace each `data` of a limit by its lists, so that the settings need no file.

    The settings are changed in place. Returns the warnings from reading the files.
    """
    doubts = []
    for name, limit in spec.limits.items():
        if limit.data is None:
            continue
        try:
            settings["limits"][name], warnings = _read(limit, folder / limit.data)
        except InputError as error:
            raise InputError(f"limits.{name}: {error}") from error
        doubts += warnings
    return doubts


def _read(limit: LimitSpec, path: Path) -> tuple[dict[str, Any], list[Doubt]]:
    """A limit's keys with the lists in its file. Its columns are lower and upper by default."""
    from pemsens.tables.reader import read_table

    keys = limit.bounds
    headings = {side: bound for side, bound in keys.items() if isinstance(bound, str)}
    unnamed = [side for side in SIDES if side not in keys]
    table = read_table(path, headings.values() or unnamed)
    headings = headings or {side: side for side in table.locate(unnamed)}
    if not headings:
        raise InputError(f'name a column of {table.name}, as in upper = "rating".')
    for side, heading in headings.items():
        column = table.locate([heading]).get(heading)
        if column is None:
            raise table.missing_column_error(heading)
        keys[side] = table.numbers(column).tolist()
    if 0 not in table.locate(headings.values()).values():  # so the first column names the rows
        keys["labels"] = [text[:LONGEST_LABEL] for text in table.texts(0) if text.isprintable()]
    return keys, table.doubts()


def modes_of(spec: StudySpec, axis: Axis) -> dict[str, Comparison]:
    """The study's modes; then one for each limit, and for each entry that `failure.when` names."""
    modes = {name: Comparison(mode, f"modes.{name}") for name, mode in spec.modes.items()}
    for name, limit in spec.limits.items():
        if name in modes:
            raise InputError(f"limits.{name}: this is also the name of a mode. Rename the mode.")
        modes[name] = Limit(
            name, limit.bounds, pooled=axis.checks == 1, listed_for=limit.labels or ()
        )
    for name, (output, entry) in entries_in(spec.failure.when or "").items():
        if output not in spec.limits:
            hint = suggest(output, spec.limits) or "Give them under [limits]."
            raise InputError(f"failure.when: {output[:60]} has no limits. {hint}")
        modes[name] = Limit(output, spec.limits[output].bounds, entry)
    return modes
