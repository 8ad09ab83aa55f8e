"""Each named mode on its own: its probability, its share of the failures, and its margin."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pemsens.answer.measures import Measure
from pemsens.answer.point_estimates import doubt_without_sampling, point_estimates
from pemsens.answer.rows import same_distribution
from pemsens.answer.samples import Estimates
from pemsens.answer.statistics import unstable
from pemsens.answer.warnings import about_stability, sampling_doubts
from pemsens.core.doubts import (
    AIMED_ELSEWHERE,
    FORM_NOT_CONVERGED,
    MOMENTS_UNSETTLED,
    SURROGATE_UNRELIABLE,
    Undermines,
    doubted,
    grouped,
    kind_of,
    undermining,
)
from pemsens.core.events import Threshold, alternatives, mode_failure
from pemsens.core.quantities import margin_key
from pemsens.core.records import Doubt, Failure, Form, Mode, Moments
from pemsens.core.runs import Runs
from pemsens.estimators.probability import interval_of
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.reweighting import Beyond
from pemsens.estimators.sums import Total
from pemsens.evidence import Evidence
from pemsens.reconstruction.methods import best_estimate, reconstruct
from pemsens.study.question import Question

MISSED_SHARE = 0.3  # of a mode: if more could have been missed, its estimate is in doubt
FAR_FROM_FAILURE = 20  # standard deviations of a margin: more points do not close such a gap
_FIELDS_OF_FAILURE = {"probability", "interval", "standard_error", "reliability_index", "doubts"}
# Totals over all the rows, and the totals over the rows of the event that match them.
_OF_ALL = [Total.WEIGHT, Total.SQUARED_WEIGHT, Total.ROWS]
_OF_EVENT = [Total.FAILURE, Total.SQUARED_FAILURE, Total.FAILURES]


def modes(
    evidence: Evidence, question: Question, rows: Runs, estimates: Estimates | None
) -> tuple[dict[str, Mode], list[Doubt]]:
    """The record of each mode by name, and the warnings about them."""
    records = {}
    doubts = {}
    for name in question.responses.modes:
        records[name], doubts[name] = _mode(evidence, question, rows, estimates, name)
    likeliest_first = sorted(records, key=lambda name: -(records[name].probability or 0))
    return records, grouped(
        "Mode", {name: _that_matter(doubts[name], records[name]) for name in likeliest_first}
    )


def _that_matter(doubts: list[Doubt], mode: Mode) -> list[Doubt]:
    """A mode's doubts, less those of a scheme that could not bring its margin near failure."""
    moments = mode.moments
    if moments and moments.mean and moments.std and moments.mean > FAR_FROM_FAILURE * moments.std:
        return [doubt for doubt in doubts if kind_of(doubt) is not MOMENTS_UNSETTLED]
    return doubts


def _mode(
    evidence: Evidence, question: Question, rows: Runs, estimates: Estimates | None, name: str
) -> tuple[Mode, list[Doubt]]:
    moments, doubts = point_estimates(evidence, question, rows, margin_key(name))
    failure = share = reconstructions = None
    warnings: list[Doubt] = []
    if estimates:
        sampled = _SampledMode(estimates, name)
        failure = sampled.failure()
        share = sampled.share()
        # The rows replace a flawed scheme, whose flaws then need no warning.
        if question.responses.modes[name].has_margin and (doubts or not moments):
            moments = sampled.moments()
            doubts = []
        if moments:
            unsettled = unstable(estimates, estimates.rows.quantities[margin_key(name)])
            moments = moments.model_copy(update={"unstable": unsettled or moments.unstable})
            warnings += about_stability("its margin", unsettled)
        doubts += sampled.further_assumptions()
    if moments:
        sound_interval = failure.interval if failure and not failure.doubts else None
        reconstructions = reconstruct(moments, Threshold(), sound_interval)
        if not failure:
            unchecked = doubt_without_sampling(reconstructions, doubts, None)
            failure = doubted(best_estimate(reconstructions), unchecked)
    form = _stored_form(evidence, question, name)
    if form and not form.converged:
        doubts.append(FORM_NOT_CONVERGED(reason=form.reason))
    record = Mode(
        **(failure.model_dump(include=_FIELDS_OF_FAILURE) if failure else {}),
        share=(share.probability or 0.0) if share else None,
        share_interval=share.interval if share else None,
        moments=moments,
        reconstructions=reconstructions,
        form=form,
    )
    return record, warnings + doubts


def _stored_form(evidence: Evidence, question: Question, name: str) -> Form | None:
    """The mode's FORM result, if its margin and the distribution are still those it was for."""
    stored = evidence.information.modes.get(name)
    same_margin = question.responses.same_as(evidence.asked.responses, [margin_key(name)])
    return stored.form if stored and same_margin and same_distribution(evidence, question) else None


@dataclass(frozen=True, eq=False)
class _SampledMode:
    """What the weighted rows say about one mode."""

    estimates: Estimates
    name: str

    @property
    def _event(self) -> Threshold:
        return mode_failure(self.name)

    @cached_property
    def _sufficient(self) -> bool:
        """Whether the system fails whenever this mode does."""
        return self._event in alternatives(self.estimates.question.responses.local_event)

    @cached_property
    def _necessary(self) -> bool:
        """Whether the system cannot fail unless this mode does."""
        system = self.estimates.question.responses.local_event
        only_this_is_safe = {
            key: np.array([1.0 if key == margin_key(self.name) else -1.0])
            for key in system.quantities
        }
        return not system.fails(only_this_is_safe)[0]

    @cached_property
    def _sought(self) -> bool:
        """Whether the rows were aimed at this mode itself."""
        return self.estimates.evidence.sought(self.estimates.question, self._event)

    @cached_property
    def _unseen(self) -> Beyond:
        if self._sufficient:
            return self.estimates.unseen.of_failure
        return self.estimates.unseen.of(lambda rows: self._event.fails(rows.quantities))

    @cached_property
    def _measure(self) -> Measure:
        estimates = self.estimates
        replicates = estimates.overall.of_mode(self.name)
        band = [end.of_mode(self.name) for end in estimates.band]
        if self._sufficient:
            return estimates.part_of_failure(replicates, band)
        measure = estimates.measure(replicates, band, self._unseen.probability)
        # Predictions cover every region, and what they lack is training, which is a doubt.
        return replace(measure, sought=self._sought or estimates.origin.predicted)

    def failure(self) -> Failure:
        """The mode's probability and doubts; or only a bound, if it is too rare to resolve."""
        estimates = self.estimates
        failure = self._measure.estimate()
        stored = estimates.evidence.information.doubts
        if self._too_rare(failure):
            failure = Failure(source=failure.source, interval=(0, interval_of(failure)[1]))
            doubts = undermining(Undermines.RUNS, stored)
        else:
            doubts = [
                *sampling_doubts(self._measure.replicates, failure, estimates.origin),
                *stored,
            ]
        return doubted(failure, doubts + self._doubts_of_aim(failure))

    def _too_rare(self, failure: Failure) -> bool:
        if self._sufficient and self._necessary:
            return False  # it is the system, whose estimate is always given
        # Predictions may be many, and the surrogate still unsure of them all.
        unsure = (failure.standard_error or 0) > (failure.probability or 1)
        return not self._measure.resolved or (self.estimates.origin.predicted and unsure)

    def _doubts_of_aim(self, failure: Failure) -> list[Doubt]:
        """The doubt, if any, that the rows were not aimed at this mode. Only its code is used."""
        estimates = self.estimates
        if self._sought:
            return []
        if estimates.origin.predicted:
            return [SURROGATE_UNRELIABLE(reasons="", remedy="")]
        if self._sufficient:
            in_doubt = not estimates.evidence.sought(estimates.question)
        else:  # the interval allows for what was missed, so only an estimate can be in doubt
            in_doubt = self._measure.missed > MISSED_SHARE * (failure.probability or np.inf)
        return [AIMED_ELSEWHERE()] if in_doubt else []

    def further_assumptions(self) -> list[Doubt]:
        """What its bound on the unseen assumes, beyond what is said of the system."""
        said = self.estimates.unseen.of_failure.assumptions
        return [doubt for doubt in self._unseen.assumptions if doubt not in said]

    def share(self) -> Failure | None:
        """The probability of the mode given that the system fails, if any row did."""
        estimates = self.estimates
        system = estimates.failure.probability
        if not system:
            return None
        ends = [end.of_mode(self.name, given_failure=True) for end in estimates.band]
        band = [_with_rest_of(end, other) for end, other in zip(ends, ends[::-1], strict=True)]
        replicates = estimates.overall.of_mode(self.name, given_failure=True)
        measure = estimates.part_of_failure(replicates, band, condition=system)
        # The unseen failures may all be of this mode, or all be of others.
        unseen_otherwise = 0.0 if self._necessary else measure.unseen
        return replace(measure, unseen_otherwise=unseen_otherwise, ceiling=1.0).estimate()

    def moments(self) -> Moments:
        """The moments of the mode's margin."""
        moments = self._measure.replicates.moments_in_units()
        return Moments(scheme=self.estimates.origin.source, model_calls=0, **moments)


def _with_rest_of(share: Replicates, other: Replicates) -> Replicates:
    """A mode's failures at one end of the band, among the other failures at the other end.

    A share moves most when the errors of the modes lean opposite ways.
    """
    totals = share.sums.totals.copy()
    rest = other.sums.totals[:, _OF_ALL] - other.sums.totals[:, _OF_EVENT]
    totals[:, _OF_ALL] = totals[:, _OF_EVENT] + np.maximum(rest, 0)
    return share.with_totals(totals)
