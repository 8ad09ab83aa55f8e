"""The one pass over the samples, which reduces them to `Sums`.

This is the hot loop of every analysis, so it works on blocks that fit in cache and avoids copies.
A weight of None means that every row weighs 1, which saves several passes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from pemsens.core.events import Event
from pemsens.core.quantities import RESPONSE, Key, Role, margin_key
from pemsens.core.runs import Array, Runs
from pemsens.estimators.cells import Cells
from pemsens.estimators.finished_runs import FinishedRuns
from pemsens.estimators.score_functions import (
    PARAMETERS,
    PearsonScore,
    QuadraticScoreFunctions,
    ScoreFunctions,
    TabulatedScoreFunctions,
    pearson_scores,
    score_functions_of,
)
from pemsens.estimators.sums import (
    CELL_CHANNELS,
    CHANNELS,
    FAILURE,
    FIRST,
    SECOND,
    SQUARED_WEIGHT,
    WEIGHT,
    Sums,
    Total,
)
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import normal_density, normal_mass

# A block is small enough to stay in cache, and large enough to hide Python's overhead.
BLOCK_NUMBERS = 2**18
FEWEST_BLOCK_ROWS = 2**8
MOST_BLOCK_ROWS = 2**15
# Rows in memory are sorted by group a segment at a time, which keeps the scattered reads in cache.
SEGMENT_ROWS = 2**17
SEGMENT_NUMBERS = 2**23
# The shift, the scale and the extent of the cells need only be rough, so a subsample gives them.
ROWS_FOR_SCALING = 4096
FAILURES_FOR_EXTENT = 20_000
MOST_PAIRED_CELLS = 64  # with more, the table of two inputs' cells outgrows the cache
MOST_SPANS = 4  # with more, one matrix product over all inputs is the quicker


def block_rows(dimension: int) -> int:
    """The number of rows to add at once, which is a power of two."""
    rows = 2 ** int(np.log2(BLOCK_NUMBERS / max(dimension, 1)))
    return int(np.clip(rows, FEWEST_BLOCK_ROWS, MOST_BLOCK_ROWS))


@dataclass(frozen=True, eq=False)
class Tally:
    """What is to be summed over a sample. Sums that one tally made can be added together.

    Attributes
    ----------
    inputs
        The distribution by whose cells and score functions rows are summed. One of no inputs gives
        the totals alone.
    event
        Says which rows are failures.
    shift, scale
        Moments are summed of d = (response − shift)/scale.
    modes
        The shift and the scale of each mode's margin, by name.
    finished
        What the sums by input need, where some rows count as failures and have no response.
    """

    inputs: JointDistribution
    event: Event
    cells: Cells
    shift: float
    scale: float
    modes: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    finished: FinishedRuns | None = None

    @classmethod
    def around(cls, inputs: JointDistribution, event: Event, cells: Cells, rows: Runs) -> "Tally":
        """A tally whose shifts and scales suit a response and margins like those in `rows`."""
        sample = rows[:: max(len(rows) // ROWS_FOR_SCALING, 1)].finished()
        shift, scale = scaling(_response(sample.quantities, len(sample)), sample.weight)
        margins = sample.named(Role.MARGIN)
        modes = {name: scaling(margin, sample.weight) for name, margin in margins.items()}
        return cls(inputs, event, cells, shift, scale, modes)

    @classmethod
    def suiting(
        cls, inputs: JointDistribution, event: Event, knots: Mapping[int, Array], rows: Runs
    ) -> "Tally":
        """A tally `around` these weighted rows, whose cells extend past nearly all their failures.

        `knots` are those of the inputs that do not use the even grid, by column.
        """
        failing = np.flatnonzero(event.fails(rows.quantities))
        z = rows[failing[:: len(failing) // FAILURES_FOR_EXTENT + 1]].scores(inputs)
        farthest = np.abs(np.quantile(z, (0.01, 0.99), axis=0)).max() if z.size else 0
        tally = cls.around(inputs, event, Cells.past(farthest, knots), rows)
        if not (event.counts_failed_runs and rows.failed.any()):
            return tally
        d = (_response(rows.quantities, len(rows)) - tally.shift) / tally.scale
        return replace(tally, finished=FinishedRuns.among(d, rows))

    @cached_property
    def score_functions(self) -> list[ScoreFunctions | None]:
        """Those of each input. Inputs that share a distribution share them too."""
        distinct = {id(variable.marginal): variable for variable in self.inputs.variables}
        functions = {
            key: score_functions_of(variable, self.cells.extent)
            for key, variable in distinct.items()
        }
        return [functions[id(marginal)] for marginal in self.inputs.marginals]

    @cached_property
    def _pearson_scores(self) -> list[PearsonScore]:
        return pearson_scores(self.inputs)

    @cached_property
    def _quadratic_coefficients(self) -> Array:
        """Those of the quadratic score functions, shape (inputs, parameters, 2); else zeros."""
        coefficients = np.zeros((len(self.inputs), len(PARAMETERS), 2))
        for i, functions in enumerate(self.score_functions):
            if isinstance(functions, QuadraticScoreFunctions):
                coefficients[i] = functions.coefficients
        return coefficients

    @cached_property
    def _quadratic_spans(self) -> list[slice]:
        """Spans of adjacent inputs that cover all those whose score functions are quadratic."""
        quadratic = self._quadratic_coefficients.any(axis=(1, 2))
        edges = np.flatnonzero(np.diff(quadratic, prepend=False, append=False))
        spans = [slice(start, stop) for start, stop in edges.reshape(-1, 2)]
        return spans if len(spans) <= MOST_SPANS else [slice(None)]

    def empty(self, groups: int = 1) -> Sums:
        """The sums of no rows, for `add` to add to."""
        inputs = len(self.inputs)
        cells = self.cells.count
        return Sums(
            totals=np.zeros((groups, len(Total))),
            cells=np.zeros((groups, inputs, cells, CELL_CHANNELS)),
            copula=np.zeros((groups, len(self.inputs.correlated), cells, 2, CHANNELS)),
            scores=np.zeros((groups, inputs, len(PARAMETERS), CHANNELS)),
            heaviest=np.zeros(groups),
            modes=np.zeros((groups, len(self.modes), 2, len(Total))),
        )

    def of(self, rows: Runs) -> Sums:
        """The sums of rows that are already in memory, for each group that occurs among them."""
        groups = np.flatnonzero(np.bincount(rows.group))
        sums = self.empty(len(groups))
        common_weight = 0.0 if np.ptp(rows.weight) else float(rows.weight[0])
        size = min(SEGMENT_ROWS, max(SEGMENT_NUMBERS // max(len(self.inputs), 1), 1))
        for start in range(0, len(rows), size):
            self._add_segment(sums, groups, rows[start : start + size], weighted=not common_weight)
        return sums.scaled(common_weight) if common_weight else sums

    def _add_segment(self, sums: Sums, groups: Array, rows: Runs, *, weighted: bool) -> None:
        """Sort rows by group, and add each group's block by block."""
        order = np.argsort(rows.group, kind="stable")
        z = rows.scores(self.inputs)
        for column in z.T:
            column[:] = column.take(order, mode="clip")
        needed = {RESPONSE, *self.event.quantities, *map(margin_key, self.modes)}
        quantities = {key: rows.quantities[key][order] for key in needed & rows.quantities.keys()}
        failed = rows.failed[order]
        weight = rows.weight[order] if weighted else None

        size = block_rows(len(self.inputs))
        ends = np.searchsorted(rows.group[order], groups, side="right")
        for group, (first, end) in enumerate(pairwise([0, *ends])):
            for start in range(first, end, size):
                block = slice(start, min(start + size, end))
                in_block = {key: values[block] for key, values in quantities.items()}
                self.add(sums, group, z[block], in_block, failed[block], _of_rows(weight, block))

    def add(
        self,
        sums: Sums,
        group: int,
        z: Array,
        quantities: Mapping[Key, Array],
        failed: Array,
        weight: Array | None,
    ) -> None:
        """Add one block of rows to one group of `sums`, in place.

        Parameters
        ----------
        z
            The normal scores of the inputs, shape (rows, inputs).
        quantities
            The response if there is one, the modes' margins, and all that the event reads.
        failed
            Whether each run gave no result.
        weight
            That of each row, or None if all weigh 1.
        """
        totals = sums.totals[group]
        response = _response(quantities, len(z))
        fails = self.event.fails(quantities)
        self._add_modes(sums.modes[group], quantities, fails, weight)
        sums.heaviest[group] = max(sums.heaviest[group], 1.0 if weight is None else weight.max())

        totals[Total.ROWS] += len(response)
        counted = self.event.counts_failed_runs
        if failed.any():
            _add_failed_runs(totals, failed, weight, counted)
        if failed.any() and counted:
            response = np.where(failed, self.shift, response)  # which adds nothing to the moments
        elif failed.any():
            finished = ~failed
            z = z[finished]
            response = response[finished]
            fails = fails[finished]
            weight = _of_rows(weight, finished)

        z = np.ascontiguousarray(z.T)  # from here on, each input is a row
        failing = np.flatnonzero(fails)
        with np.errstate(over="ignore", invalid="ignore"):
            channels = _add_totals(totals, response, weight, failing, self.shift, self.scale)
            if self.finished:
                channels[FIRST:] = self.finished.linearized(
                    channels[FIRST:], channels[WEIGHT], failed
                )
            cells = self.cells.locate(z)
            self._add_cells(sums.cells[group], cells, channels, failing, weight is not None)
            pulls = self.inputs.copula_pull(z.T)
            self._add_score_functions(sums.scores[group], z, channels, pulls)
            for copula_sums, (i, pull) in zip(sums.copula[group], pulls.items(), strict=True):
                _add_copula(copula_sums, self.cells.knots(i), cells[i], z[i], pull, channels)

    def _add_modes(
        self, sums: Array, quantities: Mapping[Key, Array], fails: Array, weight: Array | None
    ) -> None:
        """Add each margin's totals, over all rows and over those in which the system `fails`."""
        for mode_sums, (name, (shift, scale)) in zip(sums, self.modes.items(), strict=True):
            overall, given_failure = mode_sums
            margin = quantities[margin_key(name)]
            failing = np.flatnonzero(fails)
            add = partial(_add_margin, shift, scale, self.event.counts_failed_runs)
            add(overall, margin, weight)
            add(given_failure, margin[failing], _of_rows(weight, failing))

    def _add_cells(
        self, sums: Array, cells: Array, channels: Array, failing: Array, weighted: bool
    ) -> None:
        """Add each channel by input and cell. `cells` has shape (inputs, rows)."""
        count = self.cells.count
        # Counting two inputs in one table halves the passes, and spreads them over more bins.
        width = 2 if count <= MOST_PAIRED_CELLS else 1
        for first in range(0, len(cells), width):
            pair = cells[first : first + width]
            index = (pair[0] * count + pair[1] if len(pair) == 2 else pair[0]).astype(np.intp)
            bins = count ** len(pair)
            table = np.empty((CELL_CHANNELS, bins))
            if weighted:
                table[WEIGHT] = np.bincount(index, channels[WEIGHT], bins)
                table[SQUARED_WEIGHT] = np.bincount(index, channels[WEIGHT] ** 2, bins)
            else:
                table[WEIGHT] = np.bincount(index, None, bins)
                table[SQUARED_WEIGHT] = table[WEIGHT]
            table[FAILURE] = np.bincount(index[failing], channels[WEIGHT, failing], bins)
            table[FIRST] = np.bincount(index, channels[FIRST], bins)
            table[SECOND] = np.bincount(index, channels[SECOND], bins)
            planes = table.reshape(CELL_CHANNELS, count, -1)
            sums[first] += planes.sum(axis=2).T
            if len(pair) == 2:
                sums[first + 1] += planes.sum(axis=1).T

    def _add_score_functions(
        self, sums: Array, z: Array, channels: Array, pulls: dict[int, Array]
    ) -> None:
        """Add each channel times each score function. z has shape (inputs, rows)."""
        # A copula turns the (z, z²) of a quadratic score function into (z + pull) · (1, z).
        pulled = z.copy() if pulls else z
        for i, pull in pulls.items():
            pulled[i] += pull
        for span in self._quadratic_spans:
            powers = [pulled[span] @ channels.T, (pulled[span] * z[span]) @ channels.T]
            sums[span] += self._quadratic_coefficients[span] @ np.stack(powers, axis=1)
        for i, functions in enumerate(self.score_functions):
            if isinstance(functions, TabulatedScoreFunctions):
                sums[i] += functions(z[i], pulls.get(i)) @ channels.T
        for score in self._pearson_scores:
            sums[score.column] += score(pulled) @ channels.T


def scaling(values: Array, weight: Array) -> tuple[float, float]:
    """A shift and a scale that keep sums of powers from cancelling or overflowing.

    They are the median and the median absolute deviation, which no heavy tail can upset.
    """
    if not len(values):
        return 0.0, 1.0

    def median(values: Array) -> float:
        weights = weight if weight.any() else None
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

    shift = median(values)
    distance = np.abs(values - shift)
    return shift, median(distance) or distance.max() or abs(shift) or 1.0


def _response(quantities: Mapping[Key, Array], count: int) -> Array:
    """The values whose moments are summed. Those sums stay zero if there is no response."""
    return quantities[RESPONSE] if RESPONSE in quantities else np.zeros(count)


def _of_rows(weight: Array | None, rows: Array | slice) -> Array | None:
    return None if weight is None else weight[rows]


def _add_failed_runs(totals: Array, failed: Array, weight: Array | None, counted: bool) -> None:
    """Add the runs that gave no result, which are `counted` as failures or else are undefined."""
    totals[Total.FAILED_RUNS] += failed.sum()
    which = Total.NO_RESULT if counted else Total.UNDEFINED
    totals[which] += (failed if weight is None else weight[failed]).sum()


@np.errstate(over="ignore", invalid="ignore")
def _add_margin(
    shift: float, scale: float, counted: bool, totals: Array, margin: Array, weight: Array | None
) -> None:
    """Add all the totals of one mode's margin, which is NaN where a run failed.

    A failed run that is `counted` as a failure of the system is no failure of the mode.
    """
    totals[Total.ROWS] += len(margin)
    failed = np.isnan(margin)
    if failed.any():
        _add_failed_runs(totals, failed, weight, counted)
        if not counted:
            margin = margin[~failed]
            weight = _of_rows(weight, ~failed)
    failing = np.flatnonzero(margin <= 0)
    _add_totals(totals, np.where(np.isnan(margin), shift, margin), weight, failing, shift, scale)


def _add_totals(
    totals: Array, values: Array, weight: Array | None, failing: Array, shift: float, scale: float
) -> Array:
    """Add the totals of these rows, of which those at the indices `failing` are failures.

    Returns the channels, shape (CHANNELS, rows). The totals need them, and so do all other sums.
    """
    channels = np.empty((CHANNELS, len(values)))
    if weight is None:
        d = np.subtract(values, shift, out=channels[FIRST])
        d *= 1 / scale
        channels[WEIGHT] = 1
        square = np.multiply(d, d, out=channels[SECOND])
        totals[Total.WEIGHT] += len(d)
        totals[Total.SQUARED_WEIGHT] += len(d)
    else:
        d = values - shift
        d *= 1 / scale
        channels[WEIGHT] = weight
        np.multiply(weight, d, out=channels[FIRST])
        np.multiply(channels[FIRST], d, out=channels[SECOND])
        square = d * d
        totals[Total.WEIGHT] += weight.sum()
        totals[Total.SQUARED_WEIGHT] += weight @ weight
    totals[Total.D1 : Total.D2 + 1] += channels[FIRST:].sum(axis=1)
    totals[Total.D3] += channels[FIRST] @ square
    totals[Total.D4] += channels[SECOND] @ square

    failure_weight = channels[WEIGHT, failing]
    channels[FAILURE] = 0
    channels[FAILURE, failing] = failure_weight
    totals[Total.FAILURE] += failure_weight.sum()
    totals[Total.SQUARED_FAILURE] += failure_weight @ failure_weight
    totals[Total.FAILURES] += len(failing)
    return channels


def _add_copula(
    sums: Array, knots: Array, cell: Array, z: Array, pull: Array, channels: Array
) -> None:
    """Add one correlated input's channels times pull · hat/φ(z), by cell.

    A knot's hat is 1 at the knot, and falls linearly in Φ(z) to 0 at its neighbours. So each cell
    has two: that of the knot on its right rises across it, and that of the knot on its left falls.
    """
    edges = np.concatenate([[-np.inf], knots, [np.inf]])
    mass = normal_mass(edges[:-1], edges[1:])[cell]
    # Probabilities are measured from the nearer tail, where they keep their digits.
    tail = ndtr(-np.abs(z))
    right = z > 0
    rising = np.where(right, ndtr(-edges)[cell] - tail, tail - ndtr(edges)[cell])
    falling = np.where(right, tail - ndtr(-edges)[cell + 1], ndtr(edges)[cell + 1] - tail)
    factor = pull / (mass * normal_density(z))
    # The last cell has no knot on its right, and the first has none on its left.
    for side, hat in enumerate((rising * (cell < len(knots)), falling * (cell > 0))):
        for channel, values in enumerate(channels * (hat * factor)):
            sums[:, side, channel] += np.bincount(cell, values, len(sums))
