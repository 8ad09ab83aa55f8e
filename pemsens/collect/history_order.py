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
from pemsens.sampling.search.history_entries import RowModel
from pemsens.sampling.strategy import fewest_calls
from pemsens.sampling.surrogate.features import products_of_pairs
from pemsens.sampling.tuning import tuning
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
    is_for_limits = log.problem.has_only_limits and len(inputs.histories) == 1
    ordered = _ordered_for_limits if is_for_limits else _ordered
    inputs = inputs.with_histories([ordered(log, one, calls, rng) for one in inputs.histories])
    log.problem = replace(log.problem, inputs=inputs)
    log.unweighted[:] = [replace(rows, u=inputs.to_normal(rows.x)) for rows in log.unweighted]


def _ordered(log: RunLog, history: History, calls: float, rng: np.random.Generator) -> History:
    """One history in order, by runs in which the other inputs are at their medians."""
    width = len(log.problem.inputs)

    def run(numbers: Array) -> Runs:
        return _run(log, history, numbers, np.zeros((len(numbers), width)))

    if len(history) <= SHARE_FOR_ALL_ROWS * calls:
        margins = _margins(log, run(np.arange(len(history))))
        return history.in_order(np.argsort(_of_system(log, margins), kind="stable"))

    count = int(min(SHARE_FOR_SOME_ROWS * calls, MOST_ROWS_FITTED)) // 2
    if count < len(history.members) + 2:
        return history
    terms = _terms(history, count)
    # First come rows at random, and then those that their fit takes for the worst.
    known = rng.choice(len(history), count, replace=False)
    rows = run(known)
    order = np.argsort(_predicted(log, terms, known, rows), kind="stable")
    worst = order[~np.isin(order, known)][:count]
    predicted = _predicted(log, terms, np.append(known, worst), Runs.join([rows, run(worst)]))
    return history.in_order(np.argsort(predicted, kind="stable"))


def _ordered_for_limits(
    log: RunLog, history: History, calls: float, rng: np.random.Generator
) -> History:
    """A history in order for all the entries of the limits, whose planes go to the log."""
    width = len(log.problem.inputs)
    values = tuning().entries
    wanted = max(values.runs_per_input * width, min(values.share * calls, values.ample_runs))
    count = int(min(wanted, values.most_share * calls / 2))
    if count < width + values.fewest_spare_runs:
        return history
    terms = _terms(history, count - width)
    u = rng.standard_normal((2 * count, width))
    u[:, history.members] = 0

    def fitted(numbers: Array, rows: Runs) -> RowModel:
        finished = ~rows.failed
        margins = entry_margins(log, rows[finished])
        return RowModel.fitted(terms, numbers[finished], u[: len(rows)][finished], margins)

    numbers = rng.choice(len(history), count)
    rows = _run(log, history, numbers, u[:count])
    if rows.failed.mean() > 0.5:
        return history
    worst = np.resize(fitted(numbers, rows).order, count)
    rows = Runs.join([rows, _run(log, history, worst, u[count:])])
    model = fitted(np.append(numbers, worst), rows)
    log.entry_planes = model.planes(history.members[0])
    return history.in_order(model.order)


def _run(log: RunLog, history: History, numbers: Array, u: Array) -> Runs:
    """Run the model at these rows of a history, with the other inputs at the points u."""
    inputs = log.problem.inputs
    z = inputs.correlate(u).copy()
    for i, column in zip(history.members, history.columns, strict=True):
        z[:, i] = column.scores[column.ranks[numbers]]
    return log.run(inputs.from_scores(z), Stage.PROBE, tolerant=True)


def _terms(history: History, runs: int) -> Array:
    """The terms of a quadratic in the columns, or as many kinds of them as the runs can fit."""
    records = history.records
    columns = (records - records.mean(axis=0)) / records.std(axis=0)
    width = columns.shape[1]
    terms = [np.ones((len(columns), 1)), columns]
    if RUNS_FOR_EACH_TERM * 2 * width <= runs:
        terms.append(columns**2)
    if RUNS_FOR_EACH_TERM * width**2 <= runs and len(columns) * width**2 <= 10 * BLOCK_NUMBERS:
        terms.append(products_of_pairs(columns))
    return np.hstack(terms)


def _margins(log: RunLog, rows: Runs) -> Array:
    """The smooth margins of these runs, each in units of its spread: shape (runs, margins)."""
    margins = log.components.of(rows)
    return margins / np.array([*map(spread_of, margins.T)])


def _of_system(log: RunLog, margins: Array) -> Array:
    """The system's margin, from the smooth ones. A run without a result counts as the worst."""
    failure = log.targets[0].failure
    assert failure
    return np.nan_to_num(failure.margin(margins.T), nan=-np.inf)


def _predicted(log: RunLog, terms: Array, known: Array, rows: Runs) -> Array:
    """The system's margin in every row: that of its run, or else from a fit to the `known` rows."""
    margins = _margins(log, rows)
    finished = ~rows.failed
    fit = np.linalg.lstsq(terms[known[finished]], np.nan_to_num(margins[finished]))[0]
    blocks = np.array_split(terms, len(terms) * fit.shape[1] // BLOCK_NUMBERS + 1)
    predicted = np.concatenate([_of_system(log, block @ fit) for block in blocks])
    predicted[known] = _of_system(log, margins)
    return predicted
