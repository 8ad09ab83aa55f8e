"""All that is needed to judge and to choose plans for one result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pemsens.answer.limited.estimates import LimitedEstimates
from pemsens.answer.plan.effects import effects_on_index
from pemsens.answer.plan.first_order import DATA, FAMILY, FirstOrder
from pemsens.answer.plan.offers import Offer, offers_of
from pemsens.core.records import judged_figure
from pemsens.core.runs import Array
from pemsens.errors import InputError, suggest
from pemsens.estimators.probability import interval_of
from pemsens.planning.allocation import Allocator, Parameters
from pemsens.planning.campaigns import Campaigns, Link, Outcomes
from pemsens.planning.choice import Chooser
from pemsens.planning.sources import Source, source_of
from pemsens.planning.value import RemedyDecision, Verdict
from pemsens.result import Result

NEARLY_BEST = 0.02  # a chance that is so far short of the best one costs far less


class Request(NamedTuple):
    """What a plan is asked for, as in `pemsens.plan`. It has at most one of the first four."""

    budget: float | None
    target: float | None
    chance: float | None
    tests: Mapping[str, int] | None
    trust: str
    decision: RemedyDecision | None


@dataclass(frozen=True, eq=False)
class Planner:
    """The `result`, and the first-order figures of each of its inputs that is `tested`."""

    result: Result
    tested: Mapping[str, FirstOrder]

    @cached_property
    def offers(self) -> list[Offer]:
        return offers_of(self.result.archive.question, self.tested)

    @cached_property
    def cost(self) -> Array:
        return np.array([offer.cost for offer in self.offers], float)

    def _gains(self, name: str, trust: int) -> dict[int, float]:
        """What each offer adds to all that is known of one input, to first order."""
        tests = self.tested[name].tests[trust]
        gains = ((k, offer.data_gains.get(name)) for k, offer in enumerate(self.offers))
        return {k: gain / tests for k, gain in gains if gain}

    @cached_property
    def campaigns(self) -> Campaigns:
        """An input that has no posterior is a source of first order."""
        archive = self.result.archive
        limited = archive.question.limited
        assert self.result.failure
        sources = []
        link = Link(np.zeros(1), np.array([self.result.failure.reliability_index or 0.0]))
        if limited.blocks:
            effects, link = effects_on_index(
                LimitedEstimates(archive.evidence, archive.question).draws
            )
            cells = {k: offer.cells for k, offer in enumerate(self.offers)}
            sources = [source_of(effect, cells) for effect in effects]
        for name in self.tested.keys() & limited.obstacles.keys():
            variance = self.tested[name].variance[FAMILY]
            sources.append(Source.normal(variance, self._gains(name, FAMILY)))
        return Campaigns(sorted(sources, key=lambda source: -source.variance), link)

    @cached_property
    def now(self) -> Outcomes:
        return self.campaigns.after(0 * self.cost)

    def _allocator(self, parameters: list[Parameters]) -> Allocator:
        return Allocator(parameters, self.cost, np.array([one.most for one in self.offers], float))

    @cached_property
    def _by_data(self) -> Allocator:
        variances = {name: one.variance[DATA] for name, one in self.tested.items()}
        return self._allocator(
            [Parameters.single(variances[name], self._gains(name, DATA)) for name in variances]
        )

    def std_by_data(self, plan: Array) -> float:
        """The first-order standard deviation of β after a plan, if only the data are trusted."""
        return float(np.sqrt(self._by_data.variance(plan)))

    def std_by_family(self, plan: Array) -> float:
        return self.campaigns.after(plan).index_std

    def chooser(self, trust: str) -> Chooser:
        allocator = self._by_data
        if trust == "family":
            sources = self.campaigns.sources
            allocator = self._allocator([one for source in sources for one in source.parameters])
        by_kind = groupby(range(len(self.offers)), lambda k: self.offers[k].kind)
        return Chooser(allocator, [list(offers) for _, offers in by_kind])

    @cached_property
    def verdict(self) -> Verdict | None:
        """The rule of the verdict, if there is a target that tests could show to be met."""
        question = self.result.archive.question
        spec = question.problem.spec.failure
        failure, limited = self.result.failure, self.result.limited_data
        if spec.target_index is None or (question.limited.obstacles and spec.judge_by != "fitted"):
            return None
        figure = judged_figure(failure, limited)
        assert failure and figure
        margin = (figure.reliability_index or 0) + ndtri(interval_of(figure)[1])
        optimism = 0.0
        if limited and limited.reliability_index and self.now.index_std:
            excess = (failure.reliability_index or 0) - (limited.reliability_index.median or 0)
            optimism = excess / self.now.index_std**2
        return Verdict(spec.target_index, spec.judge_by, spec.confidence, margin, optimism)

    def chance_met(self, plan: Array) -> float | None:
        assert self.result.failure
        if self.verdict and not plan.any():
            return float(self.result.failure.verdict == "met")
        return self.verdict.chance(self.campaigns.after(plan)) if self.verdict else None

    def chosen(self, request: Request) -> Array:
        """The number of tests of each offer."""
        chooser = self.chooser(request.trust)
        std_after = self.std_by_family if request.trust == "family" else self.std_by_data
        if request.tests is not None:
            return self._prescribed(request.tests, chooser)
        if not self.offers and (request.budget or request.target or request.chance):
            raise InputError(
                "No variable has a test_cost, and the study has no [tests]. "
                f"Use --set variables.{next(iter(self.tested), 'NAME')}.test_cost=100."
            )
        if target := request.target:
            plan = chooser.cheapest(lambda plan: std_after(plan) <= target)
            if plan is None:
                raise InputError(
                    f"The target of {target:g} cannot be reached: all the tests on offer would "
                    f"still leave {std_after(chooser.largest()):.3g}."
                )
            return plan
        if request.chance:
            return self._for_chance(request.chance, chooser)
        if (decision := request.decision) and request.budget is None:
            return chooser.paying_best(
                lambda plan: decision.value_of_tests(self.now, self.campaigns.after(plan)),
                decision.value_of_perfect_tests(self.now),
            )
        return chooser.within(request.budget, std_after) if request.budget else chooser.nothing

    def _for_chance(self, chance: float, chooser: Chooser) -> Array:
        """The cheapest plan with this chance, or else with nearly the best that any has."""
        question = self.result.archive.question
        if question.problem.spec.failure.target_index is None:
            raise InputError("A chance needs a target. Use --set failure.target_index=3.8.")
        if not self.verdict:
            name, reason = next(iter(question.limited.obstacles.items()))
            raise InputError(
                f"No test can show the target met while {name} has no posterior: {reason}."
            )
        best = self.chance_met(chooser.largest()) or 0
        aim = chance if chance <= best else best - NEARLY_BEST
        plan = chooser.cheapest(lambda plan: (self.chance_met(plan) or 0) >= aim)
        assert plan is not None
        return plan

    def _prescribed(self, tests: Mapping[str, int], chooser: Chooser) -> Array:
        """The user's own plan. A kind that may stop anywhere does so where it pays best."""
        by_kind = {self.offers[offers[0]].kind: offers for offers in chooser.levels}
        plan = chooser.nothing
        for kind, count in tests.items():
            if kind not in by_kind:
                raise InputError(f"tests: '{kind}' is no kind of test. {suggest(kind, by_kind)}")
            offers = by_kind[kind]
            if count > (most := self.offers[offers[0]].most):
                raise InputError(f"tests: at most {most:,.0f} of {kind} can be had, not {count:,}.")
            alike = np.diag(count * np.median(self.cost[offers]) / self.cost)[offers]
            plan[offers[int(chooser.allocator.variance(alike).argmin())]] = count
        return plan
