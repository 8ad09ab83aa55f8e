"""Whether a P_f from moments alone deserves trust.

Two things must hold: the cuts describe the model where it fails, and the reconstruction
describes the tail of the cuts. The second costs no model call.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import ndtri

from pemsens.engine.ledger import Ledger
from pemsens.evaluations import Array, Stage
from pemsens.pem.cut_model import CutModel
from pemsens.records import Doubt, Failure, Reconstruction
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.subset import Population, descend

AT_PREDICTED_FAILURE, ELSEWHERE = 6, 16
EVIDENCE = {
    "interactions": "the inputs interact in ways that the scheme misses",
    "interactions-unchecked": "interactions could not be tested",
    "moments-unsettled": "the moments did not settle",
    "heavy-tails": "the moments may not exist",
    "impossible-moments": "the scheme gave impossible moments",
    "negative-weights": "the scheme has negative weights",
}


def doubt_without_sampling(
    failure: Failure,
    reconstructions: Mapping[str, Reconstruction],
    doubts: list[Doubt],
    probed: tuple[Ledger, CutModel] | None = None,
) -> list[Doubt]:
    reasons = [words for code, words in EVIDENCE.items() if any(d.code == code for d in doubts)]
    if failure.probability is None:
        reasons.append("no reconstruction is valid")
    else:
        reasons += _disagreement(reconstructions)
        if probed:
            reasons += _probe_tail(*probed, failure.probability)
        else:
            reasons.append(
                "no probe tested the tail or looked for interactions, as the scheme auto does"
            )
    message = f"P_f from moments may be far off: {'; '.join(reasons)}. Check it by sampling."
    return [Doubt(code="moment-estimate-doubtful", message=message)] if reasons else []


def _disagreement(reconstructions: Mapping[str, Reconstruction]) -> Iterator[str]:
    cubic, series = (reconstructions[name].probability for name in ("cubic-normal", "edgeworth"))
    if cubic is None and series is None:
        yield "it rests on two moments only"
    elif cubic is None or series is None:
        yield "only one of the two four-moment reconstructions is valid"
    elif max(cubic / series, series / cubic) > 2:
        yield f"cubic-normal gives {cubic:.2g} but Edgeworth {series:.2g}"


def _probe_tail(ledger: Ledger, cuts: CutModel, probability: float) -> Iterator[str]:
    n, limit = len(ledger.problem.inputs), ledger.problem.limit
    rng = np.random.default_rng(n)  # a fixed pattern: without sampling, no seed is involved
    size = int(np.clip(400_000 // n, 500, 5000))
    predicted = LimitState(lambda u: limit.margin(cuts(u)), n, 25 * size)
    last = descend(predicted, Population.of(predicted, rng.standard_normal((size, n))), size, rng)[
        -1
    ]
    failures, implied = last.points.failures, last.failure_probability
    if len(failures) < AT_PREDICTED_FAILURE:
        yield "the cuts predict no failure at all"
        return
    if max(implied / probability, probability / implied) > 1.7:
        yield f"the cuts themselves give about {implied:.1g}, so four moments miss their tail"
    model = ledger.limit_state(Stage.PROBE)
    if model.remaining < AT_PREDICTED_FAILURE:
        yield "the budget left no probe to confirm the tail"
        return
    # The mean depth of failure is the change of margin that alters P_f by a factor of e.
    depth = -failures.margin.mean()
    typical = failures[rng.choice(len(failures), AT_PREDICTED_FAILURE, replace=False)]
    if not np.sqrt(np.mean((model(typical.u) - typical.margin) ** 2)) <= 0.4 * depth:
        yield "the model differs from the cuts where they predict failure"
    elsewhere = _other_directions(n, float(-ndtri(min(implied, 0.1))), rng)[: model.remaining]
    expected, found = limit.margin(cuts(elsewhere)), model(elsewhere)
    if np.any((expected > 0) & (found < 0.6 * expected - depth)):
        yield "a probe came much nearer to failure than the cuts predict, as a second mode would"


def _other_directions(n: int, index: float, rng: np.random.Generator) -> Array:
    """Points a little farther out than the predicted failures, all around."""
    reach = index + 0.7
    around = rng.standard_normal((ELSEWHERE // 2, n))
    around *= reach * min(np.sqrt(n / 2), 3) / np.linalg.norm(around, axis=1, keepdims=True)
    axes = reach * np.eye(n)[: n if reach > 3.5 else 0]  # the cuts have seen nearer ones
    return np.stack([np.vstack([around, axes]), -np.vstack([around, axes])], axis=1).reshape(-1, n)
