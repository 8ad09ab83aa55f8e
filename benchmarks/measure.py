"""What the benchmarks share: the cases, and the time and memory of a whole process."""

import contextlib
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import loky
import numpy as np
import psutil

CASES, HARD, JOBS, STRUCTURES = (
    Path(__file__).parent / name for name in ("cases", "hard", "jobs", "structures")
)
PEMSENS = [sys.executable, "-m", "pemsens_cli"]


def references(folder: Path = CASES) -> dict[str, Any]:
    return json.loads((folder / "reference.json").read_text())["cases"]


def in_parallel(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
    """The results in order, with one process a core."""
    pool = loky.get_reusable_executor(env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"})
    return pool.map(function, *zip(*tasks, strict=True))


def measure(command: list[Any], folder: str | Path | None = None) -> tuple[float, float]:
    """Seconds, and the peak resident megabytes of the process and its children together."""
    start, peak = time.perf_counter(), 0
    quiet = subprocess.DEVNULL
    process = psutil.Popen(list(map(str, command)), cwd=folder, stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}")
    return time.perf_counter() - start, peak / 1e6


def solved(estimates: Sequence[float], truth: float) -> bool:
    """Within 10% in at least four seeds of five."""
    return bool(np.mean(np.abs(np.array(estimates) / truth - 1) <= 0.1) >= 0.8)


def elasticity_error(results: Sequence[Any], reference: dict[str, Any]) -> float:
    """The median error over the results, at the worst knot; NaN for a case with no reference."""
    worst = []
    for name, expected in reference.get("regions", {}).items():
        curves = []
        for regions in (result.regions[name] for result in results):
            first = regions.u.index(-4)
            curves.append(regions.elasticity[first : first + len(expected["elasticity"])])
        errors = np.abs(np.array(curves, dtype=float) - expected["elasticity"])
        worst.append(np.median(errors, axis=0).max())
    return max(worst, default=np.nan)
