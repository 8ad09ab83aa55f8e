"""The weighted rows of one question, with the sums and measures that every estimate is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pemsens.answer.measures import Measure, Predicted
from pemsens.answer.origin import Origin
from pemsens.answer.rows import same_distribution
from pemsens.answer.unseen import NOTHING_UNSEEN, Unseen
from pemsens.core.doubts import Undermines, undermining
from pemsens.core.quantities import BandEnd
from pemsens.core.records import Failure, Weighting
from pemsens.core.runs import Array, Runs
from pemsens.estimators.cells import Cells
from pemsens.estimators.control import Control, control_for
from pemsens.estimators.probability import binomial_interval, interval_of
from pemsens.estimators.replicates import Replicates
from pemsens.estimators.sums import Total
from pemsens.estimators.tally import Tally
from pemsens.evidence import Evidence, SamplingInformation
from pemsens.inputs.joint import JointDistribution
from pemsens.study.question import Question

# An event is described by the sums of these powers of the weights, over the rows where it occurs.
EVENT_POWERS = (1, 2, 0)
_EVENT_TOTALS = [Total.FAILURE, Total.SQUARED_FAILURE, Total.FAILURES]


@dataclass(frozen=True, eq=False)
class Estimates:
    """What the weighted rows say about one question, each part worked out once.

    Attributes
    ----------
    information
        How the rows came about.
    rows
        The weighted rows, as the question sees them.
    unseen
        Bounds on what could lie beyond them.
    """

    evidence: Evidence
    question: Question
    information: SamplingInformation
    rows: Runs
    unseen: Unseen = NOTHING_UNSEEN

    @cached_property
    def origin(self) -> Origin:
        return Origin(self.evidence.rows)

    @cached_property
    def losses(self) -> Array:
        """The loss in each row, for a study that has one."""
        return self.question.responses.losses(self.rows)

    @property
    def normal_points(self) -> Array | None:
        """The rows' points u, if their weights are known to make those standard normal."""
        is_exact = self._weighting != "relative" and self.information.method != "table"
        is_exact &= same_distribution(self.evidence, self.question)
        return self.rows.u if is_exact and not self.rows.failed.any() else None

    # Sums

    @cached_property
    def overall(self) -> Replicates:
        """The sums for P_f and the moments: of every sample if possible, else of the kept rows."""
        return self.evidence.sums_for(self.question) or self.by_cell

    @cached_property
    def by_cell(self) -> Replicates:
        """The sums in the question's own cells of each input. A brief question has no cells."""
        question = self.question
        stored = self.evidence.sums_for(question)
        # Sums by cell can allow for runs without a result only if their share is known beforehand.
        suited = stored and (question.brief or not stored.sums.total(Total.NO_RESULT))
        if stored and suited and _listed_knots(question) == _listed_knots(self.evidence.asked):
            return stored
        if question.brief:
            tally = Tally.suiting(JointDistribution([]), question.event, {}, self.rows)
        else:
            tally = Tally.suiting(question.inputs, question.event, question.knots, self.rows)
        return replace(self._tallied(tally), conditional=question.observed)

    @cached_property
    def band_rows(self) -> list[Runs]:
        """The predictions at each end of the surrogate's band. Real runs have no band."""
        return [self.rows.at_end(end) for end in BandEnd] if self.origin.predicted else []

    @cached_property
    def band(self) -> list[Replicates]:
        """The sums by cell of each of the `band_rows`."""
        return [replace(self.by_cell, sums=self.by_cell.tally.of(rows)) for rows in self.band_rows]

    @cached_property
    def _kept_totals(self) -> Replicates:
        """The totals of the kept rows alone, against which any event among them is measured."""
        event = self.question.event
        return self._tallied(Tally.around(JointDistribution([]), event, Cells(), self.rows))

    def _tallied(self, tally: Tally) -> Replicates:
        return Replicates.of(tally, self.rows, self._weighting, self.information.block_size)

    @property
    def _weighting(self) -> Weighting:
        reweighted = not self.question.inputs.same_as(self.evidence.asked.inputs)
        if reweighted and self.information.weighting == "independent":
            return "designed"
        return self.information.weighting

    def replicates_of(self, sums: Array, excluded: Array | float = 0.0) -> Replicates:
        """The replicates of an event among the kept rows, given that another did not occur.

        Parameters
        ----------
        sums
            The event's sums of `EVENT_POWERS`, shape (3, groups).
        excluded
            The weight of the other event in each group. The two have no row in common.
        """
        whole = self._kept_totals
        totals = whole.sums.totals.copy()
        totals[:, _EVENT_TOTALS] = sums.T * [1, whole.block_size, 1]
        if not np.any(excluded):
            return whole.with_totals(totals)
        if whole.known_mass:
            totals[:, _EVENT_TOTALS] /= (1 - np.sum(excluded)) ** np.array(EVENT_POWERS)
            return whole.with_totals(totals)
        totals[:, Total.WEIGHT] -= excluded
        return replace(whole.with_totals(totals), weighting="relative")

    # Measures

    def measure(self, replicates: Replicates, band: Sequence[Replicates], unseen: float) -> Measure:
        """The measure of an event, from its sums over `rows` and over each of the `band_rows`."""
        predicted = None
        if self.origin.predicted:
            real_runs = len(self.origin.finished_runs)
            predicted = Predicted(tuple(band), real_runs, self.information.confirmed)
        return Measure(replicates, predicted, unseen=unseen)

    def measure_of(self, occurs: Callable[[Runs], Array]) -> Measure:
        """The measure of any event. `occurs` says in which rows it does."""
        group = np.unique(self.rows.group, return_inverse=True)[1]

        def replicates(rows: Runs) -> Replicates:
            hits = occurs(rows)
            sums = [np.bincount(group, hits * rows.weight**power) for power in EVENT_POWERS]
            return self.replicates_of(np.array(sums))

        band = [replicates(rows) for rows in self.band_rows]
        return self.measure(replicates(self.rows), band, self.unseen.of(occurs).probability)

    def part_of_failure(
        self, replicates: Replicates, band: Sequence[Replicates], condition: float = 1.0
    ) -> Measure:
        """The measure of an event that implies the system's failure, and so shares its bounds.

        If it is conditional, `condition` is the probability of what it is given.
        """
        return replace(
            self.measure(replicates, band, self.system.unseen / condition),
            most_missed=self._most_missed_of_failure / condition,
            ceiling=interval_of(self.failure)[1],
        )

    @cached_property
    def system(self) -> Measure:
        """The measure of failure.

        It counts as sought even if the rows were aimed at another failure. A warning then puts
        its whole interval in doubt, which a bound from the heaviest row would only swamp.
        """
        return self.measure(self.overall, self.band, self.unseen.of_failure.probability)

    @cached_property
    def failure(self) -> Failure:
        """P_f with its interval, before any doubt or verdict."""
        return self.system.estimate()

    @cached_property
    def _most_missed_of_failure(self) -> float:
        """The most probability of a part of failure in which no row fell."""
        if not (self.failure.probability and self.system.resolved):
            return 1.0
        high = interval_of(self.failure)[1]
        if self.origin.predicted:  # all that the surrogate may have missed could be that one part
            return high - self.failure.probability
        return high * binomial_interval(0, self.overall.sums.effective_failures)[1]

    # The control variate

    @cached_property
    def control(self) -> Control | None:
        return self.control_for(self.by_cell, self.rows)

    def control_for(self, replicates: Replicates, rows: Runs) -> Control | None:
        """A control variate for the response's moments and their derivatives, if one applies.

        It is integrated over the stated distribution, one input at a time. So it does not serve
        rows that may not follow that, or are conditioned, or have an input of many positions.
        """
        question = self.question
        if question.brief or not question.responses.has_response:
            return None
        if not question.problem.has_plain_inputs:
            return None
        doubts = undermining(Undermines.PROBABILITY, self.evidence.information.doubts)
        if self.information.method == "table" and doubts:
            return None
        return control_for(replicates, rows)


def _listed_knots(question: Question) -> dict[int, list[float]]:
    """The knots in a form that can be compared."""
    return {i: list(knots) for i, knots in question.knots.items()}
