"""Build a distribution from a recipe: the keys of a study's variable, with numbers for values.

A value that depends on other variables is an array, with one entry for each point.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from pemsens.errors import InputError
from pemsens.inputs.atoms import WithAtoms
from pemsens.inputs.by_moments import match_moments
from pemsens.inputs.derived import ExtremeOfDraws, FarTruncated, MixtureDistribution, Truncated
from pemsens.inputs.discrete import Discrete, VaryingCount, VaryingList, discrete_from_values
from pemsens.inputs.families import FAMILIES, PARAMETER_NAMES, marginal_of, require
from pemsens.inputs.marginals import Affine, Marginal, Normal, normal_mass
from pemsens.inputs.tabulated import tabulated

Recipe = Mapping[str, Any]
MOMENT_NAMES = ("mean", "std", "skewness", "kurtosis")
MODIFIERS = ("shift", "truncate", "largest_of", "smallest_of")  # in the order in which they apply
SOLVABLE_KEYS = ("mean", "location", "scale", "log_mean")  # a characteristic value can fix one
FARTHEST_TRUNCATION = 200  # standard deviations: beyond this, it is a mistake of units
LEAST_TRUNCATED_MASS = 1e-200  # with less probability left, a truncation needs logarithms
SUM_TOLERANCE = 1e-6  # of probabilities that must sum to 1


def parameters_of(recipe: Recipe) -> dict[str, Any]:
    """The recipe's parameters alone, with std in place of cov."""
    other_keys = ("distribution", "characteristic", *MODIFIERS)
    parameters = {key: value for key, value in recipe.items() if key not in other_keys}
    if "cov" in parameters:
        if "std" in parameters:
            raise InputError("give std or cov, not both.")
        cov = parameters.pop("cov")
        mean = parameters.get("mean", 0)
        require(mean != 0, "cov needs a mean that is not zero; give std instead.")
        require(cov >= 0, "cov must be positive, not {cov:g}.", cov=cov)
        parameters["std"] = cov * abs(mean)
    return parameters


def unmodified_distribution(recipe: Recipe) -> tuple[Marginal, str | None]:
    """The recipe's distribution before any modifier, and its name if it had to be assumed."""
    name = recipe.get("distribution")
    parameters = parameters_of(recipe)
    # Among many points, one absurd one must not stop the rest. Its input is then merely huge.
    by_point = any(np.ndim(value) for value in _leaves(parameters))
    try:
        with np.errstate(over="ignore" if by_point else "raise"):
            if not name:
                return _from_moments(parameters)
            if name in _LISTED:
                return _from_lists(name, parameters), None
            return marginal_of(name, parameters), None
    except (ArithmeticError, ValueError) as error:
        raise InputError("these parameters are too extreme to compute with.") from error


def distribution_of(recipe: Recipe) -> Marginal:
    """The distribution that a recipe describes, with its modifiers applied."""
    parent, _ = unmodified_distribution(recipe)
    return apply_modifiers(parent, recipe)


def _from_moments(parameters: Recipe) -> tuple[Marginal, str]:
    """The distribution assumed for an input that is known only by its moments, and its name."""
    if not {"mean", "std"} <= set(parameters) <= set(MOMENT_NAMES):
        raise InputError(
            "name a distribution, or give mean and std (and skewness and kurtosis if known); "
            f"found {', '.join(parameters) or 'no parameter'}."
        )
    mean, std = parameters["mean"], parameters["std"]
    skewness, kurtosis = parameters.get("skewness"), parameters.get("kurtosis")
    require(std > 0, "std must be positive, not {std:g}.", std=std)
    if not np.ndim(mean + std):
        return match_moments(mean, std, skewness, kurtosis)
    _require_fixed([skewness, kurtosis], "skewness and kurtosis")
    standardized, name = match_moments(0, 1, skewness, kurtosis)
    return Affine(standardized, mean, std), name


def _from_lists(name: str, parameters: Recipe) -> Marginal:
    """A discrete distribution, a table or a mixture."""
    keys, build = _LISTED[name]
    if not {keys[0]} <= set(parameters) <= set(keys):
        given = ", ".join(parameters) or "none"
        raise InputError(f"{name} takes the keys {', '.join(keys)}; found {given}.")
    return build(*(parameters.get(key) for key in keys))


def _require_fixed(values: list[Any], what: str) -> None:
    """Raise an InputError if any value is an array, and so depends on other variables."""
    if any(np.ndim(value) for value in values):
        raise InputError(f"{what} may depend on constants, but not on other variables.")


def _fixed_array(values: list[Any], what: str) -> Any:
    _require_fixed(values, what)
    return np.array(values, float)


def _probabilities(values: list[Any], what: str) -> Any:
    """Check probabilities, and scale them to sum to exactly 1. The result has one row for each."""
    shares = np.array(np.broadcast_arrays(*values), float)
    least = shares.min(axis=0)
    require(least >= 0, f"{what} cannot be negative, as {{p:g}} is.", p=least)
    total = shares.sum(axis=0)
    sums_to_one = np.abs(total - 1) <= SUM_TOLERANCE
    require(sums_to_one, f"{what} must sum to 1, not {{total:.8g}}.", total=total)
    return shares / total


def _discrete(values: list[Any], probabilities: list[Any] | None) -> Marginal:
    probabilities = probabilities or []
    if len(values) != len(probabilities):
        raise InputError(f"there are {len(values)} values, but {len(probabilities)} probabilities.")
    return discrete_from_values(
        _fixed_array(values, "values"), _probabilities(probabilities, "probabilities")
    )


def _table(x: list[Any], cdf: Any, exceedance: Any, interpolation: str | None) -> Marginal:
    return tabulated(
        _fixed_array(x, "a table"),
        None if cdf is None else _fixed_array(cdf, "a table"),
        None if exceedance is None else _fixed_array(exceedance, "a table"),
        interpolation or "linear",
    )


def _mixture(parts: list[Recipe]) -> Marginal:
    """A mixture, from a recipe with a weight for each part. Discrete parts merge into one list."""
    marginals = []
    for position, part in enumerate(parts):
        try:
            if "weight" not in part:
                raise InputError("give its weight.")
            recipe = {key: value for key, value in part.items() if key != "weight"}
            marginals.append(distribution_of(complete_recipe(_as_list_if_fixed(recipe))))
        except InputError as error:
            error.args = (f"parts.{position}: {error}",)  # in place, so an OutOfRange stays one
            raise
    weights = _probabilities([part["weight"] for part in parts], "the weights of the parts")
    kept = [k for k, weight in enumerate(weights) if weight.any()]
    marginals, weights = [marginals[k] for k in kept], weights[kept]
    if any(marginal.has_atoms for marginal in marginals):
        raise InputError("a part cannot have atoms of its own. List them as parts of the whole.")
    is_stepped = np.array([marginal.stepped for marginal in marginals])
    discrete = [marginal for marginal in marginals if isinstance(marginal, Discrete)]
    continuous = [marginal for marginal in marginals if not marginal.stepped]
    if not is_stepped.any():
        return MixtureDistribution(marginals, weights)
    if len(discrete) < is_stepped.sum():
        raise InputError("a discrete part may depend on constants, but not on other variables.")
    if not continuous:
        return _merged(discrete, weights)
    _require_fixed(_leaves(parts), "with both discrete and continuous parts, a mixture")
    share = float(weights[is_stepped].sum())
    atoms = _merged(discrete, weights[is_stepped])
    assert isinstance(atoms, Discrete)
    rest = MixtureDistribution(continuous, weights[~is_stepped] / (1 - share))
    return WithAtoms(atoms, rest if len(continuous) > 1 else continuous[0], share)


def _as_list_if_fixed(part: Recipe) -> Recipe:
    """A part of a mixture, in which a mean with no spread is a list of that one value."""
    if part.keys() - {"distribution"} == {"mean", "std"} and np.all(part["std"] == 0):
        return {"distribution": "discrete", "values": [part["mean"]], "probabilities": [1.0]}
    return part


def _merged(discrete: list[Discrete], weights: Any) -> Marginal:
    """The one discrete distribution that is a mixture of these."""
    values = [marginal.values for marginal in discrete]
    masses = [
        np.multiply.outer(marginal.probabilities, weight)
        for marginal, weight in zip(discrete, weights, strict=True)
    ]
    return discrete_from_values(np.concatenate(values), np.concatenate(masses))


# The keys of each distribution that is given by lists, of which the first is required, and the
# function that takes them.
_LISTED: dict[str, tuple[tuple[str, ...], Callable[..., Marginal]]] = {
    "discrete": (("values", "probabilities"), _discrete),
    "table": (("x", "cdf", "exceedance", "interpolation"), _table),
    "mixture": (("parts",), _mixture),
}


def apply_modifiers(marginal: Marginal, recipe: Recipe) -> Marginal:
    """The distribution after those of the MODIFIERS that the recipe has."""
    if marginal.has_atoms and (given := [key for key in MODIFIERS if key in recipe]):
        raise InputError(f"a mixture with atoms cannot have {given[0]}. Give it to each part.")
    if "shift" in recipe:
        marginal = _shifted(marginal, recipe["shift"])
    if "truncate" in recipe:
        marginal = _truncated(marginal, *recipe["truncate"])
    for key, side in (("largest_of", 1), ("smallest_of", -1)):
        if key in recipe:
            require(recipe[key] > 0, f"{key} must be positive, not {{n:g}}.", n=recipe[key])
            marginal = _extreme_of_draws(marginal, recipe[key], side)
    return marginal


def _shifted(parent: Marginal, shift: Any) -> Marginal:
    if isinstance(parent, VaryingCount):
        return VaryingCount(parent.distribution, shift)
    if isinstance(parent, Discrete | VaryingList):
        _require_fixed([shift], "a discrete distribution's shift")
        return type(parent)(parent.values + shift, parent.probabilities)
    if isinstance(parent, Normal):
        return Normal(parent.location + shift, parent.scale)
    return Affine(parent, shift, 1)


def _truncated(parent: Marginal, lower: Any, upper: Any) -> Marginal:
    require(lower < upper, "truncate must be [lower, upper] with lower less than upper.")
    if parent.stepped:
        if not isinstance(parent, Discrete) or np.ndim(lower + upper):
            raise InputError(
                "a discrete distribution that depends on other variables cannot be truncated."
            )
        kept = (lower <= parent.values) & (parent.values <= upper)
        require(kept.any(), "truncate leaves none of its values.")
        return discrete_from_values(parent.values[kept], parent.probabilities[kept])
    problem = "truncate leaves no probability: move its bounds toward the mean."
    truncated = Truncated(parent, lower, upper)
    require(truncated.support[0] < truncated.support[1], problem)
    varies_by_point = len(truncated.mass) > 1  # which FarTruncated does not allow
    if varies_by_point or truncated.mass > LEAST_TRUNCATED_MASS:
        require(truncated.mass > LEAST_TRUNCATED_MASS, problem)
        return truncated
    far = FarTruncated(parent, lower, upper)
    distance = abs(far.quantile_at(0) - parent.quantile_at(0))
    require(0 < far.spread < np.inf and distance < FARTHEST_TRUNCATION * parent.spread, problem)
    return far


def _extreme_of_draws(parent: Marginal, count: Any, side: int) -> Marginal:
    extreme = ExtremeOfDraws(parent, count, side)
    if isinstance(parent, Discrete) and not np.ndim(count):
        return discrete_from_values(parent.values, normal_mass(*extreme.step(parent.values)))
    return extreme


def complete_recipe(recipe: Recipe) -> Recipe:
    """Add the parameter that a characteristic value and its CDF fix: as a rule, the mean."""
    characteristic = recipe.get("characteristic")
    if not characteristic:
        return recipe
    has_value_and_cdf = len(characteristic) == 2
    missing = _missing_parameters(recipe)
    if not missing:
        if has_value_and_cdf:
            raise InputError(
                "its other keys already fix this distribution. Give characteristic's value or its "
                "cdf alone, or leave out the mean."
            )
        return recipe
    key = missing[0]
    if not has_value_and_cdf or len(missing) > 1 or key not in SOLVABLE_KEYS:
        raise InputError(
            "characteristic fixes the mean only with both value and cdf, and a std or cov."
        )
    value, cdf = characteristic["value"], characteristic["cdf"]
    _require_fixed([value, cdf], "characteristic")
    _require_fixed(_leaves(recipe), "with characteristic, a distribution")
    return {**recipe, key: _solve_for(key, recipe, value, float(ndtri(cdf)))}


def _leaves(tree: Any) -> list[Any]:
    """Every single entry of a recipe, even within a list such as `truncate`."""
    if isinstance(tree, Mapping):
        tree = list(tree.values())
    if isinstance(tree, list):
        return [leaf for branch in tree for leaf in _leaves(branch)]
    return [tree]


def _missing_parameters(recipe: Recipe) -> list[str]:
    """The keys that a recipe lacks: the mean, or native parameters if it gives no moment."""
    family = FAMILIES.get(recipe.get("distribution", ""))
    given = recipe.keys() & PARAMETER_NAMES
    if family and not given & {"mean", "std", "cov"}:
        return [key for key in family.native if key not in given]
    if given and "mean" not in given:
        return ["mean"]
    return []


def _solve_for(key: str, recipe: Recipe, value: float, z: float) -> float:
    """The parameter `key` with which the recipe's quantile at the normal score z is `value`."""
    from scipy.optimize import brentq

    def gap(trial: float) -> float:
        try:
            return distribution_of({**recipe, key: trial}).quantile_at(z) - value
        except InputError:
            return np.nan

    start = value - recipe.get("shift", 0)
    if key == "log_mean":
        start = np.log(max(start, 1e-300))
    # Look for a change of sign at doubling distances on both sides, and toward zero.
    size = recipe.get("std") or abs(start) or 1.0
    steps = 2.0 ** np.arange(-3, 12)
    trials = np.unique(
        [start, *(start + size * steps), *(start - size * steps), *(start / (1 + steps))]
    )
    if "cov" in recipe:  # the mean keeps the sign of the characteristic value
        trials = trials[trials * start > 0]
    gaps = np.array([gap(trial) for trial in trials])
    if np.isnan(gaps).all():
        distribution_of({**recipe, key: start})  # raises, with a better message than the one below
    crossings = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)
    if not len(crossings):
        raise InputError(f"no {key} gives this characteristic value with these other parameters.")
    first = crossings[0]
    return float(brentq(gap, trials[first], trials[first + 1], xtol=1e-15 * size))
