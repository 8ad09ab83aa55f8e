"""The first-order variance of β on account of each variable that rests on tests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pemsens.answer.observations import estimates_given
from pemsens.answer.unseen import NOTHING_UNSEEN
from pemsens.core.records import Fits
from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.estimators.cells import DEFAULT_EXTENT
from pemsens.estimators.replicates import Replicates
from pemsens.inputs.variable import Variable
from pemsens.planning.information import DataVariance, family_variance, fine_knots
from pemsens.result import Result
from pemsens.study.question import Question

# What is trusted: a distribution's family, or only the data. Arrays by trust are in this order.
FAMILY, DATA = range(2)
FARTHEST_KNOT = 12  # in normal scores: no test will ever reach beyond


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """A variable whose distribution rests on tests.

    Attributes
    ----------
    by_data
        Where along the variable the uncertainty arises, if only the data are trusted.
    unit_variance
        The variance of β that a single test would leave, by trust.
    tests
        The number of tests so far, by trust. Censored ones count for less.
    regular
        Whether the family has a regular Fisher information. If not, both trusts use the data's.
    """

    variable: Variable
    by_data: DataVariance
    unit_variance: Array
    tests: Array
    regular: bool

    @property
    def variance(self) -> Array:
        """The variance of β that it leaves, by trust."""
        return self.unit_variance / self.tests

    def kept_at(self, stop_at: float | None) -> float:
        """The share of what the data alone can tell that a test keeps, if it is stopped there."""
        if stop_at is None:
            return 1.0
        score = self.variable.marginal.to_normal(np.array([stop_at]))[0]
        return float(np.interp(score, self.by_data.knots, self.by_data.kept(1)))


@np.errstate(all="ignore")
def first_order_figures(
    result: Result, question: Question, probability: float, density: float
) -> dict[str, FirstOrder]:
    """The variables that say how many tests they rest on, by name.

    `probability` is P_f. `density` is φ(β), which turns a variance of P_f into one of β.
    """
    problem = question.problem
    inputs = question.inputs
    assert result.parameters
    columns = {
        name: inputs.first_column[name]
        for name in sorted(inputs.first_column, key=inputs.first_column.__getitem__)
        if problem.spec.variables[name].tests
    }
    if not columns:
        example = min(inputs.first_column)
        raise InputError(
            "No variable says how many tests it rests on. Add tests and test_cost to the study, or"
            f" use --set variables.{example}.tests=20 --set variables.{example}.test_cost=100."
        )
    replicates = _by_fine_cells(result, question, columns)

    tested = {}
    for name, i in columns.items():
        spec = problem.spec.variables[name]
        variable = inputs.variables[i]
        derivatives = result.parameters[name]
        by_data = DataVariance.of(replicates, i)
        by_family = family_variance(variable, derivatives)

        unit_variance = np.full(2, by_data.total * probability**2)
        if by_family is not None:
            unit_variance[FAMILY] = by_family
        tests = np.full(2, float(spec.tests or 0) + spec.prior_tests)
        stops = _stopping_levels(problem.fits.get(name), spec.tests)
        if by_family and stops:
            censored = family_variance(variable, derivatives, stops)
            tests[FAMILY] *= by_family / (censored or by_family)
        tested[name] = FirstOrder(
            variable=variable,
            by_data=by_data,
            unit_variance=unit_variance / density**2,
            tests=tests,
            regular=by_family is not None,
        )
    return tested


def _by_fine_cells(result: Result, question: Question, columns: Mapping[str, int]) -> Replicates:
    """The result's rows, summed again with finer cells for the variables at `columns`."""
    evidence = result.archive.evidence
    inputs = question.inputs
    assert result.regions
    knots = {}
    for name, i in columns.items():
        shown = np.array([-DEFAULT_EXTENT, DEFAULT_EXTENT, *result.regions[name].u])
        shown = shown.clip(-FARTHEST_KNOT, FARTHEST_KNOT)
        fine = fine_knots(shown.min(), shown.max())
        moved = None if i in inputs.conditional else inputs.marginals[i].knots_near(fine)
        for column in range(i, i + inputs.counts.get(i, 1)):
            knots[column] = fine if moved is None else moved
    finer = replace(question, knots=knots)
    return estimates_given(evidence, finer, result.archive.rows, NOTHING_UNSEEN).by_cell


def _stopping_levels(fits: Fits | None, tests: int | None) -> tuple[Array, Array] | None:
    """The lowest and highest value that each test could record, if some of them were censored."""
    if not fits or not any(fits.censored) or len(fits.values) != tests:
        return None
    from pemsens.inputs.likelihood import stopping_levels

    return stopping_levels(np.array(fits.values, float), np.array(fits.censored))
