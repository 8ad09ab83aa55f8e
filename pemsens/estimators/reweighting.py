"""Stored samples under another distribution of the inputs: weights times a ratio of densities.

The new distribution may put probability where there is no sample. A change is refused if that
could matter much. Otherwise it is bounded, and the bound goes into the intervals.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from pemsens.core.doubts import TAIL_ASSUMED
from pemsens.core.events import Event
from pemsens.core.records import Doubt
from pemsens.core.runs import Array, Runs, effective_sample_size
from pemsens.errors import InputError
from pemsens.inputs.discrete import Discrete
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import Marginal

FEWEST_FAILURES = 20  # effective ones, for a reweighted estimate to be trusted
LARGEST_LOG_RATIO = 200  # so that the squares of weights do not overflow

# Shares of P_f that may lie where no sample can speak: beyond the outermost samples, in gaps
# between the values of an input, and outside its old support.
UNSEEN_SHARE = 0.05
GAP_SHARE = 0.01
UNSUPPORTED_SHARE = 0.005
MOST_UNSUPPORTED = 0.02  # more probability outside the old support would bias every figure

# How far the sum of the weights may fall: always, and at most if the fall could be noise.
LOST_MASS = 0.2
MOST_LOST_TO_NOISE = 0.7

OUTERMOST_ROWS = 10  # whose failures show how likely failure is just beyond them
OUTER_PARTS = np.array([0.001, 0.01, 0.1, 1 / 3])  # of the weight, in which crowding is sought
# Failures crowd into a tail at this many standard errors, and do not at fewer than that.
CROWDED = 3
NOT_CROWDED = 2


@dataclass(frozen=True)
class Beyond:
    """The most probability of an event that could lie beyond the rows, and what that assumes."""

    probability: float = 0.0
    assumptions: tuple[Doubt, ...] = ()


@dataclass(frozen=True, eq=False)
class _Change:
    """One input whose distribution changed. `x` has its value in each weighted row."""

    name: str
    old: Marginal
    new: Marginal
    x: Array


@dataclass(frozen=True, eq=False)
class _Tail:
    """What lies beyond the lowest sample (`side` −1) or the highest (+1) of one changed input.

    Attributes
    ----------
    values, end
        What orders the rows, and the input's outermost value.
    before, after
        The probabilities beyond `end`, under the old distribution and the new.
    outermost, outer_probability
        Which rows lie nearest to the tail, and the old probability of lying as far out as they do.
    """

    name: str
    side: int
    values: Array
    end: float
    before: float
    after: float
    outermost: Array
    outer_probability: float

    @property
    def outward(self) -> Array:
        return self.side * self.values


@dataclass(frozen=True, eq=False)
class _Hits:
    """The rows in which an event occurs, their old weights, and its new probability."""

    occurs: Array
    weight: Array
    probability: float

    @cached_property
    def hidden(self) -> float:
        """How much of the event could lie beyond the rows unnoticed, under the old distribution.

        That is about one standard error; or one row, if the event never occurred.
        """
        weight = self.weight[self.occurs]
        if not len(weight):
            return float(self.weight.max())
        return float(weight.sum() / np.sqrt(effective_sample_size(weight)))

    def thin_out(self, outward: Array) -> bool:
        """Whether they gather at the other end of an input and not at this one.

        Where they gather at neither, the input may still have a mode beyond the samples.
        """
        return self._crowding(outward) < NOT_CROWDED and self._crowding(-outward) > CROWDED

    def _crowding(self, outward: Array) -> float:
        """By how many standard errors an outer part of the rows has more hits than usual."""
        order = np.argsort(-outward, kind="stable")
        hit_weight = (self.weight * self.occurs)[order]
        mass, hits, squares = np.cumsum([self.weight[order], hit_weight, hit_weight**2], axis=1)
        ends = np.searchsorted(mass, mass[-1] * OUTER_PARTS)
        excess = hits[ends] - mass[ends] * hits[-1] / mass[-1]
        return float(np.max(excess / np.sqrt(np.maximum(squares[ends], 1e-300))))

    def likely_in(self, tail: _Tail) -> float:
        """The event's probability in the tail, if it goes on there as in the outermost rows.

        Rows that were aimed at the event may all be hits where it is rare. So their weight is set
        against the probability of the place, and not against that of the few other rows in it.
        """
        weight = self.weight[tail.outermost]
        rate = weight @ self.occurs[tail.outermost] / max(weight.sum(), tail.outer_probability)
        return float(tail.after * rate)

    def possible_in(self, tail: _Tail) -> float:
        """What the event gains in the tail, if all that could be hidden lies there."""
        gained = max(tail.after - tail.before, 0)
        return gained * self.hidden / max(tail.before, self.hidden)


@dataclass(frozen=True, eq=False)
class Reweighting:
    """A change of the inputs' distribution, applied to stored rows.

    Attributes
    ----------
    rows
        All the rows, with their new weights.
    before
        The weighted rows, with their old weights.
    event
        Failure, for which the change has to be supported.
    noun
        What sentences call one row.
    """

    rows: Runs
    before: Runs
    new_weight: Array  # of the rows of `before`
    changes: tuple[_Change, ...]
    event: Event
    noun: str

    @classmethod
    def of(
        cls, rows: Runs, old: JointDistribution, new: JointDistribution, event: Event, noun: str
    ) -> "Reweighting":
        """Reweight the rows, or raise an InputError if they cannot support the change."""
        changed = old.differences(new)
        for i in changed:
            if not old.variables[i].recipe:
                raise InputError(
                    f"variables.{old.names[i]}: only its ranks are known, so it cannot be "
                    "reweighted. Analyse the table again with its distribution stated."
                )
            if i in (*old.recorded, *new.recorded):
                reason = f"{old.names[i]} is drawn with the other columns of its history"
                remedy = "Scale it by a constant in the model's expression, or run the new study."
                raise _refusal(noun, reason, remedy)
            if old.marginals[i].stepped != new.marginals[i].stepped:
                reason = f"{old.names[i]} is discrete under only one of the two distributions"
                raise _refusal(noun, reason)
        before = rows.weighted()
        x = before.x
        log_ratio = np.nan_to_num(old.log_ratio_to(new, x), nan=-np.inf)
        new_weight = before.weight * np.exp(np.minimum(log_ratio, LARGEST_LOG_RATIO))
        weight = np.zeros(len(rows))
        weight[rows.weight > 0] = new_weight
        changes = tuple(
            _Change(old.names[i], old.marginal_at(i, x), new.marginal_at(i, x), x[:, i])
            for i in changed
        )
        reweighted = replace(rows, u=None, weight=weight)
        reweighting = cls(reweighted, before, new_weight, changes, event, noun)
        reweighting._require_support()
        return reweighting

    @cached_property
    def of_failure(self) -> Beyond:
        """The most P_f that could lie beyond the rows."""
        return self._bound(self._failures, refuse=True)

    def beyond(self, occurs: Array) -> Beyond:
        """The same for another event, which `occurs` in some rows of `before`.

        No change is refused for its sake, so the bound may be all that lies beyond the rows.
        """
        bound = self._bound(self._hits(occurs), refuse=False)
        return replace(bound, probability=bound.probability + sum(self._gaps))

    def _hits(self, occurs: Array) -> _Hits:
        return _Hits(occurs, self.before.weight, self.new_weight[occurs].sum())

    @cached_property
    def _failures(self) -> _Hits:
        return self._hits(self.event.fails(self.before.quantities))

    def _bound(self, hits: _Hits, *, refuse: bool) -> Beyond:
        """Sum over the tails. With `refuse`, one that could matter much is an InputError."""
        total = 0.0
        assumptions = []
        noticeable = UNSEEN_SHARE * hits.probability
        for tail in self._tails:
            likely = hits.likely_in(tail)
            possible = hits.possible_in(tail)
            if max(likely, possible) > noticeable and hits.thin_out(tail.outward):
                total += tail.after * hits.probability
                side = "above" if tail.side > 0 else "below"
                assumptions.append(
                    TAIL_ASSUMED(
                        name=tail.name, side=side, row=self.noun, end=tail.end, chance=tail.after
                    )
                )
            elif not (likely > noticeable or possible > hits.probability):
                total += possible
            elif not refuse:
                total += tail.after
            else:
                raise _refusal(
                    self.noun,
                    f"{tail.name} would lie beyond every {self.noun} ({tail.end:.4g}) with "
                    f"probability {tail.after:.2g}, which matters beside "
                    f"P_f ≈ {hits.probability:.2g}",
                )
        return Beyond(total, tuple(assumptions))

    @cached_property
    def _tails(self) -> list[_Tail]:
        return [tail for change in self.changes for tail in self._tails_of(change)]

    def _tails_of(self, change: _Change) -> Iterator[_Tail]:
        # A distribution that is given other inputs differs by row, so its score orders the rows.
        by_score = np.size(change.old.from_normal(np.zeros(1))) > 1
        values = change.old.to_normal(change.x) if by_score else change.x

        def beyond(marginal: Marginal, value: float, side: int) -> float:
            limit = change.old.from_normal(np.full(len(values), value)) if by_score else value
            return self._outside(marginal, limit, limit)[side > 0]

        for side in (-1, 1):
            outward = side * values
            last = side * outward.max()
            count = min(OUTERMOST_ROWS, len(values))
            outermost = outward >= np.partition(outward, -count)[-count]
            outer_probability = 1.0
            if not outermost.all():
                outer_probability = beyond(change.old, side * outward[~outermost].max(), side)
            yield _Tail(
                change.name,
                side,
                values,
                end=side * np.max(side * change.x),
                before=beyond(change.old, last, side),
                after=beyond(change.new, last, side),
                outermost=outermost,
                outer_probability=outer_probability,
            )

    @np.errstate(all="ignore")
    def _outside(self, marginal: Marginal, lower: Any, upper: Any) -> tuple[float, float]:
        """The probabilities below `lower` and above `upper`, averaged if they differ by row."""

        def average(chance: Array) -> float:
            weight = self.before.weight
            by_row = np.broadcast_to(np.nan_to_num(chance), weight.shape)
            return float(np.average(by_row, weights=weight))

        lower, upper = np.atleast_1d(lower), np.atleast_1d(upper)
        below = ndtr(marginal.step(lower)[0]) * (lower > marginal.support[0])
        above = ndtr(-marginal.step(upper)[1]) * (upper < marginal.support[1])
        return average(below), average(above)

    @cached_property
    def _gaps(self) -> list[float]:
        return [_probability_in_gaps(change) for change in self.changes]

    def _require_support(self) -> None:
        for change, in_gaps in zip(self.changes, self._gaps, strict=True):
            self._require_covered(change, in_gaps)
        self._require_even_weights()
        _ = self.of_failure  # which refuses a tail that it cannot bound

    def _require_covered(self, change: _Change, in_gaps: float) -> None:
        """Refuse a change that gives an input values which its old distribution ruled out."""
        failures = self._failures
        if in_gaps > GAP_SHARE * failures.probability:
            raise _refusal(
                self.noun,
                f"with probability {in_gaps:.2g}, {change.name} would take values that no "
                f"{self.noun} has",
            )
        outside = self._outside(change.new, *change.old.support)
        for side, chance in zip((-1, 1), outside, strict=True):
            if chance <= UNSUPPORTED_SHARE * failures.probability:
                continue
            if not (chance <= MOST_UNSUPPORTED and failures.thin_out(side * change.x)):
                raise _refusal(
                    self.noun,
                    f"{change.name} gets a wider support, with probability {chance:.2g} outside "
                    f"the old one, where there is no {self.noun}",
                )

    def _require_even_weights(self) -> None:
        """Refuse a change that leaves too few effective failures, or loses too much weight."""
        failing = self._failures.occurs
        before = effective_sample_size(self.before.weight[failing])
        after = np.floor(effective_sample_size(self.new_weight[failing]))
        smaller = "Try a smaller change, or run the new study."
        if after < FEWEST_FAILURES and before < FEWEST_FAILURES:
            raise _refusal(
                self.noun,
                f"it needs {FEWEST_FAILURES} effective failures, and they hold only {before:.0f}",
            )
        if after < FEWEST_FAILURES:
            reason = (
                f"the weights collapse to {after:.0f} effective failures (from {before:,.0f}), "
                f"and {FEWEST_FAILURES} are needed"
            )
            raise _refusal(self.noun, reason, smaller)
        mass = self.new_weight.sum() / self.before.weight.sum()
        noise = 1 / np.sqrt(effective_sample_size(self.new_weight))
        if mass < 1 - max(LOST_MASS, min(3 * noise, MOST_LOST_TO_NOISE)):
            raise _refusal(
                self.noun, f"they cover only {mass:.0%} of the new distribution", smaller
            )


def _refusal(noun: str, reason: str, remedy: str = "Run the new study.") -> InputError:
    return InputError(f"The {noun}s cannot support this change: {reason}. {remedy}")


def _probability_in_gaps(change: _Change) -> float:
    """The new probability that lies among the samples, but in gaps of the old distribution."""
    old, new, x = change.old, change.new, change.x
    if isinstance(new, Discrete) and isinstance(old, Discrete):
        absent = np.ones(len(new.values), bool)
        absent[new.position(x[new.holds(x)])] = False
        gained = new.probabilities - np.exp(old.log_density(new.values))
        inner = (x.min() < new.values) & (new.values < x.max())
        return float(np.maximum(gained, 0)[absent & inner].sum())
    if not old.rough:
        return 0.0
    # Shuffled, since a distribution that is given other inputs pairs each score with a row.
    z = np.random.default_rng(0).permutation(np.linspace(-6, 6, len(x)))
    values = new.from_normal(z)
    inner = (old.support[0] < values) & (values < old.support[1])
    in_gap = inner & np.isinf(old.log_density(values))
    return float(np.average(in_gap, weights=np.exp(-z * z / 2)))
