"""P_f under each of a thousand balanced draws of θ, and the quantiles of β that follow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.answer.limited.rows import LARGEST_LOG_WEIGHT, PooledRows, relative, thinning
from pemsens.core.runs import Array
from pemsens.estimators.replicates import NORMAL_95, RARE, leave_one_out, variance, widening
from pemsens.inputs.limited.blocks import Families
from pemsens.inputs.limited.densities import BlockDensity
from pemsens.inputs.limited.latent import balanced_draws, weighted_quantiles
from pemsens.inputs.limited.tested import TestedInput

DRAWS = 1024
DRAWS_IN_TAIL = 32  # at least, beyond a bound; a higher confidence takes more draws
MOST_DRAWS = 8192
MOST_ROWS = (800, 2500)  # safe and failing ones, which give β under a draw to about 0.01
NEIGHBOURS = 20  # draws around a bound, whose effective failures say how well it is supported


class Quantile(NamedTuple):
    """A quantile of β, with the ends of the 95% interval that the sampling leaves on it."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Draws:
    """The weights of some of the pooled rows under each draw of θ.

    Attributes
    ----------
    rows
        Their places among the `pooled` rows.
    densities, latent
        For each block: its density at those rows, and its latent numbers in each draw.
    log_base, log_weight
        The log of each row's weight without the blocks' densities; and with them, which has shape
        (rows, draws).
    """

    pooled: PooledRows
    rows: Array
    densities: list[BlockDensity]
    latent: list[Array]
    log_base: Array
    log_weight: Array

    @classmethod
    def of(cls, pooled: PooledRows, confidence: float) -> "Draws":
        limited = pooled.question.limited
        rows, log_chance = _rows_for_draws(pooled)
        x = pooled.x[rows]
        densities = [BlockDensity(one, limited.inputs, x, pooled.limits) for one in limited.blocks]
        wanted = 2 ** np.ceil(np.log2(DRAWS_IN_TAIL / (1 - confidence)))
        ends = np.cumsum([block.dimension for block in limited.blocks])
        points = balanced_draws(int(np.clip(wanted, DRAWS, MOST_DRAWS)), int(ends[-1]))
        latent = np.split(points, ends[:-1], axis=1)
        log_base = pooled.log_base[rows] - log_chance
        log_weight = np.repeat(log_base[:, None], len(points), axis=1)
        for density, of_block in zip(densities, latent, strict=True):
            log_weight += density.given(of_block, density.block.trusted)
        return cls(pooled, rows, densities, latent, log_base, log_weight)

    def first(self, count: int) -> "Draws":
        """Only so many draws, which are balanced too if that is a power of two."""
        latent = [points[:count] for points in self.latent]
        return replace(self, latent=latent, log_weight=self.log_weight[:, :count])

    def with_families(self, families: dict[str, str]) -> "Draws":
        """The same draws, with these inputs each of one family."""
        log_weight = self.log_weight
        for density, latent in zip(self.densities, self.latent, strict=True):
            trusted = density.block.trusted
            chosen: Families = {
                k: {families[k]: 1.0} if k in families else trusted[k] for k in trusted
            }
            if chosen != trusted:
                change = density.given(latent, chosen) - density.given(latent, trusted)
                log_weight = log_weight + change
        return replace(self, log_weight=log_weight)

    @cached_property
    def _row_weight(self) -> Array:
        if self.pooled.is_relative:
            return relative(self.log_weight)
        return np.exp(np.minimum(self.log_weight, LARGEST_LOG_WEIGHT))

    @cached_property
    def _total(self) -> Array:
        return self._row_weight.sum(axis=0)

    @cached_property
    def weight(self) -> Array:
        """That of each draw: the chance that it gives the observations, if there are any."""
        return self._total if self.pooled.is_relative else np.ones(len(self._total))

    @property
    def log_chance(self) -> Array:
        """The log of that weight, on a scale that other draws of the same rows share."""
        return np.log(self.weight + 1e-300) + self.pooled.is_relative * self.log_weight.max()

    def _indices(self, failing: Array, total: Array) -> Array:
        """β from the weight of the failures, and that of all the rows."""
        # Dividing by a noisy sum of weights would only add noise to a small P_f.
        is_ratio = self.pooled.is_relative | (failing > RARE)
        probability = np.where(is_ratio, np.nan_to_num(failing / total), failing)
        return -ndtri(probability.clip(1e-300, 1 - 1e-15))

    def indices_of(self, events: Array) -> Array:
        """β of some events under each draw. They occur in some pooled rows: (events, rows)."""
        return self._indices(events[:, self.rows] @ self._row_weight, self._total)

    @cached_property
    def indices(self) -> Array:
        """β under each draw."""
        return self.indices_of(self.pooled.outcomes[:1])[0]

    def quantiles_given(self, fails: Array, conditions: Array, cdf: float) -> Array:
        """This quantile of β, given each of some conditions: shape (conditions, pooled rows)."""
        failure = ndtr(-self.indices_of(conditions & fails))
        excluded = ~conditions[:, self.rows] @ self._row_weight / self._total
        indices = -ndtri((failure / np.maximum(1 - excluded, failure)).clip(1e-300, 1 - 1e-15))
        return np.array([weighted_quantiles(one, self.weight, cdf) for one in indices])

    def index_at(self, cdf: float | Array) -> Array:
        return weighted_quantiles(self.indices, self.weight, cdf)

    def quantile(self, cdf: float) -> Quantile:
        """Its interval allows for the rows' scatter, a surrogate's band and runs with no result."""
        pooled = self.pooled
        views = [
            weighted_quantiles(one, self.weight, cdf) for one in self.indices_of(pooled.outcomes)
        ]
        groups = pooled.group.max() + 1
        member = pooled.group[self.rows] == np.arange(groups)[:, None]
        scaling = np.append(1, np.full(groups, groups / max(groups - 1, 1)))[:, None]
        failing, total = (
            scaling * leave_one_out((member * counted) @ self._row_weight)
            for counted in (pooled.outcomes[0, self.rows], True)
        )
        weights = total if pooled.is_relative else np.ones(total.shape)
        replicates = zip(self._indices(failing, total), weights, strict=True)
        # A mean over neighbouring quantiles is smooth enough for the jackknife.
        near = cdf + min(cdf, 1 - cdf) * np.linspace(-0.2, 0.2, 9)
        smoothed = np.array([weighted_quantiles(*pair, near).mean() for pair in replicates])
        of_rows = np.sqrt(variance(smoothed)) * widening(groups - 1)
        error = NORMAL_95 * np.hypot(of_rows, self._error_of_draws(cdf))
        return Quantile(float(views[0]), float(min(views) - error), float(max(views) + error))

    def _error_of_draws(self, cdf: float) -> float:
        """The standard error that the finite number of draws leaves, from four balanced parts."""
        parts = zip(np.split(self.indices, 4), np.split(self.weight, 4), strict=True)
        estimates = [weighted_quantiles(*part, cdf) for part in parts if part[1].any()]
        return float(np.std(estimates, ddof=1) / 2) if len(estimates) > 1 else np.inf

    def effective_failures(self, index: float) -> float:
        """How many failures of equal weight stand behind the draws whose β is nearest to this."""
        nearest = np.argsort(np.abs(self.indices - index), kind="stable")[:NEIGHBOURS]
        failures = self._row_weight[:, nearest][self.pooled.outcomes[0, self.rows]]
        failures = failures / np.maximum(failures.max(axis=0, initial=0), 1e-300)
        effective = failures.sum(axis=0) ** 2 / np.maximum(np.sum(failures**2, axis=0), 1)
        return float(np.median(effective))

    def variance_shares(self, indices: Array) -> dict[str, float]:
        """Each input's share of the variance of these β, by its first-order effect."""
        root = np.sqrt(self.weight / self.weight.sum())
        centred = root * (indices - root**2 @ indices)
        effects = {}
        for members, terms in self._terms_by_input():
            design = root[:, None] * (terms - root**2 @ terms)
            coefficients, _, rank, _ = np.linalg.lstsq(design, centred, rcond=None)
            explained = np.sum((design @ coefficients) ** 2)
            by_chance = rank * np.sum(root**4) * (centred @ centred - explained)
            for member in members:
                effects[member.name] = max(explained - by_chance, 0) / len(members)
        total = sum(effects.values())
        return {name: effect / total if total else np.nan for name, effect in effects.items()}

    def _terms_by_input(self) -> Iterator[tuple[tuple[TestedInput, ...], Array]]:
        """Smooth terms in the latent numbers of each input, or of each group from specimens."""
        for density, latent in zip(self.densities, self.latent, strict=True):
            block = density.block
            *of_members, shared = block.split(latent)
            by_member = [*map(_terms, block.members, of_members)]
            if block.specimens:
                yield block.members, np.hstack([shared, shared**2, *by_member])
            else:
                yield from zip(zip(block.members), by_member, strict=True)


def _terms(member: TestedInput, latent: Array) -> Array:
    """A quadratic in an input's parameters, with a level for each family."""
    parameters = latent[:, :-1]
    first, second = np.triu_indices(parameters.shape[1])
    families = np.eye(len(member.trusted))[member.picked(latent, member.trusted)]
    return np.hstack([parameters, parameters[:, first] * parameters[:, second], families[:, 1:]])


def _rows_for_draws(pooled: PooledRows) -> tuple[Array, Array]:
    """The rows that matter to some draw, and the log of the chance with which each was kept."""
    fitted = pooled.log_base + sum(density.fitted() for density in pooled.densities)
    may_fail = pooled.outcomes.any(axis=0)
    kept = []
    log_chances = []
    for kind, size in enumerate(MOST_ROWS):
        rows = np.flatnonzero(may_fail == kind)
        weights = [relative(logs[rows]) for logs in (pooled.log_predictive, fitted)]
        chosen, log_chance = thinning(np.sum([one / (one.sum() or 1) for one in weights], 0), size)
        kept.append(rows[chosen])
        log_chances.append(log_chance)
    return np.concatenate(kept), np.concatenate(log_chances)
