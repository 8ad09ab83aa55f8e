"""Gaussian mixtures in standard normal space: the proposals of importance sampling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.designs.design import Block, to_normal
from pemsens.sampling.designs.sobol import unit_points

MOST_SOBOL_COORDINATES = 32  # in more, Sobol' points are no more even than random ones
MOST_TERMS = 2**20  # components times points, whose densities are held at once


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal distribution that differs from a sphere in only a few directions.

    Its standard deviations are `scales` along the orthonormal rows of `axes`, shape
    (directions, dimension), and `bulk` in all other directions.
    """

    mean: Array
    bulk: float = 1.0
    axes: Array = field(default_factory=lambda: np.empty((0, 0)))
    scales: Array = field(default_factory=lambda: np.empty(0))

    def place(self, normal: Array) -> Array:
        """Its points for these standard normal ones, shape (points, dimension)."""
        u = self.mean + self.bulk * normal
        if len(self.scales):
            u += (normal @ self.axes.T * (self.scales - self.bulk)) @ self.axes
        return u


class Coordinates(Protocol):
    """An invertible map from other coordinates v to the points u."""

    def to_prior(self, v: Array) -> Array:
        """The points u."""

    def inverse(self, u: Array) -> tuple[Array, Array]:
        """The points v, and at each the log of the volume of u for a unit volume of v."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MappedGaussian(Gaussian):
    """A Gaussian in other `coordinates`. Its `mean` is the point u at the `original`'s mean.

    The map gives it any covariance, or a curved shape, and serves many components at once.
    """

    original: Gaussian
    coordinates: Coordinates

    def place(self, normal: Array) -> Array:
        return self.coordinates.to_prior(self.original.place(normal))


def _unmapped(gaussian: Gaussian) -> tuple[Gaussian, Coordinates | None]:
    if isinstance(gaussian, MappedGaussian):
        return gaussian.original, gaussian.coordinates
    return gaussian, None


class _Densities:
    """The log densities of many Gaussians, from one matrix product.

    A mixture may have thousands of components, many of which share a mean or axes. Each distinct
    mean and axis is therefore projected on once.
    """

    def __init__(self, gaussians: Sequence[Gaussian]):
        from scipy.sparse import csr_array

        dimension = len(gaussians[0].mean)
        means = {id(g.mean): g.mean for g in gaussians}
        frames = {(id(g.mean), id(g.axes)): g for g in gaussians if len(g.scales)}
        mean_row = {key: row for row, key in enumerate(means)}
        ends = np.cumsum([0, *(len(g.scales) for g in frames.values())])
        first_axis = dict(zip(frames, ends, strict=False))

        self._means = np.array([*means.values()])
        self._mean_rows = np.array([mean_row[id(g.mean)] for g in gaussians])
        self._axes = np.vstack([np.empty((0, dimension)), *(g.axes for g in frames.values())])
        self._offsets = np.concatenate([np.empty(0), *(g.axes @ g.mean for g in frames.values())])
        self._precisions = np.array([g.bulk**-2 for g in gaussians])[:, None]
        self._log_volumes = np.array(
            [
                (dimension - len(g.scales)) * np.log(g.bulk) + np.log(g.scales).sum()
                for g in gaussians
            ]
        )[:, None]
        # How much each Gaussian's precision along each axis exceeds that of its bulk.
        columns = [
            first_axis.get((id(g.mean), id(g.axes)), 0) + np.arange(len(g.scales))
            for g in gaussians
        ]
        excess = np.concatenate([g.scales**-2 - g.bulk**-2 for g in gaussians])
        starts = np.cumsum([0, *map(len, columns)])
        shape = len(gaussians), len(self._axes)
        self._excess = csr_array((excess, np.concatenate(columns), starts), shape=shape)

    def __call__(self, u: Array) -> Array:
        """The log densities, shape (Gaussians, points), less the constant that all share."""
        squared_norm = np.einsum("pi,pi->p", u, u)
        squared_means = np.einsum("ki,ki->k", self._means, self._means)[:, None]
        square = (squared_norm - 2 * (self._means @ u.T) + squared_means)[self._mean_rows]
        square *= self._precisions
        if len(self._axes):
            square += self._excess @ (self._axes @ u.T - self._offsets[:, None]) ** 2
        square *= -0.5
        square -= self._log_volumes
        return square


class _MappedDensities:
    """The log densities of Gaussians in any coordinates, each of which is inverted once."""

    def __init__(self, gaussians: Sequence[Gaussian]):
        rows: dict[Coordinates | None, list[int]] = {}
        originals, maps = zip(*map(_unmapped, gaussians), strict=True)
        for row, coordinates in enumerate(maps):
            rows.setdefault(coordinates, []).append(row)
        self._parts = {key: _Densities([originals[k] for k in rows[key]]) for key in rows}
        self._order = np.argsort(np.concatenate([*rows.values()]))

    def __call__(self, u: Array) -> Array:
        terms = []
        for coordinates, densities in self._parts.items():
            if coordinates is None:
                terms.append(densities(u))
            else:
                v, log_volume = coordinates.inverse(u)
                terms.append(densities(v) - log_volume)
        return np.vstack(terms)[self._order] if len(terms) > 1 else terms[0]


@dataclass(frozen=True, eq=False)
class GaussianMixture:
    """Gaussian `components` with their `shares`, which sum to 1."""

    components: Sequence[Gaussian]
    shares: Array

    @classmethod
    def of(cls, component: Gaussian) -> "GaussianMixture":
        return cls([component], np.ones(1))

    @classmethod
    def standard_normal(cls, dimension: int) -> "GaussianMixture":
        """The distribution of the inputs themselves."""
        return cls.of(Gaussian(np.zeros(dimension)))

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "GaussianMixture | None"]]) -> "GaussianMixture":
        """A mixture of mixtures, in proportion to their shares. Absent ones are left out."""
        present = [(share, part) for share, part in parts if part]
        shares = np.concatenate([share * part.shares for share, part in present])
        components = [component for _, part in present for component in part.components]
        return cls(components, shares / shares.sum())

    def mapped(self, coordinates: Coordinates) -> "GaussianMixture":
        """The distribution of u, if this is the distribution of those coordinates."""
        distinct = list(dict.fromkeys(self.components))
        means = coordinates.to_prior(np.array([component.mean for component in distinct]))
        mapped = {
            component: MappedGaussian(mean, original=component, coordinates=coordinates)
            for component, mean in zip(distinct, means, strict=True)
        }
        return GaussianMixture([mapped[component] for component in self.components], self.shares)

    @cached_property
    def _distinct(self) -> tuple[_MappedDensities, Array, Array]:
        """The densities of the distinct components, their shares, and each component's row."""
        rows: dict[Gaussian, int] = {}
        positions = np.array([rows.setdefault(c, len(rows)) for c in self.components])
        return _MappedDensities(list(rows)), np.bincount(positions, self.shares), positions

    def component_log_densities(self, u: Array) -> Array:
        """Each component's log density, shape (components, points), less a shared constant."""
        densities, _, positions = self._distinct
        return densities(u)[positions]

    def log_density(self, u: Array) -> Array:
        """The log density at each point, less the constant that all normal densities share."""
        densities, shares, _ = self._distinct
        log_density = np.empty(len(u))
        size = max(MOST_TERMS // len(shares), 1)
        for start in range(0, len(u), size):
            terms = densities(u[start : start + size])
            peak = terms.max(axis=0)
            terms -= peak
            log_density[start : start + size] = peak + np.log(shares @ np.exp(terms, out=terms))
        return log_density

    def log_weight(self, u: Array) -> Array:
        """The log of the importance weight: the standard normal density over this one."""
        return -0.5 * np.einsum("pi,pi->p", u, u) - self.log_density(u)

    def place(self, choice: Array, normal: Array) -> Array:
        """Its points, each from a uniform number that picks a component and a normal point."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], choice, side="right")
        u = np.empty(normal.shape, order="F")
        to_map: dict[Coordinates, list[int]] = {}
        for index in np.unique(chosen):
            gaussian, coordinates = _unmapped(self.components[index])
            u[chosen == index] = gaussian.place(normal[chosen == index])
            if coordinates is not None:
                to_map.setdefault(coordinates, []).append(index)
        for coordinates, indices in to_map.items():
            rows = np.isin(chosen, indices)
            u[rows] = coordinates.to_prior(u[rows])
        return u

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Random points, shape (count, dimension), stratified over the components."""
        normal = rng.standard_normal((count, len(self.components[0].mean)))
        return self.place((np.arange(count) + rng.random(count)) / count, normal)

    def draw(
        self, inputs: JointDistribution, sizes: list[int], seed: np.random.SeedSequence
    ) -> Iterator[Block]:
        """The mixture as a sampling design: blocks of scrambled Sobol' points, with weights."""
        even = min(len(inputs), MOST_SOBOL_COORDINATES)
        rng = np.random.Generator(np.random.SFC64(seed))
        for unit in unit_points(even + 1, sizes, seed):
            rest = rng.standard_normal((len(unit), len(inputs) - even))
            u = self.place(unit[:, 0], np.hstack([to_normal(unit[:, 1:]), rest]))
            yield u, np.exp(self.log_weight(u))
