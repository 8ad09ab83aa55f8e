"""Distributions fitted to measurements."""

import pemsens.result  # noqa: F401 (for how fits are shown)
from pemsens.core.records import Fits
from pemsens.study.measurements import Columns, fit_table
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
) -> Fits:
    """Fit distributions to measurements by maximum likelihood, best first.

    `censored` names a column that is 1 where a test stopped before failure, so that the true
    value is higher, and −1 where it is lower; `left_censored` one that is 1 where it is lower.
    `failed` names one that marks the tests that did fail, and `count` how many each row stands for.
    """
    columns = Columns(column, censored, left_censored, failed, count)
    return fit_table(table, columns, distribution, alone=True)
