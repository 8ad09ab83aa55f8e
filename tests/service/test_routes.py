"""The routes of a real service: analyses, refusals, limits and restarts."""

import io
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import pytest

import pemsens
from serving import finished, serving
from support import FIXTURES, ROOT, command, distributed, findings, wait_for

TIE_ROD = ROOT / "data" / "tie-rod.toml"
TOML = {"Content-Type": "application/toml"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(
        tmp_path_factory.mktemp("service"), "--upload-limit", 1, "--memory-limit", 600
    ) as client:
        yield client


def registered_study(mode=0, samples=64):
    """A study of the model that `serving` registers, whose `mode` picks a way to misbehave."""
    return {
        "variables": {"x": distributed("normal", 0, 1)},
        "constants": {"mode": mode},
        "model": {"registered": "lab"},
        "sampling": {"samples": samples, "seed": 1},
    }


def status(client, accepted):
    return client.get(f"/analyses/{accepted.json()['id']}").json()


def test_a_study_from_post_to_reports_what_if_plan_and_delete(client):
    study = pemsens.load_study(TIE_ROD)
    done = finished(client, client.post("/analyses", content=TIE_ROD.read_bytes(), headers=TOML))
    as_json = study.updated({"variables.d.truncate": [18.5, 1e9]}).settings
    assert (
        finished(client, client.post("/analyses", json=as_json))["result"]["failure"]
        == done["result"]["failure"]
    )
    assert done["result"] == pemsens.run(study).to_dict()
    path = f"/analyses/{done['id']}"
    Path("r.h5").write_bytes(client.get(f"{path}/report.h5").content)
    assert pemsens.load("r.h5").to_dict() == done["result"]
    assert "P_f = " in client.get(f"{path}/report.html").text
    changed = client.post(f"{path}/whatif", json={"changes": {"variables.R.std": 35}})
    planned = client.post(f"{path}/plan", json={"budget": 1000})
    assert client.delete(path).status_code == 204 and client.get(path).status_code == 404
    assert (
        finished(client, changed)["result"]["failure"]["probability"]
        < done["result"]["failure"]["probability"]
    )
    assert finished(client, planned)["result"]["plan"]["cost"] == 1000
    assert done["id"] not in {analysis["id"] for analysis in client.get("/analyses").json()}


@pytest.mark.many_seeds
def test_round_the_loop_from_a_plan_to_its_sheet_and_an_update(client):
    done = finished(client, client.post("/analyses", content=TIE_ROD.read_bytes(), headers=TOML))
    assert client.get(f"/analyses/{done['id']}/sheet.csv").status_code == 404
    planned = finished(
        client, client.post(f"/analyses/{done['id']}/plan", json={"tests": {"R": 3}})
    )
    path = f"/analyses/{planned['id']}"
    sheet = pd.read_csv(io.StringIO(client.get(f"{path}/sheet.csv").text))
    text = sheet.assign(R=[470, 510, 535]).to_csv(index=False)
    as_body = client.post(f"{path}/update", content=text, headers={"Content-Type": "text/csv"})
    updated = finished(client, as_body)
    assert updated["result"]["update"]["added"] == {"R": 3}
    as_form = client.post(f"/analyses/{updated['id']}/update", files={"table": ("t.csv", text)})
    assert finished(client, as_form)["result"]["update"]["repeated"] == 3
    assert client.post(f"{path}/update", files={"table": ("report.h5", text)}).status_code == 422


def test_uploads_of_finished_runs_and_of_measurements(client):
    def post(study, *tables):
        files = [("tables", (name, (ROOT / "data" / name).read_bytes())) for name in tables]
        return client.post(
            "/analyses", data={"study": (ROOT / "data" / study).read_text()}, files=files
        )

    assert (
        finished(client, post("bracket.toml", "bracket-runs.csv"))["result"]["model_calls"] == 2000
    )
    fitted = finished(client, post("fatigue.toml", "fatigue-coupons.csv", "fatigue-stresses.csv"))
    assert set(fitted["result"]["fits"]) == {"life", "stress"}


@pytest.mark.many_seeds
def test_measurements_in_two_files_are_judged_with_their_uncertainty(client):
    study = """
    variables.fc = { distribution = "lognormal", data = ["a.csv", "b.csv"] }
    model.expression = "fc - 33"
    failure.target_index = 3
    """
    files = [("tables", ("a.csv", "fc\n38\n42\n45\n")), ("tables", ("b.csv", "fc\n40\n41\n43\n"))]
    result = finished(client, client.post("/analyses", data={"study": study}, files=files))[
        "result"
    ]
    assert result["limited_data"]["inputs"]["fc"]["tests"] == 6
    assert (
        result["failure"]["reliability_index"] > 4 and result["failure"]["verdict"] == "undecided"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": {"python": "model.py:margin"}}, "only an expression"),
        ({"model": {"command": ["true"]}}, "only an expression"),
        ({"model": {"registered": "lab", "files": ["model.toml"]}}, "only an expression"),
        ({"model": {"registered": "other"}}, "no model 'other'"),
        ({"model": {"expression": "open(x)"}}, "unknown function"),
        ({"model": {"expression": "y"}}, "'y' is not defined"),
        ({"constants": {"secret": 1}}, "not an input"),
        ({"variables": {"x": {"data": "model.toml"}}}, "was not uploaded"),
        ({"variables": {"x": {"data": "../../../model.toml"}}}, "was not uploaded"),
        ({"variables": {"x": {"data": ["../../../model.toml"]}}}, "was not uploaded"),
        ({"variables": 5}, "tables"),
    ],
)
def test_a_request_can_neither_run_code_nor_read_files(client, change, message):
    refused = client.post("/analyses", json={**registered_study(), **change})
    assert refused.status_code == 422 and message in refused.json()["detail"]


def test_upload_names_and_what_if_cannot_reach_files(client):
    assert (
        client.post(
            "/analyses", json={"study": registered_study(), "tables": {"../job.json": "x"}}
        ).status_code
        == 422
    )
    done = finished(client, client.post("/analyses", json=registered_study()))
    change = {"variables": {"x": {"data": "../../../model.toml"}}}
    assert (
        "reads no files"
        in finished(
            client, client.post(f"/analyses/{done['id']}/whatif", json={"changes": change})
        )["error"]
    )


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.invalid"},
        {"Origin": "null"},
        {"Host": "other.invalid"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_sites_cannot_drive_it(client, headers):
    assert client.post("/analyses", json=registered_study(), headers=headers).status_code == 403


def test_oversized_and_malformed_requests_are_refused(client):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 5_000_000)
    bomb = client.post(
        "/analyses", data={"study": "title = 'x'"}, files={"tables": ("t.xlsx", packed.getvalue())}
    )
    assert bomb.status_code == 413 and "unpacks" in bomb.text
    assert client.post("/analyses", content=b"#" * 1_100_000, headers=TOML).status_code == 413
    assert (
        client.post("/analyses", content=iter([b"#" * 600_000] * 2), headers=TOML).status_code
        == 413
    )
    assert client.post("/analyses", content=b"title").status_code == 415
    assert (
        client.post(
            "/analyses", content=b"[" * 9000, headers={"Content-Type": "application/json"}
        ).status_code
        == 422
    )


@pytest.mark.parametrize(("mode", "message"), [(1, "crashed"), (3, "memory limit of 600")])
def test_a_crashing_or_greedy_job_harms_no_other(client, mode, message):
    failed = finished(client, client.post("/analyses", json=registered_study(mode)))
    assert failed["status"] == "failed" and message in failed["error"]
    assert client.get(f"/analyses/{failed['id']}/report.h5").status_code == 409
    assert finished(client, client.post("/analyses", json=registered_study()))["status"] == "done"


@pytest.mark.many_seeds
def test_time_limit_queue_limit_and_cancelling(tmp_path):
    with serving(tmp_path, "--workers", 1, "--queue-limit", 1, "--time-limit", 5) as client:
        first = client.post("/analyses", json=registered_study(2))
        wait_for(lambda: status(client, first)["status"] == "running")
        second = client.post("/analyses", json=registered_study(2))
        assert client.post("/analyses", json=registered_study()).status_code == 429
        client.post(f"/analyses/{first.json()['id']}/cancel")
        assert "time limit of 5 s" in finished(client, second)["error"]
        assert status(client, first)["status"] == "cancelled"


@pytest.mark.many_seeds
def test_jobs_and_reports_survive_kill_9(tmp_path):
    with serving(tmp_path, "--workers", 1) as client:
        quick = client.post("/analyses", json=registered_study())
        done = finished(client, quick)
        running, queued = (
            client.post("/analyses", json=study)
            for study in (registered_study(4, 300), registered_study())
        )
        wait_for(lambda: (status(client, running)["progress"] or {}).get("done", 0) > 20)
        processes = psutil.Process(client.process.pid).children(recursive=True)
        client.process.kill()
    wait_for(
        lambda: all(not p.is_running() or p.status() == psutil.STATUS_ZOMBIE for p in processes)
    )
    with serving(tmp_path) as client:
        assert status(client, quick) == done
        assert finished(client, queued)["result"] == done["result"]
        assert finished(client, running)["result"]["reused_calls"] > 20


def test_a_data_folder_of_format_1_still_serves(tmp_path):
    shutil.copytree(FIXTURES / "format-1-service", tmp_path / "pemsens-service")
    with serving(tmp_path) as client:
        (waiting,) = client.get("/analyses").json()
        wait_for(lambda: client.get(f"/analyses/{waiting['id']}").json()["result"])
        Path("r.h5").write_bytes(client.get(f"/analyses/{waiting['id']}/report.h5").content)
    assert findings(pemsens.load("r.h5"))["title"] == waiting["title"] == "Queued"


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_a_finished_job_of_any_format_takes_a_what_if_and_a_plan(tmp_path, release):
    shutil.copytree(FIXTURES / release / "service", tmp_path / "pemsens-service")
    with serving(tmp_path) as client:
        route = f"/analyses/{client.get('/analyses').json()[0]['id']}"
        before = client.get(route).json()["result"]["failure"]["probability"]
        changed = finished(
            client, client.post(f"{route}/whatif", json={"changes": {"variables.S.mean": 1.8}})
        )
        planned = finished(client, client.post(f"{route}/plan", json={"budget": 10}))
    assert changed["result"]["failure"]["probability"] < before
    assert planned["result"]["plan"]["cost"] == 10


def test_beyond_loopback_needs_a_token_which_then_guards_every_analysis(tmp_path):
    refused = command("serve", "--host", "0.0.0.0")
    assert refused.returncode == 2 and "token" in refused.stderr
    with serving(tmp_path, "--token", "sesame") as client:
        assert client.get("/health").status_code == 200
        for token, expected in (("", 401), ("Bearer wrong", 401), ("Bearer sesame", 200)):
            assert client.get("/analyses", headers={"Authorization": token}).status_code == expected


@pytest.mark.many_seeds
def test_a_system_and_one_of_its_modes(client):
    study = (ROOT / "data" / "retaining-wall.toml").read_bytes()
    done = finished(client, client.post("/analyses", content=study, headers=TOML))
    changes = {"changes": {"failure.when": "bearing"}}
    alone = finished(client, client.post(f"/analyses/{done['id']}/whatif", json=changes))["result"]
    assert alone["failure"]["probability"] == done["result"]["modes"]["bearing"]["probability"]
    assert "The modes" in client.get(f"/analyses/{done['id']}/report.html").text


def test_runs_without_a_result_and_a_stochastic_table(client):
    study = {
        "variables": {"x": distributed("normal", 0, 1)},
        "model": {"expression": "1 + sqrt(1 - x)", "on_error": "failure"},
        "sampling": {"samples": 1024, "seed": 1},
    }
    failure = finished(client, client.post("/analyses", json=study))["result"]["failure"]
    assert failure["probability"] == pytest.approx(0.1587, abs=0.01)  # Φ(−1)
    assert failure["no_result_share"] == 1

    study["model"] = {"stochastic": True, "on_error": "failure"}
    table = pemsens.points(pemsens.Study(**study))
    table["response"] = (table.x**2 + 1).where(table.seed % 2 == 0)
    posted = {"study": study, "tables": {"runs.csv": table.to_csv(index=False)}}
    result = finished(client, client.post("/analyses", json=posted))["result"]
    assert result["failure"]["probability"] == pytest.approx(table.response.isna().mean())
    assert list(result["regions"]) == ["x"]

    claimed = registered_study() | {"model": {"registered": "lab", "stochastic": True}}
    refused = client.post("/analyses", json=claimed)
    assert refused.status_code == 422 and "model.stochastic" in refused.text
