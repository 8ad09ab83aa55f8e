"""The component limit states: the smooth margins that searches and surrogates keep apart.

The minimum of two smooth margins has a kink, and hides the larger of them. So each mode's margin
is a component of its own, and so is each smooth part of a formula with min, max, abs or where. All
follow from the same model call as the response, and each fails at zero or less.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import cast

import numpy as np

from pemsens.core.events import AtLeast, Event, Threshold, mode_failure
from pemsens.core.quantities import RESPONSE, Key, margin_key
from pemsens.core.runs import Array, Runs
from pemsens.expressions.along import ALONG
from pemsens.expressions.expression import STRICTLY, run_steps
from pemsens.expressions.splitting import Piece, Splitter, Switch, mapped, value_of
from pemsens.inputs.joint import JointDistribution
from pemsens.models.responses import Responses
from pemsens.sampling.limit_state import spread_of

SIGN_EXTENT = 9.0  # σ: an input that keeps its sign this far out counts as keeping it
MOST_NUMBERS = 2**23  # held at once, while the components are worked out
PLAUSIBLE_ERRORS = 2.0  # a measurement's components are the edges of a band of so many errors
LEAST_SPREAD = 1e-6  # of an entry, as a share of the largest in its array
_OPAQUE = ""  # in the graph, a response that has no formula

# A node of the formulas' graph, or a whole quantity with its limit.
Source = int | Threshold


class ComponentLimitStates:
    """The components of a study, as the numbered columns of a matrix.

    One position has `width` components. A run has those of each position in turn, and a study
    without an axis has one position. With `split` off, each margin stays whole.

    Attributes
    ----------
    system, modes
        Failure of the system and of each named mode, in terms of one position's components.
    plausible
        The components that are all zero or less where the observations are plausible.
    """

    def __init__(self, responses: Responses, inputs: JointDistribution, *, split: bool = True):
        self._responses = responses
        self._inputs = inputs
        self.positions = responses.axis.checks
        self._splitter = Splitter(_signs(inputs) if split else {})
        self._limits = _limits(responses)
        self._columns: dict[Source, int] = {}
        self._entry_spreads: dict[str, Array] = {}
        self._whole_nodes: dict[Threshold, int] = {}  # of formulas that did not split
        self._trees: dict[Key, Piece] = {}  # how each quantity is made of the components
        for key, limit in self._limits.items():
            tree = self._split(limit) if split else None
            # The margin that the runs hold for a limit is not scaled by its entries' spreads.
            if tree is None or (isinstance(tree, int) and key.name not in responses.limits):
                self._trees[key] = self._column(limit)
            else:
                self._trees[key] = mapped(tree, self._column)
            if isinstance(tree, int):
                self._whole_nodes[limit] = tree
        self._events = {key: _event(tree) for key, tree in self._trees.items()}
        self.system = responses.local_event.with_parts(self._events)
        self.modes = {name: self._events[margin_key(name)] for name in responses.modes}
        self.plausible = {
            limit: self._column(limit)
            for observation in responses.observations
            for limit in observation.plausible_range(PLAUSIBLE_ERRORS)
        }

    @property
    def width(self) -> int:
        return len(self._columns)

    def __len__(self) -> int:
        return self.width * self.positions

    @property
    def observed_columns(self) -> list[tuple[int, ...]]:
        """Each observation's columns: one if it held, and the two edges of a measurement's band."""
        return [
            tuple(self.plausible[limit] for limit in observation.plausible_range(PLAUSIBLE_ERRORS))
            for observation in self._responses.observations
        ]

    def spreads_in(self, components: Array) -> Array:
        """A unit for each component, from some runs. It serves at every position.

        The two edges of a measurement share theirs, so that its residual follows from them alone.
        """
        spreads = np.array([*map(spread_of, components.reshape(-1, self.width).T)])
        for columns in self.observed_columns:
            spreads[list(columns)] = spreads[columns[0]]
        return np.tile(spreads, self.positions)

    def scale_entries(self, rows: Runs) -> None:
        """From now on, measure each entry of an array in its spread among these runs.

        The least margin is then that of the entry which is likeliest to fail.
        """
        arrays = self._responses.arrays(rows)
        for name, limit in self._responses.limits.items():
            spreads = arrays[name].std(axis=0)
            least = LEAST_SPREAD * spreads.max() or 1.0
            self._entry_spreads[limit.spread_name] = np.maximum(spreads, least)[:, None]

    def _column(self, source: Source) -> int:
        return self._columns.setdefault(source, len(self._columns))

    def _split(self, limit: Threshold) -> Piece:
        """A quantity's margin as a tree whose leaves are smooth nodes of the graph."""
        splitter = self._splitter
        graph = splitter.graph
        constants = {"pi": np.pi, **self._responses.constants}
        scope: dict[str, Piece] = {}
        tree = cast(Piece, graph.load(_OPAQUE))
        for formula in self._responses.formulas(limit.quantity):
            for name in formula.names:
                is_constant = name in constants and name not in self._inputs.first_column
                node = graph.number(constants[name]) if is_constant else graph.load(name)
                scope.setdefault(name, node)
            tree = run_steps(formula.steps, scope, splitter.apply, graph.number)
        if limit.quantity != RESPONSE:  # a mode's formula already gives its margin
            return tree
        threshold = graph.number(limit.threshold)
        if limit.above:
            return splitter.apply("-", threshold, tree)
        return splitter.apply("-", tree, threshold)

    def of(self, rows: Runs) -> Array:
        """The components of these runs, shape (runs, positions × width).

        The row of a failed run is NaN. So is a component that is undefined where it is not used.
        """
        responses = self._responses
        margins = np.empty((len(rows), self.positions, self.width))
        size = MOST_NUMBERS // (len(self._needed_nodes) + 1) // self.positions + 1
        for start in range(0, len(rows), size):
            block = rows[start : start + size] if len(rows) > size else rows
            if block.failed.all():  # its runs may have no outputs at all
                continue
            scope = responses.scope(block) | self._entry_spreads if self._needed_nodes else {}
            nodes = self._splitter.graph.evaluate(self._needed_nodes, scope)
            # The table holds only the worst position.
            quantities = responses.at_positions(block) if responses.axis else block.quantities
            for source, column in self._columns.items():
                values = nodes[source] if isinstance(source, int) else source.margin(quantities)
                margins[start : start + size, :, column] = np.atleast_2d(values).T
        margins[np.isinf(margins) | rows.failed[:, None, None]] = np.nan
        return margins.reshape(len(rows), len(self))

    @cached_property
    def _needed_nodes(self) -> list[int]:
        return self._splitter.graph.needed_for(s for s in self._columns if isinstance(s, int))

    def quantities(self, components: Array) -> dict[Key, Array]:
        """The inverse of `of`: each quantity, of shape (positions, runs) or (runs,).

        `components` has shape (positions × width, runs). They need not be consistent with each
        other, as the ends of a surrogate's band are not. A quantity then fails if its event does.
        """
        by_column = components.reshape(self.positions, self.width, -1).swapaxes(0, 1)
        quantities = self.residuals(components)
        for key, limit in self._limits.items():
            margin = value_of(self._trees[key], by_column)
            fails = self._events[key].fails(by_column)
            margin = np.where(fails, np.minimum(margin, 0), np.maximum(margin, STRICTLY))
            quantities[key] = limit.value_at(margin[0] if len(margin) == 1 else margin)
        return quantities

    def residuals(self, components: Array) -> dict[Key, Array]:
        """Each observation's residual, from components of shape (positions × width, runs)."""
        residuals: dict[Key, Array] = {}
        for limit, column in self.plausible.items():
            residuals.setdefault(limit.quantity, limit.value_at(components[column]))
        return residuals

    def inputs_of(self, component: int) -> list[int]:
        """The inputs on which a component can depend: all of them, if it uses an output."""
        position, column = divmod(component, self.width)
        names = self._names_in(list(self._columns)[column])
        coordinates = self._inputs.coordinates[: self._inputs.width]
        used = list(range(len(coordinates)))
        if names <= {*self._responses.given}:
            used = self._inputs.with_ancestors([i for i in used if coordinates[i].name in names])
        if column in self._local_columns:
            used = [i for i in used if coordinates[i].position in (None, position)]
        return used

    def _names_in(self, source: Source) -> set[str]:
        """The inputs, outputs and other names that a component's formulas use."""
        if isinstance(source, int):
            return {*self._splitter.graph.names_in([source])}
        responses = self._responses
        formulas = responses.formulas(source.quantity)
        if not formulas or responses.missing():
            return {_OPAQUE}
        fixed = {"pi", *responses.constants}.union(*(formula.assigned for formula in formulas))
        names = {name for formula in formulas for name in formula.names}
        return names - (fixed - self._inputs.first_column.keys())

    @cached_property
    def _local_columns(self) -> set[int]:
        """Those that use an input only at their own position, as no formula looks at others."""
        formulas = self._responses.formulas_in_use
        operations = {step.name for f in formulas for step in f.steps if step.action == "apply"}
        if not formulas or self._responses.missing() or not operations.isdisjoint(ALONG):
            return set()
        return {*range(self.width)} - {*self.plausible.values()}

    @cached_property
    def _capacity_terms(self) -> list[list[tuple[int, int]]]:
        """The sign and node of each column's simple terms, if all its terms but one are simple.

        A simple term is a constant, or uses one input.
        """
        graph = self._splitter.graph
        labels = {*self._inputs.names}
        by_column = []
        for source in self._columns:
            node = source if isinstance(source, int) else self._whole_nodes.get(source)
            terms = [] if node is None else graph.terms(node)
            simple = [
                (sign, term)
                for sign, term in terms
                if len(names := graph.names_in([term])) < 2 and names <= labels
            ]
            by_column.append(simple if len(simple) == len(terms) - 1 else [])
        return by_column

    def capacities(self, x: Array) -> Array:
        """The simple part of each component, shape (positions × width, points), or else zero.

        A margin is often a simple capacity, such as a strength, less a demand that is a product of
        many inputs. A surrogate can then fit the logarithm of their ratio.
        """
        graph = self._splitter.graph
        needed = graph.needed_for(node for terms in self._capacity_terms for _, node in terms)
        names = self._inputs.names[: self._inputs.width]
        values = graph.evaluate(needed, dict(zip(names, x.T, strict=True)))
        capacities = np.zeros((self.width, len(x)))
        for row, terms in zip(capacities, self._capacity_terms, strict=True):
            row += sum(sign * values[node] for sign, node in terms)
        return np.tile(np.nan_to_num(capacities, posinf=0, neginf=0), (self.positions, 1))


def _limits(responses: Responses) -> dict[Key, Threshold]:
    """The limit of each mode's margin, and of the response. Beside modes, that is zero."""
    limits = {margin_key(name): mode_failure(name) for name in responses.modes}
    if responses.has_response:
        limits[RESPONSE] = Threshold() if responses.modes else cast(Threshold, responses.event)
    return limits


def _signs(inputs: JointDistribution) -> Mapping[str, int]:
    """The sign that each input keeps, or 0. A product with a factor of known sign can be split."""
    signs = []
    for i, marginal in enumerate(inputs.marginals):
        low, high = marginal.from_normal(np.array([-SIGN_EXTENT, SIGN_EXTENT]))
        signs.append(0 if i in inputs.conditional else int(low >= 0) - int(high <= 0))
    by_name = dict(zip(inputs.names, signs, strict=True))
    return by_name | {k: int(np.fix(np.mean(signs[span]))) for k, span in inputs.series.items()}


def _event(tree: Piece) -> Event:
    """The event that a tree of components is zero or less."""
    if isinstance(tree, int):
        return Threshold(quantity=tree)
    parts = tuple(map(_event, tree.parts))
    if isinstance(tree, Switch):
        return AtLeast(1, (AtLeast(2, parts[::2]), AtLeast(2, parts[1::2])))
    return AtLeast(1 if tree.lowest else len(parts), parts)
