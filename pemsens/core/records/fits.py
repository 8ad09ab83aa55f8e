"""Records of distributions fitted to measurements."""

from typing import Any

from pemsens.core.display import Shown
from pemsens.core.records.base import Doubt, Integers, Number, Numbers, Record


class QuantileBound(Record):
    """A quantile of a fitted distribution, with the uncertainty that limited data leave in it.

    Attributes
    ----------
    cdf, value
        The probability below the quantile, and the quantile as fitted.
    predictive
        The value below which a new specimen lies with that probability. At 5% it is the
        characteristic value of EN 1990 Annex D.
    lower, upper
        One-sided limits, each with the confidence of `Fits.confidence`. At 95%, `lower` is the
        A-basis value at a `cdf` of 1%, and the B-basis value at 10%.
    """

    cdf: float
    value: Number = None
    predictive: Number = None
    lower: Number = None
    upper: Number = None


class Fit(Record):
    """One family of distributions, fitted to measurements by maximum likelihood.

    Attributes
    ----------
    parameters, standard_error
        The family's native parameters and their standard errors, by name.
    aic
        Akaike's information criterion. Lower is better.
    p_value
        That of the Anderson–Darling test: the probability of so poor a fit if the family is right.
    plausible
        Whether it passes that test, and its AIC is close to the best family's.
    quantiles
        Its quantiles at the probabilities in `Fits.cdf`.
    bounds
        Some quantiles with their limits, if this family is the right one.
    """

    distribution: str
    parameters: dict[str, float]
    standard_error: dict[str, Number]
    mean: Number = None
    std: Number = None
    log_likelihood: float
    aic: float
    p_value: Number = None
    plausible: bool
    quantiles: Numbers
    bounds: tuple[QuantileBound, ...] = ()


class Fits(Shown, Record):
    """The distributions that were fitted to one column of measurements.

    Attributes
    ----------
    column, values
        The column's heading, and the measurements.
    censored
        For each value: 0 if it is exact, 1 if the test stopped early, and −1 if left-censored.
    upper, rounded_to
        If the readings are intervals, the upper end of each; and the step to which they were
        rounded, if any.
    errors, ids
        If any reading is rough, the standard deviation of each one's error. In a study, what tells
        each one's test from all others: its id on a sheet, or a mark of its table and row.
    cdf
        The probabilities at which each fit gives its quantiles.
    fits
        The candidates, best first.
    confidence
        That of the limits in each fit's `bounds`.
    assumed
        The family that a study took because it named none.
    """

    column: str
    values: Numbers
    censored: Integers
    upper: Numbers = ()
    rounded_to: Number = None
    errors: Numbers = ()
    ids: tuple[str, ...] = ()
    cdf: Numbers
    fits: tuple[Fit, ...]
    confidence: Number = None
    assumed: str | None = None
    warnings: tuple[Doubt, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The fits as the plain types of JSON."""
        return self.model_dump(mode="json")
