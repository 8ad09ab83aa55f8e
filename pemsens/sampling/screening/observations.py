"""Screening where there are measurements: in the coordinates of their posterior."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.limit_state import spread_of
from pemsens.sampling.mixture import MappedGaussian
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates
from pemsens.sampling.posterior.regression import ResidualModel, fit_residuals
from pemsens.sampling.screening.forecasts import Forecaster, RunsToFit, stand_apart
from pemsens.sampling.screening.selection import Forecast
from pemsens.sampling.search.records import FoundPosterior
from pemsens.sampling.search.state import SearchState
from pemsens.sampling.targets import Measurements, Target
from pemsens.sampling.tuning import tuning


def can_be_forecast(state: SearchState) -> bool:
    """Whether a search's posterior, if it has one, is smooth and has a single mode."""
    assert state.proposal
    components = state.proposal.mixture.components
    modes = {one.coordinates for one in components if isinstance(one, MappedGaussian)}
    posterior = state.record_of(FoundPosterior)
    return len(modes) <= 1 and not (posterior and posterior.flat)


def in_coordinates(
    coordinates: PosteriorCoordinates | None,
    targets: Sequence[Target],
    runs: RunsToFit,
    fit: Callable[[Sequence[Target], RunsToFit], Forecaster | None],
) -> Forecaster | None:
    """The forecasts that `fit` makes in these coordinates, as forecasts for points u.

    The posterior is nearly standard normal there, which gives the likelihood without a fit. Where
    the runs show otherwise, a regression of their residuals gives it.
    """
    if coordinates is None:
        return fit(targets, runs)
    residual_model = _better_than_normal(coordinates, targets[0].measurements, runs)
    runs = runs._replace(u=coordinates.inverse(runs.u)[0])
    inner = fit([replace(target, measurements=Measurements()) for target in targets], runs)
    if inner is None:
        return None

    def forecast(u: Array) -> Forecast:
        v, log_volume = coordinates.inverse(u)
        unknown = coordinates.distance(u) > tuning().screening.farthest_run
        failure, shares, *_ = inner(np.where(unknown[:, None], 0, v))
        log_likelihood = _as_if_normal(u, v, log_volume)
        if residual_model:
            log_likelihood = -0.5 * np.sum(residual_model(u) ** 2, axis=1)
        log_likelihood[unknown] = 0
        # Any event beyond the targets' is that of giving no result, which is conditioned too.
        is_measured = np.ones((len(failure), 1), bool)
        is_measured[: len(targets), 0] = [bool(target.measurements) for target in targets]
        return Forecast(failure * ~unknown, shares, is_measured * log_likelihood, unknown)

    return forecast


def _as_if_normal(u: Array, v: Array, log_volume: Array) -> Array:
    """The log likelihood, less a constant, if the posterior is standard normal in v."""
    return (np.sum(u**2, axis=1) - np.sum(v**2, axis=1)) / 2 - log_volume


def _better_than_normal(
    coordinates: PosteriorCoordinates, measurements: Measurements, runs: RunsToFit
) -> ResidualModel | None:
    """A model of the residuals, if it gives the runs' likelihood better than the coordinates do."""
    values = tuning().screening
    residuals = measurements.residuals(runs.components)
    near = (coordinates.distance(runs.u) < values.farthest_run) & stand_apart(runs.u)
    rows = np.flatnonzero(near & np.isfinite(residuals).all(axis=1))[-values.most_for_likelihood :]
    if len(rows) < values.runs_per_slope * (coordinates.dimension + 1):
        return None
    u = runs.u[rows]
    residuals = residuals[rows]
    log_likelihood = -0.5 * np.sum(residuals**2, axis=1)
    scatter = spread_of(log_likelihood - _as_if_normal(u, *coordinates.inverse(u)))
    if scatter < values.even_likelihood:
        return None
    fit = fit_residuals(u, residuals)
    left_out = -0.5 * np.sum((residuals - fit.errors) ** 2, axis=1)
    return fit.cautious if spread_of(log_likelihood - left_out) < scatter else None
