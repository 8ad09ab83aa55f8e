"""Records of what a limited number of tests leaves uncertain about P_f."""

from pemsens.core.records.base import Number, Numbers, Record
from pemsens.core.records.failure import Failure


class Bound(Record):
    """A P_f that the true one does not exceed, with this `confidence`.

    `interval` is the 95% interval that the sampling leaves on the bound itself. If no sample
    failed, there is no `probability`, and the interval's upper end is still a bound.
    """

    probability: Number = None
    reliability_index: Number = None
    confidence: float
    interval: Numbers | None = None


class FamilyBound(Bound):
    """The worst bound among the `families` that the measurements do not reject.

    `worst` names the family that gives it, for each input that has measurements.
    """

    families: tuple[str, ...] = ()
    worst: dict[str, str]


class IndexDistribution(Record):
    """The posterior distribution of the reliability index β.

    Attributes
    ----------
    interval
        From the bound to the quantile of the same confidence on the high side.
    cdf, quantiles
        Some probabilities, and β at each.
    """

    median: Number = None
    std: Number = None
    interval: Numbers
    cdf: Numbers = ()
    quantiles: Numbers = ()


class LimitedInput(Record):
    """One input that rests on tests. If it has no posterior, it has only its number of `tests`.

    Attributes
    ----------
    prior_tests
        How many earlier tests its prior counts as.
    variance_share
        Its share of the variance of β. Inputs from the same specimens divide theirs evenly.
    families
        The weight of each family in the predictive P_f and the bound.
    beyond_data
        The share of the predictive failures in which it lies beyond all its measurements.
    """

    tests: int
    prior_tests: float = 0.0
    variance_share: Number = None
    families: dict[str, float]
    beyond_data: Number = None


class LimitedData(Record):
    """P_f with the uncertainty of the tested inputs' distributions.

    The figures are None if no such input has a posterior, or if there are no samples.

    Attributes
    ----------
    predictive
        P_f averaged over all the distributions that the tests leave possible.
    bound_any_family
        It is None if no input has measurements.
    """

    predictive: Failure | None = None
    bound: Bound | None = None
    bound_any_family: FamilyBound | None = None
    reliability_index: IndexDistribution | None = None
    inputs: dict[str, LimitedInput]


def judged_figure(failure: Failure | None, limited: LimitedData | None) -> Failure | None:
    """The figure by which a target is judged: the predictive P_f, its bound, or the fitted P_f."""
    if not (failure and limited and limited.predictive and limited.bound):
        return failure
    if failure.judged_by in (None, "fitted"):
        return failure
    doubts = tuple(dict.fromkeys([*failure.doubts, *limited.predictive.doubts]))
    figures = {"doubts": doubts, "verdict": failure.verdict, "judged_by": failure.judged_by}
    if failure.judged_by == "confidence":
        figures |= limited.bound.model_dump(exclude={"confidence"}) | {"standard_error": None}
    return limited.predictive.model_copy(update=figures)
