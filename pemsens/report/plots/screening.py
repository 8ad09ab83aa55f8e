"""The figure of P_f against the level of a screen."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from pemsens.core.records import Regions
from pemsens.report.plots.style import (
    BLUE,
    INK,
    RED,
    few_ticks,
    finish,
    floats,
    new_figure,
    with_unit,
)
from pemsens.result.numbers import percent

MOST_PANELS = 3
MOST_REMOVED = 0.55  # so that the median is the last level


def screening_figure(inputs: Sequence[tuple[str, Regions]], target: float | None) -> Figure | None:
    """A panel for each of the first inputs that has a critical range in a tail."""
    panels = [(name, one, side) for name, one in inputs for side in _sides(one)][:MOST_PANELS]
    if not panels:
        return None
    figure = new_figure(2.9)
    for axes, panel in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _draw(axes, *panel, target)
    figure.axes[0].set_ylabel("P_f of what is left, as fitted")
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(
        handles=lines.values(), loc="outside lower center", ncols=3, frameon=False, fontsize=8
    )
    return figure


def _sides(regions: Regions) -> list[str]:
    """Those on which a critical range is open, and some screen leaves failures to show."""
    sides = ["below"] * any(part.lower is None for part in regions.critical)
    sides += ["above"] * any(part.upper is None for part in regions.critical)
    return [side for side in sides if regions.screening and _shown(regions, side).any()]


def _shown(regions: Regions, side: str) -> np.ndarray:
    screen = getattr(regions.screening, side)
    return (floats(screen.removed) <= MOST_REMOVED) & (floats(screen.probability) > 0)


def _draw(axes: Axes, name: str, regions: Regions, side: str, target: float | None) -> None:
    screen = getattr(regions.screening, side)
    lists = regions.x, screen.removed, screen.probability, screen.lower, screen.upper
    x, removed, probability, lower, upper = (floats(one)[_shown(regions, side)] for one in lists)
    axes.set_yscale("log")
    axes.plot(x, probability, "o-", color=BLUE, markersize=3, label="P_f, with the share scrapped")
    limits = axes.get_ylim()
    axes.fill_between(x, lower, upper, color=BLUE, alpha=0.15, linewidth=0)
    axes.set_ylim(limits)
    offset = (3, 4) if side == "below" else (3, -10)  # on the side that the curve leaves free
    for k in np.flatnonzero(removed > 1e-3)[::2]:
        place = x[k], probability[k]
        axes.annotate(percent(removed[k]), place, offset, textcoords="offset points", fontsize=7)
    if target is not None:
        axes.axhline(ndtr(-target), color=INK, linestyle="--", linewidth=0.8, label="target")
        axes.set_ylim(min(limits[0], ndtr(-target) / 2), max(limits[1], 2 * ndtr(-target)))
    if screen.for_target is not None:
        axes.axvline(
            screen.for_target, color=RED, linewidth=1, label="mildest screen that meets it"
        )
    few_ticks(axes)
    finish(axes, f"Screening out {side} a level", with_unit(name, regions.unit))
