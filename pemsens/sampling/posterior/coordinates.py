"""Coordinates v in which one mode of the posterior is nearly standard normal.

Sharp measurements confine u to a thin ridge. The *soft* directions run along that ridge, and the
*sharp* ones across it. A point is placed first along the ridge, and then across it, given where
the ridge lies there and how thick it is. Such a triangular map is invertible and has an exact
volume however poorly the ridge is known, so an error in it costs variance and never bias.

Without sharp directions the map is affine, and stands for the Laplace approximation.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pemsens.core.events import Event
from pemsens.core.runs import Array
from pemsens.inputs.discrete import score_between
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.latent import share_within
from pemsens.inputs.marginals import normal_mass
from pemsens.sampling.limit_state import LimitState
from pemsens.sampling.posterior.regression import ResidualModel

OUTSIDE = 1e12  # a log volume that leaves no density, and that arithmetic can still handle
LEAST_SHARE = 1e-15  # of a step, so that a point on its edge keeps finite coordinates
BLOCK = 1024  # points at a time, for each of which a matrix is held
LONGEST_NEWTON_STEP = 2.0  # σ; a longer one rests on slopes that no run supports

Steps = Mapping[int, tuple[float, float]]  # for some discrete inputs, the scores around one value


@dataclass(frozen=True, eq=False)
class Ridge:
    """Where the posterior peaks in the `sharp` directions, given all the others.

    `sharp` has orthonormal rows. Newton's method takes so many `steps` on the `model`, from the
    coordinates `start`. Their number is fixed, so that the ridge is one function of the point.
    """

    model: ResidualModel
    sharp: Array
    start: Array
    steps: int

    def across(self, u: Array) -> tuple[Array, Array]:
        """The peak's sharp coordinates beside each point, and the Cholesky factor of its precision.

        They have shapes (points, sharp) and (points, sharp, sharp).
        """
        base = u - u @ self.sharp.T @ self.sharp
        peak = np.tile(self.start, (len(u), 1))
        for _ in range(self.steps):
            residuals, slopes = self.model.with_slopes(base + peak @ self.sharp, self.sharp)
            transposed = slopes.swapaxes(1, 2)
            precision = transposed @ slopes + np.eye(len(self.sharp))
            gradient = peak[..., None] + transposed @ residuals[..., None]
            step = np.linalg.solve(precision, gradient)[..., 0]
            length = np.linalg.norm(step, axis=1, keepdims=True)
            peak = peak - step / np.maximum(length / LONGEST_NEWTON_STEP, 1)
        return peak, np.linalg.cholesky(precision)


@dataclass(frozen=True, eq=False)
class PosteriorCoordinates:
    """An invertible map from v to u. Directions that are neither soft nor sharp stay as they are.

    Attributes
    ----------
    soft, mean, root
        Orthonormal rows, and the posterior's mean and a root of its covariance along them.
    ridge
        The posterior in the sharp directions, or None if the map is affine.
    steps
        The discrete inputs that this mode holds at one value. All of v maps into that step.
    """

    soft: Array
    mean: Array
    root: Array
    ridge: Ridge | None = None
    steps: Steps = field(default_factory=dict)

    @classmethod
    def of_prior(cls, dimension: int) -> "PosteriorCoordinates":
        """The map that changes nothing."""
        return cls(np.empty((0, dimension)), np.empty(0), np.empty((0, 0)))

    @property
    def dimension(self) -> int:
        return self.soft.shape[1]

    @cached_property
    def centre(self) -> Array:
        """The point u at which v is zero."""
        return self.to_prior(np.zeros((1, self.dimension)))[0]

    def to_prior(self, v: Array) -> Array:
        """Map v to u. Each has shape (points, dimension)."""
        return self.forward(v)[0]

    def forward(self, v: Array) -> tuple[Array, Array]:
        """The points u, and at each the log of the volume of u for a unit volume of v."""
        along = v @ self.soft.T
        u = v + (self.mean + along @ self.root - along) @ self.soft
        log_volume = np.full(len(v), np.linalg.slogdet(self.root)[1])
        for rows in self._blocks(len(v)):
            assert self.ridge
            peak, factor = self.ridge.across(u[rows])
            standard = v[rows] @ self.ridge.sharp.T
            offset = np.linalg.solve(factor.swapaxes(1, 2), standard[..., None])[..., 0]
            u[rows] += (peak + offset - standard) @ self.ridge.sharp
            log_volume[rows] -= _log_determinant(factor)
        for i, (lower, upper) in self.steps.items():
            share = np.clip(ndtr(v[:, i]), LEAST_SHARE, 1 - LEAST_SHARE)
            u[:, i] = score_between(np.array(lower), np.array(upper), share)
            log_volume += _log_step_volume(lower, upper, u[:, i], v[:, i])
        return u, log_volume

    def inverse(self, u: Array) -> tuple[Array, Array]:
        """The points v, and the same log volume as `forward` gives."""
        along = u @ self.soft.T
        v = u + ((along - self.mean) @ np.linalg.inv(self.root) - along) @ self.soft
        log_volume = np.full(len(u), np.linalg.slogdet(self.root)[1])
        for rows in self._blocks(len(u)):
            assert self.ridge
            peak, factor = self.ridge.across(u[rows])
            across = u[rows] @ self.ridge.sharp.T
            standard = np.einsum("pi,pij->pj", across - peak, factor)
            v[rows] += (standard - across) @ self.ridge.sharp
            log_volume[rows] -= _log_determinant(factor)
        for i, (lower, upper) in self.steps.items():
            share = share_within(u[:, i], np.array(lower), np.array(upper))
            v[:, i] = ndtri(np.clip(share, LEAST_SHARE, 1 - LEAST_SHARE))
            inside = (lower <= u[:, i]) & (u[:, i] <= upper)
            log_volume += np.where(
                inside, _log_step_volume(lower, upper, u[:, i], v[:, i]), OUTSIDE
            )
        return v, log_volume

    def log_density(self, u: Array) -> Array:
        """The log density of u if v is standard normal, less the constant of normal densities."""
        v, log_volume = self.inverse(u)
        return -0.5 * np.sum(v**2, axis=1) - log_volume

    def distance(self, u: Array) -> Array:
        """How much farther out than typical each point is, in the directions that v changes."""
        v, log_volume = self.inverse(u)
        changed = np.vstack([self.soft, self.ridge.sharp]) if self.ridge else self.soft
        beyond_typical = np.linalg.norm(v @ changed.T, axis=1) - np.sqrt(len(changed))
        return np.where(log_volume < OUTSIDE / 2, beyond_typical, np.inf)

    def limit_state(self, in_u: LimitState, event: Event, calls: float = np.inf) -> LimitState:
        """A limit state of v for this event, with at most so many calls, which count in both."""
        return replace(
            in_u.part(calls, event),
            run=lambda v: in_u.components(self.to_prior(v)),
            inputs=_InputsInCoordinates(in_u.inputs, self),
        )

    def _blocks(self, count: int) -> list[slice]:
        """The rows that go through the ridge together. Without a ridge there are none."""
        return [slice(k, k + BLOCK) for k in range(0, count, BLOCK)] if self.ridge else []

    @cached_property
    def tangent(self) -> Array:
        """The change of u for a unit step in each v from the centre, shape (v, u)."""
        steps = np.eye(self.dimension) / 2
        return self.to_prior(steps) - self.to_prior(-steps)


def _log_determinant(factor: Array) -> Array:
    return np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


def _log_step_volume(lower: float, upper: float, u: Array, v: Array) -> Array:
    return np.log(normal_mass(np.array(lower), np.array(upper))) + (u**2 - v**2) / 2


class _InputsInCoordinates(JointDistribution):
    """The inputs as a search in posterior coordinates sees them: for directions, and not points.

    A gradient can thus still move one input at a time, and skip those that are idle.
    """

    def __init__(self, inputs: JointDistribution, coordinates: PosteriorCoordinates):
        vars(self).update(vars(inputs))
        vars(self)["linear"] = self
        self._prior = inputs.linear
        self._tangent = coordinates.tangent
        self._inverse = np.linalg.inv(self._tangent)

    def correlate(self, u: Array) -> Array:
        return self._prior.correlate(u @ self._tangent)

    def decorrelate(self, z: Array) -> Array:
        return self._prior.decorrelate(z) @ self._inverse

    def gradient_by_scores(self, gradient_by_u: Array) -> Array:
        return self._prior.gradient_by_scores(gradient_by_u @ self._inverse.T)

    def gradient_by_normals(self, gradient_by_z: Array) -> Array:
        return self._prior.gradient_by_normals(gradient_by_z) @ self._tangent.T
