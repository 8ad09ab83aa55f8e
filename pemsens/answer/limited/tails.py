"""The predictive probability that lies beyond the rows, on the sides where it could be failure."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from pemsens.answer.limited.rows import PooledRows
from pemsens.answer.observations import log_likelihood_of
from pemsens.core.runs import Array, Runs
from pemsens.inputs.limited.blocks import Block
from pemsens.inputs.limited.predictive import predictive_scores
from pemsens.inputs.limited.tested import TestedInput

# Failures lean toward a tail if they lie in the input's outer tenth more than twice as often as
# chance would have it; or, for an input along an axis, if one of its values is as far out.
OUTER_TENTH = 1.2816
LEANING = 0.2
OUTERMOST_ROWS = 10


class Tail(NamedTuple):
    """The `probability` that no row stands for, beyond the `end` of the input `name`."""

    name: str
    end: float | None
    probability: float


def unseen_tails(pooled: PooledRows, samples: Sequence[Runs], covered: set[int]) -> list[Tail]:
    """Those of every tested input, given any observations.

    The columns that are `covered` were sampled out to their limits, by the last of the `samples`.
    Any other input reaches only as far as the first does.
    """
    failing = pooled.weight * pooled.outcomes[0]
    tails: list[Tail] = []
    for block in pooled.question.limited.blocks:
        is_covered = all(member.columns[0] in covered for member in block.members)
        sample = samples[-1 if is_covered else 0]
        if block.specimens and not is_covered:
            tails.append(_along_failure(block, pooled.x, failing, sample.x))
        elif not (block.specimens or block.is_discrete):
            for member in block.members:
                x = sample.x[:, member.columns]
                ends = pooled.limits[member.name] if is_covered else (x.min(), x.max())
                tails += _of_input(pooled, member, sample, np.array(ends))
    return tails


def _of_input(pooled: PooledRows, member: TestedInput, sample: Runs, ends: Array) -> Iterator[Tail]:
    failing = pooled.weight * pooled.outcomes[0]
    x = pooled.x[:, member.columns]
    scores = member.fitted.to_normal(x)
    count = len(member.columns)
    beyond = ndtr(predictive_scores(member, member.trusted, ends) * [1, -1])
    for side, end, probability in zip((-1, 1), ends, beyond, strict=True):
        is_outer = ndtr((side * scores).max(axis=1)) ** count > ndtr(OUTER_TENTH)
        if failing @ is_outer < LEANING * failing.sum():
            continue
        # The observations are taken to be as likely in the tail as in the rows nearest to it.
        outward = (side * sample.x[:, member.columns]).max(axis=1)
        outermost = sample[np.argsort(-outward, kind="stable")[:OUTERMOST_ROWS]]
        log_likelihood = log_likelihood_of(pooled.question, outermost) - pooled.log_condition
        probability = min(count * probability * np.exp(log_likelihood).mean(), 1)
        counted = failing @ np.any(side * x >= side * end, axis=1)
        yield Tail(member.name, end, max(probability - counted, 0))


def _along_failure(block: Block, x: Array, failing: Array, sampled: Array) -> Tail:
    """For inputs from the same specimens: the tail of the weighted sum that failure lies along."""
    assert block.specimens
    correlation = block.specimens.correlation
    n = block.specimens.specimens

    def scores(points: Array) -> Array:
        return np.array([one.fitted.to_normal(points[:, one.columns[0]]) for one in block.members])

    direction = np.linalg.solve(correlation, scores(x) @ failing / (failing.sum() or 1))
    if not direction.any():
        direction[0] = 1
    length = np.sqrt(direction @ correlation @ direction)
    name = " with ".join(member.name for member in block.members)
    if (
        failing.any()
        and failing @ (direction @ scores(x) > OUTER_TENTH * length) < LEANING * failing.sum()
    ):
        return Tail(name, None, 0.0)
    farthest = (direction @ scores(sampled)).max() / length
    return Tail(name, None, float(stdtr(n - 1, -farthest * np.sqrt((n - 1) / (n + 1)))))
