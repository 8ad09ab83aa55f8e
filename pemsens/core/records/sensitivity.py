"""Records of which inputs matter: their regions, their parameters and their Sobol' indices."""

from pemsens.core.records.base import Flags, Number, Numbers, Record


class Curve(Record):
    """The derivatives of one figure by an input's CDF value at each knot.

    Attributes
    ----------
    normalized
        The derivative's size, relative to the largest resolved one.
    resolved
        Whether the derivative exceeds its sampling noise.
    """

    derivative: Numbers = ()
    standard_error: Numbers = ()
    normalized: Numbers = ()
    resolved: Flags = ()


class CriticalRange(Record):
    """A range of an input in which failures are concentrated.

    Attributes
    ----------
    lower, upper
        Its ends. An end is None on a side where things only get worse, even for a bounded input.
    cdf
        The input's CDF at the two ends.
    label
        Where its strongest cell lies: "center" within 1σ; then "left near-tail" or
        "right near-tail" out to 2σ; then "left tail" or "right tail".
    share
        Its share of the excess failures: those beyond what the cells' probabilities would give.
    failure_share
        Its share of all failures.
    probability
        The probability that the input lands in it.
    allowed_probability
        The probability of this range at which the study's target is just met. It is None if there
        is no target, or if doing without the range would not meet it.
    """

    lower: Number = None
    upper: Number = None
    cdf: Numbers = ()
    label: str
    share: float
    failure_share: float
    probability: float
    allowed_probability: Number = None


class Screen(Record):
    """What is left if an input's values on one side of each knot are screened out.

    Attributes
    ----------
    removed
        The probability of being screened out.
    probability, lower, upper
        P_f among the rest, and its 95% interval. If no such sample failed, `upper` is a bound.
    for_target
        The mildest level that meets the target. It is None if none does, or none is needed.
    """

    removed: Numbers
    probability: Numbers
    lower: Numbers
    upper: Numbers
    for_target: Number = None


class Screening(Record):
    """The screens that remove an input's values `below` each knot, and those `above` it."""

    below: Screen
    above: Screen


class Regions(Record):
    """The regional sensitivity to one input, whose range is cut into cells by knots.

    There is one more cell than there are knots.

    Attributes
    ----------
    cdf, u, x
        The knots, as CDF values, as normal scores, and in the input's `unit`.
    values
        The value in each cell, for a discrete input.
    given
        The inputs that its distribution depends on. Its cells are then those of its conditional
        CDF, and `x` holds only where those inputs are at their medians.
    along
        The axis that it lies along. Its distribution is changed at every position together.
    failure_probability, mean, std
        The derivatives of P_f, and of the response's moments, by the CDF value at each knot.
    elasticity
        For each knot, the relative change in P_f for a relative change in the odds of lying below.
    failure_share
        The share of the failures in each cell.
    loss, loss_share
        The derivatives of the mean loss, and the share of it in each cell, if the study has a loss.
    importance
        How strongly failure singles out a range of this input, from 0 (within noise) to 1.
    critical
        The ranges that most need to be right.
    gathered
        For a correlated input, the ranges in which failures gather. Its `critical` ones hold the
        copula fixed, and so can lie elsewhere.
    screening
        It is None for an input along an axis, and if no sample failed.
    """

    unit: str = ""
    cdf: Numbers = ()
    u: Numbers = ()
    x: Numbers = ()
    values: Numbers = ()
    given: tuple[str, ...] = ()
    along: str | None = None
    failure_probability: Curve = Curve()
    mean: Curve | None = None
    std: Curve | None = None
    elasticity: Numbers = ()
    elasticity_standard_error: Numbers = ()
    failure_share: Numbers = ()
    failure_share_standard_error: Numbers = ()
    loss: Curve | None = None
    loss_share: Numbers = ()
    loss_share_standard_error: Numbers = ()
    importance: Number = None
    importance_standard_error: Number = None
    critical: tuple[CriticalRange, ...] = ()
    gathered: tuple[CriticalRange, ...] = ()
    screening: Screening | None = None


class Derivative(Record):
    """An estimated derivative, with its standard error."""

    derivative: Number = None
    standard_error: Number = None


class ParameterEffect(Record):
    """The derivatives of P_f and of the response's moments, by one parameter of one input.

    `reason` says why they are missing, if they are.
    """

    failure_probability: Derivative = Derivative()
    mean: Derivative = Derivative()
    std: Derivative = Derivative()
    reason: str | None = None


class Parameters(Record):
    """The derivatives by an input's mean, and by its standard deviation."""

    mean: ParameterEffect
    std: ParameterEffect


class Estimate(Record):
    """An estimated value, with its standard error."""

    value: Number = None
    standard_error: Number = None


class Sobol(Record):
    """The first-order and total Sobol' indices of one input, for one quantity."""

    first: Estimate | None = None
    total: Estimate | None = None


class Indices(Record):
    """An input's Sobol' indices, for the response and for the indicator of failure.

    `meaning` says how to read them, for an input that depends on others.
    """

    response: Sobol | None = None
    failure: Sobol | None = None
    meaning: str | None = None
