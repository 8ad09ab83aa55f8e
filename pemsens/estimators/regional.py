"""Regional sensitivities: the derivatives by an input's CDF value at each knot.

Raising one CDF value moves probability from the cell on its right to the cell on its left, so each
derivative is the difference of two cell values q (Millwater, Singh and Cortina 2012, Eq. 1). For
independent inputs, q is the mean within the cell; correlation adds a term from the copula.

An input with several columns has its distribution changed in all of them together. Its sums are
their mean, so each derivative is multiplied by their number.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtr

from pemsens.core.records import CriticalRange, Curve, Regions
from pemsens.core.runs import Array
from pemsens.estimators.cell_sums import CellSums
from pemsens.estimators.cells import DEFAULT_EXTENT
from pemsens.estimators.control import PRECISION, Control
from pemsens.estimators.critical import Excesses, critical_ranges
from pemsens.estimators.observations import kind_of_cells
from pemsens.estimators.replicates import (
    Replicates,
    leave_one_out,
    noise_level,
    variance,
    widening,
)
from pemsens.estimators.screening import screening
from pemsens.estimators.sums import CHANNELS, FAILURE, FIRST, SECOND, SQUARED_WEIGHT, WEIGHT, Total
from pemsens.inputs.discrete import Discrete

END_CELL_SHARE = 0.05  # of the failures: more knots are shown until an end cell holds no more

# The chances that noise alone gives any resolved knot on a curve, gives a critical range to an
# input that matters, and gives importance to an input.
FALSE_RESOLVED = 0.01
FALSE_RANGE = 0.005
FALSE_IMPORTANCE = 0.001

# A cell needs this many samples before its own scatter says how noisy it is.
FEWEST_FOR_MEAN = 10
FEWEST_FOR_STD = 30
NEARLY_EMPTY = 5  # a cell with fewer samples borrows the scatter of all the rows
SHORTFALL = 2  # standard errors by which a cell's weight may fall below its probability by chance


def regions(
    replicates: Replicates,
    i: int,
    like: Replicates | None = None,
    slack: float = 0,
    control: Control | None = None,
) -> Regions:
    """The regional sensitivities of P_f, the mean and the std to input i, and its critical ranges.

    Parameters
    ----------
    like
        Other sums whose failures choose the knots, so that the two results can be compared.
    slack
        A surrogate's relative error in P_f, which may lean another way in each cell.
    control
        A control variate for the curves of the mean and the std.
    """
    variable = replicates.tally.inputs.variables[i]
    marginal = variable.marginal
    columns = replicates.count(i)
    cells = cell_sums(replicates, i, like)
    of_mean, of_std = _moment_curves(replicates, cells, i, like or replicates, control)
    if replicates.probability[0]:
        failure_fields = _failure_fields(replicates, cells, i, slack)
    else:
        failure_fields = _fields_without_failures(len(cells.knots))
    values: Array | tuple[()] = ()
    if isinstance(marginal, Discrete) and not variable.depends_on:
        values = marginal.cell_values(cells.knots)
    return Regions(
        unit=variable.unit,
        cdf=ndtr(cells.knots),
        u=cells.knots,
        x=marginal.from_normal(cells.knots),
        values=values,
        given=variable.depends_on,
        failure_probability=_times(_failure_curve(replicates, cells, columns), columns),
        mean=_times(of_mean, columns),
        std=_times(of_std, columns),
        **failure_fields,
    )


def loss_fields(replicates: Replicates, i: int, like: Replicates) -> dict[str, Any]:
    """The fields of `Regions` on the loss, in the cells that the failures of `like` call for.

    In these sums the response is the loss, with no shift, and failure is any loss at all.
    """
    columns = replicates.count(i)
    cells = cell_sums(replicates, i, like)
    of_loss = cells.sums[..., FIRST]
    q = cells.q(FIRST)
    if replicates.known_mass:  # where a loss is rare in a cell, its safe samples only add noise
        due = cells.probability * replicates.mass[:, None]
        is_rare = ~(cells.sums[0, :, FAILURE] / cells.sums[0, :, WEIGHT] >= 0.5)
        q = np.where(is_rare, of_loss / due + cells.copula[..., FIRST], q)
    losses = max(replicates.sums.effective_failures, 1)
    degrees_of_freedom = np.full(len(cells.knots), replicates.failure_degrees_of_freedom)
    # One more typical loss could have fallen in any cell, so none has an error of zero.
    typical = np.abs(of_loss[0].sum()) / max(replicates.sums.total(Total.FAILURE), 1e-300)
    one_more = np.fmin(
        typical * replicates.probability[0] / losses / cells.probability / columns,
        typical / cells.samples,
    )
    scale = replicates.tally.scale
    populated = np.ones(len(cells.knots), bool)
    curve = _curve(q * scale, (one_more * scale) ** 2, degrees_of_freedom, populated)
    shares = _shares(of_loss)
    errors = np.sqrt(variance(shares) + losses**-2) * widening(degrees_of_freedom[0])
    return {
        "loss": _times(curve, columns),
        "loss_share": shares[0],
        "loss_share_standard_error": errors,
    }


def cell_sums(replicates: Replicates, i: int, like: Replicates | None = None) -> CellSums:
    """The cells of input i: at its chosen knots, or those that the failures of `like` call for."""
    tally = replicates.tally
    knots = tally.cells.knots(i)
    used = slice(len(knots) + 1)
    sums = leave_one_out(replicates.pooled(replicates.sums.cells, i)[:, used])
    sums[..., SQUARED_WEIGHT] /= replicates.count(i)
    cells = kind_of_cells(replicates)(knots, sums, np.zeros((*sums.shape[:2], CHANNELS)))
    if i in tally.inputs.correlated:
        by_group = replicates.pooled(replicates.sums.copula, i, tally.inputs.correlated.index(i))
        hats = leave_one_out(by_group[:, used])
        aimed = not replicates.sums.equal_weights
        cells = replace(cells, copula=cells.copula_part(hats, replicates.mass, aimed=aimed))
    if i in tally.cells.chosen:
        return cells
    failure = replicates.pooled((like or replicates).sums.cells, i)[:, used, FAILURE].sum(axis=0)
    failures_below = np.cumsum(failure) / (failure.sum() or 1) * replicates.count(i)
    return _with_tails_merged(cells, failures_below)


def _with_tails_merged(cells: CellSums, failures_below: Array) -> CellSums:
    """The cells of the even grid, with each tail made one cell from where few failures lie."""
    knots = cells.knots
    first, last = np.flatnonzero(np.abs(knots) == DEFAULT_EXTENT)
    while first > 0 and failures_below[first] > END_CELL_SHARE:
        first -= 1
    while last < len(knots) - 1 and failures_below[-1] - failures_below[last] > END_CELL_SHARE:
        last += 1
    starts = np.r_[0, first + 1 : last + 2]
    mass = cells.probability[:, None]
    return replace(
        cells,
        knots=knots[first : last + 1],
        sums=np.add.reduceat(cells.sums, starts, axis=1),
        copula=np.add.reduceat(cells.copula * mass, starts, axis=1) / np.add.reduceat(mass, starts),
    )


def excess(replicates: Replicates, cells: CellSums) -> Array:
    """The excess p (q/P_f − 1) of each cell, whose probability is p. Shape (replicates, cells)."""
    # The sampled probability cancels noise, when it shares its samples with the failures.
    probability = cells.probability if replicates.known_mass else _shares(cells.sums[..., WEIGHT])
    coupled = cells.probability * cells.copula[..., FAILURE] / replicates.probability[:, None]
    return _shares(cells.sums[..., FAILURE]) - probability + coupled


def normalized(derivative: Array, resolved: Array) -> Array:
    """Millwater's measure: the size of each derivative, over that of the largest.

    Only a resolved knot may set the scale, or noise would.
    """
    return np.abs(derivative) / (np.abs(derivative[resolved]).max() if resolved.any() else np.nan)


def _shares(by_cell: Array) -> Array:
    return by_cell / by_cell.sum(axis=1, keepdims=True)


def _times(curve: Curve, columns: int) -> Curve:
    """From the mean over an input's columns to their sum."""
    summed = {
        key: columns * np.array(getattr(curve, key), float)
        for key in ("derivative", "standard_error")
    }
    return Curve(**{**dict(curve), **summed})


def _failure_curve(replicates: Replicates, cells: CellSums, columns: int) -> Curve:
    """The derivatives of P_f."""
    q = cells.q(FAILURE)
    unmet: Array | float = 0.0
    if replicates.known_mass:
        copula = cells.copula[..., FAILURE]
        due = cells.probability * replicates.mass[:, None]
        # Where failure is rare in a cell, its few heavy safe samples would only add noise.
        rare = q[0] - copula[0] < 0.5
        # Where the rows fall well short of a cell's probability, they have missed its safe part.
        missed = (1 - cells.sums[0, :, WEIGHT] / due[0]) * np.sqrt(cells.samples) > SHORTFALL
        by_probability = cells.sums[..., FAILURE] / due + copula
        q = np.where(rare | missed, by_probability, q)
        if not replicates.sums.equal_weights:
            # A lesser shortfall may be chance, or else heavy safe samples that were not drawn.
            unmet = np.fmax(q[0] - by_probability[0], 0)
    # One more failure could have fallen in any cell, so none has an error of zero.
    sums = replicates.sums
    typical_weight = np.divide(sums.total(Total.SQUARED_FAILURE), sums.total(Total.FAILURE))
    one_more = typical_weight / replicates.mass[0] / cells.probability / columns
    one_more = np.fmin(one_more, 1 / cells.samples)
    degrees_of_freedom = np.full(len(cells.knots), replicates.failure_degrees_of_freedom)
    return _curve(q, one_more**2 + unmet**2, degrees_of_freedom, np.ones(len(cells.knots), bool))


def _moment_curves(
    replicates: Replicates, cells: CellSums, i: int, like: Replicates, control: Control | None
) -> tuple[Curve, Curve]:
    """The derivatives of the response's mean, and those of its standard deviation."""

    def raw_moments(cells: CellSums) -> Array:
        return np.array([cells.q(FIRST), cells.q(SECOND)])

    first, second = raw_moments(cells)
    mean, std = replicates.moments[:2, :, None]
    samples = cells.samples
    scatter = std[0]
    least_error = 0.0
    if control:
        # Its rows may be only some of the samples, and must reach every cell that those fill.
        control_samples = cell_sums(control.response, i, like).samples
        if np.all(control_samples[samples >= FEWEST_FOR_MEAN] > 0):
            first, second = control(lambda sample: raw_moments(cell_sums(sample, i, like)))
            mean, std = control.moments[:, :, None]
            samples = control_samples
            scatter = control.residual_std
            least_error = PRECISION

    scale = replicates.tally.scale
    q_of_std = (second - 2 * mean * first) / (2 * std)
    fewest = np.minimum(samples[:-1], samples[1:])  # on either side of each knot
    degrees_of_freedom = np.minimum(
        replicates.degrees_of_freedom, np.maximum(fewest, NEARLY_EMPTY) - 1
    )
    borrowed = np.where(samples < NEARLY_EMPTY, (scatter * scale) ** 2 / samples, 0)
    extra_variance = borrowed + (least_error * scale) ** 2
    # A square scatters the more, the farther a cell's mean lies from the overall one.
    leverage = np.nan_to_num(1 + ((first[0] - mean[0]) / std[0]) ** 2)
    of_mean = _curve(first * scale, extra_variance, degrees_of_freedom, fewest >= FEWEST_FOR_MEAN)
    of_std = _curve(
        q_of_std * scale, extra_variance * leverage, degrees_of_freedom, fewest >= FEWEST_FOR_STD
    )
    return of_mean, of_std


def _curve(q: Array, extra_variance: Array, degrees_of_freedom: Array, populated: Array) -> Curve:
    """The differences of the cell values q, shape (replicates, cells), with their errors.

    Each cell's `extra_variance` adds to the jackknife's. Only `populated` knots can be resolved.
    """
    derivatives = q[:, :-1] - q[:, 1:]
    derivative = derivatives[0]
    error = np.sqrt(variance(derivatives) + extra_variance[:-1] + extra_variance[1:])
    level = noise_level(degrees_of_freedom, FALSE_RESOLVED, len(derivative))
    resolved = (np.abs(derivative) > error * level) & populated
    return Curve(
        derivative=derivative,
        standard_error=error * widening(degrees_of_freedom),
        normalized=normalized(derivative, resolved),
        resolved=resolved,
    )


def _fields_without_failures(knots: int) -> dict[str, Any]:
    """The fields of `Regions` that need failures, as lists of the right length with no values."""
    return {
        "elasticity": (None,) * knots,
        "elasticity_standard_error": (None,) * knots,
        "failure_share": (None,) * (knots + 1),
        "failure_share_standard_error": (None,) * (knots + 1),
    }


def _failure_fields(
    replicates: Replicates, cells: CellSums, i: int, slack: float
) -> dict[str, Any]:
    """The fields of `Regions` that say where the failures lie along input i."""
    columns = replicates.count(i)
    failures = replicates.sums.effective_failures * columns
    excesses = excess(replicates, cells)
    elasticity = _elasticity(excesses)
    share = _shares(cells.sums[..., FAILURE])
    importance = np.maximum(excesses, 0).sum(axis=1)

    def error(values: Array) -> Array:
        one_more_failure = failures**-2
        degrees_of_freedom = replicates.failure_degrees_of_freedom
        return np.sqrt(variance(values) + one_more_failure) * widening(degrees_of_freedom)

    fields = {
        "elasticity": columns * elasticity[0],
        "elasticity_standard_error": columns * error(elasticity),
        "failure_share": share[0],
        "failure_share_standard_error": error(share),
        "importance": 0.0,
        "importance_standard_error": error(importance),
    }
    if columns == 1:
        fields["screening"] = screening(replicates, share, cells.updated_probability)

    def ranges(excesses: Array) -> tuple[CriticalRange, ...] | None:
        """The ranges that these excesses single out, or None if they are all noise."""
        matters, evident = _significance(replicates, cells, i, excesses, slack)
        judged = Excesses(
            cells.knots, excesses, evident, share[0], cells.updated_probability, failures
        )
        return critical_ranges(replicates.tally.inputs.variables[i], judged) if matters else None

    if (critical := ranges(excesses)) is not None:
        fields["importance"] = min(importance[0], 1)
        fields["critical"] = critical
    if i in replicates.tally.inputs.correlated:
        without_copula = replace(cells, copula=np.zeros_like(cells.copula))
        fields["gathered"] = ranges(excess(replicates, without_copula)) or ()
    return fields


def _elasticity(excesses: Array) -> Array:
    """The excess of all the cells to the left of each knot."""
    return np.cumsum(excesses, axis=1)[:, :-1]


class _Significance(NamedTuple):
    """Whether an input matters at all, and whether each cell's excess is more than noise."""

    matters: bool
    evident: Array


def _significance(
    replicates: Replicates, cells: CellSums, i: int, excesses: Array, slack: float
) -> _Significance:
    """Test each cell's excess, and each knot's elasticity, against its noise."""
    columns = replicates.count(i)
    failures = replicates.sums.effective_failures * columns
    degrees_of_freedom = replicates.failure_degrees_of_freedom
    count = excesses.shape[1]
    tested = np.hstack([excesses, _elasticity(excesses)])

    # Noise is at least what an input with no influence would show.
    of_cells = cells.updated_probability
    p = np.append(of_cells, np.cumsum(of_cells)[:-1]).clip(0, 1)
    least_variance = p * (1 - p) / failures * max(1 - replicates.probability[0], 0)
    least_variance += (slack * p * (1 - p)) ** 2
    noise = np.sqrt(np.maximum(variance(tested), least_variance) + failures**-2)

    tests = len(noise) * _inputs_tested_together(replicates, i)
    importance_level = noise_level(degrees_of_freedom, FALSE_IMPORTANCE, tests)
    matters = np.any(np.abs(tested[0]) > noise * importance_level)
    range_level = noise_level(degrees_of_freedom, 2 * FALSE_RANGE, count)  # a one-sided test
    evident = excesses[0] > noise[:count] * range_level

    # If each failure counts once and alike, an exact test serves, which takes far fewer of them.
    independent = i not in replicates.tally.inputs.correlated
    if replicates.sums.equal_weights and independent and columns == 1:
        p_values = _binomial_p_values(replicates, cells)
        evident |= (p_values < FALSE_RANGE / count) & (excesses[0] > 0)
        matters |= p_values.min() < FALSE_IMPORTANCE / count
    return _Significance(bool(matters), evident)


def _inputs_tested_together(replicates: Replicates, i: int) -> int:
    """How many inputs share one chance of a false importance with input i, itself included.

    The correlated inputs all do. Their copula's term can be so noisy that an importance which
    arose by chance would be large, and among hundreds of inputs one would often arise.
    """
    inputs = replicates.tally.inputs
    correlated = set(inputs.correlated).intersection(inputs.first_column.values())
    return len(correlated) if i in correlated else 1


def _binomial_p_values(replicates: Replicates, cells: CellSums) -> Array:
    """The chance of at least each cell's failures, if they fell among the rows at random."""
    failure = cells.sums[0, :, FAILURE]
    weight = cells.sums[0, :, WEIGHT]
    failures = int(replicates.sums.total(Total.FAILURES))
    return bdtrc(np.round(failures * failure / failure.sum()) - 1, failures, weight / weight.sum())
