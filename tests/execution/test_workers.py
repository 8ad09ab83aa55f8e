import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import LocalCluster

import pemsens
from support import case, findings, normals

SAMPLING = {"method": "sobol", "samples": 96, "seed": 1}


@pytest.fixture(scope="module")
def cluster():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as local:
        yield local


def test_an_expression_gives_one_result_for_any_workers(cluster, monkeypatch):
    study = case("rp14", method="monte-carlo", samples=600_000).updated({"report.max_rows": 5000})
    serial = pemsens.run(study, workers=1)
    others = [
        pemsens.run(study, workers=3),
        pemsens.run(study, scheduler=cluster.scheduler_address),
    ]
    monkeypatch.setattr("pemsens.collect.run.WORTH_PROCESSES", 0)
    for other in (*others, pemsens.run(study, workers=2)):
        assert other == serial
        assert other.table("evaluations").equals(serial.table("evaluations"))


def test_a_function_gives_one_result_even_if_a_cluster_worker_is_killed(cluster, tmp_path):
    fuse = tmp_path / "fuse"

    def margin(x1, x2):
        if x1 > 1 and fuse.exists():
            fuse.unlink(missing_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.005)
        return 1 - x1 - x2

    study = pemsens.Study(normals(2), margin, sampling=SAMPLING)
    serial = findings(pemsens.run(study))
    assert findings(pemsens.run(study, workers=2)) == serial
    fuse.touch()
    assert findings(pemsens.run(study, scheduler=cluster.scheduler_address)) == serial
    assert not fuse.exists()


def test_a_cluster_gives_the_same_seeds_and_counts_the_same_failed_runs(cluster):
    def margin(x1, seed):
        if seed % 4 == 0:
            raise RuntimeError("diverged")
        return 1 - x1

    model = {"python": margin, "stochastic": True, "on_error": "failure"}
    study = pemsens.Study(normals(1), model, sampling=SAMPLING)
    serial = pemsens.run(study)
    rows = serial.archive.rows
    assert list(rows.failed) == list(rows.seed % 4 == 0) and serial.failure.no_result_share
    on_cluster = pemsens.run(study, scheduler=cluster.scheduler_address)
    assert on_cluster.table("evaluations").equals(serial.table("evaluations"))


def test_a_script_without_a_main_guard_under_spawn():
    Path("script.py").write_text(
        "import multiprocessing, os, pemsens\n"
        "multiprocessing.set_start_method('spawn')\n"
        f"study = pemsens.Study({normals(1)}, lambda x1: os.getpid(), sampling={SAMPLING})\n"
        "print(os.getpid() in set(pemsens.run(study, workers=2).table('evaluations')['response']))"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=120
    )
    assert done.stdout == "False\n", done.stderr
