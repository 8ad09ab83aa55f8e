"""Conditioning on observations: each row's weight times its likelihood."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pemsens.answer import warnings
from pemsens.answer.origin import Origin
from pemsens.answer.samples import Estimates
from pemsens.answer.surprising_observations import Surprise, finite_points, surprises
from pemsens.answer.unseen import Unseen
from pemsens.core.doubts import OBSERVATION_UNLIKELY, WEIGHTS_COLLAPSED, doubted, judged
from pemsens.core.records import Doubt, Observed
from pemsens.core.runs import Array, Runs, effective_sample_size
from pemsens.errors import InputError, listing
from pemsens.estimators.reweighting import FEWEST_FAILURES
from pemsens.evidence import Evidence
from pemsens.models.observations import Observation, joint_log_likelihood
from pemsens.sampling.posterior.regression import fit_residuals
from pemsens.study.question import Question

FEWEST_ROWS = 5  # effective ones, that agree with the observations
FEW_EFFECTIVE_ROWS = 30  # fewer make the error of their total unreliable
MOST_PER_EFFECTIVE = 8  # rows: aimed ones take about four, as some serve failure and some the prior
PLAUSIBLE_MISFIT = 4  # a sum of squared residuals that any set of measurements allows
PLAUSIBLE_FACTOR = 4  # times the samples' median sum: those beyond it were drawn from the prior
MOST_FITTED = 500  # samples, since the time of a regression grows as their cube
LEAST_WEIGHT = 1e-280  # before conditioning: the neighbours of a lighter row may have underflowed
NEGLIGIBLE_WEIGHT = 1e-140  # of the heaviest row: the square of a lighter one could underflow


class Conditioned(NamedTuple):
    """The rows and the bounds on the unseen, given the observations; and what was so before."""

    rows: Runs
    unseen: Unseen
    observed: Observed | None
    doubts: list[Doubt]


def estimates_given(
    evidence: Evidence, question: Question, rows: Runs, unseen: Unseen
) -> Estimates:
    """The estimates from the rows that `conditioned` gives, whose weights may be relative."""
    sampling = evidence.information.sampling
    assert sampling
    if question.observed:
        sampling = sampling.model_copy(update={"weighting": "relative"})
    return Estimates(evidence, question, sampling, rows.weighted(), unseen)


def conditioned(evidence: Evidence, question: Question, rows: Runs, unseen: Unseen) -> Conditioned:
    """Condition the rows on the question's observations, if it has any.

    An InputError says that too few rows agree with them.
    """
    observations = question.responses.observations
    if not observations:
        return Conditioned(rows, unseen, None, [])
    sampling = evidence.information.sampling
    if not sampling:
        raise InputError("observations: these runs hold no samples. Run the study.")
    measurements = [seen for seen in observations if seen.std]
    with np.errstate(divide="ignore"):
        given_measurements = np.log(rows.weight) + _log_likelihood(measurements, question, rows)
    held = joint_log_likelihood([seen for seen in observations if not seen.std], rows)
    weight = _relative(given_measurements + held)
    surprising = surprises(question, rows)
    _require_agreement(evidence, question, rows, weight, surprising)
    before = Estimates(evidence, question.prior, sampling, rows.weighted(), unseen)
    doubts = [
        OBSERVATION_UNLIKELY(observation=subject, chance=chance) for subject, chance in surprising
    ]
    log_condition = logsumexp(given_measurements + held)
    # Rows that were aimed at these measurements reach as far as those allow, so what lies beyond
    # them all is no likelier for having been measured.
    if sampling.aimed and _were_asked(evidence, measurements):
        log_condition -= logsumexp(given_measurements)
    return Conditioned(
        rows=replace(rows, weight=weight / weight.sum()),
        unseen=unseen.given(max(np.exp(log_condition), LEAST_WEIGHT)),
        observed=_before_observing(before, question),
        doubts=doubts + _few_agreeing(evidence, weight),
    )


def log_likelihood_of(question: Question, rows: Runs) -> Array:
    """That of all the question's observations in each row, which is 0 if it has none."""
    observations = question.responses.observations
    measured = _log_likelihood([seen for seen in observations if seen.std], question, rows)
    return measured + joint_log_likelihood([seen for seen in observations if not seen.std], rows)


def _were_asked(evidence: Evidence, measurements: list[Observation]) -> bool:
    """Whether there are measurements, and they are those that the runs were made for."""
    asked = [str(seen) for seen in evidence.asked.responses.observations if seen.std]
    return bool(asked) and asked == [*map(str, measurements)]


def _relative(log_weight: Array) -> Array:
    """Weights over the greatest of them, from their logarithms."""
    if log_weight.max() == -np.inf:
        return np.zeros(len(log_weight))
    weight = np.exp(log_weight - log_weight.max())
    return np.where(weight > NEGLIGIBLE_WEIGHT, weight, 0)


def _log_likelihood(measurements: list[Observation], question: Question, rows: Runs) -> Array:
    """The measurements' log likelihood. A regression supplies that of runs which gave no result.

    If theirs were taken as the greatest possible, one such run far from the measurements would
    outweigh all that agree with them.
    """
    log_likelihood = joint_log_likelihood(measurements, rows)
    if not (measurements and rows.failed.any()):
        return log_likelihood
    residuals = np.column_stack([rows.quantities[seen.key] for seen in measurements])
    lacking = ~np.isfinite(residuals).all(axis=1)
    unknown = lacking & (rows.weight > 0)
    known = ~lacking & (rows.weight > 0)
    if not (unknown.any() and known.any()):
        return log_likelihood
    disagreement = np.where(known, -2 * log_likelihood, np.inf)
    reach = max(np.median(disagreement[known]), PLAUSIBLE_MISFIT)
    near = np.flatnonzero(disagreement <= PLAUSIBLE_FACTOR * reach)
    near = near[:: len(near) // MOST_FITTED + 1]
    model = fit_residuals(finite_points(question.inputs, rows[near]), residuals[near]).cautious
    predicted = model(finite_points(question.inputs, rows[unknown]))
    log_likelihood[unknown] = -0.5 * np.sum(predicted**2, axis=1)
    return log_likelihood


def dependent_inputs(question: Question) -> Collection[int]:
    """The inputs that may tell of others: the correlated ones, or all, given observations."""
    inputs = question.inputs
    return range(len(inputs)) if question.observed else [*inputs.correlated, *inputs.recorded]


def _require_agreement(
    evidence: Evidence, question: Question, rows: Runs, weight: Array, surprising: list[Surprise]
) -> None:
    """Refuse observations under which the new `weight` of the rows supports no estimate."""
    observations = question.responses.observations
    noun = Origin(evidence.rows).noun
    underflows = rows.weight[weight.argmax()] < LEAST_WEIGHT
    # Runs that were made for these very observations still deserve an answer, with its doubt.
    paid_for = question.same_as(evidence.asked) and not surprising
    if underflows or effective_sample_size(weight) < (1 if paid_for else FEWEST_ROWS):
        if surprising:
            raise InputError(
                f"{listing(subject.rstrip(',') for subject, _ in surprising)}: next to no {noun} "
                "agrees with this. Under the stated distributions it is impossible or nearly so, "
                "or else these runs cannot support it. Check it, and run the study."
            )
        if underflows:
            raise InputError(
                f"observations: these {len(observations):,} leave so small a part of the stated "
                "distributions that its probability is below 1e-280. Merge neighbouring "
                "measurements, or give them larger errors."
            )
        raise InputError(
            f"{listing(observations)}: next to no {noun} agrees with all of this, so these runs "
            "cannot support it. Run the study with the method importance, and a larger budget."
        )
    failures = effective_sample_size(weight[question.event.fails(rows.quantities)])
    if failures < FEWEST_FAILURES and not question.same_as(evidence.asked):
        raise InputError(
            f"The {noun}s cannot support these observations: {failures:.0f} effective failures "
            f"agree with them, and {FEWEST_FAILURES} are needed. Run the new study."
        )


def _few_agreeing(evidence: Evidence, weight: Array) -> list[Doubt]:
    """Warn if a few rows carry the posterior, by whose total every figure is divided."""
    effective = effective_sample_size(weight)
    count = np.count_nonzero(weight)
    if effective >= np.clip(count / MOST_PER_EFFECTIVE, FEWEST_ROWS, FEW_EFFECTIVE_ROWS):
        return []
    noun = Origin(evidence.rows).noun
    what = f"{noun}s, given the observations,"
    remedy = "Raise sampling.budget."
    return [WEIGHTS_COLLAPSED(row=noun, count=count, what=what, effective=effective, remedy=remedy)]


def _before_observing(before: Estimates, question: Question) -> Observed:
    """P_f without the observations, and the probability of all those that were seen to hold."""
    doubts = [
        *warnings.sampling_doubts(before.overall, before.failure, before.origin),
        *warnings.about_the_runs(before.evidence, question),
    ]
    prior = judged(doubted(before.failure, doubts), question.problem.spec.failure.target_index)
    conditions = [seen for seen in question.responses.observations if not seen.std]
    if not conditions:
        return Observed(prior=prior)
    held = before.measure_of(lambda rows: joint_log_likelihood(conditions, rows) == 0).estimate()
    return Observed(prior=prior, probability=held.probability, interval=held.interval)
