"""Puts the rows of each history in order of their margin, so that a search can find the worst.

Any order gives the same distribution. A poor one costs precision, and never causes bias.
"""

from dataclasses import replace

import numpy as np

from pemsens.collect.entries import entry_margins
from pemsens.collect.run_log import RunLog
from pemsens.core.runs import Array, Runs, Stage
from pemsens.inputs.history import History
from pemsens.sampling.limit_state import spread_of
from pemsens.sampling.strategy import fewest_calls
from pemsens.sampling.surrogate.features import products_of_pairs
from pemsens.study.schema import ADAPTIVE_METHODS

SHARE_FOR_ALL_ROWS = 0.25  # of the calls: a history with no more rows than that is run whole
SHARE_FOR_SOME_ROWS = 0.1  # or else so many of its rows fit a cheap model
MOST_ROWS_FITTED = 2000
RUNS_FOR_EACH_TERM = 3  # with fewer, the cheap model is linear
BLOCK_NUMBERS = 2**22  # of its predictions, that are held at once


def order_histories(log: RunLog) -> None:
    """Give the log's problem its histories with the least safe rows first."""
    inputs = log.problem.inputs
    method = log.problem.spec.sampling.chosen
    if not inputs.histories or method not in ADAPTIVE_METHODS:
        return
    calls = (log.remaining - fewest_calls(method)) / len(inputs.histories)
    rng = log.rng(Stage.PROBE)
    inputs = inputs.with_histories([_ordered(log, one, calls, rng) for one in inputs.histories])
    log.problem = replace(log.problem, inputs=inputs)
    log.unweighted[:] = [replace(rows, u=inputs.to_normal(rows.x)) for rows in log.unweighted]


def _ordered(log: RunLog, history: History, calls: float, rng: np.random.Generator) -> History:
    """One history in order, by runs in which the other inputs are at their medians."""
    inputs = log.problem.inputs
    records = history.records

    def run(numbers: Array) -> Runs:
        z = inputs.correlate(np.zeros((len(numbers), len(inputs)))).copy()
        z[:, history.members] = np.column_stack(
            [column.scores[column.ranks[numbers]] for column in history.columns]
        )
        return log.run(inputs.from_scores(z), Stage.PROBE, tolerant=True)

    if len(history) <= SHARE_FOR_ALL_ROWS * calls:
        margins = _margins(log, run(np.arange(len(history))))
        return history.in_order(np.argsort(_of_system(log, margins), kind="stable"))

    count = int(min(SHARE_FOR_SOME_ROWS * calls, MOST_ROWS_FITTED)) // 2
    if count < records.shape[1] + 2:
        return history
    terms = _terms((records - records.mean(axis=0)) / records.std(axis=0), count)
    # First come rows at random, and then those that their fit takes for the worst.
    known = rng.choice(len(history), count, replace=False)
    rows = run(known)
    order = np.argsort(_predicted(log, terms, known, rows), kind="stable")
    worst = order[~np.isin(order, known)][:count]
    predicted = _predicted(log, terms, np.append(known, worst), Runs.join([rows, run(worst)]))
    return history.in_order(np.argsort(predicted, kind="stable"))


def _terms(columns: Array, runs: int) -> Array:
    """The terms of a quadratic in the columns, or as many kinds of them as the runs can fit."""
    width = columns.shape[1]
    terms = [np.ones((len(columns), 1)), columns]
    if RUNS_FOR_EACH_TERM * 2 * width <= runs:
        terms.append(columns**2)
    if RUNS_FOR_EACH_TERM * width**2 <= runs and len(columns) * width**2 <= 10 * BLOCK_NUMBERS:
        terms.append(products_of_pairs(columns))
    return np.hstack(terms)


def _margins(log: RunLog, rows: Runs) -> Array:
    """The smooth margins of these runs, each in units of its spread: shape (runs, margins)."""
    by_entry = log.problem.has_only_limits and not rows.failed.all()
    margins = entry_margins(log, rows) if by_entry else log.components.of(rows)
    return margins / np.array([*map(spread_of, margins.T)])


def _of_system(log: RunLog, margins: Array) -> Array:
    """The system's margin, from the smooth ones. A run without a result counts as the worst."""
    failure = log.targets[0].failure
    assert failure
    system = margins.min(axis=1) if log.problem.has_only_limits else failure.margin(margins.T)
    return np.nan_to_num(system, nan=-np.inf)


def _predicted(log: RunLog, terms: Array, known: Array, rows: Runs) -> Array:
    """The system's margin in every row: that of its run, or else from a fit to the `known` rows."""
    margins = _margins(log, rows)
    finished = ~rows.failed
    fit = np.linalg.lstsq(terms[known[finished]], np.nan_to_num(margins[finished]))[0]
    blocks = np.array_split(terms, len(terms) * fit.shape[1] // BLOCK_NUMBERS + 1)
    predicted = np.concatenate([_of_system(log, block @ fit) for block in blocks])
    predicted[known] = _of_system(log, margins)
    return predicted
