"""The kinds of test that a study can buy: those of [tests], and one for each `test_cost`."""

from pemsens.errors import InputError, listing, suggest
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.limited.posteriors import GRID_FAMILIES
from pemsens.study.field_types import BEST
from pemsens.study.schema import LabTestSpec, StudySpec
from pemsens.study.specimens import specimen_groups


def kinds_of_test(spec: StudySpec) -> dict[str, LabTestSpec]:
    """Every kind, by name. One of [tests] displaces a `test_cost` of the same name.

    Inputs from the same specimens share one kind, which has the first one's name and their highest
    `test_cost`, so that no specimen is billed twice.
    """
    group_of = {name: group.names for group in specimen_groups(spec) for name in group.names}
    kinds = {}
    for name, variable in spec.variables.items():
        names = group_of.get(name, [name])
        cost = max(spec.variables[member].test_cost or 0 for member in names)
        if (variable.tests or variable.data) and cost and name == names[0]:
            kinds[name] = LabTestSpec.model_validate({"measures": names, "cost": cost})
    return kinds | spec.tests


def require_one_goal(budget: object, target: object, chance: object, tests: object) -> None:
    """Refuse a plan that is asked for two things at once."""
    goals = {"a budget": budget, "a target": target, "a chance": chance, "tests": tests}
    if len(given := [name for name, goal in goals.items() if goal is not None]) > 1:
        raise InputError(f"Give {given[0]} or {given[1]}, not both.")


def require_possible_tests(spec: StudySpec, inputs: JointDistribution) -> None:
    """Refuse a kind of [tests] that does not suit the variables that it measures."""
    for kind, test in spec.tests.items():
        try:
            for name in test.inputs:
                _require_measurable(spec, inputs, test, name)
        except InputError as error:
            raise InputError(f"tests.{kind}: {error}") from error


def _require_measurable(
    spec: StudySpec, inputs: JointDistribution, test: LabTestSpec, name: str
) -> None:
    if name not in spec.variables:
        raise InputError(
            f"it measures '{name}', which is no variable. {suggest(name, spec.variables)}"
        )
    for group in specimen_groups(spec):
        if name in group.names and not (test.is_exact and {*group.names} <= {*test.inputs}):
            raise InputError(
                f"{listing(group.names)} come from the same specimens, so a test must measure them "
                "all, with no error and no stop_at."
            )
    if test.is_exact or name not in inputs.first_column:
        return
    variable = inputs.variables[inputs.first_column[name]]
    if variable.distribution not in GRID_FAMILIES:
        raise InputError(
            f"a stopped or rough reading needs a family that can be fitted, and {name} has none. "
            f"Give it one of {listing(GRID_FAMILIES, 20)}."
        )
    lowest = variable.parent.support[0] + variable.recipe.get("shift", 0)
    if test.stop_at not in (None, BEST) and not variable.depends_on and test.stop_at <= lowest:
        raise InputError(
            f"stop_at = {test.stop_at:g} would stop every test, since {name} exceeds {lowest:g}."
        )
