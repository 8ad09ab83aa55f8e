"""The figures of limited data for the studies in `limited/`, against quadrature.

Run: python benchmarks/limited_data.py [--seeds 5]
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from measure import in_parallel

import pemsens

STUDIES = Path(__file__).parent / "limited"
ANSWERS = json.loads((STUDIES / "reference.json").read_text(encoding="utf-8"))["cases"]


def errors(name: str, budget: int | None, seed: int) -> tuple[float, float, bool, bool]:
    """Those of the predictive P_f and the bound's β; whether it is covered, and doubted."""
    known = ANSWERS[name]
    study = pemsens.load_study(STUDIES / f"{name}.toml")
    limited: Any = pemsens.run(study, budget=budget, seed=seed).limited_data
    predictive = limited.predictive
    low, high = predictive.interval
    return (
        abs(predictive.probability / known["predictive"] - 1),
        abs(limited.bound.reliability_index - known["index_bound"]),
        low <= known["predictive"] <= high,
        bool(predictive.doubts),
    )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--seeds", type=int, default=5)
    seeds = parser.parse_args().seeds
    for budget in (None, 200):
        for name in ANSWERS:
            runs = np.array([*in_parallel(errors, [(name, budget, k) for k in range(seeds)])])
            worst = runs.max(axis=0)
            covered, doubted = runs[:, 2:].sum(axis=0)
            print(
                f"{name:12} {budget or 'default':>7} calls: predictive within {worst[0]:.1%}, "
                f"bound within {worst[1]:.3f}; {covered:.0f} cover, {doubted:.0f} doubted",
                flush=True,
            )


if __name__ == "__main__":
    main()
