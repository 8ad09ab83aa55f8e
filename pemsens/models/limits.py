"""Limits on an output, which make one failure mode of all the entries of an array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.expressions.expression import Comparison, position_of
from pemsens.expressions.parser import Step

SIDES = {"lower": 1, "upper": -1}  # the sign of the value in the margin to each side's limit
SIDE_WORDS = {"lower": "below", "upper": "above"}
NO_LIMIT = 1e150  # in place of infinity, since a margin that is not finite marks a failed run

Bound = float | Sequence[float]


class Limit(Comparison):
    """The mode that any entry of an output reaches its limit. Its margin is the least distance.

    Parameters
    ----------
    output
        The name of the output, or of anything else that a formula may use.
    bounds
        For "lower", "upper" or both: one limit for all the entries, or one for each.
    entry
        The number, counted from 1, or the label of the only entry that counts.
    pooled
        Whether the least margin of all the entries is taken. Positions of an axis stay apart.
    listed_for
        The labels that the rows of the limits had in their file.
    """

    has_margin = False  # the least of many margins is not smooth

    def __init__(
        self,
        output: str,
        bounds: Mapping[str, Bound],
        entry: int | str | None = None,
        *,
        pooled: bool = True,
        listed_for: Sequence[str] = (),
    ):
        self.output = output
        self.bounds = {side: np.array(bound, float) for side, bound in bounds.items()}
        self.entry = entry
        self._listed_for = tuple(listed_for)
        self.place = f"limits.{output}" if entry is None else "failure.when"
        self.text = repr((output, dict(bounds), entry))
        self.spread_name = f"{output}[spread]"
        self._entry_name = f"{output}[entry {entry!r}]"
        self._bound_names = {side: f"{output}[{side} {entry!r}]" for side in bounds}

        steps = []
        for side, name in self._bound_names.items():
            steps.append(Step("load", output))
            if entry is not None:
                steps += [Step("load", self._entry_name), Step("apply", "pick", count=2)]
            steps += [Step("load", name), Step("apply", "-", count=2)]
            if side == "upper":
                steps.append(Step("apply", "negate", count=1))
            if entry is None and pooled:
                steps += [Step("load", self.spread_name), Step("apply", "/", count=2)]
                steps.append(Step("apply", "min-along", count=1))
        self._adopt(steps + [Step("apply", "min", count=2)] * (len(bounds) - 1))

    def supplied(self, labels: Mapping[str, Sequence[str]]) -> dict[str, Any]:
        """The limits and the entry's position. A search replaces the spread of 1 with the true."""
        self._require_same_order(tuple(labels.get(self.output, ())))
        values: dict[str, Any] = {self.spread_name: 1.0}
        position = self.entry
        if isinstance(position, str):
            position = position_of(self.output, position, labels, self.place)
        values[self._entry_name] = position
        for side, name in self._bound_names.items():
            bound = self.bounds[side].clip(-NO_LIMIT, NO_LIMIT)
            if bound.ndim and position is not None:
                bound = bound[np.clip(position, 1, len(bound)) - 1]
            values[name] = bound[:, None] if bound.ndim else float(bound)
        return values

    def _require_same_order(self, labels: tuple[str, ...]) -> None:
        """Refuse limits that are listed for the entries' own labels, but in another order."""
        listed = self._listed_for
        if labels != listed and len(labels) == len(listed) and set(labels) == set(listed):
            k = next(k for k, label in enumerate(labels) if label != listed[k])
            raise InputError(
                f"{self.place}: row {k + 1} of the limits is for '{listed[k][:60]}', but that "
                f"entry of {self.output} is '{labels[k][:60]}'. Put the rows in the entries' order."
            )

    def within(self, scope: dict[str, Any], rows: int | tuple[int, ...]) -> Array:
        values = scope[self.output]
        if np.ndim(values) < 2 and np.isnan(values).all():  # as a function may mark a failed run
            return np.full(rows, np.nan)
        entries = len(values) if np.ndim(values) == 2 else 1
        for side, bound in self.bounds.items():
            if bound.ndim and len(bound) != entries:
                raise InputError(
                    f"limits.{self.output}.{side}: it lists {len(bound):,} limit(s), but "
                    f"{self.output} has {entries:,} entr{'y' if entries == 1 else 'ies'}. Give one "
                    "for each, in order, or one number for all."
                )
        return super().within(scope, rows)

    def margins(self, values: Array) -> dict[str, Array]:
        """Each entry's distance to the limit on each side, for values of shape (runs, entries)."""
        return {side: SIDES[side] * (values - bound) for side, bound in self.bounds.items()}
