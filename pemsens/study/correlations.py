"""The study's [[correlations]], checked and turned into pairs of inputs."""

from collections.abc import Collection
from itertools import combinations

from pemsens.core.axis import Axis
from pemsens.errors import InputError, suggest
from pemsens.inputs.correlation import Correlation
from pemsens.study.along import paired_columns
from pemsens.study.schema import CorrelationSpec, StudySpec


def correlations_of(
    spec: StudySpec, constants: Collection[str], axis: Axis
) -> tuple[Correlation, ...]:
    """The correlated pairs of inputs. A variable among the `constants` correlates with nothing."""
    stated: dict[frozenset[str], tuple[tuple[str, str], CorrelationSpec, str]] = {}
    # Groups come first, so that an entry for one of their pairs can make an exception of it.
    entries = sorted(enumerate(spec.correlations), key=lambda item: len(item[1].between) == 2)
    for index, entry in entries:
        place = f"correlations.{index}.between"
        require_different_variables(entry.between, spec.variables, place)
        for names in combinations(entry.between, 2):
            earlier = stated.get(frozenset(names))
            if earlier and not len(entry.between) == 2 < len(earlier[1].between):
                raise InputError(f"{place}: {' and '.join(names)} are correlated twice.")
            stated[frozenset(names)] = names, entry, place
    correlations = [
        Correlation(
            first,
            second,
            value=getattr(entry, entry.measure),
            measure=entry.measure,
            copula=entry.copula or "gaussian",
            rotated=bool(entry.rotate),
            degrees_of_freedom=entry.freedom or 0.0,
        )
        for names, entry, place in stated.values()
        if not any(name in constants for name in names)
        for first, second in paired_columns(names, spec, axis, place)
    ]
    return tuple(correlations)


def require_different_variables(names: list[str], variables: Collection[str], place: str) -> None:
    for name in names:
        if name not in variables:
            raise InputError(f"{place}: '{name}' is not a variable. {suggest(name, variables)}")
    if len(set(names)) < len(names):
        raise InputError(f"{place}: name two different variables or more, each once.")
