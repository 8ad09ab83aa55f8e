"""Jobs with discrete, tabulated, mixed, conditional and tail-dependent inputs.

Run: python benchmarks/inputs.py [SEEDS [BUDGET …]]
"""

import sys
from typing import Any

import numpy as np
from measure import JOBS, in_parallel, references

import pemsens

NAMES = ("disk", "supply", "sea-state", "surge", "code-beam", "two-batches")


def attempt(name: str, budget: int, seed: int) -> dict[str, Any]:
    changes = {"sampling": {"budget": budget, "seed": seed}}
    return pemsens.run(pemsens.load_study(JOBS / f"{name}.toml", changes)).to_dict()["failure"]


def main(seeds: int, budgets: list[int]) -> None:
    for budget in budgets:
        for name in NAMES:
            truth = references(JOBS)[name]["probability"]
            runs = list(in_parallel(attempt, [(name, budget, seed) for seed in range(seeds)]))
            errors = np.abs([(run["probability"] or 0) / truth - 1 for run in runs])
            covered = np.array([run["interval"][0] <= truth <= run["interval"][1] for run in runs])
            doubted = np.array([bool(run["doubts"]) for run in runs])
            print(
                f"{name:12} {budget:6} calls: {np.sum(errors <= 0.1)} of {seeds} within 10%, worst "
                f"{errors.max():.1%}; {covered.sum()} cover; {doubted.sum()} doubted; "
                f"{np.sum((errors > 0.1) & ~covered & ~doubted)} silent misses",
                flush=True,
            )


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:]]
    main(numbers[0] if numbers else 20, numbers[1:] or [10_000, 200])
