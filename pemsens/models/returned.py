"""Reads whatever a user's function returned as named arrays of outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pemsens.core.axis import Axis
from pemsens.core.flat_names import unflattened
from pemsens.core.runs import Array
from pemsens.errors import ModelError
from pemsens.models.axis_outputs import axis_dimension, other_shape_allowed
from pemsens.models.solver import SINGLE_OUTPUT, Outputs, RunFailed

_NUMERIC_KINDS = "biufc"  # numpy's codes for booleans, integers, floats and complex numbers


@dataclass(frozen=True)
class OutputReader:
    """Checks a function's outputs, and gives each the shape (runs,) or (runs, positions).

    A function returns one output, or several as a dict, a named tuple or a data frame. One with a
    value at each position is an array (see `axis_outputs.py`), or comes as keys "y[1]", "y[2]", ….
    In a dict, an array of any other length has entries, which pandas's objects also label.
    """

    function_name: str
    axis: Axis
    vectorized: bool
    takes_array: bool
    # Whether each array last came with a row for each entry, which a square one cannot show.
    _entries_first: dict[str, bool] = field(default_factory=dict)

    @property
    def advice(self) -> str:
        """How to mend a function that was written for one run, and is given many."""
        if not self.takes_array:
            return "If it was written for one run at a time, remove vectorized."
        return (
            "It gets an array with a row for each run. If it was written for one row, give "
            "lambda X: numpy.apply_along_axis(function, 1, X)."
        )

    def read(self, returned: Any, runs: int) -> Outputs:
        by_name = _by_name(returned)
        is_named = by_name.get(SINGLE_OUTPUT) is not returned
        numbers = {}
        labels = {}
        for key, value in by_name.items():
            name = str(key)
            entries = self._entries(name, value, runs) if is_named else None
            numbers[name] = self._output(name, value, runs) if entries is None else entries
            if entries is not None and (of_entries := _labels(value)):
                labels[name] = of_entries
        outputs = Outputs(unflattened(numbers, self.axis))
        outputs.labels = labels
        return outputs

    def _entries(self, name: str, value: Any, runs: int) -> Array | None:
        """The value with the shape (runs, entries), or None if it is no array of entries."""
        array = _as_array(value)
        if array.dtype.kind not in _NUMERIC_KINDS or array.size in (0, 1, runs):
            return None
        dimension = axis_dimension(array.shape, self.axis, runs, self.vectorized, self.takes_array)
        if dimension is not None:
            return None
        if array.ndim == 1 and not self.vectorized:
            array = array[None]
        elif array.ndim != 2:
            return None
        elif not hasattr(value, "columns"):  # a data frame always has a row for each run
            if not self.vectorized:
                return None
            if array.shape != (runs, runs):
                self._entries_first[name] = array.shape[1] == runs
            if not self.takes_array or self._entries_first.get(name):
                array = array.T
        return _real(array) if len(array) == runs else None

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
                f" An array goes in a dict, with the shape {self._array_shape}."
                + (f" {self.advice}" if self.vectorized else "")
            )
        return np.broadcast_to(_real(array).ravel(), runs)

    @property
    def _array_shape(self) -> str:
        if not self.vectorized:
            return "(entries,)"
        return "(runs, entries)" if self.takes_array else "(entries, runs)"


def _real(array: Array) -> Array:
    if array.dtype.kind == "c":
        array = np.where(array.imag == 0, array.real, np.nan)
    return array.astype(float)


def _labels(value: Any) -> tuple[str, ...]:
    """The labels of a data frame's columns, or of a series's index. Other arrays have none."""
    if not hasattr(value, "iloc"):
        return ()
    return tuple(map(str, value.columns if value.ndim == 2 else value.index))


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
