"""How β depends on each block of uncertain parameters, far into the tails of their posterior."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, softmax

from pemsens.answer.limited.draws import Draws
from pemsens.answer.limited.estimates import FARTHEST_CDF
from pemsens.core.runs import Array
from pemsens.inputs.limited.latent import balanced_draws, weighted_quantiles, wide_nodes
from pemsens.planning.campaigns import Link
from pemsens.planning.sources import Effect

DRAWS = (4096, 2048, 1024)  # for up to two blocks, for up to six, and for more
AT_ONCE = 1024  # draws, which bounds the memory
LINK_CDF = ndtr(np.linspace(-3.8, 2.5, 22))


def effects_on_index(draws: Draws) -> tuple[list[Effect], Link]:
    """The effect of each block, and the link that gives their sum the distribution of β."""
    blocks = [density.block for density in draws.densities]
    count = DRAWS[np.searchsorted([2, 6], len(blocks))]
    ends = np.cumsum([block.dimension for block in blocks])
    picks = [
        int(end - block.dimension + own - 1)
        for block, end in zip(blocks, ends, strict=True)
        for own in np.cumsum([member.dimension for member in block.members])
    ]
    points = wide_nodes(count, int(ends[-1]), tuple(picks)).points
    log_weights = (balanced_draws(count, int(ends[-1])) ** 2 - points**2) / 2
    latent = np.split(points, ends[:-1], axis=1)
    of_blocks = [part.sum(axis=1) for part in np.split(log_weights, ends[:-1], axis=1)]

    starts = range(0, count, AT_ONCE)
    chunks = [_indices(draws, [part[k : k + AT_ONCE] for part in latent]) for k in starts]
    *alone, (indices, log_chance) = np.concatenate(chunks, axis=-1)
    effects = []
    for block, part, own, log_weight in zip(blocks, latent, alone, of_blocks, strict=True):
        log_weight = log_weight + own[1]
        highest = weighted_quantiles(own[0], softmax(log_weight), FARTHEST_CDF)
        effects.append(Effect(block, part, np.minimum(own[0], highest), log_weight))
    sums = np.sum([effect.indices for effect in effects], axis=0)
    independent = softmax(np.sum([effect.log_weight for effect in effects], axis=0))
    joint = softmax(log_weights.sum(axis=1) + log_chance)
    return effects, Link(
        weighted_quantiles(sums, independent, LINK_CDF),
        weighted_quantiles(indices, joint, LINK_CDF),
    )


def _indices(draws: Draws, latent: list[Array]) -> Array:
    """β and the log chance of the observations: as each block varies alone, and as all do.

    The shape is (blocks + 1, 2, draws).
    """

    def under(log_density: Array) -> Array:
        other = replace(draws, log_weight=draws.log_base[:, None] + log_density)
        return np.array([other.indices, other.log_chance])

    averages = [density.predictive(density.block.trusted) for density in draws.densities]
    all_averaged = np.sum(averages, axis=0)
    figures = []
    total = np.zeros((len(all_averaged), len(latent[0])))
    for density, average, points in zip(draws.densities, averages, latent, strict=True):
        given = density.given(points, density.block.trusted)
        figures.append(under(given + (all_averaged - average)[:, None]))
        total += given
    return np.array([*figures, under(total) if figures[1:] else figures[0]])
