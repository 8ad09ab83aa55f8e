"""Makes an OpenTURNS function into one that takes a study's inputs by name."""

import inspect
import keyword
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pemsens.core.runs import Array
from pemsens.errors import InputError, listing


def with_openturns_function(
    model: Mapping[str, Any], variables: Sequence[str], constants: Collection[str]
) -> Mapping[str, Any]:
    """The [model] table, with any OpenTURNS function in it made to take its inputs by name."""
    function = model.get("python")
    if model.get("array") or not hasattr(function, "getInputDescription"):
        return model
    assert function
    adapted = NamedFunction(function, _input_names(function, variables, constants))
    # Any other kind may hide a slow solver, which must get a solver's budget and journal.
    is_formula = type(function).__name__ == "SymbolicFunction"
    return {"vectorized": is_formula, **model, "python": adapted}


def _input_names(function: Any, variables: Sequence[str], constants: Collection[str]) -> list[str]:
    """The study's name for each input: the function's own, or else the variables in order."""
    described = list(function.getInputDescription())
    if all(name in variables or name in constants for name in described):
        return described
    is_unnamed = described == [f"x{i}" for i in range(len(described))]
    in_place = all(a == b or a not in variables for a, b in zip(described, variables, strict=False))
    if len(described) == len(variables) and (is_unnamed or in_place):
        return list(variables)
    raise InputError(
        f"model: the OpenTURNS function takes {listing(described)}, but the study's variables are "
        f"{listing(variables)}. Give them the same names, as by setInputDescription."
    )


class NamedFunction:
    """An OpenTURNS function of the inputs with these `names`, as numbers or as arrays."""

    def __init__(self, function: Any, names: Sequence[str]):
        self.function = function
        self.keywords = [f"{name}_" if keyword.iskeyword(name) else name for name in names]
        self.__name__ = "the OpenTURNS function"

    @property
    def __signature__(self) -> inspect.Signature:
        by_name = inspect.Parameter.KEYWORD_ONLY
        return inspect.Signature([inspect.Parameter(name, by_name) for name in self.keywords])

    def __call__(self, **values: Any) -> dict[str, Array]:
        columns = np.broadcast_arrays(*(values[name] for name in self.keywords))
        outputs = np.array(self.function(np.column_stack(columns))).T
        return dict(zip(self.function.getOutputDescription(), outputs, strict=True))
