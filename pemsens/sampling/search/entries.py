"""A proposal for hundreds of limits at once, from one set of runs.

Each margin gets a direction and a distance by regression, along a curve if it needs one. Margins
that share a direction form a cluster, and each cluster that matters gets samples of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from pemsens.core.runs import Array
from pemsens.inputs.marginals import normal_density
from pemsens.sampling.far_values import INTO_STEP
from pemsens.sampling.geometry.polytope import Polytope
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.search.records import StepRecord
from pemsens.sampling.tuning import tuning

KINK_RADIUS = 0.3  # σ


class Planes(NamedTuple):
    """The half-spaces normals · u ≥ distances in which margins fail, the nearest first.

    `misfits` are the errors of their fits, and `means` the means of their margins. Both are in
    standard deviations of the margins. The distance is infinite if a curve never fails.
    """

    normals: Array
    distances: Array
    misfits: Array
    means: Array

    def where(self, chosen: Array) -> "Planes":
        return Planes(*(values[chosen] for values in self))


@dataclass(frozen=True, eq=False)
class AimedAtEntries(StepRecord):
    """So many runs fitted so many margins, whose likeliest failures the `mixture` covers.

    `unfitted` margins may matter, and are too curved for their fits to be relied on. With
    `untried`, an input may have rare values that no run had, and that no search will look at.
    """

    runs: int
    margins: int
    mixture: GaussianMixture | None
    unfitted: int
    untried: bool

    def __str__(self) -> str:
        directions = (
            len(self.mixture.components) // len(tuning().entries.scales) if self.mixture else 0
        )
        return (
            f"{self.runs:,} runs gave a rough β for each of {self.margins:,} limits, and "
            f"samples were aimed in the {directions} direction(s) that matter most."
        )

    def why_unfinished(self) -> str | None:
        if self.unfitted:
            return f"with {self.unfitted:,} limit(s) too curved to locate by a plane"
        return "and had not tried the rare values of every input" if self.untried else None


@np.errstate(all="ignore")
def planes_of(u: Array, margins: Array) -> Planes:
    """The planes of margins of shape (runs, margins), at plain points u."""
    values = tuning().entries
    spreads = margins.std(axis=0)
    margins = margins[:, spreads > 0] / spreads[spreads > 0]
    means = margins.mean(axis=0)
    regressors = np.column_stack([np.ones(len(u)), u])
    fit = np.linalg.lstsq(regressors, margins)[0]
    lengths = np.linalg.norm(fit[1:], axis=0)
    misfits = np.std(margins - regressors @ fit, axis=0)
    planes = Planes((-fit[1:] / lengths).T, (fit[0] / lengths).clip(0), misfits, means)

    nearest = np.argsort(means)[: values.most_curved]
    curved = nearest[misfits[nearest] > values.straight_misfit]
    parts = [planes.where(np.setdiff1d(np.arange(len(means)), curved))]
    parts += [_along_a_curve(u, margins[:, k], planes.normals[k]) for k in curved]
    return _nearest_first(parts)


def _along_a_curve(u: Array, margin: Array, normal: Array) -> Planes:
    """The planes at both ends of one margin, as a curve along one direction (projection pursuit).

    The curve may fail at both ends, as the size of a flow that can reverse does. Gauss–Newton
    steps turn the direction, of which a linear regression then shows little.
    """
    values = tuning().entries
    normal = np.nan_to_num(normal)
    for step in range(values.turning_steps + 1):
        along = u @ normal
        curve = _curve_through(along, margin)
        residuals = margin - curve(along)
        if step < values.turning_steps:
            slopes = (curve(along + 0.05) - curve(along - 0.05)) / 0.1
            regressors = np.column_stack([np.ones(len(u)), slopes[:, None] * u])
            normal = normal + np.linalg.lstsq(regressors, residuals)[0][1:]
            normal /= np.linalg.norm(normal) or 1
    reach = np.linspace(0, values.farthest, 50 * int(values.farthest))
    distances = [np.append(reach[curve(side * reach) <= 0], np.inf)[0] for side in (1, -1)]
    twice = np.ones(2)
    return Planes(
        np.array([normal, -normal]),
        np.array(distances),
        residuals.std() * twice,
        margin.mean() * twice,
    )


def _curve_through(along: Array, margin: Array) -> Callable[[Array], Array]:
    """The best of a parabola and some rounded kinks, each with a linear term, through points."""
    bends: list[Callable[[Array], Array]] = [np.square]
    bends += [partial(_rounded_kink, corner) for corner in tuning().entries.corners]

    def terms(bend: Callable[[Array], Array], at: Array) -> Array:
        return np.array([np.ones(len(at)), at, bend(at)]).T

    tables = np.array([terms(bend, along) for bend in bends])
    fits = np.linalg.pinv(tables.mT @ tables) @ (margin @ tables)[..., None]
    best = int(np.std((tables @ fits)[..., 0] - margin, axis=1).argmin())
    return lambda at: terms(bends[best], at) @ fits[best, :, 0]


def _rounded_kink(corner: float, at: Array) -> Array:
    return np.hypot(at - corner, KINK_RADIUS)


@np.errstate(all="ignore")
def with_rare_values(
    planes: Planes, u: Array, margins: Array, probes: Array, probed: Array
) -> Planes:
    """The planes, and more for the margins that a rare value of one input brings nearer to failure.

    Each of the `probes` moves one input from the origin, and `probed` holds its margins. Such a
    plane has the probability of that value and of failure given it, and faces their joint mean.
    """
    spreads = margins.std(axis=0).clip(1e-300)
    slopes = np.linalg.lstsq(np.column_stack([np.ones(len(u)), u]), margins)[0][1:]
    parts = [planes]
    for probe, at_probe in zip(probes, probed, strict=True):
        worse = np.flatnonzero(at_probe < margins.mean(axis=0) - spreads)
        index = np.clip(at_probe[worse] / spreads[worse], -30, 30)
        others = -(slopes[:, worse] / spreads[worse]).T * (probe == 0)
        means = probe + others * (normal_density(index) / ndtr(-index))[:, None]
        distances = -ndtri_exp(log_ndtr(-index) + log_ndtr(INTO_STEP - np.abs(probe).max()))
        normals = means / np.linalg.norm(means, axis=1, keepdims=True)
        parts.append(Planes(normals, distances.clip(0), np.zeros(len(worse)), distances))
    return _nearest_first(parts)


def _nearest_first(parts: Sequence[Planes]) -> Planes:
    planes = Planes(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(planes.distances)
    return planes.where(order[~np.isnan(planes.distances[order])])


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
    """Gaussians for each cluster, at the mean of the normal distribution beyond its plane."""
    if not clusters:
        return None
    values = tuning().entries
    probability = np.array([cluster.probability for cluster in clusters])
    depths = normal_density(np.array([cluster.distances[0] for cluster in clusters])) / probability
    # Shares in proportion serve P_f best, and flatter ones the lesser entries. Each has half.
    need = np.minimum(probability, values.common)
    flatter = need**values.share_power
    shares = need / need.sum() + flatter / flatter.sum()
    means = [depth * cluster.normals[0] for depth, cluster in zip(depths, clusters, strict=True)]
    components = [
        Gaussian(mean, 1.0, cluster.normals, np.array([scale]))
        for mean, cluster in zip(means, clusters, strict=True)
        for scale in values.scales
    ]
    shares = np.repeat(shares, len(values.scales))
    return GaussianMixture(components, shares / shares.sum())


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
    reach = np.minimum(planes.distances[:1], tuning().entries.farthest) + 1
    # What a fit leaves unexplained may be a square, which grows to this at that reach.
    may_matter = planes.means < reach + planes.misfits * reach**2 / np.sqrt(2)
    return int(np.sum(may_matter & (planes.misfits > tuning().entries.poor_misfit)))
