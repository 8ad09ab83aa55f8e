"""The whole analysis from 200 runs of each case, and from 60 runs of the dome.

Run: python benchmarks/surrogate.py [SEEDS]
"""

import sys
import time
from pathlib import Path

import numpy as np
from measure import CASES, elasticity_error, references, solved

import pemsens

DOME = Path(__file__).parents[1] / "data" / "dome.toml"


def runs(path: Path, budget: int, seeds: int) -> list[pemsens.Result]:
    changes = ({"sampling.budget": budget, "sampling.seed": seed} for seed in range(seeds))
    return [pemsens.run(pemsens.load_study(path, change)) for change in changes]


def is_honest(result: pemsens.Result, truth: float) -> bool:
    failure = result.to_dict()["failure"]
    warned = any(doubt.code == "surrogate-unreliable" for doubt in result.warnings)
    close = abs((failure["probability"] or 0) / truth - 1) <= 0.1
    return close or warned or failure["interval"][0] <= truth <= failure["interval"][1]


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


def ten_variables() -> float:
    """Seconds of the method's own work, on a response that never lets it stop early."""

    def kinked(**x: float) -> float:
        return 4.2 - max(x.values())

    changes = {"model": {"python": kinked}, "sampling.budget": 200}
    study = pemsens.load_study(CASES / "rp107.toml", changes)
    start = time.perf_counter()
    assert pemsens.run(study).model_calls == 200
    return time.perf_counter() - start


def main(seeds: int) -> None:
    wins = silent = 0
    for case, reference in references().items():
        truth, start = reference["probability"], time.perf_counter()
        results = runs(CASES / f"{case}.toml", 200, seeds)
        wins += solved(probabilities(results).tolist(), truth)
        silent += sum(not is_honest(result, truth) for result in results)
        print(
            f"{case:14} worst error {np.abs(probabilities(results) / truth - 1).max():6.1%}  "
            f"calls {np.median([r.model_calls for r in results]):3.0f}  "
            f"{(time.perf_counter() - start) / seeds:4.1f} s  "
            f"elasticity {elasticity_error(results, reference):.3f}",
            flush=True,
        )
    print(f"Solved {wins} of {len(references())}; {silent} misses without a warning or interval.")
    print(f"All 200 runs of a kinked response of 10 variables: {ten_variables():.0f} s.")
    direct, cheap = runs(DOME, 200_000, 1), runs(DOME, 60, seeds)
    shifts = [np.abs(np.subtract(range_ends(r), range_ends(direct[0]))).max() for r in cheap]
    error = np.abs(probabilities(cheap) / probabilities(direct) - 1).max()
    print(
        f"Dome from 60 runs: worst error {error:.1%}, critical ranges within {max(shifts)} cell(s)."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
