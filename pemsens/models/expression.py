"""Arithmetic over named arrays."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from pemsens.core.evaluations import Array
from pemsens.errors import InputError, suggest
from pemsens.models.operations import OPERATIONS
from pemsens.models.parser import parse


class Expression:
    def __init__(self, text: str):
        self.text, self._steps = text, parse(text)
        self._assigned: set[str] = set()
        self.names: dict[str, None] = {}  # what it needs from outside, in order of use
        for step in self._steps:
            if step.action == "store":
                self._assigned.add(step.name)
            elif step.action == "load" and step.name not in self._assigned:
                self.names[step.name] = None

    def missing(self, known: Collection[str]) -> list[str]:
        return [name for name in self.names if name not in known and name != "pi"]

    def require(self, known: Collection[str]) -> None:
        for name in self.missing(known):
            hint = suggest(name, [*known, *(self._assigned - {name})])
            raise InputError(f"model.expression: '{name[:60]}' is not defined. {hint}")

    def __call__(self, values: Mapping[str, Any], rows: int) -> Array:
        scope = {"pi": np.pi, **values}
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if step.action == "apply":
                    stack[-step.count :] = [OPERATIONS[step.name](*stack[-step.count :])]
                elif step.action == "store":
                    scope[step.name] = stack.pop()
                else:
                    stack.append(scope[step.name] if step.action == "load" else step.number)
        return np.array(np.broadcast_to(stack[0], rows), dtype=float)
