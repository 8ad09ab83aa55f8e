"""Figures of a test plan, and of the value of information."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pemsens.core.records import Plan, Uncertainty, Value
from pemsens.report.plots.style import (
    BLUE,
    GREY,
    RED,
    finish,
    floats,
    legend,
    legend_above,
    name_rows,
    new_figure,
)

MOST_TESTED = 20
MOST_MEASURED = 15


def plan_figure(plan: Plan, *, by_data: bool) -> Figure:
    """The tests done and to run, by input; and beside them, the uncertainty of β that is left.

    With `by_data`, that includes what would be left if only the data were trusted.
    """
    tested = [name for name, variable in plan.variables.items() if variable.tests]
    tested.sort(key=lambda name: -plan.variables[name].variance_share)
    tested = tested[:MOST_TESTED]
    figure = new_figure(1.5 + 0.35 * max(len(tested), 3))
    counts, spread = figure.subplots(1, 2)

    rows = range(len(tested))
    done = [plan.variables[name].tests or 0 for name in tested]
    to_run = [plan.variables[name].additional_tests for name in tested]
    counts.barh(rows, done, 0.6, color=GREY, label="done")
    counts.barh(rows, to_run, 0.6, left=done, color=BLUE, label="to run")
    name_rows(counts, tested)
    legend_above(counts, ncols=2)
    finish(counts, "Tests")

    _draw_uncertainty(spread, plan.reliability_index_std, -0.18, BLUE, "family trusted")
    if by_data:
        _draw_uncertainty(spread, plan.reliability_index_std_data_only, 0.18, RED, "data only")
    name_rows(spread, ["now", "even split", "this plan"])
    spread.set_ylim(bottom=3.2)  # room for the legend, below the bars
    legend(spread, loc="lower right", ncols=2)
    finish(spread, "Standard deviation of β")
    return figure


def _draw_uncertainty(axes: Axes, std: Uncertainty, offset: float, color: str, label: str) -> None:
    lengths = floats((std.now, std.even_split, std.after))
    axes.barh(np.arange(3) + offset, lengths, 0.34, color=color, label=label)


def value_figure(value: Value) -> Figure:
    """The cost of the planned tests, against what they and other information are worth."""
    rows = [
        ("cost of these tests", value.of_plan - value.net, GREY),
        ("these tests", value.of_plan, BLUE),
        ("perfect tests", value.of_perfect_tests, BLUE),
    ]
    worth = {name: amount or 0 for name, amount in value.of_measuring.items()}
    for name in sorted(worth, key=lambda name: -worth[name])[:MOST_MEASURED]:
        rows.append((f"measuring {name}", worth[name], RED))
    labels, amounts, colors = zip(*rows, strict=True)

    figure = new_figure(1 + 0.28 * len(rows))
    axes = figure.subplots()
    axes.barh(range(len(rows)), amounts, 0.6, color=colors)
    name_rows(axes, labels)
    finish(axes, "What knowing more is worth")
    return figure
