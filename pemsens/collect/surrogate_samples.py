"""Real samples that a trained surrogate aims and screens, and from which it goes on learning."""

from pemsens.collect.run_log import RunLog
from pemsens.collect.screening import ScreenedSample, candidates_per_sample, sample_screened
from pemsens.collect.surrogate_training import training_points
from pemsens.core.runs import Runs
from pemsens.sampling.screening.forecasts import Forecaster, surrogate_forecaster
from pemsens.sampling.surrogate.trained import TrainedSurrogate
from pemsens.sampling.tuning import tuning


def sample_aimed_by(log: RunLog, trained: TrainedSurrogate) -> ScreenedSample:
    """Spend the calls that are left on real samples, which the surrogate aims and screens."""
    values = tuning()
    surrogate = trained.model
    runs = trained.runs
    learnt = 0
    system = log.targets[0].event

    def learn(samples: Runs | None) -> Forecaster:
        nonlocal surrogate, runs, learnt
        if samples is not None:
            latest = samples[learnt:]
            learnt = len(samples)
            u = training_points(log, latest)
            components = log.scaled_components(latest)
            surrogate = surrogate.checked(system, u, runs.smooth(u, components))
            runs = runs.seeing(u, components).keeping(u, components)
            can_be_fitted = len(runs) <= values.learning.most_runs
            surrogate = runs.refitted(surrogate, system, "optimize" if can_be_fitted else None)
        return surrogate_forecaster(surrogate, log.targets)

    count = log.remaining
    factor = candidates_per_sample(log, count, values.screening.most_surrogate_candidates)
    return sample_screened(log, trained.mixture, learn, count, max(factor, 1))
