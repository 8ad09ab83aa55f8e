"""The weighted table of evaluated points that every analysis rests on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pemsens.core.events import RESPONSE, Event, Quantities

Array = NDArray[Any]
# Outputs of predicted rows: the response at each end of the surrogate's 95% error.
LEAST_SAFE, MOST_SAFE = "predicted-least-safe", "predicted-most-safe"


class Stage(IntEnum):
    """Why a point was evaluated. Reports store these numbers, so they never change."""

    MOMENTS = 0
    PROBE = 1
    FORM = 2
    EXPLORATION = 3
    SAMPLING = 4
    TRAINING = 5
    PREDICTED = 6


@dataclass(frozen=True, eq=False)
class Evaluations:
    """One row a point. A failed run has a NaN response.

    The sum of `weight` times any function of the rows estimates that function's expectation;
    rows that only guided the analysis weigh nothing. Rows of different `group` are independent,
    which is where every standard error comes from.
    """

    x: Array
    response: Array
    outputs: dict[str, Array]
    weight: Array
    group: Array
    stage: Array

    @classmethod
    def of(
        cls, x: Array, response: Array, stage: Stage, outputs: dict[str, Array] | None = None
    ) -> "Evaluations":
        """Rows that carry no weight yet."""
        rows = len(response)
        group, stages = np.zeros(rows, np.uint8), np.full(rows, stage, np.uint8)
        return cls(x, response, outputs or {}, np.zeros(rows), group, stages)

    @classmethod
    def join(cls, parts: Sequence["Evaluations"]) -> "Evaluations":
        if len(parts) == 1:
            return parts[0]
        names = dict.fromkeys(name for part in parts for name in part.outputs)
        outputs = {
            name: np.concatenate([p.outputs.get(name, np.full(len(p), np.nan)) for p in parts])
            for name in names
        }
        columns = {
            field: np.concatenate([getattr(part, field) for part in parts])
            for field in ("x", "response", "weight", "group", "stage")
        }
        return cls(outputs=outputs, **columns)

    def __len__(self) -> int:
        return len(self.response)

    def __getitem__(self, rows: Array | slice) -> "Evaluations":
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        weight, group, stage = self.weight[rows], self.group[rows], self.stage[rows]
        return Evaluations(self.x[rows], self.response[rows], outputs, weight, group, stage)

    @property
    def quantities(self) -> Quantities:
        return {RESPONSE: self.response}

    def weighted(self) -> "Evaluations":
        """The rows that estimates rest on."""
        keep = self.weight > 0
        return self if keep.all() else self[keep]

    def thinned(self, most: int, event: Event, rng: np.random.Generator) -> "Evaluations":
        """At most `most` rows, up to half of them failures, reweighted to stay unbiased."""
        if len(self) <= most:
            return self
        notable = event.fails(self.quantities) | np.isnan(self.response)
        failures, others = np.flatnonzero(notable), np.flatnonzero(~notable)
        failure_quota = min(len(failures), max(most // 2, most - len(others)))
        rows, scale = [], []
        for members, quota in ((failures, failure_quota), (others, most - failure_quota)):
            rows.append(members[rng.choice(len(members), quota, replace=False, shuffle=False)])
            scale.append(np.full(quota, len(members) / max(quota, 1)))
        kept = self[np.concatenate(rows)]
        return replace(kept, weight=kept.weight * np.concatenate(scale))


def effective_count(weight: Array) -> float:
    """Kish's count: how many equally weighted points would say as much."""
    if not weight.any():
        return 0.0
    scaled = weight / weight.max()
    return float(scaled.sum() ** 2 / (scaled @ scaled))
