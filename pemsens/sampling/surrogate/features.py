"""The features of a point on which cheap models regress: its normal scores z, then its values x."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.atoms import WithAtoms
from pemsens.inputs.derived import MixtureDistribution
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import Normal


@dataclass(frozen=True, eq=False)
class InputFeatures:
    """The features of these inputs. A value is a feature only where it is not linear in z."""

    inputs: JointDistribution

    @cached_property
    def _jumping(self) -> list[int]:
        """Inputs whose value jumps with its normal score. A margin is smooth only in the value."""
        marginals = enumerate(self.inputs.marginals)
        return [
            i for i, m in marginals if m.stepped or isinstance(m, MixtureDistribution | WithAtoms)
        ]

    @cached_property
    def _scaling(self) -> dict[int, tuple[float, float]]:
        """A shift and a factor that bring x to the scale of z, where x is not linear in z."""
        scaling = {}
        for i, marginal in enumerate(self.inputs.marginals):
            if i in self.inputs.conditional or not isinstance(marginal, Normal):
                reach = 4.0 if marginal.stepped else 2.0  # a rare value lies far out
                low, middle, high = marginal.from_normal(np.array([-reach, 0, reach]))
                scaling[i] = middle, 4 / (high - low or 4 * marginal.spread)
        return scaling

    @cached_property
    def _value_row(self) -> dict[int, int]:
        """The row of each scaled value that stands beside its normal score, not in its place."""
        beside = [i for i in self._scaling if i not in self._jumping]
        return {i: len(self.inputs) + k for k, i in enumerate(beside)}

    def rows_of(self, used: Sequence[int]) -> list[int]:
        """The rows of `table` that belong to these inputs."""
        return [*used, *(self._value_row[i] for i in used if i in self._value_row)]

    def table(self, u: Array) -> Array:
        """All the features at these points, shape (features, points). The normal scores lead."""
        z = self.inputs.correlate(u)
        x = self.inputs.from_scores(z) if self._scaling else z
        table = np.empty((len(self.inputs) + len(self._value_row), len(u)))
        table[: len(self.inputs)] = self.inputs.scores_of_values(z, x).T
        for i, (shift, factor) in self._scaling.items():
            # A heavy tail must not overflow.
            value = np.nan_to_num((x[:, i] - shift) * factor).clip(-100, 100)
            table[self._value_row.get(i, i)] = value
        return table


def products_of_pairs(z: Array) -> Array:
    """The product of each pair of columns."""
    first, second = np.triu_indices(z.shape[1], 1)
    return z[:, first] * z[:, second]
