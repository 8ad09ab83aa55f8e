"""Which range of which input matters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from pemsens.core.records import CriticalRange, Curve, Regions
from pemsens.inputs.marginals import Marginal, Normal
from pemsens.inputs.steps import Ranks
from pemsens.report.plots.style import (
    AMBER,
    BLUE,
    GREY,
    INK,
    RED,
    cell_edges,
    few_ticks,
    finish,
    floats,
    legend,
    new_figure,
    shortened,
    with_unit,
)
from pemsens.result.wording import number

_CURVES = {"failure_probability": "P_f", "mean": "the mean", "std": "the std"}


def input_figure(name: str, law: Marginal, regions: Regions) -> Figure:
    figure = new_figure(4.7)
    grid = figure.add_gridspec(2, 1)
    top, bottom = (figure.add_subfigure(place) for place in (grid[0], grid[1]))
    if regions.values:
        return _by_value(figure, (top, bottom), name, regions)
    if regions.given:  # its values move with its parents, but its conditional score does not
        law, ranges = Normal(0, 1), [_in_scores(part) for part in regions.critical]
        unit = f"σ, given {', '.join(regions.given)}"
        regions = regions.model_copy(update={"x": regions.u, "unit": unit, "critical": ranges})
    label, knots = with_unit(name, regions.unit), floats(regions.x)
    edges = cell_edges(knots, law.support)
    span = min(edges[0], law.quantile_at(-3)), max(edges[-1], law.quantile_at(3))
    edges[[0, -1]] = span
    density, shares = top.subplots(1, 2)
    _density(density, law, regions, span)
    finish(density, f"Density of {name}", label)
    shares.bar(
        edges[:-1],
        100 * floats(regions.failure_share),
        np.diff(edges),
        align="edge",
        color=RED,
        edgecolor="white",
        linewidth=0.5,
        label="failures",
    )
    shares.stairs(
        100 * np.diff([0, *floats(regions.cdf), 1]), edges, color=BLUE, label="all values"
    )
    legend(shares)
    finish(shares, "Where failures come from", label, "% in each cell")
    for axes in (density, shares, *_curves(bottom, knots, regions, label)):
        few_ticks(axes)
        if span[0] < span[1]:
            axes.set_xlim(span[0] - 0.02 * np.ptp(span), span[1] + 0.02 * np.ptp(span))
    return figure


def _in_scores(part: CriticalRange) -> CriticalRange:
    lower, upper = ndtri(floats(part.cdf))
    return CriticalRange(**{**dict(part), "lower": lower, "upper": upper})


def _by_value(figure: Figure, halves: tuple[Any, Any], name: str, regions: Regions) -> Figure:
    """Bars for a discrete input. Each sensitivity lies between the two values that it trades."""
    values, label = floats(regions.values), with_unit(name, regions.unit)
    places, chance = np.arange(len(values)), np.diff([0, *floats(regions.cdf), 1])
    critical = [
        any((p.lower or 0) <= v <= (p.upper or 0) for p in regions.critical) for v in values
    ]
    mass, shares = halves[0].subplots(1, 2)
    mass.bar(places, 100 * chance, 0.6, color=BLUE)
    for k, place in enumerate(places[critical]):
        words = None if k else "critical values"
        mass.axvspan(
            place - 0.5, place + 0.5, color=AMBER, alpha=0.55, linewidth=0, zorder=0, label=words
        )
    legend(mass, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    finish(mass, f"Probability of {name}", label, "%")
    shares.bar(places - 0.2, 100 * floats(regions.failure_share), 0.4, color=RED, label="failures")
    shares.bar(places + 0.2, 100 * chance, 0.4, color=BLUE, label="all values")
    legend(shares)
    finish(shares, "Where failures come from", label, "% at each value")
    step = -(-len(values) // 8)
    for axes in (mass, shares, *_curves(halves[1], places[1:] - 0.5, regions, label)):
        axes.set_xticks(places[::step], [number(value) for value in values[::step]])
        axes.set_xlim(-0.6, len(values) - 0.4)
    return figure


def _curves(half: Any, knots: np.ndarray, regions: Regions, label: str) -> list[Axes]:
    curves = half.subplots(1, 3 if regions.mean else 1, sharey=True, squeeze=False)[0]
    for axes, (quantity, words) in zip(curves, _CURVES.items(), strict=False):
        _curve(axes, knots, getattr(regions, quantity))
        finish(axes, f"Sensitivity of {words}", label, "normalized" if axes is curves[0] else "")
    return list(curves)


def _density(axes: Axes, law: Marginal, regions: Regions, span: tuple[float, float]) -> None:
    x = np.linspace(*span, 60 if isinstance(law, Ranks) else 300)[1:-1]
    density = np.exp(law.log_density(x))
    if law.stepped:  # of too many values for a bar each
        density = np.exp(law.log_density(law.from_normal(law.to_normal(x))))
    axes.fill_between(x, density, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(x, density, color=BLUE)
    for k, part in enumerate(regions.critical):
        lower, upper = (
            span[i] if end is None else end for i, end in enumerate((part.lower, part.upper))
        )
        axes.axvspan(
            lower,
            upper,
            color=AMBER,
            alpha=0.55,
            linewidth=0,
            zorder=0,
            label=None if k else "critical range",
        )
    axes.set_ylim(bottom=0)
    axes.set_yticks([])
    legend(axes, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _curve(axes: Axes, knots: np.ndarray, curve: Curve) -> None:
    value, resolved = floats(curve.normalized), np.array(curve.resolved, bool)
    axes.set_ylim(-0.04, 1.25)
    if not resolved.any():
        axes.text(
            0.5,
            0.5,
            "nothing beyond noise",
            ha="center",
            color="#6a717a",
            fontsize=9,
            transform=axes.transAxes,
        )
        return
    error = 1.96 * floats(curve.standard_error) / np.abs(floats(curve.derivative)[resolved]).max()
    axes.plot(knots, np.where(resolved, value, np.nan), color=INK, linewidth=1)
    for chosen, color in ((~resolved, GREY), (resolved, INK)):
        axes.errorbar(
            knots[chosen],
            value[chosen],
            error[chosen],
            fmt="o",
            color=color,
            markersize=3,
            linewidth=1,
        )


def heat_map(inputs: Sequence[tuple[str, Regions]]) -> Figure:
    """Each cell's excess: its share of the failures, less the share that chance would give it."""
    row_height = 0.32 if len(inputs) <= 20 else 0.125
    figure = new_figure(1.5 + row_height * len(inputs))
    axes = figure.subplots()
    excesses = [100 * np.diff([0, *floats(regions.elasticity), 0]) for _, regions in inputs]
    excesses = [
        own / max(np.nansum(np.abs(own)) / 200, 1) for own in excesses
    ]  # a series may sum to more
    most = max(5.0, *(np.abs(np.nan_to_num(excess)).max() for excess in excesses))
    scores = [np.clip(floats(regions.u), -12, 12) for _, regions in inputs]
    low, high = min(-4, *(u[0] for u in scores)) - 0.5, max(4, *(u[-1] for u in scores)) + 0.5
    for row, (u, excess) in enumerate(zip(scores, excesses, strict=True)):
        edges = [max(low, min(u[0], -4) - 0.5), *u, min(high, max(u[-1], 4) + 0.5)]
        mesh = axes.pcolormesh(
            edges, [row - 0.46, row + 0.46], [excess], cmap="RdBu_r", vmin=-most, vmax=most
        )
    ticks = np.arange(np.ceil(low), high, 1 if high - low < 14 else 2)
    axes.set_xticks(
        ticks, [f"{tick:+.0f}σ\n{_quantile(tick)}" if tick else "0\nmedian" for tick in ticks]
    )
    finish(axes, x="quantile, with the probability of lying beyond it")
    names = [shortened(name, 24) for name, _ in inputs]
    axes.set_yticks(
        range(len(inputs)), names, fontsize=9 if len(inputs) <= 20 else 7, parse_math=False
    )
    axes.set_ylim(len(inputs) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.tick_params(axis="x", top=len(inputs) > 20, labeltop=len(inputs) > 20)
    bar = figure.colorbar(
        mesh,
        ax=axes,
        location="top",
        fraction=0.3 / figure.get_figheight(),
        aspect=45,
        shrink=0.6,
        pad=0.1 / figure.get_figheight(),
    )
    bar.set_label("excess share of failures, in percentage points", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure


def _quantile(score: float) -> str:
    tail = float(ndtr(-abs(score)))
    return f"{number(100 * tail, 2)}%" if tail > 1e-3 else number(tail, 1)
