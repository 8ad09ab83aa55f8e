"""A continuous distribution with atoms: single values that have a probability of their own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.core.runs import Array
from pemsens.inputs.derived import moments_of_mixture
from pemsens.inputs.discrete import Discrete, score_between, snap_knots
from pemsens.inputs.marginals import Marginal

# For densities, an atom is a spike of this width. A ratio of two densities at an atom is then that
# of their masses, and is as good as zero for a distribution that lacks the atom.
LOG_ATOM_WIDTH = -200.0


@dataclass(frozen=True, eq=False)
class WithAtoms(Marginal):
    """A mixture of the `atoms`, with the probability `share`, and a `continuous` distribution."""

    atoms: Discrete
    continuous: Marginal
    share: float
    rough = True
    has_atoms = True

    @property
    def support(self) -> tuple[float, float]:
        lowers, uppers = zip(self.atoms.support, self.continuous.support, strict=True)
        return min(lowers), max(uppers)

    @property
    def moment_limit(self) -> float:
        return self.continuous.moment_limit

    @property
    def spread(self) -> float:
        return super().spread or self.continuous.spread

    @cached_property
    def _mass_below(self) -> Array:
        """The probability of the first k atoms, for k from 0 to all."""
        return self.share * np.r_[0, np.cumsum(self.atoms.probabilities)]

    @cached_property
    def _mass_above(self) -> Array:
        """The probability of all but the first k atoms."""
        return self.share * np.r_[np.cumsum(self.atoms.probabilities[::-1])[::-1], 0]

    @np.errstate(all="ignore")
    def step(self, x: Array) -> tuple[Array, Array]:
        z = self.continuous.to_normal(x)

        def score(atoms_below: Array) -> Array:
            below = (1 - self.share) * ndtr(z) + self._mass_below[atoms_below]
            above = (1 - self.share) * ndtr(-z) + self._mass_above[atoms_below]
            return np.where(below < above, ndtri(below), -ndtri(above))

        values = self.atoms.values
        return score(np.searchsorted(values, x)), score(np.searchsorted(values, x, "right"))

    @cached_property
    def _atom_steps(self) -> tuple[Array, Array]:
        """The scores at which each atom starts and ends. They are infinite at an end of it all."""
        values = self.atoms.values
        lower, upper = self.step(values)
        lowest, highest = self.support
        return np.where(values == lowest, -np.inf, lower), np.where(
            values == highest, np.inf, upper
        )

    @np.errstate(all="ignore")
    def from_normal(self, z: Array) -> Array:
        lower, upper = self._atom_steps
        passed = np.searchsorted(upper, z)
        below = (ndtr(z) - self._mass_below[passed]) / (1 - self.share)
        above = (ndtr(-z) - self._mass_above[passed]) / (1 - self.share)
        score = ndtri(np.minimum(below, above).clip(1e-300)) * np.where(below < above, 1, -1)
        following = np.minimum(passed, len(upper) - 1)
        at_atom = (lower[following] < z) & (z <= upper[following])
        return np.where(at_atom, self.atoms.values[following], self.continuous.from_normal(score))

    def _to_normal(self, x: Array) -> Array:
        return score_between(*self.step(x))

    def _log_density(self, x: Array) -> Array:
        of_atom = np.log(self.share) + self.atoms.log_density(x) - LOG_ATOM_WIDTH
        elsewhere = np.log1p(-self.share) + self.continuous.log_density(x)
        return np.where(np.isin(x, self.atoms.values), of_atom, elsewhere)

    def _moments(self, extent: float = 0) -> Array:
        values = self.atoms.values
        of_atoms = np.zeros((len(values), 5))
        of_atoms[:, 0] = values
        weights = np.append(self.share * self.atoms.probabilities, 1 - self.share)
        return moments_of_mixture(np.vstack([of_atoms, self.continuous.moments]), weights)

    def knots_near(self, wanted: Array) -> Array:
        return snap_knots(wanted, *self._atom_steps)
