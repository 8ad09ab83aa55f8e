"""The heat map of which range of which input matters, with all the inputs on one scale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from pemsens.core.records import Regions
from pemsens.core.runs import Array
from pemsens.report.plots.style import finish, floats, new_figure, shortened
from pemsens.result.numbers import number

MOST_TALL_ROWS = 20  # with more inputs, the rows are drawn thin
LEAST_REACH = 4  # normal scores that are always shown, on each side
MOST_REACH = 12
END_CELL_WIDTH = 0.5  # in normal scores, beyond the last knot
LEAST_FULL_COLOR = 5.0  # percentage points, so that mere noise stays pale


def heat_map(inputs: Sequence[tuple[str, Regions]]) -> Figure:
    """A row for each input, over its normal score, coloured by each cell's excess of failures."""
    crowded = len(inputs) > MOST_TALL_ROWS
    row_height = 0.125 if crowded else 0.32
    figure = new_figure(1.5 + row_height * len(inputs))
    axes = figure.subplots()

    excesses = [_excess(regions) for _, regions in inputs]
    most = max(LEAST_FULL_COLOR, *(np.abs(np.nan_to_num(excess)).max() for excess in excesses))
    edges = [_cell_edges(regions) for _, regions in inputs]
    for row, (row_edges, excess) in enumerate(zip(edges, excesses, strict=True)):
        mesh = axes.pcolormesh(
            row_edges, [row - 0.46, row + 0.46], [excess], cmap="RdBu_r", vmin=-most, vmax=most
        )

    low = min(row_edges[0] for row_edges in edges)
    high = max(row_edges[-1] for row_edges in edges)
    ticks = np.arange(np.ceil(low), high, 1 if high - low < 14 else 2)
    axes.set_xticks(ticks, [_tick_label(tick) for tick in ticks])
    finish(axes, x="quantile, with the probability of lying beyond it")
    names = [shortened(name, 24) for name, _ in inputs]
    axes.set_yticks(range(len(inputs)), names, fontsize=7 if crowded else 9, parse_math=False)
    axes.set_ylim(len(inputs) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", top=crowded, labeltop=crowded)

    height = figure.get_figheight()  # the bar keeps its size in inches, however many rows there are
    bar = figure.colorbar(
        mesh,
        ax=axes,
        location="top",
        fraction=0.3 / height,
        aspect=45,
        shrink=0.6,
        pad=0.1 / height,
    )
    bar.set_label("excess share of failures, in percentage points", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure


def _excess(regions: Regions) -> Array:
    """Each cell's share of the failures less the share due to chance, in percentage points.

    Their sizes add up to at most 200. A variable along an axis sums over its positions and can
    pass that, so it is scaled back.
    """
    excess = 100 * np.diff([0, *floats(regions.elasticity), 0])
    return excess / max(np.nansum(np.abs(excess)) / 200, 1)


def _cell_edges(regions: Regions) -> list[float]:
    """The edges of an input's cells as normal scores, with an outer edge for each end cell."""
    u = np.clip(floats(regions.u), -MOST_REACH, MOST_REACH)
    return [min(u[0], -LEAST_REACH) - END_CELL_WIDTH, *u, max(u[-1], LEAST_REACH) + END_CELL_WIDTH]


def _tick_label(score: float) -> str:
    """A normal score, above the probability of lying beyond it."""
    if not score:
        return "0\nmedian"
    tail = float(ndtr(-abs(score)))
    probability = f"{number(100 * tail, 2)}%" if tail > 1e-3 else number(tail, 1)
    return f"{score:+.0f}σ\n{probability}"
