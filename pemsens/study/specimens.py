"""Correlations that are fitted to the columns of one file, with a row for each specimen."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pemsens.errors import InputError, listing
from pemsens.inputs.families import marginal_of
from pemsens.study.correlations import require_different_variables
from pemsens.study.field_types import FIT
from pemsens.study.schema import CorrelationSpec, StudySpec, VariableSpec

if TYPE_CHECKING:
    from pemsens.study.measurements import Measurements

# What a variable of such a group cannot have, since its posterior is that of plain specimens.
_UNSUITED_KEYS = ("prior", "along", "largest_of", "smallest_of")
LEAST_EIGENVALUE = 1e-8  # below this, one column follows from the others


class SpecimenGroup(NamedTuple):
    """Variables that were all measured on so many `specimens`."""

    names: list[str]
    specimens: int


def _connected(spec: StudySpec, pairs: Sequence[CorrelationSpec]) -> list[list[str]]:
    """The sets of variables that these pairs join, each in the study's order."""
    sets: list[set[str]] = []
    for pair in pairs:
        touched = [names for names in sets if not names.isdisjoint(pair.between)]
        sets = [*(names for names in sets if names not in touched), {*pair.between}.union(*touched)]
    return [[name for name in spec.variables if name in names] for names in sets]


def specimen_groups(spec: StudySpec) -> list[SpecimenGroup]:
    """The groups whose correlations rest on specimens. One that cannot is refused."""
    pairs = [pair for pair in spec.correlations if pair.specimens]
    groups = []
    for names in _connected(spec, pairs):
        inside = [pair for pair in spec.correlations if not {*pair.between}.isdisjoint(names)]
        _require_suited(spec, names, [pair for pair in inside if not pair.specimens])
        for name in names:
            if not spec.variables[name].tests:
                raise InputError(f"variables.{name}: its correlation has specimens, so give tests.")
        groups.append(SpecimenGroup(names, min(pair.specimens or 0 for pair in inside)))
    return groups


def _require_suited(spec: StudySpec, names: list[str], stated: list[CorrelationSpec]) -> None:
    subject = f"correlations: those among {listing(names)} come from specimens"
    if stated:
        raise InputError(
            f"{subject}, so that between {' and '.join(stated[0].between)} must too. Fit it, or "
            "state them all as numbers."
        )
    for name in names:
        for key in _UNSUITED_KEYS:
            if getattr(spec.variables[name], key) is not None:
                raise InputError(
                    f"{subject}, so {name} cannot have {key}. State the correlation as a number."
                )


def resolve_correlations(
    settings: dict[str, Any], spec: StudySpec, measurements: Mapping[str, "Measurements"]
) -> None:
    """Replace each correlation that is to be fitted by its value and its number of specimens.

    The settings are changed in place, and must already hold the fitted distributions. Pairs that
    share a variable make one group, in which every pair is fitted.
    """
    to_fit = [pair for pair in spec.correlations if pair.pearson == FIT]
    if not to_fit:
        return
    for index, pair in enumerate(spec.correlations):
        require_different_variables(pair.between, spec.variables, f"correlations.{index}.between")
    entries = [entry for entry in settings["correlations"] if entry.get("pearson") != FIT]
    for names in _connected(spec, to_fit):
        scores = _scores(settings["variables"], spec, names, measurements)
        correlation = np.corrcoef(scores)
        if not np.linalg.eigvalsh(np.nan_to_num(correlation))[0] > LEAST_EIGENVALUE:
            raise InputError(
                f"correlations: in these {scores.shape[1]} specimens, one of {listing(names)} "
                "follows exactly from the others. Compute that one in the model, or test more."
            )
        for (i, first), (j, second) in combinations(enumerate(names), 2):
            rho = float(correlation[i, j])
            families = {settings["variables"][name]["distribution"] for name in (first, second)}
            # Only for two normal inputs is that of the scores also Pearson's correlation.
            value = {"spearman": float(6 / np.pi * np.arcsin(rho / 2))}
            if families == {"normal"}:
                value = {"pearson": rho}
            entries.append({"between": [first, second], **value, "specimens": scores.shape[1]})
    settings["correlations"] = entries


def _scores(
    variables: Mapping[str, Any],
    spec: StudySpec,
    names: list[str],
    measurements: Mapping[str, "Measurements"],
) -> np.ndarray:
    """The fitted normal scores of the specimens that have every value, shape (names, specimens)."""
    subject = f'correlations: pearson = "fit" among {listing(names)}'
    columns = [measurements[name] for name in names if name in measurements]
    shared = set.intersection(*(set(column.ids) for column in columns)) if columns else set()
    if len(columns) < len(names) or not shared:
        raise InputError(
            f"{subject} needs each to have the same data to fit, with a row for each specimen. "
            "Or state the correlation as a number."
        )
    if len(shared) < len(names) + 2:
        raise InputError(
            f"{subject} needs at least {len(names) + 2} complete rows, and has {len(shared)}."
        )
    scores = []
    for name, column in zip(names, columns, strict=True):
        is_exact = not (column.sides.any() or len(column.upper) or column.errors.any())
        if not is_exact or spec.variables[name].count:
            raise InputError(
                f"{subject} needs one exact reading in each row, and {name} has censored, "
                "interval, rough or counted ones. State the correlation as a number."
            )
        keys = variables[name]
        parameters = {k: v for k, v in keys.items() if k not in VariableSpec.model_fields}
        by_id = dict(zip(column.ids, column.values, strict=True))
        values = np.array([by_id[one] for one in sorted(shared)])
        scores.append(marginal_of(keys["distribution"], parameters).to_normal(values))
    return np.array(scores)
