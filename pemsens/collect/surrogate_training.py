"""The initializer that trains a surrogate, on the runs that are at hand and then on its own."""

from dataclasses import replace

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.collect.supplied import admit_supplied
from pemsens.core.runs import Array, Runs, Stage
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.search.exploration import Exploration, extent_for
from pemsens.sampling.search.state import Proposal, SearchProblem, SearchState, StepResult
from pemsens.sampling.strategy import SamplingStrategy
from pemsens.sampling.surrogate.acquisition import first_points
from pemsens.sampling.surrogate.allowance import Handover
from pemsens.sampling.surrogate.learning import ActiveLearning, TooFewRuns
from pemsens.sampling.surrogate.model import SurrogateModel, most_informative
from pemsens.sampling.surrogate.training_set import TrainingSet
from pemsens.sampling.targets import whole_targets
from pemsens.sampling.tuning import tuning, uses

FARTHEST_RUN = 12  # σ: an input at the end of its support is taken to lie this far out
FARTHEST_REUSED = 10  # σ: a stored run farther out was made for other distributions


def train_surrogate(
    log: RunLog, strategy: SamplingStrategy, problem: SearchProblem, state: SearchState
) -> StepResult:
    """Train by active learning. The proposal is then the one that was adapted on the surrogate."""
    values = tuning().learning
    spec = log.problem.spec.sampling
    _take_runs_from_journal(log)
    admit_supplied(log)
    spread_runs = _run_for_units(log, problem.rng)
    earlier = training_runs(log)
    calls = values.most_runs
    if strategy.only_aims and uses(Mechanism.REFUTATION):
        calls = values.most_with_tests
    undefined = 0 if log.problem.counts_failed_runs else np.inf
    limit_state = replace(log.limit_state(Stage.TRAINING, calls), undefined=undefined)
    u = training_points(log, earlier)
    learning = ActiveLearning(
        surrogate=_untrained(log),
        limit_state=limit_state,
        targets=[problem.targets[k] for k in whole_targets(problem.targets)],
        runs=TrainingSet.of(limit_state, u, log.scaled_components(earlier)),
        rng=problem.rng,
        precision=spec.precision,
        handover=Handover(
            real_samples=int(values.real_share * log.remaining) if strategy.screens else 0,
            other_calls=max(log.remaining - calls, 0),
            is_certain=strategy.only_aims,
        ),
    )
    try:
        trained = learning.run(spec.batch or values.batch, spread_runs)
    except TooFewRuns:
        runs = log.so_far()
        raise log.evaluator.error_at(runs.x[runs.failed.argmax()]) from None
    probability = trained.probabilities[-1]
    tests = (
        Exploration(trained.tested, extent_for(probability)) if trained.tested else Exploration()
    )
    state = replace(
        state.with_system(trained.refutations),
        proposal=Proposal(trained.mixture, trained.mixture, polytopes=0),
        probability=probability,
        exploration=tests,
        finished=True,
    )
    return state, trained


def training_runs(log: RunLog) -> Runs:
    """The runs so far, without those that measured the noise, which would predict each other."""
    runs = log.so_far()
    return runs[runs.stage != Stage.NOISE]


def training_points(log: RunLog, runs: Runs) -> Array:
    """The points u of these runs, kept finite."""
    return np.clip(runs.normal_points(log.problem.inputs), -FARTHEST_RUN, FARTHEST_RUN)


def active_inputs(log: RunLog) -> list[int]:
    """Among many inputs, those that the additive model shows to matter. Otherwise, all."""
    values = tuning().strategy
    if log.first:
        return active_inputs(log.first)
    inputs = log.problem.inputs
    model = log.additive_model
    many = len(inputs) > values.many_inputs and uses(Mechanism.ACTIVE_INPUTS)
    if not (many and model and model.misfit <= values.screening_misfit) or inputs.copulas:
        return list(range(len(inputs)))
    effects = np.abs(model.changes).max(axis=1)
    active = np.flatnonzero(effects >= values.idle_effect * effects.max())
    return inputs.with_ancestors(active.tolist())


def _untrained(log: RunLog) -> SurrogateModel:
    components = log.components
    active = [components.inputs_of(k) for k in range(len(components))]
    if len(components) == 1:  # the additive model is of the whole response
        active = [sorted({*active[0]} & {*active_inputs(log)})]
    return SurrogateModel(
        log.problem.inputs, active, lambda x: components.capacities(x) / log.spreads
    )


def _run_for_units(log: RunLog, rng: np.random.Generator) -> int:
    """Run a few spread points, if there are too few runs to scale the components. Counts them."""
    wanted = tuning().learning.runs_for_units
    if len(log.components) == 1 or len(training_runs(log)) >= wanted:
        return 0
    count = min(wanted, log.remaining // 2)
    log.explore(first_points(len(log.problem.inputs), count, rng), Stage.TRAINING)
    return count


def _take_runs_from_journal(log: RunLog) -> None:
    """Log the most informative of the runs that other studies of the same model have made."""
    evaluator = log.evaluator
    problem = log.problem
    if not evaluator.journal or log.first:
        return
    evaluator.check_journal()
    known = {point.tobytes() for point in log.so_far().x}
    earlier = evaluator.journal.earlier_runs(with_failed=evaluator.reuses_failed_runs)
    stored = [run for run in earlier if run.x.tobytes() not in known]
    x = np.reshape([run.x for run in stored], (len(stored), len(problem.inputs)))
    u = problem.inputs.to_normal(x)
    near = np.flatnonzero(np.abs(u).max(axis=1) < FARTHEST_REUSED)
    runs = [evaluator.rows(x[k][None], stored[k].outcome.outputs, Stage.TRAINING) for k in near]
    margin = np.nan_to_num([problem.event.margin(run.quantities)[0] for run in runs], nan=np.inf)
    values = tuning().learning
    calls = log.remaining + np.sum(log.so_far().stage == Stage.NOISE)
    most = min(int(values.most_from_journal * calls), log.remaining, values.most_runs)
    chosen = near[most_informative(u[near], margin, most)]
    if len(chosen):
        log.run(x[chosen], Stage.TRAINING, tolerant=True)
