"""The samplers that run the model: a fixed design, a proposal, and subset simulation."""

from dataclasses import replace
from functools import partial

import numpy as np

from pemsens.collect.run_log import RunLog
from pemsens.collect.sample import BlindSpots, Sample
from pemsens.collect.screening import candidates_per_sample, growing_batches, sample_screened
from pemsens.collect.streaming import Stream, max_rows
from pemsens.collect.surrogate_training import training_points
from pemsens.core.runs import Runs, Stage, effective_sample_size
from pemsens.errors import InputError
from pemsens.estimators.cells import Cells
from pemsens.evidence import SamplingInformation
from pemsens.sampling.designs.design import SamplingDesign
from pemsens.sampling.designs.table import DESIGNS, EQUAL_INTERVALS
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.limit_state import spread_of
from pemsens.sampling.mixture import GaussianMixture
from pemsens.sampling.screening.forecasts import Forecaster, RunsToFit, surface_forecaster
from pemsens.sampling.screening.observations import can_be_forecast, in_coordinates
from pemsens.sampling.screening.regression import Guide
from pemsens.sampling.screening.selection import is_sharp
from pemsens.sampling.search.records import (
    Adapted,
    ReachedPrecision,
    SimulatedSubsets,
    StepRecord,
)
from pemsens.sampling.search.state import SearchProblem, SearchState
from pemsens.sampling.strategy import SamplingStrategy
from pemsens.sampling.subset import subset_simulation
from pemsens.sampling.tuning import tuning
from pemsens.study.study import Problem

TYPICAL_POINTS = 50  # of a polytope, whose median weight says how often a proposal goes there


def fixed_design(problem: Problem, samples: int) -> SamplingDesign:
    """The design that the study names, if so many samples can fill it."""
    spec = problem.spec.sampling
    n = len(problem.inputs)
    if spec.strata != "equal-interval":
        return DESIGNS[spec.chosen]
    # With fewer, a handful of boxes would hold nearly all the probability.
    if samples < EQUAL_INTERVALS.groups * 3**n:
        raise InputError(
            f"sampling.strata: equal intervals need 32 × 3^{n} samples for {n} variables. "
            "Use more samples, or equal-probability."
        )
    return EQUAL_INTERVALS


def sample_design(
    log: RunLog, strategy: SamplingStrategy, problem: SearchProblem, state: SearchState
) -> Sample:
    """The points of a fixed design. They are not aimed, so their interval allows for any mode."""
    samples = log.problem.spec.sampling.samples or log.remaining
    return _stream(log, strategy.name, fixed_design(log.problem, samples), samples)


def sample_proposal(
    log: RunLog, strategy: SamplingStrategy, problem: SearchProblem, state: SearchState
) -> Sample:
    """Fresh importance samples from the final proposal, or plain Sobol' points if there is none."""
    if state.proposal is None:
        return _stream(log, "sobol", DESIGNS["sobol"], log.remaining)
    values = tuning().sample
    screening = tuning().screening
    inputs = log.problem.inputs
    mixture = state.proposal.mixture
    fixed, per_input = values.audit_calls
    for_audit = min(int(values.audit_share * log.remaining), fixed + per_input * len(inputs))
    count = log.remaining - for_audit
    factor = candidates_per_sample(log, count, screening.most_candidates)
    is_worth_it = count <= _most_screened(log) and factor >= screening.factors[0]
    is_screened = strategy.screens and is_worth_it and can_be_forecast(state)
    if is_screened:
        learn = partial(_fit_surface, log, problem, state)
        screened = sample_screened(log, mixture, learn, count, factor)
        sample = Sample(
            rows=Runs.join([*log.unweighted, screened.rows]),
            logged=len(log.unweighted),
            information=SamplingInformation(method="importance", weighting="designed", aimed=True),
            records=(screened.record, *screened.stopped),
        )
    else:
        design = SamplingDesign(mixture.draw)
        means = {id(component.mean): component.mean for component in mixture.components}
        extent = float(np.abs(inputs.correlate(np.array([*means.values()]))).max())
        sample = _stream(log, "importance", design, count - count % design.groups, extent)
    unscreened = screening.unscreened_share if is_screened else 1
    audited_rows = unscreened * min(int(np.count_nonzero(sample.rows.weight)), values.most_audited)

    def was_reached(polytope: Polytope) -> bool:
        """Whether screening put enough samples there, where the proposal itself was not aimed."""
        if not is_screened or state.coordinates:
            return False
        rows = sample.rows.weighted()
        u = rows.normal_points(inputs)
        only_there = (polytope.depth(u) > 0) & state.system.is_unknown(u)
        weight = rows.weight[only_there]
        # Light samples far inside it may be many, and still miss its likeliest part.
        holds_it = weight.sum() >= values.least_reached * polytope.probability
        return bool(holds_it and effective_sample_size(weight) >= values.fewest_in_polytope)

    def missed_probability(polytope: Polytope) -> float:
        typical = polytope.typical_points(TYPICAL_POINTS, problem.rng)
        weight = np.exp(np.median(_in_search_coordinates(state).log_weight(typical)))
        matters = polytope.probability > values.missed_share * state.probability
        undersampled = polytope.probability * audited_rows < values.fewest_in_polytope * weight
        if not (matters and undersampled) or was_reached(polytope):
            return 0.0
        return polytope.probability

    blind_spots = BlindSpots(missed_probability, state.probability, "Raise sampling.budget.")
    return replace(sample, blind_spots=blind_spots)


def _most_screened(log: RunLog) -> int:
    """The largest sample to screen. That serves P_f at some cost to moments and minor modes."""
    values = tuning().screening
    # An additive model that fits says nothing of a formula's other branches.
    model = log.additive_model if len(log.components) == 1 else None
    is_additive = model and model.misfit <= values.close_misfit
    is_costly = log.evaluator.model.solver is not None
    return values.most_samples if is_costly or is_additive else values.most_of_formula


def _in_search_coordinates(state: SearchState) -> GaussianMixture:
    """The proposal in the coordinates of the polytopes: in a posterior's, its aimed part."""
    assert state.proposal
    return state.proposal.aimed if state.coordinates else state.proposal.mixture


def _fit_surface(
    log: RunLog,
    problem: SearchProblem,
    state: SearchState,
    samples: Runs | None,
) -> Forecaster | None:
    """Forecasts from all the runs so far, or None if they would not help.

    The polytopes and the additive model guide the fit.
    """
    rows = log.so_far() if samples is None else Runs.join([log.so_far(), samples])
    guides: list[Guide] = []
    if state.system.polytopes:
        reach = tuning().screening.depth_reach
        guides.append(lambda u: np.clip(state.system.depth(u), -reach, reach))
    if log.additive_model and log.additive_model.misfit <= tuning().screening.useful_misfit:
        scale = spread_of(log.problem.event.margin(rows.quantities))
        guides.append(lambda u: np.clip(np.nan_to_num(log.additive_margin(u) / scale), -10, 10))
    components = log.scaled_components(rows)
    capacities = log.components.capacities(rows.x) / log.spreads
    undecided = rows.failed & ~log.problem.event.fails(rows.quantities)
    runs = RunsToFit(training_points(log, rows), components, capacities.T, undecided)
    aim = _in_search_coordinates(state)
    fit = partial(surface_forecaster, problem.limit_state, aim, guides)
    forecaster = in_coordinates(state.coordinates, problem.targets, runs, fit)
    if not (forecaster and state.probability) or state.coordinates:
        return forecaster
    # Only rounds of real samples give a P_f to judge closely by; planes alone may be far off.
    allowance = 1 if state.has_done(Adapted) else tuning().screening.error_of_planes
    return forecaster if is_sharp(forecaster, aim, allowance * state.probability) else None


def _stream(
    log: RunLog, method: str, design: SamplingDesign, samples: int, extent: float = 0
) -> Sample:
    """Run a design's samples: all at once, or in growing batches until the precision is reached.

    `extent` is how far out the cells of the inputs must reach.
    """
    problem = log.problem
    precision = problem.spec.sampling.precision
    aimed = method == "importance"
    cells = Cells.past(extent, problem.chosen_knots(problem.inputs))
    stream = Stream(log, design, cells, tolerant=aimed)
    room = max(max_rows(log) - sum(map(len, log.unweighted)), max_rows(log) / 2)
    records: tuple[StepRecord, ...] = ()
    if precision:
        # A small budget too must get the chance to stop early.
        quarter = samples // (4 * design.groups) * design.groups
        first = min(tuning().sample.first_batch, max(quarter, 2 * design.groups))
        for batch in growing_batches(samples, design.groups, precision, stream.totals, first):
            stream.extend(batch, room)
        if stream.samples < samples:
            records = (ReachedPrecision(precision),)
    else:
        stream.extend(samples, room)
    information = SamplingInformation(method=method, weighting=design.weighting, aimed=aimed)
    rows = stream.rows(log.unweighted)
    return Sample(rows, len(log.unweighted), information, stream.final_sums(rows), records=records)


def sample_subsets(
    log: RunLog, strategy: SamplingStrategy, problem: SearchProblem, state: SearchState
) -> Sample:
    """All the levels of a subset simulation, weighted as one sample."""
    values = tuning().sample
    earlier = len(log.unweighted)
    calls = min(log.remaining, tuning().subset.most_numbers // len(log.problem.inputs))
    for_audit = min(int(values.audit_share * calls), values.second_opinion_calls)
    simulation = subset_simulation(problem.limit_state.part(calls - for_audit), problem.rng)
    stage = np.where(simulation.weight > 0, Stage.SAMPLING, Stage.EXPLORATION).astype(np.uint8)
    rows = Runs.join(log.unweighted[earlier:])
    rows = replace(rows, weight=simulation.weight, group=simulation.group, stage=stage)
    first, last = simulation.levels[0], simulation.levels[-1]
    probability = last.failure_probability or last.probability / len(last.points)

    def missed_probability(polytope: Polytope) -> float:
        expected_share = polytope.probability / probability
        nearby = polytope.depth(last.points.failures.u) > -1
        passed_by = nearby.sum() <= values.chain_visits * min(expected_share, 1) * len(nearby)
        matters = expected_share > values.chain_missed_share
        return polytope.probability if matters and passed_by else 0.0

    return Sample(
        rows=Runs.join([*log.unweighted[:earlier], rows]),
        logged=len(log.unweighted),
        information=SamplingInformation(method="subset", weighting="designed", aimed=True),
        blind_spots=BlindSpots(
            missed_probability, probability, "Use the method importance.", for_audit
        ),
        records=(SimulatedSubsets(len(simulation.levels), len(first.points)),),
    )
