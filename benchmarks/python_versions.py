"""Runs the README's tests under other Pythons, each in a new environment.

Run: python benchmarks/python_versions.py PYTHON [PYTHON ...]
conda-forge has them: micromamba create -p py314 -c conda-forge python=3.14
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def passes(interpreter: str) -> bool:
    """Install the project for one Python, run the tests, and print their summary."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([interpreter, "-m", "venv", folder], check=True)
        python = str(Path(folder, "bin", "python"))
        subprocess.run([python, "-m", "pip", "install", "-q", "-e", f"{ROOT}[test]"], check=True)
        version = subprocess.check_output([python, "--version"], text=True).strip()
        tests = [python, "-m", "pytest", "-q", "-n", "2", "--tb=line"]
        done = subprocess.run(tests, cwd=ROOT, capture_output=True, text=True)
    summary = done.stdout if done.returncode else done.stdout.splitlines()[-1]
    print(f"{version}: {summary}", flush=True)
    return not done.returncode


if __name__ == "__main__":
    outcomes = [passes(interpreter) for interpreter in sys.argv[1:]]
    sys.exit(0 if outcomes and all(outcomes) else 1)
