"""The moments and quantiles of each named output of a model."""

from typing import Any

import numpy as np

from pemsens.answer.point_estimates import interactions_among, scheme_moments
from pemsens.answer.samples import Estimates
from pemsens.answer.statistics import statistics
from pemsens.answer.warnings import about_stability
from pemsens.core.doubts import INTERACTIONS, grouped, kind_of
from pemsens.core.quantities import output_key
from pemsens.core.records import Doubt, Output
from pemsens.core.runs import Array, Runs
from pemsens.estimators.entries import entry_moments
from pemsens.estimators.replicates import Replicates
from pemsens.evidence import Evidence
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.sampling.tuning import tuning
from pemsens.study.question import Question


def outputs(
    evidence: Evidence, question: Question, rows: Runs, estimates: Estimates | None
) -> tuple[dict[str, Output], list[Doubt]]:
    """The record of each output, from the weighted rows or else the scheme; and the warnings."""
    names = question.responses.named_outputs(rows)
    if estimates:
        return _from_rows(estimates, names)
    records = {}
    warnings = {}
    for name in names:
        moments, doubts = scheme_moments(evidence, question, rows.outputs[name])
        if moments:
            figures = moments.model_dump(include=set(MOMENT_NAMES))
            records[name] = Output(source=moments.scheme, **figures)
            values, std = rows.outputs[name][:, None], np.array([moments.std], float)
            probed = [doubt for _, doubt in interactions_among(evidence, values, std)]
            warnings[name] = (
                doubts if any(kind_of(d) is INTERACTIONS for d in doubts) else doubts + probed
            )
    return records, grouped("Output", warnings)


def _with_control_variate(estimates: Estimates, values: Array) -> dict[str, Any]:
    """The moments of one of many outputs, as they are worked out for the entries of an array."""
    rows = estimates.rows
    moments, errors = entry_moments(
        values[:, None], rows.weight, rows.group, estimates.normal_points
    )
    return {
        **dict(zip(MOMENT_NAMES, moments[:, 0], strict=True)),
        "standard_error": dict(zip(MOMENT_NAMES, errors[:, 0], strict=True)),
    }


def _from_rows(estimates: Estimates, names: list[str]) -> tuple[dict[str, Output], list[Doubt]]:
    rows = estimates.rows
    # A surrogate predicts only the first outputs, and real runs have no such errors.
    surrogate_errors = dict(zip(names, estimates.information.output_errors, strict=False))
    records = {}
    warnings = {}
    for name in names:
        key = output_key(name)
        defined = np.isfinite(rows.quantities[key])
        if not defined.any():
            continue
        values = np.where(defined, rows.quantities[key], np.nan)
        moments = Replicates.of_values(values, rows, estimates.overall.weighting).moments_in_units()
        if len(names) >= tuning().entries.many_outputs and not estimates.origin.predicted:
            moments = _with_control_variate(estimates, values)
        fields = statistics(estimates, key, moments, surrogate_errors.get(name, 0.0))
        records[name] = Output(source=estimates.origin.source, **fields)
        warnings[name] = about_stability("its distribution", records[name].unstable)
    return records, grouped("Output", warnings)
