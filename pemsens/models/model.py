"""A model: an optional solver, and the responses that follow from its inputs and outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.runs import Array, Runs, Stage
from pemsens.models.responses import Responses
from pemsens.models.solver import Solver


@dataclass(frozen=True)
class Model:
    """A `solver` gives outputs, and is absent where the study's formulas are the whole model."""

    responses: Responses
    solver: Solver | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The label of each column of x."""
        return tuple(coordinate.label for coordinate in self.responses.coordinates)

    def rows(
        self,
        x: Array,
        outputs: dict[str, Array],
        stage: Stage,
        u: Array | None = None,
        labels: Mapping[str, tuple[str, ...]] | None = None,
    ) -> Runs:
        """The runs at these points, with the quantities that follow from the solver's outputs."""
        rows = Runs.at(self.responses.coordinates, x, stage, u=u, outputs=outputs)
        if self.solver and not outputs:  # every one of these runs failed
            blank = {key: np.full(len(x), np.nan) for key in self.responses.keys}
            return rows.with_quantities(blank).with_failed(np.ones(len(x), bool))
        return self.responses.of(replace(rows, labels=labels) if labels else rows)
