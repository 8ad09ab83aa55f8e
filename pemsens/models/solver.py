"""What the three kinds of solver have in common: Python functions, programs and servers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from pemsens.core.axis import Coordinate, series_spans
from pemsens.core.runs import SEED, Array

SINGLE_OUTPUT = "output"  # the name of a solver's only output, if it gives none
KEPT_IN = "; its folder and logs are kept in "  # ends the reason for a failed run


class RunFailed(Exception):
    """One run gave no result; others still may."""


class ModelBroken(RunFailed):
    """A run failed through a fault of the code or the machine, which says nothing of its point."""


@dataclass(frozen=True)
class Identity:
    """What a journal knows a model by.

    Attributes
    ----------
    keys
        The model's fingerprint, and then any under which an earlier release stored its runs.
    parts
        A digest of each thing that the model is made of, by a name that a message can show.
    address
        That of a server. It is no part, since the same model may come back at another.
    """

    keys: Sequence[str]
    parts: Mapping[str, str]
    address: str | None = None


class Outputs(dict[str, Array]):
    """A solver's outputs by name, with the `labels` of the entries of any array that has them."""

    labels: Mapping[str, tuple[str, ...]] = {}


class Solver(Protocol):
    """A user's model, as a map from named inputs to named outputs."""

    @property
    def vectorized(self) -> bool:
        """Whether one call may hold more than one run."""

    @property
    def arguments(self) -> tuple[str, ...] | None:
        """Every name that it would take if the study defined it, or None if that is not known."""

    @property
    def identity(self) -> Identity: ...

    def verify(self, _: object = None) -> None:
        """Raise unless this process would run the very model that the study began with.

        The unused argument lets a worker run this as a task.
        """

    def __call__(self, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """The outputs of a batch of runs, or else raise `RunFailed`.

        Each input and each output has shape (runs,) or (runs, positions), and an output may be an
        array of shape (runs, entries). Among the inputs of a stochastic model is `SEED`, which
        holds whole numbers.
        """


class Batch(NamedTuple):
    """Points x to run, of shape (runs, coordinates), and their `seeds` for a stochastic model."""

    x: Array
    seeds: Array | None = None

    def at(self, rows: Array) -> "Batch":
        """Those of the runs that have these indices."""
        return Batch(self.x[rows], None if self.seeds is None else self.seeds[rows])


@dataclass(frozen=True)
class Outcome:
    """The outputs of a batch, as a `Solver` gives them, or why there are none.

    `broken` says that the error is a `ModelBroken`. `labels` are those of `Outputs`.
    """

    outputs: dict[str, Array]
    error: str | None = None
    broken: bool = False
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


def columns_by_variable(coordinates: Sequence[Coordinate]) -> dict[str, int | slice]:
    """The column of x that holds each variable, or the columns that hold its positions."""
    columns = {coordinate.name: column for column, coordinate in enumerate(coordinates)}
    return {**columns, **series_spans(coordinates)}


def solve(solver: Solver, columns: Mapping[str, int | slice], batch: Batch) -> Outcome:
    """Run one batch of points, here or in a worker. `columns` is from `columns_by_variable`."""
    # A copy, since a function may change its arguments; and one in which each column is contiguous.
    x = np.array(batch.x, order="F")
    inputs = {name: x[:, column] for name, column in columns.items()}
    if batch.seeds is not None:
        inputs[SEED] = batch.seeds.copy()
    try:
        outputs = solver(inputs)
    except RunFailed as failure:
        return Outcome({}, str(failure), broken=isinstance(failure, ModelBroken))
    return Outcome(dict(outputs), labels=outputs.labels if isinstance(outputs, Outputs) else {})
