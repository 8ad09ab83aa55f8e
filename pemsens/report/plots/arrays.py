"""The figure of an array: every entry's band against its limits, and its probabilities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pemsens.core.records import ArrayOutput
from pemsens.core.runs import Array
from pemsens.report.plots.style import (
    BLUE,
    GREY,
    INK,
    RED,
    finish,
    floats,
    legend_above,
    new_figure,
    shortened,
)

MOST_LABELLED = 30  # entries whose labels fit on the axis
MOST_NAMED = 3  # of the likeliest, beside their points
MOST_AS_SHAPES = 2000  # with more entries, marks are drawn as an image, which is smaller
SHOWN_DECADES = 6  # of probability, below the likeliest entry


def array_figure(name: str, array: ArrayOutput) -> Figure:
    """The bands of the entries; and below them, their probabilities, if any has one."""
    count = len(array.labels)
    numbers = np.arange(1, count + 1)
    figure = new_figure(5.2 if array.likeliest else 3.2)
    heights = [3, 2] if array.likeliest else [3]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    _draw_bands(panels[0], numbers, array)
    finish(panels[0], name)
    if array.likeliest:
        _draw_probabilities(panels[1], numbers, array)
        how = "with its 95% interval" if array.source == "samples" else "from moments, unchecked"
        finish(panels[1], f"Probability, {how}")
    bottom = panels[-1]
    bottom.set_xlim(0.5, count + 0.5)
    if count <= MOST_LABELLED:
        labels = [shortened(label, 14) for label in array.labels]
        is_long = sum(map(len, labels)) > 80
        bottom.set_xticks(numbers, labels, rotation=60 * is_long, parse_math=False)
    else:
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
        bottom.set_xlabel("Number of the entry", fontsize=9)
    for panel in panels:
        for mark in (*panel.collections, *panel.lines, *panel.patches):
            mark.set_rasterized(count > MOST_AS_SHAPES)
    return figure


def _draw_bands(axes: Axes, numbers: Array, array: ArrayOutput) -> None:
    edges = np.append(numbers, len(numbers) + 1) - 0.5
    levels = sorted(array.quantiles, key=lambda quantile: quantile.cdf)
    if len(levels) > 1:
        low, high = levels[0], levels[-1]
        label = f"{100 * low.cdf:g}% to {100 * high.cdf:g}%"
        width = np.clip(400 / len(numbers), 0.4, 10)
        axes.vlines(
            numbers, floats(low.value), floats(high.value), BLUE, lw=width, alpha=0.45, label=label
        )
    size = np.clip(200 / len(numbers), 1.5, 5)
    axes.plot(numbers, floats(array.mean), "o", color=INK, markersize=size, mew=0, label="mean")
    label = "limit"
    for limits in filter(None, [array.lower_limit, array.upper_limit]):
        axes.hlines(floats(limits), edges[:-1], edges[1:], RED, lw=1.2, label=label)
        label = ""
    legend_above(axes, ncols=3)


def _draw_probabilities(axes: Axes, numbers: Array, array: ArrayOutput) -> None:
    """A dot on its interval for each entry that has a probability, and a dash for each bound."""
    least = array.likeliest[0].probability / 10**SHOWN_DECADES
    bound_label = "at most"
    for word, marker, color in (("below", "v", BLUE), ("above", "^", RED)):
        if not (profile := getattr(array, word)):
            continue
        estimate, upper = floats(profile.probability), floats(profile.upper)
        shown = estimate > least
        if shown.any():
            axes.vlines(numbers[shown], floats(profile.lower)[shown], upper[shown], color, lw=0.6)
            axes.plot(
                numbers[shown], estimate[shown], marker, color=color, markersize=4, label=word
            )
        if (bounded := np.isnan(estimate) & (upper > 0)).any():
            axes.plot(
                numbers[bounded], upper[bounded], "_", color=GREY, markersize=3, label=bound_label
            )
            bound_label = ""
    named: list[int] = []
    for entry in array.likeliest:
        if len(named) < MOST_NAMED and all(
            abs(entry.number - other) > len(numbers) / 8 for other in named
        ):
            named.append(entry.number)
            place = entry.number, entry.probability
            axes.annotate(
                shortened(entry.entry, 24),
                place,
                (5, 3),
                textcoords="offset points",
                fontsize=8,
                parse_math=False,
            )
    axes.set_yscale("log")
    axes.margins(y=0.15)
    legend_above(axes, ncols=3)
