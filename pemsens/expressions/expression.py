"""Expressions and comparisons: parsed formulas that are worked out over named arrays."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pemsens.core.runs import Array
from pemsens.errors import InputError, suggest
from pemsens.expressions.operations import COMPARISONS, OPERATIONS, ORDERINGS
from pemsens.expressions.parser import Step, parse

# Added to the margin of a strict comparison, so that equality is safe. It changes no other number.
STRICTLY = 1e-300


class Expression:
    """A formula of one or more lines, whose value is that of its last.

    Attributes
    ----------
    place
        Its key in the study, for messages.
    steps
        The formula in postfix order.
    names
        The names that it needs from outside, as keys in their order of use. One with brackets is
        no user's name, and `supplied` gives its value.
    assigned
        The names that its lines define.
    """

    def __init__(self, text: str, place: str = "model.expression"):
        self.text = text
        self.place = place
        self._adopt(parse(text, place))

    def _adopt(self, steps: list[Step]) -> None:
        self.steps = steps
        self.assigned: set[str] = set()
        self.names: dict[str, None] = {}
        for step in self.steps:
            if step.action == "store":
                self.assigned.add(step.name)
            elif step.action == "load" and step.name not in self.assigned:
                self.names[step.name] = None

    def missing(self, known: Collection[str]) -> list[str]:
        """The names that it needs, beyond these."""
        return [name for name in self.names if not (name in known or name == "pi" or "[" in name)]

    def supplied(self, labels: Mapping[str, Sequence[str]]) -> dict[str, Any]:
        """The position of each entry that it picks by label, given the labels of each array."""
        picks = ((name, *name[:-1].split("[", 1)) for name in self.names if "[" in name)
        return {name: position_of(array, label, labels, self.place) for name, array, label in picks}

    def require(self, known: Collection[str]) -> None:
        """Raise an InputError, with a hint, if it needs a name beyond these."""
        missing = self.missing(known)
        if not missing:
            return
        name = missing[0]
        hint = suggest(name, [*known, *(self.assigned - {name})])
        if name[-1] in "²³π":
            hint = f"Write {name.replace('²', '^2').replace('³', '^3').replace('π', 'pi')}."
        raise InputError(f"{self.place}: '{name[:60]}' is not defined. {hint}")

    def __call__(self, values: Mapping[str, Any], rows: int | tuple[int, ...]) -> Array:
        """Its value, broadcast over `rows` runs: of shape (runs,), or (positions, runs)."""
        return self.within(dict(values), rows)

    def within(self, scope: dict[str, Any], rows: int | tuple[int, ...]) -> Array:
        """Its value, leaving what its lines define in `scope`."""
        scope.setdefault("pi", np.pi)
        try:
            with np.errstate(all="ignore"):
                value = run_steps(self.steps, scope, _operate)
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self.place}: it combines arrays of different lengths.") from error
        shape = np.broadcast_shapes(np.shape(value), rows)
        return np.array(np.broadcast_to(value, shape), dtype=float)


class Comparison(Expression):
    """An expression that ends in a comparison. Its value is a margin: zero or less where it holds.

    Only <, <=, > and >= tell by how much, as `has_margin` says. For ==, != and logic the value is
    ±1. `meaning` tells a user, in a message, when the comparison should hold.
    """

    def __init__(self, text: str, place: str, meaning: str = "is true on failure"):
        super().__init__(text, place)
        last = self.steps[-1]
        if last.action != "apply" or not (last.name in COMPARISONS or last.logical):
            raise InputError(
                f"{place}: must be a comparison that {meaning}, such as "
                f"\"load >= strength\", but is '{text[:60]}'."
            )
        self.has_margin = last.name in ORDERINGS
        if self.has_margin:
            self.steps[-1:] = margin_steps(last.name)
        else:
            self.steps += [Step("number", number=-1), Step("number", number=1)]
            self.steps.append(Step("apply", "where", count=3))


def position_of(array: str, label: str, labels: Mapping[str, Sequence[str]], place: str) -> int:
    """The position, counted from 1, of the entry of an array that has this label."""
    known = labels.get(array)
    if not known:
        raise InputError(f"{place}: {array} has no labels. Pick an entry by number, as {array}[1].")
    if known.count(label) != 1:
        fault = "several entries" if label in known else "no entry"
        hint = "Pick one by number." if label in known else suggest(label, known)
        raise InputError(f"{place}: {array} has {fault} labelled '{label[:60]}'. {hint}")
    return known.index(label) + 1


def _operate(name: str, *operands: Any) -> Any:
    return OPERATIONS[name](*operands)


def margin_steps(ordering: str) -> list[Step]:
    """The steps from a comparison's two sides to a number that is zero or less where it holds."""
    steps = [Step("apply", "-", count=2)]
    if ordering.startswith(">"):
        steps.append(Step("apply", "negate", count=1))
    if not ordering.endswith("="):
        steps += [Step("number", number=STRICTLY), Step("apply", "+", count=2)]
    return steps


def run_steps(
    steps: Iterable[Step],
    scope: dict[str, Any],
    apply: Callable[..., Any],
    number: Callable[[float], Any] = float,
    stack: Iterable[Any] = (),
) -> Any:
    """Work through the steps with any kind of value, such as arrays or trees of components.

    Parameters
    ----------
    scope
        The value of each name. What the steps store is added to it.
    apply
        Gives the value of an operation, from its name and its operands.
    number
        Gives the value of a number.
    stack
        The values with which the stack starts.
    """
    stack = list(stack)
    for step in steps:
        if step.action == "apply":
            stack[-step.count :] = [apply(step.name, *stack[-step.count :])]
        elif step.action == "store":
            scope[step.name] = stack.pop()
        elif step.action == "load":
            stack.append(scope[step.name])
        else:
            stack.append(number(step.number))
    return stack[0]
