"""OpenTURNS's active learning on the ordinary problems, to compare with `calls.py cases:BUDGET`.

It fits a Gaussian process in standard normal space, and adds one run at a time where the U function
is least, until that reaches 2 or the budget is spent. Its first runs count against the budget.

The choices that it leaves to its user are made here from each problem's dimension and true P_f,
which pemsens is not told. The P_f of its last surrogate is estimated again by importance sampling,
which costs no model call, so that the small population of candidates adds no noise to the answer.

Run: python benchmarks/openturns_learning.py [--seeds N] [--budgets 40 200] [NAME …]
It needs OpenTURNS 1.28, in which the algorithm is experimental.
"""

import argparse
import time
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from measure import references, solved
from openturns import experimental
from openturns_side import PATIENCE, failure_event
from solver_references import cross_entropy, sample

U_THRESHOLD = 2.0  # with a threshold of 0, the learning stops at once
FEWEST_FIRST_RUNS = 12
# From this dimension on, the runs are too few to fit a length scale to each input or to fill a box.
MANY_INPUTS = 10
BOX = 4.0  # the half-width, in standard deviations, of the first runs' Latin hypercube
LONGEST_SCALE = 20  # times the range of the runs; the default of 2 is too short for smooth margins
COMMON = 2e-3  # a P_f from which on plain samples hold enough failures to learn from
LEAST_PROBABILITY = 1e-20  # subset simulation would go on for ever on a surrogate that never fails

GRACE = 10  # seconds past the deadline, after which a simulation that is stuck counts as an error
CANDIDATES = 10_000  # plain samples of the surrogate, among which the next run is chosen
CANDIDATES_A_LEVEL = 2000  # the same for each level of a subset simulation


class Outcome(NamedTuple):
    """An estimate, which is NaN if OpenTURNS raised an error, and the model calls that it took."""

    probability: float
    calls: int
    out_of_time: bool = False


def first_fit(model: Any, budget: int) -> Any:
    """A Matérn 5/2 process on a Latin hypercube, with a linear trend if the budget allows one."""
    dimension = model.getInputDimension()
    count, trend = max(FEWEST_FIRST_RUNS, dimension + 2), ot.LinearBasisFactory(dimension)
    if count >= budget:
        count, trend = budget // 2, ot.ConstantBasisFactory(dimension)
    if dimension < MANY_INPUTS:
        spread = ot.JointDistribution([ot.Uniform(-BOX, BOX)] * dimension)
        covariance = ot.MaternModel([BOX] * dimension, 2.5)
    else:
        spread = ot.Normal(dimension)
        covariance = ot.IsotropicCovarianceModel(ot.MaternModel([BOX], 2.5), dimension)
    points = ot.LHSExperiment(spread, count).generate()
    fitter = ot.GaussianProcessFitter(points, model(points), covariance, trend.build())
    fitter.run()
    return fitter


def simulation(event: Any, truth: float) -> Any:
    """Monte Carlo where failure is common, and subset simulation where it is rare."""
    if truth >= COMMON:
        algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
        algorithm.setBlockSize(CANDIDATES)
    else:
        algorithm = ot.SubsetSampling(event)
        algorithm.setMinimumProbability(LEAST_PROBABILITY)
        algorithm.setBlockSize(CANDIDATES_A_LEVEL)
    algorithm.setMaximumOuterSampling(1)
    return algorithm


def probability_of(surrogate: Any, seed: int) -> float:
    """The surrogate's P_f to about 1%, by the importance sampling that gives the references."""

    def integrand(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ravel(surrogate(u)), np.zeros(len(u))

    rng = np.random.default_rng(seed)
    proposal = cross_entropy(integrand, surrogate.getInputDimension(), rng, CANDIDATES)
    return sample(integrand, proposal, rng, batches=1).probability


def attempt(case: str, truth: float, budget: int, seed: int) -> Outcome:
    ot.RandomGenerator.SetSeed(seed)
    event, model = failure_event(case, standard=True)
    deadline = time.process_time() + PATIENCE
    candidates = simulation(event, truth)
    candidates.setStopCallback(lambda: time.process_time() > deadline + GRACE)
    try:
        learning = experimental.ActiveLearningReliabilityAlgorithm(
            first_fit(model, budget),
            candidates,
            experimental.ActiveLearningUFunction(0.0, U_THRESHOLD),
        )
        learning.setConvergenceCriterion(learning.ACTIVE_LEARNING)
        learning.setMaximumIterations(budget - model.getCallsNumber())
        learning.setSimulationAlgorithmSeed(seed)
        learning.setStopCallback(lambda: time.process_time() > deadline)
        learning.run()
    except (RuntimeError, TypeError):
        return Outcome(float("nan"), 0)
    out_of_time = time.process_time() > deadline
    calls = learning.getInputDoE().getSize()
    assert calls <= budget
    surrogate = learning.getResult().getGprResult().getMetaModel()
    return Outcome(probability_of(surrogate, seed), calls, out_of_time)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budgets", type=int, nargs="+", default=[40, 200])
    parser.add_argument("names", nargs="*", default=list(references()))
    options = parser.parse_args()
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)
    ot.ResourceMap.SetAsScalar(
        "GaussianProcessFitter-OptimizationUpperBoundScaleFactor", LONGEST_SCALE
    )
    print("Estimates over the truth, and calls. nan is an error, and + was stopped for time.")
    for budget in options.budgets:
        wins = right = 0
        for name in options.names:
            truth, start = references()[name]["probability"], time.process_time()
            runs = [attempt(name, truth, budget, seed) for seed in range(options.seeds)]
            seconds = (time.process_time() - start) / options.seeds
            estimates = [run.probability for run in runs]
            wins += solved(estimates, truth)
            right += np.sum(np.abs(np.divide(estimates, truth) - 1) <= 0.1)
            cells = (
                f"{run.probability / truth:5.2f} ({run.calls:3}){'+' if run.out_of_time else ' '}"
                for run in runs
            )
            print(f"{budget:6} {name:18} {seconds:4.1f} s", *cells, flush=True)
        problems = len(options.names)
        print(
            f"{budget} calls: {wins} of {problems} solved; "
            f"{right} of {problems * options.seeds} runs within 10%"
        )


if __name__ == "__main__":
    main()
