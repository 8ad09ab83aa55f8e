"""Servers as clusters run them: behind a load balancer, written in C++, and at changing addresses.

The stand-in behaves as UM-Bridge's load balancer and its C++ server do. The first queues a job for
every question about a model. The second answers an exception with an empty 500, and a header.
"""

import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import pemsens
from support import codes, normals


@contextmanager
def server(margin, queue_seconds=0):
    class Handler(BaseHTTPRequestHandler):
        def reply(self, body, status=200, **headers):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode() if body else b"")

        def do_GET(self):
            self.reply({"protocolVersion": 1.0, "models": ["forward"]})

        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if self.path != "/Evaluate":
                time.sleep(queue_seconds)
                return self.reply({"inputSizes": [2], "outputSizes": [1]})
            try:
                self.reply({"output": [[margin(*request["input"][0])]]})
            except ValueError as error:
                self.reply(None, 500, EXCEPTION_WHAT=str(error))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{listening.server_port}"
        listening.shutdown()


def run(url, samples=16, journal=None, **model):
    model["umbridge"] = {"url": url, "name": "forward"}
    study = pemsens.Study(normals(2), model, sampling={"samples": samples, "seed": 1})
    return pemsens.run(study, journal=journal)


def linear(strength, load):
    return 3 + strength - load


@pytest.mark.parametrize("timeout", [None, 20])
def test_a_queue_is_waited_for_as_long_as_a_run_would_be(timeout, monkeypatch):
    monkeypatch.setattr("pemsens.models.umbridge.GREETING_SECONDS", 0.5)
    with server(linear, queue_seconds=0.8) as url:
        assert run(url, timeout=timeout).sampling.samples == 16
        with pytest.raises(pemsens.ModelError, match=r"InputSizes within 0\.3 s\. Raise model\.t"):
            run(url, timeout=0.3)


def test_the_exception_of_a_cpp_server_is_shown():
    def diverging(*_):
        raise ValueError("Newton solver diverged")

    with server(diverging) as url, pytest.raises(pemsens.ModelError, match="solver diverged"):
        run(url)


@pytest.mark.parametrize(
    "other",
    [
        lambda strength, load: linear(strength, load) - max(load - 1, 0),
        lambda strength, load: linear(strength, load) - max(-strength - 1.6, 0),
    ],
    ids=["at high loads", "at low strengths"],
)
def test_another_address_that_differs_only_near_failure_is_another_model(other):
    with server(linear) as first, server(other) as second:
        run(first, 512, "j")
        moved = run(second, 512, "j")
        assert moved.failure == run(second, 512).failure and moved.reused_calls == 0
        assert first in moved.warnings[0].message
        back = run(first, 512, "j")
        assert back.reused_calls == back.model_calls - 1 and not back.warnings


def test_the_same_model_at_another_address_keeps_its_runs_and_says_so_once():
    with server(linear) as first, server(linear) as second:
        run(first, 512, "j")
        moved = run(second, 512, "j")
        assert moved.reused_calls == moved.model_calls - 4 and codes(moved) == {"journal-moved"}
        assert not run(second, 512, "j").warnings


def test_a_change_near_failure_is_noticed_at_the_same_address():
    softening = [0]

    def margin(strength, load):
        g = linear(strength, load)
        return g - softening[0] * max(1 - g, 0)

    with server(margin) as url:
        run(url, 512, "j")
        softening[0] = 1
        assert run(url, 512, "j").reused_calls == 0
