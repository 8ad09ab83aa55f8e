"""The samples of a finished result, made ready for another question."""

from dataclasses import replace

import numpy as np

from pemsens.engine.sampled import Sampled
from pemsens.errors import InputError
from pemsens.evaluations import Evaluations
from pemsens.inputs.joint import Inputs
from pemsens.inputs.marginals import Ranks
from pemsens.inputs.variable import Variable
from pemsens.planning.reweighting import reweighted
from pemsens.records import Doubt, Sampling
from pemsens.result import Result
from pemsens.study.study import Problem, problem_of

# Doubts about the rows themselves, which hold for whatever is later made of them.
LASTING_DOUBTS = (
    "surrogate-unreliable",
    "distribution-mismatch",
    "correlation-mismatch",
    "ranks-used",
    "units-differ",
    "aimed-elsewhere",
    "mode-missed",
)


def inputs_with_ranks(problem: Problem, names: tuple[str, ...], rows: Evaluations) -> Inputs:
    """The inputs in the order of `names`; a column's ranks stand in for a law not given."""
    if names == problem.inputs.names:
        return problem.inputs
    stated = {variable.name: variable for variable in problem.inputs.variables}
    weighted = rows.weighted()
    weight = weighted.weight if np.ptp(weighted.weight) else None
    variables = [
        stated.get(name)
        or Variable(
            name, Ranks.of(weighted.x[:, i], weight), unit=problem.spec.variables[name].unit
        )
        for i, name in enumerate(names)
    ]
    return Inputs(variables, problem.correlations)


def require_samples(result: Result) -> Sampling:
    if not isinstance(result, Result):
        raise InputError("Expected a Result, from pemsens.run, pemsens.analyze or pemsens.load.")
    if result.sampling is None:
        raise InputError(
            "This report holds no samples, only point estimates. Run the study with a sampling "
            "method; for a costly model, use surrogate."
        )
    return result.sampling


def lasting_doubts(result: Result) -> list[Doubt]:
    return [doubt for doubt in result.warnings if doubt.code in LASTING_DOUBTS]


def stored_inputs(result: Result) -> Inputs:
    return inputs_with_ranks(
        problem_of(result.study), result.archive.names, result.archive.evaluations
    )


def under_new_law(
    result: Result, problem: Problem, rows: Evaluations
) -> tuple[Inputs, Evaluations, float]:
    """The inputs of `problem`, the result's `rows` reweighted, and the P_f that they may miss."""
    names, old = result.archive.names, stored_inputs(result)
    random = {*problem.inputs.names, *problem.unspecified}
    for name in sorted(random ^ set(names)):
        change = "is not an input of the report" if name in random else "must stay a random input"
        raise InputError(f"variables.{name}: {change}. That needs new runs of the model.")
    stated = {variable.name: variable for variable in problem.inputs.variables}
    new = Inputs([stated.get(v.name, v) for v in old.variables], problem.correlations)
    return new, *reweighted(rows, old, new, problem.limit)


def resampled(
    result: Result, problem: Problem, inputs: Inputs, rows: Evaluations, unseen: float
) -> Sampled:
    sampling = require_samples(result)
    untouched = rows.weight is result.archive.evaluations.weight
    weighting = sampling.weighting
    if weighting == "independent" and not untouched:
        weighting = "designed"
    sampled = Sampled.of(sampling.method, problem, inputs, rows, weighting)
    return replace(sampled, surrogate=result.surrogate, unseen=unseen)
