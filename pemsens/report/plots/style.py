"""One look for every figure, set on the figure itself so that users' settings stay untouched."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pemsens.core.runs import Array
from pemsens.result.numbers import number

BLUE = "#2563a8"
RED = "#c2402a"
AMBER = "#f3c969"
GREY = "#b4b9c0"
INK = "#22272e"
SERIES = (BLUE, RED, "#2e8b6b", "#8a5bb0", "#c98a1b", "#4aa3c7", "#7a7a7a", "#c75a9b")
WIDTH = 9.0  # inches, as are the heights of figures
ERRORS_IN_95 = 1.96  # standard errors on each side of an estimate, in its 95% interval
TARGET_LINE: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1}


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def finish(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Label a panel and give it the common look, once its scales and limits are set.

    Labels may hold users' text, so a $ in them is never mathematics.
    """
    axes.set_title(shortened(title, 70), loc="left", fontsize=10, parse_math=False)
    axes.set_xlabel(shortened(x, 50), fontsize=9, parse_math=False)
    axes.set_ylabel(shortened(y, 50), fontsize=9, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    if axes.get_xscale() == "log":
        _logarithmic_ticks(axes.xaxis)
    if axes.get_yscale() == "log":
        _logarithmic_ticks(axes.yaxis)


def _logarithmic_ticks(axis: Axis) -> None:
    """Write ticks as the report writes numbers, and add some if there are few powers of ten."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 3)))
    low, high = axis.get_view_interval()
    if high <= 4 * low:
        axis.set_major_locator(MaxNLocator(5))
    elif high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_formatter(NullFormatter())


def legend(axes: Axes, **options: Any) -> None:
    """Add a legend, if anything in the panel has a label."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        for text in axes.legend(frameon=False, fontsize=8, **options).get_texts():
            text.set_parse_math(False)


def legend_above(axes: Axes, **options: Any) -> None:
    """Add a legend above the panel's right corner, where it hides nothing."""
    legend(axes, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, **options)


def name_rows(axes: Axes, names: Sequence[str], longest: int = 30) -> None:
    """Label the rows at 0, 1, 2 and so on, with the first at the top."""
    labels = [shortened(name, longest) for name in names]
    axes.set_yticks(range(len(names)), labels, parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)


def few_ticks(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5))


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def floats(values: Iterable[float | None] | None) -> Array:
    """A record's numbers as an array, with NaN for None, which Matplotlib leaves undrawn."""
    return np.array(list(values or ()), dtype=float)
