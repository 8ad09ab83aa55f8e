"""Distributions fitted to measurements."""

from collections.abc import Sequence

import numpy as np

import pemsens.result  # noqa: F401 (for how fits are shown)
from pemsens.core.records import Fits
from pemsens.inputs.limited.bounds import USUAL_CDF, USUAL_CONFIDENCE
from pemsens.study.measurements import Columns, fit_measurements, read_measurements
from pemsens.study.schema import FitSpec
from pemsens.study.validation import plain_settings, validate_table
from pemsens.tables.reader import Source


def fit(
    table: Source,
    *,
    column: str | None = None,
    censored: str | None = None,
    left_censored: str | None = None,
    distribution: str | None = None,
    failed: str | None = None,
    count: str | None = None,
    upper: str | None = None,
    rounded_to: float | None = None,
    missing: float | Sequence[float] | None = None,
    cdf: Sequence[float] | None = None,
    confidence: float = USUAL_CONFIDENCE,
) -> Fits:
    """Fit distributions to measurements by maximum likelihood.

    Parameters
    ----------
    table
        A file's name, or a DataFrame.
    column
        The column of measurements, if the table has several.
    censored
        A column that is 1 where a test stopped before failure, so that the true value is higher,
        and −1 where the true value is lower.
    left_censored
        A column that is 1 where the true value is lower.
    distribution
        The only family to fit.
    failed
        A column that marks the tests that did fail. The others count as stopped early.
    count
        A column that says how many tests each row stands for.
    upper
        A column with the upper end of each reading, which then lies between `column` and this. If
        one of the two is empty, the reading is censored at the other.
    rounded_to
        The step to which the readings were rounded.
    missing
        A code, such as 99, that stands for no reading; or several.
    cdf, confidence
        The probabilities of the quantiles that get bounds, and the confidence of each one-sided
        limit. By default the quantiles are those at 1, 5, 10, 90, 95 and 99%.

    Returns
    -------
    Fits
        The fitted distributions, best first. Each has its `bounds`: basis values, characteristic
        values and the limits of return levels.
    """
    given = {
        "rounded_to": rounded_to,
        "missing": missing if missing is None else np.ravel(missing).tolist(),
        "cdf": np.ravel(USUAL_CDF if cdf is None else cdf).tolist(),
        "confidence": confidence,
    }
    options = validate_table(FitSpec, plain_settings(given))
    columns = Columns(column, censored, left_censored, failed, count, upper)
    return fit_measurements(
        read_measurements(table, columns, options.missing),
        distribution,
        alone=True,
        rounded_to=options.rounded_to,
        cdf=options.cdf,
        confidence=options.confidence,
    )
