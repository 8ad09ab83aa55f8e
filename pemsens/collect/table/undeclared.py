"""Tells inputs from outputs, among the columns that the study does not name."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from scipy.special import fdtrc

from pemsens.core.runs import Array
from pemsens.core.text import as_identifier
from pemsens.tables.table import Table
from pemsens.tables.units import split_unit

ROWS_TESTED = 5000  # about this many, evenly spaced
MOST_INPUTS_TESTED = 200
FEWEST_DEGREES_OF_FREEDOM = 10  # with fewer, independence cannot be shown
SIGNIFICANCE = 1e-3


def split_undeclared(
    table: Table,
    columns: Sequence[int],
    declared: Sequence[int],
    known_outputs: Collection[int],
    taken: Collection[str],
) -> tuple[dict[str, int], dict[str, Array]]:
    """Take each column for an input, unless it is constant or follows from the declared inputs.

    Parameters
    ----------
    declared
        The columns of the study's variables.
    known_outputs
        Columns that need no test.
    taken
        Names that are in use.

    Returns
    -------
    inputs
        The column of each further input, under a name that a formula can use.
    outputs
        The values of the others, under such names.
    """
    inputs: dict[str, int] = {}
    outputs: dict[str, Array] = {}
    depends = _dependence_test(table, declared) if declared and columns else None
    taken = set(taken)
    for column in columns:
        name = _usable_name(table.headings[column], taken)
        taken.add(name)
        cells = table.columns[column]
        has_gaps = bool(cells.first_text) or not np.isfinite(cells.values).all()
        if (
            column in known_outputs
            or (depends and (has_gaps or depends(column)))
            or table.is_constant(column)
        ):
            outputs[name] = cells.values
        else:
            inputs[name] = column
    return inputs, outputs


def _usable_name(heading: str, taken: Collection[str]) -> str:
    """An identifier that is made from the heading without its unit, and is not yet taken."""
    name = as_identifier(split_unit(heading)[0])
    while name in taken:
        name += "_"
    return name


def _dependence_test(table: Table, declared: Sequence[int]) -> Callable[[int], bool]:
    """A test of whether a column follows the declared inputs.

    It is the F test of a regression of the column's ranks on the inputs' ranks and their squares.
    """
    step = max(len(table) // ROWS_TESTED, 1)

    def centred_ranks(column: int) -> Array:
        values = table.columns[column].values[::step]
        return np.searchsorted(np.sort(values), values) / len(values) - 0.5

    ranks = np.column_stack([centred_ranks(i) for i in declared[:MOST_INPUTS_TESTED]])
    regressors = np.column_stack([np.ones(len(ranks)), ranks, ranks**2])
    inverse = np.linalg.pinv(regressors)
    rows, terms = regressors.shape

    def depends(column: int) -> bool:
        target = centred_ranks(column)
        if rows - terms < FEWEST_DEGREES_OF_FREEDOM or not target.var():
            return True
        unexplained = np.sum((target - regressors @ (inverse @ target)) ** 2) + 1e-12
        explained = target.var() * rows - unexplained
        ratio = explained / (terms - 1) / (unexplained / (rows - terms))
        return bool(fdtrc(terms - 1, rows - terms, ratio) < SIGNIFICANCE)

    return depends
