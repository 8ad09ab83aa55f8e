"""Reads whatever a user's function returned as named arrays of outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pemsens.core.axis import Axis
from pemsens.core.flat_names import unflattened
from pemsens.core.runs import Array
from pemsens.errors import ModelError
from pemsens.models.axis_outputs import axis_dimension, other_shape_allowed
from pemsens.models.solver import SINGLE_OUTPUT, RunFailed

_NUMERIC_KINDS = "biufc"  # numpy's codes for booleans, integers, floats and complex numbers


@dataclass(frozen=True)
class OutputReader:
    """Checks a function's outputs, and gives each the shape (runs,) or (runs, positions).

    A function returns one output, or several as a dict, a named tuple or a data frame. One with a
    value at each position is an array (see `axis_outputs.py`), or comes as keys "y[1]", "y[2]", ….
    """

    function_name: str
    axis: Axis
    vectorized: bool
    takes_array: bool

    @property
    def advice(self) -> str:
        """How to mend a function that was written for one run, and is given many."""
        if not self.takes_array:
            return "If it was written for one run at a time, remove vectorized."
        return (
            "It gets an array with a row for each run. If it was written for one row, give "
            "lambda X: numpy.apply_along_axis(function, 1, X)."
        )

    def read(self, returned: Any, runs: int) -> dict[str, Array]:
        outputs = {
            str(name): self._output(str(name), value, runs)
            for name, value in _by_name(returned).items()
        }
        return unflattened(outputs, self.axis)

    def _output(self, name: str, value: Any, runs: int) -> Array:
        shape = _as_array(value).shape
        dimension = axis_dimension(shape, self.axis, runs, self.vectorized, self.takes_array)
        if dimension is None:
            return self._numbers(name, value, runs)
        by_position = np.transpose(value) if dimension else value
        labelled = zip(self.axis.columns(name), by_position, strict=True)
        return np.array([self._numbers(label, entry, runs) for label, entry in labelled]).T

    def _numbers(self, name: str, value: Any, runs: int) -> Array:
        """One number a run. A complex one, as from a negative number's root, becomes NaN."""
        if value is None and not self.vectorized:
            raise RunFailed(f"{self.function_name} returned None")
        array = _as_array(value)
        if array.dtype.kind not in _NUMERIC_KINDS or array.size not in (1, runs):
            wanted = f"an array of {runs} numbers" if self.vectorized else "one number"
            wanted += other_shape_allowed(self.axis)
            raise ModelError(
                f"{self.function_name} must return {wanted}, or a dict of them by name, "
                f"but returned {repr(value)[:80]} as '{name}'."
                + (f" {self.advice}" if self.vectorized else "")
            )
        real = np.where(array.imag == 0, array.real, np.nan).astype(float)
        return np.broadcast_to(real.ravel(), runs)


def single_numbers(returned: Any) -> set[str]:
    """The names of the outputs for which a function returned just one number."""
    return {str(name) for name, value in _by_name(returned).items() if _as_array(value).size == 1}


def _by_name(returned: Any) -> Mapping[Any, Any]:
    if hasattr(returned, "_asdict"):  # a named tuple
        return returned._asdict()
    if hasattr(returned, "columns"):  # a data frame
        return dict(returned.items())
    return returned if isinstance(returned, Mapping) else {SINGLE_OUTPUT: returned}


def _as_array(value: Any) -> Array:
    """The value as an array, which holds no numbers if its rows differ in length."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.array(None)
