"""From what the stages found to a result. Every route to a result ends here."""

import platform
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from pemsens import __version__
from pemsens.engine.band import band_ends, widened, widened_failure
from pemsens.engine.doubts import (
    input_doubts,
    moment_doubts,
    stray_failed_runs,
    thinning_doubts,
    threshold_doubts,
)
from pemsens.engine.form_stage import form_doubts
from pemsens.engine.sampled import Sampled
from pemsens.evaluations import Evaluations
from pemsens.reconstruction.methods import best_estimate, reconstruct
from pemsens.records import (
    Doubt,
    Failure,
    Form,
    Moments,
    ParameterEffect,
    Parameters,
    Regions,
    Sampling,
)
from pemsens.result import Archive, Result
from pemsens.sensitivity.parametric import parameters
from pemsens.sensitivity.probability import convergence, estimate_failure, sampling_doubts
from pemsens.sensitivity.regional import regions
from pemsens.sensitivity.replicates import Replicates
from pemsens.sensitivity.sums import Total
from pemsens.study.study import Problem, study_of

_MOMENTS = ("mean", "std", "skewness", "kurtosis")


@np.errstate(all="ignore")  # an empty cell is 0/0, and becomes null
def assemble(
    problem: Problem,
    rows: Evaluations,
    *,
    model_calls: int,
    reused_calls: int = 0,
    moments: Moments | None = None,
    form: Form | None = None,
    sampled: Sampled | None = None,
    seed: int | None = None,
    budget: int | None = None,
    doubts: Sequence[Doubt] = (),
) -> Result:
    """`rows` is every evaluation to keep, weighted or not."""
    inputs = sampled.replicates.tally.inputs if sampled else problem.inputs
    warnings, found = [], {}
    failure = reconstructions = sums = None
    if sampled:
        ends = band_ends(sampled)
        failure = failure_of(sampled, ends)
        calls = model_calls - sum(stage.model_calls for stage in (moments, form) if stage)
        sampling = _sampling(sampled, rows, model_calls=calls, seed=seed, budget=budget)
        found = {"sampling": sampling, **_sensitivities(problem, sampled, ends)}
        warnings += sampling_doubts(sampled.replicates, failure) + thinning_doubts(sampling)
        warnings += moment_doubts(moments, sampling) + threshold_doubts(rows, problem.limit)
        warnings += stray_failed_runs(rows, inputs) if not failure.bounds else []
        sums = _stored_sums(sampled) if sampling.stored_samples < sampling.samples else None
    basis = moments or _sampled_moments(problem, found.get("sampling"))
    if basis:
        reconstructions = reconstruct(
            basis, problem.limit, _checking_interval(failure, warnings, doubts)
        )
        failure = failure or best_estimate(reconstructions)
    return Result(
        title=problem.spec.title,
        model_calls=model_calls,
        reused_calls=reused_calls,
        failure=failure,
        moments=moments,
        reconstructions=reconstructions,
        surrogate=sampled.surrogate if sampled else None,
        form=form,
        fits=problem.fits or None,
        warnings=(
            *warnings,
            *doubts,
            *form_doubts(form, failure),
            *input_doubts(problem, inputs, sampled, moments),
        ),
        study=study_of(problem),
        archive=Archive(names=inputs.names, rows=rows, sums=sums, versions=_versions()),
        **found,
    )


@np.errstate(all="ignore")
def failure_of(sampled: Sampled, ends: list[Replicates]) -> Failure:
    failure = estimate_failure(sampled.replicates)
    if ends:
        failure = widened_failure(failure, [estimate_failure(end) for end in ends])
    low, high = failure.interval or (0, 1)
    return failure.model_copy(
        update={"interval": (low, min((high or 0) + float(sampled.unseen), 1.0))}
    )


def _checking_interval(failure: Failure | None, *doubts: Sequence[Doubt]) -> Any:
    """An interval that is itself in doubt confirms nothing."""
    codes = {doubt.code for group in doubts for doubt in group}
    shaky = codes & {"weights-collapsed", "surrogate-unreliable", "mode-missed"}
    return failure.interval if failure and not shaky else None


def _sampling(sampled: Sampled, rows: Evaluations, **facts: Any) -> Sampling:
    replicates = sampled.replicates
    sums, tally = replicates.sums, replicates.tally
    moments = replicates.moments * np.array([[tally.scale], [tally.scale], [1], [1]])
    errors = replicates.standard_error(moments.T)
    return Sampling(
        method=sampled.method,
        weighting=replicates.weighting,
        samples=int(sums.total(Total.ROWS)),
        stored_samples=int(np.count_nonzero(rows.weight)),
        failures=int(sums.total(Total.FAILURES)),
        effective_failures=sums.effective_failures,
        failed_runs=int(sums.total(Total.FAILED_RUNS)),
        **dict(zip(_MOMENTS, moments[:, 0] + [tally.shift, 0, 0, 0], strict=True)),
        standard_error=dict(zip(_MOMENTS, errors, strict=True)),
        convergence=convergence(replicates),
        steps=sampled.steps,
        **facts,
    )


def _sampled_moments(problem: Problem, sampling: Sampling | None) -> Moments | None:
    """Without point estimates, the sample's own moments serve, unless none are wanted."""
    if sampling is None or problem.spec.moments.scheme == "none":
        return None
    return Moments(scheme="samples", model_calls=0, **{k: getattr(sampling, k) for k in _MOMENTS})


def _sensitivities(problem: Problem, sampled: Sampled, ends: list[Replicates]) -> dict[str, Any]:
    replicates = sampled.replicates
    index = {name: i for i, name in enumerate(replicates.tally.inputs.names)}
    fixed = ParameterEffect(reason="This input has no spread, so it acts as a constant.")
    by_region, by_parameter = {}, {}
    for name, spec in problem.spec.variables.items():
        if name in index:
            i = index[name]
            by_region[name] = widened(
                regions(replicates, i), [regions(end, i, replicates) for end in ends]
            )
            by_parameter[name] = widened(
                parameters(replicates, i), [parameters(end, i) for end in ends]
            )
        else:
            by_region[name] = Regions(unit=spec.unit, importance=0.0, failure_share=(1.0,))
            by_parameter[name] = Parameters(mean=fixed, std=fixed)
    return {"regions": by_region, "parameters": by_parameter}


def _stored_sums(sampled: Sampled) -> dict[str, Any]:
    sums, tally = sampled.replicates.sums, sampled.replicates.tally
    arrays = {
        "totals": sums.totals,
        "cells": sums.cells,
        "copula": sums.copula,
        "scores": sums.scores,
    }
    return {
        **arrays,
        "grid": tally.cells.grid,
        "shift_and_scale": np.array([tally.shift, tally.scale]),
    }


def _versions() -> dict[str, str]:
    return {
        "pemsens": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
