"""A SALib problem. Each row takes an entry of `bounds`, in SALib's order and meaning."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from pemsens.errors import InputError, suggest
from pemsens.study.foreign.tracing import named


def _triangular(*bounds: float) -> dict[str, Any]:
    lower, upper, peak = (0, *bounds) if len(bounds) == 2 else bounds
    return named("triangular", lower=lower, mode=lower + peak * (upper - lower), upper=upper)


_DISTS: dict[str, tuple[str, Callable[..., dict[str, Any]]]] = {
    "unif": ("lower, upper", lambda a, b: named("uniform", lower=a, upper=b)),
    "logunif": ("lower, upper", lambda a, b: named("scipy.loguniform", a=a, b=b)),
    "triang": ("lower, upper, the peak as a share of the width", _triangular),
    "norm": ("mean, std", lambda mean, std: named("normal", mean=mean, std=std)),
    "truncnorm": (
        "lower, upper, mean, std",
        lambda a, b, mean, std: named("normal", mean=mean, std=std, truncate=[a, b]),
    ),
    "lognorm": (
        "the mean and std of its logarithm",
        lambda mean, std: named("lognormal", log_mean=mean, log_std=std),
    ),
    "weibull": (
        "shape, scale, and perhaps a location",
        lambda shape, scale, shift=0: named("weibull", shift, shape=shape, scale=scale),
    ),
}


def is_problem(given: Any) -> bool:
    """As against variables that happen to be called names and bounds."""
    names = given.get("names") if isinstance(given, Mapping) and "bounds" in given else None
    return isinstance(names, Collection) and not isinstance(names, Mapping | str)


def variables_of(problem: Mapping[str, Any]) -> dict[str, Any]:
    names, dists = list(map(str, problem["names"])), problem.get("dists")
    dists, bounds = ["unif"] * len(names) if dists is None else dists, problem["bounds"]
    if (
        len(
            {
                len(set(names)),
                len(names),
                len(bounds),
                len(dists),
                problem.get("num_vars", len(names)),
            }
        )
        > 1
    ):
        raise InputError(
            "A SALib problem needs num_vars different names, with bounds and a dist for each."
        )
    variables = {}
    for name, dist, own in zip(names, dists, bounds, strict=True):
        if dist not in _DISTS:
            raise InputError(f"dists: '{dist}' of {name} is unknown. {suggest(str(dist), _DISTS)}")
        try:
            variables[name] = _DISTS[dist][1](*map(float, own))
        except (TypeError, ValueError):
            raise InputError(f"bounds: {name} is {dist}, which takes {_DISTS[dist][0]}.") from None
    return variables


def takes_array(model: Mapping[str, Any], names: Collection[str], others: Collection[str]) -> bool:
    """Whether the function is written as SALib's are, and not by the variables' names."""
    if not callable(model.get("python")) or model.keys() & {"array", "vectorized"}:
        return False
    try:
        parameters = list(inspect.signature(model["python"]).parameters.values())
    except ValueError:
        return True
    if parameters and parameters[0].kind is inspect.Parameter.VAR_KEYWORD:
        return False
    by_name = [p.name for p in parameters if p.name in names or p.name.removesuffix("_") in names]
    needed = [p for p in parameters if p.default is p.empty and p.name not in others]
    # f(x) of the variables x and y takes them both as one array.
    return not by_name or (len(by_name) == len(needed) == 1 < len(names))
