"""The range of an input in which the failures of one entry gather most."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from pemsens.answer.samples import Estimates
from pemsens.core.records import InputRange
from pemsens.core.runs import Array, effective_sample_size
from pemsens.estimators.cells import DEFAULT_KNOTS

FALSE_RANGE = 0.01  # the chance that noise alone gives an entry a range
ROWS_FOR_KNOTS = 20_000


@dataclass(frozen=True, eq=False)
class Ranges:
    """The inputs' cells among the weighted rows, in which any entry's failures can be counted."""

    estimates: Estimates

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        """Each input's value at the default knots, and the CDF there: shape (knots, inputs)."""
        rows = self.estimates.rows
        rows = rows[:: len(rows) // ROWS_FOR_KNOTS + 1]
        levels = ndtr(DEFAULT_KNOTS)
        values = np.quantile(rows.x, levels, axis=0, weights=rows.weight, method="inverted_cdf")
        return values, self._share_below(values, rows.x, rows.weight)

    @staticmethod
    def _share_below(knots: Array, x: Array, weight: Array) -> Array:
        return np.array([weight @ (x <= knot) for knot in knots]) / weight.sum()

    def behind(self, hits: Array) -> InputRange | None:
        """The range whose share of these rows most exceeds its probability, if beyond noise.

        That excess is Kuiper's statistic. The range is open, unless a second end is evident too.
        """
        rows = self.estimates.rows[hits]
        knots, cdf = self._knots
        share = self._share_below(knots, rows.x, rows.weight)
        gap = share - cdf
        noise = effective_sample_size(rows.weight) ** -0.5
        i = int(np.argmax(gap.max(axis=0) - gap.min(axis=0)))
        level = np.sqrt(np.log(2 * gap.shape[1] / FALSE_RANGE) / 2)  # by Kolmogorov's tail
        if np.abs(gap[:, i]).max() < level * noise:
            return None
        start, end = int(gap[:, i].argmin()), int(gap[:, i].argmax())
        has_start = -gap[start, i] > gap[end, i]
        has_end = not has_start
        if start < end and min(-gap[start, i], gap[end, i]) > level * noise:
            has_start = has_end = True

        def inside(below: Array) -> float:
            return float((below[end, i] if has_end else 1) - (below[start, i] if has_start else 0))

        name = self.estimates.question.inputs.names[i]
        return InputRange(
            input=name,
            unit=self.estimates.question.problem.unit_of(name),
            lower=knots[start, i] if has_start else None,
            upper=knots[end, i] if has_end else None,
            failure_share=inside(share),
            probability=inside(cdf),
        )
