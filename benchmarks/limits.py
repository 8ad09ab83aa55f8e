"""Each size limit: the time and memory just below it, and the refusal just above it.

Run: python benchmarks/limits.py [NAME …]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import PEMSENS, measure

from pemsens.core.runs import MAX_ENTRIES
from pemsens.expressions.parser import MAX_CHARACTERS
from pemsens.pem.schemes import MAX_COORDINATES
from pemsens.study.field_types import MAX_RECORDS
from pemsens.study.measurements import MOST_MEASUREMENTS
from pemsens.study.schema import MAX_KNOTS, MAX_MODES, MAX_VARIABLES
from pemsens.tables.layout import MAX_COLUMNS

RUN, QUIET = ["run", "s.toml"], subprocess.DEVNULL


def study(folder: Path, variables: int, rest: str, model: str = "3 - x0 - x1 / 2") -> list[str]:
    distributions = "".join(f"x{i} = {{ mean = 0, std = 1 }}\n" for i in range(variables))
    (folder / "s.toml").write_text(
        f'model.expression = "{model}"\n{rest}\n[variables]\n{distributions}'
    )
    return RUN


def columns(folder: Path, count: int) -> list[str]:
    """Two inputs, the response, and outputs."""
    header = ",".join(["x0", "x1", "response", *(f"y{i}" for i in range(count - 3))])
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 2))
    table = np.hstack([x, 1 - x @ rng.random((2, count - 2))])
    np.savetxt(folder / "t.csv", table, "%.5f", ",", header=header, comments="")
    study(folder, 2, "", "response")
    return ["analyze", "s.toml", "t.csv"]


def measurements(folder: Path, count: int) -> list[str]:
    np.savetxt(folder / "t.csv", np.random.default_rng(0).weibull(5, count))
    return ["fit", "t.csv"]


def entries(folder: Path, count: int) -> list[str]:
    (folder / "m.py").write_text(
        "import numpy as np\n"
        f"def solve(X):\n    return {{'V': X @ [np.ones({count}), np.linspace(0, 1, {count})]}}"
    )
    variables = "".join(f"variables.x{i} = {{ mean = 0, std = 1 }}\n" for i in range(2))
    model = 'model = { python = "m.py:solve", array = true }\nlimits.V.upper = 4\n'
    (folder / "s.toml").write_text(variables + model)
    return RUN


def history(folder: Path, count: int) -> list[str]:
    records = np.random.default_rng(0).standard_normal((count, 2))
    np.savetxt(folder / "t.csv", records, "%.5f", ",", header="a,b", comments="")
    study(folder, 1, "", "5 - a - b - x0")
    with (folder / "s.toml").open("a") as file:
        file.writelines(f'{name}.history = "t.csv"\n' for name in "ab")
    return RUN


def modes(count: int) -> str:
    return "".join(f'modes.m{k} = "x0 + x1 * {k / count} > 4"\n' for k in range(count))


LIMITS: dict[str, tuple[int, Callable[[Path, int], list[str]]]] = {
    "variables": (MAX_VARIABLES, lambda f, n: study(f, n, "")),
    "scheme": (
        int(np.sqrt(MAX_COORDINATES / 2)),
        lambda f, n: study(f, n, 'moments.scheme = "hong-2n"\nsampling.method = "none"'),
    ),
    "columns": (MAX_COLUMNS, columns),
    "modes": (MAX_MODES, lambda f, n: study(f, 2, modes(n))),
    "entries": (MAX_ENTRIES, entries),
    "history": (MAX_RECORDS, history),
    "knots": (
        MAX_KNOTS,
        lambda f, n: study(f, 20, f"regions.cdf = {np.linspace(0.01, 0.99, n).tolist()}"),
    ),
    "expression": (
        MAX_CHARACTERS,
        lambda f, n: study(f, 2, "", ("3-x0" + "+x1/1e6" * (n // 7 - 1)).ljust(n)),
    ),
    "measurements": (MOST_MEASUREMENTS, measurements),
}


def main(names: list[str]) -> None:
    for name in names or LIMITS:
        limit, prepare = LIMITS[name]
        with tempfile.TemporaryDirectory() as place:
            folder = Path(place)
            command = [*PEMSENS, *prepare(folder, limit)]
            seconds, megabytes = measure(command, folder)
            with subprocess.Popen(command, cwd=folder, stdout=QUIET, stderr=QUIET) as process:
                time.sleep(min(seconds / 2, 20))
                start = time.perf_counter()
                process.terminate()
            stopping, command = time.perf_counter() - start, [*PEMSENS, *prepare(folder, limit + 1)]
            start = time.perf_counter()
            refusal = subprocess.run(command, cwd=folder, capture_output=True, text=True).stderr
            print(
                f"{name} at {limit:,}: {seconds:.0f} s, {megabytes:.0f} MB, stops in "
                f"{stopping:.1f} s. Above, in {time.perf_counter() - start:.1f} s: {refusal}",
                end="",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
