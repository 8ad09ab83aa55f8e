"""A surrogate once its training has ended, with what the audit needs to know of that training."""

from dataclasses import dataclass

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.geometry.domain import FailureDomain, Points
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.search.records import StepRecord
from pemsens.sampling.surrogate.model import SurrogateModel
from pemsens.sampling.surrogate.training_set import TrainingSet


@dataclass(frozen=True, eq=False)
class TrainedSurrogate(StepRecord):
    """The outcome of active learning.

    Attributes
    ----------
    runs
        The real runs that it knows.
    mixture
        A proposal for where it fails, and where it may.
    refutations
        The polytopes that real runs found behind failures that the surrogate had ruled out.
    probabilities
        Its P_f after each refit.
    dimension
        The most inputs on which one component of the system depends.
    settled, stopped_early
        Whether its band of P_f ended narrow, and whether it left calls on reaching the precision.
    tested
        The runs that were placed far out to prove it wrong.
    only_aims
        Whether it stopped in order to leave calls for real samples, which then give the answer.
    """

    model: SurrogateModel
    runs: TrainingSet
    mixture: GaussianMixture
    refutations: FailureDomain
    probabilities: tuple[float, ...]
    dimension: int
    settled: bool
    stopped_early: bool
    tested: int
    only_aims: bool = False

    @property
    def training(self) -> Points:
        return self.runs.points

    @property
    def finished_runs(self) -> int:
        return int(np.isfinite(self.training.margin).sum())

    def __str__(self) -> str:
        ending = "the answer was settled" if self.settled else "its model calls were spent"
        if self.stopped_early:
            ending = "it reached the requested precision"
        if self.only_aims:
            ending = "it could aim real samples"
        count = len(self.model.fits)
        sentence = f"Trained {count} surrogate(s) on {self.finished_runs} runs, until {ending}."
        if self.model.labels:
            sentence += " Runs that fail without a useful value were learnt apart."
        if self.tested:
            sentence += f" Tested it with {self.tested} runs far out, where it predicts safety."
        return sentence


def near_failed_run(points: Array, training: Points) -> Array:
    """Whether the nearest run gave no result. The model is taken to be undefined there."""
    from scipy.spatial import KDTree

    if np.isfinite(training.margin).all() or not len(points):
        return np.zeros(len(points), bool)
    return np.isinf(training.margin[KDTree(training.u).query(points)[1]])
