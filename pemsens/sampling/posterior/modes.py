"""Finds the modes of the posterior, by the Levenberg–Marquardt method from several starts.

With r(u) the measurements' residuals in units of their errors, a mode minimizes the *misfit*
|u|² + |r|². With J the slopes of r there, the Laplace approximation of the posterior is a normal
distribution with the precision I + JᵀJ.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pemsens.core.runs import Array
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.marginals import normal_mass
from pemsens.sampling.geometry.gradients import sparse_gradients
from pemsens.sampling.limit_state import LimitState, OutOfCalls
from pemsens.sampling.posterior.coordinates import PosteriorCoordinates, Steps
from pemsens.sampling.posterior.regression import RANK_TOLERANCE, ResidualModel
from pemsens.sampling.targets import Measurements
from pemsens.sampling.tuning import tuning

UNCHANGED = 1.0  # errors of a measurement: a smaller change of its residual may be noise
DAMPINGS = np.r_[0, np.geomspace(1e-2, 1e16, 145)]  # eight to a decade


class Agreement(NamedTuple):
    """Points that were run, with their residuals, shape (points, measurements)."""

    u: Array
    residuals: Array

    @property
    def misfit(self) -> Array:
        """That of a run which gave no result is infinite."""
        misfit = np.sum(self.u**2, axis=-1) + np.sum(self.residuals**2, axis=-1)
        return np.where(np.isnan(misfit), np.inf, misfit)

    def where(self, rows: Array | slice | int) -> "Agreement":
        return Agreement(self.u[rows], self.residuals[rows])

    @property
    def best(self) -> "Agreement":
        return self.where(int(self.misfit.argmin()))

    @property
    def finished(self) -> "Agreement":
        return self.where(np.isfinite(self.misfit))

    @classmethod
    def join(cls, parts: Sequence["Agreement"]) -> "Agreement":
        return cls(np.vstack([p.u for p in parts]), np.vstack([p.residuals for p in parts]))


@dataclass(frozen=True)
class MeasuredModel:
    """The residuals of the `measurements` as a function of u, within a limit state's calls."""

    limit_state: LimitState
    measurements: Measurements

    def residuals(self, u: Array) -> Array:
        self.limit_state.require(len(u))
        return self.measurements.residuals(self.limit_state.components(u))

    def run(self, u: Array) -> Agreement:
        return Agreement(u, self.residuals(u))

    @property
    def inputs(self) -> JointDistribution:
        return self.limit_state.inputs

    @cached_property
    def stepped(self) -> Array:
        """Whether each input is discrete."""
        return np.array([marginal.stepped for marginal in self.inputs.marginals])

    @cached_property
    def few_valued(self) -> list[int]:
        """The discrete inputs that have no slope to speak of. A descent leaves them as they are."""
        inputs = self.inputs
        likeliest = tuning().posterior.likeliest_value
        return [
            i
            for i, marginal in inputs.discrete.items()
            if i not in inputs.latent and marginal.probabilities.max() > likeliest
        ]

    def slopes(self, at: Agreement, likely: Array) -> Array:
        """The residuals' gradients by the normal scores, shape (measurements, inputs)."""
        by_score = sparse_gradients(self.residuals, self.inputs, at.u, at.residuals, likely)
        many_valued = self.stepped.copy()
        many_valued[self.few_valued] = False
        if many_valued.any():
            step = tuning().posterior.secant_step
            above, below = self.moved(at.u, step * np.eye(len(at.u))[many_valued])
            by_score[:, many_valued] = (above - below).T / (2 * step)
        by_score[:, self.few_valued] = 0
        return np.nan_to_num(by_score)

    def moved(self, u: Array, moves: Array) -> Array:
        """The residuals with the scores moved each way, shape (2, moves, measurements)."""
        changes = self.inputs.linear.decorrelate(np.vstack([moves, -moves]))
        return self.residuals(u + changes).reshape(2, len(moves), -1)


@dataclass(frozen=True, eq=False)
class Mode:
    """A point of the posterior, with the linearization of the residuals there.

    Attributes
    ----------
    jacobian
        The residuals' gradients by u, shape (measurements, dimension).
    measured
        Whether the measurements depend on each input, apart from those in `steps`.
    steps
        The discrete inputs on which they depend, each held at one value.
    is_patch
        Whether it is no mode, but stands for a part of a ridge or a plateau that is far from one.
    """

    at: Agreement
    jacobian: Array
    measured: Array
    steps: Steps = field(default_factory=dict)
    is_patch: bool = False

    def predicted(self, u: Array) -> Array:
        return self.at.residuals + (u - self.at.u) @ self.jacobian.T

    def linear_model(self, inputs: JointDistribution) -> ResidualModel:
        scores = inputs.gradient_by_normals(np.eye(len(inputs))[self.measured])
        return ResidualModel.linear(scores, self.at.u, self.at.residuals, self.jacobian)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The singular values of the slopes, and their directions in u as rows."""
        _, singular, axes = np.linalg.svd(self.jacobian, full_matrices=False)
        kept = singular > RANK_TOLERANCE * max(singular.max(), 1)
        return singular[kept], axes[kept]

    def solve(self, gradient: Array, damping: float) -> Array:
        """Multiply a gradient by the inverse of (1 + damping) I + JᵀJ."""
        singular, axes = self._spectrum
        along = gradient @ axes.T
        return (gradient - along @ axes) / (1 + damping) + along / (
            1 + damping + singular**2
        ) @ axes

    @cached_property
    def laplace(self) -> PosteriorCoordinates:
        """The coordinates of the Laplace approximation, centred one Gauss–Newton step on."""
        singular, axes = self._spectrum
        peak = self.at.u - self.solve(self.at.u + self.at.residuals @ self.jacobian, 0)
        if self.is_patch or np.linalg.norm((peak - self.at.u) @ axes.T * np.hypot(1, singular)) > 1:
            peak = self.at.u  # a longer step would leave the place, or is known to fail
        root = np.diag(1 / np.hypot(1, singular))
        return PosteriorCoordinates(axes, axes @ peak, root, None, self.steps)

    @cached_property
    def misfit_where_measured(self) -> float:
        """Its misfit without the inputs that have no bearing on the measurements."""
        return float(np.sum(self.at.u[self.measured] ** 2) + np.sum(self.at.residuals**2))

    @cached_property
    def log_mass(self) -> float:
        """The log of the Laplace approximation of its mean likelihood under the prior."""
        singular, axes = self._spectrum
        misfit = np.sum((axes @ self.at.u) ** 2) + np.sum(self.at.residuals**2)
        of_steps = sum(np.log(normal_mass(*np.array(step))) for step in self.steps.values())
        return float(of_steps - misfit / 2 - np.log(np.hypot(1, singular)).sum())

    def in_steps(self, u: Array) -> Array:
        """Whether each point has this mode's values of the discrete inputs."""
        inside = np.ones(u.shape[:-1], bool)
        for i, (lower, upper) in self.steps.items():
            inside &= (lower <= u[..., i]) & (u[..., i] <= upper)
        return inside

    def holds(self, run: Agreement) -> bool:
        """Whether a run lies so near that a descent from there would end here."""
        near = tuning().posterior.same_mode
        singular, axes = self._spectrum
        distance = np.linalg.norm(axes @ (run.u - self.at.u) * np.hypot(1, singular))
        return bool(
            self.in_steps(run.u) and distance < near and run.misfit > self.at.misfit - near**2
        )

    def _changes(self, runs: Agreement) -> tuple[Array, Array]:
        """The true and the predicted change of each residual, over its spread under the prior.

        In those units, a fold in one measurement is not lost among others that are sharper.
        """
        spreads = np.hypot(1, np.linalg.norm(self.jacobian, axis=1))
        change = runs.residuals - self.at.residuals
        return change / spreads, (self.predicted(runs.u) - self.at.residuals) / spreads

    def is_opposed(self, runs: Agreement) -> Array:
        """Whether a residual at each run has changed against its slope, as beyond a fold."""
        change, predicted = self._changes(runs)
        clear = np.abs(predicted) > tuning().posterior.clear_change
        return np.asarray(np.any(clear & (change * predicted < 0), axis=1))

    def nonlinearity(self, runs: Agreement) -> Array:
        """The greatest relative error of a measurement's slopes at each run."""
        change, predicted = self._changes(runs)
        sizes = np.maximum(np.abs(change), np.abs(predicted))
        return np.max(np.abs(change - predicted) / (1 + sizes), axis=1)


def descend(model: MeasuredModel, start: Agreement, known: Sequence[Mode] = ()) -> list[Mode]:
    """The linearizations on the way down from a point, until a mode is reached or a known one is.

    If the calls run out, the first descent ends where it is. A later one raises OutOfCalls.
    """
    values = tuning().posterior
    n = len(start.u)
    path = [Mode(start, np.zeros((len(start.residuals), n)), np.zeros(n, bool))]
    likely = known[0].measured if known else path[0].measured
    with contextlib.suppress(*([] if known else [OutOfCalls])):
        exact = False
        for _ in range(values.most_iterations):
            if not exact:  # slopes that predicted the last step serve for the next
                by_score = model.slopes(path[-1].at, likely)
                likely = path[-1].measured | by_score.any(axis=0)
                path[-1] = Mode(path[-1].at, model.inputs.gradient_by_normals(by_score), likely)
            mode = path[-1]
            # A later descent must stay in its own basin, and so takes shorter steps.
            reach = float(np.linalg.norm(mode.at.u))
            longest = max(values.local_step, reach / 2) if known else values.longest_step + reach
            lower = _step_down(model, mode, longest)
            if lower is None:
                break
            path.append(replace(mode, at=lower))
            if any(other.holds(lower) for other in known):
                return path
            exact = np.sum((lower.residuals - mode.predicted(lower.u)) ** 2) < values.converged
            if mode.at.misfit - lower.misfit < values.converged:
                break
        path[-1] = _with_hidden_inputs(model, path[-1])
    return path


def _gradient(model: MeasuredModel, mode: Mode) -> Array:
    """Half the gradient of the misfit, by the inputs that a descent moves."""
    gradient = mode.at.u + mode.at.residuals @ mode.jacobian
    gradient[model.few_valued] = 0
    return gradient


def _is_lowest(model: MeasuredModel, mode: Mode) -> bool:
    gradient = _gradient(model, mode)
    return bool(gradient @ mode.solve(gradient, 0) < tuning().posterior.converged)


def _step_down(model: MeasuredModel, mode: Mode, longest: float) -> Agreement | None:
    """A point of lower misfit, by one Levenberg–Marquardt step; or None if there is none."""
    values = tuning().posterior
    if _is_lowest(model, mode):
        return None
    gradient = _gradient(model, mode)
    steps = np.array([mode.solve(gradient, damping) for damping in DAMPINGS])
    lengths = np.linalg.norm(steps, axis=1)
    longest = min(lengths[0], longest)
    chosen = [int(np.argmax(lengths <= share * longest)) for share in values.shorter_steps]
    u = np.clip(mode.at.u - steps[chosen], -values.farthest, values.farthest)
    expected = Agreement(u, mode.predicted(u))

    first = model.run(u[:1])
    if mode.at.misfit - first.misfit[0] > values.good_step * (mode.at.misfit - expected.misfit[0]):
        return first.best
    tried = [Agreement.join([first, model.run(u[1:])])]
    for _ in range(values.corrections):
        # A straight step leaves a curved valley. The same slopes say how to get back into it.
        excess = np.nan_to_num(tried[-1].residuals - expected.residuals) @ mode.jacobian
        back = np.array([mode.solve(e, DAMPINGS[k]) for e, k in zip(excess, chosen, strict=True)])
        back /= np.maximum(np.linalg.norm(back, axis=1) / lengths[chosen].clip(1e-12), 1)[:, None]
        tried.append(model.run(tried[-1].u - back))
    best = Agreement.join(tried).best
    return best if best.misfit < mode.at.misfit else None


def _with_hidden_inputs(model: MeasuredModel, mode: Mode) -> Mode:
    """The mode with the inputs that have no slope there, but on which the measurements depend."""
    probe = tuning().posterior.probe
    moves = probe * np.eye(len(mode.measured))

    def changes(moves: Array) -> Array:
        moved = model.moved(mode.at.u, moves)
        return np.asarray((np.abs(moved - mode.at.residuals) > UNCHANGED).any(axis=(0, 2)))

    measured = mode.measured.copy()
    idle = ~measured & ~model.stepped
    if idle.any() and changes(moves[idle].sum(axis=0, keepdims=True))[0]:
        measured[idle] = True
    steps = {}
    if discrete := model.few_valued:
        # Each goes to both ends of its range, wherever it stands.
        reach = 2 + np.abs(mode.at.u[discrete, None]) / probe
        for i in np.compress(changes(reach * moves[discrete]), discrete).tolist():
            marginal = model.inputs.discrete[i]
            lower, upper = marginal.step(marginal.from_normal(mode.at.u[[i]]))
            steps[i] = float(lower[0]), float(upper[0])
    return replace(mode, measured=measured, steps=steps)


class FoundModes(NamedTuple):
    """The `modes` that matter, likeliest first, and whether there may well be more.

    `passed` are the linearizations on the way to them, each with the steps of its mode.
    """

    modes: list[Mode]
    passed: list[Mode]
    incomplete: bool


def with_other_modes(
    model: MeasuredModel,
    first: Mode,
    starts: Agreement,
    margin: Array,
    *,
    patience: int,
    spare_calls: int,
) -> FoundModes:
    """Descend from the starts that no known mode accounts for.

    A missed mode does most harm if it fails, so every other descent starts where the `margin` is
    least. After the `spare_calls`, only starts that are sure to lead elsewhere are followed, until
    `patience` descents in a row have found nothing new.
    """
    values = tuning().posterior
    modes = [first]
    passed: list[Mode] = []
    waiting = np.ones(len(margin), bool)
    fruitless = 0
    for turn in range(len(margin)):
        inside = np.array([mode.in_steps(starts.u) for mode in modes])
        opposed = np.array([mode.is_opposed(starts) for mode in modes])
        elsewhere = waiting & np.all(~inside | opposed, axis=0)
        nonlinearity = np.where(inside, [mode.nonlinearity(starts) for mode in modes], 1).min(0)
        suspect = elsewhere | (waiting & (nonlinearity > values.nonlinear))
        can_spare = not turn or model.limit_state.calls < spare_calls
        if not (suspect.any() if can_spare else elsewhere.any() and fruitless < patience):
            break
        if turn % 2 == 0:
            priority = np.where(suspect if can_spare else elsewhere, margin, np.inf)
        elif elsewhere.any():
            priority = np.where(elsewhere, starts.misfit, np.inf)
        else:
            priority = np.where(suspect, -nonlinearity, np.inf)
        k = int(priority.argmin())
        try:
            *path, end = descend(model, starts.where(k), modes)
        except OutOfCalls:
            incomplete = not fruitless and (not turn or bool(elsewhere.any()))
            return FoundModes(_mattering(modes), passed, incomplete)
        mode = next((mode for mode in modes if mode.holds(end.at)), end)
        passed += [replace(one, steps=mode.steps, measured=mode.measured) for one in path]
        if mode is end:
            modes.append(end)
        fruitless = 0 if end in _mattering(modes) else fruitless + 1
        # Starts that lie close to this one would end where it did.
        apart = np.linalg.norm((starts.u - starts.u[k])[:, mode.measured], axis=1)
        waiting &= (apart > values.same_start) | ~mode.in_steps(starts.u)
        waiting[k] = False
    return FoundModes(_mattering(modes), passed, incomplete=False)


def _mattering(modes: list[Mode]) -> list[Mode]:
    ordered = sorted(modes, key=lambda mode: -mode.log_mass)
    least = ordered[0].log_mass + np.log(tuning().posterior.negligible_mode)
    return [mode for mode in ordered if mode.log_mass > least]
