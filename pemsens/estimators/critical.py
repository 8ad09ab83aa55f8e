"""The ranges of an input that failure singles out."""

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.core.evaluations import Array
from pemsens.core.records import CriticalRange
from pemsens.inputs.marginals import Marginal, normal_mass

COVERED_EXCESS = 0.8


def critical_ranges(
    law: Marginal, knots: Array, excess: Array, failure_share: Array
) -> tuple[CriticalRange, ...]:
    """The fewest cells that hold 80% of the positive excess, merged, from left to right."""
    positive = np.maximum(excess, 0) / np.maximum(excess, 0).sum()
    strongest_first = np.argsort(-positive, kind="stable")
    needed = np.searchsorted(np.cumsum(positive[strongest_first]), COVERED_EXCESS) + 1
    chosen = np.sort(strongest_first[:needed])
    scores = np.concatenate([[-np.inf], knots, [np.inf]])
    edges = [law.support[0], *law.from_normal(knots), law.support[1]]
    ranges = []
    for run in np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1):
        strongest = run[positive[run].argmax()]
        ranges.append(
            CriticalRange(
                lower=edges[run[0]],
                upper=edges[run[-1] + 1],
                label=label(scores[strongest], scores[strongest + 1]),
                share=min(positive[run].sum(), 1),
                failure_share=failure_share[run].sum(),
                probability=float(normal_mass(scores[run[0]], scores[run[-1] + 1])),
            )
        )
    return tuple(ranges)


def label(lower: float, upper: float) -> str:
    """Where a cell lies, from its middle; the middle of an end cell is its median."""
    if np.isinf(lower):
        middle = ndtri(ndtr(upper) / 2)
    elif np.isinf(upper):
        middle = -ndtri(ndtr(-lower) / 2)
    else:
        middle = (lower + upper) / 2
    if abs(middle) <= 1:
        return "center"
    return f"{'left' if middle < 0 else 'right'} {'tail' if abs(middle) > 2 else 'near-tail'}"
