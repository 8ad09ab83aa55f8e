"""Whole numbers of further tests that leave the least variance of β, by Fisher's information.

A *plan* is an array with the number of tests of each offer. This model of its worth is quick and
smooth, so it guides the search. The figures that are reported come from simulated campaigns.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array

MOST_TESTS = 1e9
ROUNDING = 1 + 1e-12  # lets a plan that costs exactly the budget count as within it
ITERATIONS = 50  # of the multiplicative algorithm, before whole tests are exchanged
MOST_EXCHANGED = 6  # offers, among which tests are exchanged
MOST_ROUNDS = 8  # of exchanges
MOVES = (-3, -2, -1, 1, 2, 3)


class Parameters(NamedTuple):
    """Some uncertain parameters, scaled so that what is known of them so far has unit variance.

    Attributes
    ----------
    gradient
        That of β by them at some typical values, shape (values, parameters).
    information
        That of one test, shape (values, parameters, parameters), by the number of its offer.
    copies
        How many parameters each of these stands for.
    """

    gradient: Array
    information: dict[int, Array]
    copies: int = 1

    @classmethod
    def single(cls, variance: float, gains: dict[int, float], copies: int = 1) -> "Parameters":
        """One that leaves `variance` in β. Each test adds its gain to a precision of 1."""
        information = {offer: np.full((1, 1, 1), gain) for offer, gain in gains.items()}
        return cls(np.full((1, 1), np.sqrt(variance)), information, copies)

    def _precision(self, plans: Array) -> Array:
        added = (plans[..., k, None, None, None] * one for k, one in self.information.items())
        known = np.zeros((*plans.shape[:-1], len(self.gradient), 1, 1))
        return sum(added, known + np.eye(self.gradient.shape[1]))

    def _solved(self, plans: Array) -> Array:
        return np.linalg.solve(self._precision(plans), self.gradient[..., None])[..., 0]

    def variance(self, plans: Array) -> Array:
        """What they leave in β after each plan."""
        return np.sum(self.gradient * self._solved(plans), axis=-1).mean(axis=-1)

    def gains(self, plan: Array) -> Array:
        """The rate at which that variance falls with each offer's tests."""
        solved = self._solved(plan)
        gains = np.zeros(len(plan))
        for k, one in self.information.items():
            gains[k] = np.einsum("vi,vij,vj->", solved, one, solved) / len(solved)
        return gains

    def narrowing(self, plan: Array) -> float:
        """The log of the factor by which a plan shrinks the volume of their posterior."""
        return float(self.copies * np.linalg.slogdet(self._precision(plan))[1].mean() / 2)


@dataclass(frozen=True, eq=False)
class Allocator:
    """The uncertain `parameters`, and for each offer its `cost` and the `most` that can be had."""

    parameters: Sequence[Parameters]
    cost: Array
    most: Array

    def variance(self, plans: Array) -> Array:
        """That of β after each plan."""
        return sum((one.variance(plans) for one in self.parameters), np.zeros(plans.shape[:-1]))

    def _returns(self, plan: Array) -> Array:
        """The fall in variance for each unit of money."""
        return sum((one.gains(plan) for one in self.parameters), 0 * plan) / self.cost

    def spread(self, budget: float, iterations: int = ITERATIONS) -> Array:
        """The best plan if tests could be split, by the multiplicative algorithm.

        In it, money has the same return on every offer that is bought and not sold out.
        """
        plan = self._scaled(self.most.clip(0, 1) / self.cost, budget)
        for _ in range(iterations):
            returns = self._returns(plan)
            plan = self._scaled(plan * returns / (returns.max(initial=0) or 1), budget)
        return plan

    def _scaled(self, plan: Array, budget: float) -> Array:
        """A multiple of the plan that spends the budget, as far as the offers last."""
        scaled = np.zeros(len(plan))
        free = plan > 0
        while free.any() and (left := budget - self.cost[~free] @ scaled[~free]) > 0:
            shares = plan[free] / plan[free].max()
            scaled[free] = shares * left / (self.cost[free] @ shares)
            if not (over := scaled > self.most).any():
                break
            scaled[over] = self.most[over]
            free &= ~over
        return scaled

    def rounded(self, budget: float) -> Array:
        """Whole numbers near the `spread`, with what is left spent where it returns most."""
        plan = np.floor(self.spread(budget) * ROUNDING)
        while True:
            room = np.minimum((budget * ROUNDING - self.cost @ plan) // self.cost, self.most - plan)
            returns = self._returns(plan) * (room >= 1)
            if not returns.any():
                return plan
            best = returns.argmax()
            plan[best] += np.ceil(room[best] / 4)

    def within(self, budget: float) -> Array:
        """The plan that leaves the least variance, of those that the budget pays for."""
        plan = self.rounded(budget)
        for _ in range(MOST_ROUNDS):
            plans = np.vstack([plan, *self._exchanges(plan, budget)])
            best = plans[self.variance(plans).argmin()]
            if np.array_equal(best, plan):
                break
            plan = best
        return plan

    def _exchanges(self, plan: Array, budget: float) -> list[Array]:
        """Plans with a few more or fewer of one offer, in which two others take up the rest."""
        returns = self._returns(plan) * (self.most > 0)
        offers = [k for k in np.argsort(-returns)[:MOST_EXCHANGED] if returns[k]]
        plans = []
        for first, second in permutations(offers, 2):
            moved = np.tile(plan, (len(MOVES), 1))
            moved[:, first] += MOVES
            third = min({*offers} - {first, second}, key=self.cost.__getitem__, default=second)
            for k in (second, third):
                room = (budget * ROUNDING - moved @ self.cost) // self.cost[k]
                moved[:, k] = np.clip(moved[:, k] + room, 0, self.most[k])
            possible = (moved >= 0).all(axis=1) & (moved <= self.most).all(axis=1)
            plans.append(moved[possible & (moved @ self.cost <= budget * ROUNDING)])
        return plans

    def even_split(self, budget: float) -> Array:
        """The plan that spends the same on each offer that can be had."""
        share = budget * ROUNDING / (np.count_nonzero(self.most) or 1)
        return np.minimum(share // self.cost, self.most)
