"""What the runs of a scheme say: moments, and whether a P_f from them alone deserves trust."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pemsens.answer.rows import same_distribution
from pemsens.core.doubts import (
    INTERACTIONS,
    MOMENT_ESTIMATE_DOUBTFUL,
    Undermines,
    kind_of,
    undermining,
)
from pemsens.core.quantities import RESPONSE, Key
from pemsens.core.records import Doubt, Moments, Reconstruction
from pemsens.core.runs import Array, Runs, Stage
from pemsens.evidence import Evidence, MarginInformation, TailProbe
from pemsens.pem.adaptive import PROBES, STARTING_ORDERS, TOLERABLE_MISFIT
from pemsens.pem.additive_model import AdditiveModel
from pemsens.pem.rule import Rule
from pemsens.pem.schemes import SCHEMES, make_rule, summarize
from pemsens.pem.smoothness import ROUNDING
from pemsens.pem.zhao_ono import Grid
from pemsens.study.question import Question

AGREEMENT = 2  # the factor within which the two four-moment reconstructions should agree


def point_estimates(
    evidence: Evidence, question: Question, rows: Runs, quantity: Key = RESPONSE
) -> tuple[Moments | None, list[Doubt]]:
    """The scheme's moments of the response or of a mode's margin, if it has any, and its doubts."""
    if not _scheme_applies(evidence, question) or quantity not in question.responses.with_moments:
        return None, []
    if not question.responses.same_as(evidence.asked.responses, [quantity]):
        return scheme_moments(evidence, question, rows.quantities[quantity])
    run = evidence.information
    stored = run if quantity == RESPONSE else run.modes.get(quantity.name, MarginInformation())
    return stored.moments, undermining(Undermines.MOMENTS, stored.doubts)


def _scheme_applies(evidence: Evidence, question: Question) -> bool:
    """Whether point estimates are wanted, under the distribution that their points are for.

    They know nothing of a model's own randomness, or of which part of the inputs gives a result.
    """
    problem = question.problem
    if problem.is_stochastic or (problem.counts_failed_runs and evidence.rows.failed.any()):
        return False
    return problem.spec.moments.chosen != "none" and same_distribution(evidence, question)


def scheme_moments(
    evidence: Evidence, question: Question, values: Array
) -> tuple[Moments | None, list[Doubt]]:
    """The moments of a quantity that the scheme's stage did not look at, and their doubts.

    `values` has one entry for each row of the evidence.
    """
    scheme = scheme_rule(evidence, question)
    if not scheme:
        return None, []
    name, rule = scheme
    at_points = values[evidence.rows.stage == Stage.MOMENTS]
    return summarize(name, evidence.asked.inputs, rule, at_points)


def scheme_rule(evidence: Evidence, question: Question) -> tuple[str, Rule] | None:
    """The name and the rule of the scheme whose points the evidence holds, if it can serve."""
    spec = evidence.asked.problem.spec.moments
    count = np.count_nonzero(evidence.rows.stage == Stage.MOMENTS)
    if not (count and _scheme_applies(evidence, question)):
        return None
    # The probes of `auto` say nothing of another quantity, so samples serve better.
    if spec.chosen == "auto" and evidence.information.sampling:
        return None
    name = spec.chosen if spec.chosen in SCHEMES else "zhao-ono"
    orders = STARTING_ORDERS if spec.chosen == "auto" else [spec.points]
    rules = (make_rule(name, evidence.asked.inputs, order) for order in orders)
    return next(((name, rule) for rule in rules if len(rule.points) == count), None)


def interactions_among(
    evidence: Evidence, values: Array, std: Array
) -> Iterator[tuple[int, Doubt]]:
    """The columns that the probes of `auto` show to be no sum of terms, the worst first."""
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
    is_varied = std > ROUNDING * size
    misfits = np.where(
        size > ROUNDING * np.abs(at_points[0]), size / np.where(is_varied, std, size), 0
    )
    for k in np.argsort(-misfits)[: np.sum(misfits > TOLERABLE_MISFIT)]:
        finding = f"it is off by {misfits[k]:.0%} of the standard deviation at probe points"
        yield int(k), INTERACTIONS(scheme="zhao-ono", finding=finding, remedy="Sample instead.")


def doubt_without_sampling(
    reconstructions: Mapping[str, Reconstruction], doubts: Sequence[Doubt], probe: TailProbe | None
) -> list[Doubt]:
    """The one doubt that gives every reason to distrust P_f from moments, if there is any."""
    reasons = [kind.flaw for kind in dict.fromkeys(map(kind_of, doubts)) if kind.flaw]
    if all(method.probability is None for method in reconstructions.values()):
        reasons.append("no reconstruction is valid")
    else:
        unprobed = "no probe tested the tail or looked for interactions, as the scheme auto does"
        reasons += _disagreement(reconstructions)
        reasons += probe.findings if probe else [unprobed]
    return [MOMENT_ESTIMATE_DOUBTFUL(reasons="; ".join(reasons))] if reasons else []


def _disagreement(reconstructions: Mapping[str, Reconstruction]) -> Iterator[str]:
    """The reason, if any, why the two four-moment reconstructions do not bear each other out."""
    cubic = reconstructions["cubic-normal"].probability
    edgeworth = reconstructions["edgeworth"].probability
    if cubic is None and edgeworth is None:
        yield "it rests on two moments only"
    elif cubic is None or edgeworth is None:
        yield "only one of the two four-moment reconstructions is valid"
    elif max(cubic / edgeworth, edgeworth / cubic) > AGREEMENT:
        yield f"cubic-normal gives {cubic:.2g} but Edgeworth {edgeworth:.2g}"
