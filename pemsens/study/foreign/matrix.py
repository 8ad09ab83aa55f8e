"""A Pearson matrix as the study's pairs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pemsens.errors import InputError

ROUNDING = 1e-8


def pairs_of(given: Any, variables: Any) -> Any:
    """A DataFrame's labels name its variables; any other matrix is in the study's order."""
    listed = isinstance(given, list | tuple)
    if given is None or isinstance(given, Mapping | str) or not isinstance(variables, Mapping):
        return given
    if listed and (not given or any(isinstance(pair, Mapping) for pair in given)):
        return given
    names = list(variables)
    if labels := _labels(given, "columns") or _labels(given, "index"):
        rows, columns = _labels(given, "index") or labels, _labels(given, "columns") or labels
        if sorted(rows) != sorted(columns) or len(set(labels)) < len(labels):
            raise InputError(
                "correlations: the rows and columns must name the same variables once."
            )
        for label in set(labels) - set(names):
            raise InputError(f"correlations: '{label}' is not a variable.")
        names, given = columns, given.iloc[[rows.index(name) for name in columns]]
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("correlations: expected a list of pairs, or a Pearson matrix.") from None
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
        for i, j in np.argwhere(where):
            raise InputError(f"correlations: the entry for {names[i]} and {names[j]} {fault}")
    return [
        {"between": [names[i], names[j]], "pearson": float(np.clip(matrix[i, j], -1, 1))}
        for i, j in np.argwhere(np.triu(matrix, 1))
    ]


def _labels(given: Any, side: str) -> list[str]:
    labels = list(getattr(given, side)) if hasattr(given, "iloc") and given.ndim == 2 else []
    return [] if labels == list(range(len(labels))) else list(map(str, labels))
