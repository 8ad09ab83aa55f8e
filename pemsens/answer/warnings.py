"""The doubts that arise when a question meets the evidence."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from pemsens.answer.along import is_usual_thinning
from pemsens.answer.histories import about_the_histories
from pemsens.answer.origin import Origin
from pemsens.answer.samples import Estimates
from pemsens.core import doubts
from pemsens.core.events import Threshold, by_margins_alone
from pemsens.core.records import Doubt, Failure, Form, Moments, Sampling
from pemsens.errors import listing
from pemsens.estimators.probability import FEWEST_FAILURES, interval_of, relative_half_width
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.sums import Total
from pemsens.evidence import Evidence
from pemsens.study.question import Question
from pemsens.tables.units import units_differ

FORM_AGREEMENT = 1.25  # a factor on P_f that is about 0.07 in β
# Weights have collapsed if the effective failures are few, and far fewer than the failures.
FEW_EFFECTIVE_FAILURES = 30
COLLAPSE_FACTOR = 3
FLAG_ROWS = 10_000  # enough to tell that a response is only ever 0 or 1
# Samples contradict a scheme's moment if they are many, and it is off by this many standard
# errors and a further share of the response's std.
FEWEST_CHECKING_SAMPLES = 1000
DISAGREEING_ERRORS = 5
DISAGREEING_SHARE = 0.05
# The schemes that use more of a distribution than the moments that were stated.
_SCHEMES_USING_TAILS = ("zhao-ono", "gorman", "hong-2n+1")


def about_the_runs(evidence: Evidence, question: Question) -> Iterator[Doubt]:
    """The doubts that were stored with the runs, and those of using them for this question."""
    stored = evidence.information.doubts
    of_scheme = doubts.undermining(doubts.Undermines.MOMENTS, stored)
    yield from (doubt for doubt in stored if doubt not in of_scheme)
    for name in evidence.asked.inputs.names:
        in_runs = evidence.asked.problem.unit_of(name)
        stated = question.problem.unit_of(name)
        if units_differ(stated, in_runs):
            yield doubts.UNITS_DIFFER(name=name, stated=stated, other=in_runs, place="the runs")
    if evidence.sought(question):
        return
    if Origin(evidence.rows).predicted:
        yield doubts.SURROGATE_UNRELIABLE(
            reasons="it was trained for another failure", remedy="Run the new study instead."
        )
    else:
        yield doubts.AIMED_ELSEWHERE()


def about_the_samples(
    estimates: Estimates, sampling: Sampling, moments: Moments | None
) -> Iterator[Doubt]:
    """The doubts that the weighted rows raise, about themselves and about the scheme's moments."""
    evidence = estimates.evidence
    failure = estimates.failure
    yield from sampling_doubts(estimates.overall, failure, estimates.origin)
    precision = evidence.asked.problem.spec.sampling.precision
    half_width = relative_half_width(failure, estimates.overall)
    if evidence.information.budget and precision and half_width > precision:
        yield doubts.PRECISION_NOT_REACHED(precision=precision)
    yield from about_the_histories(estimates)
    yield from _thinning(estimates)
    yield from about_stability("the response", sampling.unstable)
    if moments and not estimates.origin.predicted:
        yield from _moments_against_samples(moments, sampling)
    yield from _flag_as_response(estimates)
    if not (failure.bounds or estimates.question.event.counts_failed_runs):
        yield from _unweighted_failed_runs(estimates)


def sampling_doubts(replicates: Replicates, failure: Failure, origin: Origin) -> Iterator[Doubt]:
    """The doubts about one probability: too few failures behind it, or runs with no result."""
    yield from _count_of_failures(replicates, failure, origin)
    if not failure.bounds:
        return
    # A search goes where nature hardly does, and its failed runs there need no word.
    if replicates.known_mass and not doubts.failed_runs_matter(failure):
        return
    safe, failing = failure.bounds
    if origin.predicted:
        consequence = (
            f", so the model is taken to be undefined around them. P_f is {safe:.4g} if it is safe "
            f"there and {failing:.4g} if it fails; the interval spans both. Other figures describe "
            "the predictions elsewhere."
        )
    else:
        consequence = (
            f". P_f is {safe:.4g} if they are all safe and {failing:.4g} if they all fail; the "
            "interval spans both. Other figures describe the finished runs."
        )
    yield doubts.FAILED_RUNS(count=origin.failed_runs(replicates.sums), consequence=consequence)


def _count_of_failures(replicates: Replicates, failure: Failure, origin: Origin) -> Iterator[Doubt]:
    sums = replicates.sums
    block_size = replicates.block_size
    failures = int(sums.total(Total.FAILURES))
    rows = int(sums.total(Total.ROWS))
    effective = sums.effective_failures
    low, high = interval_of(failure)
    if not failures and origin.predicted:
        yield doubts.NO_PREDICTED_FAILURES(runs=len(origin.finished_runs), bound=high)
    elif not failures:
        yield doubts.NO_FAILURES(rows=rows, bound=high)
    elif failures == sums.decided_rows:
        yield doubts.ALL_FAILURES(row=origin.noun, bound=low)
    elif effective < FEW_EFFECTIVE_FAILURES and failures > COLLAPSE_FACTOR * effective * block_size:
        remedy = "Raise sampling.budget." if origin.predicted else "Sample more."
        yield doubts.WEIGHTS_COLLAPSED(
            row=origin.noun, count=failures, what="failures", effective=effective, remedy=remedy
        )
    elif effective < FEWEST_FAILURES:
        counted = f"{origin.noun}s" if block_size == 1 else "blocks of rows"
        consequence = f"{counted} failed: P_f is rough, and too few to locate regions"
        yield doubts.FEW_FAILURES(count=max(failures / block_size, 1), consequence=consequence)


def _flag_as_response(estimates: Estimates) -> Iterator[Doubt]:
    """A flag that is 1 for failure gives the complement, or 1, under the default threshold."""
    event = estimates.question.event
    if by_margins_alone(event) in (Threshold(), Threshold(above=True)):
        response = estimates.rows.response[:: max(len(estimates.rows) // FLAG_ROWS, 1)]
        if event.counts_failed_runs:
            response = response[~np.isnan(response)]
        if np.isin(response, (0, 1)).all() and response.mean() <= 0.5:
            yield doubts.FLAG_RESPONSE(event=event)


def _unweighted_failed_runs(estimates: Estimates) -> Iterator[Doubt]:
    """Warn of runs that gave no result and weigh nothing, if they lie near enough to matter."""
    runs = estimates.origin.real_runs
    u = estimates.question.inputs.to_normal(runs.x[runs.failed])
    # The model may be undefined well short of such a run, so only its farthest input counts.
    chance = ndtr(-np.abs(u).max(axis=1).min(initial=np.inf))
    probability = estimates.failure.probability or interval_of(estimates.failure)[1]
    if chance > doubts.UNDEFINED_TOLERANCE * probability:
        noun = estimates.origin.noun
        consequence = (
            f" outside the weighted {noun}s, the nearest {np.linalg.norm(u, axis=1).min():.1f}σ "
            f"out. No {noun} fell where the model is undefined, so P_f leaves that out."
        )
        yield doubts.FAILED_RUNS(count=len(u), consequence=consequence)


def about_stability(subject: str, unstable: Sequence[str]) -> Iterator[Doubt]:
    """Warn that these moments of a quantity do not settle, if there are any."""
    if unstable:
        names = " and ".join(filter(None, [listing(unstable[:-1]), unstable[-1]]))
        yield doubts.MOMENTS_UNSTABLE(subject=subject, moments=names)


def _thinning(estimates: Estimates) -> Iterator[Doubt]:
    """Say that the report keeps only some of its rows, and what this question could use."""
    whole = estimates.evidence.sums
    if not whole:
        return
    kept = int(np.count_nonzero(estimates.evidence.rows.weight))
    samples = int(whole.sums.total(Total.ROWS))
    if kept >= samples or is_usual_thinning(estimates.question, kept, samples):
        return
    if estimates.overall is whole:
        used = "P_f uses all of them."
    else:
        used = "This question could use only those rows."
    yield doubts.ROWS_SUBSAMPLED(row=estimates.origin.noun, samples=samples, kept=kept, used=used)


def _moments_against_samples(moments: Moments, sampling: Sampling) -> Iterator[Doubt]:
    """Check the scheme's mean and std against the samples', which takes no model call."""
    if sampling.samples < FEWEST_CHECKING_SAMPLES or sampling.method == "subset":
        return
    for name in ("mean", "std"):
        scheme = getattr(moments, name)
        sampled = getattr(sampling, name)
        error = sampling.standard_error[name]
        if scheme is None or sampled is None or error is None or name in sampling.unstable:
            continue
        allowed = DISAGREEING_ERRORS * error + DISAGREEING_SHARE * (sampling.std or 0)
        if abs(scheme - sampled) > allowed:
            yield doubts.MOMENTS_DISAGREE(moment=name, scheme=scheme, sampled=sampled, error=error)
            return


def about_form(form: Form | None, failure: Failure | None) -> Iterator[Doubt]:
    """Warn that FORM did not converge, or that its P_f lies well outside the interval."""
    if not form:
        return
    if not form.converged:
        yield doubts.FORM_NOT_CONVERGED(reason=form.reason)
    if form.probability is not None and failure and failure.interval:
        low, high = interval_of(failure)
        if not low / FORM_AGREEMENT <= form.probability <= high * FORM_AGREEMENT:
            yield doubts.FORM_DISAGREES(form=form.probability, low=low, high=high)


def about_the_inputs(question: Question, sampled: bool, moments: Moments | None) -> Iterator[Doubt]:
    """The doubts about the stated and fitted distributions, and about any that were assumed."""
    yield from question.inputs.doubts
    for fits in question.problem.fits.values():
        yield from fits.warnings
    assumed = [f"{v.name} as {v.assumed}" for v in question.inputs.variables if v.assumed]
    tails_used = sampled or (moments and moments.scheme.startswith(_SCHEMES_USING_TAILS))
    if assumed and tails_used:
        yield doubts.DISTRIBUTION_ASSUMED(
            assumption=f"Inputs known only by their moments were treated thus: "
            f"{listing(assumed, 1000)}. P_f depends on their tails, which moments do not fix."
        )


def with_causes(warnings: Sequence[Doubt], reason: str | None) -> list[Doubt]:
    """The warnings, of which the first that failed runs gave rise to also says why they failed."""
    explained = list(warnings)
    of_failed_runs = (doubts.FAILED_RUNS, doubts.MOMENTS_UNAVAILABLE)
    for k, doubt in enumerate(warnings):
        if reason and doubts.kind_of(doubt) in of_failed_runs:
            cause = (
                f"Failed runs mostly said: {reason}. To retry them all once that is mended, run "
                'again with model.on_error = "stop".'
            )
            explained[k] = Doubt(code=doubt.code, message=f"{doubt.message} {cause}")
            break
    return explained
