"""The method's own time for 400 runs of 8 variables, and the dome from 60 runs.

Run: python benchmarks/surrogate.py [SEEDS]
"""

import sys
import time
from pathlib import Path

import numpy as np

import pemsens

DOME = Path(__file__).parents[1] / "data" / "dome.toml"


def runs(path: Path, budget: int, seeds: int) -> list[pemsens.Result]:
    changes = ({"sampling.budget": budget, "sampling.seed": seed} for seed in range(seeds))
    return [pemsens.run(pemsens.load_study(path, change)) for change in changes]


def range_ends(result: pemsens.Result) -> list[int]:
    """The ends of every critical range, as numbers of knots."""
    return [
        int(np.argmin(np.abs(np.array(regions.x) - end)))
        for regions in (result.regions or {}).values()
        for part in regions.critical
        for end in (part.lower, part.upper)
        if end is not None
    ]


def probabilities(results: list[pemsens.Result]) -> np.ndarray:
    return np.array([result.to_dict()["failure"]["probability"] or 0 for result in results])


def own_time() -> float:
    """Seconds, on a response that never lets the surrogate stop early."""

    def kinked(**x: float) -> float:
        return 4.2 - max(x.values())

    variables = {f"x{i}": {"distribution": "normal", "mean": 0, "std": 1} for i in range(8)}
    start = time.perf_counter()
    assert pemsens.run(pemsens.Study(variables, kinked), budget=400, seed=1).model_calls > 390
    return time.perf_counter() - start


def main(seeds: int) -> None:
    print(f"400 runs of a kinked response of 8 variables: {own_time():.0f} s.")
    direct, cheap = runs(DOME, 200_000, 1), runs(DOME, 60, seeds)
    shifts = [np.abs(np.subtract(range_ends(r), range_ends(direct[0]))).max() for r in cheap]
    error = np.abs(probabilities(cheap) / probabilities(direct) - 1).max()
    print(
        f"Dome from 60 runs: worst error {error:.1%}, critical ranges within {max(shifts)} cell(s)."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
