"""The beam designed to β = 3.8: the error of its value, and how often the interval covers.

Run: python benchmarks/decisions.py [SEEDS]
"""

import sys
from typing import Any

import numpy as np
from measure import JOBS, in_parallel

import pemsens

TRUTH = 913.88  # by quadrature


def attempt(budget: int, seed: int) -> dict[str, Any]:
    study = pemsens.load_study(JOBS / "code-beam.toml")
    return pemsens.design(study, "W", target_index=3.8, budget=budget, seed=seed).to_dict()[
        "design"
    ]


def main(seeds: int) -> None:
    for budget in (20_000, 150):
        runs = list(in_parallel(attempt, [(budget, seed) for seed in range(seeds)]))
        errors = np.abs([(run["value"] or 0) / TRUTH - 1 for run in runs])
        covered = sum(
            run["interval"][0] <= TRUTH <= run["interval"][1] for run in runs if run["value"]
        )
        print(
            f"{budget} calls: worst error {errors.max():.2%}; {covered} of {seeds} cover",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
