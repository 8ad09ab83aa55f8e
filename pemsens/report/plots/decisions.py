"""A design's curve, Sobol' indices, and the value of knowing more."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from pemsens.core.records import Design, Indices, Value
from pemsens.report.plots.planning import curve_figure, name_rows
from pemsens.report.plots.style import (
    AMBER,
    BLUE,
    GREY,
    INK,
    RED,
    finish,
    floats,
    legend,
    new_figure,
)

MOST_ROWS = 15


def design_figure(design: Design) -> Figure | None:
    figure = curve_figure(design.key, design.curve)
    if figure and design.target_index is not None:
        axes = figure.axes[1]
        axes.axhline(design.target_index, color=INK, linestyle="--", linewidth=1, label="target")
        if design.interval:
            axes.axvspan(*floats(design.interval), color=AMBER, label="the value found")
        legend(axes)
    return figure


def indices_figure(indices: Mapping[str, Indices]) -> Figure | None:
    names = list(indices)[:MOST_ROWS]
    kinds = [
        of for of in ("failure", "response") if any(getattr(indices[name], of) for name in names)
    ]
    if not kinds:
        return None
    figure = new_figure(1.3 + 0.3 * len(names))
    for axes, of in zip(
        figure.subplots(1, len(kinds), sharey=True, squeeze=False)[0], kinds, strict=True
    ):
        for offset, order, color in ((-0.18, "first", BLUE), (0.18, "total", RED)):
            found = [getattr(getattr(indices[name], of), order, None) for name in names]
            values, errors = (
                floats(own and getattr(own, key) for own in found)
                for key in ("value", "standard_error")
            )
            if any(found):
                axes.barh(
                    np.arange(len(names)) + offset,
                    values,
                    0.34,
                    xerr=1.96 * errors,
                    color=color,
                    label=order,
                )
        name_rows(axes, names)
        axes.set_xlim(0, 1.05)
        legend(axes, loc="lower right")
        finish(axes, f"Sobol' indices of {'failure' if of == 'failure' else 'the response'}")
    return figure


def value_figure(value: Value) -> Figure:
    measured = sorted(value.of_measuring.items(), key=lambda item: -(item[1] or 0))[:MOST_ROWS]
    rows = [
        ("cost of these tests", value.of_plan - value.net, GREY),
        ("these tests", value.of_plan, BLUE),
    ]
    rows += [
        ("perfect tests", value.of_perfect_tests, BLUE),
        *((f"measuring {n}", v or 0, RED) for n, v in measured),
    ]
    figure = new_figure(1 + 0.28 * len(rows))
    axes, (names, amounts, colors) = figure.subplots(), zip(*rows, strict=True)
    axes.barh(range(len(rows)), amounts, 0.6, color=colors)
    name_rows(axes, names)
    finish(axes, "What knowing more is worth")
    return figure
