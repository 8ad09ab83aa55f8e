"""The figures of a result, by name."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import cast

import numpy as np
from matplotlib.figure import Figure

from pemsens.core.events import Threshold
from pemsens.core.records import Fits
from pemsens.errors import InputError, suggest
from pemsens.report.plots.along import along_figure, observations_figure
from pemsens.report.plots.arrays import array_figure
from pemsens.report.plots.fits import fit_figure
from pemsens.report.plots.heat_map import heat_map
from pemsens.report.plots.indices import indices_figure
from pemsens.report.plots.inputs import input_figure
from pemsens.report.plots.limited_data import index_figure, measurements_figure
from pemsens.report.plots.loss import loss_figure
from pemsens.report.plots.modes import modes_figure
from pemsens.report.plots.planning import plan_figure, value_figure
from pemsens.report.plots.response import convergence_figure, response_figure
from pemsens.report.plots.scenarios import curve_figure, design_figure, families_figure
from pemsens.report.plots.screening import screening_figure
from pemsens.result import Result
from pemsens.result.advice import bounds_nothing
from pemsens.result.wording import modes_by_share, ranked
from pemsens.study.study import problem_of

MOST_INPUT_FIGURES = 20
MOST_HEAT_MAP_ROWS = 150

# Figures by name, in the order of the report. One that has nothing to show is None.
NamedFigures = Iterator[tuple[str, Figure | None]]


def figures(result: Result | Fits, *, inputs: Sequence[str] | None = None) -> dict[str, Figure]:
    """Draw every figure that a result has the content for, and return them by name.

    They are Matplotlib figures, named reliability-index, modes, arrays.NAME, loss, along,
    observations, heat-map, screening, inputs.NAME, response, convergence, measurements.NAME,
    fits.NAME, whatif, families, plan, value, design and indices. What `fit` returns has one, named
    fits: its probability paper.
    `inputs` chooses which inputs get a figure: by default, the 20 that matter most.
    """
    if isinstance(result, Fits):
        with np.errstate(all="ignore"):
            return {"fits": fit_figure(result.column, "", result)}
    drawn = chain(
        _failure_figures(result),
        _input_figures(result, inputs),
        _response_figures(result),
        _fit_figures(result),
        _decision_figures(result),
    )
    with np.errstate(all="ignore"):
        return {name: figure for name, figure in drawn if figure}


def _failure_figures(result: Result) -> NamedFigures:
    if result.failure and result.limited_data:
        yield "reliability-index", index_figure(result.failure, result.limited_data)
    if result.modes:
        yield "modes", modes_figure(result.failure, modes_by_share(result))
    for name, array in list((result.arrays or {}).items())[:MOST_INPUT_FIGURES]:
        yield f"arrays.{name}", array_figure(name, array)
    if result.loss and result.regions and not result.observations:
        yield "loss", loss_figure(result.regions)
    target_index = problem_of(result.study).spec.failure.target_index
    for name, along in (result.along or {}).items():
        yield "along", along_figure(name, along, target_index)
    if result.observations and result.failure:
        yield "observations", observations_figure(result.observations.prior, result.failure)


def _input_figures(result: Result, names: Sequence[str] | None) -> NamedFigures:
    random = {name: regions for name, regions in ranked(result) if regions.x and result.failure}
    if random and result.failure and result.failure.probability:
        yield "heat-map", heat_map(list(random.items())[:MOST_HEAT_MAP_ROWS])
        target_index = problem_of(result.study).spec.failure.target_index
        yield "screening", screening_figure(list(random.items()), target_index)
    if names is None:
        names = list(random)[:MOST_INPUT_FIGURES]
    inputs = result.archive.question.inputs
    for name in names:
        if name not in random:
            raise InputError(f"The result has no regions for '{name}'. {suggest(name, random)}")
        marginal = inputs.marginals[inputs.first_column[name]]
        yield f"inputs.{name}", input_figure(name, marginal, random[name])


def _response_figures(result: Result) -> NamedFigures:
    problem = problem_of(result.study)
    reconstructions = result.reconstructions or {}
    sampled = result.sampling and result.failure and result.archive.question.responses.has_response
    if sampled or any(reconstruction.response for reconstruction in reconstructions.values()):
        threshold = None if problem.modes else cast(Threshold, problem.event)
        probability = result.failure.probability if result.failure else None
        rows = result.archive.rows
        yield "response", response_figure(rows, threshold, reconstructions, probability)
    if result.sampling and result.sampling.convergence:
        predicted = bool(result.archive.rows.predicted.any())
        yield "convergence", convergence_figure(result.sampling.convergence, predicted=predicted)


def _fit_figures(result: Result) -> NamedFigures:
    variables = problem_of(result.study).spec.variables
    inputs = result.archive.question.inputs
    for name, fits in (result.fits or {}).items():
        if result.regions and name in result.regions:
            marginal = inputs.marginals[inputs.first_column[name]]
            regions = result.regions[name]
            yield f"measurements.{name}", measurements_figure(name, marginal, regions, fits)
        variable = variables[name]
        yield f"fits.{name}", fit_figure(name, variable.unit, fits, variable.distribution)


def _decision_figures(result: Result) -> NamedFigures:
    if result.whatif:
        yield "whatif", curve_figure(result.whatif.parameter or "", result.whatif.curve)
        yield "families", families_figure(result.whatif)
    if result.plan:
        yield "plan", plan_figure(result.plan, by_data=not bounds_nothing(result.plan, result))
    if result.plan and result.plan.value:
        yield "value", value_figure(result.plan.value)
    if result.design:
        yield "design", design_figure(result.design)
    if indices := result.indices:
        by_rank = {name: indices[name] for name, _ in ranked(result) if name in indices}
        yield "indices", indices_figure(by_rank)
