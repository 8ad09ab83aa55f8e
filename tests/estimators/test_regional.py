from functools import cache
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import pemsens
from support import (
    R_MINUS_S,
    REFERENCE,
    ROOT,
    WITH_REGIONS,
    case,
    distributed,
    floats,
    lognormal_pair,
    normals,
    run,
)
from truths import binomial

QUANTITIES = ("failure_probability", "mean", "std")
KNOTS = np.linspace(-4, 4, 17)  # of the reference's curves, in standard normal space
SAMPLES = 2**18


def standardized_errors(name, result):
    """The error of each resolved derivative over its stated standard error.

    The truth is quadrature that is good to 0.02% of a curve's peak.
    """
    errors = []
    for variable, expected in REFERENCE[name]["regions"].items():
        regions = result.regions[variable]
        shared = np.abs(regions.u) <= 4
        assert floats(regions.x)[shared] == approx(expected["x"], rel=5e-5, abs=1e-9)  # five digits
        for quantity in QUANTITIES:
            curve = getattr(regions, quantity)
            error = floats(curve.derivative)[shared] - expected[quantity]
            errors += list(
                (error / floats(curve.standard_error)[shared])[np.array(curve.resolved)[shared]]
            )
    return np.abs(errors)


@cache
def sampled(name, method):
    return pemsens.run(case(name, "none", method=method, samples=SAMPLES))


def between_cells(variances):
    """The standard error of the difference between each cell's estimate and the next one's."""
    return np.sqrt(variances[:-1] + variances[1:])


@pytest.mark.parametrize("method", ["monte-carlo", "sobol"])
@pytest.mark.parametrize("name", WITH_REGIONS)
def test_derivatives_agree_with_quadrature(name, method):
    """A derivative is a difference of means in two cells, so the truth gives its standard error."""
    reference = REFERENCE[name]
    cell_probabilities = np.diff(stats.norm.cdf([-np.inf, *KNOTS, np.inf]))
    counts = SAMPLES * cell_probabilities
    for variable, expected in reference["regions"].items():
        regions = sampled(name, method).regions[variable]
        shared = np.abs(regions.u) <= 4

        failing = reference["probability"] * floats(expected["failure_share"]) / cell_probabilities
        variances = np.maximum(failing * (1 - failing), 0)
        # A handful of failures is too few for their count to be normal.
        enough = (counts * variances)[:-1] + (counts * variances)[1:] >= 10
        errors = (
            floats(regions.failure_probability.derivative)[shared] - expected["failure_probability"]
        )
        assert enough.sum() >= 5
        assert np.all(np.abs(errors[enough]) < 4 * between_cells(variances / counts)[enough])

        # Near the centre, the response scatters about as much within a cell as overall.
        central = np.abs(KNOTS) <= 2
        tolerances = 4 * between_cells(reference["std"] ** 2 / counts)
        for quantity in ("mean", "std"):
            errors = floats(getattr(regions, quantity).derivative)[shared] - expected[quantity]
            assert np.all(np.abs(errors[central]) < tolerances[central])


@pytest.mark.parametrize("method", ["monte-carlo", "sobol"])
@pytest.mark.parametrize("name", WITH_REGIONS)
def test_no_resolved_derivative_understates_its_error(name, method):
    errors = standardized_errors(name, sampled(name, method))
    assert len(errors) > 30 and errors.max() < 4


@pytest.mark.many_seeds
@pytest.mark.parametrize(
    "sampling",
    [
        {"method": "monte-carlo", "samples": 50_000},
        {"method": "sobol", "samples": 50_000},
        {"budget": 20_000},
    ],
    ids=str,
)
def test_intervals_of_resolved_derivatives_cover(sampling):
    errors = [
        standardized_errors(name, pemsens.run(case(name, "none", seed=seed, **sampling)))
        for name in WITH_REGIONS
        for seed in range(25)
    ]
    assert 0.9 <= np.mean(np.concatenate(errors) < 1.96) <= 0.99


def test_millwaters_equation_1_by_perturbing_the_cdf():
    cdf, step = np.array([0.05, 0.3, 0.6, 0.9]), 1e-3
    edges = [-9, *stats.norm.ppf(cdf), 9]

    def integrated(perturbed):
        """P_f, mean and std of g = 2.5 − x1 − x2 − x1²/5, with each cell of x1 rescaled."""
        factors = np.diff([0, *perturbed, 1]) / np.diff([0, *cdf, 1])

        def terms(x):
            centre = 2.5 - x - x * x / 5
            return stats.norm.pdf(x) * np.array([stats.norm.sf(centre), centre, centre**2 + 1])

        cells = [integrate.quad_vec(terms, a, b)[0] for a, b in pairwise(edges)]
        failure, mean, square = factors @ cells
        return np.array([failure, mean, np.sqrt(square - mean**2)])

    differences = [
        (integrated(cdf + step * e) - integrated(cdf - step * e)) / (2 * step) for e in np.eye(4)
    ]
    settings = {"regions": {"cdf": cdf}, "sampling": {"samples": 2**18, "seed": 1}}
    regions = pemsens.run(
        pemsens.Study(normals(2), "2.5 - x1 - x2 - x1**2 / 5", **settings)
    ).regions["x1"]
    for quantity, expected in zip(QUANTITIES, np.transpose(differences), strict=True):
        curve = getattr(regions, quantity)
        assert floats(curve.derivative) == approx(expected, rel=0.05, abs=1e-3)


@pytest.mark.parametrize("name", WITH_REGIONS)
def test_shares_and_importance(name):
    result = pemsens.run(case(name, "none", budget=100_000))
    for variable, expected in REFERENCE[name]["regions"].items():
        regions = result.regions[variable]
        excess = np.diff([0, *expected["elasticity"], 0])
        assert regions.importance == approx(excess[excess > 0].sum(), abs=0.01)
        below = np.cumsum(regions.failure_share)[:-1][np.abs(regions.u) <= 4]
        assert below == approx(np.cumsum(expected["failure_share"])[:-1], abs=0.01)
        assert 0.8 <= sum(part.share for part in regions.critical) <= 1 + 1e-12


def test_labels_find_both_tails_and_the_centre():
    both = pemsens.run(case("rp75", budget=20_000)).regions["x1"].critical
    assert [part.label.split()[0] for part in both] == ["left", "right"]
    (centre,) = pemsens.run(case("rp31", budget=20_000)).regions["x1"].critical
    assert (centre.label, centre.lower, centre.upper) == ("center", -0.5, 0.5)


def test_empty_cells_are_null_and_cells_without_failures_have_an_error():
    regions = run(normals(2), "1 - x1", method="monte-carlo", samples=500).regions["x1"]
    curve = regions.failure_probability
    assert curve.derivative[0] is curve.standard_error[0] is regions.mean.derivative[0] is None
    assert curve.derivative[8] == 0 and curve.standard_error[8] > 0 and not curve.resolved[8]
    assert max(n for n, ok in zip(curve.normalized, curve.resolved, strict=True) if ok) == 1


def test_knots_in_a_variables_own_units():
    regions = pemsens.run(
        lognormal_pair(regions={"x": {"R": [400, 450]}}, sampling={"samples": 5000})
    ).regions
    assert regions["R"].x == approx((400, 450)) and len(regions["R"].failure_share) == 3
    assert len(regions["S"].x) >= 17


@pytest.mark.parametrize(("pearson", "truth"), [(0.5, 5.97504e-5), (-0.5, 7.64347e-3)])
def test_correlated_probability(pearson, truth):
    assert pemsens.run(lognormal_pair(pearson)).failure.probability == approx(truth, rel=0.02)


def test_the_copula_term():
    result = pemsens.run(lognormal_pair(0.5))
    regions, by_mean = result.regions["R"], result.parameters["R"].mean.failure_probability
    for u, truth in {-2: 1.2594e-4, -1: 9.7473e-5, 0: 7.5136e-5}.items():
        curve, knot = regions.failure_probability, regions.u.index(u)
        assert curve.derivative[knot] == approx(truth, rel=0.1)
        assert curve.standard_error[knot] < 0.1 * truth
    assert by_mean.derivative == approx(-3.292e-6, rel=0.03)


@pytest.mark.parametrize(
    ("sampling", "truth"),
    [
        ({"budget": 20_000}, approx(R_MINUS_S, rel=0.05)),
        ({"method": "monte-carlo", "samples": 400_000}, binomial(R_MINUS_S, 400_000)),
    ],
    ids=["aimed", "plain"],
)
def test_constant_and_ignored_inputs_get_no_blame(sampling, truth):
    changes = {
        "variables.idle": distributed("gumbel", 1, 1),
        "variables.twin": distributed("normal", 0, 1),
        "variables.k": distributed("lognormal", 1, 0),
        "correlations.twin.S": 0.8,
        "model.expression": "k * R - S",
    }
    result = pemsens.run(lognormal_pair(sampling={"seed": 1, **sampling}).updated(changes))
    assert result.failure.probability == truth
    for name in ("idle", "twin", "k"):
        assert (result.regions[name].importance, result.regions[name].critical) == (0, ())
    assert result.regions["S"].importance > 0.85


def chain(links, pearson, margin):
    """A study of equally correlated normal strengths, which `margin` takes as one array."""
    variables = normals(links)
    pairs = [{"between": list(pair), "pearson": pearson} for pair in combinations(variables, 2)]
    return pemsens.Study(variables, {"python": margin, "array": True}, correlations=pairs)


@pytest.mark.parametrize("seeds", [1, pytest.param(5, marks=pytest.mark.many_seeds)])
def test_no_link_of_a_strongly_correlated_chain_is_blamed_alone(seeds):
    """A link is the only one to fail in at most a fortieth of the failures, by symmetry."""
    study = chain(40, 0.95, lambda x: 3.5 + x.min(axis=1))
    for seed in range(seeds):
        regions = pemsens.run(study, budget=3000, seed=seed).regions
        assert max(link.importance for link in regions.values()) < 0.1


def test_the_one_link_that_decides_is_found_among_correlated_ones():
    result = pemsens.run(chain(20, 0.8, lambda x: 3 + x[:, 0]), budget=5000, seed=1)
    assert [name for name, link in result.regions.items() if link.importance] == ["x1"]
    assert result.regions["x1"].importance > 0.9


@pytest.mark.many_seeds
def test_derivatives_cover_in_cells_whose_safe_part_is_hardly_sampled():
    """Rows that are aimed at failure say little of how often x1 is far out and the design safe."""

    def chance_of_failure(spread, lower, upper):
        def failing(x):
            return stats.norm.pdf(x) * stats.norm.sf((4.5 - x) / spread)

        return integrate.quad(failing, lower, upper)[0] / -np.diff(stats.norm.sf([lower, upper]))[0]

    errors = []
    for spread, seed in product((0.4, 0.8), range(10)):
        regions = run(normals(2), f"4.5 - x1 - {spread} * x2", budget=2000, seed=seed).regions["x1"]
        by_cell = [chance_of_failure(spread, *cell) for cell in pairwise([-9, *regions.u, 9])]
        curve = regions.failure_probability
        error = (floats(curve.derivative) + np.diff(by_cell)) / floats(curve.standard_error)
        errors += list(np.abs(error[floats(regions.u) >= 3]))
    assert np.mean(np.array(errors) < 1.96) >= 0.9


@pytest.mark.parametrize("seeds", [3, pytest.param(20, marks=pytest.mark.many_seeds)])
def test_the_control_variate_smooths_the_moments_curves(seeds, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from smooth_curves import errors

    sizes, covered = np.array(
        [figures for (name, _), figures in errors(seeds).items() if name != "d"]
    ).T
    assert sizes.max() < 0.02 and covered.mean() > 0.9
