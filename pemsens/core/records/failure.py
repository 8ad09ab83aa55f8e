"""Records of the probability of failure: of the system, of a mode, and along an axis."""

from typing import Literal

from pemsens.core.records.base import Number, Numbers, Record
from pemsens.core.records.statistics import Moments

Status = Literal["invalid", "confirmed", "contradicted", "unchecked"]
JudgedBy = Literal["predictive", "confidence", "fitted"]


class Failure(Record):
    """The best estimate of the failure probability P_f.

    Attributes
    ----------
    probability
        P_f. It is None if no sample failed, and the interval's upper end is then a bound.
    interval, standard_error
        The lower and upper ends of its 95% interval, and its standard error.
    reliability_index
        β = −Φ⁻¹(P_f).
    source
        What the estimate rests on. The interval covers the sampling error and, for "surrogate", the
        surrogate's uncertainty too. An estimate from "moments" has no interval.
    reconstruction
        The method that turned the moments into P_f, where they are the source.
    bounds
        If some runs gave no result: P_f with those counted as safe, and then as failures.
    no_result_share, no_result_share_interval
        If runs without a result count as failures: their share of P_f, and its 95% interval.
    doubts
        The codes of the warnings that undermine P_f. Rely on it only if there are none.
    target_index, verdict
        The study's target for β, and whether the interval meets it. The verdict is never "met"
        while there are doubts.
    judged_by
        The figure that the verdict used. Unless it is "fitted", that is one of `limited_data`.
    """

    probability: Number = None
    interval: Numbers | None = None
    standard_error: Number = None
    reliability_index: Number = None
    source: Literal["sampling", "surrogate", "moments"]
    reconstruction: str | None = None
    bounds: Numbers | None = None
    no_result_share: Number = None
    no_result_share_interval: Numbers | None = None
    doubts: tuple[str, ...] = ()
    target_index: Number = None
    verdict: Literal["met", "not met", "undecided"] | None = None
    judged_by: JudgedBy | None = None


class Reconstruction(Record):
    """P_f from a distribution that is matched to the moments.

    Attributes
    ----------
    status
        "confirmed" if the whole interval for P_f is within a factor of 2 of this probability, and
        "contradicted" if it is wholly outside. "unchecked" if sampling cannot tell. "invalid" if
        the method does not apply, or gives no probability.
    reason
        Why it has that status.
    response, density, cdf
        A grid of values of the response, with the distribution's density and CDF at each.
    """

    probability: Number = None
    reliability_index: Number = None
    status: Status
    reason: str
    response: Numbers = ()
    density: Numbers = ()
    cdf: Numbers = ()


class SecondOrder(Record):
    """The second-order (SORM) estimate of P_f, by Hohenbichler's formula.

    Attributes
    ----------
    curvatures
        The principal curvatures at the design point. A positive one makes failure less likely.
    reason
        Why there is no probability, if there is none.
    """

    probability: Number = None
    reliability_index: Number = None
    curvatures: Numbers = ()
    reason: str | None = None


class Form(Record):
    """The result of the first-order reliability method (FORM).

    If the search did not converge, its figures are None and `reason` says why.

    Attributes
    ----------
    design_point
        The most likely point of failure, in the inputs' physical units.
    alpha
        The sensitivity factors: positive for a load and negative for a resistance, which is the
        opposite of EN 1990's sign.
    """

    converged: bool
    model_calls: int
    reliability_index: Number = None
    probability: Number = None
    design_point: dict[str, Number] | None = None
    alpha: dict[str, Number] | None = None
    second_order: SecondOrder | None = None
    reason: str | None = None


class Mode(Record):
    """The estimates for one failure mode of a system.

    Attributes
    ----------
    probability, interval, standard_error, reliability_index, doubts
        As in `Failure`. A mode too rare to resolve has no probability, and its interval is a bound.
    share, share_interval
        The mode's probability given that the system fails. Shares may add up to more than 1.
    moments, reconstructions, form
        Those of the mode's margin.
    """

    probability: Number = None
    interval: Numbers | None = None
    standard_error: Number = None
    reliability_index: Number = None
    doubts: tuple[str, ...] = ()
    share: Number = None
    share_interval: Numbers | None = None
    moments: Moments | None = None
    reconstructions: dict[str, Reconstruction] | None = None
    form: Form | None = None


class Profile(Record):
    """A probability at each position of the axis or entry of an array, from `lower` to `upper`.

    Those are the ends of its interval. The probability is None where the samples give only a bound.
    """

    probability: Numbers
    lower: Numbers
    upper: Numbers
    reliability_index: Numbers


class Along(Record):
    """Reliability along an axis of time or length.

    Attributes
    ----------
    unit, positions
        Those of the axis. Every curve below has an entry for each position.
    at
        Failure at the position.
    cumulative
        Failure at the position or at an earlier one.
    hazard
        Failure at the position, given none earlier.
    mean, std
        The moments of the response.
    target_missed_at
        Where `cumulative` first misses the target for β, if it does.
    """

    unit: str = ""
    positions: Numbers
    at: Profile
    cumulative: Profile
    hazard: Profile
    mean: Numbers = ()
    std: Numbers = ()
    target_missed_at: Number = None


class Observed(Record):
    """The effect of the observations, on which every other figure of the result is conditional.

    Attributes
    ----------
    prior
        Failure without the observations.
    probability, interval
        The prior probability of everything that was observed to hold, taken together.
    """

    prior: Failure
    probability: Number = None
    interval: Numbers | None = None
