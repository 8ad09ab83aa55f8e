"""The targets of importance sampling: all that a study needs samples of.

A target's density is the inputs' density, times the indicator of a failure event, times the
likelihood of the observations. The system is one target. Each mode, each position of an axis and
the observations themselves are further targets of the same search.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import compress

import numpy as np

from pemsens.core.axis import Axis
from pemsens.core.events import AtLeast, Event, Threshold
from pemsens.core.runs import Array
from pemsens.sampling.components import PLAUSIBLE_ERRORS, ComponentLimitStates
from pemsens.sampling.limit_state import LimitState


class TargetKind(Enum):
    """Which figures of the result a target's samples serve."""

    SYSTEM = auto()  # P_f and its sensitivities
    MODE = auto()  # one named mode's probability
    POSTERIOR = auto()  # the probability of the observations, and the moments given them
    PRIOR = auto()  # P_f without the observations
    POSITION = auto()  # the probability of failure at one position


# The adaptation refits the proposal only for these; the others keep their polytopes.
REFITTED = frozenset({TargetKind.SYSTEM, TargetKind.POSTERIOR})


# The event of the posterior, if nothing was seen to hold.
ALWAYS = Threshold(np.inf, quantity=0)

# From points and their components to the log of a smooth factor of a target's density.
LogFactor = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Measurements:
    """The columns of the components that are the upper and the lower edge of each measurement."""

    upper: tuple[int, ...] = ()
    lower: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.upper)

    def residuals(self, components: Array) -> Array:
        """Each measurement's residual in units of its error, shape (runs, measurements).

        The two edges are a known number of errors apart. So the components may be in any unit that
        both share, as those of a search and of a surrogate are.
        """
        upper = components[:, self.upper]
        lower = components[:, self.lower]
        apart = np.maximum(np.abs(upper + lower), np.finfo(float).eps * np.abs(upper) + 1e-300)
        return PLAUSIBLE_ERRORS * (upper - lower) / apart

    def log_likelihood(self, components: Array) -> Array:
        """The log of their likelihood, with a peak of 0. That of a run with no result is NaN."""
        return -0.5 * np.sum(self.residuals(components) ** 2, axis=1)

    def where(self, chosen: Array) -> "Measurements":
        return Measurements(*(tuple(compress(edges, chosen)) for edges in (self.upper, self.lower)))

    @property
    def bands(self) -> tuple[Event, ...]:
        """The events that all occur where every measurement is plausible."""
        return tuple(Threshold(quantity=column) for column in (*self.upper, *self.lower))


@dataclass(frozen=True, eq=False)
class Target:
    """One distribution that the proposal must cover.

    Attributes
    ----------
    failure
        The failure event, in terms of all the components. The posterior has none.
    local_failure
        The same at a single position, in terms of that position's components.
    held
        The observations that were seen to hold, if the target is conditioned on them.
    measurements
        The measurements, if it is conditioned on them.
    log_factor
        What takes the place of the measurements in the coordinates of their posterior.
    """

    kind: TargetKind
    failure: Event | None
    local_failure: Event | None
    held: tuple[Event, ...] = ()
    measurements: Measurements = Measurements()
    log_factor: LogFactor | None = None
    name: str = ""

    @classmethod
    def of_event(cls, event: Event, kind: TargetKind = TargetKind.SYSTEM) -> "Target":
        return cls(kind, event, event)

    @cached_property
    def event(self) -> Event:
        """Failure, together with all that held, and with every measurement plausible.

        Only a surrogate's training takes measurements for such bands. A search removes them first.
        """
        return _all_of(self.failure, *self.held, *self.measurements.bands)

    @cached_property
    def local_event(self) -> Event:
        """The same at a single position."""
        return _all_of(self.local_failure, *self.held, *self.measurements.bands)

    def unconditioned(self) -> "Target":
        """The same failure without any observation."""
        return replace(self, held=(), measurements=Measurements())

    def with_limits(self, limits: Sequence[Event], others: Measurements) -> "Target":
        """The target with conditions that held in place of all its measurements but `others`."""
        if not self.measurements:
            return self
        return replace(self, held=(*self.held, *limits), measurements=others)

    def with_factor(self, log_factor: LogFactor) -> "Target":
        """The target with this factor in place of its measurements."""
        return replace(self, measurements=Measurements(), log_factor=log_factor)

    def log_density_factor(self, limit_state: LimitState, u: Array, components: Array) -> Array:
        """The log of the target's density over the standard normal one, at these runs."""
        occurs = limit_state.margin_of(components, _all_of(self.failure, *self.held)) <= 0
        factor = np.nan_to_num(self.measurements.log_likelihood(components))
        if self.log_factor:
            factor += self.log_factor(u, components)
        return np.where(occurs, factor, -np.inf)


def _all_of(*events: Event | None) -> Event:
    parts = tuple(event for event in events if event is not None) or (ALWAYS,)
    return AtLeast(len(parts), parts) if len(parts) > 1 else parts[0]


def targets_of(components: ComponentLimitStates, axis: Axis) -> tuple[Target, ...]:
    """A study's targets: the system first, then modes, posterior and prior, then positions."""
    width = components.width
    everywhere = range(components.positions)
    columns = components.observed_columns
    held = tuple(Threshold(quantity=edges[0]) for edges in columns if len(edges) == 1)
    measurements = Measurements(*zip(*(edges for edges in columns if len(edges) == 2), strict=True))

    def at(event: Event, positions: Iterable[int]) -> Event:
        """The event at any of these positions."""
        parts = tuple(
            event.with_parts({c: Threshold(quantity=k * width + c) for c in event.quantities})
            for k in positions
        )
        return AtLeast(1, parts) if len(parts) > 1 else parts[0]

    def target(kind: TargetKind, local: Event, positions: Iterable[int], name: str = "") -> Target:
        return Target(kind, at(local, positions), local, held, measurements, name=name)

    system = components.system
    targets = [target(TargetKind.SYSTEM, system, everywhere)]
    for name, mode in components.modes.items():
        targets.append(target(TargetKind.MODE, mode, everywhere, name))
    if columns:
        targets.append(Target(TargetKind.POSTERIOR, None, None, held, measurements))
        targets.append(target(TargetKind.PRIOR, system, everywhere).unconditioned())
    targets += [target(TargetKind.POSITION, system, [k]) for k in range(len(axis))]
    return tuple(targets)


def of_kind(targets: Iterable[Target], *kinds: TargetKind) -> list[int]:
    """The numbers of the targets of these kinds."""
    return [k for k, target in enumerate(targets) if target.kind in kinds]


def whole_targets(targets: Sequence[Target]) -> list[int]:
    """The numbers of the targets with a boundary to find, but for the many single positions."""
    wholes = of_kind(targets, *({*TargetKind} - {TargetKind.POSITION}))
    return [k for k in wholes if targets[k].event is not ALWAYS]
