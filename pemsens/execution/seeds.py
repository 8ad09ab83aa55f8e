"""The seeds that a stochastic model gets, one for each run."""

from collections.abc import Sequence

import numpy as np

from pemsens.core.runs import SEED_LIMIT, Array

ROUNDS = 4  # of mixing, after which neighbouring runs' seeds share no pattern
_STREAM = 1000  # sets these keys apart from the random streams of the stages
_HALF_THE_BITS = 15


def seeds_of(study_seed: int, run_numbers: Array) -> Array:
    """The seed of each of a study's runs, by the order in which they were asked for.

    The study's seed chooses a permutation of the whole numbers below `SEED_LIMIT`, so no two runs
    share a seed, as they would now and then if seeds were drawn at random. Each step below can be
    undone: a product with an odd number, a sum, and an exclusive or with the higher bits.
    """
    rng = np.random.default_rng(np.random.SeedSequence(study_seed, spawn_key=(_STREAM,)))
    seeds = np.asarray(run_numbers, np.int64) % SEED_LIMIT
    for factor, offset in rng.integers(SEED_LIMIT, size=(ROUNDS, 2)):
        seeds = (seeds * (factor | 1) + offset) % SEED_LIMIT
        seeds ^= seeds >> _HALF_THE_BITS
    return seeds


def with_stored(seeds: Array, stored: Sequence[int | None]) -> Array:
    """A batch's seeds, where each `stored` run keeps its own and new runs take those left."""
    taken = set(stored)
    free = (seed for seed in seeds.tolist() if seed not in taken)
    return np.array([next(free) if seed is None else seed for seed in stored], np.int64)
