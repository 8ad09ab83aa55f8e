"""What the steps of a search work on: a fixed problem, and a state that each step makes anew."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.geometry.domain import FailureDomain, Points
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates
from pemsens.sampling.search.exploration import Exploration
from pemsens.sampling.search.records import StepRecord
from pemsens.sampling.subset import Population
from pemsens.sampling.targets import Target
from pemsens.sampling.tuning import tuning

Record = TypeVar("Record", bound=StepRecord)


@dataclass(frozen=True, eq=False)
class SearchProblem:
    """A limit state, the targets to aim at, and what is known before the search.

    Attributes
    ----------
    limit_state
        Its event is that of the first target, the system. It counts the search's calls.
    effort
        The calls of which each step gets its share: the budget, until more would add nothing.
    patience
        The fruitless searches in a row after which the exploration stops.
    earlier_runs
        Gives the runs that were made before the search, such as the point estimates'.
    check_plain_runs
        Is called after a batch of plain samples, where a failed run may have to stop the study.
    """

    limit_state: LimitState
    targets: tuple[Target, ...]
    rng: np.random.Generator
    effort: int
    patience: int
    earlier_runs: Callable[[], Points]
    check_plain_runs: Callable[[], None] = lambda: None

    @classmethod
    def of(
        cls, limit_state: LimitState, targets: Sequence[Target], rng: np.random.Generator
    ) -> "SearchProblem":
        """The problem of a search that may spend all the limit state's calls, and knows no run."""
        values = tuning().search
        n = limit_state.dimension
        ample = max(values.ample_effort, values.ample_effort_per_input * n)
        numbers_per_run = max(n, values.numbers_per_target * len(targets))
        effort = min(limit_state.remaining, ample, values.most_numbers // numbers_per_run)
        patience = tuning().exploration.patience
        return cls(limit_state, tuple(targets), rng, effort, patience, lambda: Points.none(n))

    def calls(self, share: float) -> int:
        """That share of the effort."""
        return max(int(share * self.effort), 1)

    def spare(self, share: float = 1) -> LimitState:
        """The limit state with at most this share of the effort, and none of the final sample's."""
        free = self.effort - self.limit_state.calls - self.calls(tuning().search.final_share)
        return self.limit_state.part(min(self.calls(share), free))


class Proposal(NamedTuple):
    """The `mixture` to sample from.

    `aimed` is that mixture without its defensive part. It covers the first so many `polytopes` of
    the system's domain.
    """

    mixture: GaussianMixture
    aimed: GaussianMixture
    polytopes: int


@dataclass(frozen=True, eq=False)
class SearchState:
    """What a search has learnt so far.

    Attributes
    ----------
    domains, fitted
        For each target: the approximation of its failure domain, and a mixture fitted to it.
    pilot, pilot_components
        The first plain samples, and their component limit states.
    origin_is_safe
        Whether it is known to be. Only then can polytopes describe the system's failure.
    chain_failures
        The failures that Markov chains last reached.
    probability
        The latest rough estimate of the system's probability.
    proposal
        The latest proposal. If the search ends without one, plain samples serve.
    finished
        Whether the proposal is final, so that no later step searches or adapts.
    coordinates
        Those of the posterior, if the search went on in them. The domains, the fits and the aimed
        part of the proposal are then in those coordinates. The proposal's mixture is always in u.
    history
        The record of each step so far.
    """

    domains: tuple[FailureDomain, ...]
    fitted: dict[int, GaussianMixture | None] = field(default_factory=dict)
    pilot: Population | None = None
    pilot_components: Array | None = None
    origin_is_safe: bool = False
    chain_failures: Population | None = None
    exploration: Exploration = field(default_factory=Exploration)
    probability: float = 0.0
    proposal: Proposal | None = None
    finished: bool = False
    coordinates: PosteriorCoordinates | None = None
    history: tuple[StepRecord, ...] = ()

    @classmethod
    def start(cls, problem: SearchProblem) -> "SearchState":
        return cls(tuple(FailureDomain(target.event) for target in problem.targets))

    @property
    def system(self) -> FailureDomain:
        return self.domains[0]

    def with_system(self, domain: FailureDomain) -> "SearchState":
        return replace(self, domains=(domain, *self.domains[1:]))

    def with_domains(
        self, numbers: Iterable[int], domains: Iterable[FailureDomain]
    ) -> "SearchState":
        """The state with these domains for the targets with these numbers."""
        changed = dict(zip(numbers, domains, strict=True))
        return replace(self, domains=tuple(changed.get(k, d) for k, d in enumerate(self.domains)))

    def noting(self, record: StepRecord | None) -> "SearchState":
        return replace(self, history=(*self.history, record)) if record else self

    def record_of(self, kind: type[Record]) -> Record | None:
        """The latest record of this type, if such a step has run."""
        return next((r for r in reversed(self.history) if isinstance(r, kind)), None)

    def has_done(self, kind: type[StepRecord]) -> bool:
        return self.record_of(kind) is not None


# A step gives a new state, and a record of what it did; or no record, if it had nothing to do.
StepResult = tuple[SearchState, StepRecord | None]
SearchStep = Callable[[SearchProblem, SearchState], StepResult]
