"""A model: an optional solver, and the responses that follow from its inputs and outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.evaluations import Array, Evaluations, Stage
from pemsens.errors import InputError, listing, suggest
from pemsens.models.expression import Expression
from pemsens.models.solver import Solver

RECORDED = "response"  # as a column: the response that was stored with the runs
BIAS, SCATTER = 0.005, 0.05  # in standard deviations: each moves P_f by about 1.5% at β = 3


@dataclass(frozen=True, eq=False)
class Responses:
    """The response is the `column` if one is named, else the expression, else the only output."""

    names: tuple[str, ...]
    constants: Mapping[str, float]
    expression: Expression | None = None
    column: str | None = None

    def same_as(self, other: "Responses") -> bool:
        return self._recipe() == other._recipe()

    def _recipe(self) -> object:
        if self.column or not self.expression:
            return self.column or RECORDED
        return self.expression.text, [self.constants.get(name) for name in self.expression.names]

    def as_recorded_in(self, rows: Evaluations) -> str | None:
        """None if the expression gives these rows' response, but for rounding; else its column."""
        if not self.expression or self.expression.missing(
            [*self.names, *self.constants, *rows.outputs]
        ):
            return RECORDED
        rows = rows[:: max(len(rows) // 10_000, 1)]
        gap = self.of(rows).response - rows.response
        gap, response = gap[~np.isnan(gap)], rows.response[~np.isnan(gap)]
        spread = float(response.std()) if len(gap) else np.nan
        close = spread >= 0 and abs(gap.mean()) <= BIAS * spread and gap.std() <= SCATTER * spread
        return None if close else RECORDED

    def of(self, rows: Evaluations) -> Evaluations:
        """The rows with their response, which is NaN wherever it is not a finite number."""
        outputs = rows.outputs
        if self.column:
            if self.column not in outputs:
                hint = suggest(self.column, dict.fromkeys([*outputs, RECORDED]))
                raise InputError(f"The report has no output '{self.column}'. {hint}")
            response = np.array(outputs[self.column])
        elif self.expression:
            values = {**self.constants, **dict(zip(self.names, rows.x.T, strict=True))}
            for name in outputs.keys() & values.keys() & self.expression.names.keys():
                if not np.all((outputs[name] == values[name]) | np.isnan(outputs[name])):
                    raise InputError(f"model: '{name}' is both an input and an output. Rename one.")
            values |= outputs
            self.expression.require(values)
            response = self.expression(values, len(rows))
        elif len(outputs) == 1 or RECORDED in outputs:
            response = np.array(outputs.get(RECORDED, next(iter(outputs.values()))))
        else:
            raise InputError(
                f"The model gives several outputs ({listing(outputs)}). "
                "Add model.expression to form the response from them."
            )
        response[np.isinf(response)] = np.nan
        return replace(rows, response=response)


@dataclass(frozen=True)
class Model:
    responses: Responses
    solver: Solver | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.responses.names

    def rows(self, x: Array, outputs: dict[str, Array], stage: Stage) -> Evaluations:
        rows = Evaluations.of(x, np.full(len(x), np.nan), stage, outputs)
        return rows if self.solver and not outputs else self.responses.of(rows)
