"""How the search for a design shares one budget of model calls among its steps."""

from dataclasses import dataclass

import numpy as np

from pemsens.errors import InputError

MOST_TRIALS = 16  # before the final study, however many the budget could pay for
USUAL_TRIALS = 8  # enough for nearly any search
MOST_FINALS = 3  # a final study is repeated if it falls short of the target, or far beyond it
FIRST_FINAL_SHARE = 0.6  # of the calls that are left, so that another final study could follow
AMPLE_GRADIENTS = 20  # a final study with fewer gradients' worth of calls is too small to split
ASSURED_TRIALS = 3  # which need leave the final study no more than its fewest calls
TRIAL_SHARE = 0.1  # of the budget, for each trial
MOST_FOR_TRIAL = 10_000  # a trial only steers, so further calls serve the final study better
FINAL_SHARE = 0.25  # of the budget, which further trials leave to the final study
FORM_SHARE = 0.2  # of the budget, at most, for the design point
FORM_GRADIENTS = 40  # the design point may cost as much as this many gradients

# A rough β needs only a mean and a standard deviation, and so very few calls.
MOST_ROUGH_TRIALS = 10
BUDGET_FOR_A_ROUGH_CALL = 200
FEWEST_FOR_ROUGH = 4
MOST_FOR_ROUGH = 64

UNLIMITED = 10**12  # calls: the numbers of trials and of final studies end the search first


@dataclass(frozen=True)
class DesignBudget:
    """The model calls that each step of a search may make.

    Attributes
    ----------
    total
        For the whole search.
    trial, rough_trial
        For each trial, and for each rough one.
    rough_trials
        How many rough trials the budget can spare.
    form
        The most for the design point.
    least_final, ample_final
        The fewest with which the final study can run, and with which all its stages do well.
    repeats_points
        Whether every study has the same points, so that their errors are alike.
    """

    total: int
    trial: int
    rough_trial: int
    rough_trials: int
    form: int
    least_final: int
    ample_final: int
    repeats_points: bool = False

    @classmethod
    def unlimited(cls, *, trial: int, dimension: int) -> "DesignBudget":
        """The calls of a search whose studies each have a size of their own, `trial`."""
        return cls(
            total=UNLIMITED,
            trial=trial,
            rough_trial=_rough_calls(int(trial / TRIAL_SHARE)),
            rough_trials=MOST_ROUGH_TRIALS,
            form=FORM_GRADIENTS * (dimension + 1),
            least_final=trial,
            ample_final=trial,
        )

    @classmethod
    def shared(
        cls,
        total: int,
        *,
        least_trial: int,
        least_final: int,
        dimension: int,
        bounded: bool,
        wanted_trial: int | None = None,
    ) -> "DesignBudget":
        """Share out `total` calls, or refuse if they cannot pay for the first trials and the last.

        A `bounded` search needs one more trial, since it tries both of its bounds. A trial has
        the size `wanted_trial`, as far as the calls allow.
        """
        opening = ASSURED_TRIALS + 1 if bounded else ASSURED_TRIALS
        usual = min(int(TRIAL_SHARE * total), MOST_FOR_TRIAL, (total - least_final) // opening)
        if wanted_trial:
            usual = min(wanted_trial, total // (USUAL_TRIALS + 1), (total - least_final) // opening)
        trial = max(usual, least_trial)
        needed = opening * trial + least_final
        if total < needed:
            raise InputError(f"sampling.budget: this design needs at least {needed:,} calls.")
        rough = _rough_calls(total)
        return cls(
            total=total,
            trial=trial,
            rough_trial=rough,
            rough_trials=min(MOST_ROUGH_TRIALS, (total - needed) // rough),
            form=min(int(FORM_SHARE * total), FORM_GRADIENTS * (dimension + 1)),
            least_final=least_final,
            ample_final=max(least_final, trial, AMPLE_GRADIENTS * (dimension + 1)),
        )

    def affords_trial(self, made: int, calls_left: int) -> bool:
        """Whether another trial, after those `made`, leaves enough for the steps that follow."""
        if made >= MOST_TRIALS:
            return False
        reserve: float = self.least_final
        if made >= ASSURED_TRIALS:
            reserve = max(FINAL_SHARE * self.total, self.least_final) + self.form
        return calls_left - self.trial >= reserve

    def for_design_point(self, calls_left: int) -> int:
        return min(self.form, calls_left - self.least_final)

    def affords_two_finals(self, calls_left: int) -> bool:
        """Whether a final study, with its design point, would leave enough for another."""
        second = (1 - FIRST_FINAL_SHARE) * (calls_left - self.form)
        return second >= self.ample_final

    def for_final(self, calls_left: int, is_last: bool) -> int:
        return calls_left if is_last else max(int(FIRST_FINAL_SHARE * calls_left), self.least_final)


def _rough_calls(total: int) -> int:
    return int(np.clip(total // BUDGET_FOR_A_ROUGH_CALL, FEWEST_FOR_ROUGH, MOST_FOR_ROUGH))
