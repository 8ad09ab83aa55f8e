"""A named input, built from the keys of a study."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from pemsens.core.axis import Coordinate
from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.inputs.discrete import Discrete
from pemsens.inputs.families import FAMILIES, LISTED, marginal_of, require_family
from pemsens.inputs.marginals import Affine, Marginal
from pemsens.inputs.recipe import (
    Recipe,
    apply_modifiers,
    complete_recipe,
    parameters_of,
    unmodified_distribution,
)


@dataclass(frozen=True, eq=False)
class Dependence:
    """How the parameters of an input depend on other inputs.

    Attributes
    ----------
    given
        The names of the inputs that it depends on.
    conditional
        Gives the conditional distribution, from an array of values for each of the `parents`.
    terms
        What defines the dependence. Equal terms mean equal conditional distributions.
    parents
        The study's variables that `given` belong to, whatever their positions along the axis.
    """

    given: tuple[str, ...]
    conditional: Callable[[Mapping[str, Array]], Marginal]
    terms: object
    parents: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Variable:
    """One uncertain input: its name, its distribution, and how the study defined that.

    Attributes
    ----------
    parent
        The distribution before any modifier, such as a truncation.
    recipe
        The study's keys, as numbers. It is empty for an input known only by a column of values.
    assumed
        The name of the distribution, if one had to be chosen to match the given moments.
    depends
        Its dependence on other inputs. The other fields then describe it at their medians.
    spacings
        The distances between its positions along an axis, in correlation lengths.
    drifts
        The name of the axis, if its distribution changes along that.
    place
        Its variable and position, if it lies along an axis.
    stated
        The input as the study gives it, if a prior has since moved its distribution.
    marginal
        The distribution after the modifiers.
    """

    name: str
    parent: Marginal
    recipe: Recipe = field(default_factory=dict)
    unit: str = ""
    assumed: str | None = None
    depends: Dependence | None = None
    spacings: tuple[float, ...] = ()
    drifts: tuple[str, ...] = ()
    place: Coordinate | None = None
    stated: "Variable | None" = None
    marginal: Marginal = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "marginal", apply_modifiers(self.parent, self.recipe))

    @property
    def distribution(self) -> str | None:
        """The name that the study gives its distribution, if any."""
        return self.recipe.get("distribution")

    @property
    def coordinate(self) -> Coordinate:
        """The study's variable that this input belongs to, and its position along the axis."""
        return self.place or Coordinate(self.name)

    def placed(self, coordinate: Coordinate) -> "Variable":
        """The input at one position of the axis. It shares this one's distribution object."""
        other = copy.copy(self)
        object.__setattr__(other, "name", coordinate.label)
        object.__setattr__(other, "place", coordinate)
        return other

    @property
    def depends_on(self) -> tuple[str, ...]:
        """The names of the study's variables, and of the axis, that its parameters use."""
        return (self.depends.parents if self.depends else ()) + self.drifts

    @property
    def given(self) -> tuple[str, ...]:
        """The names of the inputs that its distribution is conditional on."""
        return self.depends.given if self.depends else ()

    @property
    def definition(self) -> object:
        """A value that compares equal for inputs with the same distribution."""
        if self.depends:
            return self.depends.terms
        keys = {k: v for k, v in self.recipe.items() if k not in ("cov", "characteristic")}
        return keys | parameters_of(self.recipe)

    @property
    def characteristic(self) -> float | None:
        """The characteristic value, if the study states it or its CDF."""
        stated = self.recipe.get("characteristic")
        if not stated:
            return None
        if "value" in stated:
            return stated["value"]
        return self.marginal.quantile_at(ndtri(stated["cdf"]))

    def obstacle(self, parameter: str) -> str | None:
        """Why no score-function derivative by the mean or the std exists, if none does."""
        if not self.recipe:
            return "The study gives no distribution for this input."
        if self.depends or self.drifts:
            parents = " and ".join(self.depends_on)
            return f"Its parameters depend on {parents}."
        if self.marginal.stepped:
            return "A discrete input has no such derivative: its regions give one for each value."
        if self.marginal.has_atoms:
            return "This parameter moves an atom, which a score function cannot follow."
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
        """Whether the density may jump at an end of the support, or at an end of a mixture's part.

        Of the bounded distributions, only the shifted lognormal is known to fall smoothly to zero.
        """
        parts = getattr(self.parent, "parts", [self.parent])
        at_ends = (part.log_density(np.array(part.support)) for part in parts)
        if len(parts) > 1 and any(np.isfinite(log_density).any() for log_density in at_ends):
            return True
        bounded = bool(np.isfinite(self.parent.support).any())
        return bounded and self.assumed != "shifted lognormal"

    def with_moments(self, mean: float, std: float) -> Marginal:
        """The same kind of distribution, with another mean and std before any modifier."""
        family = FAMILIES.get(self.distribution or "")
        if self.distribution == "exponential":
            parent = marginal_of("exponential", {"mean": mean})
        elif family and self.distribution:
            ends = dict(zip(("lower", "upper"), self.parent.support, strict=True))
            bounds = {key: ends[key] for key in family.bounds}
            parent = marginal_of(self.distribution, {"mean": mean, "std": std, **bounds})
        else:
            factor = std / self.parent.std
            parent = Affine(self.parent, mean - factor * self.parent.mean, factor)
        return apply_modifiers(parent, self.recipe)


def make_variable(
    name: str, recipe: Recipe, unit: str = "", depends: Dependence | None = None
) -> Variable | float:
    """Build the input that a recipe describes, or return its value if it has no spread."""
    recipe = complete_recipe(recipe)
    parameters = parameters_of(recipe)
    if parameters.get("std") == 0 and "mean" in parameters and not depends:
        # A constant needs no distribution, but a misspelt one is still reported.
        distribution = recipe.get("distribution")
        if distribution and not distribution.startswith("scipy.") and distribution not in LISTED:
            require_family(distribution)
        return parameters["mean"] + recipe.get("shift", 0.0)
    parent, assumed = unmodified_distribution(recipe)
    variable = Variable(name, parent, recipe, unit, assumed, depends)
    marginal = variable.marginal
    if isinstance(marginal, Discrete) and len(marginal.values) == 1:
        return variable if depends else float(marginal.values[0])
    if not 0 < marginal.spread < math.inf:
        raise InputError(
            "the spread is too small or too large beside the mean to compute with. "
            "Use std = 0 for a constant."
        )
    return variable
