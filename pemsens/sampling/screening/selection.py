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
LARGEST_LOG_RATIO = 50  # of two densities, so that it cannot overflow
LEAST_DUE = 0.7  # runs, for a stratum to stand alone
ALL = slice(None)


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
    """A sampling design that runs one in `factor` of the points that it draws from a mixture.

    The mixture's defensive part is not screened. It stays a Sobol' sample of its own, since the
    moments rest on its evenness. The two parts are weighted as one sample from their blend.
    """

    mixture: GaussianMixture
    forecast: Callable[[Array], Forecast]
    factor: int

    @cached_property
    def _broad(self) -> GaussianMixture:
        return broadened(self.mixture)

    @cached_property
    def _defensive_share(self) -> float:
        centred = [not component.mean.any() for component in self.mixture.components]
        return min(float(self.mixture.shares @ centred), tuning().proposal.defensive_share[0])

    def draw(
        self, inputs: JointDistribution, sizes: list[int], seed: np.random.SeedSequence
    ) -> Iterator[Block]:
        """Blocks of exactly these sizes, with weights of mean 1."""
        for_choice, for_defensive = seed.spawn(2)
        rng = np.random.default_rng(for_choice)
        defensive_sizes = [max(int(self._defensive_share * size), 1) for size in sizes]
        pools = self._broad.draw(inputs, [self.factor * size for size in sizes], seed)
        defensive = defensive_mixture(len(inputs)).draw(inputs, defensive_sizes, for_defensive)
        for size, (pool, _), (unscreened, _) in zip(sizes, pools, defensive, strict=True):
            yield self._block(pool, unscreened, size, rng)

    def _block(self, pool: Array, unscreened: Array, size: int, rng: np.random.Generator) -> Block:
        """The `unscreened` points and a choice from the `pool`: `size` in all."""
        if size == len(unscreened):  # the last block of a group may hold a single point
            log_weight = defensive_mixture(pool.shape[1]).log_weight(unscreened)
            return np.asfortranarray(unscreened), np.exp(log_weight)
        values = tuning().screening
        u = np.vstack([pool, unscreened])
        forecast = self.forecast(u)
        log_weight = self._broad.log_weight(u)
        # The density of the defensive part over that of the candidates.
        log_ratio = log_weight - defensive_mixture(u.shape[1]).log_weight(u)
        defensive = np.exp(np.minimum(log_ratio, LARGEST_LOG_RATIO))
        aimed = 1 - np.minimum(self._defensive_share * defensive, 1)
        # Some of the proposal stays everywhere, in case the cheap model is wrong.
        least = np.where(forecast.unknown, 1, values.unscreened_share) * aimed / self.factor
        by_target = np.broadcast_to(log_weight + forecast.log_likelihood, forecast.failure.shape)
        need = _need(forecast.failure, by_target, forecast.shares)
        in_pool = np.arange(len(u)) < len(pool)
        chance = inclusion_chances(least, need, size - len(unscreened), in_pool)
        failure = forecast.failure[0]
        chosen = [np.flatnonzero(~in_pool)]
        for rows, count in _strata(failure, chance * in_pool):
            chance[rows] = inclusion_chances(0 * chance[rows], chance[rows], count, in_pool[rows])
            rows = rows[in_pool[rows]]
            # Neighbours in this order add alike to P_f, so each run stands for its like.
            chances = np.maximum(failure[rows], values.least_chance) / chance[rows]
            rows = rows[_rough_order(by_target[0, rows] + np.log(chances))]
            chosen.append(rows[systematic_sample(chance[rows], count, rng)])
        rows = np.concatenate(chosen)
        density = (len(pool) * chance[rows] + len(unscreened) * defensive[rows]) / size
        return np.asfortranarray(u[rows]), np.exp(log_weight[rows]) / density


def _strata(failure: Array, chance: Array) -> Iterator[tuple[Array, int]]:
    """The candidates of each level of the forecast, and how many of them to run.

    Each stratum gets a whole number of runs, so that its total weight does not vary by chance. One
    that is due too few is joined to the next.
    """
    level = np.searchsorted(tuning().screening.strata, failure)
    due = np.cumsum(np.bincount(level, chance))
    candidates = np.cumsum(np.bincount(level, chance > 0))
    size = round(due[-1])
    first = taken = passed = 0
    for last in range(len(due)):
        count = round(due[last]) - taken
        left = size - taken - count
        is_enough = min(due[last] - taken, due[-1] - due[last]) >= LEAST_DUE and left > 0
        fits = count <= candidates[last] - passed and left <= candidates[-1] - candidates[last]
        if last == len(due) - 1 or (is_enough and fits):
            yield np.flatnonzero((level >= first) & (level <= last)), count
            first = last + 1
            taken += count
            passed = candidates[last]


def _rough_order(logarithms: Array) -> Array:
    """An increasing order. Many values are equal, and it must not hang on their last digits."""
    steps = np.round((logarithms - logarithms.max()) / tuning().screening.weight_step)
    return np.argsort(steps, kind="stable")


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
    # A fit that one wild run has spoilt is unsure everywhere, and would leave failure no runs.
    unlikely = failure < values.unlikely
    most = values.most_for_unlikely * np.sum(need * ~unlikely, axis=1, keepdims=True)
    wanted = np.sum(need * unlikely, axis=1, keepdims=True)
    excess = np.where(most > 0, np.maximum(wanted / (most + 1e-300), 1), 1)
    need = np.where(unlikely, need / excess, need)
    return (shares[present] / need.sum(axis=1)) @ need


def inclusion_chances(least: Array, need: Array, size: int, in_pool: Array | slice = ALL) -> Array:
    """Chances that follow `need` as far as they lie between `least` and 1.

    Those of the points `in_pool` sum to `size`.
    """
    most_unscreened = tuning().screening.most_unscreened * size
    least = least * min(1, most_unscreened / (least[in_pool].sum() or 1))
    need = need + 1e-9 * (need[in_pool].mean() or 1)
    pool_least = least[in_pool]
    pool_need = need[in_pool]
    low, high = np.log(size / pool_need.sum()) + np.array([-10.0, 25.0])
    for _ in range(SOLVER_STEPS):
        middle = (low + high) / 2
        if np.clip(np.exp(middle) * pool_need, pool_least, 1).sum() > size:
            high = middle
        else:
            low = middle
    return np.clip(np.exp(high) * need, least, 1)


def systematic_sample(chance: Array, size: int, rng: np.random.Generator) -> Array:
    """The numbers of `size` items, each taken with its chance, at even steps along their sum."""
    ends = np.cumsum(chance)
    return np.searchsorted(ends * (size / ends[-1]), rng.random() + np.arange(size))
