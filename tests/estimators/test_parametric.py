import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import pemsens
from support import distributed, lognormal_pair, run
from truths import from_normal, scipy_distribution


def test_closed_forms_for_two_lognormals():
    parameters = pemsens.run(lognormal_pair()).parameters
    expected = {"R": (-6.6551e-5, 8.7477e-5), "S": (6.0845e-5, 2.37303e-4)}
    for name, pair in expected.items():
        for (_, effect), truth in zip(parameters[name], pair, strict=True):
            sensitivity = effect.failure_probability
            assert sensitivity.derivative == approx(truth, rel=0.03)
            assert sensitivity.standard_error < 0.01 * abs(truth)


def exact_distribution(spec):
    """The scipy distribution that a variable's settings describe."""
    mean, std = spec["mean"], spec["std"]
    if "truncate" in spec:
        lower, upper = (np.array(spec["truncate"]) - mean) / std
        return stats.truncnorm(lower, upper, mean, std)
    if "skewness" in spec:  # a shifted lognormal
        cov = optimize.brentq(lambda cov: 3 * cov + cov**3 - spec["skewness"], 0, 1)
        unshifted_mean = std / cov
        log_std = np.sqrt(np.log1p(cov**2))
        return stats.lognorm(log_std, mean - unshifted_mean, unshifted_mean / np.hypot(1, cov))
    return scipy_distribution(**spec)


def exact_derivatives(spec, key, samples, step=1e-3):
    """The derivatives of P(x < 8), the mean and the std by a parameter, by finite differences.

    Also returns their true standard errors from so many plain samples. Each derivative is the mean
    of a centred quantity times the score, the derivative of the log density.
    """
    below, above = (exact_distribution({**spec, key: spec[key] + h}) for h in (-step, step))
    lower, upper = (np.array([d.cdf(8), d.mean(), d.std()]) for d in (below, above))
    distribution = exact_distribution(spec)
    u = np.linspace(-6, 6, 4001)
    x = from_normal(distribution, u)
    score = (above.logpdf(x) - below.logpdf(x)) / (2 * step)
    deviation = x - distribution.mean()
    centred = [
        (x < 8) - distribution.cdf(8),
        deviation,
        (deviation**2 - distribution.var()) / (2 * distribution.std()),
    ]
    mean_squares = np.average((centred * score) ** 2, axis=1, weights=stats.norm.pdf(u))
    derivatives = (upper - lower) / (2 * step)
    return derivatives, np.sqrt((mean_squares - derivatives**2) / samples)


@pytest.mark.parametrize(
    "spec",
    [
        *(
            distributed(name, 10, 2)
            for name in ("normal", "lognormal", "gumbel", "weibull", "gamma", "frechet")
        ),
        distributed("beta", 10, 2, lower=0, upper=25),
        distributed("normal", 10, 2, truncate=[7, 20]),
        {"mean": 10, "std": 2, "skewness": 0.5},
    ],
    ids=str,
)
def test_scores_match_finite_differences_of_the_exact_answer(spec):
    result = run({"x": spec}, "x - 8", method="monte-carlo", samples=200_000)
    for key, effect in result.parameters["x"]:
        truths, standard_errors = exact_derivatives(spec, key, 200_000)
        estimates = (effect.failure_probability, effect.mean, effect.std)
        for estimate, truth, error in zip(estimates, truths, standard_errors, strict=True):
            assert estimate.derivative == approx(truth, abs=4 * error)


def test_a_parameter_that_moves_the_support_is_null_with_a_reason():
    effect = run({"x": distributed("uniform", 0, 1)}, "x + 1", samples=1000).parameters["x"].mean
    assert effect.failure_probability.derivative is None and "support" in effect.reason


def lognormal_difference(pearson, R, S):
    """P(R < S) and the std of R − S, for two lognormals that are each (mean, std)."""
    covs = np.array([R[1] / R[0], S[1] / S[0]])
    variances = np.log1p(covs**2)
    gap = np.log(R[0] / S[0]) - (variances[0] - variances[1]) / 2
    spread = np.sqrt(variances.sum() - 2 * np.log1p(pearson * covs.prod()))
    std = np.sqrt(R[1] ** 2 + S[1] ** 2 - 2 * pearson * R[1] * S[1])
    return np.array([stats.norm.sf(gap / spread), std])


@pytest.mark.parametrize("pearson", [0.6, -0.3])
def test_a_stated_pearson_correlation_is_held(pearson):
    moments = {"R": np.array([40.0, 20.0]), "S": np.array([10.0, 8.0])}
    variables = {name: distributed("lognormal", *pair) for name, pair in moments.items()}
    correlations = [{"between": ["R", "S"], "pearson": pearson}]
    sampling = {"samples": 2**20, "seed": 1}
    study = pemsens.Study(variables, "R - S", correlations=correlations, sampling=sampling)
    parameters = pemsens.run(study).parameters
    for name, pair in moments.items():
        for step, (_, effect) in zip(1e-4 * np.eye(2), parameters[name], strict=True):
            below, above = (
                lognormal_difference(pearson, **{**moments, name: pair + s}) for s in (-step, step)
            )
            of_failure, of_std = (above - below) / 2e-4
            assert effect.failure_probability.derivative == approx(of_failure, rel=0.05, abs=1e-5)
            assert effect.std.derivative == approx(of_std, abs=0.02)
