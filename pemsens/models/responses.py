"""The quantities that a study forms from each run: its response, margins and residuals."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pemsens.core.axis import NO_AXIS, Axis, Coordinate
from pemsens.core.events import Anywhere, Event, Threshold, by_margins_alone
from pemsens.core.quantities import RESPONSE, SYSTEM, Key, Role, margin_key
from pemsens.core.runs import MAX_ENTRIES, Array, Runs
from pemsens.errors import InputError, listing, suggest
from pemsens.expressions.expression import Comparison, Expression
from pemsens.models.limits import Limit
from pemsens.models.observations import Observation
from pemsens.models.solver import SINGLE_OUTPUT

RECORDED = "response"  # as the name of a column: the response that was stored with the runs
# An expression reproduces a stored response if it differs by no more than this bias and scatter,
# in standard deviations of the response. Each moves P_f by about 1.5% at β = 3.
MOST_BIAS = 0.005
MOST_SCATTER = 0.05


@dataclass(frozen=True, eq=False)
class Responses:
    """The formulas that turn inputs and outputs into the quantities that a question needs.

    The response is the output named by `column`; or else the `expression`; or else the only output.
    A system of `modes` may have no response. Along an axis, each quantity in the table of runs is
    that of its worst position.

    Attributes
    ----------
    coordinates
        The inputs, in the order of the columns of x.
    event
        Failure, in terms of the response or of the modes' margins.
    loss
        The formula of the loss. Runs do not hold it, since `losses` can always work it out.
    needs_response
        Whether the study speaks of failure. If not, it may have several outputs and nothing else.
    """

    coordinates: tuple[Coordinate, ...]
    constants: Mapping[str, float]
    expression: Expression | None = None
    column: str | None = None
    modes: Mapping[str, Comparison] = field(default_factory=dict)
    axis: Axis = NO_AXIS
    event: Event = field(default_factory=Threshold)
    observations: tuple[Observation, ...] = ()
    loss: Expression | None = None
    needs_response: bool = True

    @property
    def limits(self) -> dict[str, Limit]:
        """The limits on whole outputs, by name."""
        modes = self.modes.items()
        return {k: mode for k, mode in modes if isinstance(mode, Limit) and mode.entry is None}

    @property
    def entries(self) -> dict[str, str]:
        """The array of each mode that is the limit of a single entry, by the mode's name."""
        modes = self.modes.items()
        return {
            k: mode.output
            for k, mode in modes
            if isinstance(mode, Limit) and mode.entry is not None
        }

    def lacks_failure(self, rows: Runs) -> bool:
        """Whether the model gave only outputs to describe. A response of 1 then stands in."""
        if self.needs_response or self.column or self.expression or self.modes:
            return False
        outputs = rows.outputs
        return RECORDED not in outputs and (
            len(outputs) > 1 or any(map(self._is_array, outputs.values()))
        )

    def _is_array(self, values: Array) -> bool:
        return values.ndim > 1 and values.shape[1] != len(self.axis)

    @property
    def local_event(self) -> Event:
        """Failure at one position, in a run that gave a result."""
        if isinstance(self.event, Anywhere):
            return self.event.system
        return by_margins_alone(self.event)

    @property
    def has_response(self) -> bool:
        return bool(self.column or self.expression or not self.modes)

    @cached_property
    def keys(self) -> list[Key]:
        """Every quantity that `of` gives to the runs."""
        keys = [RESPONSE] if self.has_response else []
        keys += map(margin_key, self.modes)
        keys += self.event.quantities & {SYSTEM}
        return keys + [observation.key for observation in self.observations]

    @property
    def with_moments(self) -> list[Key]:
        """The quantities that have moments: the response, and margins that are not just ±1."""
        keys = [RESPONSE] if self.has_response else []
        return keys + [margin_key(name) for name, mode in self.modes.items() if mode.has_margin]

    @property
    def given(self) -> list[str]:
        """The names that a formula may use and no solver needs to supply."""
        inputs = dict.fromkeys(coordinate.name for coordinate in self.coordinates)
        return [*inputs, *self.constants, *self.axis.variables]

    @cached_property
    def _last_formulas(self) -> dict[Key, Expression]:
        """The comparison of each mode, and the formula of each observation."""
        formulas: dict[Key, Expression] = {margin_key(k): mode for k, mode in self.modes.items()}
        return formulas | {seen.key: seen.formula for seen in self.observations}

    def formulas(self, key: Key) -> list[Expression]:
        """The formulas that a quantity rests on, in the order in which they are worked out."""
        if key == RESPONSE:
            return [self.expression] if self.expression and not self.column else []
        return self._leading_to(self._last_formulas.get(key))

    def _leading_to(self, formula: Expression | None) -> list[Expression]:
        """A formula, after the expression if it uses what that assigns."""
        if formula is None:
            return []
        if self.expression and self.expression.assigned & formula.names.keys():
            return [self.expression, formula]
        return [formula]

    @cached_property
    def formulas_in_use(self) -> list[Expression]:
        """Each formula once, with the expression first, since others may use what it assigns."""
        used = {id(formula): formula for key in self.keys for formula in self.formulas(key)}
        used |= {id(formula): formula for formula in self._leading_to(self.loss)}
        return sorted(used.values(), key=lambda formula: formula is not self.expression)

    def same_as(self, other: "Responses", keys: Collection[Key] | None = None) -> bool:
        """Whether both give the same values for these quantities, or else for all."""
        if keys is None:
            keys = {RESPONSE, *self.keys, *other.keys}
        return all(self._definition(key) == other._definition(key) for key in keys)

    def _definition(self, key: Key) -> object:
        """All that decides the values of a quantity, in a form that can be compared."""
        if key == SYSTEM:
            parts = sorted(self.local_event.quantities)
            return self.local_event, [self._definition(part) for part in parts]
        worst_position = self.axis, self._worst_is_highest
        if formulas := self.formulas(key):
            texts = [(f.text, [self.constants.get(name) for name in f.names]) for f in formulas]
            measured = {seen.key: (seen.value, seen.std) for seen in self.observations}
            return texts, worst_position, measured.get(key)
        if key == RESPONSE and self.has_response:
            return self.column or RECORDED, worst_position
        return None

    @property
    def _worst_is_highest(self) -> bool:
        """Whether the worst of several positions is the one with the highest response."""
        return self.axis.worst_is_highest(isinstance(self.event, Threshold) and self.event.above)

    def missing(self, outputs: Collection[str] = ()) -> list[str]:
        """The outputs, beyond these, that the formulas need."""
        defined = {*self.given, *outputs}
        needed: list[str] = []
        for formula in self.formulas_in_use:
            needed += formula.missing(defined)
            if formula is self.expression:
                defined |= formula.assigned
        return list(dict.fromkeys(needed))

    def require(self, outputs: Collection[str]) -> None:
        """Raise an InputError if a formula uses a name that even these outputs leave undefined."""
        defined = dict.fromkeys([*self.given, *outputs])
        for formula in self.formulas_in_use:
            formula.require(defined)
            if formula is self.expression:
                defined |= dict.fromkeys(formula.assigned)

    def as_recorded_in(self, rows: Runs) -> str | None:
        """The `column` under which a question finds the response that these rows hold.

        It is None if the response follows from their inputs and outputs, but for rounding.
        """
        if not self.has_response or self.lacks_failure(rows):
            return None
        if not self.expression and any(values.ndim > 1 for values in rows.outputs.values()):
            return None
        if not self.expression or self.missing(rows.outputs):
            return RECORDED
        rows = rows[:: max(len(rows) // 10_000, 1)]
        gap = self.of(rows).response - rows.response
        both = ~np.isnan(gap)
        if not both.any():
            return RECORDED
        spread = rows.response[both].std()
        unbiased = abs(gap[both].mean()) <= MOST_BIAS * spread
        return None if unbiased and gap[both].std() <= MOST_SCATTER * spread else RECORDED

    def named_outputs(self, rows: Runs) -> list[str]:
        """The model's scalar outputs, unless its only one has no name and is the response."""
        names = [name for name, values in rows.outputs.items() if values.ndim == 1]
        if names == [SINGLE_OUTPUT] and not (self.expression or self.modes):
            return []
        return names

    def scope(self, rows: Runs) -> dict[str, Any]:
        """All that a formula may name. Arrays have shape (runs,) or (positions, runs)."""
        scope: dict[str, Any] = dict(self.constants)
        scope |= {name: values.T for name, values in rows.inputs.items()}
        scope |= {name: positions[:, None] for name, positions in self.axis.variables.items()}
        outputs = {name: values.T for name, values in rows.outputs.items()}
        for name in outputs.keys() & scope.keys():
            used = any(name in formula.names for formula in self.formulas_in_use)
            output = outputs[name]
            if used and output.ndim == 1 and not np.all((output == scope[name]) | np.isnan(output)):
                raise InputError(f"model: '{name}' is both an input and an output. Rename one.")
        for formula in self.formulas_in_use:
            scope |= formula.supplied(rows.labels)
        return scope | outputs

    def _scope_after_expression(self, rows: Runs) -> dict[str, Any]:
        self.require(rows.outputs)
        scope = self.scope(rows)
        if self.expression and self.expression in self.formulas_in_use:
            self.expression.within(scope, len(rows))
        return scope

    def arrays(self, rows: Runs) -> dict[str, Array]:
        """Each array output, and whatever else has limits, with the shape (runs, entries)."""
        arrays = {name: rows.outputs[name] for name in rows.labels if name in rows.outputs}
        arrays = {name: values for name, values in arrays.items() if values.ndim > 1}
        if others := [name for name in self.limits if name not in arrays]:
            scope = self._scope_after_expression(rows)
            for name in others:
                values = np.atleast_2d(scope[name])
                arrays[name] = np.broadcast_to(values, (len(values), len(rows))).T
        return arrays

    def losses(self, rows: Runs) -> Array:
        """The loss in each run, which is NaN where that gave no result."""
        assert self.loss
        losses = self.loss.within(self._scope_after_expression(rows), len(rows))
        if losses.ndim > 1:
            raise InputError(
                "loss.expression: it gives many numbers a run. Make them one, as by sum(…)."
            )
        return np.where(rows.failed, np.nan, losses)

    def at_positions(self, rows: Runs) -> dict[Key, Array]:
        """Each quantity, of shape (positions, runs) if it varies along the axis, or (runs,)."""
        quantities = {}
        if self.formulas_in_use:
            self.require(rows.outputs)
            scope = self.scope(rows)
            if self.expression and self.formulas_in_use[0] is self.expression:
                quantities[RESPONSE] = self.expression.within(scope, len(rows))
            for name, mode in self.modes.items():
                quantities[margin_key(name)] = mode(scope, len(rows))
            for observation in self.observations:
                quantities[observation.key] = observation.residual(scope, len(rows))
        if self.lacks_failure(rows):
            has_result = np.isfinite(np.column_stack([*rows.outputs.values()])).any(axis=1)
            quantities[RESPONSE] = np.where(has_result, 1.0, np.nan)
        elif self.has_response and (self.column or RESPONSE not in quantities):
            quantities[RESPONSE] = self._output_as_response(rows.outputs)
        for key, values in quantities.items():
            if self._is_array(values.T):
                place = next((formula.place for formula in self.formulas(key)[::-1]), "model")
                raise InputError(
                    f"{place}: it gives {len(values):,} numbers a run, where one is needed. Make "
                    "them one, as by min(…) or max(…), or give the array [limits]."
                )
        return quantities

    def system_margin(self, at_positions: Mapping[Key, Array]) -> Array:
        """The margin of the system at each position, from the quantities there."""
        keys = sorted(self.local_event.quantities)
        aligned = np.broadcast_arrays(*(at_positions[key] for key in keys))
        return self.local_event.margin(dict(zip(keys, aligned, strict=True)))

    def at_worst(self, at_positions: Mapping[Key, Array]) -> dict[Key, Array]:
        """Each quantity at its worst position, shape (runs,)."""
        worst = {}
        for key in self.keys:
            values = self.system_margin(at_positions) if key == SYSTEM else at_positions[key]
            if values.ndim > 1:
                highest = key == RESPONSE and self._worst_is_highest
                values = values.max(axis=0) if highest else values.min(axis=0)
            worst[key] = values
        return worst

    def of(self, rows: Runs) -> Runs:
        """The rows with their quantities. A run has failed if any is not a finite number."""
        rows = self._with_arrays_known(rows)
        quantities = self.at_worst(self.at_positions(rows))
        failed = np.zeros(len(rows), bool)
        for values in quantities.values():
            failed |= ~np.isfinite(values)
        outputs = {key: v for key, v in rows.quantities.items() if key.role is Role.OUTPUT}
        rows = replace(rows, quantities=outputs | quantities, failed=failed)
        return rows.with_failed(failed)

    def _with_arrays_known(self, rows: Runs) -> Runs:
        """The rows with labels, if only empty ones, for every output that is an array."""
        widths = {
            k: values.shape[1] for k, values in rows.outputs.items() if self._is_array(values)
        }
        if (entries := sum(widths.values())) > MAX_ENTRIES:
            raise InputError(
                f"The arrays {listing(widths)} have {entries:,} entries in all, and the limit is "
                f"{MAX_ENTRIES:,}. Return only those that matter."
            )
        labels = {name: rows.labels.get(name, ()) for name in widths}
        return replace(rows, labels={**rows.labels, **labels}) if labels else rows

    def _output_as_response(self, outputs: Mapping[str, Array]) -> Array:
        if self.column and self.column not in outputs:
            hint = suggest(self.column, dict.fromkeys([*outputs, RECORDED]))
            raise InputError(f"The report has no output '{self.column}'. {hint}")
        if not (self.column or len(outputs) == 1 or RECORDED in outputs):
            raise InputError(
                f"The model gives several outputs ({listing(outputs)}). "
                "Add model.expression to form the response from them, or [modes] or [limits]."
            )
        return outputs.get(self.column or RECORDED, next(iter(outputs.values()))).T
