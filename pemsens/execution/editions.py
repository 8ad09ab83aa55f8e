"""The stored runs of one version of a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array
from pemsens.models.solver import Outcome
from pemsens.models.templates import FIELD_WIDTH

SAME_POINT = 3e-6  # σ: over what another library's rounding does, and under any search's step
LAST_BITS = 8  # units in the last place, for an input whose spread is tiny beside its value
MOST_EXAMINED = 2000  # runs, to choose one to repeat or to measure an output's scatter
NEAR_FAILURE = 0.1  # the share of those runs, nearest to failure, from which several are chosen
FAR_OUT = 5  # σ from the first of those runs, beyond which a run is a poorer one to repeat
_GOLDEN_RATIO = 0.618034  # its multiples, modulo 1, are all different and evenly spread


@dataclass(frozen=True, eq=False)
class Run:
    """A stored run: its point, its outcome, and the digest of the study that first asked for it.

    Only a run of a stochastic model has a `seed`.
    """

    x: Array
    outcome: Outcome
    study: str
    seed: int | None = None


# The margin of each of some finished runs, by the present study.
Margins = Callable[[Sequence[Run]], Array]


class _Projection(NamedTuple):
    """The runs' points on one direction, on which points that differ hardly ever meet."""

    direction: Array
    sorted_values: Array
    order: Array


@dataclass(eq=False)
class Edition:
    """The runs that a journal held, when it was opened, of one version of a model.

    Attributes
    ----------
    key
        The model's fingerprint. Versions that it cannot tell apart end in ".1", ".2" and so on.
    spreads
        The scale σ of each input.
    parts, seed
        The digests of the model's parts, and the seed, in its latest study. Version 0.1 stored no
        parts.
    address
        That of its server in its latest study, if it has one and that was stored.
    """

    key: str
    spreads: Array
    parts: Mapping[str, str] | None = None
    seed: int | None = None
    address: str | None = None
    by_point: dict[tuple[bytes, int | None], Run] = field(default_factory=dict)

    def add(self, run: Run) -> None:
        """Add a run, or put its outcome in place of an earlier one with its point and seed."""
        key = run.x.tobytes(), run.seed
        self.by_point[key] = replace(run, study=self.by_point.get(key, run).study)

    @cached_property
    def runs(self) -> list[Run]:
        return list(self.by_point.values())

    def differences(self, parts: Mapping[str, str]) -> list[str]:
        """The names of the parts that have changed. One that only one side lists has not."""
        stored = self.parts or {}
        return [name for name, digest in stored.items() if parts.get(name, digest) != digest]

    @cached_property
    def _projection(self) -> _Projection:
        direction = (1 + np.arange(len(self.spreads)) * _GOLDEN_RATIO % 1) / self.spreads
        values = np.array([run.x @ direction for run in self.runs])
        return _Projection(direction, np.sort(values), np.argsort(values, kind="stable"))

    def find(self, point: Array, seed: int | None = None) -> Run | None:
        """The run with this seed at this point, or at one that differs from it only by rounding."""
        exact = self.by_point.get((point.tobytes(), seed))
        return exact or self.find_any(point, lambda run: run.seed == seed)

    def find_any(self, point: Array, suits: Callable[[Run], bool]) -> Run | None:
        """The first run that suits among those at this point, but for rounding."""
        if not self.runs:
            return None
        slack = SAME_POINT * self.spreads + LAST_BITS * np.spacing(np.abs(point))
        direction, sorted_values, order = self._projection
        centre = point @ direction
        reach = 2 * (slack @ direction)
        first, last = np.searchsorted(sorted_values, [centre - reach, centre + reach])
        nearby = filter(suits, (self.runs[k] for k in order[first:last]))
        return next((run for run in nearby if np.all(np.abs(run.x - point) <= slack)), None)

    def runs_to_repeat(self, margins: Margins, count: int) -> list[Run]:
        """Up to so many finished runs that would show the changes which matter most.

        They have every input off centre. The first is the safe one nearest to failure, since one
        that failed may lie on a plateau. The others are near failure, and far from each other.
        """
        finished = [run for run in self.runs[-MOST_EXAMINED:] if _is_finished(run.outcome)]
        if not finished:
            return []
        x = np.array([run.x for run in finished])
        off_centre = np.sum(x != np.median(x, axis=0), axis=1)
        far_out = (np.abs(x - x[0]) / self.spreads > FAR_OUT).any(axis=1)
        merit = off_centre - far_out / 2
        if self.parts is None:  # version 0.1 wrote numbers that some solvers cut short
            widths = np.array([max(len(repr(value)) for value in row) for row in x.tolist()])
            merit += widths > FIELD_WIDTH
        suitable = np.flatnonzero(merit == merit.max())[::-1]  # of equals, the latest comes first
        g = margins([finished[k] for k in suitable])
        chosen = [suitable[np.lexsort([np.abs(g), g <= 0])[0]]]
        near = suitable[
            np.argsort(np.abs(g), kind="stable")[: max(int(NEAR_FAILURE * len(g)), count)]
        ]
        u = x / self.spreads
        while len(chosen) < min(count, len(near)):
            distances = np.linalg.norm(u[near, None] - u[chosen], axis=2).min(axis=1)
            chosen.append(near[distances.argmax()])
        return [finished[k] for k in chosen]

    def scatter(self, name: str, shape: tuple[int, ...]) -> Array:
        """The interquartile range of an output, at each entry of one run's array of this shape."""
        stored = (run.outcome.outputs.get(name) for run in self.runs[:MOST_EXAMINED])
        rows = [values.ravel() for values in stored if values is not None and values.shape == shape]
        columns = np.reshape(rows, (len(rows), np.prod(shape))).T
        return np.array([_interquartile_range(column) for column in columns])


def _is_finished(outcome: Outcome) -> bool:
    finite = all(np.isfinite(values).all() for values in outcome.outputs.values())
    return finite and not outcome.error


def _interquartile_range(values: Array) -> float:
    values = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(values, (0.25, 0.75)))) if len(values) else 0.0
