"""A user's table as evidence: the points of a scheme or a design, or else random samples."""

from dataclasses import dataclass, field, replace

import numpy as np

from pemsens.collect.indices import indices_from_pairs
from pemsens.collect.table.blocks import block_size, blocks_of, pairs_differing_in
from pemsens.collect.table.columns import RunTable, read_runs
from pemsens.collect.table.conformity import conformity_doubts
from pemsens.collect.table.randomness import randomness_doubts
from pemsens.collect.table.recognition import Recognized, missing_points, order_tied_rows, recognize
from pemsens.core.doubts import (
    RANKS_USED,
    ROWS_UNUSED,
    SURROGATE_UNRELIABLE,
    WEIGHTS_COLLAPSED,
    Undermines,
    undermining,
)
from pemsens.core.quantities import RESPONSE, Key
from pemsens.core.records import Doubt, Indices, Weighting
from pemsens.core.runs import Array, Runs, Stage
from pemsens.errors import InputError, listing
from pemsens.evidence import Evidence, MarginInformation, RunInformation, SamplingInformation
from pemsens.inputs.joint import JointDistribution
from pemsens.models.responses import RECORDED
from pemsens.pem.schemes import summarize
from pemsens.sampling.designs.table import DESIGNS
from pemsens.study.pairings import why_samples_are_needed
from pemsens.study.question import Question, inputs_with_ranks
from pemsens.study.study import Problem
from pemsens.tables.reader import Source

GROUPS = 64  # of independent rows, for the standard errors
FEWEST_ROWS = 5  # or blocks of rows, that can serve as random samples
FEWEST_PAIRS = 30  # of rows that differ in one input, for its total index
MOST_INPUTS_FOR_INDICES = 300
SCHEME_SIZED = 30  # fewer rows than this were meant for the scheme that the study names
# Weights have collapsed if their effective sample size is below both this, and this share of rows.
FEWEST_EFFECTIVE = 30
LEAST_EFFECTIVE_SHARE = 0.02
# Rows move one input at a time if this share of the first so many do.
STAR_SHARE = 0.9
STAR_ROWS = 5000


@dataclass(frozen=True, eq=False)
class _Interpretation:
    """What a table's rows were found to be.

    Attributes
    ----------
    rows
        The runs, with their final weights, groups and stages.
    inputs
        Their distribution, in which ranks stand in for any that the study does not give.
    sampling
        How the weighted rows came about; None if there are only a scheme's points.
    estimates
        A scheme's moments of the response and of each mode's margin.
    """

    rows: Runs
    inputs: JointDistribution
    sampling: SamplingInformation | None
    doubts: list[Doubt]
    estimates: dict[Key, MarginInformation] = field(default_factory=dict)


def table_evidence(
    problem: Problem,
    runs: Source,
    response: str | None,
    weight: str | None,
    failed_value: float | None,
) -> Evidence:
    """Read a table of finished runs as evidence. The options are those of `analyze`."""
    table = read_runs(problem, runs, response, weight, failed_value)
    problem = table.problem
    known = None if problem.unspecified or table.weighted else recognize(problem, table.rows.x)
    if known and (known.scheme or known.design):
        interpretation = _as_points(table, known)
    else:
        interpretation = _as_samples(table)
    rows = interpretation.rows
    estimates = dict(interpretation.estimates)
    of_response = estimates.pop(RESPONSE, MarginInformation())
    doubts = (
        *problem.doubts,
        *of_response.doubts,
        *table.doubts,
        *interpretation.doubts,
        *_prediction_doubts(table),
    )
    options = {"response": response, "weight": weight, "failed-value": failed_value}
    information = RunInformation(
        table_options={key: str(value) for key, value in options.items() if value is not None},
        total_indices=_total_indices(table, interpretation, doubts),
        model_calls=int(np.sum(~table.rows.predicted)),
        sampling=interpretation.sampling,
        moments=of_response.moments,
        modes={key.name: estimate for key, estimate in estimates.items()},
        doubts=doubts,
    )
    if table.has_response_column and not problem.expression:
        column: str | None = RECORDED
    else:
        column = Question.of(problem, interpretation.inputs).responses.as_recorded_in(rows)
    return Evidence(Question.of(problem, interpretation.inputs, column), rows, information)


def _prediction_doubts(table: RunTable) -> list[Doubt]:
    """A doubt if estimates rest on a surrogate's predictions, whose errors the table lacks."""
    count = int(np.sum(table.rows.predicted & (table.rows.weight > 0)))
    if not count:
        return []
    reasons = (
        f"{count:,} rows of {table.place} are its predictions, and not runs of the model, so the "
        "interval leaves out its error"
    )
    return [SURROGATE_UNRELIABLE(reasons=reasons, remedy="Analyze the report instead.")]


def _total_indices(
    table: RunTable, interpretation: _Interpretation, doubts: tuple[Doubt, ...]
) -> dict[str, Indices]:
    """Total Sobol' indices, from pairs of rows that differ in one input, as Saltelli's do."""
    inputs = interpretation.inputs
    sampling = interpretation.sampling
    if not sampling or sampling.block_size <= 1 or len(inputs) > MOST_INPUTS_FOR_INDICES:
        return {}
    # The pairs must be unweighted samples of independent scalar inputs.
    if inputs.copulas or inputs.conditional or not table.problem.has_plain_inputs:
        return {}
    if table.problem.is_stochastic:  # whose own randomness would enter every index
        return {}
    if table.weighted or undermining(Undermines.PROBABILITY, doubts):
        return {}
    rows = interpretation.rows
    pairs = {name: pairs_differing_in(rows.x, i) for i, name in enumerate(inputs.names)}
    enough = {name: each for name, each in pairs.items() if each.shape[1] >= FEWEST_PAIRS}
    return indices_from_pairs(table.problem, rows, enough)


def _as_points(table: RunTable, known: Recognized) -> _Interpretation:
    """The rows as the points of a scheme, of a fixed design, or of both."""
    _require_complete(table, known)
    problem = table.problem
    parts = []
    estimates = {}
    doubts = []
    sampling = None
    if known.scheme:
        name, rule = known.scheme
        runs = order_tied_rows(rule.points, table.rows[known.scheme_rows])
        parts.append(_unweighted(runs, Stage.MOMENTS))
        for quantity in problem.responses().with_moments:
            moments, flaws = summarize(name, problem.inputs, rule, runs.quantities[quantity])
            estimates[quantity] = MarginInformation(moments=moments, doubts=tuple(flaws))
    matched = np.append(known.scheme_rows, known.design_rows)
    others = np.setdiff1d(np.arange(len(table.rows)), matched)
    if len(others):
        parts.append(_unweighted(table.rows[others], Stage.PROBE))
        reason = "repeat a point or are none of the points"
        numbers = listing(table.row_numbers[others])
        doubts.append(ROWS_UNUSED(rows=numbers, place=table.place, reason=reason))
    if known.design:
        design = known.design
        runs = replace(table.rows[known.design_rows], weight=design.weight, group=design.group)
        _require_some_response(table, runs)
        parts.append(runs)
        method = problem.spec.sampling.chosen
        sampling = SamplingInformation(method=method, weighting=DESIGNS[method].weighting)
    return _Interpretation(Runs.join(parts), problem.inputs, sampling, doubts, estimates)


def _require_complete(table: RunTable, known: Recognized) -> None:
    """Refuse a table in which a point has no row, or has no result and needs one."""
    problem = table.problem
    if table.rows.failed.all():
        raise InputError(f"{table.place}: {table.origin} is empty. Fill it in, or use --response.")
    if known.scheme and not known.design and (flaw := why_samples_are_needed(problem)):
        raise InputError(
            f"{table.place} holds the points of {known.scheme.name}, and point estimates {flaw}. "
            "Give sampling.samples, and run what `pemsens points` then writes."
        )
    unanswered = np.append(table.rows.failed, True)  # the last entry is for the row −1, or none
    missing = known.scheme_rows < 0 if problem.counts_failed_runs else unanswered[known.scheme_rows]
    if known.scheme and missing.any():
        name, rule = known.scheme
        raise missing_points(problem, name, rule.points, missing, 1)
    missing = known.design_rows < 0 if problem.keeps_going else unanswered[known.design_rows]
    if known.design and missing.any():
        first = len(known.scheme_rows) + 1
        raise missing_points(problem, problem.spec.sampling.chosen, known.design.x, missing, first)


def _unweighted(rows: Runs, stage: Stage) -> Runs:
    return replace(rows, weight=np.zeros(len(rows)), stage=np.full(len(rows), stage, np.uint8))


def _require_some_response(table: RunTable, rows: Runs) -> None:
    if rows.weighted().failed.all():
        raise InputError(f"{table.place}: no row has a response.")


def _as_samples(table: RunTable) -> _Interpretation:
    """The rows as random samples, which may be weighted, and may depend on each other in blocks."""
    _require_samples(table)
    problem = table.problem
    rows = table.rows
    count = int(np.count_nonzero(rows.weight))
    steps = [f"The response is {table.origin}, and the rows are taken for random samples."]
    if problem.modes:
        steps = ["The rows are taken for random samples."]
    block = blocks_of(rows.weighted().x)
    if block is not None:
        blocks = int(block.max()) + 1
        if blocks < FEWEST_ROWS:
            raise InputError(
                f"{table.place}: its rows only repeat {blocks}, so are no random samples."
            )
        steps.append(f"They share values within {blocks:,} blocks, so errors are of whole blocks.")
    size = 1.0 if block is None else block_size(block)
    group = np.zeros(len(rows), np.uint8)
    group[rows.weight > 0] = _groups(np.arange(count) if block is None else block)

    weighting: Weighting
    if table.weighted and problem.spec.sampling.weights == "likelihood-ratio":
        weighting = "designed"
        weight = rows.weight / len(rows)
    else:
        weighting = "independent" if block is None and not table.weighted else "relative"
        weight = _shares(rows.weight)
    rows = replace(rows, weight=weight, group=group)
    inputs = inputs_with_ranks(problem, rows)
    doubts = conformity_doubts(inputs, rows.weighted(), size)
    if weighting == "independent" and not doubts:
        doubts += randomness_doubts(inputs, rows.x)
    if problem.unspecified:
        doubts.append(RANKS_USED(names=listing(problem.unspecified)))
    if weighting == "relative":
        doubts += _collapse_doubts(weight, count)
    sampling = SamplingInformation(
        method="table", weighting=weighting, steps=tuple(steps), block_size=size
    )
    return _Interpretation(rows, inputs, sampling, doubts)


def _groups(block: Array) -> Array:
    """The group of each row, given its block.

    Blocks are dealt out at random, since neighbouring rows of a sorted table are not independent.
    """
    in_turn = np.resize(np.arange(GROUPS, dtype=np.uint8), int(block.max()) + 1)
    return np.random.default_rng(0).permutation(in_turn)[block]


def _shares(weight: Array) -> Array:
    """The weights divided by their sum, even if that would overflow."""
    scaled = weight / weight.max()
    return scaled / scaled.sum()


def _collapse_doubts(shares: Array, count: int) -> list[Doubt]:
    """A doubt if a few of the `count` weighted rows carry nearly all of the weight."""
    effective = 1 / (shares @ shares)
    if effective >= min(FEWEST_EFFECTIVE, LEAST_EFFECTIVE_SHARE * count):
        return []
    remedy = (
        "All were divided by their sum: if they are exact likelihood ratios, set "
        'sampling.weights = "likelihood-ratio".'
    )
    return [WEIGHTS_COLLAPSED(count=count, what="rows", effective=effective, remedy=remedy)]


def _is_star(table: RunTable) -> bool:
    """Whether the rows move one input at a time from a centre, as random samples never do."""
    # Discrete inputs mostly stay at one value, in random samples too.
    discrete = {v.name for v in table.problem.inputs.variables if v.marginal.stepped}
    continuous = [i for i, name in enumerate(table.names) if name not in discrete]
    if len(continuous) < 2 or table.weighted:
        return False
    x = table.rows.x[:STAR_ROWS, continuous]
    moved = np.sum(x != np.median(x, axis=0), axis=1)
    return bool(np.mean(moved <= 1) > STAR_SHARE)


def _require_samples(table: RunTable) -> None:
    """Refuse rows that lack results, or that cannot be random samples."""
    problem = table.problem
    rows = table.rows
    _require_some_response(table, rows)
    unanswered = rows.failed & (rows.weight > 0)
    if unanswered.any() and not problem.keeps_going:
        raise InputError(
            f"{table.place}: the response is missing or marks a failed run in row(s) "
            f"{listing(table.row_numbers[unanswered], 20)}. Fill them in, or set model.on_error = "
            '"continue" to bound P_f by counting them as safe and as failed, or to "failure" if no '
            "result means that the system fails."
        )
    scheme = problem.spec.moments.chosen
    is_named = scheme not in ("auto", "none")
    is_meant = is_named and (problem.spec.sampling.chosen == "none" or len(rows) < SCHEME_SIZED)
    if np.count_nonzero(rows.weight) < FEWEST_ROWS or is_meant or _is_star(table):
        what = scheme if is_named else "any scheme"
        raise InputError(
            f"{table.place}: its {len(rows)} row(s) are not the points of {what} for this study,"
            " and cannot serve as random samples. Compare them with what `pemsens points` writes."
        )
