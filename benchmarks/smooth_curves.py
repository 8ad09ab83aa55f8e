"""The regional derivatives of the tie rod's mean and std, against quadrature.

Run: python benchmarks/smooth_curves.py [SEEDS]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import pemsens

STUDY = Path(__file__).parents[1] / "data" / "tie-rod.toml"
KNOTS = np.arange(-3, 3.1, 0.5)


def exact() -> dict[tuple[str, str], np.ndarray]:
    """At the knots within 3σ. The response is k R − F h(d), so each cell needs only moments."""
    step = 1 / 400
    z = np.arange(-7, 7, step) + step / 2
    mass, cell = stats.norm.pdf(z) * step, np.searchsorted(np.r_[-3.5, KNOTS, 3.5], z)
    R, F, d = pemsens.load_study(STUDY)._problem.inputs.from_normal(np.tile(z, (3, 1)).T).T
    terms = {"R": 0.95 * R, "F": F, "d": 4000 / np.pi / d**2}

    def moments(given: str) -> tuple[np.ndarray, np.ndarray]:
        (r, r2), (f, f2), (h, h2) = (
            [
                np.bincount(cell, mass * v**k) / np.bincount(cell, mass)
                if name == given
                else mass @ v**k
                for k in (1, 2)
            ]
            for name, v in terms.items()
        )
        return r - f * h, r2 - 2 * r * f * h + f2 * h2

    (mean, square), found = moments(""), dict[tuple[str, str], Any]()
    for name in terms:
        first, second = moments(name)
        spread = (second - 2 * mean * first) / (2 * np.sqrt(square - mean**2))
        found |= {(name, "mean"): -np.diff(first)[1:-1], (name, "std"): -np.diff(spread)[1:-1]}
    return found


def errors(seeds: int) -> dict[tuple[str, str], tuple[float, float]]:
    """The root-mean-square error over the peak, and how often the 95% intervals cover."""
    runs = [pemsens.run(pemsens.load_study(STUDY, {"sampling.seed": k})) for k in range(seeds)]
    found = {}
    for (name, quantity), truth in exact().items():
        regions = [run.to_dict()["regions"][name] for run in runs]
        value, error = (
            np.array([np.array(r[quantity][key], float)[np.isin(r["u"], KNOTS)] for r in regions])
            for key in ("derivative", "standard_error")
        )
        size = np.sqrt(np.mean((value - truth) ** 2)) / np.abs(truth).max()
        found[name, quantity] = size, float(np.mean(np.abs(value - truth) <= 1.96 * error))
    return found


if __name__ == "__main__":
    for (name, quantity), (size, cover) in errors(int(sys.argv[1]) if sys.argv[1:] else 20).items():
        print(
            f"{quantity:4} by {name}: error {size:.1%} of the peak; {cover:.1%} of intervals cover"
        )
