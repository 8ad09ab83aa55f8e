"""A table of runs as files hold it: one column a number, under a flat name such as Q[3].

Reports, journals and spreadsheets are flat. This module alone makes flat names from keys, and
keys from flat names.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pemsens.core.axis import Axis, Coordinate
from pemsens.core.quantities import (
    PROFILE,
    RESPONSE,
    SYSTEM,
    BandEnd,
    Key,
    Role,
    margin_key,
    output_key,
)
from pemsens.core.runs import Array, Runs

# No user can give these names to a mode, since they are not identifiers.
_SYSTEM = "(system)"
_PROFILE = "(profile)"
_OBSERVATION = "(observation {})"
_BAND_ENDS = {BandEnd.LEAST_SAFE: "predicted-least-safe", BandEnd.MOST_SAFE: "predicted-most-safe"}


def flattened(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The arrays as columns: one of shape (runs, positions) becomes NAME[1], NAME[2] and so on."""
    columns = {}
    for name, values in arrays.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {Coordinate(name, k).label: column for k, column in enumerate(values.T)}
    return columns


def unflattened(columns: Mapping[str, Array], axis: Axis) -> dict[str, Array]:
    """The inverse of `flattened`: columns that span the whole axis become one array again."""
    arrays = {}
    gathered: set[str] = set()
    for label, values in columns.items():
        name = label.removesuffix("[1]")
        labels = axis.columns(name) if name != label else []
        if labels and all(other in columns for other in labels):
            arrays[name] = np.array([columns[other] for other in labels]).T
            gathered.update(labels)
        else:
            arrays.setdefault(label, values)
    return {name: values for name, values in arrays.items() if name not in gathered}


@dataclass(frozen=True, eq=False)
class FlatRuns:
    """The columns of a report's runs, each of shape (runs,), beside the matrix of inputs.

    Attributes
    ----------
    response
        NaN marks a failed run, so a study without a response has a column of zeros for that.
    outputs
        The model's outputs; then, for predicted rows, the ends of the band and the profile.
    margins
        The modes' margins; then the system's along an axis, and each observation's residual.
    seed
        Each run's seed, if the model is stochastic.
    arrays, labels
        The outputs of shape (runs, entries), which stay whole, and the labels of their entries.
    """

    x: Array
    response: Array
    outputs: dict[str, Array]
    margins: dict[str, Array]
    weight: Array
    group: Array
    stage: Array
    seed: Array | None = None
    arrays: dict[str, Array] = field(default_factory=dict)
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.response)

    @classmethod
    def of(cls, runs: Runs) -> "FlatRuns":
        outputs = runs.outputs
        arrays = {
            name: outputs.pop(name) for name in runs.labels if np.ndim(outputs.get(name, 0)) > 1
        }
        margins = {}
        for key, values in runs.quantities.items():
            if key.end:
                outputs[_band_name(key)] = values
            elif key == PROFILE:
                outputs[_PROFILE] = values
            elif key.role not in (Role.OUTPUT, Role.RESPONSE):
                margins[_margin_name(key)] = values
        response = runs.quantities.get(RESPONSE)
        if response is None:
            response = np.where(runs.failed, np.nan, 0.0)
        return cls(
            runs.x,
            response,
            flattened(outputs),
            margins,
            runs.weight,
            runs.group,
            runs.stage,
            runs.seed,
            arrays,
            runs.labels,
        )

    def to_runs(self, coordinates: Sequence[Coordinate], axis: Axis, has_response: bool) -> Runs:
        """The table with its keys, and without the points u."""
        special = {_PROFILE: PROFILE}
        margins = {_margin_key(name): values for name, values in self.margins.items()}
        for name in self.outputs:
            for end, suffix in _BAND_ENDS.items():
                if name == suffix:
                    special[name] = RESPONSE.at(end)
                elif name.endswith(f"-{suffix}"):
                    special[name] = _margin_key(name.removesuffix(f"-{suffix}")).at(end)
        quantities = {
            special.get(name, output_key(name)): values
            for name, values in unflattened(self.outputs, axis).items()
        }
        quantities |= {output_key(name): values for name, values in self.arrays.items()}
        if has_response:
            quantities[RESPONSE] = self.response
        return Runs(
            coordinates=tuple(coordinates),
            x=self.x,
            u=None,
            quantities=quantities | margins,
            failed=np.isnan(self.response),
            weight=self.weight,
            group=self.group,
            stage=self.stage,
            seed=self.seed,
            labels={name: self.labels.get(name, ()) for name in self.arrays},
        )


def _margin_name(key: Key) -> str:
    if key.role is Role.OBSERVATION:
        return _OBSERVATION.format(key.name)
    return _SYSTEM if key.role is Role.SYSTEM else key.name


def _margin_key(name: str) -> Key:
    if match := re.fullmatch(r"\(observation (\d+)\)", name):
        return Key(Role.OBSERVATION, match[1])
    return SYSTEM if name == _SYSTEM else margin_key(name)


def _band_name(key: Key) -> str:
    assert key.end
    suffix = _BAND_ENDS[key.end]
    return suffix if key.role is Role.RESPONSE else f"{_margin_name(key)}-{suffix}"
