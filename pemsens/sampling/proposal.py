"""Fits a mixture to weighted failure points, keeping only what stands out from their noise."""

import numpy as np

from pemsens.evaluations import Array
from pemsens.sampling.mixture import Kernel, Mixture

MOST_POINTS = 1500
FEWEST_FOR_KERNEL = 8
UNIT_SHARE = 0.25  # of each kernel goes to one of unit variance, whose tails are safe


def effective_count(weight: Array) -> float:
    return float(weight.sum() ** 2 / (weight @ weight))


def fit_mixture(u: Array, credit: Array, half: Array, rng: np.random.Generator) -> Mixture:
    """The number of kernels is chosen by predicting each `half` of the points from the other.

    `credit` is proportional to the weights, and sums to the number of independent points that
    they are worth.
    """
    if len(u) > MOST_POINTS:
        chance = np.minimum(credit / np.sort(credit)[-MOST_POINTS // 3], 1)
        chance = np.maximum(chance, MOST_POINTS / (3 * len(u)))
        keep = rng.random(len(u)) < chance * min(1, MOST_POINTS / chance.sum())
        kept = credit[keep] / chance[keep]
        u, half, credit = (
            u[keep],
            half[keep],
            kept * min(credit.sum(), effective_count(kept)) / kept.sum(),
        )
    counts = [k for k in (1, 2, 4, 8, 12) if k == 1 or credit.sum() >= k * FEWEST_FOR_KERNEL]
    best, best_score = 1, -np.inf
    for count in counts[: 3 if u.shape[1] > 50 else None] if half.any() and not half.all() else []:
        score = sum(
            credit[~train] @ _fit(u[train], credit[train], count, rng).log_density(u[~train])
            for train in (half, ~half)
        )
        if score > best_score:
            best, best_score = count, float(score)
    return _fit(u, credit, best, rng)


def _fit(u: Array, credit: Array, count: int, rng: np.random.Generator) -> Mixture:
    labels = _clusters(u, credit, count, rng)
    members = [labels == label for label in np.unique(labels)]
    kernels = [_kernel(u[rows], credit[rows]) for rows in members]
    shares = np.array([credit[rows].sum() for rows in members]) ** 0.8  # favours the lesser modes
    shares = np.outer([1 - UNIT_SHARE, UNIT_SHARE], shares / shares.sum()).ravel()
    return Mixture([*kernels, *(Kernel(kernel.mean) for kernel in kernels)], shares)


def _clusters(u: Array, credit: Array, count: int, rng: np.random.Generator) -> Array:
    from scipy.cluster.vq import ClusterError, kmeans2, vq

    chance = credit**0.7
    typical = u[rng.choice(len(u), 400, p=chance / chance.sum())]
    if count > 1 and len(np.unique(typical[:, 0])) >= count:
        try:
            return vq(u, kmeans2(typical, count, minit="++", missing="raise", rng=rng)[0])[0]
        except ClusterError:
            pass
    return np.zeros(len(u), int)


def _kernel(u: Array, credit: Array) -> Kernel:
    weight, dimension = credit / credit.sum(), u.shape[1]
    points = max(min(effective_count(credit), 2 * credit.sum()), 1)
    mean = weight @ u
    if points < FEWEST_FOR_KERNEL:
        return Kernel(_shrunk(mean, 1 / points))
    centred = (u - mean) * np.sqrt(weight / (1 - 1 / points))[:, None]
    variances, axes = _principal_axes(centred)
    if dimension <= 3:
        bulk, distinct = 1.0, np.ones(len(variances), bool)
    else:
        # Noise alone spreads the eigenvalues over the Marchenko–Pastur range.
        bulk, ratio = variances.sum() / dimension, 1.3 * np.sqrt(dimension / points)
        distinct = (variances > bulk * (1 + ratio) ** 2) | (
            variances < bulk * max(1 - ratio, 0) ** 2
        )
        rest = dimension - distinct.sum()
        bulk = variances[~distinct].sum() / rest if rest else 1.0
        bulk = float(np.clip(bulk * (1 + 1 / np.sqrt(max(rest, 1) * 4)), 0.5, 2))
    # Too narrow a kernel gives heavy weights, so narrow ones are widened most.
    kept = variances[distinct]
    scales = np.sqrt(np.clip(np.maximum(1.15 * kept, np.minimum(2 * kept, 1)), 0.02, 25))
    return Kernel(_shrunk(mean, 1 / points), np.sqrt(bulk), axes[distinct], scales)


def _principal_axes(centred: Array) -> tuple[Array, Array]:
    if len(centred) < centred.shape[1]:
        _, singular, axes = np.linalg.svd(centred, full_matrices=False)
        return singular**2, axes
    variances, axes = np.linalg.eigh(centred.T @ centred)
    return variances, axes.T


def _shrunk(mean: Array, noise: float) -> Array:
    """James–Stein shrinkage of the coordinates that do not stand out from the rest.

    Noise in the mean multiplies the variance of the weights by about exp(dimension · noise).
    """
    ordinary = np.abs(mean - np.median(mean)) < 3.5 * np.sqrt(noise)
    if ordinary.sum() < 6:
        return mean
    centre = mean[ordinary].mean()
    scatter = np.sum((mean[ordinary] - centre) ** 2)
    trust = max(1 - (ordinary.sum() - 3) * noise / scatter, 0) if scatter else 0
    return np.where(ordinary, centre + trust * (mean - centre), mean)
