"""Whether estimates rest on runs of the model or on a surrogate's predictions.

Every count and sentence that depends on the difference asks `Origin`, which reads the table.
"""

from dataclasses import dataclass
from functools import cached_property

from pemsens.core.runs import Runs, Stage
from pemsens.estimators.sums import Sums, Total


@dataclass(frozen=True, eq=False)
class Origin:
    """Where the weighted rows come from. `rows` are all that the evidence holds."""

    rows: Runs

    @cached_property
    def predicted(self) -> bool:
        """Whether they are predictions. The real runs then only trained or tested a surrogate."""
        return bool(self.rows.predicted.any())

    @property
    def noun(self) -> str:
        """What a sentence calls one weighted row."""
        return "prediction" if self.predicted else "sample"

    @property
    def source(self) -> str:
        """What a `source` or `scheme` field calls the weighted rows."""
        return f"{self.noun}s"

    @cached_property
    def real_runs(self) -> Runs:
        """The runs of the model, whether or not they gave a result, but for a second sample's."""
        others = self.rows.predicted | (self.rows.stage == Stage.LIMITED_DATA)
        return self.rows[~others] if others.any() else self.rows

    @cached_property
    def finished_runs(self) -> Runs:
        """The runs of the model that gave a result."""
        return self.real_runs.finished()

    def failed_runs(self, sums: Sums) -> int:
        """How many of the real runs behind these sums gave no result.

        A prediction is undefined wherever the nearest real run failed, so the sums of predictions
        count each failed run many times over.
        """
        if self.predicted:
            return int(self.real_runs.failed.sum())
        return int(sums.total(Total.FAILED_RUNS))
