"""Failure events: whether a row fails, and how far it is from failing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

Quantities = Mapping[str, NDArray[Any]]
RESPONSE = ""  # its name among the quantities, which no user can give to another


@dataclass(frozen=True)
class Threshold:
    """Failure at or beyond one value of one quantity."""

    threshold: float = 0.0
    above: bool = False
    quantity: str = RESPONSE

    def margin(self, quantities: Quantities) -> NDArray[Any]:
        """The distance to failure: zero or less fails, and NaN stays NaN."""
        values = quantities[self.quantity]
        return self.threshold - values if self.above else values - self.threshold

    def fails(self, quantities: Quantities) -> NDArray[Any]:
        values = quantities[self.quantity]
        return values >= self.threshold if self.above else values <= self.threshold

    def __str__(self) -> str:
        return self.quantity or f"response {'≥' if self.above else '≤'} {self.threshold:g}"


Event = Threshold
