"""One input that rests on tests, with a posterior for each family that its tests allow."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pemsens.core.runs import Array
from pemsens.inputs.derived import ExtremeOfDraws, Truncated
from pemsens.inputs.limited.posteriors import Posterior
from pemsens.inputs.marginals import Affine, Marginal
from pemsens.inputs.variable import Variable

FamilyWeights = Mapping[str, float]

# No model is run farther from an input's median than so many of its fitted spreads; and if it is
# positive, by no more than this factor. The fitted distribution itself may reach farther.
FARTHEST_SPREADS = 30
LARGEST_FACTOR = 100
FITTED_REACH = 8.0  # in normal scores
EVEN_WITHIN = 2  # spreads, beyond which knots lie ever farther apart


class Limits(NamedTuple):
    """The lowest and highest values of an input at which the model is run.

    A run at a limit stands for all that lies beyond it.
    """

    lower: float = -np.inf
    upper: float = np.inf


@dataclass(frozen=True, eq=False)
class TestedInput:
    """A variable whose parameters are uncertain.

    Attributes
    ----------
    variable, columns
        Its fitted distribution, and the columns that share its parameters: one for each position.
    posteriors
        By family. The first is that of the fitted distribution, and the others are its rivals.
    trusted
        The weight of each family in the predictive distribution.
    measured
        Its lowest and highest measurement, if it has any.
    """

    name: str
    variable: Variable
    columns: range
    posteriors: Mapping[str, Posterior]
    trusted: FamilyWeights
    measured: tuple[float, float] | None = None

    @property
    def fitted(self) -> Marginal:
        return self.variable.marginal

    @property
    def family(self) -> str:
        return next(iter(self.posteriors))

    @property
    def dimension(self) -> int:
        """Its latent numbers: those of the parameters, and then one that picks a family."""
        return max(posterior.dimension for posterior in self.posteriors.values()) + 1

    def distribution(self, family: str, latent: Array) -> Marginal:
        """Its distribution for each latent point, after any shift, truncation or extreme.

        All the draws behind a `largest_of` thus share one θ.
        """
        posterior = self.posteriors[family]
        marginal = posterior.distribution(latent[..., : posterior.dimension])
        recipe = self.variable.recipe
        if "shift" in recipe:
            marginal = Affine(marginal, recipe["shift"], 1)
        if "truncate" in recipe:
            marginal = Truncated(marginal, *recipe["truncate"])
        for key, side in (("largest_of", 1), ("smallest_of", -1)):
            if key in recipe:
                marginal = ExtremeOfDraws(marginal, recipe[key], side)
        return marginal

    def by_family(self, latent: Array, weights: FamilyWeights) -> Iterator[tuple[Array, Marginal]]:
        """The draws that pick each family, and their distributions, of shape (draws, 1)."""
        picked = self.picked(latent, weights)
        for k, family in enumerate(weights):
            if len(draws := np.flatnonzero(picked == k)):
                yield draws, self.distribution(family, latent[draws, None])

    def picked(self, latent: Array, weights: FamilyWeights) -> Array:
        """The place, among the `weights`, of the family that each draw picks."""
        return np.searchsorted(np.cumsum([*weights.values()])[:-1], ndtr(latent[:, -1]))

    @cached_property
    def _is_positive(self) -> bool:
        return bool(self.variable.parent.support[0] == 0 and "shift" not in self.variable.recipe)

    def linearized(self, x: Array) -> Array:
        """Values on the scale on which the family varies in location: logs, if it is positive."""
        return np.log(np.maximum(x, np.finfo(float).tiny)) if self._is_positive else x

    def from_linear(self, values: Array) -> Array:
        return np.exp(values) if self._is_positive else values

    @cached_property
    def _centre_and_spread(self) -> tuple[float, float]:
        low, centre, high = self.linearized(self.fitted.from_normal(np.array([-1.0, 0, 1])))
        return centre, (high - low) / 2

    @cached_property
    def limits(self) -> Limits:
        if self.fitted.stepped:
            return Limits()
        centre, spread = self._centre_and_spread
        reach = FARTHEST_SPREADS * spread
        if self._is_positive:
            reach = min(reach, np.log(LARGEST_FACTOR))
        lower, upper = self.from_linear(np.array([centre - reach, centre + reach]))
        lower = min(lower, self.fitted.quantile_at(-FITTED_REACH))
        upper = max(upper, self.fitted.quantile_at(FITTED_REACH))
        # A support that moves with the parameters is no limit, but a fixed one is.
        unlike_draws = np.outer([-1, 1], np.arange(1, self.dimension + 1))
        bounds = self.distribution(self.family, unlike_draws).support
        lowest, highest = (np.unique(end) for end in bounds)
        return Limits(
            max(lower, lowest[0]) if len(lowest) == 1 else lower,
            min(upper, highest[0]) if len(highest) == 1 else upper,
        )

    def knots(self, lower: float, upper: float, count: int) -> Array:
        """Values from `lower` to `upper` that are closest where the fitted density is highest."""
        centre, spread = self._centre_and_spread
        unit = EVEN_WITHIN * spread
        first, last = np.arcsinh((self.linearized(np.array([lower, upper])) - centre) / unit)
        spaced = self.from_linear(centre + unit * np.sinh(np.linspace(first, last, count)))
        # The fitted quantiles crowd toward a bound of the support, as the density may.
        quantiles = self.fitted.from_normal(np.linspace(-FITTED_REACH, FITTED_REACH, count // 3))
        inner = np.append(spaced[1:-1], quantiles)
        return np.unique([lower, *inner[(inner > lower) & (inner < upper)], upper])
