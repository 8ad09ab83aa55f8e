"""A study that is interrupted 20 times in mixed ways must end as an unbroken one does.

Run: python benchmarks/interruptions.py
"""

import contextlib
import json
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import psutil
from measure import PEMSENS

WORKERS, INTERRUPTIONS = 2, 20
WAYS = ("SIGKILL", "SIGHUP", "SIGINT", "a killed worker", "a full disk")
MODEL = """
import sys, time
def margin(R, S):
    with open(LOG, "a") as log:
        log.write(f"{R!r} {S!r}\\n")
    time.sleep(0.05)
    return R - S
if __name__ == "__main__":
    print(margin(*map(float, sys.argv[1:])))
"""
STUDY = """
variables.R = { distribution = "lognormal", mean = 5, std = 1 }
variables.S = { distribution = "normal", mean = 2, std = 0.5 }
sampling = { method = "importance", budget = 500, seed = 1 }
"""
MODELS = {
    "function": 'model.python = "model.py:margin"',
    "program": f'model.command = ["{sys.executable}", "model.py", "{{{{ R }}}}", "{{{{ S }}}}"]',
}
COMMAND = [*PEMSENS, "run", "s.toml", "--workers", str(WORKERS), "--json"]


def calls(folder: Path) -> list[str]:
    return (folder / "calls").read_text().splitlines()


def interrupt(folder: Path, way: str, kind: str) -> None:
    def prepare() -> None:
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        if way == "a full disk":
            room = (folder / "s.journal").stat().st_size + 1000
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    goal, quiet = len(calls(folder)) + 10, subprocess.DEVNULL
    process = psutil.Popen(COMMAND, cwd=folder, stdout=quiet, stderr=quiet, preexec_fn=prepare)
    while process.poll() is None and (len(calls(folder)) < goal or way == "a full disk"):
        time.sleep(0.01)
    if way == "a killed worker":
        marker = "model.py" if kind == "program" else "popen_loky"
        with contextlib.suppress(psutil.Error, StopIteration):
            next(p for p in process.children() if marker in " ".join(p.cmdline())).kill()
        time.sleep(1.5)
    with contextlib.suppress(psutil.Error):
        process.send_signal(getattr(signal, way, signal.SIGTERM))
    process.wait()


def finish(folder: Path) -> dict[str, Any]:
    done = subprocess.run(COMMAND, cwd=folder, capture_output=True, check=True)
    return {**json.loads(done.stdout), "reused_calls": None}


def main() -> None:
    for kind, model in MODELS.items():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "model.py").write_text(MODEL.replace("LOG", repr(str(folder / "calls"))))
            (folder / "s.toml").write_text(STUDY + model)
            (folder / "calls").touch()
            left = 0
            for way in islice(cycle(WAYS), INTERRUPTIONS):
                interrupt(folder, way, kind)
                time.sleep(1)
                others = psutil.process_iter(["cwd"])
                left += sum((process.info["cwd"] or "").startswith(name) for process in others)
            broken, counts = finish(folder), Counter(calls(folder))
            (folder / "s.journal").unlink()
            print(
                f"{kind}: equal to an unbroken study: {broken == finish(folder)}; "
                f"{counts.total() - broken['model_calls']} runs repeated; {left} processes left",
                flush=True,
            )


if __name__ == "__main__":
    main()
