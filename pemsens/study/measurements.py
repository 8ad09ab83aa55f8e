"""Distributions fitted to a column of a user's table."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pemsens.core.doubts import CENSORING_IGNORED, DISTRIBUTION_ASSUMED, TABLE_LAYOUT
from pemsens.core.records import Fits
from pemsens.errors import InputError, listing
from pemsens.study.schema import StudySpec

if TYPE_CHECKING:
    from pemsens.tables.reader import Source
    from pemsens.tables.table import Table

DATA_KEYS = ("data", "column", "censored", "left_censored")
MOST_MEASUREMENTS = 100_000


def fit_table(
    source: "Source",
    column: str | None,
    censored: str | None,
    left_censored: str | None,
    distribution: str | None,
    *,
    alone: bool,
    likely: str = "",
) -> Fits:
    from pemsens.inputs.fitting import fit_families
    from pemsens.tables.reader import read_table

    named = [name for name in (column, censored, left_censored) if name]
    table = read_table(source, named or [likely])
    found = table.locate(named)
    for name in named:
        if name not in found:
            raise table.absent(name)
    if len(table) > MOST_MEASUREMENTS:
        raise InputError(
            f"{table.name} has over {MOST_MEASUREMENTS:,} rows. Fit a random part of them."
        )
    chosen = found[column] if column else _only_column(table, set(found.values()), likely)
    sides = np.zeros(len(table), int)
    for flag, sign, allowed in ((censored, 1, (-1, 0, 1)), (left_censored, -1, (0, 1))):
        if flag:
            marks = np.nan_to_num(table.numbers(found[flag], gaps=True, flags=True))
            bad = ~np.isin(marks, allowed) | ((marks != 0) & (sides != 0))
            if bad.any():
                problem = "expected 1 or yes where censored, else 0 or no; and one side only."
                raise table.error(table.rows[bad.argmax()], found[flag], problem)
            sides += sign * marks.astype(int)
    heading = table.headings[chosen] if table.has_header else table.name
    fits = fit_families(heading, table.numbers(chosen), sides, distribution, alone)
    notes = [TABLE_LAYOUT(note=note) for note in table.notes]
    if not (censored or left_censored):
        for unused in table.locate(["censored", "runout", "run_out", "survived"]).values():
            notes.append(CENSORING_IGNORED(place=table.name, heading=table.headings[unused]))
    return fits.model_copy(update={"warnings": (*fits.warnings, *notes)})


def _only_column(table: "Table", taken: set[int], likely: str) -> int:
    by_name = table.locate([likely]) if likely else {}
    columns = [i for i in table.numeric if i not in taken]
    columns = list(by_name.values()) or [i for i in columns if not table.is_counter(i)] or columns
    columns = columns or [i for i in range(len(table.columns)) if i not in taken]
    if len(columns) != 1:
        choices = listing(table.headings[i] for i in columns)
        raise InputError(f"{table.name}: name the column of measurements ({choices}).")
    return columns[0]


def resolve_fitted(settings: dict[str, Any], spec: StudySpec, folder: Path) -> dict[str, Fits]:
    """Replace each `data` in the settings by its fit, so that they stand without the file."""
    fitted = {}
    for name, variable in spec.variables.items():
        if variable.data is None:
            continue
        columns = variable.column, variable.censored, variable.left_censored
        try:
            fits = fit_table(
                folder / variable.data, *columns, variable.distribution, alone=False, likely=name
            )
        except InputError as error:
            raise InputError(f"variables.{name}: {error}") from error
        used = next(fit for fit in fits.fits if variable.distribution in (None, fit.distribution))
        if variable.distribution is None:
            doubt = DISTRIBUTION_ASSUMED(
                assumption=f"{name} names no distribution, so the best fit, "
                f"{used.distribution}, is used."
            )
            fits = fits.model_copy(update={"warnings": (*fits.warnings, doubt)})
        kept = {k: v for k, v in settings["variables"][name].items() if k not in DATA_KEYS}
        settings["variables"][name] = {
            "distribution": used.distribution,
            **used.parameters,
            "tests": len(fits.values),
            **kept,
        }
        fitted[name] = fits
    return fitted
