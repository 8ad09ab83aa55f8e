"""The figures of limited data: what β may be, and where the measurements lie beside failure."""

import numpy as np
from matplotlib.figure import Figure

from pemsens.core.records import Failure, Fits, LimitedData, Regions
from pemsens.inputs.marginals import Marginal
from pemsens.report.plots.style import (
    AMBER,
    BLUE,
    GREY,
    INK,
    RED,
    TARGET_LINE,
    finish,
    floats,
    legend,
    new_figure,
    with_unit,
)

MOST_MARKS = 2000  # measurements drawn, which keeps the page small
# How each kind of reading is marked, by the side on which its true value lies.
_MARKS = {0: ("|", "measurements"), 1: (">", "known to be higher"), -1: ("<", "known to be lower")}


def index_figure(failure: Failure, limited: LimitedData) -> Figure | None:
    """The posterior distribution of β against the target, with the figures that summarize it."""
    distribution = limited.reliability_index
    if not (distribution and distribution.quantiles and limited.bound and limited.predictive):
        return None
    figure = new_figure(3.1)
    axes = figure.subplots()
    index = floats(distribution.quantiles)
    chance = 100 * floats(distribution.cdf)
    axes.plot(index, chance, color=BLUE, linewidth=1.8)
    if (target := failure.target_index) is not None:
        axes.axvline(target, label=f"target, {target:g}", **TARGET_LINE)
        missed = np.append(index[index < target], min(target, index[-1]))
        axes.fill_between(missed, np.interp(missed, index, chance), color=RED, alpha=0.15, lw=0)
    confidence = f"{100 * limited.bound.confidence:g}% bound"
    worst = limited.bound_any_family
    marks = (
        (worst.reliability_index if worst else None, "v", GREY, f"{confidence} of any family"),
        (limited.bound.reliability_index, "v", RED, confidence),
        (limited.predictive.reliability_index, "o", BLUE, "of the predictive P_f"),
        (failure.reliability_index, "D", INK, "if the fit were exact"),
    )
    for value, marker, color, label in marks:
        if value is not None:
            axes.plot(value, 0, marker, color=color, clip_on=False, label=f"{label}, {value:.2f}")
    axes.set_ylim(0, 100)
    legend(axes, loc="upper left")
    finish(axes, "What β may be, given the tests", "β", "chance that the true β is lower (%)")
    return figure


def measurements_figure(name: str, marginal: Marginal, regions: Regions, fits: Fits) -> Figure:
    """An input's measurements, under its fitted density and its critical ranges."""
    figure = new_figure(2.7)
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(5, 1))
    values = floats(fits.values)
    ends = [end for part in regions.critical for end in (part.lower, part.upper) if end is not None]
    shown = np.concatenate([values, ends, marginal.from_normal(np.array([-3.0, 3.0]))])
    low, high = np.array([shown.min(), shown.max()]) + 0.15 * np.ptp(shown) * np.array([-1, 1])
    x = np.linspace(low, high, 300)
    above.plot(x, np.exp(marginal.log_density(x)), color=BLUE, label="fitted density")
    for k, part in enumerate(regions.critical):
        span = low if part.lower is None else part.lower, high if part.upper is None else part.upper
        above.axvspan(*span, color=AMBER, alpha=0.6, lw=0, label=None if k else "critical range")
        below.axvspan(*span, color=AMBER, alpha=0.6, lw=0)
    for side, (marker, label) in _MARKS.items():
        marked = values[np.array(fits.censored) == side]
        marked = np.sort(marked)[:: len(marked) // MOST_MARKS + 1]
        if len(marked):
            below.plot(marked, 0 * marked, marker, color=INK, markersize=9 if not side else 5)
            above.plot([], [], marker, color=INK, label=label)
    for axes in (above, below):
        axes.set_yticks([])
    above.set_xlim(low, high)
    above.set_ylim(bottom=0)
    legend(above, loc="upper right")
    finish(above, f"The measurements of {name}, and where it causes failure")
    finish(below, "", with_unit(name, regions.unit))
    return figure
