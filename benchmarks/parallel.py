"""One worker against two, whole process, on models of 50 ms a call that wait or compute.

Run: python benchmarks/parallel.py [RUNS]
"""

import sys
import tempfile
from pathlib import Path

from measure import PEMSENS, measure

MODEL = """
import time

def wait(R, S):
    time.sleep(0.05)
    return R - S

def compute(R, S):
    end = time.process_time() + 0.05
    while time.process_time() < end:
        sum(range(10_000))
    return R - S
"""
STUDY = """
variables.R = { distribution = "normal", mean = 4, std = 1 }
variables.S = { distribution = "normal", mean = 2, std = 1 }
sampling = { method = "monte-carlo", seed = 1 }
"""


def main(runs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(MODEL)
        Path(folder, "study.toml").write_text(STUDY)
        for kind in ("wait", "compute"):
            command = [*PEMSENS, "run", "study.toml", "--set", f"sampling.samples={runs}"]
            command += ["--set", f"model.python=model.py:{kind}"]
            one, two = (
                measure([*command, "--workers", n, "-o", f"{kind}{n}.h5"], folder)[0]
                for n in (1, 2)
            )
            print(f"{runs} runs that {kind}: {one:.1f} s, then {two:.1f} s; ratio {one / two:.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 600)
