"""What can be done about each input's ranges: the screens, and how they bear on the target."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pemsens.answer.limited.section import Judgement
from pemsens.answer.samples import Estimates
from pemsens.core.records import CriticalRange, Regions, Screen, Screening, judged_figure
from pemsens.core.runs import Array
from pemsens.estimators.probability import interval_of
from pemsens.estimators.replicates import leave_one_out
from pemsens.estimators.screening import screening

LEAST_KEPT = 0.05  # a screen that scraps more is no screen
ONE_SIDED_95 = 1.645
LEVELS = 200  # that are tried for a confidence bound, each of which takes all the draws
SIDES = {"below": 1, "above": -1}


def screens(estimates: Estimates, i: int, views: Sequence[Regions]) -> Screening | None:
    """Those of input i, from its regions as estimated and at each end of a surrogate's band."""
    regions = views[0]
    if not regions.screening:
        return None
    found = [view.screening for view in views if view.screening]
    if regions.given:  # so its cells are no ranges of its values
        found = [_from_rows(estimates, i, np.array(regions.x, float))]

    def spanning(side: str) -> Screen:
        ones = [getattr(one, side) for one in found]
        lower = np.min(np.array([one.lower for one in ones], float), axis=0)
        upper = np.max(np.array([one.upper for one in ones], float), axis=0)
        lower *= all(view.screening for view in views)  # an end of the band may have no failure
        upper += estimates.system.unseen / (1 - np.array(ones[0].removed, float))
        return Screen(**dict(ones[0]) | {"lower": lower, "upper": np.fmin(upper, 1)})

    if len(views) == 1 and not estimates.system.unseen:
        return found[0]
    return Screening(below=spanning("below"), above=spanning("above"))


def _from_rows(estimates: Estimates, i: int, levels: Array) -> Screening:
    rows = estimates.rows
    cell = np.searchsorted(levels, rows.x[:, i])
    group = np.unique(rows.group, return_inverse=True)[1]
    fails = estimates.question.event.fails(rows.quantities)
    failure = np.zeros((group.max() + 1, len(levels) + 1))
    np.add.at(failure, (group[fails], cell[fails]), rows.weight[fails])
    failure = leave_one_out(failure)
    weight = np.bincount(cell, rows.weight, len(levels) + 1)
    replicates = estimates.measure_of(lambda _: fails).replicates
    return screening(replicates, failure / failure.sum(1, keepdims=True), weight / weight.sum())


class _JudgedRows(NamedTuple):
    """The rows behind the judged figure. A row `fails` if a surrogate's band allows that."""

    x: Array
    weight: Array
    fails: Array


def judged_regions(
    regions: dict[str, Regions], estimates: Estimates, verdict: Judgement
) -> dict[str, Regions]:
    """The regions with each range's `allowed_probability`, and each screen's `for_target`."""
    figure = judged_figure(verdict.failure, verdict.limited_data)
    question = estimates.question
    target_index = question.problem.spec.failure.target_index
    if target_index is None or not (figure and figure.probability):
        return regions
    if figure.doubts or (question.limited.obstacles and figure.judged_by != "fitted"):
        return regions  # since no verdict could be "met"
    ratio = ndtr(-target_index) / figure.probability
    is_missed = interval_of(figure)[1] > ndtr(-target_index)
    rows = _judged_rows(estimates, verdict) if is_missed else None
    judged = dict(regions)
    for name, one in regions.items():
        if not (one.critical and one.screening):
            continue
        screens = dict(one.screening)
        for side, sign in SIDES.items() if rows else ():
            assert rows
            values = sign * rows.x[:, question.inputs.first_column[name]]
            if figure.judged_by == "confidence":
                level = _level_for_bound(values, rows, verdict, target_index)
            else:
                level = _mildest_level(values, rows, ratio)
            for_target = None if level is None else sign * level
            screens[side] = screens[side].model_copy(update={"for_target": for_target})
        critical = tuple(_with_allowed(part, ratio) for part in one.critical)
        judged[name] = one.model_copy(
            update={"critical": critical, "screening": Screening(**screens)}
        )
    return judged


def _judged_rows(estimates: Estimates, verdict: Judgement) -> _JudgedRows:
    assert verdict.failure
    if verdict.estimates and verdict.failure.judged_by != "fitted":
        pooled = verdict.estimates.rows
        return _JudgedRows(pooled.x, pooled.weight, pooled.outcomes.max(axis=0))
    rows = estimates.rows
    event = estimates.question.event
    views = [event.fails(view.quantities) for view in (rows, *estimates.band_rows)]
    fails: Array = np.max([*views, rows.failed], axis=0)
    return _JudgedRows(rows.x, rows.weight, fails)


def _mildest_level(values: Array, rows: _JudgedRows, ratio: float) -> float | None:
    """The lowest value to keep, for P_f to fall by this ratio beyond the samples' error."""
    order = np.argsort(values)
    values = values[order]
    weight = rows.weight[order]
    failing = weight * rows.fails[order]
    kept, failure, squares = (np.cumsum(one[::-1])[::-1] for one in (weight, failing, failing**2))
    error = np.sqrt(squares * (1 - failure / failure[0]) + (squares[0] / failure[0]) ** 2)
    kept = kept / kept[0]
    suffices = (failure + ONE_SIDED_95 * error) / failure[0] <= ratio * kept
    suffices &= (kept >= LEAST_KEPT) & (np.diff(values, prepend=values[0]) > 0)
    return float(values[suffices.argmax()]) if suffices.any() else None


def _level_for_bound(
    values: Array, rows: _JudgedRows, verdict: Judgement, target_index: float
) -> float | None:
    """The lowest value to keep, for the confidence bound of β to reach the target."""
    assert verdict.estimates
    draws = verdict.estimates.draws
    levels = np.unique(np.quantile(values[rows.fails], np.linspace(0, 0.99, LEVELS)))
    kept = values >= levels[:, None]
    bounds = draws.quantiles_given(rows.fails, kept, 1 - verdict.estimates.confidence)
    margin = verdict.estimates.lower.value - verdict.estimates.lower.low
    suffices = (bounds - margin >= target_index) & (kept @ rows.weight >= LEAST_KEPT)
    return float(levels[suffices.argmax()]) if suffices.any() else None


def _with_allowed(part: CriticalRange, ratio: float) -> CriticalRange:
    """The range with the probability at which P_f would be `ratio` times what it is.

    That is Millwater's perturbation at a finite size: the range and the rest each keep their shape.
    """
    inside = part.failure_share / (part.probability or np.nan)
    outside = (1 - part.failure_share) / (1 - part.probability or np.nan)
    allowed = (ratio - outside) / (inside - outside or np.nan)
    is_possible = inside > outside and allowed >= 0
    return part.model_copy(update={"allowed_probability": min(allowed, 1) if is_possible else None})
