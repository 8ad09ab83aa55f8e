"""A real service of the tests' own, on loopback."""

import re
import subprocess
from contextlib import contextmanager
from functools import partial

import httpx
import jsonschema

from support import COMMAND, wait_for

MODEL = """
import os, time
import numpy as np

def margin(x, mode, secret=0):
    if mode == 1:
        os._exit(9)
    if mode == 2:
        time.sleep(600)
    if mode == 3:
        hoard = [np.ones(10**7) for _ in range(100)]
        time.sleep(600)
    if mode == 4:
        time.sleep(0.01)
    return 1 - x + secret
"""
STUDY = """
variables.x = { distribution = "normal", mean = 0, std = 1 }
constants.mode = 0
model.python = "model.py:margin"
"""


@contextmanager
def serving(folder, *options):
    (folder / "model.py").write_text(MODEL)
    (folder / "model.toml").write_text(STUDY)
    log = folder / "log"
    command = [*COMMAND, "serve", "--port", "0", "--model", "lab=model.toml", *map(str, options)]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, cwd=folder, stderr=errors, start_new_session=True) as process,
    ):
        try:
            address = wait_for(lambda: re.findall(r"http://\S+", log.read_text()))[0]
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                client.process = process
                token = {"Authorization": f"Bearer {options[-1]}"} if "--token" in options else {}
                client.document = client.get("/openapi.json", headers=token).json()
                client.event_hooks["response"] = [partial(require_documented, client.document)]
                yield client
        finally:
            process.terminate()


def require_documented(document, response):
    """Hold every answer that any test gets to what the OpenAPI document says of its route."""
    route = re.sub(r"^/analyses/[^/]+", "/analyses/{id}", response.url.path)
    if route not in document["paths"]:
        assert route == "/" or route.startswith(("/static/", "/openapi.json"))
        return
    operation = document["paths"][route][response.request.method.lower()]
    declared = operation["responses"][str(response.status_code)]
    assert all(name in response.headers for name in declared.get("headers", ()))
    if response.status_code == 401:
        assert operation.get("security", document["security"]) == [{"token": []}]
    if response.read():
        media_type = response.headers["content-type"].partition(";")[0]
        schema = declared["content"][media_type]["schema"]
        if media_type == "application/json":
            described = {**schema, "components": document["components"]}
            jsonschema.Draft202012Validator(described).validate(response.json())


def finished(client, accepted):
    assert accepted.status_code == 202, accepted.text

    def ended():
        analysis = client.get(f"/analyses/{accepted.json()['id']}").json()
        return analysis["status"] not in ("queued", "running") and analysis

    return wait_for(ended)
