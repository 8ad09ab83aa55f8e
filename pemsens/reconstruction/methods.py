"""The table of reconstructions, and the status that each estimate earns."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from pemsens.core.events import Threshold
from pemsens.core.records import Failure, Moments, Reconstruction, Status
from pemsens.core.runs import Array
from pemsens.reconstruction.cornish_fisher import cornish_fisher
from pemsens.reconstruction.edgeworth import edgeworth
from pemsens.reconstruction.shape import Inapplicable, Shape
from pemsens.reconstruction.transformed import cubic_normal, lognormal, normal

AGREEMENT = 2.0  # the factor within which the interval for P_f confirms a probability
LEAST_PROBABILITY = 1e-290  # a smaller one is too near to underflow
CURVE_POINTS = 101  # of the density and CDF that are reported
PATH_POINTS = 400  # from the mean to the threshold, at which the density is checked
# The most defensible first: four moments beat two, and a true distribution beats a series.
METHODS: dict[str, Callable[[Moments, Array], Shape]] = {
    "cubic-normal": cubic_normal,
    "edgeworth": edgeworth,
    "lognormal": lognormal,
    "normal": normal,
    "cornish-fisher": cornish_fisher,  # a cruder form of the first, so it is there to compare
}


def reconstruct(
    moments: Moments, limit: Threshold, interval: Sequence[float | None] | None = None
) -> dict[str, Reconstruction]:
    """Every reconstruction, judged against the `interval` of another estimate of P_f, if any."""
    return {name: _reconstruct(name, moments, limit, interval) for name in METHODS}


def _reconstruct(
    name: str, moments: Moments, limit: Threshold, interval: Sequence[float | None] | None
) -> Reconstruction:
    """One method's P_f, curves and status, or the reason why it is invalid."""
    if moments.mean is None or not moments.std:
        return Reconstruction(status="invalid", reason="The scheme found no positive variance.")
    threshold = (limit.threshold - moments.mean) / moments.std
    # The curves span 5 standard deviations each way, or up to 12 to pass the threshold.
    lowest, highest = np.clip(threshold - 1, -12, -5), np.clip(threshold + 1, 5, 12)
    shown = np.linspace(lowest, highest, CURVE_POINTS)
    try:
        with np.errstate(all="ignore"):
            curve = METHODS[name](moments, shown)
            path = METHODS[name](moments, np.linspace(0, threshold, PATH_POINTS))
    except Inapplicable as obstacle:
        return Reconstruction(status="invalid", reason=str(obstacle))
    curves: dict[str, Any] = {
        "response": moments.mean + moments.std * shown,
        "density": curve.density / moments.std,
        "cdf": curve.below,
    }
    probability, safe = path.below[-1], path.above[-1]
    if limit.above:
        probability, safe = safe, probability
    if np.isnan(probability):
        reason = "The threshold lies outside the range that this distribution covers."
        return Reconstruction(status="invalid", reason=reason)
    problem = _flaw(probability, safe, path.density)
    if problem:
        return Reconstruction(status="invalid", reason=problem, **curves)
    index = -ndtri(probability) if probability < 0.5 else ndtri(safe)
    status, reason = _verdict(probability, interval)
    return Reconstruction(
        probability=probability, reliability_index=index, status=status, reason=reason, **curves
    )


def _flaw(probability: float, safe: float, density: Array) -> str | None:
    """Why P_f is unsound, if it is. `safe` is 1 − P_f, and `density` runs to the threshold."""
    if min(probability, safe) < 0:
        return f"It gives {probability:.5g}, which is not a probability."
    if min(probability, safe) < LEAST_PROBABILITY:
        return "The threshold is too many standard deviations from the mean."
    if np.any(density < 0):
        return "Its density is negative between the mean and the threshold."
    return None


def _verdict(probability: float, interval: Sequence[float | None] | None) -> tuple[Status, str]:
    """The status that the whole interval for P_f gives a probability, and the reason."""
    if not interval or interval[0] is None or interval[1] is None:
        return "unchecked", "There is no sampling to check it against."
    low, high = interval[0], interval[1]
    subject = f"The interval for P_f, {low:.3g} to {high:.3g},"
    if probability / AGREEMENT <= low and high <= probability * AGREEMENT:
        return "confirmed", f"{subject} is within a factor of 2 of it."
    if high < probability / AGREEMENT or low > probability * AGREEMENT:
        return "contradicted", f"{subject} is more than a factor of 2 away."
    return "unchecked", f"{subject} cannot tell whether it is within a factor of 2."


def best_estimate(reconstructions: Mapping[str, Reconstruction]) -> Failure:
    """P_f from the most defensible reconstruction that is valid, if any is."""
    for name in METHODS:
        chosen = reconstructions[name]
        if chosen.probability is not None:
            return Failure(
                probability=chosen.probability,
                reliability_index=chosen.reliability_index,
                source="moments",
                reconstruction=name,
            )
    return Failure(source="moments")
