"""200 small studies from 10 clients, against a service of its own on loopback.

Run: python benchmarks/service_load.py
"""

import math
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
from measure import PEMSENS

CLIENTS, STUDIES, PATIENCE = 10, 200, 600


def one_study(client: httpx.Client, number: int, waits: list[float]) -> bool:
    """Whether the service found this study's own P_f, to four standard errors."""
    index = 1 + number / STUDIES
    study = {
        "variables": {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"},
        "model": {"expression": f"{index} - (a + b) / sqrt(2)"},
        "sampling": {"samples": 4096, "seed": number},
    }
    analysis = client.post("/analyses", json=study).json()
    deadline = time.monotonic() + PATIENCE
    while analysis["status"] in ("queued", "running") and time.monotonic() < deadline:
        time.sleep(0.1)
        start = time.perf_counter()
        analysis = client.get(f"/analyses/{analysis['id']}").json()
        waits.append(time.perf_counter() - start)
    if analysis["status"] != "done":
        return False
    failure, truth = analysis["result"]["failure"], math.erfc(index / math.sqrt(2)) / 2
    return abs(failure["probability"] - truth) < 4 * failure["standard_error"]


def main() -> None:
    waits: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        command = [*PEMSENS, "serve", "--port", "0"]
        server = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
        try:
            assert server.stderr
            address = re.findall(r"http://\S+", server.stderr.readline())[0]
            start = time.perf_counter()
            with (
                httpx.Client(base_url=address, timeout=60, trust_env=False) as client,
                ThreadPoolExecutor(CLIENTS) as clients,
            ):
                correct = sum(clients.map(lambda n: one_study(client, n, waits), range(STUDIES)))
        finally:
            server.terminate()
            server.wait()
    print(
        f"{correct} of {STUDIES} correct in {time.perf_counter() - start:.0f} s; {len(waits):,}"
        f" status requests, 95th percentile {1000 * np.quantile(waits, 0.95):.0f} ms"
    )


if __name__ == "__main__":
    main()
