"""Runs the tests with each dependency at the lowest version that pyproject.toml allows.

Run: python benchmarks/lowest_versions.py [PYTEST OPTIONS]
"""

import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def main() -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["cluster"], *extras["power"], *extras["service"]]
    lowest = [requirement.replace(">=", "==") for requirement in declared]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = str(Path(folder, "bin", "python"))
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "-e", f"{ROOT}[test]", *lowest], check=True
        )
        print(", ".join(lowest), flush=True)
        return subprocess.run(
            [python, "-m", "pytest", "-q", "-n", "2", *sys.argv[1:]], cwd=ROOT
        ).returncode


if __name__ == "__main__":
    sys.exit(main())
