"""What a scheme's points say of each entry of an array, by the Cornish–Fisher expansion."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.answer.point_estimates import interactions_among, scheme_rule
from pemsens.core.records import Doubt, EntryQuantiles, Profile
from pemsens.core.runs import Array, Stage
from pemsens.evidence import Evidence
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.models.limits import SIDE_WORDS, SIDES, Limit
from pemsens.pem.schemes import summarize
from pemsens.pem.smoothness import ROUNDING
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
    for k, doubt in interactions_among(evidence, values, moments[1]):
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
