"""What the outcomes of tests are worth: to a verdict, and to the choice of a remedy."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pemsens.core.runs import Array
from pemsens.planning.campaigns import Outcomes

ASSUMES = (
    "These values take a remedy that removes the risk, no other loss, and the families as right. "
    "The value of measuring takes the distributions as exact."
)


@dataclass(frozen=True)
class Verdict:
    """The rule by which a target is called met.

    Attributes
    ----------
    judge_by, confidence
        As in the study.
    margin
        By how much the sampling's interval lowers the judged β.
    optimism
        By how much the fitted β now exceeds the posterior's median, over its variance.
    """

    target_index: float
    judge_by: str
    confidence: float
    margin: float
    optimism: float

    def chance(self, outcomes: Outcomes) -> float:
        """The chance that the verdict after these outcomes is "met"."""
        needed = self.target_index + self.margin
        if self.judge_by == "predictive":
            is_met = outcomes.predictive <= ndtr(-needed)
        elif self.judge_by == "confidence":
            is_met = outcomes.chance_below(needed) <= 1 - self.confidence
        else:
            is_met = outcomes.chance_below(needed - self.optimism * outcomes.index_std**2) <= 0.5
        return min(float(outcomes.weight @ is_met), 1.0)

    def chance_if_known(self, now: Outcomes) -> float:
        """The same if tests could fix the distributions exactly."""
        return max(float(1 - now.chance_below(self.target_index + self.margin)[0]), 0.0)


@dataclass(frozen=True)
class RemedyDecision:
    """The decision whether to pay for a remedy that removes the risk of failure.

    Information is worth the fall in expected cost that comes from deciding after it is known.
    """

    failure_cost: float
    remedy_cost: float

    def favours_remedy(self, probability: float) -> bool:
        return self.failure_cost * probability > self.remedy_cost

    def _regret(self, probability: Array, predictive_now: float) -> Array:
        """What it would cost to keep today's decision, if P_f proved to be each of these."""
        saving = self.remedy_cost - self.failure_cost * probability
        return np.maximum(saving if self.favours_remedy(predictive_now) else -saving, 0)

    def value_of_tests(self, now: Outcomes, after: Outcomes) -> float:
        """The value of the tests that have the outcomes `after`."""
        predictive = now.predictive[0]
        regret = self._regret(after.predictive, predictive)
        value = after.weight @ regret
        # The later P_f has the present one for its mean, which makes it a control variate.
        departure = after.predictive - after.weight @ after.predictive
        if spread := after.weight**2 @ departure**2:
            slope = after.weight**2 @ (departure * (regret - value)) / spread
            value += slope * (predictive - after.weight @ after.predictive)
        return float(np.clip(value, 0, self.value_of_perfect_tests(now)))

    def value_of_perfect_tests(self, now: Outcomes) -> float:
        return float(now.mass[0] @ self._regret(ndtr(-now.indices), now.predictive[0]))

    def value_of_measuring(self, failure: Array, weight: Array) -> Array:
        """The value of learning one input's value exactly (Straub, Ehre and Papaioannou 2022).

        `failure` and `weight` are the sums over the input's slices, which are their last axis.
        """
        risk = self.failure_cost * failure
        remedy = self.remedy_cost * weight
        deciding_first = np.minimum(risk.sum(axis=-1), remedy.sum(axis=-1))
        deciding_after = np.minimum(risk, remedy).sum(axis=-1)
        return (deciding_first - deciding_after) / weight.sum(axis=-1)
