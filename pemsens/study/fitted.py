"""Variables that take their distribution from a user's table: fitted to a column, or listed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pemsens.core.doubts import DISTRIBUTION_ASSUMED, UNITS_DIFFER
from pemsens.core.records import Doubt, Fits
from pemsens.errors import InputError
from pemsens.study.lab_tests import kinds_of_test
from pemsens.study.measurements import Columns, Measurements, fit_measurements, measurements_in
from pemsens.study.priors import prior_of
from pemsens.study.schema import READING_KEYS, SERIES, StudySpec, VariableSpec
from pemsens.study.sheet import Sheet, is_sheet
from pemsens.study.specimens import resolve_correlations
from pemsens.tables.units import unit_in, units_differ

# The table reader and the fitting are slow to load, so each function imports what it uses.


def resolve_data(
    settings: dict[str, Any], spec: StudySpec, folder: Path
) -> tuple[dict[str, Fits], list[Doubt]]:
    """Replace each `data` in the settings by its fit or its lists, so that they need no file.

    The settings are changed in place. Returns the fits by variable, and the warnings from reading
    lists. A fit carries its own warnings.
    """
    fits: dict[str, Fits] = {}
    measurements: dict[str, Measurements] = {}
    doubts: list[Doubt] = []
    for name, variable in spec.variables.items():
        if variable.data is None:
            continue
        keys = settings["variables"][name]
        paths = [folder / file for file in variable.files]
        try:
            if variable.distribution in ("table", "discrete"):
                _require_one_list(variable)
                keys, warnings = _read_lists(name, keys, paths[0])
                doubts += warnings
            else:
                measurements[name] = _read_variable(name, spec, paths)
                keys, fits[name] = fit_variable(name, keys, variable, measurements[name])
        except InputError as error:
            raise InputError(f"variables.{name}: {error}") from error
        settings["variables"][name] = keys
    resolve_correlations(settings, spec, measurements)
    return fits, doubts


def _require_one_list(variable: VariableSpec) -> None:
    if len(variable.files) > 1:
        raise InputError(f"a {variable.distribution} is read from one file, and not from several.")
    for key in ("upper", "rounded_to", "missing", "prior"):
        if getattr(variable, key, None) is not None:
            raise InputError(f"{key} is for data to fit, and not for a {variable.distribution}.")


def _read_lists(name: str, keys: dict[str, Any], path: Path) -> tuple[dict[str, Any], list[Doubt]]:
    """A variable's keys with the lists that its file holds, and the warnings from reading them.

    A key such as `x` may name its column. If none does, each takes the column of its own name.
    """
    from pemsens.tables.reader import read_table

    headings = {key: keys.get(key, key) for key in SERIES if isinstance(keys.get(key, key), str)}
    stated = [heading for key, heading in headings.items() if key in keys]
    table = read_table(path, headings.values())
    located = table.locate(stated) or table.locate(SERIES)
    for heading in stated:
        if heading not in located:
            raise table.missing_column_error(heading)
    columns = {key: located[heading] for key, heading in headings.items() if heading in located}
    lists = {key: table.numbers(column).tolist() for key, column in columns.items()}

    doubts = table.doubts()
    value_column = columns.get("x", columns.get("values"))
    if value_column is not None:
        doubts += unit_doubts(name, keys.get("unit", ""), table.headings[value_column], table.name)
    return {key: value for key, value in keys.items() if key != "data"} | lists, doubts


def unit_doubts(name: str, stated: str, heading: str, place: str) -> list[Doubt]:
    """The warning that a heading has another unit than its variable, if it does."""
    unit = unit_in(heading)
    differ = units_differ(stated, unit)
    return [UNITS_DIFFER(name=name, stated=stated, other=unit, place=place)] if differ else []


def _read_file(name: str, spec: StudySpec, columns: Columns, path: Path) -> Measurements:
    """A variable's measurements in one file: a plan's sheet, or a table with these `columns`."""
    from pemsens.tables.reader import read_table

    table = read_table(path, columns.sought(name))
    kinds = kinds_of_test(spec)
    marks = {heading for role, heading in columns.headings.items() if role != "column"}
    if not is_sheet(table, kinds, name, marks):
        return measurements_in(table, columns, spec.variables[name].missing, name)
    sheet = Sheet(table, kinds)
    used = table.locate(spec.variables)
    if name not in used:
        raise table.missing_column_error(name)
    readings = sheet.readings(name, used[name], spec.variables[name].missing)
    return replace(readings, doubts=(*readings.doubts, *sheet.doubts([*used.values()])))


def _read_variable(name: str, spec: StudySpec, paths: list[Path]) -> Measurements:
    """The measurements in all of a variable's files."""
    variable = spec.variables[name]
    for key in ("shift", *SERIES):
        if getattr(variable, key) is not None:
            raise InputError(f"{key} cannot be given with data to fit.")
    if len(set(paths)) < len(paths):
        raise InputError("data names a file twice, which would count its tests twice.")
    # The schema takes `upper` for a parameter, and so the number of a column for a float.
    upper = variable.parameters.get("upper")
    headings = {role: getattr(variable, role, None) for role in Columns._fields}
    columns = Columns(**headings | {"upper": f"{upper:g}" if isinstance(upper, float) else upper})
    parts = [_read_file(name, spec, columns, path) for path in paths]
    doubts = []
    for part, path in zip(parts, paths, strict=True):
        stated = variable.unit or unit_in(parts[0].heading)
        doubts += unit_doubts(name, stated, part.heading, path.name)
    return Measurements.join(parts, doubts)


def fit_variable(
    name: str, keys: dict[str, Any], variable: VariableSpec, measurements: Measurements
) -> tuple[dict[str, Any], Fits]:
    """A variable's keys with the parameters fitted to its data, and all the candidate fits.

    A prior is no part of those parameters, unless the data are too few to fit without it.
    """
    family = variable.distribution
    prior = prior_of(variable.prior, family) if variable.prior else None
    fits = fit_measurements(measurements, family, rounded_to=variable.rounded_to, prior=prior)
    used = next(fit for fit in fits.fits if family in (None, fit.distribution))
    if family is None:
        assumption = f"{name} names no distribution, so the best fit, {used.distribution}, is used."
        warnings = (*fits.warnings, DISTRIBUTION_ASSUMED(assumption=assumption))
        fits = fits.model_copy(update={"warnings": warnings, "assumed": used.distribution})
    fitted = {"distribution": used.distribution, **used.parameters, "tests": len(fits.values)}
    kept = {k: v for k, v in keys.items() if k not in ("data", "upper", *READING_KEYS)}
    return fitted | kept, fits
