"""What the weighted rows say of each entry of an array."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from pemsens.answer.samples import EVENT_POWERS, Estimates
from pemsens.answer.statistics import unstable
from pemsens.answer.warnings import about_stability
from pemsens.core.doubts import ENTRY_UNDEFINED
from pemsens.core.events import alternatives, mode_failure
from pemsens.core.records import Doubt, EntryQuantiles, Profile
from pemsens.core.runs import Array
from pemsens.estimators.entries import entry_moments, group_weights
from pemsens.estimators.probability import interval_of
from pemsens.estimators.quantiles import quantiles
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.models.limits import SIDE_WORDS, Limit

BLOCK_NUMBERS = 2**20  # of an array's values, whose powers are held at once


def from_samples(
    estimates: Estimates, values: Array, limit: Limit | None
) -> tuple[dict[str, Any], dict[int, list[Doubt]]]:
    """The fields of an array's record, and the doubts by entry. `values` is (rows, entries)."""
    rows = estimates.rows
    blocks = np.array_split(values, min(values.size // BLOCK_NUMBERS + 1, values.shape[1]), axis=1)
    by_block = [entry_moments(b, rows.weight, rows.group, estimates.normal_points) for b in blocks]
    moments, errors = np.concatenate(by_block, axis=2)
    fields = {
        "source": estimates.origin.source,
        **dict(zip(MOMENT_NAMES, moments, strict=True)),
        "standard_error": dict(zip(MOMENT_NAMES, errors, strict=True)),
        "quantiles": tuple(_quantiles(estimates, values)),
    }
    if limit:
        hits = {side: margins <= 0 for side, margins in limit.margins(values).items()}
        fields |= {SIDE_WORDS[side]: _profile(estimates, limit, hits[side]) for side in hits}
        failing = rows.weight * estimates.question.event.fails(rows.quantities)
        if failing.any():
            at_a_limit = np.any([*hits.values()], axis=0)
            fields["share"] = failing[failing > 0] @ at_a_limit[failing > 0] / failing.sum()
    doubts = {k: [*_doubts(estimates, column)] for k, column in enumerate(values.T)}
    return fields, {k: of_entry for k, of_entry in doubts.items() if of_entry}


def _doubts(estimates: Estimates, values: Array) -> Iterator[Doubt]:
    undefined = ~np.isfinite(values) & ~estimates.rows.failed
    if undefined.any() and not undefined.all():
        yield ENTRY_UNDEFINED(count=undefined.sum())
    yield from about_stability("its distribution", unstable(estimates, values))


def _quantiles(estimates: Estimates, values: Array) -> Iterator[EntryQuantiles]:
    rows = estimates.rows
    levels = estimates.question.problem.spec.report.quantiles
    figures = np.full((len(levels), 3, values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        of_entry = quantiles(column, rows.weight, rows.group, estimates.overall.weighting, levels)
        for j, quantile in enumerate(of_entry):
            figures[j, :, k] = np.array([quantile.value, *quantile.interval], float)
    for level, (value, lower, upper) in zip(levels, figures, strict=True):
        yield EntryQuantiles(cdf=level, value=value, lower=lower, upper=upper)


def _profile(estimates: Estimates, limit: Limit, hits: Array) -> Profile:
    """The probability of each column of `hits`, or only a bound if the rows do not resolve it."""
    rows = estimates.rows
    some = hits.any(axis=1)
    by_group = group_weights(np.ones(len(rows)), rows.group)[:, some]
    sums = np.array([by_group * rows.weight[some] ** power @ hits[some] for power in EVENT_POWERS])
    event = mode_failure(limit.output)
    is_sufficient = event in alternatives(estimates.question.responses.local_event)
    is_sought = estimates.evidence.sought(estimates.question, event)
    unseen = 0.0
    if not is_sufficient:
        unseen = estimates.unseen.of(lambda runs: event.fails(runs.quantities)).probability

    def figures(of_entry: Array) -> tuple[float, float, float]:
        replicates = estimates.replicates_of(of_entry)
        if is_sufficient:
            measure = estimates.part_of_failure(replicates, [])
        else:
            measure = replace(estimates.measure(replicates, [], unseen), sought=is_sought)
        failure = measure.estimate()
        low, high = interval_of(failure)
        return (
            (failure.probability, low, high)
            if failure.probability and measure.resolved
            else (np.nan, 0, high)
        )

    never = figures(np.zeros(sums.shape[:2]))
    by_entry = [
        figures(of_entry) if of_entry.any() else never for of_entry in np.moveaxis(sums, 2, 0)
    ]
    probability, lower, upper = np.array(by_entry).T
    return Profile(
        probability=probability, lower=lower, upper=upper, reliability_index=-ndtri(probability)
    )
