"""The figure of which range of which input costs most."""

import numpy as np
from matplotlib.figure import Figure

from pemsens.core.records import Regions
from pemsens.report.plots.style import (
    GREY,
    RED,
    few_ticks,
    finish,
    floats,
    legend,
    new_figure,
    with_unit,
)

MOST_PANELS = 6
PANELS_ACROSS = 3


def loss_figure(regions: dict[str, Regions]) -> Figure | None:
    """For the inputs that matter most, the share of the mean loss and of all runs up to a value."""

    def gap(item: tuple[str, Regions]) -> float:
        return np.ptp(
            np.append(0, np.cumsum(floats(item[1].loss_share))[:-1] - floats(item[1].cdf))
        )

    shown = sorted((item for item in regions.items() if item[1].loss_share), key=gap, reverse=True)
    if not (shown := shown[:MOST_PANELS]):
        return None
    down = -(-len(shown) // PANELS_ACROSS)
    across = -(-len(shown) // down)
    figure = new_figure(2.4 * down)
    for k, (name, of_input) in enumerate(shown):
        axes = figure.add_subplot(down, across, k + 1)
        x = floats(of_input.x)
        axes.plot(x, 100 * floats(of_input.cdf), ".-", color=GREY, label="of all runs")
        below = np.cumsum(floats(of_input.loss_share))[:-1]
        axes.plot(x, 100 * below, ".-", color=RED, label="of the mean loss")
        few_ticks(axes)
        if k == 0:
            legend(axes)
        finish(axes, x=with_unit(name, of_input.unit), y="" if k % across else "% up to this value")
    return figure
