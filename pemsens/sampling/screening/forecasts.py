"""From a cheap model's predictions of the components to what each target expects of a point."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from pemsens.core.events import Quantities
from pemsens.core.runs import Array
from pemsens.sampling.limit_state import UNUSED_COMPONENT, LimitState
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.screening.along import SurfaceAlong, TermsAlong, fit_surface_along
from pemsens.sampling.screening.regression import (
    Guide,
    ResponseSurface,
    Terms,
    fit_surface,
    main_directions,
)
from pemsens.sampling.screening.selection import Forecast
from pemsens.sampling.surrogate.features import InputFeatures
from pemsens.sampling.surrogate.gaussian_process import logarithmic_warp
from pemsens.sampling.surrogate.labels import (
    LabelClassifier,
    are_labels,
    fit_classifier,
    label_terms,
)
from pemsens.sampling.surrogate.model import SurrogateModel
from pemsens.sampling.targets import Target, TargetKind, of_kind
from pemsens.sampling.tuning import tuning, uses

Forecaster = Callable[[Array], Forecast]
LOGISTIC_SLOPE = np.pi / np.sqrt(3)  # gives a logistic error a standard deviation of 1


def _forecast(
    targets: Sequence[Target],
    ratios: Quantities,
    labels: LabelClassifier | None,
    u: Array,
    chance: Callable[[Array], Array],
) -> Forecast:
    """The forecast from each component's prediction over its error, shape (components, points)."""
    failure = chance(np.array([target.event.margin(ratios) for target in targets]))
    if labels:
        failure[0] += (1 - failure[0]) * _label_chance(labels, u)
    return Forecast(failure, _shares(targets))


def _label_chance(labels: LabelClassifier, u: Array) -> Array:
    ratio = labels.ratio(u)
    if not labels.is_gradual:
        return expit(-LOGISTIC_SLOPE * ratio)
    chance = ndtr(-ratio)  # its scatter is real, and no error of the fit
    return chance**2 / (chance + tuning().screening.faint_label * (1 - chance))


def _chance(safety: Array, scale: float = 1) -> Array:
    """The chance of failure where a prediction is so many standard deviations on the safe side.

    A fit errs most where it has the fewest runs, so its errors are given heavy tails.
    """
    share, size = tuning().screening.blunders
    logit = -LOGISTIC_SLOPE * safety / scale
    return (1 - share) * expit(logit) + share * expit(logit / size)


def _fitted_chance(shortfalls: Array) -> Callable[[Array], Array]:
    """The same, where the errors are the model's own noise, of which these are a sample.

    Much failure then needs an unlucky draw, so the tail matters. It is that of a normal
    distribution after the Yeo–Johnson transformation that fits the sample best.
    """
    from scipy.stats import yeojohnson, yeojohnson_normmax

    power = float(np.clip(yeojohnson_normmax(shortfalls), 0.2, 1.2))
    normal = yeojohnson(shortfalls, power)
    spread = tuning().noise.tail_widening * normal.std()

    def chance(safety: Array) -> Array:
        transformed = yeojohnson(np.clip(safety, -1e3, 1e3).ravel(), power).reshape(safety.shape)
        return ndtr((normal.mean() - transformed) / spread)

    return chance


def _shares(targets: Sequence[Target]) -> Array:
    """The part of the runs for each target: that of its kind in a proposal, split evenly."""
    values = tuning().proposal
    of_kind = {
        TargetKind.SYSTEM: values.system_share,
        TargetKind.MODE: values.mode_share,
        TargetKind.POSITION: values.position_share,
        TargetKind.PRIOR: values.prior_share,
        TargetKind.POSTERIOR: values.posterior_share,
    }
    counts = Counter(target.kind for target in targets)
    return np.array([of_kind[target.kind] / counts[target.kind] for target in targets])


def surrogate_forecaster(surrogate: SurrogateModel, targets: Sequence[Target]) -> Forecaster:
    """Forecasts by the Gaussian processes of a surrogate."""
    values = tuning()
    is_noisy = values.is_noisy
    if is_noisy and len(surrogate.errors) >= values.noise.fewest_for_tail:
        chance = _fitted_chance(-np.array(surrogate.errors))
    else:
        chance = partial(_chance, scale=surrogate.calibration)

    def forecast(u: Array) -> Forecast:
        mean, std = surrogate.predict(u)
        return _forecast(targets, mean / std, surrogate.labels, u, chance)

    return forecast


class RunsToFit(NamedTuple):
    """Points, with their `components` and the simple part of each, both (runs, components).

    `undecided` marks the runs that gave no result, in a study where that is not failure.
    """

    u: Array
    components: Array
    capacities: Array
    undecided: Array


def surface_forecaster(
    limit_state: LimitState,
    mixture: GaussianMixture,
    guides: Sequence[Guide],
    targets: Sequence[Target],
    runs: RunsToFit,
) -> Forecaster | None:
    """Forecasts by a response surface through these runs, or None if they are too few."""
    values = tuning().screening
    u, components, capacities, undecided = runs
    labelled = are_labels(limit_state.part(0, targets[0].failure), u, components)
    remoteness = _remoteness(mixture, u)
    near = remoteness < values.farthest_run
    rows = np.flatnonzero(stand_apart(u) & near & ~labelled)[-values.most_runs :]
    if len(rows) < values.fewest_runs:
        return None
    features = InputFeatures(limit_state.inputs)
    used = sorted({column for target in targets for column in target.event.quantities})
    defined = np.nan_to_num(components[rows], nan=UNUSED_COMPONENT)
    terms = Terms(features, main_directions(mixture), guides)
    fit = partial(fit_surface, terms, u[rows], remoteness=remoteness[rows])
    separate = fit(defined[:, used])
    logarithms = _as_logarithms(defined[:, used], capacities[np.ix_(rows, used)])
    if logarithms is not None:
        separate = separate.or_better(fit(logarithms))
    surface: ResponseSurface | SurfaceAlong = separate
    positions = len(of_kind(targets, TargetKind.POSITION))
    if components.shape[1] >= positions > 1 and uses(Mechanism.SHARED_SURFACE):
        along = TermsAlong(features, positions)
        shared = fit_surface_along(along, u[rows], defined, used, remoteness[rows])
        if shared and np.median(shared.error / separate.error) < values.shared_benefit:
            surface = shared

    def predicted(points: Array, unit: Array | float = 1) -> dict[int, Array]:
        return dict(zip(used, surface.predict(points) / unit, strict=True))

    def classifier_of(kind: Array) -> LabelClassifier | None:
        latest = np.flatnonzero(near)[-values.most_runs :]
        if not kind[latest].any():
            return None
        known = [*guides, lambda u: targets[0].event.margin(predicted(u))]
        return fit_classifier(partial(label_terms, features, known), u[latest], kind[latest])

    failing = classifier_of(labelled & ~undecided)
    undefined = classifier_of(undecided)

    def forecast(points: Array) -> Forecast:
        ratios = predicted(points, surface.error[:, None])
        failure, shares, *_ = _forecast(targets, ratios, failing, points, _chance)
        if undefined is None:
            return Forecast(failure, shares)
        # The probability of no result bounds P_f, and gets the runs of a lesser target.
        no_result = _label_chance(undefined, points)
        failure = np.vstack([failure * (1 - no_result), no_result])
        return Forecast(failure, np.append(shares, tuning().proposal.mode_share))

    return forecast


def stand_apart(u: Array) -> Array:
    """Whether each run is clearly another point than the one before it, as a gradient's is not."""
    steps = np.abs(np.diff(u, axis=0)).max(axis=1)
    return np.append(True, steps > tuning().screening.same_point)


def _as_logarithms(components: Array, capacities: Array) -> Array | None:
    """The components as logs of capacity over demand, or None if none has such a ratio.

    Each keeps its sign, and about its slope at zero, so that the errors of two fits compare.
    """
    warped = components.copy()
    for margin, capacity in zip(warped.T, capacities.T, strict=True):
        if warp := logarithmic_warp(margin, capacity):
            margin[:] = warp(margin, capacity) / np.median(warp.slope(0 * margin, capacity))
    return None if np.array_equal(warped, components) else warped


def _remoteness(mixture: GaussianMixture, u: Array) -> Array:
    """By about how many σ each point lies farther out than the mixture's own points do."""
    typical = mixture.sample(tuning().screening.typical_points, np.random.default_rng(0))
    outermost = np.quantile(np.linalg.norm(typical, axis=1), 0.9)
    return np.maximum(np.linalg.norm(u, axis=1) - outermost, 0)
