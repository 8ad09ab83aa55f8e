"""Reliability along an axis, and before and after observations."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from pemsens.core.records import Along, Failure
from pemsens.report.plots.style import (
    BLUE,
    GREY,
    INK,
    RED,
    finish,
    floats,
    legend,
    new_figure,
    with_unit,
)


def along_figure(name: str, along: Along, target: float | None) -> Figure:
    figure = new_figure(3.2)
    panels = figure.subplots(1, 2 if along.mean else 1, squeeze=False)[0]
    x, label = floats(along.positions), with_unit(name, along.unit)
    for profile, color, words in (
        (along.at, BLUE, "at that position"),
        (along.cumulative, RED, "there or earlier"),
    ):
        index = floats(profile.reliability_index)
        low, high = -ndtri(floats(profile.upper)), -ndtri(floats(profile.lower))
        panels[0].fill_between(
            x,
            np.maximum(low, index - 1),
            np.minimum(high, index + 1),
            color=color,
            alpha=0.2,
            linewidth=0,
        )
        panels[0].plot(x, index, color=color, label=words)
    if target is not None:
        panels[0].axhline(target, color=INK, linestyle="--", linewidth=1, label="target")
    legend(panels[0])
    finish(panels[0], "β, with its 95% band", label)
    if along.mean:
        mean, std = floats(along.mean), floats(along.std)
        panels[1].fill_between(x, mean - std, mean + std, color=GREY, alpha=0.4, linewidth=0)
        panels[1].plot(x, mean, color=INK)
        finish(panels[1], "The response's mean, ± its std", label)
    return figure


def observations_figure(prior: Failure, posterior: Failure) -> Figure | None:
    if not (prior.probability and posterior.probability):
        return None
    figure = new_figure(1.6)
    axes = figure.subplots()
    for row, (failure, color) in enumerate(((prior, GREY), (posterior, RED))):
        axes.plot(floats(failure.interval), [row, row], color=color)
        axes.plot(failure.probability or 0, row, "o", color=color)
    axes.set_xscale("log")
    axes.set_yticks([0, 1], ["without the observations", "given them"])
    axes.set_ylim(1.6, -0.6)
    finish(axes, "P_f, with its 95% interval")
    return figure
