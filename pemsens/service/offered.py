"""The one check between a request and a model's code, which every job that runs a model passes."""

from dataclasses import replace
from typing import Any

from pemsens.errors import InputError, listing
from pemsens.service.settings import RegisteredModel, Settings
from pemsens.study.models import build_model
from pemsens.study.study import Problem

_SET_BY_REQUESTS = ("expression", "on_error", "version")


def with_offered_model(problem: Problem, settings: Settings) -> Problem:
    """The problem with the folder of its registered model.

    It is refused if it would run code that the operator does not offer, or would set an argument
    that the operator's own study does not. It may have come through any number of what-ifs.
    """
    if not (problem.spec.model and problem.spec.model.has_solver):
        return problem
    model = _operator_keys(problem.settings["model"])
    matching = [one for one in settings.models.values() if _operator_keys(one.model) == model]
    if not matching:
        raise InputError("model: this service no longer offers the model of that analysis.")
    # Two registered studies may have the same [model], in other folders or with other inputs.
    offered = min(
        matching, key=lambda one: (one.folder != problem.folder, len(_beyond(problem, one)))
    )
    problem = replace(problem, folder=offered.folder)
    # Only a function can have optional arguments. A template needs every name that it uses.
    names = _beyond(problem, offered) if "python" in model else []
    if names:
        solver = build_model(problem).solver
        assert solver
        if solver.arguments is not None:  # a name that only formulas use does no harm
            names = [name for name in names if name in solver.arguments]
    if names:
        raise InputError(
            f"'{names[0]}' is not an input of this model, which has: "
            f"{listing(offered.input_names, 30)}. Choose another name for it."
        )
    return problem


def _beyond(problem: Problem, offered: RegisteredModel) -> list[str]:
    """The names that a model could be given, other than those that its operator offers."""
    spec = problem.spec
    names = {*spec.variables, *spec.constants, *spec.axes}
    return sorted(names - {*offered.input_names, *offered.axes})


def _operator_keys(model: dict[str, Any]) -> dict[str, Any]:
    """The part of a [model] table that no request can set."""
    keys = {"stochastic": False} | model
    return {key: value for key, value in keys.items() if key not in _SET_BY_REQUESTS}
