"""Finished runs that train a surrogate. They need not follow the inputs' distribution."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pemsens.collect.table.along import outputs_at_positions
from pemsens.collect.table.columns import RunTable, read_runs
from pemsens.core.doubts import ROWS_UNUSED, UNITS_DIFFER, kind_of
from pemsens.core.records import Doubt
from pemsens.core.runs import Array, Runs, Stage
from pemsens.errors import listing
from pemsens.result import Result
from pemsens.result.evaluations import evaluation_columns
from pemsens.study.study import Problem
from pemsens.tables.reader import Source


def training_runs(problem: Problem, runs: Source | Result) -> tuple[Runs, list[Doubt]]:
    """The supplied runs that a surrogate can train on, and the doubts about them.

    Predictions are left out, and so are failed runs unless they count as failures. So is every run,
    if they hold too little to be used.
    """
    doubts = []
    if isinstance(runs, Result):
        earlier_doubts = runs.archive.evidence.information.doubts
        doubts += [doubt for doubt in earlier_doubts if kind_of(doubt) is UNITS_DIFFER]
        runs = _real_runs(runs)
    table = read_runs(problem, runs, for_training=True)
    doubts += table.doubts
    predicted = table.rows.predicted
    if predicted.any():
        doubts.append(_unused(table, predicted, "are a surrogate's predictions"))
    usable = ~predicted & (~table.rows.failed | problem.counts_failed_runs)
    rows = table.rows[usable]
    outputs = outputs_at_positions(problem, rows, table.exported)
    if outputs is None:
        reason = (
            "hold only the worst response, where a surrogate needs that of each position (in the "
            "columns response[1], response[2] and so on)"
        )
        doubts.append(_unused(table, usable, reason))
        rows = rows[:0]
    x = rows.x[:, : len(problem.inputs)]  # without any inputs that only the table names
    rows = replace(
        rows.with_outputs(outputs or {}),
        coordinates=problem.inputs.coordinates,
        x=x,
        u=problem.inputs.to_normal(x),
        weight=np.zeros(len(rows)),
        stage=np.full(len(rows), Stage.TRAINING, np.uint8),
    )
    return rows, doubts


def _real_runs(result: Result) -> pd.DataFrame:
    """The result's runs of the model as a table, with the inputs' units in the headings."""
    rows = result.archive.rows
    real = rows[~rows.predicted]
    # The ends of a surrogate's band and its profile are empty in these rows, and are not read.
    frame = pd.DataFrame(evaluation_columns(real, {}))
    variables = result.archive.evidence.asked.inputs.variables
    return frame.rename(columns={v.name: f"{v.name} ({v.unit})" for v in variables if v.unit})


def _unused(table: RunTable, rows: Array, reason: str) -> Doubt:
    return ROWS_UNUSED(rows=listing(table.row_numbers[rows]), place=table.place, reason=reason)
