import json
import os
import re
import resource
import signal
import subprocess
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import pemsens
from support import COMMAND, command, findings, wait_for

MODEL = """
import os, time
from helper import OFFSET

def margin(R, S):
    with open("calls.log", "a") as log:
        log.write(f"{R!r} {S!r}\\n")
    print("chatter that must not reach the JSON")
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return R - S + OFFSET
"""
STUDY = """
variables.R = { distribution = "lognormal", mean = 4, std = 1 }
variables.S = { distribution = "normal", mean = 2, std = 1 }
correlations = [{ between = ["R", "S"], pearson = 0.3 }]
model.python = "model.py:margin"
sampling = { method = "monte-carlo", samples = 400 }
"""
CHECK = 1  # the stored run that each resumed study repeats


@pytest.fixture(autouse=True)
def files(in_scratch_folder):
    for name, text in {"model.py": MODEL, "helper.py": "OFFSET = 0", "s.toml": STUDY}.items():
        Path(name).write_text(text)
    Path("calls.log").touch()


def calls():
    return Path("calls.log").read_text().splitlines()


def run(**changes):
    changes = {key.replace("_", "."): value for key, value in changes.items()}
    return pemsens.run(pemsens.load_study("s.toml", changes), journal="s.journal")


def unbroken(seed):
    return findings(pemsens.run(pemsens.load_study("s.toml", {"sampling.seed": seed})))


@pytest.mark.parametrize("method", ["monte-carlo", "sobol"])
def test_runs_are_reused_when_the_sample_count_or_the_scheme_changes(method):
    first = run(sampling_method=method)
    more = run(sampling_method=method, sampling_samples=1000)
    assert more.reused_calls == first.model_calls - CHECK
    assert len(calls()) == more.model_calls + CHECK
    paired = run(sampling_method=method, moments_scheme="zhao-ono-pairs")
    assert paired.reused_calls >= 400 + 14 - CHECK


@pytest.mark.parametrize("seed", [1, 2], ids=["the same points", "other points"])
def test_the_calls_that_are_not_reused_are_those_that_the_model_saw(seed):
    first = run(moments_scheme="none", sampling_seed=1)
    again = run(moments_scheme="none", sampling_seed=seed)
    assert again.model_calls - again.reused_calls == len(calls()) - first.model_calls
    assert again.reused_calls == (400 - CHECK if seed == 1 else 0)


def test_a_stored_part_that_the_model_does_not_list_is_no_change():
    first = run()
    text = re.sub(r', "crc": \d+', "", Path("s.journal").read_text())  # as version 0.2 wrote it
    extra = text.replace('"parts": {', '"parts": {"surroundings 0123456789abcdef": "", ')
    assert extra != text
    Path("s.journal").write_text(extra)
    again = run()
    assert again.reused_calls == first.model_calls - CHECK
    assert findings(again) == findings(first)


@pytest.mark.parametrize("edited", ["model.py", "helper.py"])
def test_runs_are_never_reused_after_an_edit(edited):
    before = run()
    Path(edited).write_text(Path(edited).read_text() + "\nOFFSET = 1")
    after = run()
    assert after.reused_calls == 0
    assert after.moments.mean == pytest.approx(before.moments.mean + 1)


def test_a_torn_line_costs_one_run():
    whole = run()
    Path("s.journal").write_bytes(Path("s.journal").read_bytes()[:-20])
    assert run().reused_calls == whole.model_calls - 1 - CHECK
    assert findings(run()) == findings(whole)
    assert len(calls()) == whole.model_calls + 1 + 2 * CHECK


def test_another_file_of_that_name_is_left_alone():
    Path("s.journal").write_text("Dear diary")
    with pytest.raises(pemsens.InputError, match="not a pemsens journal"):
        run()
    assert Path("s.journal").read_text() == "Dear diary"


def test_a_full_disk_loses_nothing():
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    stopped = command("run", "s.toml", preexec_fn=small_disk)
    assert stopped.returncode == 1 and "Cannot write the journal" in stopped.stderr
    resumed = run()
    assert len(calls()) == resumed.model_calls + 1 + CHECK
    assert findings(resumed) == unbroken(resumed.sampling.seed)


@pytest.mark.parametrize(
    ("kills", "workers", "how"),
    [
        (2, 1, signal.SIGINT),
        (2, 2, signal.SIGINT),
        (2, 2, signal.SIGKILL),
        pytest.param(20, 1, signal.SIGKILL, marks=pytest.mark.many_seeds),
        pytest.param(20, 2, signal.SIGKILL, marks=pytest.mark.many_seeds),
    ],
)
def test_killed_runs_repeat_only_what_was_in_flight(kills, workers, how):
    rng, arguments = np.random.default_rng(kills), ["run", "s.toml", "--workers", str(workers)]
    for _ in range(kills):
        goal = len(calls()) + rng.integers(1, 12)
        with subprocess.Popen(
            [*COMMAND, *arguments],
            env={**os.environ, "PAUSE": "0.03"},
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        ) as process:
            wait_for(lambda goal=goal: len(calls()) >= goal)
            process.send_signal(how)
            errors = process.communicate(timeout=60)[1]
        assert process.returncode != 0 and b"Traceback" not in errors
    result = json.loads(command(*arguments, "--json").stdout)
    counts = Counter(calls())
    assert len(counts) == result["model_calls"]
    assert counts.total() - len(counts) <= kills * (workers + CHECK)
    assert {**result, "reused_calls": None} == unbroken(result["sampling"]["seed"])


def test_a_surrogate_resumes_and_trains_on_other_studies_runs():
    earlier = run(sampling_samples=20, sampling_seed=3)
    whole = run(sampling_method="surrogate", sampling_budget=60)
    assert whole.reused_calls >= 20
    lines = Path("s.journal").read_text().splitlines()
    Path("s.journal").write_text("\n".join(lines[:-7]))
    resumed = run(sampling_method="surrogate", sampling_budget=60)
    assert findings(resumed) == findings(whole)
    new_calls = whole.model_calls - whole.reused_calls
    assert len(calls()) == earlier.model_calls + new_calls + 7 + CHECK
