"""Whether stored runs are still runs of the model that another study describes.

Formulas can be worked out again from the stored runs. A function, a program or a server cannot be
run again here, so nothing that it could have used may change.
"""

import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from pemsens.answer.axis_change import require_same_axis
from pemsens.errors import InputError, suggest
from pemsens.evidence import Evidence
from pemsens.expressions.expression import Expression
from pemsens.study.question import Question
from pemsens.study.study import Problem

# The keys of a distribution whose texts are words. Any other text is a formula.
_WORD_KEYS = ("distribution", "interpolation")


def require_same_model(evidence: Evidence, question: Question) -> None:
    """Refuse a question whose version, constants or axis could have given other runs."""
    _require_same_version(evidence.asked.problem, question.problem)
    stored = evidence.asked.problem.constants
    constants = question.problem.constants
    for name in stored | constants:
        if stored.get(name) != constants.get(name) and could_affect_runs(
            evidence, question.problem, name
        ):
            raise _stale_runs_error(evidence, question.problem, name)
    require_same_axis(evidence, question)


def _require_same_version(original: Problem, problem: Problem) -> None:
    """Refuse a study that states another version of the model than the runs were made with."""
    stored = original.spec.model and original.spec.model.version
    stated = problem.spec.model and problem.spec.model.version
    if stored and stated and stored != stated:
        raise InputError(f"model.version: the stored runs are of '{stored}'. Run the study.")


def require_changeable_constants(
    evidence: Evidence, before: Problem, scenarios: Sequence[Problem]
) -> None:
    """Refuse a what-if that sets a constant for which no value could be answered.

    That is one which nothing uses, most likely a misspelling; or a new one that the model could
    have taken.
    """
    for problem in scenarios:
        for name, value in problem.spec.constants.items():
            if before.constants.get(name) == value:
                continue
            if could_affect_runs(evidence, problem, name):
                if name not in evidence.asked.problem.constants:
                    raise _stale_runs_error(evidence, problem, name)
            elif not any(name in _names_in_formulas(scenario) for scenario in scenarios):
                hint = _suggestion(evidence, problem, name)
                raise InputError(
                    f"constants.{name}: nothing in the study uses it, so it would change "
                    f"nothing. {hint}"
                )


def could_affect_runs(evidence: Evidence, problem: Problem, name: str) -> bool:
    """Whether the stored runs could differ if `problem` added, changed or removed this constant.

    A variable without a spread is a constant too.
    """
    original = evidence.asked.problem
    model = original.spec.model
    was_defined = name in original.constants
    if not (model and model.has_solver):
        # A table's results came from a model that the study does not name. A constant that no
        # formula accounts for can only have been meant for that model.
        return (
            was_defined
            and _rests_on_a_table(evidence)
            and name not in _names_in_formulas(original) | _names_in_formulas(problem)
        )
    is_variable = name in original.spec.variables or name in problem.spec.variables
    arguments = evidence.information.model_arguments
    if arguments is None:
        # A program refuses to start with a name that the study lacks, and a server gets only the
        # variables. So neither has used a constant that is brought in for a formula. The same is
        # taken for granted of a function whose arguments are not known.
        return was_defined or is_variable or name not in _names_in_formulas(problem)
    if model.array and is_variable:
        return True
    return name in arguments or unicodedata.normalize("NFKC", name) in arguments


def _rests_on_a_table(evidence: Evidence) -> bool:
    """Whether runs that no solver made hold results which the study's formulas do not give."""
    responses = evidence.asked.responses
    return bool(responses.column or responses.missing() or not responses.formulas_in_use)


def _stale_runs_error(evidence: Evidence, problem: Problem, name: str) -> InputError:
    """The refusal of a constant that could have given other runs."""
    original = evidence.asked.problem
    place = f"variables.{name}" if name in problem.spec.variables else f"constants.{name}"
    if name in original.constants and name in problem.constants:
        return InputError(f"{place}: the stored runs used another value. Run the study.")
    if name in original.constants:
        return InputError(
            f"{place}: the stored runs used the value {original.constants[name]:g}, and this "
            "study gives none. State it, or run the study."
        )
    message = f"{place}: the stored runs were made without it, and the model could take it."
    if name in (evidence.information.model_arguments or ()):
        return InputError(f"{message} Run the study.")
    return InputError(f"{message} Run the study. {_suggestion(evidence, problem, name)}")


def _suggestion(evidence: Evidence, problem: Problem, name: str) -> str:
    """A sentence on what a misspelt constant may mean: another one, or a function's argument."""
    arguments = evidence.information.model_arguments or ()
    taken = {name, *problem.spec.variables, *problem.spec.axes}
    choices = dict.fromkeys([*problem.spec.constants, *arguments])
    return suggest(name, [choice for choice in choices if choice not in taken])


def _names_in_formulas(problem: Problem) -> set[str]:
    """Every name in the study's formulas, including those of the variables' parameters."""
    formulas = [*problem.modes.values(), *(seen.formula for seen in problem.observations)]
    formulas += filter(None, [problem.expression, problem.loss])
    for variable in problem.spec.variables.values():
        formulas += _parameter_formulas(variable.recipe)
    return {name for formula in formulas for name in formula.names}


def _parameter_formulas(settings: Any) -> Iterator[Expression]:
    """The formulas among a distribution's settings, at any depth."""
    if isinstance(settings, str):
        yield Expression(settings)
    elif isinstance(settings, list):
        for item in settings:
            yield from _parameter_formulas(item)
    elif isinstance(settings, dict):
        for key, item in settings.items():
            if key not in _WORD_KEYS:
                yield from _parameter_formulas(item)
