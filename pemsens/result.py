"""The result of an analysis."""

import html
from typing import TYPE_CHECKING, Any

from pydantic import ConfigDict, Field

from pemsens.evaluations import Array, Evaluations
from pemsens.records import (
    Doubt,
    Failure,
    Fits,
    Form,
    Moments,
    Parameters,
    Plan,
    Reconstruction,
    Record,
    Regions,
    Sampling,
    Surrogate,
    WhatIf,
)
from pemsens.study.study import Study

if TYPE_CHECKING:
    import pandas as pd


class Findings(Record):
    """Everything in a result that JSON holds. A stage that did not run is None."""

    title: str = ""
    model_calls: int
    reused_calls: int = 0
    failure: Failure | None = None
    moments: Moments | None = None
    reconstructions: dict[str, Reconstruction] | None = None
    sampling: Sampling | None = None
    surrogate: Surrogate | None = None
    regions: dict[str, Regions] | None = None
    parameters: dict[str, Parameters] | None = None
    form: Form | None = None
    fits: dict[str, Fits] | None = None
    whatif: WhatIf | None = None
    plan: Plan | None = None
    warnings: tuple[Doubt, ...] = ()


class Archive(Record):
    """What a report holds beside the findings. `sums` are kept when rows are not."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    names: tuple[str, ...]
    rows: Any
    sums: dict[str, Any] | None = None
    versions: dict[str, str]

    @property
    def evaluations(self) -> Evaluations:
        return self.rows

    def column(self, name: str) -> Array:
        return self.evaluations.x[:, self.names.index(name)]


class Result(Findings):
    """The findings, with the study and the evaluations that they came from."""

    model_config = ConfigDict(arbitrary_types_allowed=True)

    study: Study = Field(exclude=True, repr=False)
    archive: Archive = Field(exclude=True, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The same strict JSON that `--json` and the service give."""
        return self.model_dump(mode="json")

    def table(self, name: str = "ranking") -> "pd.DataFrame":
        """One part of the result as a DataFrame; an unknown name lists the choices."""
        from pemsens.frames import table

        return table(self, name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        from pemsens.wording import findings

        return "\n".join(findings(self))

    __str__ = __repr__

    def _repr_html_(self) -> str:
        sentences = "".join(f"<p>{html.escape(line)}</p>" for line in repr(self).split("\n"))
        return sentences + (self.table().head(20).to_html(index=False) if self.regions else "")
