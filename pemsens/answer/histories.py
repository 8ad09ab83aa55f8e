"""The warning that P_f rests on a few rows of a history, and cannot see beyond the worst."""

from collections.abc import Iterator

import numpy as np

from pemsens.answer.samples import Estimates
from pemsens.core.doubts import BEYOND_HISTORY, FEW_RECORDS
from pemsens.core.records import Doubt
from pemsens.core.runs import effective_sample_size
from pemsens.errors import listing
from pemsens.estimators.probability import FEWEST_FAILURES, binomial_interval, interval_of

# With fewer failing samples than this for each row, the rows only seem few since the samples are.
SAMPLES_FOR_EACH_ROW = 2


def about_the_histories(estimates: Estimates) -> Iterator[Doubt]:
    """A doubt for each history whose length limits what is known of P_f."""
    inputs = estimates.question.inputs
    if not inputs.histories:
        return
    rows = estimates.rows
    failing = rows[estimates.question.event.fails(rows.quantities)]
    for history in inputs.histories:
        if not len(failing):
            bound = binomial_interval(0, len(history))[1]
            if interval_of(estimates.failure)[1] < bound:
                yield BEYOND_HISTORY(place=history.name, rows=len(history), bound=bound)
            continue
        numbers = history.rows_of(failing.scores(inputs)[:, history.members])
        by_row = np.bincount(numbers.clip(0), failing.weight)
        effective = effective_sample_size(by_row)
        is_sampled = effective_sample_size(failing.weight) >= SAMPLES_FOR_EACH_ROW * effective
        if effective < min(FEWEST_FAILURES, len(history) / 2) and is_sampled:
            worst = np.argsort(-by_row)[: round(effective)]
            share = by_row[worst].sum() / by_row.sum()
            yield FEW_RECORDS(
                place=history.name, rows=len(history), records=listing(worst + 1), share=share
            )
