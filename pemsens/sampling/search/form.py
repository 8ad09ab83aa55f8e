"""FORM: the design point by the HL–RF iteration, with a line search."""

from dataclasses import dataclass

import numpy as np

from pemsens.core.evaluations import Array
from pemsens.sampling.search.limit_state import LimitState

DIFFERENCE_STEP = 0.01  # wide enough for a solver that prints few digits
TOLERANCE = 1e-3
MAX_HALVINGS = 8


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """u = reliability_index · alpha. `reason` says why the search stopped short, if it did."""

    u: Array
    alpha: Array
    reason: str | None = None

    @property
    def reliability_index(self) -> float:
        return float(self.alpha @ self.u)


def gradient(state: LimitState, u: Array, margin: float | None = None) -> Array:
    """By forward differences if the margin at u is given, else by central ones."""
    steps = DIFFERENCE_STEP * np.eye(state.dimension)
    with np.errstate(invalid="ignore"):
        if margin is not None:
            return (state(u + steps) - margin) / DIFFERENCE_STEP
        ahead, behind = state(np.vstack([u + steps, u - steps])).reshape(2, -1)
        return (ahead - behind) / (2 * DIFFERENCE_STEP)


def find_design_point(state: LimitState, max_iterations: int = 50) -> DesignPoint:
    u = alpha = np.zeros(state.dimension)
    out_of_calls = DesignPoint(u, alpha, "It ran out of model calls.")
    if not state.remaining:
        return out_of_calls
    margin = state(u[None])[0]
    for _ in range(max_iterations):
        if state.remaining < 2 * state.dimension + MAX_HALVINGS:
            return out_of_calls
        slope = gradient(state, u)
        steepness = np.hypot.reduce(slope, initial=0)
        if not (np.isfinite(margin) and np.isfinite(steepness) and steepness > 0):
            return DesignPoint(u, alpha, "The response is flat or undefined where it searched.")
        alpha, distance = -slope / steepness, margin / steepness
        target = (alpha @ u + distance) * alpha
        if abs(distance) < TOLERANCE and np.linalg.norm(target - u) < 10 * TOLERANCE:
            return DesignPoint(target, alpha)
        step = _line_search(state, u, margin, target, steepness)
        if step is None:
            return DesignPoint(
                u, alpha, "No step improved on the last: the response may be kinked."
            )
        u, margin = step
    return DesignPoint(u, alpha, f"It did not settle in {max_iterations} iterations.")


def _line_search(
    state: LimitState, u: Array, margin: float, target: Array, steepness: float
) -> tuple[Array, float] | None:
    direction = target - u
    direction *= min(1, 8 / np.linalg.norm(direction))
    penalty = 2 * max(np.linalg.norm(u), np.linalg.norm(u + direction)) / steepness
    merit = u @ u / 2 + penalty * abs(margin)
    for halving in range(MAX_HALVINGS):
        trial = u + direction / 2**halving
        trial_margin = state(trial[None])[0]
        if trial @ trial / 2 + penalty * abs(trial_margin) < merit:
            return trial, trial_margin
    return None
