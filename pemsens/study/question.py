"""What is asked of the evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.evaluations import Array, Evaluations
from pemsens.core.events import Event
from pemsens.errors import InputError
from pemsens.inputs.joint import JointLaw
from pemsens.inputs.steps import law_of_column
from pemsens.inputs.variable import Variable
from pemsens.models.model import Responses
from pemsens.study.study import Problem


@dataclass(frozen=True, eq=False)
class Question:
    """`problem` is the study that asks. A `brief` question wants P_f and its doubts alone."""

    problem: Problem
    law: JointLaw
    responses: Responses
    event: Event
    knots: Mapping[int, Array]
    brief: bool = False

    @property
    def observed(self) -> bool:
        return bool(self.responses.observations)

    @property
    def prior(self) -> "Question":
        return replace(self, responses=replace(self.responses, observations=()), brief=True)

    @classmethod
    def of(
        cls, problem: Problem, law: JointLaw | None = None, column: str | None = None
    ) -> "Question":
        law = problem.inputs if law is None else law
        responses = problem.responses(law.names, column)
        return cls(problem, law, responses, problem.event, problem.chosen_knots(law))

    def same_as(self, other: "Question") -> bool:
        """But for the knots, on which only the regions depend."""
        same_failure = self.event == other.event and self.responses.same_as(other.responses)
        return same_failure and self.law.same_as(other.law)

    def restated(self, problem: Problem, column: str | None) -> "Question":
        """Another study's question about the runs that were made for this one."""
        random = {*problem.inputs.names, *problem.unspecified}
        for name in sorted(random ^ set(self.law.names)):
            change = (
                "is not an input of the report" if name in random else "must stay a random input"
            )
            raise InputError(f"variables.{name}: {change}. That needs new runs of the model.")
        stated = {variable.name: variable for variable in problem.inputs.variables}
        variables = [stated.get(v.name, v) for v in self.law.variables]
        return Question.of(problem, JointLaw(variables, problem.correlations), column)


def law_with_ranks(problem: Problem, names: tuple[str, ...], rows: Evaluations) -> JointLaw:
    """The inputs in the order of `names`; a column's ranks stand in for a law not given."""
    if names == problem.inputs.names:
        return problem.inputs
    stated = {variable.name: variable for variable in problem.inputs.variables}
    weighted = rows.weighted()
    weight = weighted.weight if np.ptp(weighted.weight) else None
    variables = [
        stated.get(name)
        or Variable(name, law_of_column(weighted.x[:, i], weight), unit=problem.unit_of(name))
        for i, name in enumerate(names)
    ]
    return JointLaw(variables, problem.correlations)
