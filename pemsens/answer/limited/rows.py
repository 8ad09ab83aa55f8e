"""One set of rows that serves every draw of the uncertain parameters θ, by reweighting.

The samples of the fitted distributions and those of the predictive one are pooled by the balance
heuristic of multiple importance sampling. So each θ draws on whichever of the two is denser where
it fails.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pemsens.answer.no_result_observations import with_known_residuals
from pemsens.answer.observations import log_likelihood_of
from pemsens.core.quantities import BandEnd
from pemsens.core.runs import Array, Runs, effective_sample_size
from pemsens.evidence import Evidence
from pemsens.inputs.limited.blocks import LimitedInputs
from pemsens.inputs.limited.densities import BlockDensity
from pemsens.inputs.limited.tested import Limits
from pemsens.study.question import Question

# The failures that are kept of each sample: if all tested inputs are independent scalars, and else.
MOST_FAILURES = (20_000, 3000)
MOST_DEPENDENT_VALUES = 30_000  # failures times the inputs of a copula, whose density is slow
FEWEST_FAILURES = 300
SAFE_SHARE = 0.3  # of those: safe rows count only where P_f is a ratio
LARGEST_LOG_WEIGHT = 100  # so that squares do not overflow
EVEN_SHARE = 0.3  # of the kept rows are chosen without regard to their weights


def thinning(need: Array, size: float) -> tuple[Array, Array]:
    """About so many rows, kept by chances that follow their `need`; and those chances' logs."""
    if len(need) <= size:
        return np.arange(len(need)), np.zeros(len(need))
    share = EVEN_SHARE / len(need) + (1 - EVEN_SHARE) * need / (need.sum() or 1)
    chance = np.minimum(size * share, 1)
    passed = np.floor(np.cumsum(chance) + np.random.default_rng(len(need)).random())
    rows = np.flatnonzero(np.diff(passed, prepend=0))
    return rows, np.log(chance[rows])


def relative(log_weight: Array) -> Array:
    """Weights over the greatest of them."""
    return np.exp(log_weight - log_weight.max(initial=-1e300))


def _outcomes(question: Question, runs: Runs) -> Array:
    """Whether each row fails: as it stands, at each end of a surrogate's band, and at worst.

    At worst, a run that gave no result fails too. The shape is (4, rows).
    """
    fails = [question.event.fails(view.quantities) for view in (runs, *map(runs.at_end, BandEnd))]
    return np.array([*fails, fails[0] | runs.failed])


class _Sample(NamedTuple):
    """Some rows of one sample, whose `log_weight` includes the observations' likelihood.

    `log_intensity` is the log of its effective rows for each unit of probability: among the safe
    rows, and among those that may fail.
    """

    runs: Runs
    log_weight: Array
    log_intensity: Array

    @classmethod
    def of(cls, question: Question, runs: Runs, total: float, failures: int) -> "_Sample":
        """Thin the weighted rows, whose weights stand for the probability `total`."""
        runs = with_known_residuals(question, runs)
        log_weight = np.log(runs.weight / total) + log_likelihood_of(question, runs)
        may_fail = _outcomes(question, runs).any(axis=0)
        log_intensity = np.full(2, -np.inf)
        kept = []
        for kind, size in enumerate((SAFE_SHARE * failures, failures)):
            rows = np.flatnonzero((may_fail == kind) & np.isfinite(log_weight))
            if len(rows):
                weight = relative(log_weight[rows])
                effective = min(effective_sample_size(weight), size)
                log_intensity[kind] = np.log(effective) - logsumexp(log_weight[rows])
                chosen, log_chance = thinning(weight, size)
                log_weight[rows[chosen]] -= log_chance
                kept.append(rows[chosen])
        rows = np.concatenate([np.empty(0, int), *kept])
        return cls(runs[rows], log_weight[rows], log_intensity)


@dataclass(frozen=True, eq=False)
class PooledRows:
    """Rows whose weight under any θ is exp(`log_base`) times the density of the question's blocks.

    Attributes
    ----------
    samples
        The runs of each sample, whose rows follow each other in the arrays.
    group
        The independent group of each row, counted from 0.
    limits
        Those of the inputs whose tails were run at a limit.
    densities
        One for each of the question's blocks.
    log_predictive
        The log of each row's weight under the predictive distribution.
    """

    question: Question
    samples: Sequence[Runs]
    x: Array
    group: Array
    limits: Mapping[str, Limits]
    densities: Sequence[BlockDensity]
    log_base: Array
    log_predictive: Array

    def of_each(self, values_of: Callable[[Runs], Array]) -> Array:
        """Values that a function gives for runs, along the last axis, for all the rows."""
        return np.concatenate([values_of(runs) for runs in self.samples], axis=-1)

    @cached_property
    def outcomes(self) -> Array:
        """Whether each row fails: as it stands, at each end of a band, and at worst."""
        return self.of_each(lambda runs: _outcomes(self.question, runs))

    @property
    def is_relative(self) -> bool:
        """Whether only the ratios of the weights count, as they do given any observations."""
        return self.question.observed

    @cached_property
    def log_condition(self) -> float:
        """The log of the observations' mean likelihood, which is 0 if there are none."""
        return float(logsumexp(self.log_predictive)) if self.is_relative else 0.0

    @cached_property
    def weight(self) -> Array:
        """The predictive weights, given any observations."""
        return np.exp(np.minimum(self.log_predictive - self.log_condition, LARGEST_LOG_WEIGHT))


def pooled(evidence: Evidence, question: Question, samples: Sequence[Runs]) -> PooledRows:
    """Pool the weighted rows of the fitted distributions, and then any of the predictive one.

    They must have the question's responses, and the weights that they were drawn with.
    """
    asked = evidence.asked.limited
    limited = question.limited
    assert evidence.information.sampling
    # Designed weights already stand for a probability of 1, and others only in proportion.
    is_designed = evidence.information.sampling.weighting == "designed"
    totals = (1 if is_designed else samples[0].weight.sum(), 1)
    size = _most_failures(asked, limited)
    parts = [_Sample.of(question, *pair, size) for pair in zip(samples, totals, strict=False)]
    x = np.vstack([part.runs.x for part in parts])
    limits = {member.name: member.limits for member in asked.members} if parts[1:] else {}
    densities = [BlockDensity(block, limited.inputs, x, limits) for block in limited.blocks]
    as_drawn = densities
    if asked is not limited:
        as_drawn = [BlockDensity(block, asked.inputs, x, limits) for block in asked.blocks]

    by_sample = [sum((density.fitted() for density in as_drawn), np.zeros(len(x)))]
    if parts[1:]:
        by_sample.append(sum((density.as_sampled() for density in as_drawn), np.zeros(len(x))))
    may_fail = np.concatenate([_outcomes(question, part.runs).any(axis=0) for part in parts])
    intensities = np.array([part.log_intensity[may_fail.astype(int)] for part in parts])
    source = np.repeat(np.arange(len(parts)), [len(part.runs) for part in parts])
    group, log_factor = _merged_groups(samples, [part.runs for part in parts])
    log_base = (
        np.concatenate([part.log_weight for part in parts])
        + log_factor
        + intensities[source, np.arange(len(x))]
        - logsumexp(intensities + by_sample, axis=0)
        + _change_of_the_rest(asked, limited, x)
    )
    log_base = np.nan_to_num(log_base, nan=-np.inf, neginf=-np.inf)
    predictive = sum(density.predictive(density.block.trusted) for density in densities)
    runs = [replace(part.runs, u=None) for part in parts]
    return PooledRows(question, runs, x, group, limits, densities, log_base, log_base + predictive)


def _most_failures(*models: LimitedInputs) -> int:
    blocks = [block for model in models for block in model.blocks]
    if all(block.is_scalar for block in blocks):
        return MOST_FAILURES[0]
    widest = max(len(block.copula.members) if block.copula else 1 for block in blocks)
    return int(np.clip(MOST_DEPENDENT_VALUES // widest, FEWEST_FAILURES, MOST_FAILURES[1]))


def _merged_groups(wholes: Sequence[Runs], kept: Sequence[Runs]) -> tuple[Array, Array]:
    """A group for each kept row, and the log of the factor that gives all groups an equal share."""
    labels = [np.unique(runs.group) for runs in wholes]
    count = min(map(len, labels))
    groups = []
    factors = []
    for runs, of_sample in zip(kept, labels, strict=True):
        groups.append(np.searchsorted(of_sample, runs.group) % count)
        merged = np.bincount(np.arange(len(of_sample)) % count)
        factors.append(np.log(len(of_sample) / count / merged[groups[-1]]))
    return np.concatenate(groups), np.concatenate(factors)


def _change_of_the_rest(asked: LimitedInputs, limited: LimitedInputs, x: Array) -> Array | float:
    """The log of the question's density over the samples', in all that their blocks leave out."""
    if asked.inputs.same_as(limited.inputs) and asked.columns == limited.columns:
        return 0.0
    columns = {*asked.inputs.differences(limited.inputs), *(asked.columns ^ limited.columns)}
    return limited.log_density_of_rest(x, columns) - asked.log_density_of_rest(x, columns)
