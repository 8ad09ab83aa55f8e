"""What a Python function and an external program have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from pemsens.core.evaluations import Array

SINGLE_OUTPUT = "output"


class RunFailed(Exception):
    """One run gave no result; others still may."""


class Solver(Protocol):
    @property
    def vectorized(self) -> bool: ...

    @property
    def needs_processes(self) -> bool:
        """Whether runs hold Python's lock, so that threads would not help."""

    def fingerprint(self) -> str:
        """Changes whenever the same point could give another result."""

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Array]: ...


@dataclass(frozen=True)
class Outcome:
    """The outputs of a batch of points, or why there are none."""

    outputs: dict[str, Array]
    error: str | None = None


def solve(solver: Solver, names: Sequence[str], x: Array) -> Outcome:
    """Run one batch, here or in a worker. Only a vectorized solver gets more than one row."""
    columns = x.T.copy() if solver.vectorized else x[0].tolist()
    try:
        return Outcome(solver(dict(zip(names, columns, strict=True))))
    except RunFailed as failure:
        return Outcome({}, str(failure))
