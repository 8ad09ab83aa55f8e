"""The step that finds out how noisy a solver is, before any search takes a slope."""

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.core.doubts import MODEL_IS_RANDOM
from pemsens.core.runs import Array, Runs, Stage
from pemsens.sampling.designs.table import DESIGNS
from pemsens.sampling.limit_state import spread_of
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.noise import Roughness, measure_noise, staircase_blur
from pemsens.sampling.tuning import tuning, uses


def known_roughness(log: RunLog) -> Roughness:
    """What the study itself says of it, without any run."""
    if log.problem.is_stochastic:
        return Roughness(blur=tuning().noise.random_blur)
    return Roughness(blur=staircase_blur(log.problem.inputs))


def measure_roughness(log: RunLog, known: Roughness) -> Roughness:
    """Measure the noise beside the run so far that is nearest to failure, where it matters."""
    inputs = log.problem.inputs
    if log.problem.is_stochastic or not (uses(Mechanism.NOISE) and _is_worth_measuring(log)):
        return known
    rng = log.rng(Stage.NOISE)

    def run(u: Array) -> Array:
        return _margins(log, log.explore(u, Stage.NOISE))

    base = _least_safe_run(log, rng)
    values = _margins(log, base)[0]
    if base.failed[0]:
        return known
    noise = measure_noise(run, inputs, base.normal_points(inputs)[0], values, rng)
    if not noise.any():
        return known

    plain = log.explore(rng.standard_normal((tuning().noise.plain_runs, len(inputs))), Stage.PROBE)
    spreads = np.array([*map(spread_of, _margins(log, plain).T)])
    blur = max(known.blur, float(np.max(noise / spreads)))
    log.unweighted.append(log.evaluator.repeat(base, Stage.NOISE))
    repeated = _margins(log, log.unweighted[-1])[0]
    differences = np.nan_to_num(np.abs(repeated - values))
    # A parallel solver may differ in its last digits, which says nothing about its noise.
    if np.any(differences > tuning().noise.least_repeat_difference * noise):
        log.doubts.append(MODEL_IS_RANDOM(difference=differences[0] or differences.max()))
    return Roughness(float(noise[0] or noise.max()), blur)


def _is_worth_measuring(log: RunLog) -> bool:
    """Whether a search will follow, with calls enough that a few can be spared."""
    values = tuning()
    sampling = log.problem.spec.sampling
    if sampling.chosen in ("none", "subset", *DESIGNS):
        return False
    # A formula can be rough too, but at small budgets its surrogate needs every call.
    is_solver = log.evaluator.model.solver is not None
    fewest = values.noise.fewest_calls if is_solver else values.strategy.direct_budget / 2
    return log.remaining >= fewest


def _margins(log: RunLog, rows: Runs) -> Array:
    """The system's margin, and then each component limit state: shape (runs, 1 + components)."""
    system = np.where(rows.failed, np.nan, log.problem.event.margin(rows.quantities))
    return np.column_stack([system, log.components.of(rows)])


def _least_safe_run(log: RunLog, rng: np.random.Generator) -> Runs:
    """The safe run with the least margin, or else a new run. A failed design may be flat."""
    inputs = log.problem.inputs
    rows = log.so_far()
    if len(rows):
        margin = _margins(log, rows)[:, 0]
        inside = np.abs(rows.normal_points(inputs)).max(axis=1) < tuning().noise.farthest_base
        if len(safe := np.flatnonzero((margin > 0) & inside)):
            return rows[safe[[margin[safe].argmin()]]]
    return log.explore(rng.standard_normal((1, len(inputs))), Stage.NOISE)
