"""Failure events as a tree of thresholds: whether a run fails, and how far it is from failing."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pemsens.core.quantities import RESPONSE, SYSTEM, margin_key

# The arrays of a table of runs, by key; or the rows of a matrix, by number, as searches hold the
# component limit states.
Quantities = Mapping[Any, NDArray[Any]] | NDArray[Any]


@dataclass(frozen=True)
class _Event:
    """What all events share.

    With `counts_failed_runs`, the event also occurs in a run that gave no result, whose quantities
    are all NaN. Only the whole system's event has it: no part does, nor what `with_parts` makes.
    """

    counts_failed_runs: bool = field(default=False, kw_only=True)

    def _or_failed_run(self, fails: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
        """`fails`, and the failed runs if they count. `values` are those of any one quantity."""
        return fails | np.isnan(values) if self.counts_failed_runs else fails


@dataclass(frozen=True)
class Threshold(_Event):
    """Failure when one quantity is at or below `threshold`, or at or `above` it."""

    threshold: float = 0.0
    above: bool = False
    quantity: Any = RESPONSE

    def margin(self, quantities: Quantities) -> NDArray[Any]:
        """The distance to failure: zero or less fails, and NaN stays NaN."""
        values = quantities[self.quantity]
        return self.threshold - values if self.above else values - self.threshold

    def value_at(self, margin: NDArray[Any]) -> NDArray[Any]:
        """The value of the quantity that has this margin."""
        return self.threshold + (-margin if self.above else margin)

    def fails(self, quantities: Quantities) -> NDArray[Any]:
        values = quantities[self.quantity]
        fails = values >= self.threshold if self.above else values <= self.threshold
        return self._or_failed_run(fails, values)

    @property
    def quantities(self) -> frozenset[Any]:
        return frozenset([self.quantity])

    def with_parts(self, events: Mapping[Any, "Event"]) -> "Event":
        return events[self.quantity]

    def cut_sets(self) -> Iterator[frozenset[Any]]:
        yield self.quantities

    def __str__(self) -> str:
        if self.quantity == RESPONSE:
            return f"response {'≥' if self.above else '≤'} {self.threshold:g}"
        return str(getattr(self.quantity, "name", self.quantity))


@dataclass(frozen=True)
class Anywhere(Threshold):
    """Failure of a `system` of modes at any position of the axis, judged by its worst margin."""

    quantity: Any = SYSTEM
    system: Any = None

    def __str__(self) -> str:
        return f"{self.system} at any position"


@dataclass(frozen=True)
class AtLeast(_Event):
    """Failure of `count` or more of the parts: 1 for a series system, all for a parallel one."""

    count: int
    parts: tuple["Event", ...]

    def margin(self, quantities: Quantities) -> NDArray[Any]:
        """The margin of the deciding part. Only its sign counts, unless the parts share a scale."""
        margins = np.array([part.margin(quantities) for part in self.parts])
        if self.count == 1:
            return margins.min(axis=0)
        return np.sort(margins, axis=0)[self.count - 1]

    def fails(self, quantities: Quantities) -> NDArray[Any]:
        fails = np.sum([part.fails(quantities) for part in self.parts], axis=0) >= self.count
        return self._or_failed_run(fails, quantities[self.quantity])

    @property
    def quantity(self) -> Any:
        """The first quantity that it reads."""
        return self.parts[0].quantity

    @property
    def quantities(self) -> frozenset[Any]:
        return frozenset(chain.from_iterable(part.quantities for part in self.parts))

    def with_parts(self, events: Mapping[Any, "Event"]) -> "Event":
        """The same system, with an event in place of each quantity."""
        return AtLeast(self.count, tuple(part.with_parts(events) for part in self.parts))

    def cut_sets(self) -> Iterator[frozenset[Any]]:
        """The sets of quantities whose joint failure is enough. Ask `cut_set_count` first."""
        for chosen in combinations(self.parts, self.count):
            for sets in product(*(part.cut_sets() for part in chosen)):
                yield frozenset().union(*sets)

    def __str__(self) -> str:
        parts = ", ".join(map(str, self.parts))
        if self.count in (1, len(self.parts)):
            return f"{'any' if self.count == 1 else 'all'}({parts})"
        return f"at_least({self.count}, {parts})"


Event = Threshold | AtLeast


def mode_failure(mode: str) -> Threshold:
    """The event that one named mode fails."""
    return Threshold(quantity=margin_key(mode))


def by_margins_alone(event: Event) -> Event:
    """The event without the runs that gave no result."""
    return replace(event, counts_failed_runs=False)


def cut_set_count(event: Event) -> float:
    """How many cut sets `cut_sets` would give, counted without listing them."""
    if isinstance(event, Threshold):
        return 1
    ways = [1.0] + [0.0] * event.count  # to choose 0, 1, … of the parts so far
    for count in map(cut_set_count, event.parts):
        ways[1:] = [same + count * fewer for same, fewer in zip(ways[1:], ways, strict=False)]
    return math.inf if math.isnan(ways[-1]) else ways[-1]


def alternatives(event: Event) -> set[Event]:
    """The events of which any one is failure, apart from a run that gives no result."""
    if isinstance(event, Threshold) or event.count > 1:
        return {by_margins_alone(event)}
    return {option for part in event.parts for option in alternatives(part)}
