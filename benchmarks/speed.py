"""10⁸ Monte Carlo samples: pemsens with all sensitivities and its report, OpenTURNS with P_f alone.

Run: python benchmarks/speed.py [REPEATS]
"""

import statistics
import sys
import tempfile
from pathlib import Path

from measure import CASES, PEMSENS, measure

SAMPLES = 10**8
OPENTURNS_BLOCK = 1000  # the fastest of 1,000, 10,000 and 100,000


def main(repeats: int) -> None:
    for case in ("rp8", "rp14"):
        ours = [*PEMSENS, "run", CASES / f"{case}.toml", "--workers", 2]
        ours += ["--set", "sampling.method=monte-carlo", "--set", f"sampling.samples={SAMPLES}"]
        script = Path(__file__).with_name("openturns_side.py")
        theirs = [sys.executable, script, case, SAMPLES, OPENTURNS_BLOCK]
        with tempfile.TemporaryDirectory() as folder:
            pairs = [(measure(ours, folder), measure(theirs)) for _ in range(repeats)]
        seconds = [statistics.median(pair[side][0] for pair in pairs) for side in (0, 1)]
        print(
            f"{case}: pemsens {seconds[0]:.1f} s, OpenTURNS {seconds[1]:.1f} s, "
            f"ratio {seconds[1] / seconds[0]:.2f}; peak {max(p[0][1] for p in pairs):.0f} MB"
        )
    print(f"pemsens --help: {min(measure([*PEMSENS, '--help'])[0] for _ in range(5)):.2f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
