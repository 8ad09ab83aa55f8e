"""Time or length. A quantity along it has one column a position, named as in Q[3]."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Axis:
    name: str
    positions: tuple[float, ...]
    unit: str = ""

    def __len__(self) -> int:
        return len(self.positions)

    def columns(self, name: str) -> list[str]:
        return [f"{name}[{k}]" for k in range(1, len(self) + 1)]


def whole_name(column: str) -> str:
    return column.partition("[")[0]


def spans(columns: Iterable[str]) -> dict[str, slice]:
    """Where the columns of each quantity along the axis lie."""
    found: dict[str, slice] = {}
    for position, column in enumerate(columns):
        if column.endswith("]"):
            name = whole_name(column)
            found[name] = slice(found[name].start if name in found else position, position + 1)
    return found
