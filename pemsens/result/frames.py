"""The parts of a result as tables. Each function gives the rows of one, as dictionaries."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from pemsens.core.quantities import output_key
from pemsens.core.records import Scenario
from pemsens.core.runs import Runs
from pemsens.errors import InputError, suggest
from pemsens.evidence import Evidence
from pemsens.result.arrays import likeliest
from pemsens.result.evaluations import evaluation_columns
from pemsens.result.findings import Findings
from pemsens.result.observations import prior_weight_column
from pemsens.result.sheet import sheet_rows
from pemsens.result.wording import ranked, span
from pemsens.study.question import Question

Rows = Iterator[dict[str, Any]]
Entry = TypeVar("Entry")

SHEET = "sheet"
EVALUATIONS = "evaluations"
_QUANTITIES = ("failure_probability", "mean", "std")  # those that have sensitivities


def _entries(section: Mapping[str, Entry] | None) -> Iterable[tuple[str, Entry]]:
    """The names and entries of a section, which the result may lack."""
    return section.items() if section else ()


def _summary(result: Findings) -> Rows:
    """A row for each single figure of the result, under its dotted key."""
    sections = (
        "title",
        "model_calls",
        "reused_calls",
        "failure",
        "limited_data",
        "loss",
        "observations",
        "moments",
        "sampling",
        "surrogate",
        "form",
        "design",
        "plan",
    )
    tree = result.model_dump(
        include=set(sections),
        exclude={
            "sampling": {"convergence", "quantiles"},
            "limited_data": {"reliability_index": {"cdf", "quantiles"}},
            "design": {"curve", "partial_factors"},
            "plan": {"variables", "warnings"},
        },
    )
    for key, value in _flat(tree):
        yield {"quantity": key, "value": value}


def _flat(tree: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested dictionaries and tuples, by dotted key, without those that are None."""
    if isinstance(tree, tuple) and key.endswith(("interval", "bounds", "range")):
        tree = dict(zip(("lower", "upper"), tree, strict=True))
    elif isinstance(tree, tuple):
        tree = dict(enumerate(tree))
    if isinstance(tree, dict):
        for name, value in tree.items():
            yield from _flat(value, f"{key}.{name}".lstrip("."))
    elif tree is not None:
        yield key, tree


def _ranking(result: Findings) -> Rows:
    """A row for each variable, the most important first."""
    for name, regions in ranked(result):
        yield {
            "variable": name,
            "importance": regions.importance,
            "standard_error": regions.importance_standard_error,
            "critical": "; ".join(span(part, regions) for part in regions.critical),
            "label": "; ".join(part.label for part in regions.critical),
        }


def _modes(result: Findings) -> Rows:
    """A row for each mode, without its curves."""
    curves = {"__all__": {"response", "density", "cdf", "reason", "reliability_index"}}
    details: Any = {
        "reconstructions": curves,
        "moments": {"steps", "variance_share"},
        "doubts": True,
    }
    for name, mode in _entries(result.modes):
        figures = dict(_flat(mode.model_dump(exclude=details)))
        yield {"mode": name, **figures, "doubts": ", ".join(mode.doubts)}


def _along(result: Findings) -> Rows:
    """A row for each position of the axis."""
    for name, profiles in _entries(result.along):
        columns = {name: profiles.positions, "mean": profiles.mean, "std": profiles.std}
        for kind in ("at", "cumulative", "hazard"):
            columns |= {f"{kind}.{key}": values for key, values in getattr(profiles, kind)}
        yield from pd.DataFrame({k: v for k, v in columns.items() if v}).to_dict("records")


def _outputs(result: Findings) -> Rows:
    for name, output in _entries(result.outputs):
        yield {"output": name, **dict(_flat(output.model_dump(exclude={"quantiles"})))}


def _arrays(result: Findings) -> Rows:
    """A row for each entry of each array."""
    for name, array in _entries(result.arrays):
        columns: dict[str, Any] = {"label": array.labels}
        columns |= {key: getattr(array, key) for key in ("mean", "std", "skewness", "kurtosis")}
        columns |= {f"standard_error.{key}": errors for key, errors in array.standard_error.items()}
        for quantile in array.quantiles:
            heading = f"{100 * quantile.cdf:g}%"
            columns[heading] = quantile.value
            columns |= {f"{heading}.lower": quantile.lower, f"{heading}.upper": quantile.upper}
        columns |= {"lower_limit": array.lower_limit, "upper_limit": array.upper_limit}
        for side in ("below", "above"):
            columns |= {f"{side}.{key}": values for key, values in getattr(array, side) or ()}
        columns = {
            key: values for key, values in (columns | {"share": array.share}).items() if values
        }
        for k in range(len(array.labels)):
            row = {key: values[k] for key, values in columns.items()}
            yield {"array": name, "entry": k + 1, **row, "source": array.source}


def _likeliest(result: Findings) -> Rows:
    for entry in likeliest(result):
        yield dict(_flat(entry.model_dump()))


def _quantiles(result: Findings) -> Rows:
    """A row for each quantile of the response and of each output."""
    for name, source in (("response", result.sampling), *_entries(result.outputs)):
        if source is None:
            continue
        for quantile in source.quantiles:
            yield {"quantity": name, **dict(_flat(quantile.model_dump()))}


def _regions(result: Findings) -> Rows:
    """A row for each knot of each variable."""
    for name, regions in _entries(result.regions):
        for k, x in enumerate(regions.x):
            row: dict[str, Any] = {
                "variable": name,
                "unit": regions.unit,
                "cdf": regions.cdf[k],
                "x": x,
            }
            row["elasticity"] = regions.elasticity[k]
            row["elasticity_standard_error"] = regions.elasticity_standard_error[k]
            for quantity in (*_QUANTITIES, "loss"):
                row |= {
                    f"{quantity}_{key}": values[k]
                    for key, values in getattr(regions, quantity) or ()
                }
            for side, screen in regions.screening or ():
                lists = screen.model_dump(exclude={"for_target"})
                row |= {f"screening.{side}.{key}": values[k] for key, values in lists.items()}
                row[f"screening.{side}.for_target"] = screen.for_target
            yield row


def _cells(result: Findings) -> Rows:
    """A row for each cell between a variable's knots, or for each value of a discrete one."""
    for name, regions in _entries(result.regions):
        edges = (None, *regions.x, None)
        cdf = (0, *regions.cdf, 1)
        of_loss = regions.model_dump(include={"loss_share", "loss_share_standard_error"})
        for c, error in enumerate(regions.failure_share_standard_error):
            yield {
                "variable": name,
                "lower": regions.values[c] if regions.values else edges[c],
                "upper": regions.values[c] if regions.values else edges[c + 1],
                "probability": (cdf[c + 1] or 0) - (cdf[c] or 0),
                "failure_share": regions.failure_share[c],
                "standard_error": error,
                **{key: values[c] for key, values in of_loss.items() if values},
            }


def _critical(result: Findings) -> Rows:
    """A row for each critical range of each variable."""
    for name, regions in ranked(result):
        for part in regions.critical:
            ends = dict(zip(("lower_cdf", "upper_cdf"), part.cdf, strict=False))
            yield {
                "variable": name,
                "unit": regions.unit,
                **part.model_dump(exclude={"cdf"}),
                **ends,
            }


def _parameters(result: Findings) -> Rows:
    """A row for each parameter of each variable, with the derivatives by it."""
    for name, parameters in _entries(result.parameters):
        for parameter, effect in parameters:
            row = {"variable": name, "parameter": parameter}
            for quantity in _QUANTITIES:
                row |= {f"{quantity}_{key}": value for key, value in getattr(effect, quantity)}
            yield {**row, "reason": effect.reason}


def _reconstructions(result: Findings) -> Rows:
    for name, reconstruction in _entries(result.reconstructions):
        yield {"method": name, **reconstruction.model_dump(exclude={"response", "density", "cdf"})}


def _convergence(result: Findings) -> Rows:
    """A row for each sample size at which the estimates were recorded."""
    if not (result.sampling and result.sampling.convergence):
        return
    history = {name: values for name, values in result.sampling.convergence if values}
    for values in zip(*history.values(), strict=True):
        yield dict(zip(history, values, strict=True))


def _fits(result: Findings) -> Rows:
    for name, fits in _entries(result.fits):
        for fit in fits.fits:
            yield {"variable": name, **dict(_flat(fit.model_dump(exclude={"quantiles", "bounds"})))}


def _bounds(result: Findings) -> Rows:
    """A row for each quantile of each fit, with its limits."""
    for name, fits in _entries(result.fits):
        for fit in fits.fits:
            for bound in fit.bounds:
                yield {"variable": name, "distribution": fit.distribution, **dict(bound)}


def _scenarios(scenarios: Iterable[Scenario]) -> Rows:
    for scenario in scenarios:
        details: Any = {"limited_data": {"inputs": True, "reliability_index": {"cdf", "quantiles"}}}
        figures = _flat(scenario.model_dump(exclude=details))
        yield {key.removeprefix("failure."): value for key, value in figures}


def _whatif(result: Findings) -> Rows:
    if result.whatif:
        yield from _scenarios([*result.whatif.curve, *result.whatif.families])


def _design(result: Findings) -> Rows:
    if result.design:
        yield from _scenarios(result.design.curve)


def _partial_factors(result: Findings) -> Rows:
    if result.design:
        for name, factor in _entries(result.design.partial_factors):
            yield {"variable": name, **dict(factor)}


def _indices(result: Findings) -> Rows:
    for name, indices in _entries(result.indices):
        yield {"variable": name, **dict(_flat(indices.model_dump()))}


def _plan(result: Findings) -> Rows:
    if not result.plan:
        return
    for name, plan in result.plan.variables.items():
        scalars = {k: v for k, v in plan.model_dump().items() if not isinstance(v, tuple)}
        yield {"variable": name, **dict(_flat(scalars))}


def _warnings(result: Findings) -> Rows:
    yield from map(dict, result.warnings)


ROW_TABLES: dict[str, Callable[[Findings], Rows]] = {
    "summary": _summary,
    "warnings": _warnings,
    "modes": _modes,
    "along": _along,
    "likeliest": _likeliest,
    "arrays": _arrays,
    "ranking": _ranking,
    "critical": _critical,
    "regions": _regions,
    "cells": _cells,
    "parameters": _parameters,
    "reconstructions": _reconstructions,
    "outputs": _outputs,
    "quantiles": _quantiles,
    "convergence": _convergence,
    "fits": _fits,
    "bounds": _bounds,
    "whatif": _whatif,
    "indices": _indices,
    "design": _design,
    "partial_factors": _partial_factors,
    "plan": _plan,
}


def table(
    result: Findings, evidence: Evidence, question: Question, rows: Runs, name: str
) -> pd.DataFrame:
    """The table of that name. `rows` are the evidence's runs as the question sees them."""
    if name == EVALUATIONS:
        if question.responses.lacks_failure(rows):  # its response only stands in
            rows = replace(rows, quantities={output_key(k): v for k, v in rows.outputs.items()})
        return pd.DataFrame(evaluation_columns(rows, prior_weight_column(evidence, question)))
    if name == SHEET:
        return pd.DataFrame(sheet_rows(result))
    if name not in ROW_TABLES:
        raise InputError(
            f"There is no table '{name}'. {suggest(name, [*ROW_TABLES, EVALUATIONS, SHEET])}"
        )
    return pd.DataFrame(ROW_TABLES[name](result))
