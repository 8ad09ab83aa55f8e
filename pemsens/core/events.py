"""Failure events: whether a row fails, and how far it is from failing."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

# By name; or the rows of a matrix, by number.
Quantities = Mapping[Any, NDArray[Any]] | NDArray[Any]
RESPONSE = ""  # its name among the quantities, which no user can give to another
# Quantities in brackets are pemsens's own, and no modes.
SYSTEM, PROFILE = "(system)", "(profile)"


def is_own(quantity: str) -> bool:
    return quantity.startswith("(")


@dataclass(frozen=True)
class Threshold:
    """Failure at or beyond one value of one quantity."""

    threshold: float = 0.0
    above: bool = False
    quantity: Any = RESPONSE

    def margin(self, quantities: Quantities) -> NDArray[Any]:
        """The distance to failure: zero or less fails, and NaN stays NaN."""
        values = quantities[self.quantity]
        return self.threshold - values if self.above else values - self.threshold

    def fails(self, quantities: Quantities) -> NDArray[Any]:
        values = quantities[self.quantity]
        return values >= self.threshold if self.above else values <= self.threshold

    @property
    def quantities(self) -> frozenset[Any]:
        return frozenset([self.quantity])

    def with_parts(self, events: Mapping[Any, "Event"]) -> "Event":
        return events[self.quantity]

    def cut_sets(self) -> Iterator[frozenset[Any]]:
        yield self.quantities

    def __str__(self) -> str:
        if self.quantity != RESPONSE:
            return str(self.quantity)
        return f"response {'≥' if self.above else '≤'} {self.threshold:g}"


@dataclass(frozen=True)
class Anywhere(Threshold):
    """A system that is judged at each position of an axis. Its quantity is its worst margin."""

    quantity: Any = SYSTEM
    system: Any = None

    def __str__(self) -> str:
        return f"{self.system} at any position"


@dataclass(frozen=True)
class AtLeast:
    """Failure of `count` or more of the parts: 1 for a series system, all for a parallel one."""

    count: int
    parts: tuple["Event", ...]

    def margin(self, quantities: Quantities) -> NDArray[Any]:
        """Only its sign has a meaning, unless the parts share a scale."""
        margins = np.array([part.margin(quantities) for part in self.parts])
        if self.count == 1:
            return margins.min(axis=0)
        return np.sort(margins, axis=0)[self.count - 1]

    def fails(self, quantities: Quantities) -> NDArray[Any]:
        return np.sum([part.fails(quantities) for part in self.parts], axis=0) >= self.count

    @property
    def quantities(self) -> frozenset[Any]:
        return frozenset(chain.from_iterable(part.quantities for part in self.parts))

    def with_parts(self, events: Mapping[Any, "Event"]) -> "Event":
        """The same system, with an event in place of each quantity."""
        return AtLeast(self.count, tuple(part.with_parts(events) for part in self.parts))

    def cut_sets(self) -> Iterator[frozenset[Any]]:
        """The sets of quantities whose failure is enough. Ask `cut_set_count` first."""
        for chosen in combinations(self.parts, self.count):
            for sets in product(*(part.cut_sets() for part in chosen)):
                yield frozenset().union(*sets)

    def __str__(self) -> str:
        parts = ", ".join(map(str, self.parts))
        if self.count in (1, len(self.parts)):
            return f"{'any' if self.count == 1 else 'all'}({parts})"
        return f"at_least({self.count}, {parts})"


Event = Threshold | AtLeast


def cut_set_count(event: Event) -> float:
    if isinstance(event, Threshold):
        return 1
    ways = [1.0] + [0.0] * event.count  # to choose 0, 1, … of the parts so far
    for count in map(cut_set_count, event.parts):
        ways[1:] = [own + count * fewer for own, fewer in zip(ways[1:], ways, strict=False)]
    return math.inf if math.isnan(ways[-1]) else ways[-1]


def alternatives(event: Event) -> set[Event]:
    """The events of which any one is failure."""
    if isinstance(event, Threshold) or event.count > 1:
        return {event}
    return {option for part in event.parts for option in alternatives(part)}
