"""Designs to a target β: whether the claim is true, the value's error, and its interval's coverage.

Run: python benchmarks/designs.py [SEEDS]
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from measure import JOBS, in_parallel
from scipy.special import ndtr, ndtri

import pemsens


class Task(NamedTuple):
    """A study, the key to vary, the target β, and the value that gives it."""

    study: pemsens.Study
    key: str
    target: float
    truth: float


def normal(mean: float = 0, std: float = 1) -> dict[str, Any]:
    return {"distribution": "normal", "mean": mean, "std": std}


CALIBRATION = {
    "R": {"distribution": "lognormal", "mean": 1, "std": 0.14},
    "G": normal(0.5, 0.05),
    "Q": {"distribution": "gumbel", "mean": 0.6, "std": 0.11},
}
PAIR = {"R": normal(5), "S": normal(2)}
TWO_MODES = {"first": "a > k", "second": "b > k"}
# The first two values are by quadrature, and the others are closed forms.
TASKS = {
    "code-beam": Task(pemsens.load_study(JOBS / "code-beam.toml"), "W", 3.8, 913.88),
    "calibration": Task(
        pemsens.Study(CALIBRATION, "k * R - G - Q", constants={"k": 1}), "k", 4.3, 2.5587
    ),
    "scatter": Task(
        pemsens.Study(PAIR, "R + 2 - S"), "variables.S.std", 3.0, np.sqrt((5 / 3) ** 2 - 1)
    ),
    "two modes": Task(
        pemsens.Study({"a": normal(), "b": normal()}, constants={"k": 1}, modes=TWO_MODES),
        "k",
        3.5,
        ndtri(np.sqrt(ndtr(3.5))),
    ),
    "threshold": Task(
        pemsens.Study(PAIR, "exp(R - S)", failure={"below": 1}),
        "failure.below",
        3.5,
        np.exp(3 - 3.5 * 2**0.5),
    ),
}
SIZES = ({"budget": 20_000}, {"budget": 300}, {"samples": 2**18})


def attempt(name: str, size: dict[str, int], seed: int) -> tuple[bool, bool, bool, float]:
    """Whether a value was found, falls short by its own result, and is covered; and its error."""
    task = TASKS[name]
    study = task.study.updated({"sampling": {**size, "seed": seed}})
    result = pemsens.design(study, task.key, target_index=task.target)
    design, failure = result.design, result.failure
    assert design and failure
    if design.value is None:
        return False, False, False, np.nan
    low, high = np.array(design.interval, float)
    short = (failure.reliability_index or 0) < task.target
    return True, short, low <= task.truth <= high, abs(design.value / task.truth - 1)


def main(seeds: int) -> None:
    for size in SIZES:
        for name in TASKS:
            runs = in_parallel(attempt, [(name, size, seed) for seed in range(seeds)])
            found, short, covered, errors = np.array(list(runs)).T
            print(
                f"{name}, {size}: {found.sum():.0f} of {seeds} found, "
                f"{short.sum():.0f} fall short, "
                f"{covered.sum():.0f} cover; worst error {np.nanmax([0, *errors]):.2%}",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
