"""The figure of the distributions that were fitted to measurements."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from pemsens.core.records import Fits
from pemsens.core.runs import Array
from pemsens.inputs.families import marginal_of
from pemsens.report.plots.style import INK, SERIES, finish, floats, legend, new_figure, with_unit

MOST_POINTS = 2000  # measurements drawn, which keeps the page small
_TICKS = (1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 0.9999)


def fit_figure(name: str, unit: str, fits: Fits, family: str | None = None) -> Figure:
    """Normal probability paper, which shows how the plausible families part beyond the data.

    The `family` that is used, or else the best one, has the limits of its quantiles too.
    """
    figure = new_figure(3.4)
    axes = figure.subplots()
    z = np.linspace(-3.8, 3.8, 100)  # just beyond the outermost ticks
    used = next(fit for fit in fits.fits if family in (None, fit.distribution))
    shown = [used, *(fit for fit in fits.fits if fit.plausible and fit is not used)]
    for fit, color in zip(shown, SERIES, strict=False):
        x = marginal_of(fit.distribution, fit.parameters).from_normal(z)
        axes.plot(x, z, color=color, linewidth=1.2, label=fit.distribution)
    if used.bounds:
        limits = np.array([(one.cdf, one.lower, one.upper) for one in used.bounds], float).T
        label = f"{100 * (fits.confidence or 0):g}% limits of {used.distribution}"
        axes.hlines(ndtri(limits[0]), *limits[1:], color=SERIES[0], lw=5, alpha=0.25, label=label)

    middles = (floats(fits.values) + floats(fits.upper or fits.values)) / 2
    errors = floats(fits.errors) if fits.errors else 0 * middles
    finest = errors == errors.min()  # since errors would add to the scatter
    values, cdf = _plotting_positions(middles[finest], np.array(fits.censored)[finest])
    step = len(values) // MOST_POINTS + 1
    axes.plot(
        values[::step], ndtri(cdf[::step]), "o", color=INK, markersize=3, label="measurements"
    )
    # A heavy tail must not squeeze the measurements into a corner.
    margin = 1.5 * np.ptp(middles) or np.inf
    left, right = axes.get_xlim()
    axes.set_xlim(max(left, middles.min() - margin), min(right, middles.max() + margin))
    axes.set_yticks(ndtri(_TICKS), [f"{100 * tick:g}%" for tick in _TICKS])
    legend(axes, loc="lower right")
    title = f"Families that fit the measurements of {name}"
    finish(axes, title, with_unit(name, unit), "probability below")
    return figure


def _plotting_positions(values: Array, censored: Array) -> tuple[Array, Array]:
    """The exact values in order, and the Kaplan–Meier CDF at the middle of the step at each.

    Left-censored values count as steps, but are not returned.
    """
    order = np.lexsort((censored, values))
    values, censored = values[order], censored[order]
    at_risk = np.arange(len(values), 0, -1)
    surviving = np.cumprod(1 - (censored <= 0) / at_risk)
    cdf = 1 - (surviving + np.append(1, surviving[:-1])) / 2
    return values[censored == 0], cdf[censored == 0]
