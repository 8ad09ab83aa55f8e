"""Active learning: fit a surrogate, run the model where it is least sure, and repeat.

Once its band of P_f is narrow, the calls that are left try to prove it wrong (`refutation.py`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.core.events import Event
from pemsens.core.runs import Array
from pemsens.sampling.geometry.domain import FailureDomain, Points, explain
from pemsens.sampling.limit_state import LimitState, gave_no_result
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.noise import is_coarsely_rounded
from pemsens.sampling.search.exploration import extent_for
from pemsens.sampling.surrogate.acquisition import (
    BAND,
    CandidatePool,
    filling_points,
    first_points,
    proposal_for,
    refining_points,
)
from pemsens.sampling.surrogate.allowance import Handover, testing_calls
from pemsens.sampling.surrogate.model import FEWEST_RUNS, Effort, SurrogateModel
from pemsens.sampling.surrogate.patching import patched
from pemsens.sampling.surrogate.refutation import surprises, testing_points, unforeseen
from pemsens.sampling.surrogate.trained import TrainedSurrogate, near_failed_run
from pemsens.sampling.surrogate.training_set import TrainingSet
from pemsens.sampling.targets import Target
from pemsens.sampling.tuning import tuning, uses


class _Ending(Enum):
    """With what the training ended: a narrow band, a wide one, or a handover to real samples."""

    SETTLED = auto()
    UNSETTLED = auto()
    ONLY_AIMS = auto()


class TooFewRuns(Exception):
    """So many runs gave no result that nothing can be fitted."""


@dataclass
class ActiveLearning:
    """One course of training, which `run` carries out.

    Attributes
    ----------
    limit_state
        The real model. Its budget is that of the training, and its failed runs count as safe,
        unless the study takes them for failures.
    targets
        The system first. The training narrows the band of each one's probability.
    runs
        The runs to train on. They start as those that were made earlier.
    precision
        The relative half-width of P_f at which to stop. Without one, all the calls are spent.
    handover
        When and how real samples take over.
    """

    surrogate: SurrogateModel
    limit_state: LimitState
    targets: Sequence[Target]
    runs: TrainingSet
    rng: np.random.Generator
    precision: float | None = None
    handover: Handover = field(default_factory=Handover)
    _band_was_judged: bool = False
    _refutations: FailureDomain = field(init=False)
    _followed: set[bytes] = field(default_factory=set)
    _probabilities: list[float] = field(default_factory=list)
    _proposal: GaussianMixture | None = None
    _runs_at_choice: int = 0  # when the covariance's form was last chosen
    _filling_runs: int = 0
    _refining_runs: int = 0
    _testing_runs: int = 0

    def __post_init__(self) -> None:
        self._refutations = FailureDomain(self._system)
        model = self.limit_state

        def run_and_note(u: Array) -> Array:
            components = model.components(u)
            self.runs = self.runs.seeing(u, components)
            return components

        self.limit_state = replace(model.part(model.remaining), run=run_and_note)

    @property
    def _system(self) -> Event:
        return self.targets[0].event

    @property
    def _dimension(self) -> int:
        return max(len(self.surrogate.active[k]) for k in self._system.quantities)

    @property
    def _is_scarce(self) -> bool:
        """Whether the calls can hardly fit the nearest mode, and leave none to look for others."""
        per_input = tuning().learning.runs_per_input
        return self.limit_state.budget < per_input * (max(self._dimension, 1) + 1)

    def run(self, batch: int, spread_runs: int = 0) -> TrainedSurrogate:
        """Train in batches of about this size. `spread_runs` of the runs are a first design."""
        self._run_first_design(spread_runs)
        if np.sum(~gave_no_result(self.runs.components)) < FEWEST_RUNS:
            raise TooFewRuns
        if self._is_scarce:  # each run must then allow for the last
            batch = min(batch, 2)
        # With many inputs one run teaches little, and a refit after each few would be slow.
        batch *= 1 + max(self._dimension, 1) // tuning().strategy.many_inputs
        ending = self._iterate(batch)
        with threadpool_limits(1):
            lowerings = tuning().learning.proposal_deviations
            mixtures = [(1.0, self._proposal_for(deviations)) for deviations in lowerings]
            mixture = GaussianMixture.blend(mixtures)
            if uses(Mechanism.PATCHING):
                mixture = patched(mixture, partial(self.surrogate.fails, self._system), self.rng)
        return TrainedSurrogate(
            model=self.surrogate,
            runs=self.runs,
            mixture=mixture,
            refutations=self._refutations,
            probabilities=tuple(self._probabilities),
            dimension=self._dimension,
            settled=ending is _Ending.SETTLED,
            stopped_early=self.limit_state.remaining > 0 and ending is not _Ending.ONLY_AIMS,
            only_aims=ending is _Ending.ONLY_AIMS,
            tested=self._testing_runs,
        )

    def _run_first_design(self, spread_runs: int) -> None:
        values = tuning().learning
        n = max(self._dimension, 1)
        least, per_input, per_input_of_many = values.first_runs
        wanted = max(least, per_input * n)
        if n > tuning().strategy.many_inputs:
            wanted = per_input_of_many * n
        wanted = max(min(wanted, self.limit_state.budget // 2), 1)
        worth = values.earlier_run_worth
        if (
            2 * n > tuning().strategy.many_inputs
            and self.handover.real_samples >= values.fewest_for_wide_band
        ):
            worth = values.earlier_run_worth_if_many
        credited = int(worth * (len(self.runs) - spread_runs))
        count = max(max(wanted - credited, wanted // 3) - spread_runs, 1)
        u = first_points(self.limit_state.dimension, count, self.rng)
        self._run(u[: self.limit_state.remaining])

    def _iterate(self, batch: int) -> _Ending:
        """Refit and run until the calls or the need end."""
        values = tuning().learning
        limit_state = self.limit_state
        per_input, extra, most_share = values.filling_runs
        enough_filling = min(
            per_input * max(self._dimension, 1) + extra, most_share * limit_state.budget
        )
        calm_turns = 0  # in a row, with a narrow band and no surprise
        surprised = False
        while True:
            # One thread, so that the runs chosen depend on the seed alone and a journal can resume.
            with threadpool_limits(1):
                pool = self._refit(surprised)
                settled = pool.bands[0] < values.settled_band and not surprised
                ending = _Ending.SETTLED if settled else _Ending.UNSETTLED
                if self._hands_over(pool):
                    return _Ending.ONLY_AIMS
                if not limit_state.remaining:
                    return ending
                smooth = self.runs.smooth(self.runs.u, self.runs.components)
                suspects = unforeseen(self.surrogate, self._system, self.runs.u, smooth)
            calm_turns = calm_turns + 1 if self._is_narrow_enough(pool) and not surprised else 0
            trained = calm_turns >= 2 and self._filling_runs >= enough_filling
            if pool.bands[0] < values.roughly_settled_band or self._cannot_answer:
                self._follow(self.runs.u[suspects], self.runs.components[suspects])
                if calls := self._testing_calls(trained, batch):
                    surprised = self._test(calls, batch)
                    if surprised:
                        continue
                    if self._cannot_answer and (trained or self._free_calls <= 0):
                        return _Ending.ONLY_AIMS
                    if not limit_state.remaining:
                        return ending
                if trained:
                    return _Ending.ONLY_AIMS if self._cannot_answer else ending
            surprised = self._improve(pool, min(batch, limit_state.remaining), calm_turns > 0)

    @property
    def _cannot_answer(self) -> bool:
        """Whether real samples can and must give the answer, since the model is not smooth."""
        if not self.handover.is_affordable(self.limit_state):
            return False
        if self.handover.is_certain or self.surrogate.labels:
            return True
        is_exact = not self.surrogate.relative_error(self._system)
        return not is_exact and is_coarsely_rounded(self.runs.points.margin)

    @property
    def _free_calls(self) -> int:
        """The calls that the training may still spend."""
        if self._cannot_answer:
            return self.handover.calls_before(self.limit_state)
        return self.limit_state.remaining

    def _hands_over(self, pool: CandidatePool) -> bool:
        """Whether to stop here, and leave the calls that remain to real samples."""
        values = tuning().learning
        if self._cannot_answer:
            return self._free_calls <= 0
        calls_left = self.handover.calls_left(self.limit_state)
        if self._band_was_judged or calls_left > self.handover.real_samples:
            return False
        self._band_was_judged = True
        enough = calls_left >= values.fewest_for_wide_band
        return enough and values.hopeless_band < pool.bands[0] < np.inf

    def _testing_calls(self, trained: bool, batch: int) -> int:
        if trained and not self.precision:
            return max(self._free_calls, 0)
        return testing_calls(
            self.limit_state.calls,
            self._free_calls,
            self._testing_runs,
            batch,
            trained=trained,
            only_aims=self._cannot_answer,
        )

    def _is_narrow_enough(self, pool: CandidatePool) -> bool:
        """Whether every band is settled, or within a precision that a good fit can vouch for."""
        settled_band = tuning().learning.settled_band
        if self.precision is None:
            return bool(pool.bands.max() < settled_band)
        # A band's whole width is held to the half-width asked for, which leaves room for sampling.
        band = self.precision
        if self.surrogate.relative_error(self._system) > tuning().surrogate.unsettled_error:
            band = min(band, settled_band)
        return bool(pool.bands.max() < band)

    def _run(self, u: Array) -> Array:
        """Run these points, keep them for training, and give their components."""
        components = self.limit_state.components(u) if len(u) else self.runs.components[:0]
        self.runs = self.runs.keeping(u, components)
        return components

    def _effort(self, surprised: bool) -> Effort:
        """How thorough the next refit is. Choosing the covariance anew takes most of the time."""
        values = tuning().learning
        runs = len(self.runs)
        urgent = surprised or not self.limit_state.remaining
        growth = values.growth_after_surprise if urgent else values.growth_between_searches
        if runs >= growth * self._runs_at_choice:
            return "choose"
        least, runs_per_turn = values.turns_between_tunings
        due = len(self._probabilities) % (least + runs // runs_per_turn) == 0
        return "optimize" if surprised or due or runs < values.always_tuned_runs else "update"

    def _refit(self, surprised: bool) -> CandidatePool:
        effort = self._effort(surprised)
        if effort == "choose":
            self._runs_at_choice = len(self.runs)
        self.surrogate = self.runs.refitted(self.surrogate, self._system, effort)
        events = [target.event for target in self.targets]
        due = len(self._probabilities) % tuning().learning.turns_per_proposal == 0
        pool = None
        if self._proposal and not surprised and not due:
            pool = CandidatePool.of(self.surrogate, events, self._proposal, self.rng)
        if pool is None or pool.is_stale:
            self._proposal = self._proposal_for(BAND)
            pool = CandidatePool.of(self.surrogate, events, self._proposal, self.rng)
        self._probabilities.append(float(pool.probability()[0]))
        return pool

    def _proposal_for(self, deviations: float) -> GaussianMixture:
        failures = self.runs.points.failures.u
        return proposal_for(self.surrogate, self.targets, failures, self.rng, deviations)

    def _improve(self, pool: CandidatePool, count: int, calm: bool) -> bool:
        """Run and keep one batch. Returns whether it overturned a confident prediction."""
        with threadpool_limits(1):
            u = self._next_points(pool, count, calm)
            mean, std = self.surrogate.predict(u)
        components = self._run(u)
        smooth = self.runs.smooth(u, components)
        with threadpool_limits(1):
            self.surrogate = self.surrogate.checked(self._system, u, smooth)
        error = np.abs(self.surrogate.warped(smooth.T, u) - mean)
        confident = np.abs(mean) > 2 * std
        overturned = (error > tuning().learning.sure * std) & (error > 0.5 * np.abs(mean))
        return bool((confident & overturned)[sorted(self._system.quantities)].any())

    def _next_points(self, pool: CandidatePool, count: int, calm: bool) -> Array:
        """A batch of refining runs, and then of runs that fill space."""
        filling = 0
        if not self._is_scarce and uses(Mechanism.SPACE_FILLING):
            runs = self._filling_runs + self._refining_runs + count
            owed = round(tuning().learning.filling_share * runs) - self._filling_runs
            filling = int(np.clip(owed, 0, count))
        if calm:  # there is little left to refine
            filling = max(filling, count - count // 4)
        elif not self._probabilities[-1]:  # there is no boundary yet
            filling = max(filling, count // 2)
        training = self.runs.points
        refining = refining_points(self.surrogate, pool, count - filling, self.rng)
        refining = refining[~near_failed_run(refining, training)]
        if calm and not len(training.failures.u) and uses(Mechanism.SURE_FAILURE):
            # However sure the surrogate is, some real run should fail.
            refining = np.vstack([pool.sure_failure(), refining])[:count]
        filling = count - len(refining)
        self._refining_runs += len(refining)
        self._filling_runs += filling
        visited = np.vstack([self.runs.u, refining])
        far = filling_points(self.surrogate, self._system, visited, pool.extent, filling, self.rng)
        return np.vstack([refining, far])

    def _test(self, calls: int, batch: int) -> bool:
        """Run exploration samples that are predicted safe, and say whether one surprised.

        Testing stops at a surprise, which is kept. The others lie too far out to train on.
        """
        extent = extent_for(self._probabilities[-1])
        with threadpool_limits(1):
            points = testing_points(self.surrogate, self._system, max(calls, 1), extent, self.rng)
        size = tuning().learning.testing_batches * batch
        for start in range(0, calls, size):
            u = points[start : start + min(size, self.limit_state.remaining)]
            if not len(u):
                break
            components = self.limit_state.components(u)
            self._testing_runs += len(u)
            smooth = self.runs.smooth(u, components)
            failed, nearer = surprises(self.surrogate, self._system, u, smooth)
            new_labels = gave_no_result(smooth) & (self.limit_state.margin_of(components) <= 0)
            nearer |= new_labels & ~self.surrogate.fails(self._system, u)
            self._follow(u[failed], components[failed])
            if nearer.any():
                self.runs = self.runs.keeping(u[nearer], components[nearer])
                return True
        return False

    def _follow(self, u: Array, components: Array) -> None:
        """Follow the nearest of these failures to its design point, by real runs."""
        new = np.array([point.tobytes() not in self._followed for point in u], bool)
        self._followed.update(point.tobytes() for point in u)
        patient = self._refutations.fruitless_searches < tuning().exploration.mode_patience
        # Among runs that give no result by chance, a search for planes would lose its way.
        has_planes = not (self.surrogate.labels and gave_no_result(self.runs.components).any())
        if not (new.any() and patient and has_planes and uses(Mechanism.REFUTATION)):
            return
        u, components = u[new], components[new]
        if self.limit_state.remaining and uses(Mechanism.LABELS):
            # One run beside the failure shows whether it lies on a plateau, which has no slope.
            self.limit_state.components(u[:1] * (1 + 2 * tuning().labels.least_extent))
        smooth = ~gave_no_result(self.runs.smooth(u, components))
        if smooth.any():
            points = Points(u[smooth], self.limit_state.margin_of(components[smooth]))
            self._refutations, _ = explain(self._refutations, self.limit_state, points, most=1)
