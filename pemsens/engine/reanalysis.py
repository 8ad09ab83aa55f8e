"""Another response, threshold or set of knots, from the runs of an earlier result."""

from dataclasses import replace

import numpy as np

from pemsens.engine.assemble import assemble
from pemsens.engine.stored import lasting_doubts, resampled, under_new_law
from pemsens.engine.tail_check import EVIDENCE, doubt_without_sampling
from pemsens.errors import InputError, suggest
from pemsens.evaluations import Array, Stage
from pemsens.models.model import Model
from pemsens.pem.schemes import SCHEMES, make_rule, summarize
from pemsens.reconstruction.methods import best_estimate, reconstruct
from pemsens.records import Doubt, Moments
from pemsens.result import Result
from pemsens.study.study import Problem, problem_of


def reanalyze(problem: Problem, earlier: Result, response: str | None) -> Result:
    before, stored = problem_of(earlier.study), earlier.archive.evaluations
    inherited = {
        name: v
        for name, v in before.settings["variables"].items()
        if name not in problem.spec.variables or name in problem.unspecified
    }
    changes = {f"variables.{name}": spec for name, spec in inherited.items()}
    if not problem.spec.variables and "correlations" not in problem.settings:
        changes["correlations"] = before.settings.get("correlations")
    problem = problem.updated(changes) if changes else problem
    rows = replace(stored, response=response_under(problem, earlier, response))
    same_response = np.array_equal(rows.response, stored.response, equal_nan=True)
    newly_undefined = np.isnan(rows.response) & ~np.isnan(stored.response) & (rows.weight > 0)
    if newly_undefined.any() and not problem.keeps_going:
        raise InputError(
            f"The new response is undefined for {newly_undefined.sum():,} runs. Mend it, or set "
            'model.on_error = "continue".'
        )
    inputs, rows, unseen = under_new_law(earlier, problem, rows)
    same_law = rows.weight is stored.weight
    doubts, sampled = lasting_doubts(earlier), None
    moments = _moments(problem, earlier, rows.response, same_response, doubts) if same_law else None
    if earlier.sampling:
        sampled = resampled(earlier, problem, inputs, rows, unseen)
        if not same_response or problem.limit != before.limit:
            doubts += _aimed_elsewhere(earlier)
    elif moments:
        reconstructions = reconstruct(moments, problem.limit)
        doubts += doubt_without_sampling(best_estimate(reconstructions), reconstructions, doubts)
    else:
        raise InputError(
            "The report holds only point estimates, which do not suit this study. Run it."
        )
    unchanged = same_law and same_response and problem.limit == before.limit
    return assemble(
        problem,
        rows,
        model_calls=earlier.model_calls,
        moments=moments,
        form=earlier.form if unchanged else None,
        sampled=sampled,
        seed=earlier.sampling.seed if earlier.sampling else None,
        doubts=doubts,
    )


def response_under(problem: Problem, earlier: Result, name: str | None) -> Array:
    before, rows = problem_of(earlier.study), earlier.archive.evaluations
    old, new = (p.spec.model.expression if p.spec.model else None for p in (before, problem))
    old_constants, constants = before.constants, {**before.constants, **problem.constants}
    if name == "response" or (not name and new in (None, old) and constants == old_constants):
        return rows.response
    if earlier.surrogate:
        raise InputError(
            "A surrogate predicts only the response that it was trained on. Run the new study: "
            "its journal gives the finished runs for nothing."
        )
    if name:
        if name not in rows.outputs:
            hint = suggest(name, [*rows.outputs, "response"])
            raise InputError(f"The report has no output '{name}'. {hint}")
        return np.where(np.isfinite(rows.outputs[name]), rows.outputs[name], np.nan)
    expression = problem.expression or before.expression
    for constant in (k for k, value in old_constants.items() if constants[k] != value):
        # A function or a program may have used it too, and its code is not at hand to tell.
        if not expression or (before.spec.model and before.spec.model.has_solver):
            raise InputError(
                f"constants.{constant}: the stored runs used another value. Run the study."
            )
    if not expression:
        return rows.response
    outputs = (
        {"response": rows.response, **rows.outputs}
        if "response" not in earlier.archive.names
        else rows.outputs
    )
    return Model(earlier.archive.names, constants, expression).response(rows.x, outputs)


def _moments(
    problem: Problem, earlier: Result, response: Array, same_response: bool, doubts: list[Doubt]
) -> Moments | None:
    if not earlier.moments or problem.spec.moments.chosen == "none":
        return None
    if same_response:
        doubts += [doubt for doubt in earlier.warnings if doubt.code in EVIDENCE]
        return earlier.moments
    before = problem_of(earlier.study)
    name = before.spec.moments.chosen
    # After `auto`, its probes say nothing of another response, and the samples serve better.
    if name == "auto" and earlier.sampling:
        return None
    name = name if name in SCHEMES else "zhao-ono"
    rule = make_rule(name, before.inputs, before.spec.moments.points)
    own = earlier.archive.evaluations.stage == Stage.MOMENTS
    if own.sum() != len(rule.points):
        return None
    moments, found = summarize(name, before.inputs, rule, response[own])
    doubts += found
    return moments


def _aimed_elsewhere(earlier: Result) -> list[Doubt]:
    if earlier.surrogate:
        message = "The surrogate was trained for another threshold. Run the new study instead."
        return [Doubt(code="surrogate-unreliable", message=message)]
    if earlier.sampling and earlier.sampling.method in ("importance", "subset"):
        message = (
            "These samples were aimed at the earlier failure region. A rare failure elsewhere "
            "could be missed: run the new study to be sure."
        )
        return [Doubt(code="aimed-elsewhere", message=message)]
    return []
