"""What a scheme's points say of each entry of an array, by the Cornish–Fisher expansion."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.answer.point_estimates import scheme_rule
from pemsens.core.doubts import INTERACTIONS
from pemsens.core.records import Doubt, EntryQuantiles, Profile
from pemsens.core.runs import Array, Stage
from pemsens.evidence import Evidence
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.models.limits import SIDE_WORDS, SIDES, Limit
from pemsens.pem.adaptive import PROBES, STARTING_ORDERS, TOLERABLE_MISFIT
from pemsens.pem.additive_model import AdditiveModel
from pemsens.pem.schemes import summarize
from pemsens.pem.smoothness import ROUNDING
from pemsens.pem.zhao_ono import Grid
from pemsens.reconstruction.cornish_fisher import Expansion
from pemsens.study.question import Question


def from_scheme(
    evidence: Evidence, question: Question, values: Array, limit: Limit | None
) -> tuple[dict[str, Any], dict[int, list[Doubt]]]:
    """The fields of an array's record, and the doubts by entry. `values` is (rows, entries)."""
    scheme = scheme_rule(evidence, question)
    if not scheme:
        return {}, {}
    name, rule = scheme
    at_points = values[evidence.rows.stage == Stage.MOMENTS]
    moments = np.full((len(MOMENT_NAMES), values.shape[1]), np.nan)
    doubts: dict[int, list[Doubt]] = {}
    for k, column in enumerate(at_points.T):
        if np.ptp(column) <= ROUNDING * abs(column[0]):  # such as the voltage of a slack bus
            moments[:2, k] = column[0], 0
            continue
        of_entry, doubts[k] = summarize(name, question.inputs, rule, column)
        moments[:, k] = np.array([getattr(of_entry, moment) for moment in MOMENT_NAMES], float)
    for k, doubt in _interactions(evidence, values, moments[1]):
        doubts.setdefault(k, []).append(doubt)

    mean, std, skewness, kurtosis = moments
    # With only two moments, the expansion is the normal distribution.
    expansion = Expansion(np.nan_to_num(skewness), np.nan_to_num(kurtosis, nan=3))
    fields: dict[str, Any] = {
        "source": name,
        **dict(zip(MOMENT_NAMES, moments, strict=True)),
        "quantiles": tuple(
            EntryQuantiles(cdf=level, value=mean + std * expansion.quantile(ndtri(level)))
            for level in question.problem.spec.report.quantiles
        ),
    }
    for side, bound in limit.bounds.items() if limit else ():
        standardized = (bound - mean) / std
        score = expansion.score(standardized)
        # Where the expansion stops short of the limit, two moments give the only figure there is.
        index = -SIDES[side] * np.where(np.isnan(score), standardized, score)
        none = np.full(len(mean), np.nan)
        fields[SIDE_WORDS[side]] = Profile(
            probability=ndtr(-index), lower=none, upper=none, reliability_index=index
        )
    return fields, {k: of_entry for k, of_entry in doubts.items() if of_entry}


def _interactions(evidence: Evidence, values: Array, std: Array) -> Iterator[tuple[int, Doubt]]:
    """The entries that the probes of `auto` show to be no sum of terms, the worst first."""
    rows = evidence.rows
    inputs = evidence.asked.inputs
    at_points = values[rows.stage == Stage.MOMENTS]
    probes = np.flatnonzero((rows.stage == Stage.PROBE) & ~rows.failed)[:PROBES]
    if evidence.asked.problem.spec.moments.chosen != "auto" or not evidence.information.budget:
        return
    grids = (Grid(inputs, order) for order in STARTING_ORDERS)
    grid = next((grid for grid in grids if grid.decomposition.calls == len(at_points)), None)
    if grid is None or len(inputs) == 1 or not len(probes):
        return
    changes = np.array([grid.decomposition.changes(column) for column in at_points.T])
    basis = AdditiveModel(grid, 0.0, changes[0]).basis(inputs.to_normal(rows.x[probes]))
    errors = at_points[0] + np.einsum("pin,ein->pe", basis, changes) - values[probes]
    size = np.sqrt(np.mean(errors**2, axis=0))
    misfits = np.where(
        size > ROUNDING * np.abs(at_points[0]), size / np.where(std > 0, std, size), 0
    )
    for k in np.argsort(-misfits)[: np.sum(misfits > TOLERABLE_MISFIT)]:
        finding = f"it is off by {misfits[k]:.0%} of the standard deviation at probe points"
        yield int(k), INTERACTIONS(scheme="zhao-ono", finding=finding, remedy="Sample instead.")
