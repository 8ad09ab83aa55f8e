"""Learns how one mode of the posterior curves, and bends its coordinates to follow.

Each round runs points of the posterior as it is known so far, and refits a cheap model of the
residuals. The coordinates are then made anew on that model, without model calls. The rounds end
once the model predicts fresh runs, as the linearization does at once if the posterior is normal.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pemsens.core.runs import Array
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates, Ridge
from pemsens.sampling.posterior.modes import Agreement, MeasuredModel, Mode
from pemsens.sampling.posterior.regression import ResidualModel, typical_error
from pemsens.sampling.tuning import tuning

LOWEST_LOG_RATIO = 8  # below the median: a lower one would decide a regression, and weighs nothing
PRECISION_RANGE = (0.4, 4)  # of one centring step, within which its quadratic can be believed
LONGEST_CENTRING = 3  # σ: the trial points reach about so far


class PosteriorPart(NamedTuple):
    """One mode: its coordinates, and the log of its mean likelihood under the prior."""

    coordinates: PosteriorCoordinates
    log_mass: float


def log_ratio(coordinates: PosteriorCoordinates, v: Array, residuals: Array) -> Array:
    """The log of prior times likelihood, as a density of v, over the standard normal density."""
    u, log_volume = coordinates.forward(v)
    return (np.sum(v**2, axis=1) - Agreement(u, residuals).misfit) / 2 + log_volume


def learn_curvature(
    measured: MeasuredModel, mode: Mode, earlier: Agreement, rng: np.random.Generator
) -> PosteriorPart:
    """The best coordinates for a mode that the calls allow.

    `earlier` are runs from all over the prior. If the linearization predicts even those, no more
    are needed.
    """
    values = tuning().posterior
    limit_state = measured.limit_state
    part = PosteriorPart(mode.laplace, mode.log_mass)
    model = mode.linear_model(measured.inputs)
    earlier = earlier.where(mode.in_steps(earlier.u))
    enough = len(earlier.u) >= values.start_count[0]
    if (
        enough
        and np.sum((earlier.residuals - model(earlier.u)) ** 2, axis=1).max() < values.accurate
    ):
        return part

    runs = mode.at
    toward_failure = np.zeros(limit_state.dimension)
    count = max(values.fewest_in_round, 2 * len(model.basis))
    while len(model.basis) and (count := min(count, limit_state.remaining)) > values.start_count[0]:
        v = _round_of_points(part.coordinates, toward_failure, count, rng)
        u = part.coordinates.to_prior(v)
        components = limit_state.components(u)
        latest = Agreement(u, measured.measurements.residuals(components)).finished
        if 2 * len(latest.u) < count:
            break
        was_accurate = typical_error(latest.residuals - model(latest.u)) < values.accurate
        if was_accurate and (toward_failure.any() or not len(model.knots)):
            break
        runs = Agreement.join([runs, latest])
        model, errors = model.fitted(*runs, judged=len(latest.u))
        part = _best_coordinates(model.allowing_for(errors), part.coordinates, rng)
        margin = limit_state.margin_of(components)
        toward_failure = _design_point(part.coordinates.inverse(u)[0], margin)
        count = int(values.round_growth * count)
    return part


def _round_of_points(
    coordinates: PosteriorCoordinates, toward_failure: Array, count: int, rng: np.random.Generator
) -> Array:
    """Points v that are spread more widely than the posterior. Half lie on the way to failure."""
    least, most = tuning().posterior.learning_spread
    # Among many directions, some are always far out, and a wide spread would leave the posterior.
    most = 1 + (most - 1) * min(1, 2 / np.sqrt(max(len(coordinates.soft), 1)))
    v = rng.standard_normal((count, coordinates.dimension)) * rng.uniform(least, most, (count, 1))
    v[::2] += rng.uniform(0.5, 1.2, (len(v[::2]), 1)) * toward_failure
    return v


def _design_point(v: Array, margin: Array) -> Array:
    """A rough design point, from a linear fit of the margin at these points."""
    known = np.isfinite(margin) & (np.abs(v).max(axis=1) < tuning().posterior.farthest)
    if not known.any():
        return np.zeros(v.shape[1])
    centre = v[known].mean(axis=0)
    level = margin[known].mean()
    gradient = np.linalg.lstsq(v[known] - centre, margin[known] - level, rcond=None)[0]
    steepness = np.linalg.norm(gradient) or 1.0
    index = (level - gradient @ centre) / steepness
    return -gradient / steepness * np.clip(index, 0.1, tuning().posterior.farthest_failure)


class _Trial(NamedTuple):
    """Coordinates, and the scatter of their log weights if the cheap model were true."""

    part: PosteriorPart
    mismatch: float


def _best_coordinates(
    model: ResidualModel, earlier: PosteriorCoordinates, rng: np.random.Generator
) -> PosteriorPart:
    """The coordinates that suit the cheap model best, among a few choices of sharp directions."""
    values = tuning().posterior
    centre = earlier.centre
    if earlier.ridge:  # the ridge has moved with the model
        sharp = earlier.ridge.sharp
        peak = replace(earlier.ridge, model=model).across(centre[None])[0][0]
        centre = centre + (peak - sharp @ centre) @ sharp
    _, singular, axes = np.linalg.svd(model.with_slopes(centre[None], model.basis)[1][0])
    axes = axes @ model.basis
    singular = np.append(singular, np.zeros(len(axes) - len(singular)))
    scales = 1 / np.hypot(1, singular)
    half = rng.standard_normal((max(values.trial_points // 2, 3 * len(axes)), len(centre)))
    normal = np.vstack([half, -half])

    def trial(count: int) -> _Trial:
        sharp, soft = axes[:count], axes[count:]
        ridge = Ridge(model, sharp, sharp @ centre, values.newton_steps) if count else None
        root = np.diag(scales[count:])
        coordinates = PosteriorCoordinates(soft, soft @ centre, root, ridge, earlier.steps)
        return _centred(coordinates, model, normal)

    straight = trial(0)
    if straight.mismatch < values.straight_enough:
        return straight.part
    trials = [straight, *map(trial, _counts_of_sharp(singular))]
    return min(trials, key=lambda one: one.mismatch).part


def _counts_of_sharp(singular: Array) -> list[int]:
    """How many directions might be sharp: all that are measured well, or those before a gap."""
    most = min(int(np.sum(singular > tuning().posterior.sharp)), len(singular) - 1)
    gaps = singular[:most] / np.hypot(1, singular[1 : most + 1])
    return sorted({most, *(np.argsort(-gaps)[:2] + 1).tolist()} - {0})


def _centred(coordinates: PosteriorCoordinates, model: ResidualModel, normal: Array) -> _Trial:
    """The coordinates with the mean and the covariance that the model gives the soft directions.

    The mode is no guide to those if the ridge's thickness varies. A quadratic is fitted to the log
    weights, which has far less noise than their weighted moments.
    """
    values = tuning().posterior
    standard = normal @ coordinates.soft.T
    count = standard.shape[1]
    pairs = np.triu_indices(count) if count <= values.most_cross_terms else np.diag_indices(count)
    terms = np.c_[np.ones(len(normal)), standard, standard[:, pairs[0]] * standard[:, pairs[1]]]

    def predicted_log_ratio(v: Array) -> Array:
        u, log_volume = coordinates.forward(v)
        ratio = (np.sum(v**2, axis=1) - Agreement(u, model(u)).misfit) / 2 + log_volume
        return np.maximum(ratio, np.median(ratio) - LOWEST_LOG_RATIO)

    for _ in range(values.centring_steps):
        fit = np.linalg.lstsq(terms, predicted_log_ratio(standard @ coordinates.soft), rcond=None)[
            0
        ]
        quadratic = np.zeros((count, count))
        quadratic[pairs] = fit[1 + count :]
        precisions, axes = np.linalg.eigh(np.eye(count) - quadratic - quadratic.T)
        root = axes / np.sqrt(np.clip(precisions, *PRECISION_RANGE)) @ axes.T
        shift = fit[1 : 1 + count] @ root @ root
        shift /= max(np.linalg.norm(shift) / LONGEST_CENTRING, 1)
        coordinates = replace(
            coordinates,
            mean=coordinates.mean + shift @ coordinates.root,
            root=root @ coordinates.root,
        )
    log_mass = float(logsumexp(predicted_log_ratio(normal)) - np.log(len(normal)))
    wide = normal + (values.trial_spread - 1) * standard @ coordinates.soft
    return _Trial(PosteriorPart(coordinates, log_mass), float(np.std(predicted_log_ratio(wide))))
