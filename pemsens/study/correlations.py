"""The study's [[correlations]], checked and turned into pairs of inputs."""

from collections.abc import Collection

from pemsens.core.axis import Axis
from pemsens.errors import InputError, suggest
from pemsens.inputs.correlation import Correlation
from pemsens.study.along import paired_columns
from pemsens.study.schema import StudySpec


def correlations_of(
    spec: StudySpec, constants: Collection[str], axis: Axis
) -> tuple[Correlation, ...]:
    """The correlated pairs of inputs. A variable among the `constants` correlates with nothing."""
    correlations = []
    seen: set[frozenset[str]] = set()
    for index, pair in enumerate(spec.correlations):
        place = f"correlations.{index}.between"
        require_two_variables(pair.between, spec.variables, place)
        if frozenset(pair.between) in seen:
            raise InputError(f"{place}: {' and '.join(pair.between)} are correlated twice.")
        seen.add(frozenset(pair.between))
        if any(name in constants for name in pair.between):
            continue
        correlations += [
            Correlation(
                first,
                second,
                value=getattr(pair, pair.measure),
                measure=pair.measure,
                copula=pair.copula or "gaussian",
                rotated=bool(pair.rotate),
                degrees_of_freedom=pair.freedom or 0.0,
            )
            for first, second in paired_columns(pair.between, spec, axis, place)
        ]
    return tuple(correlations)


def require_two_variables(names: list[str], variables: Collection[str], place: str) -> None:
    for name in names:
        if name not in variables:
            raise InputError(f"{place}: '{name}' is not a variable. {suggest(name, variables)}")
    if names[0] == names[1]:
        raise InputError(f"{place}: name two different variables.")
