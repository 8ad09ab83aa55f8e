"""Checks that a user's rows could have come from the distributions that the study states."""

import numpy as np
from scipy.special import ndtr

from pemsens.core.doubts import (
    COPULA_MISMATCH,
    CORRELATION_MISMATCH,
    DISTRIBUTION_MISMATCH,
    ROWS_NOT_RANDOM,
)
from pemsens.core.records import Doubt
from pemsens.core.runs import Array, Runs, effective_sample_size
from pemsens.errors import listing
from pemsens.inputs.discrete import Discrete
from pemsens.inputs.history import NO_ROW
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.latent import draw_between
from pemsens.inputs.marginals import Marginal, Normal

MOST_ROWS = 20_000  # that are tested, evenly spaced
MOST_INPUTS_FOR_CORRELATIONS = 300
NOISE = 4.5  # standard errors: a false alarm about once in 100,000 tests
KOLMOGOROV = 2.3  # √n · D, likewise rare
PAIRS_NOISE = NOISE + 0.5  # since there are many pairs to test
# However many rows there are, a smaller misfit than these is not worth a warning.
LEAST_DISTANCE = 0.02  # between two CDFs
LEAST_LOG_VARIANCE = 0.06  # of the normal scores
LEAST_CORRELATION_GAP = 0.05  # in Fisher's z
IMPOSSIBLE_SCORE = 6.5  # σ: no sample lies farther out
NEGLIGIBLE_WEIGHT = 1e-6
# What rounding may do to a value.
ROUNDING_OF_SPREAD = 0.1
ROUNDING_OF_STEP = 0.05  # as a share of the least step between discrete values


def conformity_doubts(inputs: JointDistribution, rows: Runs, block_size: float) -> list[Doubt]:
    """A doubt for each input whose column misfits its distribution; or else about correlations.

    `block_size` says how many rows typically depend on each other.
    """
    sample = rows[:: max(len(rows) // MOST_ROWS, 1)]
    weight = sample.weight / sample.weight.sum()
    count = min(1 / (weight @ weight), effective_sample_size(rows.weight) / block_size)
    z = inputs.to_scores(sample.x)
    doubts = []
    for i, variable in enumerate(inputs.variables):
        if not variable.recipe:  # its distribution is that of the column itself
            continue
        x = sample.x[:, i]
        if variable.marginal.has_atoms and i not in inputs.latent:  # so that no scores are tied
            z[:, i] = draw_between(*variable.marginal.step(x), np.random.default_rng([len(x), i]))
        # Where the distribution depends on other inputs, only the normal scores share one.
        tested = (Normal(0, 1), z[:, i]) if variable.given else (variable.marginal, x)
        if _misfits(*tested, z[:, i], weight, count):
            mean = weight @ x
            std = np.sqrt(weight @ (x - mean) ** 2)
            doubts.append(
                DISTRIBUTION_MISMATCH(
                    name=variable.name, mean=mean, std=std, stated=variable.marginal
                )
            )
    for history in inputs.histories:
        if not doubts and (strays := np.sum(history.rows_of(z[:, history.members]) == NO_ROW)):
            finding = f"{strays:,} of {len(z):,} that were tested are no record of {history.name}"
            doubts.append(ROWS_NOT_RANDOM(finding=finding))
    if not doubts and 1 < len(inputs) <= MOST_INPUTS_FOR_CORRELATIONS:
        z = inputs.linear.correlate(inputs.decorrelate(z))  # any other copula is taken out
        doubts += _correlation_doubts(inputs.linear, np.clip(z, -5, 5), weight, count)
    return doubts


def _misfits(marginal: Marginal, x: Array, z: Array, weight: Array, count: float) -> bool:
    """Whether weighted values are impossible under a distribution, or differ from it beyond chance.

    The tests are of the Kolmogorov distance, and of the variance of the normal scores `z`. `count`
    is the effective sample size.
    """
    if isinstance(marginal, Discrete):
        return _misfits_steps(marginal, x, z, weight, count)
    slack = ROUNDING_OF_SPREAD * marginal.spread
    lowest = marginal.quantile_at(-IMPOSSIBLE_SCORE) - slack
    highest = marginal.quantile_at(IMPOSSIBLE_SCORE) + slack
    if weight @ ((x < lowest) | (x > highest)) > NEGLIGIBLE_WEIGHT:
        return True
    order = np.argsort(z)
    observed = np.cumsum(weight[order])
    expected = ndtr(z[order])
    distance = max(np.max(observed - expected), np.max(expected - observed + weight[order]))
    if distance > max(KOLMOGOROV / np.sqrt(count), LEAST_DISTANCE):
        return True
    variance = max(weight @ np.clip(z, -4, 4) ** 2, 1e-9)
    by_chance = NOISE * np.sqrt(2 / count) + 8 / count  # the last term is for small samples
    return bool(abs(np.log(variance)) > max(by_chance, LEAST_LOG_VARIANCE))


def _misfits_steps(marginal: Discrete, x: Array, z: Array, weight: Array, count: float) -> bool:
    """Whether values lie between those of a discrete distribution, or have other frequencies."""
    off_by = np.abs(marginal.from_normal(z) - x)
    if np.any(off_by > ROUNDING_OF_STEP * np.diff(marginal.values).min()):
        return True
    observed = np.cumsum(np.bincount(marginal.position(x), weight, len(marginal.values)))
    expected = ndtr(marginal.edges[1:])
    # The arcsine transform gives every proportion about the same standard error.
    distance = np.abs(np.arcsin(np.sqrt(observed.clip(0, 1))) - np.arcsin(np.sqrt(expected)))
    return bool(distance.max() > max(NOISE / np.sqrt(3 * count), LEAST_DISTANCE))


def _correlation_doubts(
    inputs: JointDistribution, z: Array, weight: Array, count: float
) -> list[Doubt]:
    """A doubt if normal scores correlate otherwise than stated, by Fisher's z test."""
    factor = inputs.correlate(np.eye(len(inputs)))
    stated = factor.T @ factor
    centred = z - weight @ z
    covariance = (centred.T * weight) @ centred
    with np.errstate(all="ignore"):
        seen = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        gap = np.abs(np.arctanh(np.triu(seen, 1)) - np.arctanh(np.triu(stated, 1)))
    by_chance = PAIRS_NOISE / np.sqrt(max(count - 3, 1))
    pairs = np.argwhere(gap > max(by_chance, LEAST_CORRELATION_GAP))
    if not len(pairs):
        return []
    named = (
        f"{inputs.names[i]} and {inputs.names[j]} ({seen[i, j]:.2f}, not {stated[i, j]:.2f})"
        for i, j in pairs
    )
    has_stated_ranks = all(
        stated[i, j] and _has_rank_correlation(z[:, [i, j]], weight, stated[i, j], by_chance)
        for i, j in pairs
    )
    kind = COPULA_MISMATCH if has_stated_ranks else CORRELATION_MISMATCH
    return [kind(pairs=listing(named, 4))]


def _has_rank_correlation(z: Array, weight: Array, normal: float, by_chance: float) -> bool:
    """Whether two columns have the Spearman coefficient of a Gaussian copula with this one."""
    covariance = np.cov(ndtr(z).T, aweights=weight)
    seen = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    gap = np.arctanh(min(seen, 1 - 1e-15)) - np.arctanh(6 / np.pi * np.arcsin(normal / 2))
    return bool(abs(gap) <= max(by_chance, LEAST_CORRELATION_GAP))
