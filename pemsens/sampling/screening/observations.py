"""Screening where there are measurements: in the coordinates of their posterior."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.mixture import GaussianMixture, MappedGaussian
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates
from pemsens.sampling.screening.forecasts import Forecaster, RunsToFit
from pemsens.sampling.screening.selection import Forecast
from pemsens.sampling.targets import Measurements, Target
from pemsens.sampling.tuning import tuning


def has_one_mode(mixture: GaussianMixture) -> bool:
    """Whether a proposal is for at most one mode of a posterior. Only that can be screened."""
    return len({c.coordinates for c in mixture.components if isinstance(c, MappedGaussian)}) <= 1


def in_coordinates(
    coordinates: PosteriorCoordinates | None,
    targets: Sequence[Target],
    runs: RunsToFit,
    fit: Callable[[Sequence[Target], RunsToFit], Forecaster | None],
) -> Forecaster | None:
    """The forecasts that `fit` makes in these coordinates, as forecasts for points u.

    The posterior is nearly standard normal there, which gives the likelihood without a fit.
    """
    if coordinates is None:
        return fit(targets, runs)
    runs = runs._replace(u=coordinates.inverse(runs.u)[0])
    inner = fit([replace(target, measurements=Measurements()) for target in targets], runs)
    if inner is None:
        return None

    def forecast(u: Array) -> Forecast:
        v, log_volume = coordinates.inverse(u)
        square = np.sum(v**2, axis=1)
        unknown = coordinates.distance(u) > tuning().screening.farthest_run
        failure, shares, *_ = inner(np.where(unknown[:, None], 0, v))
        log_likelihood = np.where(unknown, 0, (np.sum(u**2, axis=1) - square) / 2 - log_volume)
        # Any event beyond the targets' is that of giving no result, which is conditioned too.
        is_measured = np.ones((len(failure), 1), bool)
        is_measured[: len(targets), 0] = [bool(target.measurements) for target in targets]
        return Forecast(failure * ~unknown, shares, is_measured * log_likelihood, unknown)

    return forecast
