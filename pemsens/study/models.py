"""Builds the model that a study names. This is where users' code is first loaded."""

from pathlib import Path

from pemsens.errors import InputError
from pemsens.models.function import PythonFunction
from pemsens.models.model import Model
from pemsens.models.program import Output, Program
from pemsens.models.solver import SINGLE_OUTPUT, Solver
from pemsens.study.schema import ModelSpec
from pemsens.study.study import Problem


def build_model(problem: Problem, runs: Path | None = None) -> Model:
    """`runs` is the folder in which a program's runs take place."""
    spec, names, constants = (
        problem.spec.model or ModelSpec(),
        problem.inputs.names,
        problem.constants,
    )
    responses, axis = problem.responses(), problem.axis
    if not (spec.has_solver or problem.expression or problem.modes):
        raise InputError(
            "model: the study has no expression, python or command. Add one, or use `points` and "
            "`analyze` to run the model elsewhere."
        )
    solver: Solver | None = None
    if spec.python is not None:
        files = [problem.folder / name for name in spec.files]
        solver = PythonFunction(
            spec.python,
            problem.folder,
            names,
            constants,
            vectorized=spec.vectorized,
            files=files,
            axis=axis,
        )
    else:  # a function's outputs are unknown until it has run
        outputs = (list(spec.outputs) or [SINGLE_OUTPUT]) if spec.command else []
        responses.require(outputs)
    if spec.command is not None:
        if (
            len(spec.outputs) > 1
            and not (problem.expression or problem.modes)
            and "response" not in spec.outputs
        ):
            raise InputError("model: with several outputs, add an expression for the response.")
        solver = Program(
            spec.command,
            problem.folder,
            names,
            constants
            | (dict(zip(axis.columns(axis.name), axis.positions, strict=True)) if axis else {}),
            templates=spec.templates,
            files=spec.files,
            outputs={
                name: Output(
                    out.pattern, out.file, axis.columns(name) if axis and out.along else ()
                )
                for name, out in spec.outputs.items()
            },
            timeout=spec.timeout,
            runs=runs,
        )
    return Model(responses, solver)
