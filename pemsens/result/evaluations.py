"""The columns of a result's `evaluations` table, which `analyze` and `run` can read again."""

import re
from collections.abc import Mapping
from typing import Any

from pemsens.core.flat_names import FlatRuns, flattened
from pemsens.core.quantities import Role
from pemsens.core.runs import NO_SEED, SEED, Array, Runs, Stage
from pemsens.models.responses import RECORDED

WEIGHT = "weight"
PRIOR_WEIGHT = "prior-weight"  # the weight before conditioning on observations
STAGE = "stage"
STAGE_NAMES = [stage.name.lower() for stage in Stage]
# The columns that only a surrogate's predictions fill: the ends of its band, and its profile.
PREDICTION_HEADING = re.compile(r"(.+-)?predicted-(least|most)-safe|\(profile\)\[\d+\]")


def margin_heading(mode: str) -> str:
    return f"{mode}-margin"


def evaluation_columns(rows: Runs, other_weights: Mapping[str, Array]) -> dict[str, Any]:
    """The table's columns by heading: inputs, seed, outputs, margins, response, weights and stage.

    A heading that is already taken gains an underscore.
    """
    import pandas as pd

    columns: dict[str, Any] = {
        coordinate.label: values
        for coordinate, values in zip(rows.coordinates, rows.x.T, strict=True)
    }
    if rows.seed is not None:
        columns[SEED] = pd.arrays.IntegerArray(rows.seed, mask=rows.seed == NO_SEED)
    flat = FlatRuns.of(rows)
    others = [
        *flat.outputs.items(),
        *flattened(flat.arrays).items(),
        *((margin_heading(mode), margin) for mode, margin in rows.named(Role.MARGIN).items()),
        *((RECORDED, values) for values in rows.named(Role.RESPONSE).values()),
        *other_weights.items(),
        (WEIGHT, rows.weight),
        (STAGE, pd.Categorical.from_codes(rows.stage, STAGE_NAMES)),
    ]
    for heading, values in others:
        while heading in columns:
            heading += "_"
        columns[heading] = values
    return columns
