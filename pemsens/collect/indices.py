"""Total Sobol' indices: how much changes when one input is drawn again (Jansen 1999).

scipy's estimator needs plain samples, which hold hardly any failures. For failure, the pairs start
from the study's own failures instead: the index is the share that turn safe, over 1 − P_f. Those
pairs join the plain ones for the response's index, since a rare collapse can hold much of its
variance. A pair in which either run gave no result says nothing of the input, and is dropped,
unless such a run counts as a failure.
"""

from typing import NamedTuple

import numpy as np

from pemsens.collect.far_response import calls_for_far_response, far_response
from pemsens.collect.run_log import RunLog
from pemsens.core.records import Estimate, Indices, Sobol
from pemsens.core.runs import Array, Runs, Stage, effective_sample_size
from pemsens.errors import InputError
from pemsens.estimators.total_index import Pairs, Witness, total_index
from pemsens.study.study import Problem

SHARE = 0.5  # of the calls
FAR_RESPONSE_SHARE = 0.1  # of those, at most, to find how likely a far response is
FEWEST_PAIRS = 8
MOST_COORDINATES = 4_000_000  # of the runs, which are all kept


def _calls_per_pair(problem: Problem) -> int:
    """One plain run; and for each variable, one redrawn from it and one from a failure."""
    return 2 * len(problem.inputs.first_column) + 1


def calls_for_indices(log: RunLog) -> int:
    """How many calls to keep back for the indices. What rules them out is refused here."""
    problem = log.problem
    if not (problem.spec.indices and problem.spec.indices.enabled):
        return 0
    if problem.correlations:
        raise InputError(
            "indices: a total index has no one meaning for correlated inputs. Remove [indices]: "
            "first-order ones come anyway."
        )
    if problem.spec.sampling.chosen == "none":
        raise InputError("indices: they need samples. Use the method auto.")
    samples = problem.spec.sampling.samples
    wanted = min(samples, log.remaining - samples) if samples else SHARE * log.remaining
    calls = int(min(wanted, MOST_COORDINATES // len(problem.inputs)))
    if calls < (needed := FEWEST_PAIRS * _calls_per_pair(problem)):
        raise InputError(
            f"sampling.budget: total indices need {needed:,} model calls of their own, "
            f"and would have {calls:,}."
        )
    return calls


class _Redrawn(NamedTuple):
    """Some runs, and by each variable's name the same points with that variable drawn anew."""

    first: Runs
    second: dict[str, Runs]


def total_indices(log: RunLog, rows: Runs, calls: int) -> dict[str, Indices]:
    """Each variable's total index of the response and of failure, given the weighted `rows`."""
    inputs, event = log.problem.inputs, log.problem.event
    rng = log.rng(Stage.MOMENTS)
    # A pair needs two real runs, so one that starts from a prediction costs another call.
    predicted = bool(rows.predicted.any())
    calls = min(calls, log.remaining)
    if calls_for_far_response(inputs) <= FAR_RESPONSE_SHARE * calls:
        calls -= calls_for_far_response(inputs)
    count = calls // (_calls_per_pair(log.problem) + predicted)

    def redraw(first: Runs) -> _Redrawn:
        """Run the points again for each variable, which is drawn anew at all its positions."""
        u = first.normal_points(inputs)
        second = {}
        for name, column in inputs.first_column.items():
            moved = u.copy()
            width = inputs.counts.get(column, 1)
            moved[:, column : column + width] = rng.standard_normal((len(u), width))
            second[name] = log.explore(moved, Stage.PROBE)
        return _Redrawn(first, second)

    plain = aimed = None
    if log.evaluator.model.responses.has_response:
        plain = redraw(log.explore(rng.standard_normal((count, len(inputs))), Stage.PROBE))
    failing = rows.weight * event.fails(rows.quantities)
    if 0 < failing.sum() < 1:  # by systematic resampling
        places = (np.arange(count) + rng.random()) / count * failing.sum()
        starts = rows[np.searchsorted(np.cumsum(failing), places)]
        if predicted:
            starts = log.explore(starts.normal_points(inputs), Stage.PROBE)
            starts = starts[event.fails(starts.quantities)]
        aimed = redraw(starts) if len(starts) else None

    of_response = _response_indices(log, plain, aimed, rows) if plain else {}
    of_failure = {}
    decided_mass = 1 if event.counts_failed_runs else 1 - rows.weight @ rows.failed
    for name, runs in aimed.second.items() if aimed else ():
        decided = runs if event.counts_failed_runs else runs.finished()
        index = _failure_index(event.fails(decided.quantities), failing, decided_mass)
        of_failure[name] = Sobol(total=index)
    return {
        name: Indices(response=of_response.get(name), failure=of_failure.get(name))
        for name in inputs.first_column
    }


def _response_indices(
    log: RunLog, plain: _Redrawn, aimed: _Redrawn | None, rows: Runs
) -> dict[str, Sobol]:
    """The total indices of the response, from the plain pairs and those that start at failures.

    The two kinds are weighted as one sample of their mixture. Each failure in a pair makes the pair
    1/(2 P_f) times as likely among the second kind as among the first.
    """
    event = log.problem.event
    count = len(plain.first)
    in_rows = Witness(rows.response, event.fails(rows.quantities), rows.weight)
    runs = Runs.join([plain.first, *plain.second.values()])
    in_plain = Witness(runs.response, event.fails(runs.quantities), np.ones(len(runs)) / len(runs))
    witnesses = [in_rows, in_plain]
    if far := far_response(log, plain.first.response):
        witnesses.append(far)
    kinds = [plain, aimed] if aimed else [plain]
    gain = 1 / (2 * in_rows.weight @ in_rows.fails) if aimed else 0.0
    first = Runs.join([kind.first for kind in kinds])
    indices = {}
    for name in plain.second:
        second = Runs.join([kind.second[name] for kind in kinds])
        fails = np.array([event.fails(first.quantities), event.fails(second.quantities)])
        weight = 1 / (count * (1 + gain * fails.sum(axis=0)))
        pairs = Pairs(np.array([first.response, second.response]), fails, weight)
        indices[name] = Sobol(total=total_index(pairs, *witnesses))
    return indices


def _failure_index(still_fails: Array, failing: Array, decided_mass: float) -> Estimate:
    """The total index of failure, from the redrawn failures that have a verdict.

    `failing` is each row's weight if it fails, and `decided_mass` the probability of a verdict.
    """
    if not len(still_fails) or failing.sum() >= decided_mass:
        return Estimate()
    survival = 1 - failing.sum() / decided_mass
    turned_safe = np.mean(~still_fails)
    trials = 1 / (1 / len(still_fails) + 1 / effective_sample_size(failing))
    # One more pair that turns safe is allowed for, so that the error is never zero.
    error = np.sqrt(turned_safe * (1 - turned_safe) / trials + trials**-2)
    return Estimate(value=min(turned_safe / survival, 1), standard_error=error / survival)


def indices_from_pairs(problem: Problem, rows: Runs, pairs: dict[str, Array]) -> dict[str, Indices]:
    """The total indices of a table in which rows differ in one input, as in a Saltelli design.

    `pairs` has, for each input, the numbers of such rows, shape (2, pairs).
    """
    event = problem.event
    fails = event.fails(rows.quantities).astype(float)
    if not event.counts_failed_runs:
        fails[rows.failed] = np.nan

    def index_of(values: Array, pair: Array) -> Sobol:
        all_rows = Witness(values, np.zeros(len(rows), bool), np.ones(len(rows)) / len(rows))
        return Sobol(total=total_index(Pairs.alike(values[pair]), all_rows))

    has_response = problem.responses().has_response
    return {
        name: Indices(
            response=index_of(rows.response, pair) if has_response else None,
            failure=index_of(fails, pair),
        )
        for name, pair in pairs.items()
    }
