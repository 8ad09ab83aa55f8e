"""The shapes and labels of a solver's outputs, which must be the same in every run."""

from dataclasses import dataclass, field

import numpy as np

from pemsens.core.axis import Axis
from pemsens.errors import ModelError
from pemsens.models.solver import Outcome

_RULE = "An array needs the same entries in every run, with NaN for one that has no value."


@dataclass
class OutputShapes:
    """What the runs so far have shown of the outputs.

    Attributes
    ----------
    shapes
        The shape of each output in one run.
    labels
        Those of the entries of each array that has them.
    """

    axis: Axis
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _lengths: dict[str, int] = field(default_factory=dict)

    @property
    def entries(self) -> int:
        """How many entries all the arrays of one run have."""
        lengths = (shape[0] for shape in self.shapes.values() if shape)
        return sum(length for length in lengths if length != len(self.axis))

    def note(self, outcome: Outcome) -> None:
        """Take in the outputs of a batch, or raise a ModelError if they differ from the others.

        A function may give NaN alone in place of any array. Along an axis it may give any one
        number, which then holds at every position.
        """
        for name, values in outcome.outputs.items():
            self.shapes[name] = max(values.shape[1:], self.shapes.get(name, ()), key=len)
            if values.ndim == 1 and np.isnan(values).all():
                continue
            length = values.shape[1] if values.ndim > 1 else 1
            earlier = self._lengths.setdefault(name, length)
            if length != earlier and {length, earlier} != {1, len(self.axis)}:
                raise ModelError(
                    f"The length of the output '{name}' changed from {earlier:,} to {length:,} "
                    f"between runs. {_RULE}"
                )
        for name, labels in outcome.labels.items():
            known = self.labels.setdefault(name, labels)
            if labels != known:
                before, after = next(
                    pair for pair in zip(known, labels, strict=True) if len({*pair}) > 1
                )
                raise ModelError(
                    f"The entries of '{name}' changed between runs: '{after[:60]}' stands where "
                    f"'{before[:60]}' did. {_RULE}"
                )
