"""The weighted table of runs that every analysis rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from pemsens.core.axis import Coordinate, series_spans
from pemsens.core.events import Event
from pemsens.core.quantities import RESPONSE, BandEnd, Key, Role, output_key

Array = NDArray[Any]

SEED = "seed"  # the name under which a stochastic model gets a run's seed, and tables hold it
SEED_LIMIT = 2**31  # seeds lie below it, so that they fit any solver's signed 32-bit integer
MAX_ENTRIES = 20_000  # of all the array outputs of one run
NO_SEED = -1  # beside runs that have seeds, that of a row without one, such as a prediction


class Stage(IntEnum):
    """Why a point was evaluated. Reports store these numbers, so they never change."""

    MOMENTS = 0
    PROBE = 1
    FORM = 2
    EXPLORATION = 3
    SAMPLING = 4
    TRAINING = 5
    PREDICTED = 6
    NOISE = 7
    LIMITED_DATA = 8


class NormalTransform(Protocol):
    """The maps of a joint distribution between x, the normal scores z, and u."""

    def __len__(self) -> int: ...
    def to_scores(self, x: Array) -> Array: ...
    def to_normal(self, x: Array) -> Array: ...
    def correlate(self, u: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Runs:
    """A table of named arrays, each of which has the run as its first dimension.

    Attributes
    ----------
    coordinates
        The input, and its position along the axis, in each column of `x`.
    x
        The inputs, shape (runs, coordinates). They share one matrix, since distributions and
        samplers work on whole points; `inputs` gives them by name.
    u
        The standard normal point from which each run was made, shape (runs, dimension). It is None
        for rows that were not made from one, such as a user's, and for rows that were reweighted
        to another distribution.
    quantities
        All other arrays, by role and name. Each has shape (runs,), or (runs, positions). An
        output may also have the shape (runs, entries).
    failed
        Whether the run gave no result. Its response and margins are then NaN.
    weight
        The sum of `weight` times any function of the rows estimates that function's expectation.
        Runs that only helped to aim the sampling weigh nothing.
    group
        Rows of different groups are independent, which is where every standard error comes from.
    stage
        The `Stage` of each row, which also tells real runs from a surrogate's predictions.
    seed
        The seed that each run of a stochastic model got. It is None for any other model.
    labels
        For each output that is an array of entries, their labels; or none, if they go by number.
    """

    coordinates: tuple[Coordinate, ...]
    x: Array
    u: Array | None
    quantities: Mapping[Key, Array]
    failed: Array
    weight: Array
    group: Array
    stage: Array
    seed: Array | None = None
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def at(
        cls,
        coordinates: Sequence[Coordinate],
        x: Array,
        stage: Stage,
        *,
        u: Array | None = None,
        outputs: Mapping[str, Array] | None = None,
    ) -> "Runs":
        """Rows at these points, which have no response, no margins and no weight yet."""
        count = len(x)
        return cls(
            coordinates=tuple(coordinates),
            x=x,
            u=u,
            quantities={output_key(name): values for name, values in (outputs or {}).items()},
            failed=np.zeros(count, bool),
            weight=np.zeros(count),
            group=np.zeros(count, np.uint8),
            stage=np.full(count, stage, np.uint8),
        )

    @classmethod
    def join(cls, parts: Sequence["Runs"]) -> "Runs":
        """The rows of all the parts in turn.

        An array is NaN in the parts that lack it. Where some parts have it at each position, one
        number in the others holds at every position.
        """
        if len(parts) == 1:
            return parts[0]
        shapes: dict[Key, tuple[int, ...]] = {}
        for part in parts:
            for key, array in part.quantities.items():
                shapes[key] = max(shapes.get(key, ()), array.shape[1:])

        def filled(part: Runs, key: Key) -> Array:
            array = part.quantities.get(key, np.array(np.nan))
            return np.broadcast_to(array.T, (*shapes[key], len(part))).T

        normal_points = [part.u for part in parts if part.u is not None]
        seed = None
        if any(part.seed is not None for part in parts):
            seed = np.concatenate(
                [np.full(len(part), NO_SEED) if part.seed is None else part.seed for part in parts]
            )
        return cls(
            coordinates=parts[0].coordinates,
            seed=seed,
            labels={name: labels for part in parts for name, labels in part.labels.items()},
            u=np.concatenate(normal_points) if len(normal_points) == len(parts) else None,
            quantities={key: np.concatenate([filled(p, key) for p in parts]) for key in shapes},
            **{
                name: np.concatenate([getattr(part, name) for part in parts])
                for name in ("x", "failed", "weight", "group", "stage")
            },
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Array | slice) -> "Runs":
        return Runs(
            coordinates=self.coordinates,
            x=self.x[rows],
            u=None if self.u is None else self.u[rows],
            quantities={key: values[rows] for key, values in self.quantities.items()},
            failed=self.failed[rows],
            weight=self.weight[rows],
            group=self.group[rows],
            stage=self.stage[rows],
            seed=None if self.seed is None else self.seed[rows],
            labels=self.labels,
        )

    @property
    def inputs(self) -> dict[str, Array]:
        """Each input by name, as a view of `x` of shape (runs,) or (runs, positions)."""
        scalars = {
            coordinate.name: self.x[:, column]
            for column, coordinate in enumerate(self.coordinates)
            if coordinate.position is None
        }
        spans = series_spans(self.coordinates)
        return scalars | {name: self.x[:, span] for name, span in spans.items()}

    def named(self, role: Role) -> dict[str, Array]:
        """The arrays that have this role, by name, without the ends of their bands."""
        return {
            key.name: values
            for key, values in self.quantities.items()
            if key.role is role and key.end is None
        }

    @property
    def outputs(self) -> dict[str, Array]:
        return self.named(Role.OUTPUT)

    @property
    def response(self) -> Array:
        """The response, which only the rows of a question that picks one have."""
        return self.quantities[RESPONSE]

    @property
    def predicted(self) -> Array:
        """Whether each row is a surrogate's prediction, and not a run of the model."""
        return self.stage == Stage.PREDICTED

    def with_quantities(self, quantities: Mapping[Key, Array]) -> "Runs":
        """The same rows, with these arrays added or put in place of those with their keys."""
        return replace(self, quantities={**self.quantities, **quantities})

    def with_outputs(self, outputs: Mapping[str, Array]) -> "Runs":
        """The same rows, with these outputs in place of all that they had."""
        kept = {key: v for key, v in self.quantities.items() if key.role is not Role.OUTPUT}
        named = {output_key(name): values for name, values in outputs.items()}
        return replace(self, quantities=named | kept)

    def with_failed(self, failed: Array) -> "Runs":
        """The same rows, with these marked as failed too, and their response and margins NaN."""
        if not failed.any():
            return self
        blanked = {
            key: np.where(failed, np.nan, values.T).T
            for key, values in self.quantities.items()
            if key.role is not Role.OUTPUT
        }
        return replace(self.with_quantities(blanked), failed=self.failed | failed)

    def at_end(self, end: BandEnd) -> "Runs":
        """Predicted rows, with each quantity moved to one end of the surrogate's band."""
        moved = {key.at(None): v for key, v in self.quantities.items() if key.end is end}
        return self.with_quantities({k: v for k, v in moved.items() if k in self.quantities})

    def normal_points(self, inputs: NormalTransform) -> Array:
        """The points u, shape (runs, dimension): those that were kept, or else x mapped back."""
        return inputs.to_normal(self.x) if self.u is None else self.u

    def scores(self, inputs: NormalTransform) -> Array:
        """The normal scores z of the inputs, as a new array of shape (runs, inputs)."""
        if self.u is None or not len(inputs):
            return inputs.to_scores(self.x[:, : len(inputs)])
        return np.array(inputs.correlate(self.u), order="F")

    def finished(self) -> "Runs":
        """The rows that gave a result."""
        return self[~self.failed] if self.failed.any() else self

    def weighted(self) -> "Runs":
        """The rows that estimates rest on."""
        keep = self.weight > 0
        return self if keep.all() else self[keep]

    def thinned(self, most: int, event: Event, rng: np.random.Generator) -> "Runs":
        """A stratified subsample of at most `most` rows, reweighted to stay unbiased.

        Up to half of them are failures of the event, or failed runs.
        """
        if len(self) <= most:
            return self
        notable = event.fails(self.quantities) | self.failed
        strata = [np.flatnonzero(notable), np.flatnonzero(~notable)]
        quotas = _quotas(strata, most)
        modes = [margin <= 0 for margin in self.named(Role.MARGIN).values()]
        if modes and quotas[1] > 1:  # a later question may be about one mode alone
            some_mode = np.any(modes, axis=0)
            strata[1:] = np.flatnonzero(some_mode & ~notable), np.flatnonzero(~some_mode & ~notable)
            quotas[1:] = _quotas(strata[1:], quotas[1])
        rows = []
        factors = []
        for members, quota in zip(strata, quotas, strict=True):
            rows.append(members[rng.choice(len(members), quota, replace=False, shuffle=False)])
            factors.append(np.full(quota, len(members) / max(quota, 1)))
        kept = self[np.concatenate(rows)]
        return replace(kept, weight=kept.weight * np.concatenate(factors))


def _quotas(strata: Sequence[Array], most: int) -> list[int]:
    """How many rows to keep of each of two strata: half each, unless one has fewer."""
    first = min(len(strata[0]), max(most // 2, most - len(strata[1])))
    return [first, most - first]


def effective_sample_size(weight: Array) -> float:
    """Kish's effective sample size: how many equally weighted points would say as much."""
    if not weight.any():
        return 0.0
    scaled = weight / weight.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
