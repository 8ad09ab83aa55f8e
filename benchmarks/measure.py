"""What the benchmarks share: the cases, and the time and memory of a whole process."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil

CASES = Path(__file__).parent / "cases"
PEMSENS = [sys.executable, "-m", "pemsens_cli"]


def references() -> dict[str, Any]:
    return json.loads((CASES / "reference.json").read_text())["cases"]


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
