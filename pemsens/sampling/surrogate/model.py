"""The surrogate of a model: one regression for each component limit state.

Each component is smooth where their minimum is not, and may depend on only a few inputs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np

from pemsens.core.events import Event
from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.surrogate.features import InputFeatures
from pemsens.sampling.surrogate.gaussian_process import (
    GaussianProcess,
    LinearFit,
    Prediction,
    fit_gaussian_process,
    fit_linear,
)
from pemsens.sampling.surrogate.labels import LabelClassifier, fit_classifier, label_terms
from pemsens.sampling.tuning import tuning

FEWEST_RUNS = 3  # that gave a value, for any fit at all
GUIDE_REACH = 5  # spreads, beyond which a predicted margin tells a classifier nothing more
Fit = GaussianProcess | LinearFit
# Keep the covariance and take in the new runs; optimize its parameters; or choose its form anew.
Effort = Literal["update", "optimize", "choose"]


@dataclass(frozen=True, eq=False)
class SurrogateModel:
    """Predicts the component limit states at points u, shape (points, dimension).

    Attributes
    ----------
    active
        For each component, the inputs on which it depends.
    capacities
        From x to the simple part of each component, shape (components, points), if that is known.
    fits, rows
        For each component, its regression, and which of the runs that rests on.
    labels
        Where runs fail without a useful value, if any has. Every component is taken to fail there.
    errors
        The error, in its own standard deviations, at each run near failure that it first predicted.
    """

    inputs: JointDistribution
    active: Sequence[Sequence[int]]
    capacities: Callable[[Array], Array] | None = None
    fits: Sequence[Fit] = ()
    rows: Sequence[Array] = ()
    labels: LabelClassifier | None = None
    errors: tuple[float, ...] = ()

    @cached_property
    def input_features(self) -> InputFeatures:
        return InputFeatures(self.inputs)

    def features(self, u: Array) -> list[Array]:
        """For each component, its features at these points, shape (points, features)."""
        table = self.input_features.table(u)
        return [table[self.input_features.rows_of(used)].T for used in self.active]

    def fitted(self, u: Array, components: Array, effort: Effort) -> "SurrogateModel":
        """The surrogate of these runs. `components`, shape (runs, components), may be NaN."""
        capacities = self._capacities(u)
        fits = []
        used_rows = []
        for k, features in enumerate(self.features(u)):
            fit, rows = self._fit(k, features, components[:, k], capacities[k], effort)
            fits.append(fit)
            used_rows.append(rows)
        return replace(self, fits=fits, rows=used_rows)

    def _fit(
        self, k: int, features: Array, margin: Array, capacity: Array, effort: Effort
    ) -> tuple[Fit, Array]:
        values = tuning().process
        rows = np.flatnonzero(np.isfinite(margin))
        if len(rows) < FEWEST_RUNS:  # a component that is nearly never defined is taken for safe
            return LinearFit(margin[rows], np.eye(features.shape[1] + 1)[0], 1), rows
        if linear := fit_linear(features[rows], margin[rows]):
            return linear, rows
        dimension = len(self.active[k])
        most = tuning().learning.most_runs
        if len(self.active) > values.many_components:
            most = min(most, values.runs_per_input * (dimension + 1))
        rows = rows[most_informative(features[rows, :dimension], margin[rows], most)]
        features, margin, capacity = features[rows], margin[rows], capacity[rows]
        incumbent = None
        if self.fits and isinstance(earlier := self.fits[k], GaussianProcess):
            incumbent = replace(earlier, features=features, margin=margin, capacity=capacity)
        if incumbent is None or effort == "choose":
            return fit_gaussian_process(features, margin, capacity, dimension, incumbent), rows
        if effort == "optimize":
            return incumbent.optimized(values.iterations[1]), rows
        return incumbent, rows

    def predict(self, u: Array, *, with_std: bool = True) -> Prediction:
        """The warped components in units of their spreads, shape (components, points)."""
        pairs = zip(self.fits, self.features(u), strict=True)
        predictions = np.array(
            [fit.predict(features, with_std=with_std) for fit, features in pairs]
        )
        predictions /= np.array([fit.spread for fit in self.fits])[:, None, None]
        return Prediction(predictions[:, 0], predictions[:, 1])

    def fails(self, event: Event, u: Array) -> Array:
        """Whether it predicts the event at each point."""
        return event.fails(self.lowered(u))

    def lowered(self, u: Array, deviations: float = 0) -> Array:
        """The predictions less so many standard deviations, with the labels as failures."""
        return self.lowering(u, with_std=bool(deviations))(deviations)

    def lowering(self, u: Array, *, with_std: bool = True) -> Callable[[float], Array]:
        """`lowered` at these points as a function of the deviations, from one prediction."""
        mean, std = self.predict(u, with_std=with_std)
        label = self.labels.predict(u) if self.labels else Prediction(np.array(np.inf), np.array(0))
        return lambda by: np.minimum(mean - by * std, label.mean - by * label.std)

    def ratios(self, u: Array) -> Array:
        """The predictions over their standard deviations, with the labels as failures."""
        mean, std = self.predict(u)
        return np.minimum(mean / std, self.labels.ratio(u)) if self.labels else mean / std

    def checked(self, event: Event, u: Array, components: Array) -> "SurrogateModel":
        """With the `errors` of new runs, whose components have shape (runs, components)."""
        mean, std = self.predict(u)
        errors = (self.warped(components.T, u) - mean) / std
        ratios = mean / std
        deciding = np.abs(ratios - event.margin(ratios)).argmin(axis=0), np.arange(len(u))
        near = np.abs(ratios[deciding]) < tuning().learning.sure
        errors = errors[deciding][near & np.isfinite(errors[deciding])]
        return replace(self, errors=(*self.errors, *errors.tolist()))

    @property
    def calibration(self) -> float:
        """How many times as large as it expected its latest errors were.

        Leave-one-out residuals cannot show this, since the covariance was fitted to those runs.
        """
        values = tuning().screening
        recent, assumed = values.calibration_runs
        errors = np.clip(self.errors[-recent:], -values.most_surprise, values.most_surprise)
        return float(np.sqrt((errors @ errors + assumed) / (len(errors) + assumed)))

    def with_labels(self, event: Event, u: Array, labelled: Array) -> "SurrogateModel":
        """With a classifier of these runs, if any has a label. `event` is the system's failure."""
        smooth = replace(self, labels=None)
        if not labelled.any():
            return smooth

        def margin(points: Array) -> Array:
            return np.clip(event.margin(smooth.lowered(points)), -GUIDE_REACH, GUIDE_REACH)

        families = partial(label_terms, self.input_features, [margin])
        return replace(self, labels=fit_classifier(families, u, labelled))

    def relative_error(self, event: Event) -> float:
        """The largest cross-validation error among the components of an event."""
        return max(self.fits[k].relative_error for k in event.quantities)

    def _capacities(self, u: Array) -> Array:
        if self.capacities is None:
            return np.zeros((len(self.active), len(u)))
        return self.capacities(self.inputs.from_normal(u))

    def warped(self, components: Array, u: Array) -> Array:
        """True components, shape (components, points), on the scale of the predictions."""
        rows = zip(self.fits, components, self._capacities(u), strict=True)
        return np.array([fit.warp(values, capacity) / fit.spread for fit, values, capacity in rows])

    def unwarped(self, predictions: Array, u: Array) -> Array:
        """The inverse of `warped`."""
        rows = zip(self.fits, predictions, self._capacities(u), strict=True)
        return np.array(
            [fit.warp.inverse(values * fit.spread, capacity) for fit, values, capacity in rows]
        )


def most_informative(u: Array, margin: Array, count: int) -> Array:
    """The rows to train on when there are too many: half nearest the boundary, half spread out."""
    if len(u) <= count:
        return np.arange(len(u))
    chosen = list(np.argsort(np.abs(margin), kind="stable")[: max(count // 2, 1)])
    # A few of them stand for all, since they lie together.
    distance = np.min([np.linalg.norm(u - u[row], axis=1) for row in chosen[:20]], axis=0)
    distance[chosen] = -1
    while len(chosen) < count:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(u - u[chosen[-1]], axis=1))
        distance[chosen[-1]] = -1
    return np.sort(chosen)
