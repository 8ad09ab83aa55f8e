"""Labels: runs that fail without a useful value, and a classifier that learns where they lie.

A solver that diverges gives no number, and many report a collapse as one fixed number. A smooth fit
through such runs would be wrong on both sides of the jump, so they are learnt apart from the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import log_ndtr

from pemsens.core.runs import Array
from pemsens.sampling.limit_state import LimitState, gave_no_result, spread_of
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.surrogate.features import InputFeatures, products_of_pairs
from pemsens.sampling.surrogate.gaussian_process import Prediction
from pemsens.sampling.tuning import tuning, uses

Families = Callable[[Array], list[Array]]  # from points u to families of terms, simplest first


def are_labels(limit_state: LimitState, u: Array, components: Array) -> Array:
    """Whether each run fails without a useful value. `components` has shape (runs, components)."""
    margin = limit_state.margin_of(components)
    finished = ~gave_no_result(components)
    return (~finished & (margin <= 0)) | _on_failing_plateau(u, margin, finished)


def _on_failing_plateau(u: Array, margin: Array, finished: Array) -> Array:
    """Whether each run fails with the very margin of a distant run, and not merely by rounding."""
    values = tuning().labels
    plateau = np.zeros(len(u), bool)
    failing = finished & (margin <= 0)
    # The same point twice is no plateau.
    _, first = np.unique(u[failing] @ np.sqrt(np.arange(2, u.shape[1] + 2)), return_index=True)
    levels, counts = np.unique(margin[failing][first], return_counts=True)
    # Among results that are rounded, two may well agree by chance.
    repeated = counts > (2 if tuning().geometry.blur else 1)
    if not (repeated.any() and uses(Mechanism.LABELS)):
        return plateau
    spread = spread_of(margin[finished & ~failing])
    for level in levels[repeated]:
        rows = failing & (margin == level)
        others = margin[finished & ~rows]
        _, repeats = np.unique(others[others < spread], return_counts=True)
        # Rounded results repeat too, but then others lie just beside them, and repeat as often.
        apart = np.abs(others - level).min(initial=np.inf) > values.least_gap * spread
        is_floor = level == levels[0] and rows.sum() > values.most_repeats * repeats.max(initial=1)
        if apart or is_floor:
            plateau |= rows & (np.ptp(u[rows], axis=0).max() > values.least_extent)
    return plateau


@dataclass(frozen=True, eq=False)
class LabelClassifier:
    """A Bayesian probit regression: a run has a label if a latent value plus noise is below 0.

    Large `weights` make a sharp boundary, as at a collapse. Small ones make labels that grow
    likelier by degrees, as where a solver diverges ever more often.

    Attributes
    ----------
    used
        How many of the `families` of terms it uses.
    fit
        The log probability that it gives to its own runs, each left out in turn.
    unit
        The change of the latent value that counts as one spread of a margin.
    is_gradual
        Whether runs with and without a label are mixed, so that no boundary separates them.
    edge_std
        The standard deviation of its predictions along the boundary.
    """

    families: Families
    used: int
    weights: Array
    covariance: Array
    fit: float
    unit: float
    is_gradual: bool
    edge_std: float

    def predict(self, u: Array) -> Prediction:
        """The latent value as a margin, whose standard deviation includes the noise."""
        design = _design(self.families(u)[: self.used])
        variance = np.einsum("pi,pi->p", design @ self.covariance, design)
        # Far from the boundary, the latent value is unsure only in size, and not in sign.
        std = np.minimum(np.sqrt(1 + variance) / self.unit, self.edge_std)
        return Prediction(design @ self.weights / self.unit, std)

    def ratio(self, u: Array) -> Array:
        """By how many standard deviations it predicts no label."""
        mean, std = self.predict(u)
        return mean / std


def label_terms(
    features: InputFeatures, guides: Sequence[Callable[[Array], Array]], u: Array
) -> list[Array]:
    """The families of a classifier's terms: for a plane, then for curved and two-sided regions.

    `guides` give what is known of the margin, since solvers most often diverge near failure.
    """
    n = u.shape[1]
    known = np.array([guide(u) for guide in guides]).reshape(-1, len(u)).T
    values = tuning().labels
    if n > values.most_inputs and len(guides):
        return [known]
    table = features.table(u).T
    z = table[:, :n]
    families = [z, np.hstack([known, table[:, n:]]), z**2]
    if n <= values.most_paired_inputs:
        families.append(products_of_pairs(z))
    return [family for family in families if family.shape[1]]


def fit_classifier(families: Families, u: Array, labelled: Array) -> LabelClassifier:
    """The classifier whose terms and sharpness best predict each run from the others."""
    values = tuning().labels
    terms = families(u)
    sign = np.where(labelled, -1.0, 1.0)
    # The runs of a bisection pin the boundary at one place, and hide how unsure it is elsewhere.
    stands_alone = np.append(True, np.linalg.norm(np.diff(u, axis=0), axis=1) > values.least_apart)
    candidates = []
    for used, sharpness in product(range(1, len(terms) + 1), values.sharpnesses):
        design = _design(terms[:used])
        # Each family has the same prior effect in all, and each less than the one before it.
        scales = [
            np.full(family.shape[1], values.later_family**k / (np.hypot.reduce(family.std(0)) or 1))
            for k, family in enumerate(terms[:used])
        ]
        prior = sharpness * np.concatenate([[values.constant_scale], *scales])
        weights, covariance, fit = _expectation_propagation(sign[:, None] * design, prior**2)
        unit = float(np.std(design @ weights)) or 1.0
        std = np.sqrt(1 + np.einsum("pi,pi->p", design @ covariance, design))
        nearness = np.where(stands_alone, np.abs(design @ weights) / std, np.inf)
        edge = np.argsort(nearness, kind="stable")[: values.edge_runs]
        edge_std = values.edge_widening * float(np.median(std[edge])) / unit
        is_gradual = bool(np.sum(sign * (design @ weights) < 0) > values.most_misplaced)
        candidates.append(
            LabelClassifier(families, used, weights, covariance, fit, unit, is_gradual, edge_std)
        )
    return max(candidates, key=lambda one: one.fit - values.family_penalty * one.used)


def _design(families: list[Array]) -> Array:
    return np.hstack([np.ones((len(families[0]), 1)), *families])


def _expectation_propagation(signed: Array, prior: Array) -> tuple[Array, Array, float]:
    """The posterior mean and covariance of probit weights, and the leave-one-out log probability.

    Each row of `signed` is a run's terms, times the sign of its outcome. The formulas are those of
    section 3.6 of Rasmussen and Williams, with all runs updated at once. Laplace's approximation
    would be simpler, but is far too wide where the outcomes can be separated.
    """
    values = tuning().labels
    precision, shift = np.zeros((2, len(signed)))  # of the Gaussian that stands for each run
    for sweep in range(values.sweeps):
        factor = cho_factor((signed.T * precision) @ signed + np.diag(1 / prior))
        covariance = cho_solve(factor, np.eye(len(prior)))
        weights = covariance @ (shift @ signed)
        variance = np.einsum("ri,ri->r", signed @ covariance, signed)
        cavity_variance = variance / np.maximum(1 - precision * variance, 1e-6)
        cavity_mean = cavity_variance * (signed @ weights / variance - shift)
        scale = np.sqrt(1 + cavity_variance)
        score = cavity_mean / scale
        hazard = np.exp(-(score**2) / 2 - log_ndtr(score)) / np.sqrt(2 * np.pi)
        curvature = np.clip(hazard * (score + hazard), 0, 1) / scale**2
        new_precision = curvature / (1 - curvature * cavity_variance)
        new_shift = hazard / scale + new_precision * (
            cavity_mean + cavity_variance * hazard / scale
        )
        # Many runs say the same at first, so the first steps are short.
        step = min(values.damping, 2.0**sweep / len(signed) ** 0.5)
        precision += step * (new_precision - precision)
        shift += step * (new_shift - shift)
    return weights, covariance, float(log_ndtr(score).sum())
