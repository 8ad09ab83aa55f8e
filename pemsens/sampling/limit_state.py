"""The model as adaptive methods see it: a margin in standard normal space, and a budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.events import Event, Threshold
from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution

ONLY_COMPONENT = Threshold(quantity=0)
# A safe margin, in spreads, for a component that is undefined where its formula does not use it.
UNUSED_COMPONENT = 1e3


class OutOfCalls(Exception):
    """A step needs more calls than its limit state has left."""


@dataclass
class LimitState:
    """A limit state function g(u), which counts its calls. Failure is g ≤ 0.

    Attributes
    ----------
    run
        From points u, shape (points, dimension), to the component limit states, shape
        (points, components). The row of a failed run is NaN.
    event
        Which components must be zero or less for failure.
    undefined
        The margin of a failed run. Infinity makes a search avoid such points. Zero makes it seek
        them out, so that their probability is measured.
    """

    run: Callable[[Array], Array]
    inputs: JointDistribution
    budget: int
    event: Event = ONLY_COMPONENT
    undefined: float = np.inf
    calls: int = 0

    @classmethod
    def of_margin(
        cls, margin: Callable[[Array], Array], inputs: JointDistribution, budget: int
    ) -> "LimitState":
        """The limit state of a function that gives one margin for each point."""
        return cls(lambda u: margin(u)[:, None], inputs, budget)

    @property
    def dimension(self) -> int:
        return len(self.inputs)

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    def components(self, u: Array) -> Array:
        """Run these points, and give the component limit states, shape (points, components)."""
        self.calls += len(u)
        return self.run(u)

    def margin_of(self, components: Array, event: Event | None = None) -> Array:
        """The margin of this event, or of its own, for runs that are already made."""
        missing = np.isnan(components)
        margin = (event or self.event).margin(np.where(missing, UNUSED_COMPONENT, components).T)
        return np.where(missing.all(axis=1), self.undefined, margin)

    def __call__(self, u: Array) -> Array:
        return self.margin_of(self.components(u)) if len(u) else np.empty(0)

    def at(self, point: Array) -> float:
        return float(self(point[None])[0])

    def require(self, calls: int) -> None:
        """Raise OutOfCalls unless so many are left."""
        if calls > self.remaining:
            raise OutOfCalls

    def within_budget(self, u: Array) -> Array:
        """The margins at these points. Raises OutOfCalls in place of passing the budget."""
        self.require(len(u))
        return self(u)

    def part(self, calls: float, event: Event | None = None) -> "LimitState":
        """The limit state for a step that may spend only so many calls, which count here too."""
        budget = max(int(min(calls, self.remaining)), 0)
        return replace(self, run=self.components, budget=budget, event=event or self.event, calls=0)


def gave_no_result(components: Array) -> Array:
    """Whether each run failed, from its components, shape (runs, components)."""
    return np.asarray(np.isnan(components).all(axis=1))


def spread_of(margin: Array) -> float:
    """A unit in which unlike margins compare: a robust standard deviation of these values.

    A margin that is flat among them counts as ten units from failing.
    """
    margin = margin[np.isfinite(margin)]
    if not len(margin):
        return 1.0
    low, high = np.quantile(margin, (0.16, 0.84))
    return float((high - low) / 2 or np.abs(margin).max() / 10 or 1)
