"""P_f from 10,000 calls with no tuning, beside OpenTURNS with 20,000.

Run: python benchmarks/rare_failures.py [SEEDS [--alone]]
"""

import sys
import time

import numpy as np
from measure import CASES, elasticity_error, references, solved
from openturns_side import METHODS, solves

import pemsens

BUDGET, OPENTURNS_BUDGET = 10_000, 20_000


def main(seeds: int, rivals: list[str]) -> None:
    covered, wins = [], dict.fromkeys(["pemsens", *rivals], 0)
    for case, reference in references().items():
        truth = reference["probability"]
        study, start = pemsens.load_study(CASES / f"{case}.toml"), time.perf_counter()
        changes = ({"sampling.budget": BUDGET, "sampling.seed": seed} for seed in range(seeds))
        results = [pemsens.run(study.updated(change)) for change in changes]
        seconds = (time.perf_counter() - start) / seeds
        failures = [result.to_dict()["failure"] for result in results]
        covered += [f["interval"][0] <= truth <= f["interval"][1] for f in failures]
        estimates = [failure["probability"] or 0 for failure in failures]
        verdicts = {"pemsens": solved(estimates, truth)}
        verdicts |= {name: solves(case, name, OPENTURNS_BUDGET, truth) for name in rivals}
        wins = {name: count + verdicts[name] for name, count in wins.items()}
        error = np.sqrt(np.mean((np.array(estimates) / truth - 1) ** 2))
        print(
            f"{case:14} error {error:5.1%}  covered {np.mean(covered[-seeds:]):4.0%}  "
            f"{seconds:.2f} s  elasticity {elasticity_error(results, reference):.3f}  "
            f"solved by {', '.join(name for name, verdict in verdicts.items() if verdict)}",
            flush=True,
        )
    print(
        f"Solved: {wins}. Intervals covered the truth in {np.mean(covered):.1%} of {len(covered)}."
    )


if __name__ == "__main__":
    main(
        int(sys.argv[1]) if len(sys.argv) > 1 else 20,
        [] if "--alone" in sys.argv else list(METHODS),
    )
