"""The knots that cut each input into cells, where they differ from the default ones."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from pemsens.core.runs import Array
from pemsens.errors import InputError, suggest
from pemsens.estimators.cells import DEFAULT_KNOTS
from pemsens.inputs.discrete import Discrete
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import Marginal
from pemsens.study.schema import StudySpec

FARTHEST_KNOT = 30  # a normal score, whose tail probability is still well clear of underflow
ADVISED_REACH = 8  # the normal score out to which a message advises placing knots


def knots_of(spec: StudySpec, inputs: JointDistribution) -> dict[int, Array]:
    """The knots as normal scores, by column, for the inputs that do not take the default.

    `regions.cdf` sets the knots of every input, and `regions.x` those of one. Knots that would
    split the probability of a single value are then moved to its edge.
    """
    knots: dict[int, Array] = {}
    if spec.regions.cdf:
        knots = dict.fromkeys(range(len(inputs)), ndtri(spec.regions.cdf))

    for name, values in spec.regions.x.items():
        if name not in spec.variables:
            hint = suggest(name, spec.variables)
            raise InputError(f"regions.x.{name}: there is no such variable. {hint}")
        first = inputs.first_column.get(name)
        if first in inputs.recorded:
            knots[first] = _between_records(name, values, inputs.discrete[first])
        if first is None or first in inputs.discrete:
            continue
        if first in inputs.conditional:
            raise InputError(
                f"regions.x.{name}: its cells are of its conditional CDF. Use regions.cdf."
            )
        columns = range(first, first + inputs.counts.get(first, 1))
        knots |= dict.fromkeys(columns, _as_scores(name, values, inputs.marginals[first]))

    for column, variable in enumerate(inputs.variables):
        if column in inputs.recorded and variable.name in spec.regions.x:
            continue  # its knots already lie between two values
        moved = variable.marginal.knots_near(knots.get(column, DEFAULT_KNOTS))
        # If the distribution depends on something, its steps have no fixed scores to move to.
        if moved is not None and not variable.depends_on:
            knots[column] = moved
    return knots


def _between_records(name: str, values: Sequence[float], column: Discrete) -> Array:
    """The normal scores that part the records of a history at these values."""
    knots = np.unique(column.edges[np.searchsorted(column.values, values, "right")])
    if not np.isfinite(knots).all():
        low, high = column.support
        raise InputError(
            f"regions.x.{name}: knots must lie among its records, from {low:.6g} to below "
            f"{high:.6g}."
        )
    return knots


def _as_scores(name: str, values: Sequence[float], marginal: Marginal) -> Array:
    """The normal scores of knots that are given in the input's units."""
    scores = marginal.to_normal(np.array(values))
    inside = marginal.support[0] < values[0] and values[-1] < marginal.support[1]
    if not inside or np.abs(scores).max() > FARTHEST_KNOT or np.any(np.diff(scores) <= 0):
        low, high = marginal.quantile_at(-ADVISED_REACH), marginal.quantile_at(ADVISED_REACH)
        raise InputError(
            f"regions.x.{name}: knots must lie where {name} has probability, "
            f"inside about {low:.6g} to {high:.6g}."
        )
    return scores
