"""Distributions, problems and matrices of scipy, OpenTURNS and SALib keep their own meanings."""

import subprocess
import sys

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from pytest import approx
from SALib import ProblemSpec
from SALib.test_functions import Ishigami
from SALib.util import scale_samples
from scipy import stats
from scipy.special import ndtr

import pemsens
from pemsens.study.foreign import from_openturns, from_scipy
from support import distributed, inputs_of, normals

SCORES = np.linspace(-5.3, 5.1, 14)
NORMAL = stats.Normal(mu=1, sigma=2)
FROZEN = [
    stats.norm(2, 3),
    stats.lognorm(0.3, 5, 7),
    stats.gumbel_r(230, scale=30),
    stats.gumbel_l(loc=230, scale=30),
    stats.weibull_min(2.5, 1, 3),
    stats.invweibull(6, 1, 3),
    stats.genextreme(-0.1, 3, 0.4),
    stats.gamma(a=3, loc=1, scale=2),
    stats.expon(1, 4),
    stats.uniform(2, 3),
    stats.triang(0.25, 2, 8),
    stats.beta(2, 5, 1, 3),
    stats.bernoulli(0.3, 2),
    stats.binom(6, 0.4),
    stats.poisson(3, loc=1),
    stats.t(5, 1, 2),
    stats.nbinom(3, 0.4),
    stats.norm,
    stats.rv_discrete(values=([1, 4, 9], [0.2, 0.5, 0.3])),
    stats.rv_histogram(([1, 5, 0, 2], [0, 1, 2, 3, 4]), density=False),
]
RANDOM_VARIABLES = [
    NORMAL,
    stats.Uniform(a=2, b=5),
    3 * NORMAL + 1,
    stats.exp(NORMAL),
    stats.truncate(NORMAL, 0, 3),
    stats.make_distribution(stats.gamma)(a=0.7),
    stats.Mixture([NORMAL, NORMAL + 9], weights=[0.9, 0.1]),
]
OPENTURNS = [
    ot.Normal(2, 3),
    ot.LogNormal(0.5, 0.2, 3),
    ot.Gumbel(30, 230),
    ot.WeibullMin(3, 2.5, 1),
    ot.Frechet(3, 6, 1),
    ot.GeneralizedExtremeValue(3, 0.4, 0.1),
    ot.Gamma(3, 2, 1),
    ot.Exponential(4, 1),
    ot.Uniform(2, 3),
    ot.Triangular(2, 3, 8),
    ot.Beta(2, 5, 1, 3),
    ot.TruncatedNormal(1, 2, 0, 4),
    ot.Bernoulli(0.3),
    ot.Binomial(6, 0.4),
    ot.Poisson(3),
    ot.Geometric(0.3),
    ot.Rice(2, 1),
    ot.Student(4, 1, 2),
    ot.WeibullMax(3, 2.5, 1),
    ot.TruncatedDistribution(ot.Gumbel(558, 1013), 0.0, ot.TruncatedDistribution.LOWER),
    ot.Mixture([ot.Normal(0, 1), ot.Uniform(4, 6)], [0.7, 0.3]),
    ot.LogNormalMuSigma(500, 50).getDistribution(),
    ot.ParametrizedDistribution(ot.GumbelMuSigma(250, 40)),
]


def assert_same_distribution(given, cdf):
    """Compare our translation with the library's CDF, in normal scores since P_f feels those."""
    ours = inputs_of({"x": given}).marginals[0]
    x = ours.from_normal(SCORES)
    theirs = stats.norm.ppf([cdf(value) for value in x.tolist()])
    assert np.clip(ours.step(x)[1], -7, 7) == approx(np.clip(theirs, -7, 7), abs=3e-5)
    assert ours.stepped or ours.to_normal(x) == approx(SCORES, abs=1e-6)


@pytest.mark.parametrize(
    "given", FROZEN + RANDOM_VARIABLES, ids=range(len(FROZEN + RANDOM_VARIABLES))
)
def test_a_distribution_of_scipy(given):
    assert_same_distribution(given, given.cdf)


@pytest.mark.parametrize("given", OPENTURNS, ids=lambda given: str(given)[:20])
def test_a_distribution_of_openturns(given):
    assert_same_distribution(given, given.computeCDF)


def test_every_row_is_tried():
    tried = {given.dist.name for given in FROZEN if hasattr(given, "dist")}
    assert set(from_scipy._FROZEN) <= tried
    assert set(from_openturns._NAMED) <= {given.getClassName() for given in OPENTURNS}


def test_a_report_reopens_without_openturns():
    rice = ot.Rice(2, 1)
    variables = {"x": {"distribution": rice, "unit": "m"}, "y": ot.Normal(9, 1e-3)}
    result = pemsens.run(pemsens.Study(variables, lambda x, y: y - x), seed=1, budget=3000)
    assert result.failure.probability == approx(rice.computeComplementaryCDF(9.0), rel=0.1)
    assert not result.warnings
    assert (result.sampling.seed, result.sampling.budget) == (1, 3000)
    pemsens.save(result, "r.h5")
    code = (
        "import sys; sys.modules['openturns'] = None; import pemsens; print(pemsens.load('r.h5'))"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert shown.strip() == str(result).strip()


def test_a_what_if_takes_a_distribution_or_its_moments():
    result = pemsens.run(pemsens.Study({"x": stats.norm(3, 1)}, "x"), seed=1, budget=20_000)
    for change in ({"variables.x.mean": 3.2}, {"variables.x": stats.norm(3.2, 1)}):
        assert pemsens.whatif(result, change).failure.probability == approx(ndtr(-3.2), rel=0.05)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (stats.gamma, "needs its parameters"),
        (stats.norm([0, 1], 1), "single numbers"),
        (stats.norm(0, -1), "within the range"),
        (stats.multivariate_normal([0, 0]), "not a distribution of one variable"),
        (ot.Normal(2), "2 dimensions"),
        (ot.Mixture([ot.Normal(), ot.Dirac(0.3)]), "has steps"),
        ({"distribution": stats.norm(), "mean": 3}, "already fixes"),
    ],
    ids=range(7),
)
def test_a_distribution_that_cannot_serve_is_refused(given, cause):
    with pytest.raises(pemsens.InputError, match=cause):
        pemsens.Study({"x": given}, "x")


@pytest.mark.filterwarnings("ignore:Two-value")
@pytest.mark.parametrize(
    ("dist", "bounds"),
    [
        ("unif", [1, 4]),
        ("logunif", [1, 400]),
        ("triang", [1, 3, 0.25]),
        ("triang", [3, 0.25]),
        ("norm", [5, 2]),
        ("truncnorm", [0, 4, 1, 2]),
        ("lognorm", [0.5, 0.2]),
        ("weibull", [2, 3]),
        ("weibull", [2, 3, 1]),
    ],
)
def test_a_salib_problem_has_salibs_quantiles(dist, bounds):
    problem = {"num_vars": 1, "names": ["x"], "bounds": [bounds], "dists": [dist]}
    ours = inputs_of(problem).marginals[0].from_normal(SCORES)
    assert ours == approx(scale_samples(ndtr(SCORES)[:, None], problem)[:, 0], rel=1e-6)


@pytest.mark.parametrize(
    "function",
    [
        Ishigami.evaluate,
        lambda x: Ishigami.evaluate(x),
        lambda z, y, x: Ishigami.evaluate(np.c_[x, y, z]),
    ],
    ids=["its own", "named as a variable", "by name"],
)
def test_a_salib_function_takes_an_array_unless_it_names_the_variables(function):
    problem = ProblemSpec({"names": ["x", "y", "z"], "bounds": [[-np.pi, np.pi]] * 3})
    result = pemsens.run(pemsens.Study(problem, function, sampling={"samples": 1024}), seed=1)
    assert (result.sampling.mean, result.sampling.std) == approx((3.5, 3.7208), rel=0.02)


def test_an_array_has_the_studys_order_and_a_journal_knows_it():
    variables = {
        "a": distributed("normal", 3, 1),
        "fixed": distributed("normal", 2, 0),
        "b": distributed("normal", 0, 1),
    }
    model = {"python": lambda X, k: X[:, 0] + k * X[:, 1], "array": True}
    for names, mean in ((["a", "fixed", "b"], 2), (["b", "fixed", "a"], -1)):
        ordered = {name: variables[name] for name in names}
        study = pemsens.Study(ordered, model, constants={"k": -0.5}, sampling={"samples": 256})
        result = pemsens.run(study, seed=1, journal="j")
        assert result.moments.mean == approx(mean) and not result.reused_calls
    with pytest.raises(pemsens.InputError, match="set array = true"):
        pemsens.run(pemsens.Study(variables, lambda X: X[:, 0]))


def test_a_matrix_is_pearson_and_a_frame_goes_by_its_labels():
    matrix = [[1, 0.5, 0], [0.5, 1, -0.2], [0, -0.2, 1]]
    frame = pd.DataFrame(matrix, index=list(normals(3)), columns=list(normals(3)))
    wanted = {(frozenset(("x1", "x2")), 0.5), (frozenset(("x2", "x3")), -0.2)}
    shuffled = frame.iloc[[2, 0, 1], [1, 2, 0]]
    for given in (
        matrix,
        np.array(matrix),
        pd.DataFrame(matrix),
        shuffled,
        ot.CorrelationMatrix(matrix),
    ):
        pairs = pemsens.Study(normals(3), "x1", correlations=given).settings["correlations"]
        assert {(frozenset(pair["between"]), pair["pearson"]) for pair in pairs} == wanted


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.eye(3), "square matrix"),
        ([[4, 1], [1, 9]], "covariance"),
        ([[1, 0.5], [0.2, 1]], "mirror"),
        ([[0.9, 0], [0, 1]], "must be 1"),
        (pd.DataFrame(np.eye(2), columns=["x1", "y"]), "'y' is not a variable"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, cause):
    with pytest.raises(pemsens.InputError, match=cause):
        pemsens.Study(normals(2), "x1", correlations=matrix)


class Ramp(ot.PythonDistribution):
    """A density that rises from 0 to 2, known only by its CDF."""

    def __init__(self):
        super().__init__(1)

    def getRange(self):
        return ot.Interval([0.0], [2.0])

    def computeCDF(self, x):
        return np.clip(x[0] / 2, 0, 1) ** 2


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(
    ("given", "twin"),
    [
        (Ramp(), stats.triang(1, 0, 2)),
        (ot.SciPyDistribution(stats.gamma(2.0)), stats.gamma(2.0)),
        (ot.SciPyDistribution(stats.poisson(2.0)), stats.poisson(2.0)),
    ],
    ids=["own", "gamma", "poisson"],
)
def test_an_openturns_distribution_that_is_written_in_python(given, twin, wrapped):
    ours = inputs_of({"x": ot.Distribution(given) if wrapped else given}).marginals[0]
    z = np.linspace(-4, 4, 17)
    assert ours.from_normal(z) == approx(twin.ppf(stats.norm.cdf(z)), rel=1e-4)


@pytest.mark.parametrize(
    "given", [stats.truncnorm(-4, np.inf, 30, 7.5), stats.truncnorm(-np.inf, 1), stats.t(np.inf)]
)
def test_a_shape_of_scipy_may_be_infinite(given):
    threshold = {"below": given.ppf(0.01)}
    study = pemsens.Study({"x": given}, "x", failure=threshold, sampling={"samples": 2**16})
    pemsens.save(pemsens.run(study), "r.h5")
    assert pemsens.load("r.h5").failure.probability == approx(0.01, rel=0.03)
    assert pemsens.load("r.h5").study.settings == study.settings


def test_no_other_parameter_may_be_infinite():
    for keys in ({"mean": np.inf, "std": 1}, {"distribution": "scipy.norm", "scale": np.inf}):
        with pytest.raises(pemsens.InputError, match="expected a finite number"):
            pemsens.Study({"x": keys})


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="this scipy makes no discrete ones")
@pytest.mark.parametrize(
    ("family", "shapes"),
    [("poisson", {"mu": 3.0}), ("poisson", {"mu": 900.0}), ("geom", {"p": 0.3})],
)
def test_a_discrete_random_variable_that_scipy_cannot_invert(family, shapes):
    frozen = getattr(stats, family)(**shapes)
    assert_same_distribution(stats.make_distribution(frozen.dist)(**shapes), frozen.cdf)


TWO_NORMALS = {"num_vars": 2, "names": ["a", "b"], "bounds": [[1, 1]] * 2, "dists": ["norm"] * 2}


def failure_probability(variables, model, **settings):
    study = pemsens.Study(variables, model, sampling={"budget": 4000, "seed": 1}, **settings)
    return pemsens.run(study).failure.probability


@pytest.mark.parametrize(
    "model",
    [
        ot.SymbolicFunction(["b", "a"], ["a - 2 * b"]),
        ot.SymbolicFunction(["k", "a", "b"], ["a - k * b"]),
        ot.SymbolicFunction(["u", "v"], ["u - 2 * v"]),
        ot.PythonFunction(2, 1, lambda x: [x[0] - 2 * x[1]]),
        {"python": ot.SymbolicFunction(["a", "b"], ["a", "2 * b"]), "expression": "y0 - y1"},
    ],
    ids=["by name", "constant", "by order", "python", "outputs"],
)
def test_an_openturns_function_is_a_model(model):
    variables = {"a": ot.Normal(6, 1), "b": ot.Normal(1, 1)}
    estimate = failure_probability(variables, model, constants={"k": 2})
    assert estimate == approx(stats.norm.cdf(-4 / np.sqrt(5)), rel=0.05)


def test_an_openturns_function_whose_names_are_out_of_place_is_refused():
    with pytest.raises(pemsens.InputError, match="takes b, c"):
        pemsens.Study({"a": ot.Normal(), "b": ot.Normal()}, ot.SymbolicFunction(["b", "c"], ["b"]))


@pytest.mark.parametrize(
    "model",
    [
        lambda x: np.sum(x),
        lambda x: np.array([np.mean(x)]),
        lambda x: x[0] + x[1],
        {"python": lambda x: {"y": x[:, 0], "g": np.max(x)}, "expression": "g"},
        {"python": lambda x: np.sum(x), "on_error": "continue"},
        {"python": lambda a, b: np.sum([a, b]), "vectorized": True},
    ],
    ids=range(6),
)
def test_a_function_of_one_run_is_not_copied_to_a_batch(model):
    with pytest.raises(pemsens.errors.ModelError, match="written for one"):
        failure_probability(TWO_NORMALS, model)


@pytest.mark.parametrize(
    "model",
    [
        lambda X: np.apply_along_axis(np.sum, 1, X),
        {"python": lambda x: {"y": x.sum(axis=1), "limit": 0.0}, "expression": "y - limit"},
    ],
    ids=["as advised", "constant output"],
)
def test_a_function_of_each_row_works(model):
    assert failure_probability(TWO_NORMALS, model) == approx(0.07865, rel=0.05)


def test_a_salib_name_may_be_any_text():
    labels = ["soil depth", "k.sat"]
    problem = TWO_NORMALS | {"names": labels}
    matrix = pd.DataFrame([[1, 0.5], [0.5, 1]], labels, labels)
    estimate = failure_probability(problem, lambda x: x.sum(axis=1), correlations=matrix)
    assert estimate == approx(stats.norm.cdf(-2 / np.sqrt(3)), rel=0.05)
    table = pd.DataFrame(np.random.default_rng(0).normal(1, 1, (200, 2)), columns=labels)
    result = pemsens.analyze(pemsens.Study(problem), table.assign(g=table.sum(axis=1)))
    assert list(result.regions) == ["soil_depth", "k_sat"]
