"""The true P_f of each problem in `solver_problems/`, computed again without pemsens.

Three problems are integrated by quadrature. The ship's roll gets 25 million plain samples, which
take a minute or two. The rest get a million importance samples, from a mixture of unit normals.

Run: python benchmarks/solver_references.py [--seed N] [NAME …]
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats
from solver_problems import PROBLEMS, development, further
from solver_problems.problem import Problem, Variable

BATCH = 50_000
BATCHES = 20
PLAIN_BATCHES = 500
COMPONENTS = 16
ELITE_SHARE = 0.1
REFITS_AT_FAILURE = 3
MOST_LEVELS = 20
POSTERIOR_INFLATION = 1.2  # so that the proposal's tails cover a posterior that is not normal

# From points of a standard normal space to their margins and the logarithms of their weights.
Integrand = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Reference(NamedTuple):
    probability: float
    relative_error: float = 0.0


def distribution(variable: Variable) -> Any:
    """The scipy distribution of a continuous variable that is given by its mean and std."""
    family, mean, std = variable["distribution"], variable["mean"], variable["std"]
    if family == "normal":
        return stats.norm(mean, std)
    if family == "gumbel":
        scale = std * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    second_moment = 1 + (std / mean) ** 2
    if family == "lognormal":
        return stats.lognorm(np.sqrt(np.log(second_moment)), scale=mean / np.sqrt(second_moment))
    shape = optimize.brentq(
        lambda k: special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - second_moment, 0.5, 100
    )
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def from_score(variable: Variable, u: np.ndarray) -> np.ndarray:
    if variable["distribution"] == "normal":
        return variable["mean"] + variable["std"] * u
    marginal, tail = distribution(variable), special.ndtr(-np.abs(u))
    return np.where(u > 0, marginal.isf(tail), marginal.ppf(tail))


def physical(problem: Problem, u: np.ndarray) -> np.ndarray:
    variables = enumerate(problem.variables.values())
    return np.column_stack([from_score(variable, u[:, i]) for i, variable in variables])


class Proposal(NamedTuple):
    """A mixture of normal densities with unit covariance."""

    centres: np.ndarray
    shares: np.ndarray

    def log_ratios(self, u: np.ndarray) -> np.ndarray:
        """The logarithm of each component's part of the density, over the standard normal one."""
        return u @ self.centres.T - (self.centres**2).sum(axis=1) / 2 + np.log(self.shares)

    def draw(self, rng: np.random.Generator, count: int = BATCH) -> tuple[np.ndarray, np.ndarray]:
        """A batch of points, and the logarithms of their importance weights."""
        u = self.centres[rng.choice(len(self.shares), count, p=self.shares)]
        u += rng.standard_normal(u.shape)
        return u, -special.logsumexp(self.log_ratios(u), axis=1)


def standard_normal(dimension: int) -> Proposal:
    return Proposal(np.zeros((1, dimension)), np.ones(1))


def cross_entropy(
    integrand: Integrand, dimension: int, rng: np.random.Generator, count: int = BATCH
) -> Proposal:
    """A proposal that has been moved, level by level, to the points whose margin is at most 0."""
    proposal, refits = standard_normal(dimension), 0
    for _ in range(MOST_LEVELS):
        u, log_importance = proposal.draw(rng, count)
        margin, log_weight = integrand(u)
        level = max(np.quantile(margin, ELITE_SHARE), 0)
        refits += level == 0
        elite, weights = u[margin <= level], np.exp(log_importance + log_weight)[margin <= level]
        if len(proposal.shares) == 1:
            proposal = Proposal(elite[:COMPONENTS], np.full(COMPONENTS, 1 / COMPONENTS))
        for _step in range(5):  # of weighted expectation-maximization
            membership = weights[:, None] * special.softmax(proposal.log_ratios(elite), axis=1)
            masses = membership.sum(axis=0)
            # Half of the samples are shared equally, so that a minor way of failing is not lost.
            shares = (masses / masses.sum() + 1 / COMPONENTS) / 2
            proposal = Proposal(membership.T @ elite / masses[:, None], shares)
        if refits == REFITS_AT_FAILURE:
            break
    return proposal


def sample(
    integrand: Integrand, proposal: Proposal, rng: np.random.Generator, batches: int = BATCHES
) -> Reference:
    """The expectation of the weight, over the points whose margin is at most 0."""
    total = squares = 0.0
    for _ in range(batches):
        u, log_importance = proposal.draw(rng)
        margin, log_weight = integrand(u)
        terms = np.exp(log_importance + log_weight)[margin <= 0]
        total += terms.sum()
        squares += terms @ terms
    count = batches * BATCH
    return Reference(total / count, np.sqrt(squares / total**2 - 1 / count))


def importance_sample(integrand: Integrand, dimension: int, rng: np.random.Generator) -> Reference:
    return sample(integrand, cross_entropy(integrand, dimension, rng), rng)


def response_margin(problem: Problem, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The integrand of a function that returns one number. NaN counts as failure."""
    failure = problem.study.get("failure", {"below": 0})
    response = problem.function(physical(problem, u))
    margin = failure["above"] - response if "above" in failure else response - failure["below"]
    return np.nan_to_num(margin, nan=-1), np.zeros(len(u))


def of_response(problem: Problem, rng: np.random.Generator) -> Reference:
    return importance_sample(partial(response_margin, problem), len(problem.variables), rng)


def of_oscillator(problem: Problem, rng: np.random.Generator) -> Reference:
    """A linear system has a known design point for each time and sign."""
    responses = np.vstack([development.IMPULSE_RESPONSES, -development.IMPULSE_RESPONSES])
    stds = np.linalg.norm(responses, axis=1)
    indices = problem.study["failure"]["above"] / stds
    chances = special.ndtr(-indices)
    proposal = Proposal(responses * (indices / stds)[:, None], chances / chances.sum())
    return sample(partial(response_margin, problem), proposal, rng)


def of_ship_roll(problem: Problem, rng: np.random.Generator) -> Reference:
    """Plain samples, since it fails in too many directions for the cross-entropy method."""
    proposal = standard_normal(len(problem.variables))
    return sample(partial(response_margin, problem), proposal, rng, batches=PLAIN_BATCHES)


def of_simulator(
    margin_given: Callable[[np.ndarray, np.ndarray], np.ndarray],
    draws: int,
    problem: Problem,
    rng: np.random.Generator,
) -> Reference:
    """For a stochastic model, whose own random numbers become further normal inputs."""

    def integrand(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return margin_given(physical(problem, u), u[:, -draws:]), np.zeros(len(u))

    return importance_sample(integrand, len(problem.variables) + draws, rng)


def mooring_given_score(x: np.ndarray, score: np.ndarray) -> np.ndarray:
    return development.mooring_given(x, -np.log(-special.log_ndtr(score[:, 0])))


def of_posterior(
    margin_of: Callable[[dict[str, np.ndarray]], np.ndarray],
    problem: Problem,
    rng: np.random.Generator,
) -> Reference:
    """Given measurements. The samples are drawn where Laplace's approximation is standard."""
    dimension = len(problem.variables)

    def residuals(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The terms whose squares make the posterior's density, and the margins."""
        outputs = problem.function(physical(problem, u))
        misfits = [
            (outputs[reading["measured"]] - reading["value"]) / reading["std"]
            for reading in problem.study["observations"]
        ]
        return np.column_stack([u, *misfits]), margin_of(outputs)

    mode = optimize.least_squares(lambda u: residuals(u[None])[0][0], np.zeros(dimension))
    root = POSTERIOR_INFLATION * np.linalg.cholesky(np.linalg.inv(mode.jac.T @ mode.jac))

    def integrand(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, margin = residuals(mode.x + z @ root.T)
        return margin, ((z**2).sum(axis=1) - (terms**2).sum(axis=1)) / 2 + mode.cost

    joint = importance_sample(integrand, dimension, rng)
    batches = (integrand(rng.standard_normal((BATCH, dimension))) for _ in range(BATCHES))
    weights = np.exp(np.concatenate([log_weight for _, log_weight in batches]))
    error = np.hypot(joint.relative_error, stats.sem(weights) / weights.mean())
    return Reference(joint.probability / weights.mean(), error)


def nodes(variable: Variable, count: int = 400) -> tuple[np.ndarray, np.ndarray]:
    """The values and the weights of a trapezoidal rule in a variable's normal score."""
    u, step = np.linspace(-8, 8, count, retstep=True)
    return from_score(variable, u), stats.norm.pdf(u) * step


def of_pole(problem: Problem, _: np.random.Generator) -> Reference:
    """Given the pole's strength and rate of decay, the years are independent."""
    strength, strength_weights = nodes(problem.variables["R"])
    decay, decay_weights = nodes(problem.variables["k"])
    capacity = strength[:, None, None] * np.exp(-3 * decay[:, None] * np.arange(1, 31))
    survives = distribution(problem.variables["V"]).logcdf(np.sqrt(capacity / 0.04)).sum(axis=-1)
    return Reference(strength_weights @ -np.expm1(survives) @ decay_weights)


def of_pumps(problem: Problem, _: np.random.Generator) -> Reference:
    """Given the head that is needed, the pumps are independent."""
    needed, weights = nodes(problem.variables["need"])
    starts = problem.variables["up0"]["probability"]
    delivers = starts * distribution(problem.variables["H0"]).sf(needed)
    return Reference(weights @ stats.binom.cdf(2, 5, delivers))


def of_barrier(problem: Problem, _: np.random.Generator) -> Reference:
    """Given the surge, the ways of flooding are independent."""
    variables = problem.variables
    surge, weights = nodes(variables["surge"], count=200_000)  # fine, for the step at closing
    running = np.arange(variables["pumps"]["trials"] + 1)
    chances = stats.binom.pmf(running, running[-1], variables["pumps"]["probability"])
    handled = further.STORAGE + further.PUMP_CAPACITY * running
    basin_full = chances @ distribution(variables["river"]).sf(handled)
    closes = variables["closes"]["probability"]
    from_behind = closes * (surge >= further.CLOSING_LEVEL) * basin_full
    through_gate = (1 - closes) * distribution(variables["quay"]).cdf(surge)
    overtopped = distribution(variables["crest"]).cdf(surge)
    return Reference(weights @ (overtopped + (1 - overtopped) * (from_behind + through_gate)))


# The problems that `of_response` does not serve.
METHODS: dict[str, Callable[[Problem, np.random.Generator], Reference]] = {
    "mooring_stochastic": partial(of_simulator, mooring_given_score, 1),
    "pond_stochastic": partial(of_simulator, further.pond_given, further.STORM_STEPS),
    "embank_obs6": partial(of_posterior, lambda outputs: 590 - outputs["final"]),
    "girder_obs20": partial(of_posterior, lambda outputs: 45 - outputs["sag"]),
    "levee_obs11": partial(of_posterior, lambda outputs: outputs["heave"]),
    "oscillator_120": of_oscillator,
    "ship_roll_80": of_ship_roll,
    "pole_axis": of_pole,
    "pumps_3of5": of_pumps,
    "barrier_system": of_barrier,
}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("names", nargs="*", default=list(PROBLEMS))
    options = parser.parse_args()
    for name in options.names:
        problem = PROBLEMS[name]
        reference = METHODS.get(name, of_response)(problem, np.random.default_rng(options.seed))
        print(
            f"{name:26} {reference.probability:.4e} ± {reference.relative_error:.2%} "
            f"(one standard error); recorded as {problem.probability:.4e}",
            flush=True,
        )


if __name__ == "__main__":
    main()
