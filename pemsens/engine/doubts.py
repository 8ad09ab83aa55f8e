"""Warnings that only a look across the stages can give."""

import numpy as np

from pemsens.engine.sampled import Sampled
from pemsens.errors import listing
from pemsens.evaluations import Evaluations, Limit
from pemsens.inputs.joint import Inputs
from pemsens.records import Doubt, Moments, Sampling
from pemsens.study.study import Problem


def moment_doubts(moments: Moments | None, sampling: Sampling) -> list[Doubt]:
    """The samples check the scheme's mean and standard deviation for nothing."""
    for name in ("mean", "std") if moments and sampling.samples >= 1000 else ():
        scheme, sampled = getattr(moments, name), getattr(sampling, name)
        error = sampling.standard_error[name]
        if None in (scheme, sampled, error) or sampling.method in ("surrogate", "subset"):
            continue
        if abs(scheme - sampled) > 5 * (error or 0) + 0.05 * (sampling.std or 0):
            message = (
                f"The point estimates give a {name} of {scheme:.4g}, but the samples {sampled:.4g} "
                f"± {error:.2g}. Interactions or kinks escape the scheme: prefer the samples, or "
                "try zhao-ono-pairs."
            )
            return [Doubt(code="moments-disagree", message=message)]
    return []


def thinning_doubts(sampling: Sampling) -> list[Doubt]:
    if sampling.stored_samples >= sampling.samples:
        return []
    message = (
        f"The results use all {sampling.samples:,} samples; the report keeps their sums and a "
        f"reweighted {sampling.stored_samples:,} of them (report.max_rows)."
    )
    return [Doubt(code="rows-subsampled", message=message)]


def input_doubts(
    problem: Problem, inputs: Inputs, sampled: Sampled | None, moments: Moments | None
) -> list[Doubt]:
    doubts = [doubt for fits in problem.fits.values() for doubt in fits.warnings]
    assumed = [f"{v.name} as {v.assumed}" for v in inputs.variables if v.assumed]
    uses_laws = sampled or (
        moments and moments.scheme.startswith(("zhao-ono", "gorman", "hong-2n+1"))
    )
    if assumed and uses_laws:
        message = (
            f"Inputs known only by their moments were treated thus: {listing(assumed, 1000)}. "
            "P_f depends on their tails, which moments do not fix."
        )
        doubts.append(Doubt(code="distribution-assumed", message=message))
    return doubts


def threshold_doubts(rows: Evaluations, limit: Limit) -> list[Doubt]:
    """A flag that is 1 for failure gives the complement, or 1, under the default threshold."""
    response = rows.response[:: max(len(rows) // 10_000, 1)]
    if not np.isin(response, (0, 1)).all() or np.mean(response == 0) < 0.5 or limit.threshold:
        return []
    message = (
        f"The response is only ever 0 or 1, and failure means {limit}, which includes 0. If 1 "
        "means failure, set failure.above = 1."
    )
    return [Doubt(code="flag-response", message=message)]


def stray_failed_runs(rows: Evaluations, inputs: Inputs) -> list[Doubt]:
    """Runs that failed while exploring, where no weighted sample then fell."""
    failed = rows.x[np.isnan(rows.response)]
    if not len(failed):
        return []
    distance = np.linalg.norm(inputs.to_normal(failed), axis=1).min()
    message = (
        f"{len(failed):,} run(s) outside the weighted samples gave no result, the nearest "
        f"{distance:.1f}σ out. No sample fell where the model is undefined, so P_f leaves that out."
    )
    return [Doubt(code="failed-runs", message=message)]
