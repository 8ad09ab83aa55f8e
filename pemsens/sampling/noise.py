"""Measures a model's numerical noise, and widens the search's steps and tolerances to suit it.

Along a short line, a smooth response is a parabola to many digits. Whatever is left in its third
differences is noise: a solver's tolerance, a mesh that changes, or the rounding of printed results.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.sampling.mechanisms import Mechanism
from pemsens.sampling.tuning import Tuning, tuning

# The places of the runs on the line, in spacings. They are uneven, so that rounded results cannot
# lie on a parabola by chance.
_PLACES = np.arange(10) + 0.5 * (np.arange(10) * 0.618034 % 1)
_SPAN = 4  # runs in one third difference
FEW_STEPS = 12  # an input with no more values within ±3σ makes jumps, and with more a staircase


@dataclass(frozen=True)
class Roughness:
    """How far a model is from a smooth function of its inputs.

    Attributes
    ----------
    noise
        The standard deviation of the numerical noise in the system's margin, if any was found.
    blur
        By how many σ noise, or a staircase of discrete values, moves the boundary of failure.
    """

    noise: float | None = None
    blur: float = 0.0


def measure_noise(
    run: Callable[[Array], Array],
    inputs: JointDistribution,
    u: Array,
    values: Array,
    rng: np.random.Generator,
) -> Array:
    """The standard deviation of each value's noise near the point u, or 0 where it has none.

    `run` takes points, shape (points, dimension), to values, shape (points, values), and `values`
    are those at u. A smooth model costs three calls. Discrete inputs stay as they are, since
    their steps are no noise of the model.
    """
    settings = tuning().noise
    continuous = np.array([not marginal.stepped for marginal in inputs.marginals])
    by_score = continuous * rng.choice([-1, 1], len(inputs)) * rng.uniform(0.5, 1, len(inputs))
    direction = inputs.linear.decorrelate(by_score[None])[0]
    noise = np.zeros(len(values))
    for spacing in settings.spacings if continuous.any() else ():
        points = u + spacing * np.outer(_PLACES, direction)
        line = np.vstack([values, run(points[1:_SPAN])])
        moves = np.ptp(line, axis=0) > 0
        if not moves.any():
            continue  # results that are printed to few digits need a longer line
        if not np.any(np.abs(_third_differences(line)) > _negligible(line)):
            break
        line = np.vstack([line, run(points[_SPAN:])])
        differences = _third_differences(line)
        # A jump or a kink shows in only those differences that span it, and noise in all.
        everywhere = np.sort(np.abs(differences), axis=0)[1] > _negligible(line)
        # Those of a steep but smooth response keep their sign, or change it once.
        alternating = np.sum(differences[1:] * differences[:-1] < 0, axis=0) > 1
        noise = np.where(everywhere & alternating, np.sqrt(np.mean(differences**2, axis=0)), 0)
        has_ties = np.any((np.diff(line, axis=0) == 0) & moves)
        if noise.any() or not has_ties:
            break
    return np.nan_to_num(noise)


def _negligible(line: Array) -> Array:
    """The noise that would not spoil a slope, from the change of each value over one spacing."""
    change = np.ptp(line, axis=0) / (len(line) - 1)
    return tuning().noise.negligible * change + 1e-13 * np.abs(line).max(axis=0)


def _third_differences(line: Array) -> Array:
    """Each third divided difference, scaled to have the variance of the noise."""
    differences = []
    for start in range(len(line) - _SPAN + 1):
        places = _PLACES[start : start + _SPAN]
        coefficients = 1 / np.prod(places[:, None] - places + np.eye(_SPAN), axis=1)
        differences.append(
            coefficients @ line[start : start + _SPAN] / np.hypot.reduce(coefficients)
        )
    return np.array(differences)


def is_coarsely_rounded(margin: Array) -> bool:
    """Whether a noisy model's margins are rounded so that a smooth fit would misplace failure.

    Those on both sides of zero then repeat, and failure begins halfway between them.
    """
    nearest = margin[margin <= 0].max(initial=-np.inf), margin[margin > 0].min(initial=np.inf)
    repeat = all(np.isfinite(value) and np.sum(margin == value) > 1 for value in nearest)
    return repeat and tuning().geometry.blur > 0


def staircase_blur(inputs: JointDistribution) -> float:
    """The blur, in σ, that an input with many discrete values gives to the boundary of failure."""
    scores = np.linspace(-3, 3, 20 * FEW_STEPS)
    staircase = any(
        marginal.stepped and len(np.unique(marginal.from_normal(scores))) > FEW_STEPS
        for i, marginal in enumerate(inputs.marginals)
        if i not in inputs.conditional
    )
    return tuning().noise.staircase_blur if staircase else 0.0


def allowing_for(blur: float, dimension: int) -> Tuning:
    """The tuning for a boundary of failure that noise makes uncertain by `blur` σ."""
    values = tuning()
    if not blur:
        return values
    noise = values.noise
    geometry = values.geometry
    step = min(noise.step_in_blurs * blur * np.sqrt(dimension), noise.longest_step)
    tolerance = min(noise.tolerance_in_blurs * blur, geometry.near_boundary)
    radius = min(noise.jump_radius_in_blurs * blur, noise.longest_step)
    geometry = replace(
        geometry,
        gradient_step=max(geometry.gradient_step, step),
        jump_tolerance=max(geometry.jump_tolerance, tolerance / 3),
        jump_radius=max(geometry.jump_radius, radius),
        inset=max(geometry.inset, tolerance),
        close=geometry.close + tolerance,
        slack=geometry.slack + tolerance,
        blur=blur,
    )
    values = replace(values, geometry=geometry)
    if blur < values.strategy.strong_blur:
        return values
    # Any one run may then fail by chance, and no plane can be found behind it.
    switched_off = values.switched_off | {Mechanism.REFUTATION}
    process = replace(values.process, most_noise=noise.most_strong_noise)
    screening = replace(
        values.screening, heaviest=noise.heaviest, most_for_unlikely=noise.most_for_unlikely
    )
    learning = replace(values.learning, proposal_deviations=noise.proposal_deviations)
    return replace(
        values, process=process, screening=screening, learning=learning, switched_off=switched_off
    )
