"""A variable's `prior`: earlier tests of its kind, which count beside the present ones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pemsens.errors import InputError, listing
from pemsens.inputs.families import FAMILIES, Native, native_parameters
from pemsens.inputs.limited.posteriors import GRID_FAMILIES
from pemsens.inputs.limited.readings import NO_PRIOR, NormalPrior, Readings
from pemsens.inputs.marginals import Marginal
from pemsens.inputs.recipe import parameters_of
from pemsens.study.schema import PriorSpec

# The families whose scatter may rest on other tests than their mean, and the keys that give it.
_SCATTER_KEYS = {"normal": ("std",), "lognormal": ("log_std", "cov")}


class Prior(NamedTuple):
    """A prior as its own family takes it: as `readings`, or as a `normal` prior.

    `native` holds its parameters, unless it gives only a scatter. `for_rivals` are the readings
    that it stands for in another family, which has no such scatter of its own to be told.
    """

    readings: Readings = Readings()
    normal: NormalPrior = NO_PRIOR
    native: Native = ()
    for_rivals: Readings = Readings()


def summary_readings(family: str | None, marginal: Marginal, count: float) -> Readings:
    """The readings for which so many tests would have this fit."""
    if family == "gev":
        return Readings.typical_of(marginal, count)
    return Readings.summarized_by(marginal, count)


def prior_of(spec: PriorSpec | None, family: str | None) -> Prior:
    """A variable's prior, checked against its family. An InputError says what is needed."""
    if spec is None:
        return Prior()
    try:
        return _checked(spec, family)
    except (InputError, ArithmeticError) as error:
        raise InputError(f"prior: {error}") from error


def _checked(spec: PriorSpec, family: str | None) -> Prior:
    if family not in GRID_FAMILIES:
        raise InputError(
            f"the variable must name its distribution, as one of {listing(GRID_FAMILIES, 20)}."
        )
    if spec.distribution not in (None, family):
        raise InputError(
            f"it is {spec.distribution}, and must be {family} like the variable. Give the mean "
            "and std of the earlier tests, with no distribution."
        )
    if spec.spread_tests is not None and family not in _SCATTER_KEYS:
        raise InputError("spread_tests is for a normal or a lognormal variable. Give tests alone.")
    given = spec.parameters
    if len(given) == 1 and given.keys() <= set(_SCATTER_KEYS.get(family, ())):
        return _scatter_alone(spec, given)
    native = tuple(native_parameters(family, parameters_of(given)).values())
    if spec.tests is None:
        raise InputError("say how many earlier tests it counts as, such as tests = 8.")
    marginal = FAMILIES[family].build(*native)
    if family not in _SCATTER_KEYS:
        readings = summary_readings(family, marginal, spec.tests)
        return Prior(readings, native=native, for_rivals=readings)
    spread_tests = spec.tests if spec.spread_tests is None else spec.spread_tests
    normal = NormalPrior(native[0], native[1], spec.tests, spread_tests)
    count = min(spec.tests, spread_tests)
    for_rivals = Readings.typical_of(marginal, count) if count else Readings()
    return Prior(normal=normal, native=native, for_rivals=for_rivals)


def _scatter_alone(spec: PriorSpec, given: Mapping[str, Any]) -> Prior:
    ((key, value),) = given.items()
    if not value > 0:
        raise InputError(f"{key} must be positive, not {value:g}.")
    if not spec.spread_tests or spec.tests:
        raise InputError(
            f"with {key} alone, give spread_tests and no tests: how many tests the scatter rests "
            "on, or inf if it is known. For tests to count, give the mean too."
        )
    std = float(np.sqrt(np.log1p(value**2))) if key == "cov" else value
    return Prior(normal=NormalPrior(std=std, spread_tests=spec.spread_tests))
