"""What the rows say along the axis: failure and the response by position, and inputs along it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.answer.samples import EVENT_POWERS, Estimates
from pemsens.core.events import Threshold
from pemsens.core.quantities import PROFILE, RESPONSE
from pemsens.core.records import Along, Doubt, Profile, Regions
from pemsens.core.runs import Array, Runs
from pemsens.estimators.series import importance_along
from pemsens.evidence import Evidence
from pemsens.models.responses import Responses
from pemsens.study.question import Question

BLOCK_NUMBERS = 2**21  # rows times positions that are in memory at once
# Effective failures. A position has many light ones that were aimed at it, and rare heavy ones that
# were aimed at likelier positions. With fewer, its interval must allow for none of those being met.
STEADY_AT_POSITION = 30


class _Block(NamedTuple):
    """Some rows, with the system's margin and the response, each of shape (positions, rows)."""

    rows: Runs
    margin: Array
    response: Array | None


@dataclass(frozen=True, eq=False)
class _PositionSums:
    """Sums over the rows at each position.

    Attributes
    ----------
    at, cumulative, first
        The sums of `EVENT_POWERS`, shape (positions, 3, groups), for failure at the position; there
        or earlier; and there but not earlier.
    mean, std
        Of the response at each position. They are empty if there is no response.
    """

    at: Array
    cumulative: Array
    first: Array
    mean: Array
    std: Array

    @property
    def earlier(self) -> Array:
        """The weight of the rows that failed before each position, shape (positions, groups)."""
        by_then = self.cumulative[:, 0]
        return np.vstack([np.zeros_like(by_then[0]), by_then[:-1]])


def along(
    evidence: Evidence, question: Question, _: Runs, estimates: Estimates | None
) -> tuple[dict[str, Along], list[Doubt]]:
    """The curves along the axis, under its name, if the rows give a margin at each position."""
    responses = question.responses
    axis = responses.axis
    if not (estimates and axis):
        return {}, []
    if responses.column and not responses.modes and not estimates.origin.predicted:
        return {}, []  # a recorded response is that of the worst position alone
    sums = _summed(responses, estimates.rows)
    if sums is None:
        return {}, []
    views = [sums, *filter(None, (_summed(responses, rows) for rows in estimates.band_rows))]
    cumulative = _profile(estimates, [view.cumulative for view in views])
    curves = Along(
        unit=axis.unit,
        positions=axis.positions,
        at=_profile(estimates, [view.at for view in views]),
        cumulative=cumulative,
        hazard=_profile(estimates, [v.first for v in views], [v.earlier for v in views]),
        mean=sums.mean,
        std=sums.std,
        target_missed_at=target_missed_at(question, np.array(cumulative.probability, float)),
    )
    return {axis.name: curves}, []


def failed_by_then(question: Question, rows: Runs) -> Array:
    """Whether each row has failed at each position or earlier, shape (positions, rows)."""
    by_then = [np.zeros((len(question.responses.axis), 0), bool)]
    for block in _blocks(question.responses, rows):
        fails = block.margin <= 0
        if question.event.counts_failed_runs:
            fails |= _without_result(block)
        by_then.append(np.logical_or.accumulate(fails))
    return np.hstack(by_then)


def target_missed_at(question: Question, cumulative: Array) -> float | None:
    """The first position at which the cumulative probability passes the target's."""
    target = question.problem.spec.failure.target_index
    if target is None:
        return None
    missed = np.flatnonzero(cumulative > ndtr(-target))
    return question.responses.axis.positions[missed[0]] if len(missed) else None


def _summed(responses: Responses, weighted: Runs) -> _PositionSums | None:
    """One pass over the rows. It gives None if the margin does not vary along the axis."""
    rows = weighted if responses.event.counts_failed_runs else weighted.finished()
    finished_weight = rows.weight @ ~rows.failed
    groups = np.unique(weighted.group)
    positions = len(responses.axis)
    at, cumulative, first = np.zeros((3, positions, len(EVENT_POWERS), len(groups)))
    raw_moments = np.zeros((2, positions))
    shift = None  # keeps the variance from cancelling
    for block in _blocks(responses, rows):
        if block.margin.ndim < 2:
            return None
        weight = block.rows.weight
        member = block.rows.group[:, None] == groups
        by_group = np.hstack([member * weight[:, None] ** power for power in EVENT_POWERS])
        fails = (block.margin <= 0) | _without_result(block)
        by_then = np.logical_or.accumulate(fails)
        at += (fails @ by_group).reshape(at.shape)
        cumulative += (by_then @ by_group).reshape(at.shape)
        first += (np.diff(by_then, axis=0, prepend=False) @ by_group).reshape(at.shape)
        finished = ~block.rows.failed
        if block.response is not None and finished.any():
            if shift is None:
                shift = np.median(block.response[:, finished], axis=-1, keepdims=True)
            deviation = np.where(finished, block.response - shift, 0)
            raw_moments += [deviation**power @ weight / finished_weight for power in (1, 2)]
    if shift is None:
        return _PositionSums(at, cumulative, first, mean=np.empty(0), std=np.empty(0))
    std = np.sqrt(np.maximum(raw_moments[1] - raw_moments[0] ** 2, 0))
    return _PositionSums(at, cumulative, first, mean=shift[..., 0] + raw_moments[0], std=std)


def _without_result(block: _Block) -> Array:
    """Where each failed run has no result, shape (positions, rows): everywhere, unless it says."""
    undefined = ~np.isfinite(block.margin)
    return block.rows.failed & (undefined | ~undefined.any(axis=0))


def _blocks(responses: Responses, rows: Runs) -> Iterator[_Block]:
    size = BLOCK_NUMBERS // len(responses.axis)
    for start in range(0, len(rows), size):
        block = rows[start : start + size]
        if PROFILE in block.quantities:
            yield _predicted_block(responses, block)
            continue
        quantities = responses.at_positions(block)
        response = quantities.get(RESPONSE)
        if response is not None:
            response = np.broadcast_to(response, (len(responses.axis), len(block)))
        yield _Block(block, responses.system_margin(quantities), response)


def _predicted_block(responses: Responses, rows: Runs) -> _Block:
    """The predicted profile, moved so that its lowest point is the margin that the rows have.

    The two differ at an end of the surrogate's band, which is stored for the worst position alone,
    and under another threshold than the one that the profile was predicted for.
    """
    event = responses.event
    profile = rows.quantities[PROFILE].T
    margin = profile + (event.margin(rows.quantities) - profile.min(axis=0))
    if isinstance(event, Threshold) and not responses.modes:
        return _Block(rows, margin, event.value_at(margin))
    return _Block(rows, margin, None)


def _profile(
    estimates: Estimates, sums: list[Array], excluded: list[Array] | None = None
) -> Profile:
    """The probability of an event at each position, given that the `excluded` did not occur.

    Each list has an array by position for the rows themselves, then one for each end of a band.
    """
    if excluded is None:
        excluded = [np.zeros(len(view)) for view in sums]
    by_position = []
    for k in range(len(sums[0])):
        middle, *band = (
            estimates.replicates_of(view[k], left_out[k])
            for view, left_out in zip(sums, excluded, strict=True)
        )
        # Importance weights need not sum to 1, so the survivors' weight is kept above zero.
        surviving = max(1 - np.sum(excluded[0][k]), np.finfo(float).eps)
        measure = estimates.part_of_failure(middle, band, surviving)
        sums_here = middle.sums
        steady = sums_here.equal_weights or sums_here.effective_failures >= STEADY_AT_POSITION
        by_position.append(replace(measure, sought=steady).estimate())
    probability = np.array([estimate.probability for estimate in by_position], float)
    lower, upper = np.array([estimate.interval for estimate in by_position], float).T
    return Profile(
        probability=probability, lower=lower, upper=upper, reliability_index=-ndtri(probability)
    )


def with_importance_along(regions: dict[str, Regions], estimates: Estimates) -> dict[str, Regions]:
    """The regions, in which each input along the axis has the importance of all its positions."""
    question = estimates.question
    updated = dict(regions)
    for name in question.inputs.series:
        importance = importance_along(
            question.inputs, name, estimates.rows, question.event, question.observed
        )
        # Where the pooled positions show a critical range, they tell more than the summaries.
        if regions[name].critical and not importance.get("importance"):
            importance.pop("importance", None)
        update = {"along": question.responses.axis.name, **importance}
        updated[name] = regions[name].model_copy(update=update)
    return updated


def index_meanings_along(question: Question) -> dict[str, str]:
    """How to read the Sobol' indices of each input along the axis."""
    meaning = "It has no first-order index, since it is many numbers. Its total is of them all."
    return dict.fromkeys(question.inputs.series, meaning)


def is_usual_thinning(question: Question, kept: int, samples: int) -> bool:
    """Whether so few rows were dropped as needs no warning, since rows along an axis are long."""
    return bool(question.problem.axis) and 2 * kept > samples
