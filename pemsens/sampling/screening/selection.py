"""Two-phase sampling: draw many candidates from a proposal, and run only some of them.

Each candidate gets a known chance of being run, and its weight is divided by that chance (the
Horvitz–Thompson estimator). So the estimate is unbiased however poor the cheap model is. A good one
makes the failures' weights nearly equal, and wastes few runs on points that are plainly safe.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.designs.design import Block
from pemsens.sampling.mixture import Gaussian, GaussianMixture, MappedGaussian
from pemsens.sampling.search.proposal import defensive_mixture
from pemsens.sampling.tuning import tuning

SOLVER_STEPS = 30  # of bisection, for the factor that makes the chances sum to the sample's size


class Forecast(NamedTuple):
    """What a cheap model expects of some points.

    Attributes
    ----------
    failure
        The chance of each target's event, shape (targets, points). The first is the system's.
    shares
        The part of the runs that each target should get.
    log_likelihood
        That of the measurements, less any constant, for each target or for all alike.
    unknown
        Whether it knows nothing of a point, which is then not screened.
    """

    failure: Array
    shares: Array
    log_likelihood: Array | float = 0.0
    unknown: Array | bool = False


@dataclass(frozen=True)
class Screen:
    """A sampling design that runs one in `factor` of the points that it draws from a mixture."""

    mixture: GaussianMixture
    forecast: Callable[[Array], Forecast]
    factor: int

    @cached_property
    def _broad(self) -> GaussianMixture:
        return broadened(self.mixture)

    def draw(
        self, inputs: JointDistribution, sizes: list[int], seed: np.random.SeedSequence
    ) -> Iterator[Block]:
        """Blocks of exactly these sizes, with weights of mean 1."""
        rng = np.random.default_rng(seed.spawn(1)[0])
        pools = self._broad.draw(inputs, [self.factor * size for size in sizes], seed)
        for size, (u, weight) in zip(sizes, pools, strict=True):
            assert weight is not None
            forecast = self.forecast(u)
            failure = forecast.failure
            log_weight = np.log(weight + 1e-300) + forecast.log_likelihood + 0 * failure
            least = np.where(forecast.unknown, 1, _least_share(u, weight)) / self.factor
            chance = inclusion_chances(least, _need(failure, log_weight, forecast.shares), size)
            weight = weight / (self.factor * chance)
            # Neighbours in this order add alike to the estimate, so each run stands for its like.
            stratum = np.round(tuning().screening.strata * failure[0])
            # Many weights are equal, and the order among those must not hang on their last digits.
            worth = log_weight[0] - np.log(chance)
            level = np.round((worth - worth[failure[0].argmax()]) / tuning().screening.weight_step)
            order = np.lexsort((level, stratum))
            chosen = order[systematic_sample(chance[order], size, rng)]
            yield np.asfortranarray(u[chosen]), weight[chosen]


def is_sharp(
    forecast: Callable[[Array], Forecast], mixture: GaussianMixture, probability: float
) -> bool:
    """Whether a forecast narrows failure down enough to do better than the mixture alone.

    Screening spreads the runs over all that may fail. Where that is many times the known
    `probability`, an adapted proposal does better, unless its many inputs make it poor too.
    """
    values = tuning().screening
    candidates = broadened(mixture)
    u = candidates.sample(values.trial_candidates, np.random.default_rng(0))
    weight = np.minimum(np.exp(candidates.log_weight(u)) / probability, values.heaviest)
    least, per_input = values.most_spread
    return bool(np.mean(weight * np.sqrt(forecast(u).failure[0])) < least + per_input * u.shape[1])


def broadened(mixture: GaussianMixture) -> GaussianMixture:
    """The mixture, blended with wider components that lie a little nearer to the origin.

    A curved boundary reaches where narrow components hardly draw. Candidates are free, so those
    that are drawn in vain cost nothing.
    """
    values = tuning().screening
    kept = mixture.shares.copy()
    shares: dict[bytes, float] = defaultdict(float)
    for k, component in enumerate(mixture.components):
        # Those in a posterior's coordinates already have wide ones beside them.
        if component.mean.any() and not isinstance(component, MappedGaussian):
            shares[component.mean.tobytes()] += values.broad_share * kept[k]
            kept[k] *= 1 - values.broad_share
    bulk = 1 + values.broad_excess / np.sqrt(len(mixture.components[0].mean))
    broad = [Gaussian(values.broad_reach * np.frombuffer(mean), bulk) for mean in shares]
    return GaussianMixture([*mixture.components, *broad], np.append(kept, [*shares.values()]))


def _least_share(u: Array, weight: Array) -> Array:
    """How much of the unscreened proposal stays at each point, whatever the forecast.

    Some stays everywhere, in case the cheap model is wrong. So does the whole defensive part, on
    which the moments and the audit rest.
    """
    log_ratio = np.log(weight + 1e-300) - defensive_mixture(u.shape[1]).log_weight(u)
    defensive = tuning().proposal.defensive_share[0] * np.exp(np.minimum(log_ratio, 50))
    kept = tuning().screening.unscreened_share
    return kept + (1 - kept) * np.minimum(defensive, 1)


def _need(failure: Array, log_weight: Array, shares: Array) -> Array:
    """How much each candidate is worth running, summed over the targets.

    For one target, the variance is least if that is the weight times the root of the chance of
    failure. A sure failure is worth somewhat less, since the strata already account for it.
    """
    values = tuning().screening
    totals = failure.sum(axis=1)
    present = totals >= 1
    failure = failure[present]
    log_weight = log_weight[present]
    # A quantile of the failures' weights, since those of no likelihood would drag a mean down.
    order = np.argsort(log_weight, axis=1)
    below = np.cumsum(np.take_along_axis(failure, order, axis=1), axis=1)
    middle = np.argmax(below >= values.typical_quantile * below[:, -1:], axis=1)[:, None]
    typical = np.take_along_axis(log_weight, np.take_along_axis(order, middle, axis=1), axis=1)
    # Near the origin the weights are so large that the least doubt there would take every run.
    # So they are capped: first roughly, to estimate the probability, and then by that.
    weight = np.exp(np.minimum(log_weight - typical, 2 * np.log(values.heaviest)))
    probability = np.mean(weight * np.where(failure > values.least_chance, failure, 0), axis=1)
    weight = np.minimum(weight, values.heaviest * probability[:, None] + 1)
    need = weight * np.sqrt(failure * (1 - values.sure_failure_discount * failure))
    return (shares[present] / need.sum(axis=1)) @ need


def inclusion_chances(least: Array, need: Array, size: int) -> Array:
    """Chances that sum to `size`, and follow `need` as far as they lie between `least` and 1."""
    least = least * min(1, tuning().screening.most_unscreened * size / least.sum())
    need = need + 1e-9 * (need.mean() or 1)
    low, high = np.log(size / need.sum()) + np.array([-10.0, 25.0])
    for _ in range(SOLVER_STEPS):
        middle = (low + high) / 2
        if np.clip(np.exp(middle) * need, least, 1).sum() > size:
            high = middle
        else:
            low = middle
    return np.clip(np.exp(high) * need, least, 1)


def systematic_sample(chance: Array, size: int, rng: np.random.Generator) -> Array:
    """The numbers of `size` items, each taken with its chance, at even steps along their sum."""
    ends = np.cumsum(chance)
    return np.searchsorted(ends * (size / ends[-1]), rng.random() + np.arange(size))
