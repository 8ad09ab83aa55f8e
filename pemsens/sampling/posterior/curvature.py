"""Learns how one mode of the posterior curves, and bends its coordinates to follow.

Each round runs points of the posterior as it is known so far, and refits a cheap model of the
residuals. The coordinates are then made anew on that model, without model calls. The rounds end
once the model predicts fresh runs, on the way to failure too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pemsens.core.runs import Array
from pemsens.sampling.geometry.domain import Points
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates, Ridge
from pemsens.sampling.posterior.modes import Agreement, MeasuredModel, Mode
from pemsens.sampling.posterior.regression import RANK_TOLERANCE, ResidualModel, typical_error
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

    if mode.is_patch and not mode.jacobian.any():  # a plateau, whose edge no smooth model can show
        return part

    runs = mode.at
    visited = Points.none(limit_state.dimension)
    toward_failure = np.zeros(limit_state.dimension)
    count = max(values.fewest_in_round, 2 * len(model.basis))
    while len(model.basis) and (count := min(count, limit_state.remaining)) > values.start_count[0]:
        v = _round_of_points(part.coordinates, toward_failure, count, rng)
        u = part.coordinates.to_prior(v)
        components = limit_state.components(u)
        latest = Agreement(u, measured.measurements.residuals(components)).finished
        if len(latest.u) < values.start_count[0] / 2:
            break
        was_accurate = typical_error(latest.residuals - model(latest.u)) < values.accurate
        runs = Agreement.join([runs, latest])
        margin = np.append(visited.margin, limit_state.margin_of(components))
        visited = Points(np.vstack([visited.u, u]), margin)
        fit = model.fitted(*runs, judged=len(latest.u))
        model = fit.model
        part = _best_coordinates(fit.cautious, part.coordinates, visited, rng, stays=mode.is_patch)
        if was_accurate and toward_failure.any():
            break
        toward_failure = _design_point(part.coordinates, visited)
        count = count if was_accurate else int(values.round_growth * count)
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


def _design_point(coordinates: PosteriorCoordinates, runs: Points) -> Array:
    """A rough design point v, from a linear fit of the margin at some runs.

    The fit leaves out the sharp directions, in which the runs differ only by the ridge's errors.
    """
    v = coordinates.inverse(runs.u)[0]
    if coordinates.ridge:
        v -= v @ coordinates.ridge.sharp.T @ coordinates.ridge.sharp
    v, margin = Points(v, runs.margin).where(np.isfinite(runs.margin))
    centre = v.mean(axis=0)
    gradient = np.linalg.lstsq(v - centre, margin - margin.mean(), rcond=RANK_TOLERANCE)[0]
    steepness = np.linalg.norm(gradient)
    if not steepness:
        return np.zeros(v.shape[1])
    index = (margin.mean() - gradient @ centre) / steepness
    return -gradient / steepness * np.clip(index, 1, tuning().posterior.farthest_failure)


class _Trial(NamedTuple):
    """Coordinates, and the scatter of their log weights if the cheap model were true."""

    part: PosteriorPart
    mismatch: float


def _best_coordinates(
    model: ResidualModel,
    earlier: PosteriorCoordinates,
    visited: Points,
    rng: np.random.Generator,
    *,
    stays: bool,
) -> PosteriorPart:
    """The coordinates that suit the cheap model best, among a few choices of sharp directions.

    They must suit it on the way to failure too, which the `visited` points show. With `stays`, they
    keep their centre.
    """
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
        for _ in range(0 if stays else values.centring_steps):
            coordinates = _centred(coordinates, model, normal)
        log_mass = logsumexp(_predicted_log_ratio(coordinates, model, normal)) - np.log(len(normal))
        wide = normal + (values.trial_spread - 1) * normal @ soft.T @ soft
        wide[::2] += _design_point(coordinates, visited)
        mismatch = np.std(_predicted_log_ratio(coordinates, model, wide))
        return _Trial(PosteriorPart(coordinates, float(log_mass)), float(mismatch))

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


def _predicted_log_ratio(
    coordinates: PosteriorCoordinates, model: ResidualModel, v: Array
) -> Array:
    u, log_volume = coordinates.forward(v)
    ratio = (np.sum(v**2, axis=1) - Agreement(u, model(u)).misfit) / 2 + log_volume
    return np.maximum(ratio, np.median(ratio) - LOWEST_LOG_RATIO)


def _centred(
    coordinates: PosteriorCoordinates, model: ResidualModel, normal: Array
) -> PosteriorCoordinates:
    """The coordinates, a step nearer to the model's mean and covariance in the soft directions.

    The mode is no guide to those if the ridge's thickness varies. A quadratic is fitted to the log
    weights, which has far less noise than their weighted moments.
    """
    standard = normal @ coordinates.soft.T
    count = standard.shape[1]
    few = count <= tuning().posterior.most_cross_terms
    pairs = np.triu_indices(count) if few else np.diag_indices(count)
    terms = np.c_[np.ones(len(normal)), standard, standard[:, pairs[0]] * standard[:, pairs[1]]]
    ratio = _predicted_log_ratio(coordinates, model, standard @ coordinates.soft)
    fit = np.linalg.lstsq(terms, ratio, rcond=None)[0]
    quadratic = np.zeros((count, count))
    quadratic[pairs] = fit[1 + count :]
    precisions, axes = np.linalg.eigh(np.eye(count) - quadratic - quadratic.T)
    root = axes / np.sqrt(np.clip(precisions, *PRECISION_RANGE)) @ axes.T
    shift = fit[1 : 1 + count] @ root @ root
    shift /= max(np.linalg.norm(shift) / LONGEST_CENTRING, 1)
    mean = coordinates.mean + shift @ coordinates.root
    if not coordinates.ridge:  # straight coordinates would shrink to a short piece of a curve
        return replace(coordinates, mean=mean)
    return replace(coordinates, mean=mean, root=root @ coordinates.root)
