"""Adds components to a surrogate's proposal wherever its failures are too heavy.

A search finds the main ways of failing. A system with discrete inputs may have dozens of lesser
ones, which together hold much of P_f. The defensive part meets a few points of each, and since
predictions are free, a component can be put on every such point (population Monte Carlo).
"""

from collections.abc import Callable

import numpy as np

from pemsens.core.runs import Array
from pemsens.sampling.mixture import Gaussian, GaussianMixture
from pemsens.sampling.tuning import tuning


def patched(
    mixture: GaussianMixture, fails: Callable[[Array], Array], rng: np.random.Generator
) -> GaussianMixture:
    """The mixture with such components, if they lower the variance. `fails` costs no model call."""
    values = tuning().patching
    origin = np.zeros_like(mixture.components[0].mean)
    wide = GaussianMixture.of(Gaussian(origin, values.wide_std))
    for _ in range(values.rounds):
        source = GaussianMixture.blend([(1, mixture), (1, wide)])
        u = source.sample(values.points, rng)
        u = u[fails(u)]
        if not len(u):
            break
        probabilities = np.exp(source.log_weight(u)) / values.points
        if not (total := probabilities.sum()):
            break
        # Each failure's part in the mean squared weight of the mixture, over P_f squared.
        shares = probabilities / total
        burden = shares * np.exp(mixture.log_weight(u)) / total
        if burden.sum() < values.good_variance:
            break
        # One half places the components, and the other judges them.
        placing = burden[::2]
        chosen = np.unique(rng.choice(len(placing), values.components, p=placing / placing.sum()))
        centres = u[::2][chosen]
        centres = np.where(np.abs(centres) > values.least_coordinate, centres, 0)
        patch = GaussianMixture([*map(Gaussian, centres)], np.full(len(chosen), 1 / len(chosen)))
        trial = GaussianMixture.blend([(1 - values.share, mixture), (values.share, patch)])
        if shares[1::2] @ np.exp(trial.log_weight(u[1::2])) / total >= burden[1::2].sum():
            break
        mixture = trial
    return mixture
