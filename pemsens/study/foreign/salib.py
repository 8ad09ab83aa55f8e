"""Translate a SALib problem, and recognise a function that is written for one."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pemsens.core.text import as_identifier
from pemsens.errors import InputError, suggest
from pemsens.study.foreign.keys import Keys, variable_keys


def _triangular(*bounds: float) -> Keys:
    """SALib's older form has two values, and a lower end of 0."""
    lower, upper, peak = (0, *bounds) if len(bounds) == 2 else bounds
    return variable_keys(
        "triangular", lower=lower, mode=lower + peak * (upper - lower), upper=upper
    )


# By SALib's name: what its entry of `bounds` holds, and a function that takes those values.
_DISTS: dict[str, tuple[str, Callable[..., Keys]]] = {
    "unif": ("lower, upper", lambda a, b: variable_keys("uniform", lower=a, upper=b)),
    "logunif": ("lower, upper", lambda a, b: variable_keys("scipy.loguniform", a=a, b=b)),
    "triang": ("lower, upper, the peak as a share of the width", _triangular),
    "norm": ("mean, std", lambda mean, std: variable_keys("normal", mean=mean, std=std)),
    "truncnorm": (
        "lower, upper, mean, std",
        lambda a, b, mean, std: variable_keys("normal", mean=mean, std=std, truncate=[a, b]),
    ),
    "lognorm": (
        "the mean and std of its logarithm",
        lambda mean, std: variable_keys("lognormal", log_mean=mean, log_std=std),
    ),
    "weibull": (
        "shape, scale, and perhaps a location",
        lambda shape, scale, shift=0: variable_keys("weibull", shift, shape=shape, scale=scale),
    ),
}


def is_problem(given: Any) -> bool:
    """Whether this is a SALib problem, and not variables that are called names and bounds."""
    if not (isinstance(given, Mapping) and "bounds" in given):
        return False
    names = given.get("names")
    return isinstance(names, Collection) and not isinstance(names, Mapping | str)


def variable_name(label: str) -> str:
    """The study's name for one of SALib's, which may be any text: soil_depth for "soil depth"."""
    return label if label.isidentifier() else as_identifier(label)


def variables_of(problem: Mapping[str, Any]) -> dict[str, Keys]:
    """The study's variables for a SALib problem."""
    names = [variable_name(str(name)) for name in problem["names"]]
    dists = problem.get("dists")
    if dists is None:
        dists = ["unif"] * len(names)
    stated_count = problem.get("num_vars", len(names))
    if not len(set(names)) == len(names) == len(problem["bounds"]) == len(dists) == stated_count:
        raise InputError(
            "A SALib problem needs num_vars different names, with bounds and a dist for each. "
            "Names count as the same if they differ only in their spaces and signs."
        )
    variables = {}
    for name, dist, bounds in zip(names, dists, problem["bounds"], strict=True):
        if dist not in _DISTS:
            raise InputError(f"dists: '{dist}' of {name} is unknown. {suggest(str(dist), _DISTS)}")
        meaning, translate = _DISTS[dist]
        try:
            variables[name] = translate(*map(float, bounds))
        except (TypeError, ValueError):
            raise InputError(f"bounds: {name} is {dist}, which takes {meaning}.") from None
    return variables


def takes_array(
    model: Mapping[str, Any], variables: Collection[str], constants: Collection[str]
) -> bool:
    """Whether the model's function takes one array as SALib's do, and not variables by name."""
    if not callable(model.get("python")) or model.keys() & {"array", "vectorized"}:
        return False
    try:
        parameters = list(inspect.signature(model["python"]).parameters.values())
    except ValueError:  # a compiled function, which has no names to go by
        return True
    if parameters and parameters[0].kind is inspect.Parameter.VAR_KEYWORD:
        return False
    named_as_variables = [
        parameter
        for parameter in parameters
        if parameter.name in variables or parameter.name.removesuffix("_") in variables
    ]
    if not named_as_variables:
        return True
    required = [
        parameter
        for parameter in parameters
        if parameter.default is parameter.empty and parameter.name not in constants
    ]
    # f(x) of the variables x and y takes them both as one array.
    return len(named_as_variables) == len(required) == 1 and len(variables) > 1
