"""`answer`, which is the only way from model runs to a result."""

import platform
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from pemsens import __version__
from pemsens.answer import warnings
from pemsens.answer.along import along
from pemsens.answer.arrays.section import arrays
from pemsens.answer.indices import indices
from pemsens.answer.limited.along import judged_along
from pemsens.answer.limited.section import judgement
from pemsens.answer.loss import loss
from pemsens.answer.modes import modes
from pemsens.answer.no_result import about_the_last_runs, with_no_result_share
from pemsens.answer.no_result_observations import allowing_for_unknown, with_known_residuals
from pemsens.answer.observations import conditioned, estimates_given
from pemsens.answer.outputs import outputs
from pemsens.answer.point_estimates import doubt_without_sampling, point_estimates
from pemsens.answer.rows import rows_for
from pemsens.answer.samples import Estimates
from pemsens.answer.screening import judged_regions
from pemsens.answer.sensitivities import sensitivities
from pemsens.answer.statistics import sampling_record
from pemsens.core.doubts import (
    FAILED_RUNS,
    MOMENT_ESTIMATE_DOUBTFUL,
    Undermines,
    codes_undermining,
    doubted,
    undermining,
)
from pemsens.core.events import Threshold
from pemsens.core.records import Doubt, Failure, Moments, Reconstruction, Sampling
from pemsens.core.runs import Runs
from pemsens.errors import InputError
from pemsens.evidence import Evidence
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.reconstruction.methods import best_estimate, reconstruct
from pemsens.result.findings import Findings
from pemsens.result.result import Archive, Result, result_of
from pemsens.study.pairings import why_samples_are_needed
from pemsens.study.question import Question

# A section of the findings gives its records by name, and its warnings. A brief question has none.
Section = Callable[[Evidence, Question, Runs, Estimates | None], tuple[Any, list[Doubt]]]
_SECTIONS: dict[str, Section] = {
    "modes": modes,
    "outputs": outputs,
    "arrays": arrays,
    "loss": loss,
    "along": along,
    "indices": indices,
}
_WITHOUT_FAILURE = ("outputs", "arrays", "loss")  # the sections of a study that defines none


@np.errstate(all="ignore")  # an empty cell is 0/0, and becomes null
def answer(evidence: Evidence, question: Question) -> Result:
    """Answer a question from the evidence, with no model call.

    The question may differ from the one that the runs were made for. If they cannot support it, an
    InputError says why.
    """
    run = evidence.information
    problem = question.problem
    rows, unseen = rows_for(evidence, question)
    prior_rows = with_known_residuals(question, rows)
    rows, unseen, observed, unlikely = conditioned(evidence, question, prior_rows, unseen)
    if question.responses.lacks_failure(rows):
        estimates = estimates_given(evidence, question, rows, unseen) if run.sampling else None
        return _outputs_alone(evidence, question, rows, estimates)
    moments, doubts = point_estimates(evidence, question, rows)
    _require_something_to_say(evidence, question, moments)
    doubts += warnings.about_the_runs(evidence, question)

    sections: dict[str, Any] = {}
    estimates = sampling = sampled_moments = None
    if run.sampling:
        estimates = estimates_given(evidence, question, rows, unseen)
        sampling = sampling_record(estimates)
        sampled_moments = _sampled_moments(estimates, sampling)
        if moments:
            moments = moments.model_copy(update={"unstable": sampling.unstable})
        of_samples = warnings.about_the_samples(estimates, sampling, moments)
        doubts = [*of_samples, *unseen.of_failure.assumptions, *unlikely, *doubts]
        if not question.brief:
            sections["regions"], sections["parameters"] = sensitivities(estimates)

    best = _best_estimate(evidence, question, estimates, moments or sampled_moments, doubts)
    doubts += best.doubts
    if not question.brief:
        for name, section in _SECTIONS.items():
            records, of_section = section(evidence, question, rows, estimates)
            sections[name] = records or None
            doubts += of_section
    form = run.form if question.same_as(evidence.asked) else None
    doubts += warnings.about_form(form, best.failure)
    doubts += warnings.about_the_inputs(question, bool(sampling), moments)

    failure = best.failure
    if failure and estimates:
        failure = with_no_result_share(failure, estimates)
        failure, unknown = allowing_for_unknown(failure, question, prior_rows)
        doubts += [*unknown, *about_the_last_runs(estimates)]
    sections |= _with_their_doubts(
        sections, doubted(failure, doubts).doubts if failure else (), doubts
    )
    verdict = judgement(evidence, question, failure and doubted(failure, doubts))
    doubts += verdict.doubts
    sections["along"] = judged_along(sections.get("along"), verdict)
    if estimates and not question.brief:
        sections["regions"] = judged_regions(sections["regions"], estimates, verdict)
    # No scheme serves such studies, so the rows' moments take the place of point estimates.
    if problem.axis or question.observed or why_samples_are_needed(problem):
        moments = moments or sampled_moments
    findings = Findings(
        title=problem.spec.title,
        model_calls=run.model_calls,
        reused_calls=run.reused_calls,
        failure=verdict.failure,
        limited_data=verdict.limited_data,
        observations=observed,
        moments=moments,
        reconstructions=best.reconstructions,
        sampling=sampling,
        surrogate=run.sampling.surrogate if run.sampling else None,
        form=form,
        fits=problem.fits or None,
        warnings=tuple(dict.fromkeys(warnings.with_causes(doubts, run.failed_because))),
        **sections,
    )
    return result_of(findings, Archive(evidence, question, rows, _versions()))


def _outputs_alone(
    evidence: Evidence, question: Question, rows: Runs, estimates: Estimates | None
) -> Result:
    """The answer to a study that defines no failure, whose response only stands in."""
    run = evidence.information
    doubts = [*warnings.about_the_runs(evidence, question)]
    sections: dict[str, Any] = {}
    for name in _WITHOUT_FAILURE:
        records, of_section = _SECTIONS[name](evidence, question, rows, estimates)
        sections[name] = records or None
        doubts += of_section
    if not any(sections.values()):
        raise InputError(
            "The report holds only point estimates, which do not suit this study. Run it."
        )
    if estimates:
        sections["sampling"] = sampling = sampling_record(estimates, of_failure=False)
        if sampling.failed_runs:
            consequence = ". The figures describe the finished runs."
            doubts.append(FAILED_RUNS(count=sampling.failed_runs, consequence=consequence))
        if question.problem.loss:
            sections["regions"] = sensitivities(estimates)[0]
    doubts += warnings.about_the_inputs(question, bool(estimates), None)
    findings = Findings(
        title=question.problem.spec.title,
        model_calls=run.model_calls,
        reused_calls=run.reused_calls,
        fits=question.problem.fits or None,
        warnings=tuple(dict.fromkeys(warnings.with_causes(doubts, run.failed_because))),
        **sections | _with_their_doubts(sections, (), doubts),
    )
    return result_of(findings, Archive(evidence, question, rows, _versions()))


def _with_their_doubts(
    sections: dict[str, Any], of_failure: tuple[str, ...], doubts: list[Doubt]
) -> dict[str, Any]:
    """The loss and the arrays, with the codes of what undermines them. They share P_f's rows."""
    marked = {}
    if record := sections.get("loss"):
        codes = (*of_failure, *codes_undermining(Undermines.LOSS, doubts))
        marked["loss"] = record.model_copy(update={"doubts": codes})
    if records := sections.get("arrays"):
        marked["arrays"] = {
            name: one.model_copy(update={"doubts": of_failure if one.below or one.above else ()})
            for name, one in records.items()
        }
    return marked


def _require_something_to_say(
    evidence: Evidence, question: Question, moments: Moments | None
) -> None:
    """Refuse a question to which neither samples nor the runs of a scheme apply."""
    if not evidence.information.sampling and (flaw := why_samples_are_needed(question.problem)):
        raise InputError(f"The report holds only point estimates, which {flaw}. Run the study.")
    if evidence.information.sampling or moments or question.same_as(evidence.asked):
        return
    if question.problem.modes and question.inputs.same_as(evidence.asked.inputs):
        return  # each mode has moments of its own
    raise InputError("The report holds only point estimates, which do not suit this study. Run it.")


class _BestEstimate(NamedTuple):
    """P_f, the reconstructions from moments, and the doubts that relying on those adds."""

    failure: Failure | None
    reconstructions: dict[str, Reconstruction] | None
    doubts: list[Doubt]


def _best_estimate(
    evidence: Evidence,
    question: Question,
    estimates: Estimates | None,
    moments: Moments | None,
    doubts: list[Doubt],
) -> _BestEstimate:
    """P_f from the weighted rows, which then check the reconstructions; or else from those."""
    failure = estimates.failure if estimates else None
    if question.problem.modes and not failure:
        parts = "entries" if question.problem.has_only_limits else "modes"
        reasons = f"the moments of {parts} give each its own estimate, and none for the system"
        doubt = MOMENT_ESTIMATE_DOUBTFUL(reasons=reasons)
        return _BestEstimate(Failure(source="moments"), None, [doubt])
    if question.problem.modes or not moments:
        return _BestEstimate(failure, None, [])
    assert isinstance(question.event, Threshold)
    if failure:
        # An interval that is itself in doubt confirms nothing.
        interval = None if undermining(Undermines.INTERVAL, doubts) else failure.interval
        return _BestEstimate(failure, reconstruct(moments, question.event, interval), [])
    reconstructions = reconstruct(moments, question.event)
    probe = evidence.information.tail_probe if question.same_as(evidence.asked) else None
    unchecked = doubt_without_sampling(reconstructions, doubts, probe)
    return _BestEstimate(best_estimate(reconstructions), reconstructions, unchecked)


def _sampled_moments(estimates: Estimates, sampling: Sampling) -> Moments | None:
    """The rows' moments in the form of a scheme's, unless the study wants no moments."""
    if estimates.question.problem.spec.moments.scheme == "none":
        return None
    figures = {name: getattr(sampling, name) for name in MOMENT_NAMES}
    return Moments(scheme=estimates.origin.source, model_calls=0, **figures)


def _versions() -> dict[str, str]:
    return {
        "pemsens": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
