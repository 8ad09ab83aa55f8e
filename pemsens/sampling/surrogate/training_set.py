"""The real runs that a surrogate learns from, with their labels set apart."""

from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.events import Event
from pemsens.core.runs import Array
from pemsens.sampling.geometry.domain import Points
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.surrogate.labels import are_labels
from pemsens.sampling.surrogate.model import Effort, SurrogateModel
from pemsens.sampling.tuning import tuning


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Runs as points u and their components, shape (runs, components), failed runs included.

    Attributes
    ----------
    limit_state
        Gives the system's margin of a run. No run is made through it.
    u, components
        The runs to which the smooth margins are fitted.
    seen_u, seen_components
        All the runs, with the tests that lie too far out to fit. They show where the labels are.
    """

    limit_state: LimitState
    u: Array
    components: Array
    seen_u: Array
    seen_components: Array

    @classmethod
    def of(cls, limit_state: LimitState, u: Array, components: Array) -> "TrainingSet":
        return cls(limit_state, u, components, u, components)

    def __len__(self) -> int:
        return len(self.u)

    @property
    def points(self) -> Points:
        """The fitted runs, with the system's margin."""
        return Points(self.u, self.limit_state.margin_of(self.components))

    def seeing(self, u: Array, components: Array) -> "TrainingSet":
        """With these runs seen, but not yet fitted."""
        seen_components = np.vstack([self.seen_components, components])
        return replace(self, seen_u=np.vstack([self.seen_u, u]), seen_components=seen_components)

    def keeping(self, u: Array, components: Array) -> "TrainingSet":
        """With these runs, which it has seen, among those to fit."""
        components = np.vstack([self.components, components])
        return replace(self, u=np.vstack([self.u, u]), components=components)

    def smooth(self, u: Array, components: Array) -> Array:
        """The components of these runs, with NaN in place of a label."""
        both = self.seeing(u, components)
        labelled = are_labels(self.limit_state, both.seen_u, both.seen_components)
        return np.where(labelled[len(self.seen_u) :, None], np.nan, components)

    def refitted(
        self, surrogate: SurrogateModel, system: Event, effort: Effort | None
    ) -> SurrogateModel:
        """The surrogate of these runs. With no `effort`, only its labels are learnt anew."""
        if effort:
            surrogate = surrogate.fitted(self.u, self.smooth(self.u, self.components), effort)
        labelled = are_labels(self.limit_state, self.seen_u, self.seen_components)
        latest = slice(-tuning().screening.most_runs, None)
        return surrogate.with_labels(system, self.seen_u[latest], labelled[latest])
