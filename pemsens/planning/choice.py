"""The plan that serves a goal: a budget, a standard deviation, a chance, or the best net value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pemsens.core.runs import Array
from pemsens.planning.allocation import Allocator

CLOSE_RIVAL = 1.25  # times the best first-order variance: a plan within this is simulated too
CLEARLY_BETTER = 0.985  # times the simulated std, which is good to about that
MOST_RIVALS = 3
LEVEL_ITERATIONS = 12  # rank the stop levels well enough
GROWTH = 4  # of the budget, until a goal is reached
PRECISION = 0.02  # relative, of the least budget that reaches it
VALUE_BUDGETS = (7, 4)  # that are compared over the whole range, and then around the best


@dataclass(frozen=True, eq=False)
class Chooser:
    """Chooses among offers. Those of one entry in `levels` are one kind, of which one is bought."""

    allocator: Allocator
    levels: Sequence[Sequence[int]]

    @property
    def nothing(self) -> Array:
        return np.zeros(len(self.allocator.cost))

    def for_budget(self, budget: float) -> Allocator:
        """The allocator with the one stop level of each kind that best serves this budget."""
        chosen = [offers[len(offers) // 2] for offers in self.levels]

        def selling(offers: Sequence[int]) -> Allocator:
            is_sold = np.isin(np.arange(len(self.nothing)), offers)
            return replace(self.allocator, most=self.allocator.most * is_sold)

        def variance_with(kind: int, offer: int) -> float:
            allocator = selling([*chosen[:kind], offer, *chosen[kind + 1 :]])
            return float(allocator.variance(allocator.spread(budget, LEVEL_ITERATIONS)))

        for kind, offers in enumerate(self.levels):
            if len(offers) > 1:
                chosen[kind] = min(offers, key=partial(variance_with, kind))
        return selling(chosen)

    def within(self, budget: float, std_after: Callable[[Array], float]) -> Array:
        """The best plan for a budget, unless one of a single kind proves better when simulated."""
        allocator = self.for_budget(budget)
        best = allocator.within(budget)
        rivals = np.diag(np.minimum(budget // allocator.cost, allocator.most))
        variances = allocator.variance(rivals)
        is_close = (variances < CLOSE_RIVAL * allocator.variance(best)) & rivals.any(axis=1)
        for rival in rivals[is_close][np.argsort(variances[is_close])][:MOST_RIVALS]:
            if std_after(rival) < CLEARLY_BETTER * std_after(best):
                best = rival
        return best

    def largest(self) -> Array:
        """All the tests that can be had."""
        return self.for_budget(float(self.allocator.cost @ self.allocator.most)).most

    def cheapest(self, suffices: Callable[[Array], bool]) -> Array | None:
        """The cheapest plan that suffices, to within 2% of its cost; or None if none does."""
        if suffices(self.nothing):
            return self.nothing
        best = self.largest()
        if not suffices(best):
            return None
        cost = self.allocator.cost
        low, high = 0.0, float(cost @ best)
        allocator = None
        while high - low > max(PRECISION * high, cost.min()):
            is_bracketed = high <= GROWTH * low
            budget = (low + high) / 2 if is_bracketed else max(GROWTH * low, GROWTH * cost.min())
            budget = budget if budget < high else (low + high) / 2
            allocator = allocator if allocator and is_bracketed else self.for_budget(budget)
            plan = allocator.rounded(budget)
            if suffices(plan):
                best, high = plan, float(cost @ plan)
            else:
                low = budget
        return best

    def paying_best(self, value: Callable[[Array], float], most_value: float) -> Array:
        """The plan whose value most exceeds its cost, which may be none."""
        cost = self.allocator.cost
        if most_value <= cost.min(initial=np.inf):
            return self.nothing
        plans = [self.nothing]
        nets = [0.0]

        def compare(budget: float, allocator: Allocator) -> None:
            plans.append(allocator.rounded(budget))
            nets.append(value(plans[-1]) - float(cost @ plans[-1]))

        budgets = np.geomspace(cost.min(), most_value, VALUE_BUDGETS[0] + 1)[:-1]
        allocator = self.for_budget(most_value / GROWTH)
        for budget in budgets:
            compare(budget, allocator)
        centre = budgets[np.argmax(nets[1:])]
        allocator = self.for_budget(centre)
        for power in np.linspace(-0.6, 0.6, VALUE_BUDGETS[1]):
            compare(centre * (budgets[1] / budgets[0]) ** power, allocator)
        return plans[np.argmax(nets)]
