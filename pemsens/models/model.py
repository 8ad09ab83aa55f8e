"""A model: an optional solver, and the responses that follow from its inputs and outputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pemsens.core.evaluations import LEAST_SAFE, MOST_SAFE, Array, Evaluations, Stage
from pemsens.core.events import RESPONSE
from pemsens.errors import InputError, listing, suggest
from pemsens.models.expression import Comparison, Expression
from pemsens.models.solver import SINGLE_OUTPUT, Solver

RECORDED = "response"  # as a column: the response that was stored with the runs
BIAS, SCATTER = 0.005, 0.05  # in standard deviations: each moves P_f by about 1.5% at β = 3


@dataclass(frozen=True, eq=False)
class Responses:
    """The response and the modes' margins.

    The response is the `column` if one is named, else the expression, else the only output. With
    modes there may be none, and its column then holds 0, or NaN for a failed run.
    """

    names: tuple[str, ...]
    constants: Mapping[str, float]
    expression: Expression | None = None
    column: str | None = None
    modes: Mapping[str, Comparison] = field(default_factory=dict)

    @property
    def has_response(self) -> bool:
        return bool(self.column or self.expression or not self.modes)

    @property
    def with_margins(self) -> list[str]:
        """The quantities that have moments."""
        modes = [name for name, mode in self.modes.items() if mode.has_margin]
        return [RESPONSE] * self.has_response + modes

    def same_as(self, other: "Responses", quantities: Collection[str] | None = None) -> bool:
        names = {RESPONSE, *self.modes, *other.modes} if quantities is None else quantities
        return all(self._recipe(name) == other._recipe(name) for name in names)

    def formulas(self, quantity: str) -> list[Expression]:
        """Those that a quantity rests on, in the order in which they are worked out."""
        if quantity == RESPONSE:
            return [self.expression] if self.expression and not self.column else []
        if (mode := self.modes.get(quantity)) is None:
            return []
        lines = self.expression
        return [lines, mode] if lines and lines.assigned & mode.names.keys() else [mode]

    def _recipe(self, quantity: str) -> object:
        if formulas := self.formulas(quantity):
            return [(f.text, [self.constants.get(name) for name in f.names]) for f in formulas]
        return (self.column or RECORDED) if quantity == RESPONSE and self.has_response else None

    def missing(self, known: Collection[str] = ()) -> list[str]:
        """The outputs that the formulas need."""
        defined, needed = {*self.names, *self.constants, *known}, list[str]()
        for formula in self._in_use:
            needed += formula.missing(defined)
            defined |= formula.assigned if formula is self.expression else set()
        return list(dict.fromkeys(needed))

    def require(self, outputs: Collection[str]) -> None:
        defined = dict.fromkeys([*self.names, *self.constants, *outputs])
        for formula in self._in_use:
            formula.require(defined)
            defined |= dict.fromkeys(formula.assigned if formula is self.expression else ())

    @cached_property
    def _in_use(self) -> list[Expression]:
        used = {id(f) for quantity in (RESPONSE, *self.modes) for f in self.formulas(quantity)}
        return [f for f in (self.expression, *self.modes.values()) if f and id(f) in used]

    def as_recorded_in(self, rows: Evaluations) -> str | None:
        """None if the expression gives these rows' response, but for rounding; else its column."""
        if not self.has_response:
            return None
        if not self.expression or self.missing(rows.outputs):
            return RECORDED
        rows = rows[:: max(len(rows) // 10_000, 1)]
        gap = self.of(rows).response - rows.response
        gap, response = gap[~np.isnan(gap)], rows.response[~np.isnan(gap)]
        spread = float(response.std()) if len(gap) else np.nan
        close = spread >= 0 and abs(gap.mean()) <= BIAS * spread and gap.std() <= SCATTER * spread
        return None if close else RECORDED

    def named_outputs(self, rows: Evaluations) -> list[str]:
        """The model's outputs, unless its only one has no name and is the response itself."""
        names = [name for name in rows.outputs if not name.endswith((LEAST_SAFE, MOST_SAFE))]
        return [] if names == [SINGLE_OUTPUT] and not self._in_use else names

    def values(self, rows: Evaluations) -> dict[str, Any]:
        """All that a formula may name."""
        values = {**self.constants, **dict(zip(self.names, rows.x.T, strict=True))}
        for name in rows.outputs.keys() & values.keys():
            output, used = rows.outputs[name], any(name in f.names for f in self._in_use)
            if used and not np.all((output == values[name]) | np.isnan(output)):
                raise InputError(f"model: '{name}' is both an input and an output. Rename one.")
        return values | rows.outputs

    def of(self, rows: Evaluations) -> Evaluations:
        """The rows with their quantities, all NaN wherever one is not a finite number."""
        response, margins = None, {}
        if self._in_use:
            self.require(rows.outputs)
            scope = self.values(rows)
            if self.expression and self._in_use[0] is self.expression:
                response = self.expression.within(scope, len(rows))
            margins = {name: mode(scope, len(rows)) for name, mode in self.modes.items()}
        if self.column or response is None:
            response = self._stored_response(rows)
        undefined = ~np.isfinite(response)
        for margin in margins.values():
            undefined |= ~np.isfinite(margin)
        for values in (response, *margins.values()) if undefined.any() else ():
            values[undefined] = np.nan
        return replace(rows, response=response, margins=margins)

    def _stored_response(self, rows: Evaluations) -> Array:
        outputs = rows.outputs
        if not self.has_response:
            return np.zeros(len(rows))
        if self.column and self.column not in outputs:
            hint = suggest(self.column, dict.fromkeys([*outputs, RECORDED]))
            raise InputError(f"The report has no output '{self.column}'. {hint}")
        if not (self.column or len(outputs) == 1 or RECORDED in outputs):
            raise InputError(
                f"The model gives several outputs ({listing(outputs)}). "
                "Add model.expression to form the response from them."
            )
        return np.array(outputs.get(self.column or RECORDED, next(iter(outputs.values()))))


@dataclass(frozen=True)
class Model:
    responses: Responses
    solver: Solver | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.responses.names

    def rows(self, x: Array, outputs: dict[str, Array], stage: Stage) -> Evaluations:
        rows = Evaluations.of(x, np.full(len(x), np.nan), stage, outputs)
        if self.solver and not outputs:
            return replace(
                rows, margins={name: rows.response.copy() for name in self.responses.modes}
            )
        return self.responses.of(rows)
