"""What is asked of the evidence."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pemsens.core.events import Event
from pemsens.core.runs import Array, Runs
from pemsens.errors import InputError
from pemsens.inputs.discrete import marginal_of_column
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.limited.blocks import LimitedInputs
from pemsens.inputs.variable import Variable
from pemsens.models.responses import Responses
from pemsens.study.problem import Problem
from pemsens.study.tested import limited_inputs


@dataclass(frozen=True, eq=False)
class Question:
    """The probability of one event under one distribution of the inputs, and its sensitivities.

    Attributes
    ----------
    problem
        The study that asks.
    inputs
        The distribution, over the input columns of the runs and in their order. Unlike the
        problem's, it covers any inputs that are known only by the ranks of a column.
    responses, event
        The formulas that give each run its quantities, and failure in terms of those.
    knots
        The knots as normal scores, by column, for the inputs that do not take the default.
    brief
        Whether only P_f and its doubts are wanted.
    """

    problem: Problem
    inputs: JointDistribution
    responses: Responses
    event: Event
    knots: Mapping[int, Array]
    brief: bool = False

    @property
    def observed(self) -> bool:
        """Whether the answer is conditional on observations."""
        return bool(self.responses.observations)

    @cached_property
    def limited(self) -> LimitedInputs:
        """The posteriors of the inputs that rest on tests."""
        return limited_inputs(self.problem.spec, self.inputs, self.problem.fits)

    @property
    def prior(self) -> "Question":
        """The brief question of P_f without the observations."""
        return replace(self, responses=replace(self.responses, observations=()), brief=True)

    @classmethod
    def of(
        cls, problem: Problem, inputs: JointDistribution | None = None, column: str | None = None
    ) -> "Question":
        """The question that a study asks, by default about its own inputs.

        `column` names a stored output to take for the response.
        """
        if inputs is None:
            inputs = problem.inputs
        responses = problem.responses(inputs.names, column)
        return cls(problem, inputs, responses, problem.event, problem.chosen_knots(inputs))

    def same_as(self, other: "Question") -> bool:
        """Whether two questions are the same but for the knots, which only the regions use."""
        same_failure = self.event == other.event and self.responses.same_as(other.responses)
        return same_failure and self.inputs.same_as(other.inputs)

    def for_study(self, problem: Problem, column: str | None) -> "Question":
        """Another study's question about the runs that were made for this one."""
        random = {*problem.inputs.names, *problem.unspecified}
        if mismatched := random ^ set(self.inputs.names):
            name = min(mismatched)
            fault = (
                "is not an input of the report" if name in random else "must stay a random input"
            )
            raise InputError(f"variables.{name}: {fault}. That needs new runs of the model.")
        stated = {variable.name: variable for variable in problem.inputs.variables}
        variables = [stated.get(earlier.name, earlier) for earlier in self.inputs.variables]
        return Question.of(problem, JointDistribution(variables, problem.correlations), column)


def inputs_with_ranks(problem: Problem, rows: Runs) -> JointDistribution:
    """The distribution of these rows' inputs. Where the study gives none, a column's ranks do."""
    names = tuple(coordinate.label for coordinate in rows.coordinates)
    if names == problem.inputs.names:
        return problem.inputs
    stated = {variable.name: variable for variable in problem.inputs.variables}
    weighted = rows.weighted()
    weight = weighted.weight if np.ptp(weighted.weight) else None
    variables = []
    for column, name in enumerate(names):
        if name in stated:
            variables.append(stated[name])
        else:
            ranks = marginal_of_column(weighted.x[:, column], weight)
            variables.append(Variable(name, ranks, unit=problem.unit_of(name)))
    return JointDistribution(variables, problem.correlations)
