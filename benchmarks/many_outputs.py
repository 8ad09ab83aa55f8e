"""Arrays, histories and the loss: their accuracy, and how time, memory and the report grow.

Run: python benchmarks/many_outputs.py [SEEDS]
"""

import runpy
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import PEMSENS, in_parallel, measure, references

import pemsens

POWER = Path(__file__).resolve().parent / "power"
DOME = Path(__file__).resolve().parents[1] / "data" / "dome.toml"
NETWORK, HOURS = (references(POWER)[name] for name in ("network", "hours"))
REPEATS = 3  # of each timed command, of which the median counts

WIDE_MODEL = """
import numpy as np
slopes = np.random.default_rng(0).standard_normal((30, {entries})) / np.sqrt(30)
def solve(X):
    return {{"V": X @ slopes}}
"""
WIDE_STUDY = (
    "".join(
        f"variables.x{i} = {{ distribution = 'normal', mean = 0, std = 1 }}\n" for i in range(30)
    )
    + "model = { python = 'wide.py:solve', array = true }\n"
    + "limits.V = { lower = -5, upper = 5 }\n"
    + "sampling = { budget = 5000, seed = 1 }\n"
)


def network(seed: int) -> list[float]:
    """The error of P_f, the share of entries within 25%, their coverage, and the worst std."""
    result = pemsens.run(pemsens.load_study(POWER / "network.toml"), budget=5000, seed=seed)
    assert result.arrays and result.failure and result.failure.probability
    close, covered = [], []
    for name, side in (("V", "below"), ("flow", "above")):
        profile = getattr(result.arrays[name], side)
        for entry, truth in NETWORK[f"{name}_{side}"].items():
            k = int(entry) - 1
            covered.append(profile.lower[k] <= truth <= profile.upper[k])
            if truth > 5e-4:
                close.append(abs((profile.probability[k] or 0) / truth - 1) <= 0.25)
    errors = [np.array(one.std) / NETWORK[f"{name}_std"] - 1 for name, one in result.arrays.items()]
    error = abs(result.failure.probability / NETWORK["probability"] - 1)
    return [error, np.mean(close), np.mean(covered), np.abs(errors).max(), len(result.warnings)]


def hours(seed: int) -> list[float]:
    """The errors of P_f, the mean loss, the shortfall and the top cell's share; then coverage."""
    result = pemsens.run(
        pemsens.load_study(POWER / "hours.toml"), budget=20_000, seed=seed
    ).to_dict()
    failure, loss = result["failure"], result["loss"]
    (level,) = loss["levels"]
    figures = [
        (failure["probability"], failure["interval"], HOURS["fitted"]),
        (loss["mean"], loss["interval"], HOURS["loss_mean"]),
        (level["shortfall"], level["shortfall_interval"], HOURS["loss_shortfall"]),
    ]
    share = result["regions"]["load"]["loss_share"][-1]
    return [
        *(abs(value / truth - 1) for value, _, truth in figures),
        abs(share - HOURS["top_loss_share"]),
        *(low <= truth <= high for _, (low, high), truth in figures),
    ]


def print_accuracy(seeds: int) -> None:
    tasks = [(seed,) for seed in range(seeds)]
    error, close, covered, std, warnings = np.array([*in_parallel(network, tasks)]).T
    print(
        f"network: P_f within 10% in {np.sum(error <= 0.1)}, at worst {error.max():.1%}; "
        f"nine in ten entries within 25% in "
        f"{np.sum(close >= 0.9)} of {seeds}; {covered.mean():.1%} of intervals cover; every std "
        f"within {std.max():.1%}; at most {warnings.max():.0f} warnings"
    )
    figures = np.array([*in_parallel(hours, tasks)])
    print(
        "hours: worst errors of P_f, mean loss, shortfall, top share:",
        figures[:, :4].max(axis=0).round(4),
    )
    print("hours: coverage of P_f, mean loss, shortfall:", figures[:, 4:].mean(axis=0))


def cost(study: Path, folder: Path, *options: str) -> np.ndarray:
    """The seconds and megabytes of a whole run, and the megabytes of its report."""
    costs = []
    for _ in range(REPEATS):
        (folder / "r.journal").unlink(missing_ok=True)
        figures = measure([*PEMSENS, "run", study, "-o", "r.h5", *options], folder)
        costs.append([*figures, (folder / "r.h5").stat().st_size / 1e6])
    return np.median(costs, axis=0)


def print_growth(what: str, small: np.ndarray, large: np.ndarray) -> None:
    for name, before, after in zip(
        ("seconds", "MB of memory", "MB of report"), small, large, strict=True
    ):
        print(
            f"ten times the {what}: {before:.1f} to {after:.1f} {name}, {after / before:.1f} times"
        )


def print_costs(folder: Path) -> None:
    costs = []
    for entries in (400, 4000):
        (folder / "wide.py").write_text(WIDE_MODEL.format(entries=entries))
        (folder / "wide.toml").write_text(WIDE_STUDY)
        costs.append(cost(folder / "wide.toml", folder))
    print_growth("entries", *costs)

    costs = []
    records = np.loadtxt(POWER / "hours.csv", delimiter=",", skiprows=1)
    (folder / "hours.toml").write_text((POWER / "hours.toml").read_text())
    rng = np.random.default_rng(0)
    for rows in (10**4, 10**5):
        longer = rng.choice(records, rows) * rng.normal(1, 0.01, (rows, 3))
        np.savetxt(folder / "hours.csv", longer, "%.2f", ",", header="load,wind,solar", comments="")
        costs.append(cost(folder / "hours.toml", folder, "--set", "sampling.budget=20000"))
    print_growth("rows", *costs)

    solve = runpy.run_path(str(POWER / "network.py"))["solve"]
    start = time.perf_counter()
    solve(np.ones((5000, 30)))
    in_model = time.perf_counter() - start
    seconds = cost(POWER / "network.toml", folder, "--set", "sampling.budget=5000")[0] - in_model
    dome = cost(DOME, folder)[0]
    print(f"network, less its model: {seconds:.1f} s, or {seconds / dome:.1f} runs of the dome")


if __name__ == "__main__":
    print_accuracy(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    with tempfile.TemporaryDirectory() as scratch:
        print_costs(Path(scratch))
