"""Build the study's variables, each after those that its parameters depend on."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from pemsens.core.axis import Axis
from pemsens.core.records import Fits
from pemsens.errors import InputError
from pemsens.inputs.recipe import Recipe
from pemsens.inputs.variable import Dependence, Variable, make_variable
from pemsens.study.along import Operands, scalar_values, series_of
from pemsens.study.histories import recorded_input
from pemsens.study.parameters import (
    ConditionalDistribution,
    evaluate_parameters,
    operand_names,
    parse_parameters,
)
from pemsens.study.schema import StudySpec, VariableSpec
from pemsens.study.tested import with_prior


class Variables(NamedTuple):
    """The study's variables by kind, each kind in the study's order.

    Attributes
    ----------
    random
        The uncertain inputs. A variable along the axis has one for each position.
    fixed
        The values of the variables that have no spread.
    unspecified
        The names of the variables that have no distribution.
    """

    random: list[Variable]
    fixed: dict[str, float]
    unspecified: tuple[str, ...]


def variables_of(spec: StudySpec, axis: Axis, fits: Mapping[str, Fits]) -> Variables:
    """Build every variable of a study. `fits` hold the measurements, which a prior is added to."""
    recipes = {
        name: parse_parameters(variable.recipe, f"variables.{name}")
        for name, variable in spec.variables.items()
    }
    uses = {name: operand_names(recipe, spec) for name, recipe in recipes.items()}
    built: dict[str, Any] = dict(spec.constants)
    for name in _parents_first(uses):
        operands = {operand: built.get(operand) for operand in uses[name]}
        try:
            built[name] = _build(
                name, spec.variables[name], recipes[name], operands, axis, fits.get(name)
            )
        except InputError as error:
            raise InputError(f"variables.{name}: {error}") from error

    random, fixed, unspecified = [], {}, []
    for name in spec.variables:
        if isinstance(built[name], list):
            random += built[name]
        elif isinstance(built[name], float):
            fixed[name] = built[name]
        else:
            unspecified.append(name)
    return Variables(random, fixed, tuple(unspecified))


def _parents_first(uses: Mapping[str, list[str]]) -> list[str]:
    """The variables in an order in which each follows all those that it uses."""
    parents = {name: [used for used in names if used in uses] for name, names in uses.items()}
    try:
        return list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        circle = " → ".join(error.args[1][::-1])
        raise InputError(
            f"variables: the parameters depend on each other in a circle: {circle}."
        ) from None


def _build(
    name: str, spec: VariableSpec, recipe: Recipe, operands: Operands, axis: Axis, fits: Fits | None
) -> list[Variable] | float | None:
    """A variable's inputs; or its value, if it has no spread; or None, if no distribution."""

    def build_input(column: str, values: Mapping[str, Any]) -> Variable | float:
        variable = _build_input(name, spec, recipe, column, values)
        return with_prior(variable, spec, fits) if isinstance(variable, Variable) else variable

    if spec.history is not None:
        recorded = recorded_input(name, spec)
        return [recorded] if isinstance(recorded, Variable) else recorded
    if spec.along:
        return series_of(name, spec, operands, axis, build_input)
    if not recipe:
        return None
    variable = build_input(name, scalar_values(operands, axis))
    return [variable] if isinstance(variable, Variable) else variable


def _build_input(
    name: str, spec: VariableSpec, recipe: Recipe, column: str, values: Mapping[str, Any]
) -> Variable | float:
    """The input called `column` of the variable `name`, given the values of its operands."""
    parents: dict[str, Variable] = {}
    constants: dict[str, float] = {}
    for operand, value in values.items():
        if value is None:
            raise InputError(f"it depends on {operand}, which has no distribution.")
        if isinstance(value, Variable):
            parents[operand] = value
        else:
            constants[operand] = value
    if not parents:
        return make_variable(column, evaluate_parameters(recipe, constants), spec.unit)

    marginals = {operand: parent.marginal for operand, parent in parents.items()}
    conditional = ConditionalDistribution(name, recipe, constants, marginals)
    dependence = Dependence(
        given=tuple(parent.name for parent in parents.values()),
        conditional=conditional,
        terms=(spec.recipe, constants),
        parents=tuple(parents),
    )
    at_medians = evaluate_parameters(recipe, constants | conditional.medians)
    return make_variable(column, at_medians, spec.unit, dependence)
