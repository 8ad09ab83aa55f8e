"""The joint posterior of several inputs that were measured on the same specimens.

Their normal scores, under the fitted distributions, take a normal–inverse-Wishart posterior. With
n + d − 2 degrees of freedom for d inputs, each weighted sum of them has the one-input posterior.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.limited.posteriors import chi_square_at


@dataclass(frozen=True, eq=False)
class SpecimenPosterior:
    """The mean and covariance of scores with this fitted `correlation`, from so many specimens."""

    correlation: Array
    specimens: int

    @property
    def dimension(self) -> int:
        size = len(self.correlation)
        return size * (size + 3) // 2

    @cached_property
    def _root(self) -> Array:
        return np.linalg.cholesky(self.correlation)

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self._root)

    def parameters(self, latent: Array) -> tuple[Array, Array]:
        """For each latent point: a triangular A, and a shift b.

        If w are the scores with the fitted correlation taken out, Aw − b is standard normal. AᵀA
        is a Wishart matrix, by Bartlett's decomposition.
        """
        size = len(self.correlation)
        n = self.specimens
        factor = np.zeros((len(latent), size, size))
        for k in range(size):
            factor[:, k, k] = np.sqrt(chi_square_at(n + size - 2 - k, latent[:, k]))
        factor[:, *np.triu_indices(size, 1)] = latent[:, size:-size]
        return factor / np.sqrt(n), latent[:, -size:] / np.sqrt(n)

    def moved(self, z: Array, latent: Array) -> Array:
        """The scores of each row under its own latent point, given those under the fit."""
        factor, shift = self.parameters(latent)
        standard = np.einsum("ij,pj->pi", self._whitening, z) + shift
        return np.einsum(
            "ij,pj->pi", self._root, np.linalg.solve(factor, standard[..., None])[..., 0]
        )

    def unmoved(self, scores: Array) -> Array:
        """The inverse of `moved` at the latent origin."""
        factor, _ = self.parameters(np.zeros((1, self.dimension)))
        return scores @ (self._root @ factor[0] @ self._whitening).T

    def log_copula_density(self, scores: Array, latent: Array | None) -> Array:
        """The log density of scores over that of independent standard normal ones.

        `scores` has shape (rows, draws, inputs), and the result (rows, draws). Without latent
        points, it is that of the fit.
        """
        standard = scores @ self._whitening.T
        log_determinant = np.log(np.diag(self._whitening)).sum()
        if latent is not None:
            factor, shift = self.parameters(latent)
            by_draw = standard.swapaxes(0, 1) @ factor.swapaxes(1, 2)
            standard = by_draw.swapaxes(0, 1) - shift
            log_determinant += np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
        return np.sum(scores**2 - standard**2, axis=-1) / 2 + log_determinant
