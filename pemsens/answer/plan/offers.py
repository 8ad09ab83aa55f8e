"""The offers among which a plan chooses: each kind of test, at each level at which it may stop."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pemsens.answer.plan.first_order import FirstOrder
from pemsens.errors import InputError
from pemsens.inputs.limited.latent import wide_nodes
from pemsens.inputs.limited.tested import TestedInput
from pemsens.planning.allocation import MOST_TESTS
from pemsens.planning.readings import Cells, Procedure
from pemsens.study.field_types import BEST
from pemsens.study.lab_tests import kinds_of_test
from pemsens.study.question import Question
from pemsens.study.schema import LabTestSpec

STOP_CDF = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.99])  # of the levels to try
NODES = 512  # give the chance of a stop to about 0.002
LEAST_CHANCE = 1e-5  # that a test ends before its stop


class Offer(NamedTuple):
    """One `kind` of test at one stop level.

    Attributes
    ----------
    cost, chance_stopped
        Those of one test, as expected from all that is known.
    cells
        Those of the readings of each measured input that has a posterior of its own.
    data_gains
        For each measured input, what one test tells if only the data are trusted. A full, exact
        reading tells 1.
    """

    kind: str
    test: LabTestSpec
    stop_at: float | None
    cost: float
    chance_stopped: float
    cells: dict[str, Cells]
    data_gains: dict[str, float]

    @property
    def most(self) -> float:
        return self.test.most or MOST_TESTS


def offers_of(question: Question, tested: Mapping[str, FirstOrder]) -> list[Offer]:
    """The offers of all the study's kinds of test. Those of one kind follow each other."""
    members = {member.name: member for member in question.limited.members}
    offers: list[Offer] = []
    for kind, test in kinds_of_test(question.problem.spec).items():
        for name in test.inputs:
            if not question.problem.spec.variables[name].tests:
                raise InputError(
                    f"tests.{kind}: it measures {name}, which is taken as known. Say how many tests"
                    f" it rests on, with --set variables.{name}.tests=10."
                )
        measured = {name: tested[name] for name in test.inputs if name in tested}
        for stop in _stop_levels(test, measured) if measured else ():
            offers.append(_offer(kind, test, stop, measured, members))
    return offers


def _stop_levels(test: LabTestSpec, measured: Mapping[str, FirstOrder]) -> Iterator[float | None]:
    """The test's own level; or quantiles of its input, rounded as a lab would be told them."""
    if test.stop_at != BEST:
        yield test.stop_at
        return
    (one,) = measured.values()
    levels = one.variable.parent.from_normal(ndtri(STOP_CDF)) + one.variable.recipe.get("shift", 0)
    for level, spacing in zip(levels, np.gradient(levels), strict=True):
        yield round(float(level), -int(np.floor(np.log10(spacing / 2))))


def _offer(
    kind: str,
    test: LabTestSpec,
    stop: float | None,
    measured: Mapping[str, FirstOrder],
    members: Mapping[str, TestedInput],
) -> Offer:
    procedure = Procedure(stop, test.error)
    cells = {name: Cells(members[name], procedure) for name in measured if name in members}
    # Without a family, nothing tells a reading's error from the input's own scatter.
    gains = {name: 0.0 if test.error else one.kept_at(stop) for name, one in measured.items()}
    if stop is None:
        return Offer(kind, test, None, test.cost, 0.0, cells, gains)
    (name,) = measured
    if name not in cells:
        raise InputError(f"tests.{kind}: {name} has no posterior, so no stop can be judged.")
    member = members[name]
    stated = f"tests.{kind}: stop_at = {stop:g}"
    if stop > member.limits.upper:
        raise InputError(f"{stated} lies far above every value of {name}. Check its unit.")
    nodes = wide_nodes(NODES, member.dimension)
    probability = np.exp(nodes.log_weight) @ cells[name].probabilities(nodes.points)
    if probability[:-1].sum() < LEAST_CHANCE:
        raise InputError(f"{stated} would stop every test of {name}. Check its unit.")
    cost = test.cost + (test.cost_per_unit or 0) * cells[name].mean_reading(probability)
    return Offer(kind, test, stop, cost, float(probability[-1]), cells, gains)
