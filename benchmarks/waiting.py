"""How long a study waits for a model of 50 ms a call, with eight workers and with one.

The study counts as waiting whenever at least one run is under way. A step that asks for one run at
a time waits as long with eight workers as with one, so the ratio shows how well the steps batch.

Run: python benchmarks/waiting.py [--budget 2000] [--workers 1 8] [NAME …]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from solver_problems import PROBLEMS
from solver_problems.problem import Problem

import pemsens

SECONDS_A_CALL = 0.05
USUAL = ("plate_jitter2", "feeder_diverges", "raft_kl40", "girder_obs20", "pumps_3of5")


def slowed(problem: Problem, log: Path) -> Callable[..., Any]:
    """The problem's model for one run at a time. It sleeps, and logs when it began and ended."""

    def run(values: dict[str, float], *seeds: list[int]) -> Any:
        start = time.time()
        outputs = problem.function(np.array([[values[name] for name in problem.variables]]), *seeds)
        time.sleep(SECONDS_A_CALL)
        with log.open("a") as file:
            file.write(f"{start} {time.time()}\n")
        if isinstance(outputs, dict):
            return {name: float(value[0]) for name, value in outputs.items()}
        return float(outputs[0])

    if problem.stochastic:
        return lambda seed, **values: run(values, [seed])
    return lambda **values: run(values)


def time_covered(intervals: np.ndarray) -> float:
    """The length of the union of intervals, which are rows of a start and an end."""
    starts, ends = intervals[np.argsort(intervals[:, 0])].T
    latest_end = np.maximum.accumulate(ends)
    idle = np.maximum(starts[1:] - latest_end[:-1], 0).sum()
    return float(latest_end[-1] - starts[0] - idle)


def wait(problem: Problem, budget: int, workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "runs.log")
        model = {**problem.model, "python": slowed(problem, log)}
        study = pemsens.Study(**{**problem.settings(), "model": model})
        pemsens.run(study, budget=budget, seed=1, workers=workers)
        return time_covered(np.loadtxt(log, ndmin=2))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--budget", type=int, default=2000)
    parser.add_argument("--workers", type=int, nargs=2, default=[1, 8])
    parser.add_argument("names", nargs="*", default=USUAL, help="any problems without an axis")
    options = parser.parse_args()
    few, many = options.workers
    for name in options.names:
        before, after = (wait(PROBLEMS[name], options.budget, count) for count in (few, many))
        print(
            f"{name:25} waits {before:5.1f} s with {few} worker(s), {after:5.1f} s with {many}: "
            f"a ratio of {after / before:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
