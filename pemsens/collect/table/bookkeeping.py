"""The columns that are about a table's rows, and are neither inputs nor results.

Any table may have weights, and a stochastic model's may have seeds. One that was exported from a
result also has stages, margins and perhaps a surrogate's band.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pemsens.core.runs import NO_SEED, SEED, SEED_LIMIT, Array, Stage
from pemsens.errors import InputError
from pemsens.result.evaluations import (
    PREDICTION_HEADING,
    PRIOR_WEIGHT,
    STAGE,
    STAGE_NAMES,
    WEIGHT,
    margin_heading,
)
from pemsens.study.study import Problem
from pemsens.tables.table import Table


@dataclass(frozen=True, eq=False)
class Bookkeeping:
    """What a table says about its rows. Columns are given by their indices.

    Attributes
    ----------
    columns
        Those that pemsens wrote beside the inputs and results, which a model cannot have given.
    weight, prior_weight
        The column of weights; and of the weights before they were conditioned on observations.
    exported
        Whether the table is a result's `evaluations`.
    predicted
        Whether each row is a surrogate's prediction, shape (rows,).
    seeds
        Each row's seed, if the model is stochastic and the table gives them.
    """

    columns: frozenset[int]
    weight: int | None
    prior_weight: int | None
    exported: bool
    predicted: Array
    seeds: Array | None


def find_bookkeeping(table: Table, problem: Problem, spare: Collection[int]) -> Bookkeeping:
    """Find such columns among the `spare` ones, which the study does not name."""

    def headed(pattern: str | re.Pattern[str]) -> list[int]:
        return [i for i in spare if re.fullmatch(pattern, table.headings[i])]

    stages = [i for i in headed(f"{STAGE}_*") if _holds_stages(table, i)]
    if stages:
        # An input or an output may have taken the plain heading. The table's own then comes later.
        weights = headed(f"{WEIGHT}_*")[-1:] or _plain_weight_column(table, spare)
        columns = [*stages, *weights]
        margins = headed(margin_heading(".+"))
    else:
        weights = _plain_weight_column(table, spare)
        columns = []
        margins = [i for mode in problem.modes for i in headed(re.escape(margin_heading(mode)))]
    prior_weights = headed(PRIOR_WEIGHT)
    predictions = headed(PREDICTION_HEADING)
    seeds = list(table.locate([SEED]).values()) if problem.is_stochastic else []

    predicted = np.zeros(len(table), bool)
    for column in stages:
        predicted |= (
            np.array(table.columns[column].last_texts(len(table))) == STAGE_NAMES[Stage.PREDICTED]
        )
    for column in predictions:  # which still tell if the stages were removed
        predicted |= ~np.isnan(table.columns[column].values)
    return Bookkeeping(
        columns=frozenset([*columns, *prior_weights, *margins, *predictions, *seeds]),
        weight=next(iter(weights), None),
        prior_weight=next(iter(prior_weights), None),
        exported=bool(stages),
        predicted=predicted,
        seeds=_read_seeds(table, seeds[0]) if seeds else None,
    )


def _read_seeds(table: Table, column: int) -> Array:
    """The seeds in a column. A cell that is not one that pemsens could give has `NO_SEED`."""
    values = table.columns[column].values
    usable = (values >= 0) & (values < SEED_LIMIT) & (values == np.floor(values))
    return np.where(usable, values, NO_SEED).astype(np.int64)


def _holds_stages(table: Table, column: int) -> bool:
    first = table.columns[column].first_text
    return first is not None and first[1] in STAGE_NAMES


def _plain_weight_column(table: Table, spare: Collection[int]) -> list[int]:
    """The column `weight`, if any. A weight with a unit is something's weight, not the row's."""
    return [i for i in table.locate([WEIGHT]).values() if i in spare and not table.unit(i)]


def read_weights(table: Table, column: int | None) -> Array:
    """The weights in a column, shape (rows,). Without a column, every row weighs 1."""
    if column is None:
        return np.ones(len(table))
    weights = table.numbers(column)
    if weights.min() < 0:
        raise table.cell_error(
            table.row_numbers[weights.argmin()], column, "a weight cannot be negative."
        )
    if not weights.any():
        raise InputError(f"{table.name}: every weight is zero.")
    return weights.copy()
