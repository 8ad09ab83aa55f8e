"""The 24-bar star dome as an elastic, geometrically nonlinear truss.

The apex is pushed down step by step along the equilibrium path, until the tangent stiffness
vanishes: the first limit point, where the dome snaps through. The load and the imperfection keep
the six-fold symmetry, so three coordinates describe the dome: the apex height, the ring's radius
and the ring's height.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

PERFECT_SHAPE = np.array([8.216, 25.0, 6.216])
SUPPORT = 50 * np.array([np.cos(np.pi / 6), np.sin(np.pi / 6), 0])
# For each kind of bar: how many there are, and its vector as matrix @ coordinates + offset.
BARS = [
    (6, np.array([[0, 1, 0], [0, 0, 0], [-1, 0, 1.0]]), np.zeros(3)),  # apex to ring
    (6, np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0.0]]), np.zeros(3)),  # along the ring
    (12, np.array([[0, 1, 0], [0, 0, 0], [0, 0, 1.0]]), -SUPPORT),  # ring to support
]
LONGEST_STEP = 0.25  # m
PATH_STEPS, NEWTON_STEPS = 12, 2


def forces_and_stiffness(shape: Array, unloaded: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian of the strain energy, for EA = 1."""
    forces, stiffness = np.zeros(shape.shape), np.zeros((len(shape), 3, 3))
    for count, matrix, offset in BARS:
        vector = shape @ matrix.T + offset
        length = np.linalg.norm(vector, axis=1, keepdims=True)
        rest_length = np.linalg.norm(unloaded @ matrix.T + offset, axis=1, keepdims=True)
        strain, slope = length / rest_length - 1, vector @ matrix / length
        along = slope[:, :, None] * slope[:, None, :]
        geometric = (strain / length)[:, :, None] * (matrix.T @ matrix - along)
        forces += count * strain * slope
        stiffness += count * (along / rest_length[:, :, None] + geometric)
    return forces, stiffness


def equilibrium(shape: Array, unloaded: Array) -> tuple[Array, Array]:
    """Move the ring into balance with the apex held. Gives the apex load and its slope."""
    for _ in range(NEWTON_STEPS):
        forces, stiffness = forces_and_stiffness(shape, unloaded)
        shape[:, 1:] -= np.linalg.solve(stiffness[:, 1:, 1:], forces[:, 1:, None])[..., 0]
    forces, stiffness = forces_and_stiffness(shape, unloaded)
    ring_follows = np.linalg.solve(stiffness[:, 1:, 1:], stiffness[:, 1:, :1])
    return -forces[:, 0], stiffness[:, 0, 0] - (stiffness[:, :1, 1:] @ ring_follows)[:, 0, 0]


def solve(imperfection: Array | float, E: Array | float, A: Array | float) -> dict[str, Array]:
    """The limit load in kN and the apex deflection there in m, from m, GPa and cm²."""
    unloaded = PERFECT_SHAPE + np.outer(imperfection, [1, 0, 0])
    shape = unloaded.copy()
    _, tangent = equilibrium(shape, unloaded)
    initial_tangent, step = tangent, np.full(len(shape), LONGEST_STEP)
    for _ in range(PATH_STEPS):
        shape[:, 0] -= step
        load, next_tangent = equilibrium(shape, unloaded)
        at_limit = np.abs(next_tangent) < 1e-7 * initial_tangent
        # The secant rule aims each step at zero stiffness.
        softening = np.where(at_limit, np.inf, tangent - next_tangent)
        step = np.clip(step * next_tangent / softening, -LONGEST_STEP, LONGEST_STEP)
        tangent = next_tangent
        if at_limit.all():
            break
    return {
        "limit_load": np.where(at_limit, 100 * load * E * A, np.nan),
        "deflection": unloaded[:, 0] - shape[:, 0],
    }
