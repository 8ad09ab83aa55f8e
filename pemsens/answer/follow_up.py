"""Another question for the evidence behind a result."""

from dataclasses import replace
from typing import Any

from pemsens.answer.answer import answer
from pemsens.answer.compatibility import could_affect_runs
from pemsens.errors import InputError
from pemsens.models.responses import RECORDED
from pemsens.result import Result
from pemsens.study.question import Question
from pemsens.study.study import Problem


def require_samples(result: Result) -> None:
    """Refuse anything but a result that holds weighted samples."""
    if not isinstance(result, Result):
        raise InputError("Expected a Result, from pemsens.run, pemsens.analyze or pemsens.load.")
    if result.sampling is None:
        raise InputError(
            "This report holds no samples, only point estimates. Run the study with a sampling "
            "method; for a costly model, use surrogate."
        )


def require_failure(result: Result) -> None:
    """Refuse the result of a study that only describes its outputs."""
    if result.archive.question.responses.lacks_failure(result.archive.rows):
        raise InputError("The study defines no failure. Add model.expression, [modes] or [limits].")


def follow_up(result: Result, problem: Problem) -> Question:
    """The question that `problem` asks about the same response as the result.

    A response that was a stored column stays that column, so no constant can move it.
    """
    earlier = result.archive.question.responses
    if earlier.column:
        for name, value in earlier.constants.items():
            if problem.constants.get(name, value) != value:
                raise InputError(
                    f"constants.{name}: the response is a stored column, and not the study's "
                    "expression, so the runs cannot say what another value does. Run the study."
                )
    return result.archive.evidence.asked.for_study(problem, earlier.column)


def reanalyzed(earlier: Result, problem: Problem, response: str | None) -> Result:
    """The answer to another study from the runs of an earlier result.

    `response` names a stored output to take for the response, or else the earlier response itself.
    """
    evidence = earlier.archive.evidence
    problem = _completed(problem, earlier, keep_response=response == RECORDED)
    same_expression = _expression_text(problem) == _expression_text(
        earlier.archive.question.problem
    )
    if response in (None, RECORDED) and same_expression:
        return answer(evidence, follow_up(earlier, problem))
    if problem.expression and RECORDED in problem.expression.missing(earlier.archive.names):
        # The name means the response of that result, which need not be the original one.
        outputs = {RECORDED: earlier.archive.evaluations.response, **evidence.rows.outputs}
        evidence = replace(evidence, rows=evidence.rows.with_outputs(outputs))
        if not earlier.archive.question.responses.same_as(evidence.asked.responses):
            evidence = replace(evidence, predictive=None)  # which holds only the original response
    return answer(evidence, evidence.asked.for_study(problem, response))


def _expression_text(problem: Problem) -> str | None:
    return problem.expression.text if problem.expression else None


def _completed(problem: Problem, earlier: Result, keep_response: bool) -> Problem:
    """The study, with what it leaves unsaid taken from the earlier result's.

    With `keep_response`, the earlier expression and constants replace the study's as well.
    """
    before = earlier.archive.question.problem
    spec = problem.spec
    changes: dict[str, Any] = {}
    withheld = set() if keep_response else _withheld_constants(problem, earlier)
    for name, variable in before.settings["variables"].items():
        if name not in (*spec.variables, *spec.constants, *withheld) or name in problem.unspecified:
            changes[f"variables.{name}"] = variable
    for name, value in before.spec.constants.items():
        is_unsaid = name not in spec.constants and name not in withheld
        if name not in spec.variables and (keep_response or is_unsaid):
            changes[f"constants.{name}"] = value

    defines_failure = problem.modes or problem.expression or spec.failure.model_fields_set
    if before.modes and not defines_failure:
        changes["modes"] = before.spec.modes
        changes["limits"] = before.settings.get("limits")
        changes["failure"] = before.settings.get("failure")
    if before.loss and not (problem.loss or defines_failure):
        changes["loss"] = before.settings["loss"]
    if not spec.variables:  # a study that lists its variables says all there is about them
        for key in ("axes", "observations", "correlations"):
            if key not in problem.settings:
                changes[key] = before.settings.get(key)
    if before.counts_failed_runs and "on_error" not in problem.settings.get("model", {}):
        changes["model.on_error"] = "failure"
    if before.is_stochastic:  # which is a fact of the runs, whatever the study says
        changes["model.stochastic"] = True
    if (keep_response and problem.expression) or (before.expression and not problem.expression):
        changes["model.expression"] = _expression_text(before)
    return replace(problem, fits=before.fits | problem.fits).updated(changes)


def _withheld_constants(problem: Problem, earlier: Result) -> set[str]:
    """The earlier constants that the study does not give to its function.

    The study means the function's defaults for them, so they are not left unsaid.
    """
    if not problem.spec.model or problem.spec.model.python is None:
        return set()
    evidence = earlier.archive.evidence
    omitted = evidence.asked.problem.constants.keys() - problem.constants.keys()
    return {name for name in omitted if could_affect_runs(evidence, problem, name)}
