"""The tally's sums, against the same sums written directly in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from pemsens.core.events import AtLeast, Threshold, mode_failure
from pemsens.core.quantities import RESPONSE, margin_key
from pemsens.core.runs import Runs, Stage
from pemsens.estimators import tally as tally_module
from pemsens.estimators.cells import Cells
from pemsens.estimators.sums import CHANNELS, FIRST, SECOND, WEIGHT, Total
from pemsens.estimators.tally import Tally, block_rows
from support import distributed, inputs_of, normals
from truths import from_normal, scipy_distribution

ROWS = 3000
GROUPS = (0, 2, 5)  # with gaps, as thinning may leave
SHIFT = 1.5
SCALE = 2.0
RHO = 0.6
INDEPENDENT = inputs_of(normals(3))
CORRELATED = inputs_of(normals(3), [{"between": ["x1", "x2"], "pearson": RHO}])
SCALINGS = {"a": (1.0, 0.5), "b": (0.0, 3.0)}
EITHER_MODE = AtLeast(1, (mode_failure("a"), mode_failure("b")))


def sample(inputs=INDEPENDENT, weighted=True):
    """Rows with a response and two margins, of which each is negative in some of them."""
    rng = np.random.default_rng(0)
    u = 1.5 * rng.standard_normal((ROWS, len(inputs)))
    rows = Runs.at(inputs.coordinates, inputs.from_normal(u), Stage.SAMPLING, u=u)
    return replace(
        rows,
        quantities={
            RESPONSE: 2 - u[:, 0] + u[:, 1] * u[:, -1],
            margin_key("a"): 1 - u[:, 0],
            margin_key("b"): 2 + u[:, 1],
        },
        weight=rng.random(ROWS) / ROWS if weighted else np.full(ROWS, 1 / ROWS),
        group=rng.choice(GROUPS, ROWS).astype(np.uint8),
    )


def tally_of(inputs=INDEPENDENT, **changes):
    return replace(Tally(inputs, Threshold(), Cells(), SHIFT, SCALE, SCALINGS), **changes)


def direct_totals(values, weight, shift=SHIFT, scale=SCALE):
    failed = np.isnan(values)
    w = weight[~failed]
    d = (values[~failed] - shift) / scale
    fails = values[~failed] <= 0
    totals = {
        Total.WEIGHT: w.sum(),
        Total.FAILURE: w[fails].sum(),
        Total.D1: w @ d,
        Total.D2: w @ d**2,
        Total.D3: w @ d**3,
        Total.D4: w @ d**4,
        Total.UNDEFINED: weight[failed].sum(),
        Total.SQUARED_WEIGHT: w @ w,
        Total.SQUARED_FAILURE: w[fails] @ w[fails],
        Total.ROWS: len(values),
        Total.FAILURES: fails.sum(),
        Total.FAILED_RUNS: failed.sum(),
        Total.NO_RESULT: 0,
    }
    return [totals[which] for which in Total]


def direct_channels(rows):
    """Shape (rows, channels), with the squared weight last."""
    d = (rows.response - SHIFT) / SCALE
    return (rows.weight * np.array([d**0, rows.response <= 0, d, d**2, rows.weight])).T


def assert_same(sums, expected, names=("totals", "cells", "copula", "scores", "heaviest", "modes")):
    for name in names:
        assert_allclose(getattr(sums, name), getattr(expected, name), atol=1e-12, err_msg=name)


@pytest.mark.parametrize("weighted", [True, False])
def test_totals_by_group(weighted):
    rows = sample(weighted=weighted)
    sums = tally_of().of(rows)
    assert sums.groups == len(GROUPS) and sums.equal_weights != weighted
    for totals, heaviest, group in zip(sums.totals, sums.heaviest, GROUPS, strict=True):
        members = rows[rows.group == group]
        assert_allclose(totals, direct_totals(members.response, members.weight))
        assert heaviest == members.weight.max()


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize(
    "cells",
    [Cells(), Cells(extent=20), Cells(chosen={1: np.array([-1, 0.3])})],
    ids=["grid", "wide grid", "chosen knots"],
)
def test_sums_by_cell(cells, weighted):
    rows = sample(weighted=weighted)
    by_input = tally_of(cells=cells).of(rows).cells.sum(axis=0)
    for i, sums in enumerate(by_input):
        expected = np.zeros_like(sums)
        np.add.at(expected, np.searchsorted(cells.knots(i), rows.x[:, i]), direct_channels(rows))
        assert_allclose(sums, expected, atol=1e-14)


def test_a_knot_belongs_to_the_cell_on_its_left():
    cells = Cells()
    z = np.r_[-50, cells.grid, cells.grid + 1e-6, 50]
    assert np.array_equal(cells.locate(z[None])[0], np.searchsorted(cells.grid, z))


@pytest.mark.parametrize("family", ["normal", "lognormal", "gumbel"])
def test_sums_of_score_functions(family):
    inputs = inputs_of({"x1": distributed(family, 10, 2), "x2": distributed("normal", 0, 1)})
    rows = sample(inputs)
    x = from_normal(scipy_distribution(family, 10, 2), rows.u[:, 0])
    channels = direct_channels(rows)[:, :CHANNELS]

    def centred(products):
        """Only covariances are used, so a score function may be off by a constant."""
        return products - products[WEIGHT] * channels.sum(axis=0) / rows.weight.sum()

    by_parameter = tally_of(inputs).of(rows).scores.sum(axis=0)[0]
    for sums, step in zip(by_parameter, 1e-5 * np.eye(2), strict=True):
        above = scipy_distribution(family, *([10, 2] + step)).logpdf(x)
        below = scipy_distribution(family, *([10, 2] - step)).logpdf(x)
        expected = centred((above - below) / 2e-5 @ channels)
        # The Gumbel's come from a table, which rounds z by up to 0.004.
        assert_allclose(centred(sums), expected, atol=1e-3 * np.abs(expected).max())


def test_sums_for_the_copula():
    rows = sample(CORRELATED)
    rows = rows[np.abs(rows.x[:, 0]) < 5]  # where a plain CDF keeps enough digits
    knots = np.array([-1, 0.3, 2])
    z, partner = rows.x[:, :2].T
    pull = (z - RHO * partner) / (1 - RHO**2) - z
    sums = tally_of(CORRELATED, cells=Cells(chosen={0: knots})).of(rows).copula.sum(axis=0)[0]
    for k, peak in enumerate(np.eye(len(knots))):
        hat = np.interp(stats.norm.cdf(z), [0, *stats.norm.cdf(knots), 1], [0, *peak, 0])
        expected = (pull * hat / stats.norm.pdf(z)) @ direct_channels(rows)[:, :CHANNELS]
        assert_allclose(sums[k, 0] + sums[k + 1, 1], expected, rtol=1e-6)


def test_sums_add_across_chunks():
    rows = sample(CORRELATED)
    tally = tally_of(CORRELATED)
    sums = tally.empty(len(GROUPS))
    for k, group in enumerate(GROUPS):
        members = rows[rows.group == group]
        for chunk in (members[:1], members[1:400], members[400:]):
            sums.add(k, tally.of(chunk))
    assert_same(sums, tally.of(rows))


def test_sums_do_not_depend_on_the_size_of_blocks_or_segments(monkeypatch):
    rows = sample(CORRELATED)
    whole = tally_of(CORRELATED).of(rows)
    monkeypatch.setattr(tally_module, "SEGMENT_ROWS", 700)
    monkeypatch.setattr(tally_module, "block_rows", lambda dimension: 64)
    assert_same(tally_of(CORRELATED).of(rows), whole)


def test_scaled_sums_are_those_of_scaled_weights():
    rows = sample(CORRELATED)
    tally = tally_of(CORRELATED)
    assert_same(tally.of(rows).scaled(3), tally.of(replace(rows, weight=3 * rows.weight)))


def test_rows_in_blocks_say_the_same_with_less_authority():
    rows = sample()
    sums = tally_of().of(rows)
    weight = rows.weight[rows.response <= 0]
    assert sums.effective_failures == approx(weight.sum() ** 2 / (weight @ weight))
    assert sums.in_blocks(4).effective_failures == approx(sums.effective_failures / 4)
    assert sums.in_blocks(4).total(Total.FAILURE) == sums.total(Total.FAILURE)


@pytest.mark.parametrize("weighted", [True, False])
def test_failed_runs_are_counted_and_enter_no_other_sum(weighted):
    rows = sample(CORRELATED, weighted)
    rows = rows.with_failed(rows.x[:, 2] > 1)
    tally = tally_of(CORRELATED)
    sums = tally.of(rows)
    assert_allclose(sums.totals.sum(axis=0), direct_totals(rows.response, rows.weight))
    assert_same(sums, tally.of(rows.finished()), names=("cells", "copula", "scores"))


def test_a_block_in_which_every_run_failed():
    rows = sample(CORRELATED).with_failed(np.ones(ROWS, bool))
    sums = Tally.around(CORRELATED, Threshold(), Cells(), rows).of(rows)
    assert sums.total(Total.FAILED_RUNS) == ROWS and sums.total(Total.WEIGHT) == 0
    assert not sums.cells.any() and not sums.scores.any()


@pytest.mark.parametrize("weighted", [True, False])
def test_each_mode_is_summed_overall_and_where_the_system_fails(weighted):
    rows = sample(weighted=weighted)
    rows = rows.with_failed(rows.x[:, 2] > 2)
    margins = np.array([rows.quantities[margin_key(name)] for name in SCALINGS])
    fails = (margins <= 0).any(axis=0)
    by_mode = tally_of(event=EITHER_MODE).of(rows).modes.sum(axis=0)
    for sums, margin, scaling in zip(by_mode, margins, SCALINGS.values(), strict=True):
        assert_allclose(sums[0], direct_totals(margin, rows.weight, *scaling))
        assert_allclose(sums[1], direct_totals(margin[fails], rows.weight[fails], *scaling))


def test_a_system_without_a_response_has_failures_and_no_moments():
    rows = sample()
    margins = {key: values for key, values in rows.quantities.items() if key != RESPONSE}
    rows = replace(rows, quantities=margins)
    sums = Tally.suiting(INDEPENDENT, EITHER_MODE, {}, rows).of(rows)
    fails = np.min(list(margins.values()), axis=0) <= 0
    assert sums.total(Total.FAILURE) == approx(rows.weight[fails].sum())
    assert not sums.totals[:, Total.D1 : Total.D4 + 1].any()
    assert not sums.cells[..., [FIRST, SECOND]].any()


def test_the_shift_keeps_the_variance_of_a_response_far_from_zero():
    rows = sample(weighted=False)
    far = rows.with_quantities({RESPONSE: 1e9 + rows.response})
    tally = Tally.around(INDEPENDENT, Threshold(), Cells(), far)
    sums = tally.of(far)
    variance = (sums.total(Total.D2) - sums.total(Total.D1) ** 2) * tally.scale**2
    assert variance == approx(rows.response.var(), rel=1e-6)


def test_cells_extend_past_distant_failures():
    rows = sample()
    u = rows.u / 10 + [9, 0, 0]
    tally = Tally.suiting(INDEPENDENT, Threshold(), {}, replace(rows, x=u, u=u))
    assert tally.cells.grid[-1] >= 9 + 2


def test_blocks_shrink_as_inputs_multiply():
    sizes = [block_rows(dimension) for dimension in (0, 1, 30, 300, 10**5)]
    assert sizes == sorted(sizes, reverse=True) and sizes[0] > sizes[-1] > 0
