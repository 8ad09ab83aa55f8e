"""A proposal for hundreds of limits at once, from one set of runs.

Each margin gets a direction by linear regression, and a distance from a parabola along it. Margins
that share a direction form a cluster, and each cluster that matters gets one Gaussian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from pemsens.core.runs import Array
from pemsens.inputs.marginals import normal_density
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.search.records import StepRecord
from pemsens.sampling.tuning import tuning


class Planes(NamedTuple):
    """The half-spaces normals · u ≥ distances in which margins fail, the nearest first.

    `misfits` are the errors of their fits, in standard deviations of the margins.
    """

    normals: Array
    distances: Array
    misfits: Array


@dataclass(frozen=True, eq=False)
class AimedAtEntries(StepRecord):
    """So many runs fitted so many margins, whose likeliest failures the `mixture` covers.

    `unfitted` margins may matter, and are too curved for their fits to be relied on.
    """

    runs: int
    margins: int
    mixture: GaussianMixture | None
    unfitted: int

    def __str__(self) -> str:
        directions = len(self.mixture.components) if self.mixture else 0
        return (
            f"{self.runs:,} runs gave a rough β for each of {self.margins:,} limits, and "
            f"samples were aimed in the {directions} direction(s) that matter most."
        )

    def why_unfinished(self) -> str | None:
        if not self.unfitted:
            return None
        return f"with {self.unfitted:,} limit(s) too curved to locate by a plane"


@np.errstate(all="ignore")
def planes_of(u: Array, margins: Array) -> Planes:
    """The planes of margins of shape (runs, margins), at plain points u.

    A parabola can fail at both ends, as the size of a flow that may reverse does.
    """
    spreads = margins.std(axis=0)
    margins = margins[:, spreads > 0] / spreads[spreads > 0]
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(u)), u]), margins)[0][1:]
    normals = -slopes / np.linalg.norm(slopes, axis=0)
    along = u @ normals
    powers = np.array([np.ones(along.shape), along, along**2])
    gram = np.einsum("arm,brm->mab", powers, powers)
    projections = np.einsum("arm,rm->ma", powers, margins)
    c, b, a = np.einsum("mab,mb->am", np.linalg.pinv(np.nan_to_num(gram)), projections)
    misfits = np.std(margins - c - b * along - a * along**2, axis=0)

    root = np.sqrt(b**2 - 4 * a * c)
    # A parabola that turns back before it fails says little of the far tail, so its slope serves.
    ahead = np.where(np.isnan(root), -2 * c / b, 2 * c / (root - b))
    behind = np.where(a < 0, 2 * c / (root + b), np.nan)
    distances = np.where(np.tile(c, 2) > 0, np.append(ahead, behind), 0)
    order = np.argsort(distances)
    order = order[np.isfinite(distances[order]) & (distances[order] >= 0)]
    return Planes(
        np.hstack([normals, -normals]).T[order], distances[order], np.tile(misfits, 2)[order]
    )


def clusters_of(planes: Planes) -> list[Polytope]:
    """The nearest plane of each direction, among those that are not far rarer than the first."""
    values = tuning().entries
    log_need = np.minimum(log_ndtr(-planes.distances), np.log(values.common))
    notable = log_need >= log_need[:1] + np.log(values.least_share)
    free = notable & (planes.distances < values.farthest)
    clusters: list[Polytope] = []
    while free.any() and len(clusters) < values.most_clusters:
        first = free.argmax()
        clusters.append(Polytope(planes.normals[[first]], planes.distances[[first]]))
        free &= planes.normals @ planes.normals[first] < values.same_direction
        free[first] = False
    return clusters


def mixture_for(clusters: Sequence[Polytope]) -> GaussianMixture | None:
    """A Gaussian for each cluster, at the mean of the normal distribution beyond its plane."""
    if not clusters:
        return None
    values = tuning().entries
    probability = np.array([cluster.probability for cluster in clusters])
    depths = normal_density(np.array([cluster.distances[0] for cluster in clusters])) / probability
    shares = np.minimum(probability, values.common) ** values.share_power
    means = [depth * cluster.normals[0] for depth, cluster in zip(depths, clusters, strict=True)]
    return GaussianMixture([Gaussian(mean) for mean in means], shares / shares.sum())


def plain_samples_suffice(
    clusters: Sequence[Polytope], count: float, rng: np.random.Generator
) -> bool:
    """Whether so many plain samples would show any way of failing that matters beside these."""
    if not clusters:
        return False
    values = tuning().entries
    normals = np.vstack([cluster.normals for cluster in clusters])
    # Only the planes' own coordinates count, of which there are far fewer than inputs may be.
    factor = np.linalg.qr(normals.T, mode="r")
    along = rng.standard_normal((values.union_points, len(factor))) @ factor
    union = np.mean(np.any(along >= [cluster.distances[0] for cluster in clusters], axis=1))
    return max(float(union), clusters[0].probability) * count >= values.enough_plain_failures


def unfitted(planes: Planes) -> int:
    """How many planes fit poorly, and may be among the nearest for all that their fits can tell."""
    may_matter = planes.distances * (1 - planes.misfits) < planes.distances[:1] + 1
    return int(np.sum(may_matter & (planes.misfits > tuning().entries.poor_misfit)))
