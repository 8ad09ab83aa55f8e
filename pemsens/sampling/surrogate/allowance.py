"""How active learning divides its calls among training, tests and the real samples that follow."""

from dataclasses import dataclass

from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.tuning import tuning


@dataclass(frozen=True)
class Handover:
    """The terms on which a surrogate leaves the answer to real samples.

    Attributes
    ----------
    real_samples
        So many calls are left for them, if the surrogate shows that it cannot give the answer
        itself. It is 0 if none can follow.
    other_calls
        The calls of the study that lie beyond the training's budget.
    is_certain
        Whether the surrogate is known from the start to be unable, as for a stochastic model.
    """

    real_samples: int = 0
    other_calls: int = 0
    is_certain: bool = False

    def calls_left(self, training: LimitState) -> int:
        return training.remaining + self.other_calls

    def is_affordable(self, training: LimitState) -> bool:
        """Whether enough calls are left for real samples to give an interval."""
        samples = min(self.real_samples, self.calls_left(training))
        return samples >= tuning().surrogate.fewest_real_samples

    def calls_before(self, training: LimitState) -> int:
        """The calls that the training may still spend before it hands over."""
        return min(training.remaining, self.calls_left(training) - self.real_samples)


def testing_calls(
    spent: int, free: int, tested: int, batch: int, *, trained: bool, only_aims: bool
) -> int:
    """How many calls to spend now on trying to prove a surrogate wrong.

    The training has `spent` so many calls, of which `tested` were tests, and has `free` ones left.
    """
    values = tuning().learning
    budget = spent + free
    wanted = values.testing_share * budget
    if only_aims:
        wanted = max(wanted / 2, budget - values.rough_runs)
    owed = int(min(wanted - tested, free))
    can_spare = budget > values.fewest_batches_to_test * batch
    # Some training is kept for after the tests, which may find more to learn.
    is_time = free - owed < min(owed, values.most_after_tests)
    return max(owed, 0) if trained or (can_spare and is_time) else 0
