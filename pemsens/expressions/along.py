"""The operations that combine or pick the positions of a value along the axis, or of an array.

Such a value has shape (positions, runs), so that values of shape (runs,) broadcast against it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pemsens.core.runs import Array
from pemsens.errors import InputError


def _marks_failed_runs(values: Array) -> bool:
    """Whether this is one NaN a run, as a function may give in place of a whole array."""
    return np.ndim(values) == 1 and len(values) > 0 and bool(np.isnan(values).all())


def _over_positions(name: str, values: Array) -> Array:
    """Apply numpy's function of this name over the positions."""
    if np.ndim(values) == 2:
        return getattr(np, name)(values, axis=0)
    if name in ("min", "max") or _marks_failed_runs(values):  # min of one value is that value
        return values
    raise InputError(f"{name}(…) needs a value that varies along an axis, or an array output.")


def _pick(values: Array, position: float) -> Array:
    """The value at one position, counted from 1."""
    refusal = f"[{position:g}] picks no position: they count"
    if _marks_failed_runs(values):
        return values
    if np.ndim(values) < 2:
        raise InputError(f"{refusal} only of a value along an axis, or of an array.")
    if not 1 <= position <= len(values):
        raise InputError(f"{refusal} from 1 to {len(values)}.")
    return values[int(position) - 1]


ALONG: dict[str, Callable[..., Any]] = {
    "sum": partial(_over_positions, "sum"),
    "mean": partial(_over_positions, "mean"),
    "cumsum": partial(_over_positions, "cumsum"),
    "min-along": partial(_over_positions, "min"),
    "max-along": partial(_over_positions, "max"),
    "pick": _pick,
}
