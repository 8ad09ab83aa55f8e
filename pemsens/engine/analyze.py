"""The analysis of runs that are already finished."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pemsens.engine.assemble import assemble
from pemsens.engine.conformity import conformity_doubts
from pemsens.engine.reanalysis import reanalyze
from pemsens.engine.recognition import Recognized, missing_points, recognize, untie
from pemsens.engine.sampled import Sampled
from pemsens.engine.stored import inputs_with_ranks
from pemsens.engine.tail_check import doubt_without_sampling
from pemsens.errors import InputError, listing
from pemsens.evaluations import Array, Evaluations, Stage
from pemsens.pem.schemes import summarize
from pemsens.reconstruction.methods import best_estimate, reconstruct
from pemsens.records import Doubt, Moments, Weighting
from pemsens.result import Result
from pemsens.sampling.designs import DESIGNS
from pemsens.study.study import Study, problem_of

if TYPE_CHECKING:
    from pemsens.engine.columns import Runs
    from pemsens.tables.reader import Source

GROUPS = 64
FEWEST_ROWS = 5


def analyze(
    study: Study, runs: "Source | Result", *, response: str | None = None, weight: str | None = None
) -> Result:
    """The full result from a table (a file or a DataFrame) or an earlier result. No model runs.

    Rows are taken for random samples, unless they are the points that `points` gives.
    """
    if isinstance(runs, Result):
        if weight:
            raise InputError("weight: a report carries its own weights.")
        return reanalyze(problem_of(study), runs, response)
    from pemsens.engine.columns import read_runs

    table = read_runs(problem_of(study), runs, response, weight)
    problem, rows, doubts = table.problem, table.rows, table.doubts
    moments = sampled = None
    known = None if problem.unspecified or table.weighted else recognize(problem, rows.x)
    if known and (known.scheme or known.design):
        _require_complete(table, known)
        rows, moments, sampled = _from_points(table, known)
    else:
        sampled = _from_samples(table)
        rows = sampled.rows
    if moments and not sampled:
        reconstructions = reconstruct(moments, problem.limit)
        doubts += doubt_without_sampling(best_estimate(reconstructions), reconstructions, doubts)
    return assemble(
        problem, rows, model_calls=len(rows), moments=moments, sampled=sampled, doubts=doubts
    )


def _require_complete(table: "Runs", known: Recognized) -> None:
    if np.isnan(table.rows.response).all():
        raise InputError(f"{table.place}: {table.origin} is empty. Fill it in, or use --response.")
    unanswered = np.append(np.isnan(table.rows.response), True)  # and −1 means no row at all
    if known.scheme and unanswered[known.scheme_rows].any():
        name, rule = known.scheme
        raise missing_points(table.problem, name, rule.points, unanswered[known.scheme_rows], 1)
    missing = known.design_rows < 0 if table.problem.keeps_going else unanswered[known.design_rows]
    if known.design and missing.any():
        method, first = table.problem.spec.sampling.chosen, len(known.scheme_rows) + 1
        raise missing_points(table.problem, method, known.design.x, missing, first)


def _from_points(
    table: "Runs", known: Recognized
) -> tuple[Evaluations, Moments | None, Sampled | None]:
    problem, parts = table.problem, []
    moments = sampled = None
    if known.scheme:
        name, rule = known.scheme
        own = untie(rule.points, table.rows[known.scheme_rows])
        parts.append(_unweighted(own, Stage.MOMENTS))
        moments, doubts = summarize(name, problem.inputs, rule, parts[0].response)
        table.doubts.extend(doubts)
    others = np.setdiff1d(
        np.arange(len(table.rows)), np.append(known.scheme_rows, known.design_rows)
    )
    if len(others):
        parts.append(_unweighted(table.rows[others], Stage.PROBE))
        message = (
            f"Row(s) {listing(table.row_numbers[others])} of {table.place} repeat a point or are "
            "none of the points, and were not used."
        )
        table.doubts.append(Doubt(code="rows-unused", message=message))
    if known.design:
        parts.append(
            replace(
                table.rows[known.design_rows], weight=known.design.weight, group=known.design.group
            )
        )
        _require_some_response(table, parts[-1])
    rows = Evaluations.join(parts)
    if known.design:
        spec = problem.spec.sampling
        weighting: Weighting = "independent" if DESIGNS[spec.chosen].independent else "designed"
        sampled = Sampled.of(spec.chosen, problem, problem.inputs, rows, weighting)
    return rows, moments, sampled


def _unweighted(rows: Evaluations, stage: Stage) -> Evaluations:
    return Evaluations.of(rows.x, rows.response, stage, rows.outputs)


def _require_some_response(table: "Runs", rows: Evaluations) -> None:
    if np.isnan(rows.weighted().response).all():
        raise InputError(f"{table.place}: no row has a response.")


def _from_samples(table: "Runs") -> Sampled:
    problem, rows = table.problem, table.rows
    _require_samples(table)
    count = int(np.count_nonzero(rows.weight))
    ratios = table.weighted and problem.spec.sampling.weights == "likelihood-ratio"
    # Groups are dealt at random, since neighbouring rows of a sorted table are not independent.
    group = np.zeros(len(rows), np.uint8)
    group[rows.weight > 0] = np.random.default_rng(0).permutation(
        np.resize(np.arange(GROUPS, dtype=np.uint8), count)
    )
    weight = rows.weight / len(rows) if ratios else _shares(rows.weight)
    rows = replace(rows, weight=weight, group=group)
    inputs = inputs_with_ranks(problem, table.names, rows)
    weighting: Weighting = "designed" if ratios else "relative" if table.weighted else "independent"
    table.doubts.extend(conformity_doubts(inputs, rows.weighted()))
    if problem.unspecified:
        message = (
            f"The study gives no distribution for {listing(problem.unspecified)}, so ranks stand "
            "in. They say nothing beyond the rows, and give no derivative by a mean or std."
        )
        table.doubts.append(Doubt(code="ranks-used", message=message))
    if weighting == "relative" and 1 / (weight @ weight) < min(30, 0.02 * count):
        message = (
            "A few rows carry the sum of the weights, by which all were divided. If they are "
            'exact likelihood ratios, set sampling.weights = "likelihood-ratio".'
        )
        table.doubts.append(Doubt(code="weights-collapsed", message=message))
    step = f"The response is {table.origin}, and the rows are taken for random samples."
    return Sampled.of("table", problem, inputs, rows, weighting, (step,))


def _shares(weight: Array) -> Array:
    scaled = weight / weight.max()
    return scaled / scaled.sum()


def _is_star(table: "Runs") -> bool:
    """Whether the rows move one input at a time from a centre, as random samples never do."""
    x = table.rows.x[:5000]
    moved = np.sum(x != np.median(x, axis=0), axis=1)
    return x.shape[1] > 1 and not table.weighted and bool(np.mean(moved <= 1) > 0.9)


def _require_samples(table: "Runs") -> None:
    problem, rows = table.problem, table.rows
    unanswered = np.isnan(rows.response) & (rows.weight > 0)
    _require_some_response(table, rows)
    if unanswered.any() and not table.problem.keeps_going:
        raise InputError(
            f"{table.place}: the response is missing or not finite in row(s) "
            f"{listing(table.row_numbers[unanswered], 20)}. Fill them in, or set model.on_error = "
            '"continue" to bound P_f by counting them as safe and as failed.'
        )
    scheme = problem.spec.moments.chosen
    named = scheme not in ("auto", "none")
    scheme_meant = named and (problem.spec.sampling.chosen == "none" or len(rows) < 30)
    if np.count_nonzero(rows.weight) < FEWEST_ROWS or scheme_meant or _is_star(table):
        what = scheme if named else "any scheme"
        raise InputError(
            f"{table.place}: its {len(rows)} row(s) are not the points of {what} for this study,"
            " and cannot serve as random samples. Compare them with what `pemsens points` writes."
        )
