"""Builds the model that a study names. This is where users' code is first loaded."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from pemsens.core.runs import SEED
from pemsens.errors import InputError
from pemsens.models.function import PythonFunction
from pemsens.models.model import Model
from pemsens.models.output_patterns import OutputPattern
from pemsens.models.program import Program
from pemsens.models.responses import RECORDED
from pemsens.models.solver import SINGLE_OUTPUT, Identity, Solver, columns_by_variable
from pemsens.models.umbridge import Server
from pemsens.study.schema import ModelSpec
from pemsens.study.study import Problem

# Where failed runs count as failures, samplers seek them, and their folders would fill the disk.
MOST_KEPT_FAILURES = 10


def build_model(problem: Problem, scratch: Path | None = None) -> Model:
    """The study's formulas, and its solver if it has one.

    `scratch` is the folder in which a program's runs take place.
    """
    spec = problem.spec.model or ModelSpec()
    if spec.solver:
        return Model(problem.responses(), _SOLVERS[spec.solver](problem, spec, scratch))
    if spec.stochastic and (problem.expression or problem.modes):
        raise InputError(
            "model.stochastic: a formula draws no random numbers. Add its scatter as one more "
            "variable, or use `points` and `analyze` for a model that runs elsewhere."
        )
    if not (problem.expression or problem.modes):
        raise InputError(
            "model: the study has no expression, python or command. Add one, or use `points` and "
            "`analyze` to run the model elsewhere."
        )
    _require_enough_outputs(problem, [])
    return Model(problem.responses())


def identity_of(problem: Problem, solver: Solver) -> Identity:
    """What a journal knows the model by: the solver, and what the study says of it."""
    spec = problem.spec.model or ModelSpec()
    stated = {"model.version": repr(spec.version), "model.stochastic": repr(spec.stochastic)}
    identity = solver.identity
    keys = identity.keys
    if spec.version is not None or spec.stochastic:  # otherwise the solver's own keys must stand
        keys = [f"{key} {stated}" for key in keys]
    return Identity(keys, {**identity.parts, **stated}, identity.address)


def _require_enough_outputs(problem: Problem, outputs: Sequence[str]) -> None:
    """Refuse, before any run, a study whose quantities would not follow from these outputs."""
    problem.responses().require(outputs)
    has_failure = problem.expression or problem.modes or RECORDED in outputs
    if len(outputs) > 1 and problem.responses().needs_response and not has_failure:
        raise InputError("model: with several outputs, add an expression for the response.")


def _function(problem: Problem, spec: ModelSpec, _: Path | None) -> Solver:
    """A Python function, whose outputs cannot be checked until it has run."""
    assert spec.python is not None
    return PythonFunction(
        spec.python,
        problem.folder,
        list(columns_by_variable(problem.inputs.coordinates)),
        problem.constants,
        vectorized=spec.vectorized,
        array_columns=problem.columns if spec.array else (),
        files=[problem.folder / name for name in spec.files],
        axis=problem.axis,
        stochastic=spec.stochastic,
    )


def _program(problem: Problem, spec: ModelSpec, scratch: Path | None) -> Solver:
    """An external program, to whose templates the axis's positions are constants such as t[3]."""
    assert spec.command is not None
    _require_enough_outputs(problem, list(spec.outputs) or [SINGLE_OUTPUT])
    axis = problem.axis
    positions = dict(zip(axis.columns(axis.name), axis.positions, strict=True))
    outputs = {
        name: OutputPattern(
            output.pattern, output.file, len(axis) if output.along else None, output.array
        )
        for name, output in spec.outputs.items()
    }
    return Program(
        spec.command,
        problem.folder,
        problem.inputs.names,
        problem.constants | positions,
        templates=spec.templates,
        files=spec.files,
        outputs=outputs,
        timeout=spec.timeout,
        scratch=scratch,
        most_kept=MOST_KEPT_FAILURES if problem.counts_failed_runs else math.inf,
        stochastic=spec.stochastic,
    )


def _server(problem: Problem, spec: ModelSpec, _: Path | None) -> Solver:
    """A UM-Bridge server, which gets every variable, even one without spread, and no constants."""
    server = spec.umbridge
    assert server
    outputs = server.outputs or server.arrays or [SINGLE_OUTPUT]
    _require_enough_outputs(problem, outputs)
    if spec.stochastic and SEED in server.config:
        raise InputError(
            f"model.umbridge.config.{SEED}: a stochastic model gets each run's own seed under this "
            "name. Remove it; sampling.seed makes the study repeatable."
        )
    variables = problem.spec.variables
    return Server(
        server.url,
        server.name,
        server.config,
        inputs=problem.coordinates_of(problem.columns),
        fixed={name: value for name, value in problem.constants.items() if name in variables},
        outputs=outputs,
        arrays=server.arrays,
        axis=problem.axis,
        timeout=spec.timeout,
        stochastic=spec.stochastic,
    )


_SOLVERS: dict[str, Callable[[Problem, ModelSpec, Path | None], Solver]] = {
    "python": _function,
    "command": _program,
    "umbridge": _server,
}
