"""Another question for the evidence behind a result."""

from pemsens.errors import InputError
from pemsens.result import Result
from pemsens.study.question import Question
from pemsens.study.study import Problem


def require_samples(result: Result) -> None:
    if not isinstance(result, Result):
        raise InputError("Expected a Result, from pemsens.run, pemsens.analyze or pemsens.load.")
    if result.sampling is None:
        raise InputError(
            "This report holds no samples, only point estimates. Run the study with a sampling "
            "method; for a costly model, use surrogate."
        )


def follow_up(result: Result, problem: Problem) -> Question:
    """A response that was a column stays that column, and no constant can then move it."""
    earlier = result.archive.question.responses
    for name, value in earlier.constants.items():
        if earlier.column and problem.constants.get(name, value) != value:
            raise InputError(
                f"constants.{name}: the response is a stored column, and not the study's "
                "expression, so the runs cannot say what another value does. Run the study."
            )
    return result.archive.evidence.asked.restated(problem, earlier.column)
