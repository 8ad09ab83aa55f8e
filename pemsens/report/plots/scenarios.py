"""Figures that compare variants of a study: a what-if's curve or families, and a design's curve."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from pemsens.core.records import Design, Failure, Form, Scenario, WhatIf, judged_figure
from pemsens.core.runs import Array
from pemsens.report.plots.style import (
    AMBER,
    BLUE,
    TARGET_LINE,
    finish,
    floats,
    legend,
    name_rows,
    new_figure,
    shortened,
)


def curve_figure(key: str, curve: Sequence[Scenario]) -> Figure | None:
    """P_f and β against the values of a dotted key, which may be numbers or words."""
    answered = sorted(_answered(curve), key=lambda scenario: scenario.value or 0)
    if not answered:
        return None
    figure = new_figure(2.9)
    probability_axes, index_axes = figure.subplots(1, 2)
    numeric = all(scenario.value is not None for scenario in answered)
    x = floats(scenario.value for scenario in answered) if numeric else np.arange(len(answered))
    probabilities = _probabilities(answered)
    indices = -ndtri(probabilities[[0, 2, 1]])  # the upper end of P_f is the lower end of β
    for axes, estimates in ((probability_axes, probabilities), (index_axes, indices)):
        y, ends = estimates[0], estimates[1:]
        marker = "o-" if numeric else "o"
        axes.errorbar(x, y, np.abs(ends - y), fmt=marker, color=BLUE, markersize=4, linewidth=1.2)
        if not numeric:
            labels = [shortened(scenario.label, 16) for scenario in answered]
            axes.set_xticks(x, labels, parse_math=False)
    probability_axes.set_yscale("log")
    finish(probability_axes, "P_f", key)
    finish(index_axes, "β", key)
    return figure


def design_figure(design: Design) -> Figure | None:
    """The curve of the values that were tried, with the target and the value that meets it."""
    figure = curve_figure(design.key, design.curve)
    if figure and design.target_index is not None:
        _, index_axes = figure.axes
        index_axes.axhline(design.target_index, label="target", **TARGET_LINE)
        if design.interval:
            index_axes.axvspan(*floats(design.interval), color=AMBER, label="the value found")
        elif design.value is not None:
            index_axes.axvline(design.value, color=AMBER, label="the value found")
        legend(index_axes)
    return figure


def families_figure(whatif: WhatIf) -> Figure | None:
    """P_f under each family of distribution that the measurements allow."""
    answered = _answered(whatif.families)
    if not answered:
        return None
    figure = new_figure(1 + 0.28 * len(answered))
    axes = figure.subplots()
    probability, low, high = _probabilities(answered)
    errors = np.abs([low - probability, high - probability])
    axes.errorbar(probability, range(len(answered)), xerr=errors, fmt="o", color=BLUE)
    axes.set_xscale("log")
    name_rows(axes, [scenario.label for scenario in answered])
    finish(axes, "P_f under each family that the data allow")
    return figure


def _answered(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """The scenarios that have a P_f above zero."""
    return [one for one in scenarios if (figure := _judged(one)) and figure.probability]


def _judged(scenario: Scenario) -> Failure | Form | None:
    if scenario.form:
        return scenario.form
    return judged_figure(scenario.failure, scenario.limited_data)


def _probabilities(scenarios: Sequence[Scenario]) -> Array:
    """The judged P_f, and the lower and upper ends of its interval, shape (3, scenarios)."""
    rows = []
    for figure in filter(None, map(_judged, scenarios)):
        interval = figure.interval if isinstance(figure, Failure) else None
        rows.append((figure.probability, *(interval or [figure.probability] * 2)))
    return np.array(rows).T
