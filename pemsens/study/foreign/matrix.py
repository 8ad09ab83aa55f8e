"""Translate a matrix of Pearson coefficients into the study's correlated pairs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.study.foreign.salib import variable_name

ROUNDING = 1e-8  # by which a computed matrix may miss symmetry, or a diagonal of 1


def pairs_of(given: Any, variables: Any) -> Any:
    """The [[correlations]] for a matrix. Anything else is returned as it is, for validation.

    A DataFrame's labels name its variables; any other matrix is in the study's order.
    """
    if not (_is_meant_as_matrix(given) and isinstance(variables, Mapping)):
        return given
    names, given = _in_column_order(given, list(variables))
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("correlations: expected a list of pairs, or a Pearson matrix.") from None
    _require_correlation_matrix(matrix, names)
    return [
        {"between": [names[i], names[j]], "pearson": float(np.clip(matrix[i, j], -1, 1))}
        for i, j in np.argwhere(np.triu(matrix, 1))
    ]


def _is_meant_as_matrix(given: Any) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and not any(isinstance(item, Mapping) for item in given)
    return given is not None and not isinstance(given, Mapping | str)


def _in_column_order(given: Any, variables: list[str]) -> tuple[list[str], Any]:
    """The variable of each column, and the matrix with its rows in that order too."""
    columns, rows = _labels(given, "columns"), _labels(given, "index")
    if not (columns or rows):
        return variables, given
    columns = columns or rows
    rows = rows or columns
    if sorted(rows) != sorted(columns) or len(set(columns)) < len(columns):
        raise InputError("correlations: the rows and columns must name the same variables once.")
    if unknown := set(columns) - set(variables):
        raise InputError(f"correlations: '{min(unknown)}' is not a variable.")
    return columns, given.iloc[[rows.index(name) for name in columns]]


def _labels(given: Any, side: str) -> list[str]:
    """The labels on one side of a DataFrame. Its default numbering counts as none."""
    if not (hasattr(given, "iloc") and given.ndim == 2):
        return []
    labels = list(getattr(given, side))
    return [] if labels == list(range(len(labels))) else [variable_name(str(one)) for one in labels]


def _require_correlation_matrix(matrix: Array, names: list[str]) -> None:
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"correlations: {len(names)} variables need a square matrix of that size, not one of "
            f"shape {matrix.shape}."
        )
    faults = {
        "is not from −1 to 1; is it a covariance?": ~(np.abs(matrix) <= 1 + ROUNDING),
        "must be 1.": np.diag(np.abs(np.diag(matrix) - 1) > ROUNDING),
        "differs from its mirror image.": np.abs(matrix - matrix.T) > ROUNDING,
    }
    for fault, where in faults.items():
        if where.any():
            i, j = np.argwhere(where)[0]
            raise InputError(f"correlations: the entry for {names[i]} and {names[j]} {fault}")
