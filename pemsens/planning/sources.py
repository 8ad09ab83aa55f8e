"""One independent source of the uncertainty of β, and its posterior after simulated tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import softmax

from pemsens.core.runs import Array
from pemsens.inputs.limited.blocks import Block
from pemsens.inputs.limited.latent import balanced_draws
from pemsens.inputs.limited.specimens import SpecimenPosterior
from pemsens.planning.allocation import Parameters
from pemsens.planning.readings import Cells

CAMPAIGNS = 1024  # each takes one of a source's first draws for the truth
TYPICAL_DRAWS = 16  # at which the Fisher information is taken
FEWEST_LEFT = 120  # draws that a simulated campaign must leave possible
MOST_SINGLE_READINGS = 256  # of a kind; these are the same in every plan, which steadies a search
DIFFERENCE_STEP = 1e-3
LEAST_LOG_WEIGHT = -60


class Readings(Protocol):
    """The readings of one kind of test, under each draw of a source."""

    def log_likelihood(self, count: int, rng: np.random.Generator) -> Array:
        """That of so many in each campaign, shape (draws, campaigns)."""


@dataclass(frozen=True, eq=False)
class CellReadings:
    """Readings that fall in cells with this `probability`, of shape (draws, cells)."""

    probability: Array

    def log_likelihood(self, count: int, rng: np.random.Generator) -> Array:
        true = self.probability[:CAMPAIGNS]
        single = min(count, MOST_SINGLE_READINGS)
        # With each campaign's number added to its CDF, one search serves them all.
        campaign = np.arange(CAMPAIGNS)
        ends = (np.cumsum(true, axis=1).clip(0, 1) + campaign[:, None]).ravel()
        cells = np.searchsorted(ends[:-1], rng.random((single, CAMPAIGNS)) + campaign, "right")
        counts = np.bincount(cells.ravel(), minlength=true.size).reshape(true.shape)
        counts += rng.multinomial(count - single, true)
        return np.log(self.probability).astype(np.float32) @ counts.T.astype(np.float32)


@dataclass(frozen=True, eq=False)
class SpecimenReadings:
    """Readings of all the inputs of a group, whose normal scores are jointly normal."""

    posterior: SpecimenPosterior
    latent: Array

    def log_likelihood(self, count: int, rng: np.random.Generator) -> Array:
        factor, shift = self.posterior.parameters(self.latent)
        standard = rng.standard_normal((count, *shift[:CAMPAIGNS].shape)) + shift[:CAMPAIGNS]
        scores = np.einsum("cij,ncj->nci", np.linalg.inv(factor[:CAMPAIGNS]), standard)
        # Each draw makes factor · scores − shift standard normal, so two sums say all.
        squares = np.einsum("nci,ncj->cij", scores, scores).reshape(CAMPAIGNS, -1)
        precision = np.einsum("dki,dkj->dij", factor, factor).reshape(len(factor), -1)
        linear = np.einsum("dk,dki->di", shift, factor) @ scores.sum(axis=0).T
        constant = np.log(np.diagonal(factor, axis1=1, axis2=2)) - shift**2 / 2
        return linear - precision @ squares.T / 2 + count * constant.sum(axis=1)[:, None]


@dataclass(frozen=True, eq=False)
class Source:
    """Weighted draws of some uncertain parameters.

    Attributes
    ----------
    effect
        What each draw adds to β.
    parameters
        The first-order model of the same, with what each offer tells of them.
    readings
        Those of each offer, by its number. If an offer has none, its effect is first-order.
    """

    effect: Array
    log_weight: Array
    parameters: Sequence[Parameters]
    readings: Mapping[int, Sequence[Readings]] = field(default_factory=dict)

    @classmethod
    def normal(cls, variance: float, gains: dict[int, float]) -> "Source":
        """A source of which only the first-order variance is known."""
        effect = np.sqrt(variance) * balanced_draws(CAMPAIGNS, 1)[:, 0]
        effect = np.random.default_rng(int(1e9 * np.arctan(variance))).permutation(effect)
        return cls(effect, np.zeros(CAMPAIGNS), [Parameters.single(variance, gains)])

    @cached_property
    def offers(self) -> list[int]:
        return sorted({offer for one in self.parameters for offer in one.information})

    @cached_property
    def variance(self) -> float:
        return weighted_variance(self.effect, self.log_weight)

    def simulated_part(self, plan: Array) -> Array:
        """As much of a plan as leaves enough draws possible. The rest is taken to first order."""
        most_narrowing = np.log(len(self.effect) / FEWEST_LEFT)
        part = plan * bool(self.readings)
        while part.any() and sum(one.narrowing(part) for one in self.parameters) > most_narrowing:
            part = np.floor(0.8 * part)
        return part

    def weights_after(self, plan: Array, seed: int) -> Array:
        """The posterior weights of the draws in each campaign, shape (draws, campaigns)."""
        log_weight = self.log_weight[:, None].astype(np.float32)
        for offer, of_inputs in self.readings.items():
            for k, readings in enumerate(of_inputs if plan[offer] else ()):
                rng = np.random.default_rng([seed, offer, k])
                log_weight = log_weight + readings.log_likelihood(int(plan[offer]), rng)
        # Smaller weights would be subnormal numbers, which are slow.
        weights = np.exp(np.maximum(log_weight - log_weight.max(axis=0), LEAST_LOG_WEIGHT))
        return weights / weights.sum(axis=0)

    def variance_ratio(self, plan: Array, part: Array) -> float:
        """The variance after a plan over that after a part of it, to first order."""
        after, before = (sum(one.variance(k) for one in self.parameters) for k in (plan, part))
        return float(after / before) if before else 1.0


def weighted_variance(values: Array, log_weight: Array) -> float:
    return float(np.cov(values, aweights=softmax(log_weight), ddof=0))


class Effect(NamedTuple):
    """β under weighted draws of one block's `latent` numbers, with the other blocks averaged."""

    block: Block
    latent: Array
    indices: Array
    log_weight: Array


def source_of(effect: Effect, cells: Mapping[int, Mapping[str, Cells]]) -> Source:
    """The source of one block. `cells` has those of each input that each offer measures."""
    block, latent, indices, log_weight = effect
    *of_members, shared = block.split(latent)
    variance = weighted_variance(indices, log_weight)
    readings: dict[int, list[Readings]] = {}
    if group := block.specimens:
        offers = [offer for offer in cells if block.members[0].name in cells[offer]]
        readings = {offer: [SpecimenReadings(group, shared)] for offer in offers}
        gains = dict.fromkeys(offers, 1 / group.specimens)
        single = Parameters.single(variance, gains, group.dimension)
        return Source(indices, log_weight, [single], readings)

    parameters = []
    for member, points in zip(block.members, of_members, strict=True):
        typical = balanced_draws(TYPICAL_DRAWS, member.dimension)
        information = {}
        for offer, by_name in cells.items():
            if of_member := by_name.get(member.name):
                readings.setdefault(offer, []).append(CellReadings(of_member.probabilities(points)))
                information[offer] = of_member.fisher_information(typical)
        gradient = _gradient(points[:, :-1], indices, log_weight, typical[:, :-1])
        parameters.append(Parameters(gradient, information))
    first_order = sum(np.mean(np.sum(one.gradient**2, axis=1)) for one in parameters)
    scale = np.sqrt(variance / (first_order or 1))
    parameters = [one._replace(gradient=scale * one.gradient) for one in parameters]
    return Source(indices, log_weight, parameters, readings)


def _gradient(points: Array, values: Array, log_weight: Array, at: Array) -> Array:
    """That of a cubic through weighted values, at some other points."""

    def terms(where: Array) -> Array:
        factors = [np.ones(len(where)), *where.T]
        return np.prod([*combinations_with_replacement(factors, 3)], axis=1).T

    root = np.sqrt(softmax(log_weight))
    coefficients = np.linalg.lstsq(root[:, None] * terms(points), root * values, rcond=None)[0]
    steps = DIFFERENCE_STEP * np.eye(at.shape[1])
    changes = [(terms(at + step) - terms(at - step)) @ coefficients for step in steps]
    return np.transpose(changes) / (2 * DIFFERENCE_STEP)
