"""What a request may give a registered model, a stop by signal, and the API's own description."""

import os
import signal
from pathlib import Path

import psutil
import pytest

from serving import finished, serving
from support import distributed, wait_for

STUDY = {
    "variables": {"x": distributed("normal", 0, 1)},
    "model": {"registered": "lab"},
    "sampling": {"samples": 64, "seed": 1},
}
OPEN_MODEL = "def margin(x, **options):\n    return 1 - x + options.get('secret', 0)"
OPEN_STUDY = 'variables.x = { mean = 0, std = 1 }\nmodel.python = "open.py:margin"'


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "open.py").write_text(OPEN_MODEL)
    (folder / "open.toml").write_text(OPEN_STUDY)
    with serving(folder, "--model", "open=open.toml") as client:
        yield client


def follow(client, analysis, route, **options):
    return finished(client, client.post(f"/analyses/{analysis['id']}/{route}", json=options))


@pytest.mark.parametrize("model", ["lab", "open"])
def test_an_axis_cannot_set_an_argument(client, model):
    study = STUDY | {"model": {"registered": model}, "axes": {"secret": {"values": [5, 6]}}}
    assert (
        "'secret' is not an input"
        in finished(client, client.post("/analyses", json=study))["error"]
    )


def test_an_axis_that_only_formulas_use_is_allowed(client):
    model = {"registered": "lab", "expression": "output - t / 10"}
    study = STUDY | {"model": model, "axes": {"t": {"values": [1, 2]}}}
    assert finished(client, client.post("/analyses", json=study))["status"] == "done"


def test_a_what_if_and_then_a_design_cannot_set_an_argument(client):
    done = finished(
        client, client.post("/analyses", json=STUDY | {"model": {"registered": "open"}})
    )
    changes = {"constants.secret": 5, "variables.x.mean": "0 * secret"}
    changed = follow(client, done, "whatif", changes=changes)
    design = follow(client, changed, "design", vary="variables.x.mean", values=[0, 1])
    assert "'secret' is not an input" in design["error"]
    assert follow(client, done, "design", vary="variables.x.mean", values=[0, 1])["result"]


@pytest.mark.parametrize("reach", ["process group", "every process"])
def test_a_signal_to_the_whole_service_leaves_its_job_to_resume(tmp_path, reach):
    slow = STUDY | {"constants": {"mode": 4}, "sampling": {"samples": 300, "seed": 1}}
    with serving(tmp_path) as client:
        accepted = client.post("/analyses", json=slow)
        route = f"/analyses/{accepted.json()['id']}"
        wait_for(lambda: (client.get(route).json()["progress"] or {}).get("done", 0) > 20)
        if reach == "every process":  # as systemd does, in an order of its own
            for process in psutil.Process(client.process.pid).children(recursive=True):
                process.terminate()
        os.killpg(client.process.pid, signal.SIGTERM)
        client.process.wait(30)
    with serving(tmp_path) as client:
        assert finished(client, accepted)["result"]["reused_calls"] > 15


def test_a_job_whose_record_is_damaged_keeps_its_report(tmp_path):
    with serving(tmp_path) as client:
        done = finished(client, client.post("/analyses", json=STUDY))
    Path(tmp_path, "pemsens-service", "jobs", done["id"], "job.json").write_bytes(bytes(100))
    with serving(tmp_path) as client:
        salvaged = client.get(f"/analyses/{done['id']}").json()
    assert "damaged" in salvaged["title"] and salvaged["result"] == done["result"]


def test_the_document_describes_the_refusals_of_every_route(client):
    """Each answer is also checked against the document, by the client of `serving`."""
    document = client.document
    assert document["components"]["securitySchemes"]["token"]["scheme"] == "bearer"
    failed = finished(client, client.post("/analyses", json=STUDY | {"constants": {"mode": 1}}))
    for path, operations in document["paths"].items():
        for method in operations:
            address = path.replace("{id}", "unknown")
            assert client.request(method, address, headers={"Origin": "null"}).status_code == 403
            if "{id}" in path:
                assert client.request(method, address).status_code == 404
            if "{id}/" in path:
                assert client.request(method, path.replace("{id}", failed["id"])).status_code == 409
    done = finished(client, client.post("/analyses", json=STUDY))
    for route in ("whatif", "plan", "design"):
        assert client.post(f"/analyses/{done['id']}/{route}", json={"x": 1}).status_code == 422
    no_boundary = {"Content-Type": "multipart/form-data"}
    assert client.post("/analyses", content=b"x", headers=no_boundary).status_code == 400
