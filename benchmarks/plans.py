"""Whether plans keep their promises, all the way round the loop; and how long one takes.

Each campaign draws a true distribution from the exact posterior of a study in `limited/`, simulates
the lab on the plan's sheet, and gives that to `update`. The first few are also run as new studies.

Run: python benchmarks/plans.py [STUDY …]
"""

import argparse
import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measure import in_parallel, measure
from scipy import stats

import pemsens

STUDIES = Path(__file__).parent / "limited"
ANSWERS = json.loads((STUDIES / "plans.json").read_text(encoding="utf-8"))
ORDERS = {
    "footing": {"triaxial": 6},
    "coupons": {"full": 5, "halfway": 15, "early": 10},
    "gauges": {"core": 5, "hammer": 40},
}
DATA = {"footing": "su.csv", "coupons": "coupons.csv", "gauges": "slab.csv"}
# A chance needs more campaigns than a standard deviation does.
CAMPAIGNS = {"footing": 512, "coupons": 128, "gauges": 128}
RUN_ANEW = 4
MORE_KINDS = """
[tests.proof]
measures = "life"
cost = 200
stop_at = 400000

[tests.gauge]
measures = "stress"
cost = 30
error = 5
"""
GOALS = (
    ["--budget", 20_000],
    ["--target", 0.15],
    ["--chance", 0.65],
    ["--failure-cost", 1e9, "--remedy-cost", 1e5],
)


def filled_sheet(planned: Any, truth: np.ndarray, seed: int) -> pd.DataFrame:
    """The lab's readings, if the posterior's two CDFs have these values at the truth."""
    ((name, fits),) = planned.fits.items()
    settings = planned.study.settings
    is_lognormal = settings["variables"][name]["distribution"] == "lognormal"
    values = np.log(fits.values) if is_lognormal else np.array(fits.values)
    n = len(values)
    std = np.sqrt(n * values.var() / stats.chi2.ppf(truth[0], n - 1))
    mean = stats.norm.ppf(truth[1], values.mean(), std / np.sqrt(n))
    sheet = planned.table("sheet")
    rng = np.random.default_rng(seed)
    readings = rng.normal(mean, std, len(sheet))
    readings = np.exp(readings) if is_lognormal else readings
    readings += rng.normal(0, [settings["tests"][kind].get("error", 0) for kind in sheet.test])
    stopped = readings > sheet.stop_at.astype(float)
    return sheet.assign(**{name: np.where(stopped, np.nan, readings)}, stopped=stopped)


def campaign(name: str, report: Path, truth: np.ndarray, seed: int) -> tuple[float, ...]:
    """The variance of β after it, whether the target is met, and how far a new study's β differs.

    If `update` says to run again, the new study's figures count. The last entry is then 1.
    """
    planned: Any = pemsens.load(report)
    sheet = report.with_name(f"{name}-{seed}.csv")
    filled_sheet(planned, truth, seed).to_csv(sheet, index=False)
    updated: Any = None
    try:
        updated = pemsens.update(planned, sheet)
        run_again = bool(updated.limited_data.predictive.doubts or updated.failure.doubts)
    except pemsens.InputError:
        run_again = True
    difference = np.nan
    if run_again or seed < RUN_ANEW:
        (variable,) = planned.fits
        changes = {f"variables.{variable}.data": [DATA[name], str(sheet)]}
        study = pemsens.load_study(STUDIES / f"{name}.toml", changes)
        anew: Any = pemsens.run(study, seed=2, budget=20_000)
        if run_again:
            updated = anew
        else:
            indices = [one.limited_data.predictive.reliability_index for one in (updated, anew)]
            difference = abs(indices[0] - indices[1])
    variance = updated.limited_data.reliability_index.std**2
    return variance, updated.failure.verdict == "met", difference, run_again


def go_round(name: str, campaigns: int, folder: Path) -> None:
    result = pemsens.run(pemsens.load_study(STUDIES / f"{name}.toml"), seed=1, budget=20_000)
    planned: Any = pemsens.plan(result, tests=ORDERS[name])
    report = folder / f"{name}.h5"
    pemsens.save(planned, report)
    truths = stats.qmc.Sobol(2, rng=0).random(campaigns)
    tasks = [(name, report, truth, seed) for seed, truth in enumerate(truths)]
    variance, met, difference, run_again = np.transpose([*in_parallel(campaign, tasks)])
    plan = planned.plan
    line = f"{name}: std promised {plan.reliability_index_std.after:.3f}"
    line += f", found {np.sqrt(variance.mean()):.3f}"
    if plan.chance_met is not None:
        line += f"; chance promised {plan.chance_met:.2f}, found {met.mean():.2f}"
    line += f"; β within {np.nanmax(difference):.3f} of a new study's"
    print(f"{line}; {run_again.sum():.0f} of {campaigns} had to run again", flush=True)


def compare_listed(name: str) -> None:
    known = ANSWERS[name]
    result = pemsens.run(pemsens.load_study(STUDIES / f"{name}.toml"), seed=1)
    costs = {key: known[key] for key in ("failure_cost", "remedy_cost") if key in known}
    for order, figures in known["plans"].items():
        tests = {kind: int(count) for kind, count in (one.split("=") for one in order.split(","))}
        plan: Any = pemsens.plan(result, tests=tests, **costs).plan
        line = f"{name} {order}: std {plan.reliability_index_std.after / figures['index_std']:.3f}"
        if costs:
            line += f", chance {plan.chance_met - figures['chance_met']:+.3f}"
            line += f", value {plan.value.of_plan / figures['value']:.3f}"
        print(line, flush=True)


def time_five_kinds(folder: Path) -> None:
    """Whole commands, of which each figure is the least of three."""
    command = shutil.which("pemsens", path=Path(sys.executable).parent)
    measure([command, "init", "fatigue"], folder)
    with (folder / "fatigue.toml").open("a", encoding="utf-8") as study:
        study.write(MORE_KINDS)

    def seconds(*words: object) -> float:
        return min(measure([command, *words], folder)[0] for _ in range(3))

    run = seconds("run", "fatigue.toml")
    for goal in GOALS:
        ratio = seconds("plan", "fatigue.h5", *goal) / run
        print(f"plan {goal[0]}: {ratio:.2f} times the run's {run:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(ORDERS))
    names = parser.parse_args().names
    with tempfile.TemporaryDirectory() as folder:
        time_five_kinds(Path(folder))
        for name in names:
            compare_listed(name)
            go_round(name, CAMPAIGNS[name], Path(folder))


if __name__ == "__main__":
    main()
