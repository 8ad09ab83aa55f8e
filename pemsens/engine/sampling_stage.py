"""The sampling stage: each method, and how `auto` picks among them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pemsens.engine.assemble import failure_of
from pemsens.engine.band import band_ends
from pemsens.engine.budget import DIRECT_BUDGET, FEWEST_CALLS, require_calls
from pemsens.engine.ledger import Ledger
from pemsens.engine.sampled import Sampled, cells_for
from pemsens.engine.streaming import Stream, max_rows
from pemsens.engine.surrogate_stage import by_surrogate
from pemsens.errors import InputError, ModelError
from pemsens.evaluations import Evaluations, Stage
from pemsens.records import Failure, Weighting
from pemsens.sampling.design import Design
from pemsens.sampling.designs import DESIGNS, EQUAL_INTERVALS
from pemsens.sampling.importance import Search, adapt
from pemsens.sampling.scouts import missed_mode
from pemsens.sampling.subset import subset_simulation
from pemsens.sensitivity.probability import estimate_failure
from pemsens.sensitivity.replicates import Replicates
from pemsens.sensitivity.sums import Total
from pemsens.study.study import Problem

COMMON_FAILURE, ENOUGH_FAILURES = 0.05, 400
MOST_FOR_SUBSET = 20_000_000  # coordinates, since chains are held in memory
SECOND_OPINION = 0.05  # the share of calls that look for modes which subset chains missed
UNDEFINED_TOLERANCE = 0.01


def sample(ledger: Ledger) -> Sampled | None:
    method = ledger.problem.spec.sampling.chosen
    if method == "none":
        return None
    require_calls(method, ledger.remaining)
    sampled = _METHODS.get(method, _by_fixed_design)(ledger)
    _stop_if_failed_runs_matter(ledger, sampled)
    precision = ledger.problem.spec.sampling.precision
    if (
        precision
        and _relative_half_width(failure_of(sampled, band_ends(sampled)), sampled.replicates)
        > precision
    ):
        message = f"P_f is not known to the ±{precision:.1%} asked for. Raise sampling.budget."
        ledger.doubt("precision-not-reached", message)
    return sampled


def fixed_design(problem: Problem, samples: int) -> Design:
    spec, n = problem.spec.sampling, len(problem.inputs)
    if spec.strata != "equal-interval":
        return DESIGNS[spec.chosen]
    # With fewer, a handful of boxes would hold nearly all the probability.
    if samples < EQUAL_INTERVALS.groups * 3**n:
        raise InputError(
            f"sampling.strata: equal intervals need 32 × 3^{n} samples for {n} variables. "
            "Use more samples, or equal-probability."
        )
    return EQUAL_INTERVALS


def _by_fixed_design(ledger: Ledger) -> Sampled:
    spec = ledger.problem.spec.sampling
    samples = spec.samples or ledger.remaining
    return _stream(ledger, spec.chosen, fixed_design(ledger.problem, samples), samples, [])


def _automatically(ledger: Ledger) -> Sampled:
    steps = []
    if (ledger.evaluator.budget or DIRECT_BUDGET) < DIRECT_BUDGET:
        sampled = by_surrogate(ledger)
        unreliable = [doubt for doubt in ledger.doubts if doubt.code == "surrogate-unreliable"]
        if not unreliable or ledger.remaining < 2 * FEWEST_CALLS["importance"]:
            first = f"A budget under {DIRECT_BUDGET:,} calls is too small to sample directly."
            return replace(sampled, steps=(first, *sampled.steps))
        ledger.doubts.remove(unreliable[0])
        steps.append("A surrogate proved unreliable, so the remaining calls sample directly.")
    return _by_importance(ledger, steps, may_switch=True)


def _by_importance(ledger: Ledger, steps: list[str], may_switch: bool = False) -> Sampled:
    problem, earlier = ledger.problem, ledger.so_far()
    search = Search.within(
        ledger.limit_state(Stage.EXPLORATION, undefined=0), ledger.rng(Stage.EXPLORATION)
    )
    pilot = search.pilot()
    undefined = np.isnan(ledger.guides[-1].response)
    if undefined.any() and not ledger.evaluator.keep_going:
        # Plain samples are points that nature does visit.
        raise ledger.evaluator.error_at(ledger.guides[-1].x[undefined.argmax()])
    share = len(pilot.failures) / len(pilot)
    steps = [*steps, f"{len(pilot.failures):,} of {len(pilot):,} pilot samples failed."]
    if may_switch and share >= COMMON_FAILURE and share * ledger.remaining >= ENOUGH_FAILURES:
        steps.append("Failure is common, so plain Sobol' points serve best.")
        return _stream(ledger, "sobol", DESIGNS["sobol"], ledger.remaining, steps)
    known = problem.inputs.to_normal(earlier.x[~(problem.limit.margin(earlier.response) > 0)])
    mixture, done = adapt(search, pilot, known)
    if mixture is None:
        steps += [*done, "The remaining calls bound P_f with plain Sobol' points."]
        return _stream(ledger, "sobol", DESIGNS["sobol"], ledger.remaining, steps)
    design = Design(mixture.draw)
    reach = float(
        np.abs(problem.inputs.correlate(np.array([k.mean for k in mixture.kernels]))).max()
    )
    samples = ledger.remaining - ledger.remaining % design.groups
    return _stream(ledger, "importance", design, samples, steps + done, reach)


def _stream(
    ledger: Ledger, method: str, design: Design, samples: int, steps: list[str], reach: float = 0
) -> Sampled:
    problem, precision = ledger.problem, ledger.problem.spec.sampling.precision
    cells = cells_for(problem, problem.inputs, reach)
    stream = Stream(ledger, design, cells, tolerant=method == "importance")
    weighting: Weighting = "independent" if design.independent else "designed"
    room = max(max_rows(ledger) - sum(map(len, ledger.guides)), max_rows(ledger) / 2)
    batch = min(samples, 1024) if precision else samples
    while True:
        stream.extend(batch, room)
        replicates = Replicates(*stream.normalized(), weighting)
        if not precision:
            break
        reached, left = (
            _relative_half_width(estimate_failure(replicates), replicates),
            samples - stream.samples,
        )
        if reached <= precision:
            steps = [*steps, f"Stopped on reaching the requested precision of {precision:.1%}."]
            break
        if not left:
            break
        growth = np.clip((reached / precision) ** 2 - 1, 0.25, 1)
        batch = min(left, int(growth * stream.samples) // design.groups * design.groups)
    return Sampled(method, replicates, stream.rows(ledger.guides), tuple(steps))


def _relative_half_width(failure: Failure, replicates: Replicates) -> float:
    if not failure.probability or replicates.sums.effective_failures < 50:
        return np.inf
    low, high = np.array(failure.interval, dtype=float)
    return float((high - low) / 2 / failure.probability)


def _by_subset(ledger: Ledger) -> Sampled:
    problem, before = ledger.problem, len(ledger.guides)
    most = min(ledger.remaining, MOST_FOR_SUBSET // len(problem.inputs))
    spare, rng = min(int(SECOND_OPINION * most), 2000), ledger.rng(Stage.SAMPLING)
    state = ledger.limit_state(Stage.SAMPLING, most - spare, undefined=0)
    weight, group, levels = subset_simulation(state, rng)
    rows = Evaluations.join(ledger.guides[before:])
    stage = np.where(weight > 0, Stage.SAMPLING, Stage.EXPLORATION).astype(np.uint8)
    rows = replace(rows, weight=weight, group=group, stage=stage)
    after = len(ledger.guides)
    distance = missed_mode(ledger.limit_state(Stage.EXPLORATION, spare), levels[-1], rng)
    if distance:
        ledger.doubt(
            "mode-missed",
            f"A failure lies only {distance:.1f}σ out, in a direction that the chains did not take,"
            " so P_f may be far too low. Use the method importance.",
        )
    rows = Evaluations.join([*ledger.guides[:before], rows, *ledger.guides[after:]])
    step = f"Ran {len(levels)} level(s) of {len(levels[0].points):,} samples, after a trial run."
    return Sampled.of("subset", problem, problem.inputs, rows, "designed", (step,))


def _stop_if_failed_runs_matter(ledger: Ledger, sampled: Sampled) -> None:
    sums, rows = sampled.replicates.sums, sampled.rows
    failure, undefined = sums.total(Total.FAILURE), sums.total(Total.UNDEFINED)
    if undefined <= UNDEFINED_TOLERANCE * failure:
        return
    if not sums.total(Total.WEIGHT):
        raise ModelError(f"Every run failed. The last: {ledger.evaluator.reason_at(rows.x[-1])}.")
    if not ledger.evaluator.keep_going:
        likeliest = np.argmax(np.isnan(rows.response) * rows.weight)
        raise ledger.evaluator.error_at(rows.x[likeliest])


_METHODS: dict[str, Callable[[Ledger], Sampled]] = {
    "auto": _automatically,
    "importance": lambda ledger: _by_importance(ledger, []),
    "subset": _by_subset,
    "surrogate": by_surrogate,
}
