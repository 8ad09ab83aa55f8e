"""The points of a study that are known before any run: a scheme's, and a fixed design's."""

from dataclasses import replace

import numpy as np

from pemsens.collect.points_along import output_columns
from pemsens.collect.samplers import fixed_design
from pemsens.collect.streaming import drawn
from pemsens.core.axis import Coordinate
from pemsens.core.runs import SEED, Array, Runs
from pemsens.errors import InputError
from pemsens.execution.seeds import seeds_of
from pemsens.models.responses import RECORDED
from pemsens.pem.rule import Rule
from pemsens.pem.schemes import make_rule
from pemsens.sampling.designs.table import DESIGNS
from pemsens.study.pairings import require_suited_methods, why_samples_are_needed
from pemsens.study.study import Problem

DEFAULT_SEED = 0  # not drawn, since `analyze` must find the same points again
MOST_COORDINATES = 50_000_000  # in one table of points


def scheme_of(problem: Problem) -> tuple[str, Rule]:
    """The name and the rule of the study's scheme. With no model to probe, `auto` is zhao-ono."""
    spec = problem.spec.moments
    name = "zhao-ono" if spec.chosen == "auto" else spec.chosen
    return name, make_rule(name, problem.inputs, spec.points)


def design_size(problem: Problem) -> int:
    """The number of points in the study's fixed design, or 0 if it has none."""
    spec = problem.spec.sampling
    if spec.chosen not in DESIGNS:
        return 0
    return spec.samples or spec.budget or 0


def design_points(problem: Problem) -> Runs:
    """The points of the study's fixed design, with their weights and groups."""
    samples = design_size(problem)
    rows = drawn(fixed_design(problem, samples), problem.inputs, samples, _study_seed(problem))
    return replace(rows, weight=rows.weight / samples)


def _study_seed(problem: Problem) -> int:
    seed = problem.spec.sampling.seed
    return DEFAULT_SEED if seed is None else seed


def seed_column(problem: Problem, count: int) -> dict[str, Array]:
    """The seed to run each of so many points with, under its heading, if the model takes one."""
    if not problem.is_stochastic:
        return {}
    return {SEED: seeds_of(_study_seed(problem), np.arange(count))}


def points_in_advance(problem: Problem) -> Array:
    """The scheme's points and then the design's, shape (points, inputs).

    Beside a design, only a scheme that the study names has points.
    """
    scheme = problem.spec.moments.chosen
    method = problem.spec.sampling.chosen
    samples = design_size(problem)
    require_suited_methods(problem)
    if not samples and (flaw := why_samples_are_needed(problem)):
        raise InputError(
            f"sampling.samples: point estimates {flaw}. Say how many samples to write."
        )
    if not samples and method in DESIGNS:
        raise InputError("sampling.samples: say how many points to write.")
    if not samples and (scheme == "none" or method not in ("auto", "none")):
        raise InputError(
            f"sampling.method: {method} has no points to write in advance. Name a "
            "scheme with method none, or a fixed design such as sobol with a number of samples."
        )
    if samples * len(problem.inputs) > MOST_COORDINATES:
        raise InputError(f"sampling.samples: a table holds at most {MOST_COORDINATES:,} numbers.")
    parts = []
    if not samples or scheme not in ("auto", "none"):
        parts.append(scheme_of(problem)[1].points)
    if samples:
        parts.append(design_points(problem).x)
    return np.vstack(parts)


def columns_to_fill(problem: Problem) -> list[str]:
    """The results that `analyze` needs for each point.

    They are the outputs that the modes name; or else the response, at its worst position, and any
    outputs that observations name.
    """
    if problem.modes:
        responses = problem.responses()
        # Limits for each entry show the length of an array, which only its runs can otherwise.
        lengths = {
            name: len(bound)
            for name, limit in responses.limits.items()
            for bound in limit.bounds.values()
            if bound.ndim
        }
        return [
            Coordinate(name, k).label
            for name in output_columns(problem, responses.missing())
            for k in (range(lengths[name]) if lengths.get(name, 1) > 1 else [None])
        ]
    if RECORDED in problem.spec.variables:
        raise InputError("variables.response: this name is needed for the column of responses.")
    outputs = problem.responses(column=RECORDED).missing()
    return list(dict.fromkeys([RECORDED, *output_columns(problem, outputs)]))
