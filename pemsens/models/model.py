"""A model: an optional solver, and an optional expression that forms the response."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pemsens.errors import InputError, listing
from pemsens.evaluations import Array
from pemsens.models.expression import Expression
from pemsens.models.solver import Solver


@dataclass(frozen=True)
class Model:
    names: tuple[str, ...]
    constants: Mapping[str, float]
    expression: Expression | None = None
    solver: Solver | None = None

    def response(self, x: Array, outputs: Mapping[str, Array]) -> Array:
        """NaN wherever the result is not a finite number."""
        if self.solver and not outputs:
            return np.full(len(x), np.nan)
        if self.expression:
            values = {**self.constants, **dict(zip(self.names, x.T, strict=True))}
            for name in outputs.keys() & values.keys() & self.expression.names.keys():
                if not np.all((outputs[name] == values[name]) | np.isnan(outputs[name])):
                    raise InputError(f"model: '{name}' is both an input and an output. Rename one.")
            values |= outputs
            self.expression.require(values)
            response = self.expression(values, len(x))
        elif len(outputs) == 1 or "response" in outputs:
            response = np.array(outputs.get("response", next(iter(outputs.values()))))
        else:
            raise InputError(
                f"The model gives several outputs ({listing(outputs)}). "
                "Add model.expression to form the response from them."
            )
        response[np.isinf(response)] = np.nan
        return response
