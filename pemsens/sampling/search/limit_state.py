"""The model as adaptive methods see it: a margin in standard normal space, and a budget."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pemsens.core.evaluations import Array


@dataclass
class LimitState:
    """A margin of zero or less fails.

    A failed run gets the margin `undefined`: infinity makes a search avoid such points, and zero
    makes it seek them out, so that their probability is measured.
    """

    margin: Callable[[Array], Array]
    dimension: int
    budget: int
    undefined: float = np.inf
    calls: int = 0

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    def __call__(self, u: Array) -> Array:
        if not len(u):
            return np.empty(0)
        self.calls += len(u)
        margin = self.margin(u)
        return np.where(np.isnan(margin), self.undefined, margin)

    def part(self, calls: float) -> "LimitState":
        """The same limit state, for a step that may spend only so many calls."""
        return LimitState(self, self.dimension, int(min(calls, self.remaining)))
