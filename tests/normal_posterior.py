"""The exact posterior of a normal distribution from n tests, on a grid, for true answers."""

from typing import NamedTuple

import numpy as np
from pytest import approx
from scipy import stats


class Grid(NamedTuple):
    mean: np.ndarray
    std: np.ndarray
    weight: np.ndarray


def posterior(mean, std, tests, points=121):
    """For tests whose maximum-likelihood fit has this mean and std, and a flat prior."""
    z = np.linspace(-6.5, 6.5, points)
    first, second = (axis.ravel() for axis in np.meshgrid(z, z + 0.01))
    sigma = std * np.sqrt(tests / stats.chi2.isf(stats.norm.cdf(first), tests - 1))
    weight = stats.norm.pdf(first) * stats.norm.pdf(second)
    return Grid(mean + sigma * second / np.sqrt(tests), sigma, weight / weight.sum())


class Truth(NamedTuple):
    predictive: float
    bound: float
    std: float


def truth_of(probability, weight, confidence=0.95):
    """The figures of limited data, from P_f under each point of a posterior."""
    weight = weight / weight.sum()
    index = stats.norm.isf(probability.clip(1e-300, 1 - 1e-15))
    order = np.argsort(index)
    bound = np.interp(1 - confidence, np.cumsum(weight[order]) - weight[order] / 2, index[order])
    return Truth(weight @ probability, bound, np.sqrt(np.cov(index, aweights=weight, ddof=0)))


def assert_agrees(result, truth, rel=0.1, index=0.1):
    limited = result.limited_data
    assert not limited.predictive.doubts, [warning.message for warning in result.warnings]
    assert limited.predictive.probability == approx(truth.predictive, rel=rel)
    assert limited.bound.reliability_index == approx(truth.bound, abs=index)
    assert limited.reliability_index.std == approx(truth.std, rel=rel)


def campaigns_of_the_lognormal_pair(more_of_r, more_of_s, campaigns=2000, draws=1000):
    """β under draws of the posterior after each simulated campaign, shape (campaigns, draws)."""
    rng = np.random.default_rng(0)
    logs = []
    for mean, old, new in ((500, 20, more_of_r), (280, 40, more_of_s)):
        variance = np.log1p((50 / mean) ** 2)
        centre = np.log(mean) - variance / 2
        true_std = np.sqrt(old * variance / rng.chisquare(old - 1, (campaigns, 1)))
        true_mean = rng.normal(centre, true_std / np.sqrt(old))
        values = rng.normal(true_mean, true_std, (campaigns, new))
        pooled = (old * centre + values.sum(axis=1, keepdims=True)) / (old + new)
        squares = np.sum((values - pooled) ** 2, axis=1, keepdims=True)
        squares += old * (variance + (centre - pooled) ** 2)
        std = np.sqrt(squares / rng.chisquare(old + new - 1, (campaigns, draws)))
        logs.append((rng.normal(pooled, std / np.sqrt(old + new)), std))
    (r, r_std), (s, s_std) = logs
    return (r - s) / np.hypot(r_std, s_std)
