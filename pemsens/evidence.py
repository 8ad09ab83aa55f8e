"""What the runs of a model established, apart from any question that is later put to them."""

from dataclasses import dataclass

from pemsens.core.evaluations import Evaluations
from pemsens.core.records import Doubt, Form, Moments, Record, Surrogate, Weighting
from pemsens.estimators.replicates import Replicates
from pemsens.study.question import Question


class Draw(Record):
    """How the weighted rows came about. `aimed` ones sought the failure that was asked about."""

    method: str
    weighting: Weighting
    aimed: bool = False
    steps: tuple[str, ...] = ()
    surrogate: Surrogate | None = None
    unseen: float = 0.0  # P_f that could lie beyond them, if they were stored already reweighted


class TailProbe(Record):
    """What runs in the tail found wrong with P_f from moments."""

    findings: tuple[str, ...] = ()


class Facts(Record):
    """The calls that were paid, and what the stages concluded as they made them."""

    model_calls: int
    reused_calls: int = 0
    seed: int | None = None
    budget: int | None = None
    draw: Draw | None = None
    moments: Moments | None = None
    tail_probe: TailProbe | None = None
    form: Form | None = None
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True, eq=False)
class Evidence:
    """`asked` has the law that the rows were drawn under, and the event that they were aimed at.

    `sums` answer that question from every sample, where `rows` may keep only some.
    """

    asked: Question
    rows: Evaluations
    facts: Facts
    sums: Replicates | None = None

    def sums_for(self, question: Question) -> Replicates | None:
        return self.sums if self.sums and question.same_as(self.asked) else None
