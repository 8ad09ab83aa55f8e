"""Problems of the kinds that single mechanisms of the search were made for, with exact answers."""

from typing import Any

import numpy as np
from hidden_problems import either, over_normal
from scipy import stats
from scipy.special import ndtr
from solver_problems import PROBLEMS

from pemsens.sampling.mechanisms import Mechanism

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
POSITIONS = 30

# The name, form and budget of each run.
MADE_FOR = {
    Mechanism.PLAIN_SAMPLES: [("common", "function", 4000)],
    Mechanism.FAR_PLANES: [(name, "function", 2000) for name in ("thin-band", "notch", "lock-in")],
    Mechanism.STRAY_FAILURES: [(name, "function", 6000) for name in ("curved-band", "island")],
    Mechanism.EXPLORING_MODES: [("hidden-in-a-mode", "given", 4000)],
    Mechanism.EXPLORING_POSITIONS: [("hidden-at-each-position", "function", 2000)],
    Mechanism.SHIFTING_BORROWED: [
        (name, "expression", 2000) for name in ("corroding-tie", "corroding-tie-measured")
    ],
    Mechanism.ACTIVE_INPUTS: [("three-of-thirty", "function", 260)],
    Mechanism.NOISE: [(name, "given", 2000) for name in ("plate_jitter2", "sram_jitter1")],
    Mechanism.SYMMETRY: [("oscillator_120", "given", 2000)],
    Mechanism.SCREENING: [(name, "given", 2000) for name in ("raft_kl40", "embank_obs6")],
    Mechanism.SHARED_SURFACE: [("pole_axis", "given", 300)],
    Mechanism.PATCHING: [("pumps_3of5", "given", 300)],
    Mechanism.LABELS: [("drift_service", "given", 300)],
    Mechanism.SURE_FAILURE: [("r-minus-s", "function", 30)],
    Mechanism.REFUTATION: [(name, "function", 100) for name in ("thin-band", "notch")],
}


def two_outputs(x1: Any, x2: Any, x3: Any) -> dict[str, Any]:
    return {"major": 3 - x1, "minor": np.minimum(0.01 * (5.5 - x2), 50 * (4 - x3))}


def special_problems() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """Each study's settings, with its reference values."""
    three = {"variables": dict.fromkeys(("x1", "x2", "x3"), NORMAL)}
    axis = {"axes": {"t": {"from": 1, "to": POSITIONS}}}
    load = {"Q": NORMAL | {"along": "t"}}

    def formula(text: str, probability: float) -> tuple[dict[str, Any], dict[str, Any]]:
        return three | {"model": text}, {"probability": probability}

    def fails_somewhere(r: float) -> float:
        return 1 - max(ndtr(5.6) - ndtr(-4.4 * np.sqrt(2) - r), 0) ** POSITIONS

    modes = {"first": ndtr(-3), "second": either(ndtr(-5.5), ndtr(-4))}
    solvers = {
        name: (problem.settings(), {"probability": problem.probability})
        for name, problem in PROBLEMS.items()
    }
    return solvers | {
        "common": formula("0.8 - (x1 + x2 + x3) / sqrt(3)", ndtr(-0.8)),
        "three-of-thirty": (
            {
                "variables": {f"x{i}": NORMAL for i in range(1, 31)},
                "model": "3.5 - x1 - 0.1 * (x2**2 + x3**2)",
            },
            {"probability": stats.chi2(2).expect(lambda square: ndtr(0.1 * square - 3.5))},
        ),
        "hidden-in-a-mode": (
            three
            | {
                "model": {"python": two_outputs, "vectorized": True},
                "modes": {"first": "major <= 0", "second": "minor <= 0"},
            },
            {"probability": either(*modes.values()), "modes": modes},
        ),
        "hidden-at-each-position": (
            axis
            | {
                "variables": {"R": NORMAL} | load,
                "model": "min(0.01 * (5.6 - Q), 50 * (4.4 + (R + Q) / sqrt(2)))",
            },
            {"probability": over_normal(fails_somewhere)},
        ),
    }
