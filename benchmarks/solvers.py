"""How near the truth a study comes on black boxes that behave as real solvers do.

Each simulated problem of `solver_problems/` is run with no setting but the budget.

Run: python benchmarks/solvers.py [--only NAME-OR-SET …] [--budgets 300 2000] [--seeds N]
                                  [--first-seed N] [--record FILE.jsonl]
"""

import argparse
import json
import time
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measure import in_parallel
from scipy import stats
from solver_problems import PROBLEMS, SETS

import pemsens
from pemsens.errors import PemsensError

TOLERANCE, STOCHASTIC_TOLERANCE = 0.1, 0.2
MISS_MARGIN = 0.15  # an interval misses outright if the truth lies this far beyond one of its ends
LARGEST_ERROR = np.log(10)  # so that one absurd estimate, or none at all, does not swamp the rest
NEGLIGIBLE_ERROR = 0.03  # a few times the uncertainty of the references
SIGNIFICANCE = 0.05

Task = tuple[str, int, int]  # a problem's name, a budget and a seed


class Outcome(NamedTuple):
    """One run. Its P_f and the ends of its interval are given as ratios to the truth.

    A study that stopped with an `error` has the ratio 0, and counts as wrong but not as confident.
    """

    name: str
    budget: int
    seed: int
    ratio: float = 0.0
    low: float = 0.0
    high: float = 0.0
    doubts: Sequence[str] = ()
    method: str = ""
    calls: int = 0
    seconds: float = 0.0
    error: str = ""

    @property
    def right(self) -> bool:
        tolerance = STOCHASTIC_TOLERANCE if PROBLEMS[self.name].stochastic else TOLERANCE
        return abs(self.ratio - 1) <= tolerance

    @property
    def trusted(self) -> bool:
        return not self.doubts and not self.error

    @property
    def covered(self) -> bool:
        return self.low <= 1 <= self.high

    @property
    def confident_miss(self) -> bool:
        near = (1 - MISS_MARGIN) * self.low <= 1 <= (1 + MISS_MARGIN) * self.high
        return self.trusted and not near

    @property
    def log_error(self) -> float:
        return min(abs(np.log(self.ratio)), LARGEST_ERROR) if self.ratio > 0 else LARGEST_ERROR

    def __str__(self) -> str:
        if self.error:
            return " error "
        mark = "?" if self.doubts else "!" if self.confident_miss else " " if self.covered else "*"
        return f"{self.ratio:6.2f}{mark}"


def attempt(name: str, budget: int, seed: int) -> Outcome:
    problem, start = PROBLEMS[name], time.process_time()
    try:
        result = pemsens.run(pemsens.Study(**problem.settings()), budget=budget, seed=seed)
    except PemsensError as error:
        return Outcome(name, budget, seed, seconds=time.process_time() - start, error=str(error))
    seconds, figures = time.process_time() - start, result.to_dict()
    failure = figures["failure"]
    low, high = failure["interval"] or (0, 1)
    return Outcome(
        name,
        budget,
        seed,
        ratio=(failure["probability"] or 0) / problem.probability,
        low=low / problem.probability,
        high=high / problem.probability,
        doubts=failure["doubts"],
        method=(figures["sampling"] or {}).get("method", ""),
        calls=result.model_calls,
        seconds=seconds,
    )


def outcomes_of(tasks: list[Task], record: Path | None) -> Iterator[Outcome]:
    """The outcomes in order. Those in the record are not run again, and new ones are added."""
    lines = record.read_text().splitlines() if record and record.exists() else []
    recorded = (Outcome(**json.loads(line)) for line in lines)
    known = {(outcome.name, outcome.budget, outcome.seed): outcome for outcome in recorded}
    missing = [task for task in tasks if task not in known]
    fresh = in_parallel(attempt, missing) if missing else iter(())
    for task in tasks:
        if task not in known:
            known[task] = next(fresh)
            if record:
                with record.open("a") as file:
                    print(json.dumps(known[task]._asdict()), file=file)
        yield known[task]


def share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}" + (f" ({np.mean(flags):.0%})" if flags else "")


def summary(outcomes: list[Outcome]) -> str:
    return (
        f"right {share([outcome.right for outcome in outcomes])}; "
        f"right but doubted {share([not o.trusted for o in outcomes if o.right])}; "
        f"confident misses {sum(outcome.confident_miss for outcome in outcomes)}; "
        f"undoubted intervals cover {share([o.covered for o in outcomes if o.trusted])}; "
        f"errors {sum(bool(outcome.error) for outcome in outcomes)}"
    )


def setbacks(outcomes: list[Outcome]) -> Iterator[str]:
    """Where a rank test finds that a larger budget gave larger errors."""
    errors: dict[str, dict[int, list[float]]] = {}
    for outcome in outcomes:
        errors.setdefault(outcome.name, {}).setdefault(outcome.budget, []).append(outcome.log_error)
    for name, by_budget in errors.items():
        for fewer, more in combinations(sorted(by_budget), 2):
            before, after = by_budget[fewer], by_budget[more]
            worse = stats.mannwhitneyu(after, before, alternative="greater").pvalue < SIGNIFICANCE
            if worse and np.median(after) > NEGLIGIBLE_ERROR:
                yield (
                    f"{name} (median error {np.expm1(np.median(before)):.0%} at {fewer} calls, "
                    f"{np.expm1(np.median(after)):.0%} at {more})"
                )


def report(title: str, outcomes: list[Outcome]) -> None:
    print(f"\n{title}")
    for budget in sorted({outcome.budget for outcome in outcomes}):
        print(f"{budget:6}", summary([o for o in outcomes if o.budget == budget]))
    print("   all", summary(outcomes))
    print("Worse with more calls:", "; ".join(setbacks(outcomes)) or "none")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--only", nargs="+", default=list(SETS), choices=[*SETS, *PROBLEMS])
    parser.add_argument("--budgets", type=int, nargs="+", default=[300, 2000, 10_000])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--record",
        type=Path,
        help="keep each run here, and resume from it; delete it to start anew",
    )
    options = parser.parse_args()
    set_of = {problem.name: title for title, problems in SETS.items() for problem in problems}
    names = [name for name in PROBLEMS if name in options.only or set_of[name] in options.only]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    arriving = outcomes_of(list(product(names, options.budgets, seeds)), options.record)
    print("Estimates over the truth. ? carries a doubt, * has an interval that misses, and ! is a")
    print("confident miss. A right answer is within 10%, or 20% for a stochastic model.")
    outcomes: list[Outcome] = []
    for name, budget in product(names, options.budgets):
        repeats = [next(arriving) for _ in seeds]
        outcomes += repeats
        seconds = np.mean([outcome.seconds for outcome in repeats])
        remarks = {remark for o in repeats for remark in (*o.doubts, o.error[:60]) if remark}
        print(f"{name:25} {budget:6} {seconds:5.1f} s", *repeats, *sorted(remarks), flush=True)
    titles = dict.fromkeys(set_of[name] for name in names)
    for title in titles:
        report(f"The {title} problems", [o for o in outcomes if set_of[o.name] == title])
    if len(titles) > 1:
        report("All the problems", outcomes)


if __name__ == "__main__":
    main()
