"""One scheme of point estimates, for a model that is run by hand."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pemsens.collect.points import scheme_of
from pemsens.core.records import Doubt, Moments
from pemsens.core.runs import Array
from pemsens.errors import InputError
from pemsens.inputs.joint import JointDistribution
from pemsens.pem.rule import Rule
from pemsens.pem.schemes import summarize
from pemsens.study.pairings import why_samples_are_needed
from pemsens.study.study import Study, problem_of


@dataclass(frozen=True, eq=False)
class PointEstimate:
    """One scheme on its own: run the model at `points`, and give the responses to `moments`.

    Attributes
    ----------
    scheme
        The scheme's name.
    names
        The input in each column of `points`.
    points
        Where to run the model, shape (points, inputs).
    weights
        They give the mean of the responses, shape (points,). In the schemes that multiply their
        univariate terms, that holds to first order.
    warnings
        The doubts about these points.
    """

    scheme: str
    names: tuple[str, ...]
    points: Array
    weights: Array
    warnings: tuple[Doubt, ...]
    _inputs: JointDistribution = field(repr=False)
    _rule: Rule = field(repr=False)

    def moments(self, responses: ArrayLike) -> Moments:
        """The moments of the response, from its value at each point.

        A moment that the scheme cannot give is None, and `steps` says why.
        """
        values = np.asarray(responses, dtype=float)
        if values.shape != self.weights.shape or not np.isfinite(values).all():
            raise InputError(f"Expected {len(self.weights)} finite responses, one for each point.")
        moments, doubts = summarize(self.scheme, self._inputs, self._rule, values)
        return moments.model_copy(update={"steps": tuple(doubt.message for doubt in doubts)})


def point_estimate(study: Study) -> PointEstimate:
    """The points and weights of a study's scheme of point estimates.

    Parameters
    ----------
    study
        It needs no model. The scheme `auto` means zhao-ono, since there is no model to probe.

    Returns
    -------
    PointEstimate
        The points, and the method that turns their responses into moments.
    """
    problem = problem_of(study)
    problem.require_distributions()
    if problem.spec.moments.chosen == "none":
        raise InputError("moments.scheme: is none, so there are no points.")
    if flaw := why_samples_are_needed(problem):
        raise InputError(f"Point estimates {flaw}. Use `points` with sampling.samples instead.")
    name, rule = scheme_of(problem)
    inputs = problem.inputs
    return PointEstimate(name, inputs.names, rule.points, rule.weights, rule.doubts, inputs, rule)
