"""Crashes cost one run, and whatever ends pemsens ends its solvers."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import pemsens
from support import COMMAND, command, is_gone, normals, wait_for

HEAD = "variables.x = { mean = 0, std = 1 }\nsampling = { samples = 32, seed = 1 }\n"
HEAD += 'moments.scheme = "none"\n'
CRASHING = "import ctypes\ndef f(x): return ctypes.string_at(0) if x > 1.5 else 1 - x\n"
POOLED = """
import multiprocessing
def double(x): return 2 * x
def f(x):
    with multiprocessing.get_context(METHOD).Pool(1) as pool:
        return pool.map(double, [x])[0]
"""


def write(source, model='model.python = "model.py:f"'):
    Path("model.py").write_text(source)
    Path("s.toml").write_text(HEAD + model)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_native_crash_is_a_failed_run_at_a_named_point(workers):
    write(CRASHING)
    stopped = command("run", "s.toml", "--workers", workers)
    assert (
        stopped.returncode == 1
        and "failed at x = " in stopped.stderr
        and "SIGSEGV" in stopped.stderr
    )
    study = pemsens.load_study("s.toml", {"model.on_error": "continue"})
    runs = pemsens.run(study, workers=workers).table("evaluations")
    assert list(runs["response"].isna()) == list(runs["x"] > 1.5) and runs["response"].isna().any()


def test_a_live_function_that_crashed_is_isolated_the_next_time():
    study = "pemsens.Study({'x': {'mean': 0, 'std': 1}}, {'python': f, 'on_error': 'continue'})"
    run = f"pemsens.run({study}.updated({{'sampling.samples': 32}}), journal='s.journal')"
    Path("script.py").write_text(f"import pemsens\n{CRASHING}print({run})")
    first, second = (
        subprocess.run([sys.executable, "script.py"], capture_output=True) for _ in "12"
    )
    assert first.returncode == -signal.SIGSEGV and b"SIGSEGV" in second.stdout


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_model_may_use_multiprocessing(method):
    write(POOLED.replace("METHOD", repr(method)))
    done = command("run", "s.toml", "--set", "sampling.samples=3", "--json")
    assert json.loads(done.stdout)["sampling"]["failed_runs"] == 0


def hanging(kind):
    pids = Path("pids").resolve()
    hang = f"import os, time; open('{pids}', 'a').write(f'{{os.getpid()}} '); time.sleep(300)"
    inner = f"import subprocess, sys\ndef f(x): subprocess.run([sys.executable, '-c', {hang!r}])\n"
    if kind == "function":
        write(inner)
    else:
        write(inner + "f(0)", f'model.command = ["{sys.executable}", "model.py"]')
    return lambda: pids.exists() and [int(word) for word in pids.read_text().split()]


@pytest.mark.parametrize("kind", ["function", "program"])
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGHUP])
def test_solvers_end_with_pemsens(kind, how):
    started = hanging(kind)
    with subprocess.Popen(
        [*COMMAND, "run", "s.toml"], preexec_fn=lambda: signal.signal(1, signal.SIG_DFL)
    ) as process:
        (pid,) = wait_for(started)
        process.send_signal(how)
    assert wait_for(lambda: is_gone(pid), 20)


@pytest.fixture(scope="class")
def address():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as local:
        yield local.scheduler_address


class TestCluster:
    def test_solvers_end_with_pemsens(self, address):
        started = hanging("program")
        with subprocess.Popen([*COMMAND, "run", "s.toml", "--scheduler", address]) as process:
            (pid,) = wait_for(started)
            process.terminate()
        assert wait_for(lambda: is_gone(pid), 20)

    def test_crashes_and_multiprocessing(self, address):
        write(
            POOLED.replace("METHOD", "'fork'").replace("def f(", "def g(")
            + CRASHING.replace("1 - x", "g(x)")
        )
        study = pemsens.load_study("s.toml", {"model.on_error": "continue"})
        runs = pemsens.run(study, scheduler=address).table("evaluations")
        assert list(runs["response"].isna()) == list(runs["x"] > 1.5)

    def test_a_worker_with_another_copy_of_the_model(self, address, monkeypatch):
        from pemsens.execution.cluster import Cluster

        write("def f(x): return x")
        check = Cluster.require_ready
        monkeypatch.setattr(
            Cluster, "require_ready", lambda *a: (write("def f(x): return 1"), check(*a))
        )
        with pytest.raises(pemsens.ModelError, match=r"Dask worker tcp.*model\.py has changed"):
            pemsens.run(pemsens.load_study("s.toml"), scheduler=address)

    def test_a_worker_without_pemsens(self, address, monkeypatch):
        monkeypatch.setattr("pemsens.execution.cluster._CALL", "__import__('absent_pemsens')")
        with pytest.raises(pemsens.InputError, match=r"worker tcp.*No module.*Install it there"):
            pemsens.run(pemsens.Study(normals(1), "x1"), scheduler=address)


def test_a_cluster_without_workers_is_not_waited_for(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("pemsens.execution.cluster.WAIT_FOR_WORKERS", 1)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as empty,
        pytest.raises(pemsens.AnalysisError, match="no worker"),
    ):
        pemsens.run(pemsens.Study(normals(1), "x1"), scheduler=empty.scheduler_address)


@pytest.mark.parametrize("model", ["1 - x1", lambda x1: 1 - x1], ids=["formula", "function"])
def test_an_adaptive_cluster_is_made_to_start_workers(model, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("pemsens.execution.cluster.WAIT_FOR_QUEUE", 90)
    study = pemsens.Study(normals(1), model, sampling={"samples": 64, "seed": 1})
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, **options) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="100ms")
        assert pemsens.run(study, scheduler=cluster.scheduler_address) == pemsens.run(study)
