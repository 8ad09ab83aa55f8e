"""What was observed of the very structure: something that held, or a measurement with an error."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pemsens.core.events import Threshold
from pemsens.core.quantities import Key
from pemsens.core.runs import Array, Runs
from pemsens.errors import InputError
from pemsens.expressions.expression import Expression

LARGEST_RESIDUAL = 1e100  # so that its square is finite


@dataclass(frozen=True, eq=False)
class Observation:
    """One observation, and its likelihood given a run (Bayesian updating).

    A measurement has a `value` and the `std` of its error, and its residual is the formula's
    distance from that value in units of `std`. Something that held has no `std`, and its residual
    is the margin of the comparison, which is zero or less where it holds.
    """

    key: Key
    formula: Expression
    value: float = 0.0
    std: float | None = None

    def __str__(self) -> str:
        statement = self.formula.text
        if self.std:
            statement += f" = {self.value:g} ± {self.std:g}"
        return f"observations.{self.key.name} ({statement})"

    def residual(self, scope: dict[str, Any], rows: int) -> Array:
        """Its residual in each run, shape (runs,). What held must hold at every position."""
        values = self.formula(scope, rows)
        if not self.std:
            return values.max(axis=0) if values.ndim > 1 else values
        if values.ndim > 1:
            raise InputError(
                f"{self.formula.place}: must be one number. Pick a position, as in R[3]."
            )
        return (values - self.value) / self.std

    def log_likelihood(self, residual: Array) -> Array:
        """The log likelihood, with a peak of 0. A failed run gets 0, so it is never lost."""
        if self.std:
            return -0.5 * np.nan_to_num(np.clip(residual, -LARGEST_RESIDUAL, LARGEST_RESIDUAL)) ** 2
        return np.where(residual > 0, -np.inf, 0.0)

    def plausible_range(self, band: float) -> list[Threshold]:
        """Events that all occur where it holds, or is within `band` errors of the measurement."""
        if not self.std:
            return [Threshold(quantity=self.key)]
        return [Threshold(band, False, self.key), Threshold(-band, True, self.key)]


def joint_log_likelihood(observations: Iterable[Observation], runs: Runs) -> Array:
    """The sum of the observations' log likelihoods in each run, which is 0 if there are none."""
    total = np.zeros(len(runs))
    for observation in observations:
        total += observation.log_likelihood(runs.quantities[observation.key])
    return total
