"""A problem with new test results added to those that its inputs rest on."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pemsens.core.records import Doubt, Fits
from pemsens.errors import InputError, listing
from pemsens.inputs.families import PARAMETER_NAMES, native_parameters
from pemsens.inputs.limited.posteriors import GRID_FAMILIES
from pemsens.inputs.recipe import parameters_of
from pemsens.study.field_types import FIT
from pemsens.study.fitted import fit_variable, unit_doubts
from pemsens.study.lab_tests import kinds_of_test
from pemsens.study.measurements import Measurements
from pemsens.study.problem import Problem
from pemsens.study.schema import PriorSpec
from pemsens.study.sheet import OWN_HEADINGS, Sheet
from pemsens.study.specimens import resolve_correlations, specimen_groups
from pemsens.study.validation import plain_settings, validate

if TYPE_CHECKING:
    from pemsens.tables.reader import Source


class Updated(NamedTuple):
    """The new `problem`; how many readings each input gained, and how many it had seen before."""

    problem: Problem
    added: dict[str, int]
    repeated: int
    doubts: list[Doubt]


def with_readings(problem: Problem, source: "Source") -> Updated:
    """Refit each input of which a table has readings that are new."""
    new, doubts = _read(problem, source)
    settings = plain_settings(problem.settings)
    fits = dict(problem.fits)
    measurements = {name: Measurements.of(one) for name, one in fits.items()}
    added = {}
    for name, readings in new.items():
        earlier = [measurements[name]] if name in fits else []
        try:
            shift = _shift(problem, name)
            joined = Measurements.join(
                [*earlier, replace(readings, values=readings.values - shift)]
            )
            doubts += joined.doubts
            if count := len(joined.values) - sum(len(part.values) for part in earlier):
                measurements[name] = joined
                settings["variables"][name], fits[name] = _refit(problem, name, joined, count)
                added[name] = count
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    repeated = sum(len(readings.values) for readings in new.values()) - sum(added.values())
    if not added:
        return Updated(problem, added, repeated, doubts)
    for pair in settings.get("correlations", ()):
        if "specimens" in pair and not added.keys().isdisjoint(pair["between"]):
            between = pair["between"]
            pair.clear()
            pair.update(between=between, pearson=FIT)
    resolve_correlations(settings, validate(settings), measurements)
    updated = Problem.of(settings, problem.folder, problem.text, fits)
    return Updated(replace(updated, doubts=problem.doubts), added, repeated, doubts)


def _read(problem: Problem, source: "Source") -> tuple[dict[str, Measurements], list[Doubt]]:
    """The readings of each variable that has any: under its name, or the heading of its data."""
    from pemsens.tables.reader import read_table

    variables = problem.spec.variables
    names = [name for name in variables if name not in OWN_HEADINGS]
    uses = Counter(fits.column for fits in problem.fits.values())
    headings = {name: one.column for name, one in problem.fits.items() if uses[one.column] == 1}
    table = read_table(source, [*OWN_HEADINGS, *names, *headings.values()])
    sheet = Sheet(table, kinds_of_test(problem.spec))
    columns = table.locate(names)
    for name, heading in headings.items():
        for column in table.locate([heading]).values() if name not in columns else ():
            if column not in columns.values():
                columns[name] = column
    read = {}
    for name, column in columns.items():
        fits = problem.fits.get(name)
        read[name] = sheet.readings(name, column, earlier=fits.values if fits else ())
    if not (new := {name: one for name, one in read.items() if len(one.values)}):
        tested = [name for name in names if variables[name].tests] or names
        raise InputError(f"{table.name} has no reading in a column for {listing(tested)}.")
    for name, one in new.items():
        doubts = unit_doubts(name, variables[name].unit, one.heading, table.name)
        new[name] = replace(one, doubts=(*one.doubts, *doubts))
    return new, sheet.doubts([*columns.values()])


def _shift(problem: Problem, name: str) -> float:
    """That of a variable, which its readings include. Refuses one that readings cannot update."""
    spec = problem.spec.variables[name]
    if not spec.tests:
        raise InputError(
            "it is taken as known, so new readings cannot be weighed against it. Give it tests "
            "with whatif, or remove its column."
        )
    has_formula = any(isinstance(value, str) for value in spec.parameters.values())
    in_group = any(name in group.names for group in specimen_groups(problem.spec))
    is_fittable = spec.distribution in GRID_FAMILIES and name in problem.inputs.first_column
    if name not in problem.fits and (has_formula or in_group or not is_fittable):
        raise InputError(
            "readings can be added only to data, or to a family that can be fitted, has plain "
            "numbers for parameters and shares no specimens. Work out its new parameters and "
            "tests, and set them with whatif."
        )
    return problem.inputs.variables[problem.inputs.first_column[name]].recipe.get("shift", 0)


def _refit(
    problem: Problem, name: str, readings: Measurements, added: int
) -> tuple[dict[str, Any], Fits]:
    """A variable's keys and its fits. A distribution that had only `tests` becomes its prior."""
    spec = problem.spec.variables[name]
    dropped = {*PARAMETER_NAMES, "distribution", "tests"}
    keys = {k: v for k, v in problem.settings["variables"][name].items() if k not in dropped}
    if len(keys.get("characteristic", ())) > 1:  # its value no longer fixes the mean
        keys["characteristic"] = {"value": keys["characteristic"]["value"]}
    if earlier := problem.fits.get(name):
        keys["tests"] = (spec.tests or 0) + added
        family = None if earlier.assumed else spec.distribution
        changes = {"distribution": family, "rounded_to": earlier.rounded_to}
        variable = spec.model_copy(update=changes)
    else:
        keys["prior"] = _as_prior(problem, name)
        variable = spec.model_copy(update={"prior": PriorSpec.model_validate(keys["prior"])})
    return fit_variable(name, keys, variable, readings)


def _as_prior(problem: Problem, name: str) -> dict[str, Any]:
    """All that is known of a variable without data: its tests, and any prior that it has."""
    spec = problem.spec.variables[name]
    assert spec.distribution and spec.tests
    recipe = problem.inputs.variables[problem.inputs.first_column[name]].recipe
    prior: dict[str, Any] = native_parameters(spec.distribution, parameters_of(recipe))
    prior["tests"] = spec.tests + spec.prior_tests
    if spec.prior and spec.prior.spread_tests is not None:
        prior["spread_tests"] = spec.tests + spec.prior.spread_tests
    return prior
