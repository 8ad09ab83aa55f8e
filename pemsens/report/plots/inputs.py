"""The figure of one input: its distribution, where failures come from, and its sensitivities."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from scipy.special import ndtri

from pemsens.core.records import CriticalRange, Curve, Regions
from pemsens.core.runs import Array
from pemsens.inputs.discrete import Ranks
from pemsens.inputs.marginals import Marginal, Normal
from pemsens.report.plots.style import (
    AMBER,
    BLUE,
    ERRORS_IN_95,
    GREY,
    INK,
    RED,
    few_ticks,
    finish,
    floats,
    legend,
    legend_above,
    new_figure,
    with_unit,
)
from pemsens.result.numbers import number

LEAST_REACH = 3  # normal scores that are always shown, on each side
MOST_LABELLED_VALUES = 8
_CURVE_TITLES = {"failure_probability": "P_f", "mean": "the mean", "std": "the std"}


def input_figure(name: str, marginal: Marginal, regions: Regions) -> Figure:
    """The input's distribution and its shares of the failures, above its sensitivity curves."""
    figure = new_figure(4.7)
    grid = figure.add_gridspec(2, 1)
    top = figure.add_subfigure(grid[0])
    bottom = figure.add_subfigure(grid[1])
    if regions.values:
        _draw_discrete(top, bottom, name, regions)
    elif regions.given:  # its values move with its parents, but its conditional score does not
        _draw_continuous(top, bottom, name, Normal(0, 1), _in_scores(regions))
    else:
        _draw_continuous(top, bottom, name, marginal, regions)
    return figure


def _in_scores(regions: Regions) -> Regions:
    """The regions of a conditional input, with normal scores in place of its values."""
    ranges = []
    for critical in regions.critical:
        lower, upper = ndtri(floats(critical.cdf))
        ranges.append(CriticalRange(**{**dict(critical), "lower": lower, "upper": upper}))
    unit = f"σ, given {', '.join(regions.given)}"
    return regions.model_copy(update={"x": regions.u, "unit": unit, "critical": ranges})


def _draw_continuous(
    top: SubFigure, bottom: SubFigure, name: str, marginal: Marginal, regions: Regions
) -> None:
    label = with_unit(name, regions.unit)
    knots = floats(regions.x)
    edges = _cell_edges(knots, marginal)
    low, high = edges[0], edges[-1]
    density, shares = top.subplots(1, 2)

    _draw_density(density, marginal, regions, low, high)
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
    shares.stairs(100 * _cell_probabilities(regions), edges, color=BLUE, label="all values")
    legend(shares)
    finish(shares, "Where failures come from", label, "% in each cell")

    curves = _draw_curves(bottom, knots, regions, label)
    for axes in (density, shares, *curves):
        few_ticks(axes)
        if low < high:
            padding = 0.02 * (high - low)
            axes.set_xlim(low - padding, high + padding)


def _cell_edges(knots: Array, marginal: Marginal) -> Array:
    """The knots, with an outer edge for each end cell.

    An end cell is drawn as wide as its neighbour, within the support, or out to LEAST_REACH.
    """
    widths = np.diff(knots) if len(knots) > 1 else [abs(knots[0]) / 4 or 1]
    edges = np.clip([knots[0] - widths[0], *knots, knots[-1] + widths[-1]], *marginal.support)
    edges[0] = min(edges[0], marginal.quantile_at(-LEAST_REACH))
    edges[-1] = max(edges[-1], marginal.quantile_at(LEAST_REACH))
    return edges


def _cell_probabilities(regions: Regions) -> Array:
    return np.diff([0, *floats(regions.cdf), 1])


def _draw_density(
    axes: Axes, marginal: Marginal, regions: Regions, low: float, high: float
) -> None:
    """The density from `low` to `high`, with the critical ranges shaded."""
    x = np.linspace(low, high, 60 if isinstance(marginal, Ranks) else 300)[1:-1]
    # A distribution of too many values for a bar each has a density only at those values.
    at = marginal.from_normal(marginal.to_normal(x)) if marginal.stepped else x
    density = np.exp(marginal.log_density(at))
    axes.fill_between(x, density, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(x, density, color=BLUE)
    spans = [
        (low if part.lower is None else part.lower, high if part.upper is None else part.upper)
        for part in regions.critical
    ]
    _shade(axes, spans, "critical range")
    axes.set_ylim(bottom=0)
    axes.set_yticks([])
    legend_above(axes)


def _shade(axes: Axes, spans: list[tuple[float, float]], label: str) -> None:
    """Shade these spans of the horizontal axis, with one entry in the legend for them all."""
    for index, (left, right) in enumerate(spans):
        entry = label if index == 0 else None
        axes.axvspan(left, right, color=AMBER, alpha=0.55, linewidth=0, zorder=0, label=entry)


def _draw_discrete(top: SubFigure, bottom: SubFigure, name: str, regions: Regions) -> None:
    """Evenly spaced bars, with each sensitivity between the two values that it trades."""
    label = with_unit(name, regions.unit)
    values = floats(regions.values)
    places = np.arange(len(values))
    probabilities = _cell_probabilities(regions)
    mass, shares = top.subplots(1, 2)

    mass.bar(places, 100 * probabilities, 0.6, color=BLUE)
    is_critical = [
        any((part.lower or 0) <= value <= (part.upper or 0) for part in regions.critical)
        for value in values
    ]
    _shade(mass, [(place - 0.5, place + 0.5) for place in places[is_critical]], "critical values")
    legend_above(mass)
    finish(mass, f"Probability of {name}", label, "%")

    shares.bar(places - 0.2, 100 * floats(regions.failure_share), 0.4, color=RED, label="failures")
    shares.bar(places + 0.2, 100 * probabilities, 0.4, color=BLUE, label="all values")
    legend(shares)
    finish(shares, "Where failures come from", label, "% at each value")

    curves = _draw_curves(bottom, places[1:] - 0.5, regions, label)
    step = math.ceil(len(values) / MOST_LABELLED_VALUES)
    for axes in (mass, shares, *curves):
        axes.set_xticks(places[::step], [number(value) for value in values[::step]])
        axes.set_xlim(-0.6, len(values) - 0.4)


def _draw_curves(half: SubFigure, knots: Array, regions: Regions, label: str) -> list[Axes]:
    """A panel for the sensitivity of P_f, and for those of the response's moments if it has any."""
    panels = half.subplots(1, 3 if regions.mean else 1, sharey=True, squeeze=False)[0]
    for axes, (quantity, title) in zip(panels, _CURVE_TITLES.items(), strict=False):
        _draw_curve(axes, knots, getattr(regions, quantity))
        finish(axes, f"Sensitivity of {title}", label, "normalized" if axes is panels[0] else "")
    return list(panels)


def _draw_curve(axes: Axes, knots: Array, curve: Curve) -> None:
    """The normalized derivative at each knot with its interval, in grey where it is unresolved."""
    values = floats(curve.normalized)
    resolved = np.array(curve.resolved, bool)
    axes.set_ylim(-0.04, 1.25)
    if not resolved.any():
        note = "nothing beyond noise"
        axes.text(
            0.5, 0.5, note, ha="center", color="#6a717a", fontsize=9, transform=axes.transAxes
        )
        return
    largest = np.abs(floats(curve.derivative)[resolved]).max()
    errors = ERRORS_IN_95 * floats(curve.standard_error) / largest
    axes.plot(knots, np.where(resolved, values, np.nan), color=INK, linewidth=1)
    for chosen, color in ((~resolved, GREY), (resolved, INK)):
        axes.errorbar(
            knots[chosen],
            values[chosen],
            errors[chosen],
            fmt="o",
            color=color,
            markersize=3,
            linewidth=1,
        )
