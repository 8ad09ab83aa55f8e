"""How bad a run is: the mean loss, its worst levels, and the ranges that cost most."""

from dataclasses import replace

import numpy as np

from pemsens.answer.samples import Estimates
from pemsens.core import doubts
from pemsens.core.events import Threshold
from pemsens.core.quantities import RESPONSE
from pemsens.core.records import Doubt, Loss, Regions
from pemsens.core.runs import Array, Runs, effective_sample_size
from pemsens.errors import InputError
from pemsens.estimators.loss import Losses
from pemsens.estimators.probability import FEWEST_FAILURES
from pemsens.estimators.regional import loss_fields
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.stability import unstable_moments
from pemsens.estimators.tally import Tally
from pemsens.evidence import Evidence
from pemsens.study.question import Question


def loss(
    evidence: Evidence, question: Question, rows: Runs, estimates: Estimates | None
) -> tuple[Loss | None, list[Doubt]]:
    """The record of the loss, if the study has one, and the warnings about it."""
    spec = question.problem.spec.loss
    if not spec:
        return None, []
    if not estimates or estimates.origin.predicted:
        raise InputError("loss: it needs real samples, and the report has none. Run the study.")
    rows = estimates.rows
    values = estimates.losses
    known = np.isfinite(values)
    warnings = []
    if not known.all():
        share = rows.weight @ ~known / rows.weight.sum()
        lossy = rows.weight @ (known & (values != 0)) / rows.weight.sum()
        if share > doubts.UNDEFINED_TOLERANCE * lossy:
            warnings.append(doubts.LOSS_UNKNOWN(count=np.sum(~known), share=share))
    rows, values = rows[known], values[known]
    if not values.any():
        return Loss(unit=spec.unit), [*warnings, doubts.NO_LOSS(rows=len(rows))]

    losses = Losses(values, rows.weight, rows.group, estimates.overall.weighting, bool(known.all()))
    mean = losses.mean(values)
    fails = question.event.fails(rows.quantities)
    given = losses.mean(values, fails) if fails.any() else None
    has_enough_failures = effective_sample_size(rows.weight[fails]) >= FEWEST_FAILURES
    if mean.effective_rows < FEWEST_FAILURES:
        warnings.append(doubts.FEW_LOSSES(count=mean.effective_rows))
    elif "std" in unstable_moments(values[values != 0], rows.weight[values != 0]):
        warnings.append(doubts.LOSS_UNSTABLE())
    record = Loss(
        unit=spec.unit,
        mean=mean.value,
        standard_error=mean.error,
        interval=mean.interval,
        given_failure=given.value if given else None,
        given_failure_interval=given.interval if given and has_enough_failures else None,
        levels=tuple(map(losses.level, spec.levels)),
    )
    return record, warnings


def with_loss_by_region(regions: dict[str, Regions], estimates: Estimates) -> dict[str, Regions]:
    """The regions, with each cell's share of the mean loss, and that mean's derivatives."""
    if not estimates.question.problem.loss or estimates.origin.predicted:
        return regions
    replicates = _sums_of_loss(estimates, estimates.losses)
    if replicates is None:
        return regions
    columns = estimates.question.inputs.first_column
    return {
        name: Regions(**dict(of_input) | loss_fields(replicates, columns[name], estimates.by_cell))
        if name in columns
        else of_input
        for name, of_input in regions.items()
    }


def _sums_of_loss(estimates: Estimates, values: Array) -> Replicates | None:
    """The sums by cell with the loss for the response, and any loss at all for failure."""
    known = np.isfinite(values)
    rows = replace(estimates.rows, quantities={RESPONSE: np.where(known, values, 0)})[known]
    if not (scale := float(rows.weight @ np.abs(rows.response))):
        return None
    like = estimates.by_cell
    any_loss = Threshold(np.finfo(float).tiny, above=True)
    tally = Tally(like.tally.inputs, any_loss, like.tally.cells, 0.0, scale)
    weighting = like.weighting if rows.response.min() >= 0 else "relative"
    return replace(
        Replicates.of(tally, rows, weighting, like.block_size), conditional=like.conditional
    )
