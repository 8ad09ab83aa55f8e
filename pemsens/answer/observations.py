"""Conditioning on observations: each row's weight times its likelihood."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pemsens.answer import warnings
from pemsens.answer.origin import Origin
from pemsens.answer.samples import Estimates
from pemsens.answer.surprising_observations import Surprise, surprises
from pemsens.answer.unseen import Unseen
from pemsens.core.doubts import OBSERVATION_UNLIKELY, WEIGHTS_COLLAPSED, doubted, judged
from pemsens.core.records import Doubt, Observed
from pemsens.core.runs import Array, Runs, effective_sample_size
from pemsens.errors import InputError, listing
from pemsens.estimators.reweighting import FEWEST_FAILURES
from pemsens.evidence import Evidence
from pemsens.models.observations import Observation, joint_log_likelihood
from pemsens.study.question import Question

FEWEST_ROWS = 5  # effective ones, that agree with the observations
MOST_PER_EFFECTIVE = 8  # rows: aimed ones take about four, as some serve failure and some the prior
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
    weight, log_scale = _relative_weights(observations, rows)
    surprising = surprises(question, rows)
    _require_agreement(evidence, question, rows, weight, surprising)
    before = Estimates(evidence, question.prior, sampling, rows.weighted(), unseen)
    doubts = [
        OBSERVATION_UNLIKELY(observation=subject, chance=chance) for subject, chance in surprising
    ]
    return Conditioned(
        rows=replace(rows, weight=weight / weight.sum()),
        unseen=unseen.given(max(np.exp(log_scale) * weight.sum(), LEAST_WEIGHT)),
        observed=_before_observing(before, question),
        doubts=doubts + _few_agreeing(evidence, weight),
    )


def _relative_weights(observations: Sequence[Observation], rows: Runs) -> tuple[Array, float]:
    """Each row's weight times its likelihood, over the greatest; and the log of that one."""
    with np.errstate(divide="ignore"):
        log_weight = np.log(rows.weight) + joint_log_likelihood(observations, rows)
    log_scale = float(log_weight.max())
    if log_scale == -np.inf:
        return np.zeros(len(rows)), log_scale
    weight = np.exp(log_weight - log_scale)
    return np.where(weight > NEGLIGIBLE_WEIGHT, weight, 0), log_scale


def dependent_inputs(question: Question) -> Collection[int]:
    """The inputs that may tell of others: the correlated ones, or all, given observations."""
    return range(len(question.inputs)) if question.observed else question.inputs.correlated


def _require_agreement(
    evidence: Evidence, question: Question, rows: Runs, weight: Array, surprising: list[Surprise]
) -> None:
    """Refuse observations under which the new `weight` of the rows supports no estimate."""
    observations = question.responses.observations
    noun = Origin(evidence.rows).noun
    underflows = rows.weight[weight.argmax()] < LEAST_WEIGHT
    if underflows or effective_sample_size(weight) < FEWEST_ROWS:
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
    if effective >= min(warnings.FEW_EFFECTIVE_FAILURES, count / MOST_PER_EFFECTIVE):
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
