"""A journal's lock leaves nothing behind, and a folder without locks still serves.

A network folder without locks is stood in for by the errors that its flock gives.
"""

import errno
import fcntl
import json
import os
import socket
from pathlib import Path

import pytest

import pemsens
from pemsens.service.store import Store
from support import codes, normals

STUDY = pemsens.Study(normals(1), lambda x1: 1 - x1, sampling={"samples": 200, "seed": 1})


def run(**options):
    return pemsens.run(STUDY, journal="s.journal", **options)


def files():
    return sorted(path.name for path in Path().iterdir())


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def without_locks(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_no_run_leaves_a_lock_behind():
    Path(".s.journal.lock").touch()  # as version 0.2 left it

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(progress=interrupt)
    assert files() == ["s.journal"]
    assert not run().warnings and files() == ["s.journal"]


def second_study_is_refused():
    said = []

    def start_another(*_):
        if not said:
            with pytest.raises(pemsens.InputError, match="Another pemsens") as refusal:
                run()
            said.append(str(refusal.value))

    run(progress=start_another)
    return (
        f"process {os.getpid()} on {socket.gethostname()}" in said[0] and ".s.journal." in said[0]
    )


def test_a_refusal_names_the_lock_and_its_holder():
    assert second_study_is_refused() and files() == ["s.journal"]


def test_without_locks_a_study_goes_on_with_a_warning(without_locks):
    assert codes(run()) == {"journal-unlocked"} and files() == ["s.journal"]


def test_without_locks_a_second_study_on_this_host_is_still_refused(without_locks):
    assert second_study_is_refused()


def test_without_locks_a_killed_study_resumes_on_another_host(without_locks):
    first = run()
    Path(".s.journal.lock").write_text("4242\nnode-17\n")  # filelock's own, from version 0.2
    Path(".s.journal.running").write_text(json.dumps(["node-17", 4242, 1.0]))
    again = run()
    assert again.reused_calls == first.model_calls - 1 and files() == ["s.journal"]
    assert "process 4242 on node-17" in again.warnings[0].message


def test_without_locks_the_service_starts_and_says_so(without_locks, tmp_path, caplog):
    Store(tmp_path)
    assert "has no file locks" in caplog.text
