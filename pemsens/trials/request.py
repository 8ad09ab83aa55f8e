"""What a user asks of a design, checked: the key and its start, the target, and lists of values."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from scipy.special import ndtri

from pemsens.errors import InputError
from pemsens.study.overrides import value_at
from pemsens.study.study import Problem


def dotted_key(problem: Problem, name: str) -> str:
    """The dotted key that a user means, who may name a constant without its table."""
    if not isinstance(name, str):
        raise InputError(
            f"vary: give one dotted key, and not {name!r}. One target fixes only one number: to "
            "scale several together, multiply each by one constant in the model, and vary that."
        )
    return f"constants.{name}" if name in problem.spec.constants else name


def starting_value(problem: Problem, key: str) -> float:
    """The study's value of a key. A variable has a mean and a std, however the study gives it."""
    try:
        return value_at(problem.settings, key)
    except InputError:
        name, _, moment = key.removeprefix("variables.").partition(".")
        inputs = problem.inputs
        if name not in inputs.first_column or moment not in ("mean", "std"):
            raise
        variable = inputs.variables[inputs.first_column[name]]
        if variable.obstacle(moment):
            raise
        return getattr(variable.parent, moment)


def target_of(problem: Problem, index: float | None, probability: float | None) -> float:
    """The target β: as given, or that of a given probability, or else the study's."""
    if index is not None and probability is not None:
        raise InputError("Give a target index or a target probability, not both.")
    for name, target in (("target_index", index), ("target_probability", probability)):
        if target is not None and not isinstance(target, Real):
            raise InputError(f"{name}: give one number, and not {target!r}.")
    if probability is not None:
        index = float(-ndtri(probability))
    if index is None:
        index = problem.spec.failure.target_index
    if index is None:
        raise InputError("Give a target index or probability, or set failure.target_index.")
    if not -8 <= index <= 20:
        raise InputError("The target must be a β from −8 to 20, or a probability between 0 and 1.")
    return index


def bounds_of(between: Sequence[float] | None) -> tuple[float, float] | None:
    """The lower and the upper bound, in whichever order they were given."""
    if between is None:
        return None
    low, high = sorted(distinct_numbers(between, "between", 2, 2))
    return low, high


def distinct_numbers(given: Sequence[float], name: str, fewest: int, most: int) -> list[float]:
    """The finite numbers of the argument `name`, in order and without repeats."""
    try:
        # Text is a sequence too, but its digits are not the numbers that were meant.
        numbers = [] if isinstance(given, str) else list(dict.fromkeys(map(float, given)))
    except (TypeError, ValueError):
        numbers = []
    if not (fewest <= len(numbers) <= most and np.isfinite(numbers).all()):
        count = fewest if fewest == most else f"{fewest} to {most}"
        raise InputError(f"{name}: give {count} different finite numbers.")
    return numbers
