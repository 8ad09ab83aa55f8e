"""Real samples that a trained surrogate aims and screens, and from which it goes on learning."""

from dataclasses import replace

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.collect.screening import ScreenedSample, candidates_per_sample, sample_screened
from pemsens.collect.surrogate_training import training_points, training_runs
from pemsens.core.runs import Runs, Stage
from pemsens.sampling.screening.forecasts import Forecaster, surrogate_forecaster
from pemsens.sampling.surrogate.labels import are_labels
from pemsens.sampling.surrogate.learning import TrainedSurrogate
from pemsens.sampling.tuning import tuning


def sample_aimed_by(log: RunLog, trained: TrainedSurrogate) -> ScreenedSample:
    """Spend the calls that are left on real samples, which the surrogate aims and screens."""
    values = tuning()
    surrogate = trained.model
    checked = 0
    event = log.targets[0].event
    limit_state = log.limit_state(Stage.TRAINING)
    if not log.problem.counts_failed_runs:
        limit_state = replace(limit_state, undefined=np.inf)

    def learn(samples: Runs | None) -> Forecaster:
        nonlocal surrogate, checked
        if samples is not None:
            runs = Runs.join([training_runs(log), samples])
            u = training_points(log, runs)
            components = log.scaled_components(runs)
            labelled = are_labels(limit_state, u, components)
            smooth = np.where(labelled[:, None], np.nan, components)
            latest_stage = slice(len(runs) - len(samples) + checked, None)
            checked = len(samples)
            surrogate = surrogate.checked(event, u[latest_stage], smooth[latest_stage])
            # The tests lie too far out to train on, and only so many runs can be fitted.
            known = {point.tobytes() for point in trained.training.u}
            rows = np.flatnonzero([point.tobytes() in known for point in u] | (runs.weight > 0))
            if len(rows) <= values.learning.most_runs:
                surrogate = surrogate.fitted(u[rows], smooth[rows], "choose")
            latest = slice(-values.screening.most_runs, None)
            surrogate = surrogate.with_labels(event, u[latest], labelled[latest])
        return surrogate_forecaster(surrogate, log.targets)

    count = log.remaining
    factor = candidates_per_sample(log, count, values.screening.most_surrogate_candidates)
    return sample_screened(log, trained.mixture, learn, count, max(factor, 1))
