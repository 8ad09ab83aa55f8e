"""A named input, built from the parameters in a study."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pemsens.errors import InputError
from pemsens.inputs.by_moments import assumed_law
from pemsens.inputs.families import FAMILIES, marginal_of
from pemsens.inputs.marginals import Affine, FarTruncated, Marginal, Truncated
from pemsens.inputs.steps import Discrete

FARTHEST_CUT = 200  # standard deviations: beyond this, a truncation is a mistake of units
MOMENT_NAMES = ("mean", "std", "skewness", "kurtosis")


@dataclass(frozen=True)
class Variable:
    """`parent` is the law before truncation; `assumed` names a law chosen to match moments."""

    name: str
    parent: Marginal
    distribution: str | None = None
    parameters: Mapping[str, float] | None = None
    truncate: tuple[float, float] | None = None
    unit: str = ""
    assumed: str | None = None

    def __post_init__(self) -> None:
        law = _truncated(self.parent, *self.truncate) if self.truncate else self.parent
        object.__setattr__(self, "_marginal", law)

    @property
    def marginal(self) -> Marginal:
        return self.__dict__["_marginal"]

    def obstacle(self, parameter: str) -> str | None:
        """Why no score-function derivative by the mean or the std exists, if none does."""
        if self.parameters is None:
            return "The study gives no distribution for this input."
        if isinstance(self.marginal, Discrete):
            return "A discrete input has no such derivative: its regions give one for each value."
        if self.distribution == "exponential":
            return None if parameter == "mean" else "An exponential's std is tied to its mean."
        if not np.isfinite(self.parent.moments[:2]).all():
            return "This distribution has no finite mean and standard deviation."
        family = FAMILIES.get(self.distribution or "")
        fixed_support = family.fixed_support if family else not self._has_sharp_end()
        if not fixed_support:
            return "This parameter moves the support, which a score function cannot follow."
        return None

    def _has_sharp_end(self) -> bool:
        bounded = bool(np.isfinite(self.parent.support).any())
        return bounded and self.assumed != "shifted lognormal"

    def with_moments(self, mean: float, std: float) -> Marginal:
        """The same kind of law with another mean and standard deviation before truncation."""
        family = FAMILIES.get(self.distribution or "")
        if self.distribution == "exponential":
            parent = marginal_of("exponential", {"mean": mean})
        elif family and self.distribution and self.parameters:
            bounds = {key: self.parameters[key] for key in family.bounds}
            parent = marginal_of(self.distribution, {"mean": mean, "std": std, **bounds})
        else:
            factor = std / self.parent.std
            parent = Affine(self.parent, mean - factor * self.parent.mean, factor)
        return replace(self, parent=parent).marginal


def _truncated(parent: Marginal, lower: float, upper: float) -> Marginal:
    if not lower < upper:
        raise InputError("truncate must be [lower, upper] with lower less than upper.")
    if isinstance(parent, Discrete):
        kept = (lower <= parent.values) & (parent.values <= upper)
        if kept.sum() < 2:
            raise InputError("truncate leaves fewer than two of its values.")
        mass = parent.probabilities[kept]
        return Discrete(parent.values[kept], mass / mass.sum())
    law = Truncated(parent, lower, upper)
    if law.support[0] < law.support[1]:
        law = law if law.mass > 1e-200 else FarTruncated(parent, lower, upper)
        within_reach = (
            abs(law.quantile_at(0) - parent.quantile_at(0)) < FARTHEST_CUT * parent.spread
        )
        if 0 < law.spread < math.inf and (law.mass > 1e-200 or within_reach):
            return law
    raise InputError("truncate leaves no probability: move its bounds toward the mean.")


def make_variable(
    name: str,
    distribution: str | None,
    given: Mapping[str, float],
    truncate: tuple[float, float] | None = None,
    unit: str = "",
) -> Variable | float:
    """The variable, or its value if it has no spread."""
    parameters = _with_std(given)
    if parameters.get("std") == 0 and "mean" in parameters:
        if distribution and not distribution.startswith("scipy.") and distribution not in FAMILIES:
            marginal_of(distribution, parameters)
        return parameters["mean"]
    try:
        if distribution is None:
            parent, assumed = _from_moments(parameters)
        else:
            parent, assumed = marginal_of(distribution, parameters), None
    except (ArithmeticError, ValueError) as error:
        raise InputError("these parameters are too extreme to compute with.") from error
    variable = Variable(name, parent, distribution, parameters, truncate, unit, assumed)
    _check(variable)
    return variable


def _with_std(given: Mapping[str, float]) -> dict[str, float]:
    parameters = dict(given)
    if "cov" in parameters:
        if "std" in parameters:
            raise InputError("give std or cov, not both.")
        if not parameters.get("mean"):
            raise InputError("cov needs a mean that is not zero; give std instead.")
        if parameters["cov"] < 0:
            raise InputError(f"cov must be positive, not {parameters['cov']:g}.")
        parameters["std"] = parameters.pop("cov") * abs(parameters["mean"])
    return parameters


def _from_moments(parameters: Mapping[str, float]) -> tuple[Marginal, str]:
    if not {"mean", "std"} <= set(parameters) <= set(MOMENT_NAMES):
        raise InputError(
            "name a distribution, or give mean and std (and skewness and kurtosis if known); "
            f"found {', '.join(parameters) or 'no parameter'}."
        )
    if parameters["std"] < 0:
        raise InputError(f"std must be positive, not {parameters['std']:g}.")
    shape = parameters.get("skewness"), parameters.get("kurtosis")
    return assumed_law(parameters["mean"], parameters["std"], *shape)


def _check(variable: Variable) -> None:
    if not 0 < variable.marginal.spread < math.inf:
        raise InputError(
            "the spread is too small or too large beside the mean to compute with. "
            "Use std = 0 for a constant."
        )
