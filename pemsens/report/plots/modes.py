"""The modes side by side."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from pemsens.core.records import Failure, Mode
from pemsens.report.plots.style import BLUE, INK, RED, finish, floats, legend, new_figure, shortened

MOST_MODES = 40


def modes_figure(system: Failure | None, modes: list[tuple[str, Mode]]) -> Figure | None:
    modes = modes[:MOST_MODES]
    rows: list[tuple[str, Failure | Mode]] = [*([("system", system)] if system else []), *modes]
    rows = [row for row in rows if row[1].probability or row[1].interval]
    if not rows:
        return None
    figure = new_figure(1.3 + 0.28 * len(rows))
    shared = any(mode.share is not None for _, mode in modes)
    panels = figure.subplots(
        1, 1 + shared, sharey=True, squeeze=False, width_ratios=[2, 1][: 1 + shared]
    )
    left = panels[0, 0]
    for position, (_, found) in enumerate(rows):
        _probability(left, position, found)
        if isinstance(found, Mode) and found.share is not None:
            ends = 100 * np.abs(floats(found.share_interval) - found.share)[:, None]
            panels[0, -1].barh(position, 100 * found.share, 0.6, xerr=ends, color=BLUE, ecolor=INK)
    if system and system.target_index is not None:
        label = f"target, β = {system.target_index:g}"
        left.axvline(
            ndtr(-system.target_index), color=INK, linestyle="--", linewidth=1, label=label
        )
    left.set_xscale("log")
    left.set_yticks(range(len(rows)), [shortened(name, 24) for name, _ in rows], parse_math=False)
    left.set_ylim(len(rows) - 0.5, -0.5)
    left.grid(axis="y", color="#e6e9ed")
    legend(left, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    finish(left, "Probability, with its 95% interval")
    if shared:
        panels[0, 1].set_xlim(0, 100)
        finish(panels[0, 1], "Takes part in this % of failures")
    return figure


def _probability(axes: Axes, position: int, found: Failure | Mode) -> None:
    color, (low, high) = (
        BLUE if isinstance(found, Mode) else RED,
        floats(found.interval or (None, None)),
    )
    if found.probability is None:
        axes.plot(high, position, "<", color=color, fillstyle="none")
        axes.annotate("at most", (high, position), (7, -3), textcoords="offset points", fontsize=8)
        return
    axes.plot([max(low, found.probability / 1000), high], [position] * 2, color=color)
    axes.plot(
        found.probability, position, "o", color=color, fillstyle="none" if found.doubts else "full"
    )
