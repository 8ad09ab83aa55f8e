"""The sampler for a surrogate: its predictions as weighted rows, with both ends of their band."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pemsens.collect.run_log import RunLog
from pemsens.collect.sample import BlindSpots, Sample
from pemsens.collect.streaming import drawn
from pemsens.collect.surrogate_audit import cannot_aim
from pemsens.collect.surrogate_samples import sample_aimed_by
from pemsens.collect.surrogate_training import training_points
from pemsens.core.quantities import PROFILE, BandEnd, Key, Role, output_key
from pemsens.core.records import Surrogate
from pemsens.core.runs import Array, Runs, Stage
from pemsens.evidence import SamplingInformation
from pemsens.sampling.designs.design import SamplingDesign
from pemsens.sampling.search.state import SearchProblem, SearchState
from pemsens.sampling.strategy import SamplingStrategy
from pemsens.sampling.surrogate.acquisition import BAND
from pemsens.sampling.surrogate.model import SurrogateModel
from pemsens.sampling.surrogate.refutation import unpredicted_probability
from pemsens.sampling.surrogate.trained import TrainedSurrogate, near_failed_run
from pemsens.sampling.tuning import tuning

# By how many standard deviations each end of the band lowers every margin.
_DEVIATIONS = {BandEnd.LEAST_SAFE: BAND, BandEnd.MOST_SAFE: -BAND}


class _PredictedOutputs(NamedTuple):
    """Each named output at the points, and the root-mean-square error of each, in that order."""

    values: dict[Key, Array]
    errors: tuple[float, ...]


def sample_surrogate(
    log: RunLog, strategy: SamplingStrategy, problem: SearchProblem, state: SearchState
) -> Sample:
    """A trained surrogate's predictions; or real samples that it aims, if it cannot do more."""
    trained = state.record_of(TrainedSurrogate)
    assert trained
    system = problem.targets[0].event
    information = SamplingInformation(
        method="importance",
        weighting="designed",
        aimed=True,
        surrogate=Surrogate(
            training_runs=int(np.sum(~log.so_far().failed)),
            cross_validation_error=trained.model.relative_error(system),
            settled=trained.settled,
        ),
    )
    missed_probability = partial(unpredicted_probability, trained.model, system, problem.rng)
    blind_spots = BlindSpots(missed_probability, state.probability)
    lacks_a_mode = any(map(missed_probability, trained.refutations.polytopes))
    falls_back = log.remaining >= strategy.fallback_calls and (
        lacks_a_mode or cannot_aim(log, trained)
    )
    if trained.only_aims and not falls_back:
        real = sample_aimed_by(log, trained)
        rows = Runs.join([*log.unweighted, real.rows])
        records = (real.record, *real.stopped)
        return Sample(rows, len(log.unweighted), information, None, blind_spots, records)
    rows, output_errors = _predictions(log, trained)
    sample = Sample(rows, len(log.unweighted), information, None, blind_spots)
    return sample.noting(method="surrogate", output_errors=output_errors)


def _predictions(log: RunLog, trained: TrainedSurrogate) -> tuple[Runs, tuple[float, ...]]:
    """The runs so far and then importance samples of the surrogate; and its outputs' errors."""
    values = tuning().surrogate
    inputs = log.problem.inputs
    runs = log.so_far()
    design = SamplingDesign(trained.mixture.draw)
    affordable = values.most_predicted_numbers // max(len(inputs), len(log.components))
    count = min(values.predictions, affordable // design.groups * design.groups)
    with threadpool_limits(1):  # so that the result depends on the seed alone
        rows = drawn(design, inputs, count, log.seed)
        stage = np.full(count, Stage.PREDICTED, np.uint8)
        rows = replace(rows, weight=rows.weight / count, stage=stage)
        u = rows.normal_points(inputs)
        outputs = _predict_outputs(log, runs, len(trained.training.u), u, rows.weight)
        rows = rows.with_quantities(_predict_quantities(log, trained.model, u))
        rows = rows.with_failed(near_failed_run(u, trained.training))
    rows = replace(rows, quantities=outputs.values | dict(rows.quantities))
    return Runs.join([runs, rows]), outputs.errors


def _predict_quantities(log: RunLog, surrogate: SurrogateModel, u: Array) -> dict[Key, Array]:
    """The response, margins and residuals at these points, and the ends of their bands."""
    responses = log.evaluator.model.responses
    lowered = surrogate.lowering(u)

    def at_positions(deviations: float) -> dict[Key, Array]:
        components = surrogate.unwarped(lowered(deviations), u) * log.spreads
        return log.components.quantities(components)

    quantities = {}
    for end, deviations in _DEVIATIONS.items():
        for key, values in responses.at_worst(at_positions(deviations)).items():
            if key.role is not Role.OBSERVATION:  # a residual has no safe side
                quantities[key.at(end)] = values
    central = at_positions(0)
    # Predicted rows have no outputs from which each position's margin could be worked out again.
    if (profile := responses.system_margin(central)).ndim > 1:
        quantities[PROFILE] = profile.T
    return quantities | responses.at_worst(central)


def _predict_outputs(
    log: RunLog, runs: Runs, training_runs: int, u: Array, weight: Array
) -> _PredictedOutputs:
    """Each scalar output, by a Gaussian process of its own."""
    inputs = log.problem.inputs
    names = log.evaluator.model.responses.named_outputs(runs)[: tuning().surrogate.most_outputs]
    if not names:
        return _PredictedOutputs({}, ())
    points = training_points(log, runs)
    # The runs that tested the surrogate lie too far out to say much about the outputs.
    near = np.argsort(np.linalg.norm(points, axis=1), kind="stable")[:training_runs]
    observed = np.column_stack([runs.quantities[output_key(name)][near] for name in names])
    observed[np.isinf(observed)] = np.nan
    surrogate = SurrogateModel(inputs, [range(len(inputs))] * len(names))
    surrogate = surrogate.fitted(points[near], observed, "choose")
    mean, std = surrogate.predict(u)
    predicted = surrogate.unwarped(mean, u)
    spread = surrogate.unwarped(mean + std, u) - predicted
    errors = np.sqrt(spread**2 @ weight / weight.sum())
    by_key = dict(zip(map(output_key, names), predicted, strict=True))
    return _PredictedOutputs(by_key, tuple(errors.tolist()))
