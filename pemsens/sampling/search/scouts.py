"""Looks for failure modes that a descent of the margin would miss.

Failures far out, found by widened sampling, are each drawn in toward their own design point.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.core.evaluations import Array
from pemsens.sampling.search.form import gradient
from pemsens.sampling.search.limit_state import LimitState
from pemsens.sampling.search.subset import Level

MOST_MODES = 64
BISECTIONS = 4
LINEARIZATIONS = 4


def far_failures(state: LimitState, index: float, rng: np.random.Generator) -> Array:
    """Failing points along the axes and from wide normals, sized for this reliability index."""
    n, index = state.dimension, max(index, 3.0)
    axes = (
        (index + 1.5) * np.vstack([np.eye(n), -np.eye(n)])
        if 4 * n <= state.remaining
        else np.empty((0, n))
    )
    scales = np.resize([0.55, 0.8, 1.1], state.remaining - len(axes)) * index
    u = np.vstack([axes, np.clip(scales[:, None] * rng.standard_normal((len(scales), n)), -30, 30)])
    return u[state(u) <= 0]


def find_modes(state: LimitState, failures: Array) -> Array:
    """A near design point for each failure that does not lie behind one found before."""
    modes: list[Array] = []
    waiting = failures[np.argsort(np.linalg.norm(failures, axis=1))]
    while len(waiting) and len(modes) < MOST_MODES and state.remaining > BISECTIONS + 1:
        mode = _approach(state, waiting[0])
        waiting = waiting[1:][waiting[1:] @ mode < 0.9 * (mode @ mode)]
        if all(np.linalg.norm(mode - other) > 1 for other in modes):
            modes.append(mode)
    return np.reshape(modes, (len(modes), state.dimension))


def _approach(state: LimitState, u: Array) -> Array:
    u, margin = _draw_in(state, u, state(u[None])[0])
    for _ in range(LINEARIZATIONS):
        if state.remaining < state.dimension + 6 + BISECTIONS:
            break
        slope = gradient(state, u, margin)
        steepness = np.hypot.reduce(slope, initial=0)
        if not 0 < steepness < np.inf:
            break
        alpha = -slope / steepness
        target = max(alpha @ u + margin / steepness, 0) * alpha
        trials = np.vstack([np.outer([1.03, 1.2, 1.6], aim) for aim in (target, (target + u) / 2)])
        trials = trials[np.linalg.norm(trials, axis=1) < 0.98 * np.linalg.norm(u)]
        margins = state(trials)
        if not np.any(margins <= 0):
            break
        nearest = np.where(margins <= 0, np.linalg.norm(trials, axis=1), np.inf).argmin()
        u, margin = trials[nearest], margins[nearest]
    return u


def _draw_in(state: LimitState, u: Array, margin: float) -> tuple[Array, float]:
    """The failing point nearest the origin on the ray to u, by bisection."""
    safe, failing = 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = (safe + failing) / 2
        trial = state(middle * u[None])[0]
        safe, failing, margin = (safe, middle, trial) if trial <= 0 else (middle, failing, margin)
    return failing * u, margin


def missed_mode(state: LimitState, last: Level, rng: np.random.Generator) -> float | None:
    """The distance to a mode that would matter, and that the subset chains passed by."""
    probability = last.failure_probability or last.probability / len(last.points)
    far = far_failures(state.part(0.6 * state.budget), float(-ndtri(probability)), rng)
    for mode in find_modes(state, far):
        distance = float(np.linalg.norm(mode))
        expected = ndtr(-distance) / probability
        behind = last.points.failures.u @ mode > 0.8 * distance**2
        if (
            expected > 0.3
            and behind.sum() <= 0.1 * min(expected, 1) * len(behind)
            and probability < 0.01
        ):
            return distance
    return None
