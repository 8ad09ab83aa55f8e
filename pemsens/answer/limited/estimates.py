"""The figures of limited data for one question, each worked out once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtr

from pemsens.answer.limited.draws import Draws, Quantile
from pemsens.answer.limited.rows import PooledRows, pooled
from pemsens.answer.limited.tails import Tail, unseen_tails
from pemsens.answer.measures import Measure, Predicted
from pemsens.answer.origin import Origin
from pemsens.answer.rows import with_responses
from pemsens.core.doubts import (
    LIMITED_DATA_UNSUPPORTED,
    Undermines,
    failed_runs_matter,
    kind_of,
    undermining,
)
from pemsens.core.events import Threshold
from pemsens.core.quantities import RESPONSE
from pemsens.core.records import Bound, Doubt, Failure, FamilyBound, IndexDistribution, Weighting
from pemsens.core.runs import Array, Runs, Stage, effective_sample_size
from pemsens.errors import InputError
from pemsens.estimators.cells import Cells
from pemsens.estimators.probability import binomial_interval, interval_of
from pemsens.estimators.replicates import NORMAL_95, Replicates
from pemsens.estimators.tally import Tally
from pemsens.evidence import Evidence
from pemsens.inputs.joint import JointDistribution
from pemsens.study.question import Question

FEWEST_EFFECTIVE = 15  # failures behind the predictive P_f, for its interval to be believed
FEWEST_AT_BOUND = 5  # β changes far more slowly than P_f does
FEWEST_DRAWS = 50  # effective ones, given the observations
MOST_UNSEEN = 0.2  # of the predictive P_f: less only widens its interval
QUADRATURE_ERROR = 0.01  # relative, of a predictive density from a grid and its nodes
DRAWS_FOR_RIVALS = 256  # enough to rank the families
FARTHEST_CDF = 0.995  # safer draws have no rows near their failures, so their β is too high
SHOWN_CDF = np.linspace(0.01, 0.99, 99).round(2)


@dataclass(frozen=True, eq=False)
class LimitedEstimates:
    """What the samples say of P_f once the tested inputs' parameters are uncertain."""

    evidence: Evidence
    question: Question

    @property
    def confidence(self) -> float:
        return self.question.problem.spec.failure.confidence

    @cached_property
    def _samples(self) -> list[Runs]:
        """The weighted rows of the fitted distributions, and then any of the predictive one."""
        samples = [with_responses(self.evidence, self.question).weighted()]
        second = self.evidence.predictive
        if second and len(second.rows):
            try:
                samples.append(with_responses(second, self.question, tolerant=True))
            except InputError:  # its surrogate does not predict this question's response
                return samples
        return samples

    @property
    def _second(self) -> Evidence | None:
        """The evidence of the predictive distribution, if it serves this question."""
        return self.evidence.predictive if self._samples[1:] else None

    @cached_property
    def rows(self) -> PooledRows:
        return pooled(self.evidence, self.question, self._samples)

    @cached_property
    def draws(self) -> Draws:
        return Draws.of(self.rows, self.confidence)

    # The predictive P_f

    @cached_property
    def _tails(self) -> list[Tail]:
        covered = self.evidence.asked.limited.columns if self._second else set()
        fails = [self.question.event.fails(runs.quantities).any() for runs in self._samples]
        if fails[0] and not fails[-1]:  # the second search found none of the failure
            covered = set()
        return unseen_tails(self.rows, self._samples, covered)

    def _replicates(self, fails: Array) -> Replicates:
        """The predictive sums of an event that occurs in these rows."""
        rows = self.rows
        undefined = rows.outcomes[-1] & ~rows.outcomes[0]
        margin = np.where(undefined, np.nan, 1.0 - 2 * fails)
        runs = replace(
            Runs.at((), rows.x[:, :0], Stage.SAMPLING),
            quantities={RESPONSE: margin},
            failed=undefined,
            weight=rows.weight,
            group=rows.group.astype(np.uint8),
        ).weighted()
        assert self.evidence.information.sampling
        tally = Tally(JointDistribution([]), Threshold(), Cells(), 0.0, 1.0)
        weighting: Weighting = "relative" if rows.is_relative else "designed"
        return Replicates.of(tally, runs, weighting, self.evidence.information.sampling.block_size)

    @cached_property
    def _measure(self) -> Measure:
        central, *band = map(self._replicates, self.rows.outcomes[:-1])
        last = self._second or self.evidence
        information = last.information.sampling
        assert information
        predicted = None
        real_runs = len(Origin(self.evidence.rows).finished_runs)
        if any(runs.predicted.any() for runs in self._samples):
            predicted = Predicted(tuple(band), real_runs, information.confirmed)
        # The thinned rows are heavier than those that really found no failure.
        weight = self._samples[-1].weight
        trials = weight.sum() / weight.max()
        if self._samples[-1].predicted.any():
            trials = min(trials, real_runs)
        unseen = information.unseen + sum(tail.probability for tail in self._tails)
        most_missed = 1.0 if self.rows.is_relative else binomial_interval(0, trials)[1]
        return Measure(central, predicted, unseen=unseen, most_missed=most_missed)

    @cached_property
    def predictive(self) -> Failure:
        """The predictive P_f, before any doubt or verdict. Its error includes the quadrature's."""
        estimate = self._measure.estimate()
        if not (probability := estimate.probability):
            return estimate
        error = QUADRATURE_ERROR * probability * (1 - probability)
        offsets = np.hypot(np.array(interval_of(estimate)) - probability, NORMAL_95 * error)
        low, high = np.clip(probability + offsets * [-1, 1], 0, 1).tolist()
        standard_error = float(np.hypot(estimate.standard_error or 0, error))
        return estimate.model_copy(
            update={"interval": (low, high), "standard_error": standard_error}
        )

    # The distribution of β

    @cached_property
    def lower(self) -> Quantile:
        """The β that the true one exceeds, with the study's confidence."""
        return self.draws.quantile(1 - self.confidence)

    @cached_property
    def upper(self) -> Quantile:
        return self.draws.quantile(self.confidence)

    @property
    def bound(self) -> Bound:
        return self._bound(self.lower)

    def _bound(self, quantile: Quantile) -> Bound:
        if not self.predictive.probability:  # Markov's inequality still gives one
            highest = interval_of(self.predictive)[1] / (1 - self.confidence)
            return Bound(confidence=self.confidence, interval=(0, min(highest, 1)))
        return Bound(
            probability=ndtr(-quantile.value),
            reliability_index=quantile.value,
            confidence=self.confidence,
            interval=(ndtr(-quantile.high), ndtr(-quantile.low)),
        )

    @cached_property
    def indices(self) -> Array:
        """β under each draw, with the few that no row supports held back."""
        return np.minimum(self.draws.indices, self.draws.index_at(FARTHEST_CDF))

    def index_distribution(self) -> IndexDistribution | None:
        if not self.predictive.probability:
            return None
        draws = self.draws
        shown = () if self.question.brief else SHOWN_CDF
        return IndexDistribution(
            median=draws.index_at(0.5),
            std=np.sqrt(np.cov(self.indices, aweights=draws.weight, ddof=0)),
            interval=(self.lower.value, self.upper.value),
            cdf=shown,
            quantiles=draws.index_at(np.array(shown)),
        )

    def bound_any_family(self) -> FamilyBound | None:
        """The bound with each measured input's worst family, sought one input at a time."""
        measured = [member for member in self.question.limited.members if member.measured]
        if not measured:
            return None
        few = self.draws.first(DRAWS_FOR_RIVALS)

        def bound_with(name: str, family: str) -> float:
            return float(few.with_families({name: family}).index_at(1 - self.confidence))

        worst = {
            one.name: min(one.posteriors, key=partial(bound_with, one.name)) for one in measured
        }
        quantile = self.draws.with_families(worst).quantile(1 - self.confidence)
        families = dict.fromkeys(family for member in measured for family in member.posteriors)
        bound = self._bound(min(quantile, self.lower))
        return FamilyBound(**dict(bound), families=tuple(families), worst=worst)

    def beyond_data(self, columns: range, lowest: float, highest: float) -> float:
        """The share of the predictive failures with a value in these columns outside a range."""
        x = self.rows.x[:, columns]
        failing = self.rows.weight * self.rows.outcomes[0]
        return float(failing @ np.any((x < lowest) | (x > highest), axis=1) / failing.sum())

    # Doubts

    def doubts(self) -> list[Doubt]:
        """Why the samples may not support these figures."""
        second = self.evidence.predictive
        stored = second.information.doubts if second else ()
        worded = [doubt for doubt in stored if kind_of(doubt) is LIMITED_DATA_UNSUPPORTED]
        if reasons := "; ".join(self._reasons(stored)):
            worded.append(LIMITED_DATA_UNSUPPORTED(reasons=reasons, remedy=self._remedy))
        return worded

    def _reasons(self, stored: tuple[Doubt, ...]) -> Iterator[str]:
        predictive = self.predictive
        if self._second:
            if codes := dict.fromkeys(d.code for d in undermining(Undermines.PROBABILITY, stored)):
                yield f"the search for those failures is in doubt ({', '.join(codes)})"
            if not self._second.sought(self.question):
                yield "they were aimed at another failure"
        if failed_runs_matter(predictive):
            assert predictive.bounds
            least, most = predictive.bounds
            yield (
                "the model gave no result for values that the tests leave possible, so the "
                f"predictive P_f may be from {least:.2g} to {most:.2g}"
            )
        if not predictive.probability:
            return
        for tail in self._tails:
            if tail.probability > MOST_UNSEEN * predictive.probability:
                end = "" if tail.end is None else f" ({tail.end:.4g})"
                yield (
                    f"{tail.name} lies beyond every run{end} with a predictive probability of "
                    f"{tail.probability:.2g}"
                )
        effective = self._measure.replicates.sums.effective_failures
        at_bound = self.draws.effective_failures(self.lower.value)
        if effective < FEWEST_EFFECTIVE:
            yield f"the predictive P_f rests on only {effective:.0f} effective failure(s)"
        elif at_bound < FEWEST_AT_BOUND:
            yield f"the bound rests on only {at_bound:.0f} effective failure(s)"
        if effective_sample_size(self.draws.weight) < FEWEST_DRAWS:
            yield "the observations agree with very few of the distributions that the tests allow"

    @property
    def _remedy(self) -> str:
        if failed_runs_matter(self.predictive):
            return (
                "Truncate the input or choose a family that keeps it physical; or, if no result "
                'means failure, set model.on_error = "failure".'
            )
        sampling = self.evidence.information.sampling
        if not (
            self._second and self.question.limited.columns <= self.evidence.asked.limited.columns
        ):
            if sampling and sampling.aimed and self.evidence.asked.limited and not self._second:
                return "Run the study again, with a budget that leaves calls to aim at them."
            return "Run this study with the method auto, which aims samples at them."
        return "Raise sampling.budget."
