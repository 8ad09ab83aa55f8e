import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import pemsens
from support import ROOT, findings, is_gone, normals, wait_for
from truths import scipy_distribution

SOLVER = """
import sys
x = float(open("deck/in.txt").read().split()[1]) + float(open("offset.txt").read())
open("out.txt", "w").write(f"value 0\\nvalue {x:.9E}\\n".replace("E", "D"))
print("echo", len(sys.argv[1]))
"""


def study(command, **model):
    settings = {"moments": {"scheme": "hong-2n+1"}, "sampling": {"method": "none"}}
    return pemsens.Study(normals(1), {"command": command, **model}, **settings)


def test_templates_files_and_patterns():
    Path("solver.py").write_text(SOLVER)
    Path("deck").mkdir()
    Path("deck/in.txt").write_bytes(b"x {{ x1:18.10e }}\r\n")
    Path("offset.txt").write_text("10")
    hostile = "$(touch hacked); *"
    outputs = {"y": {"file": "out.txt", "pattern": r"value (\S+)"}, "n": {"pattern": r"echo (\d+)"}}
    model = {"templates": ["deck/in.txt"], "files": ["offset.txt"], "outputs": outputs}
    made = study([sys.executable, "solver.py", hostile], **model, expression="y + n")
    result = pemsens.run(made, journal="s.journal")
    assert (result.moments.mean, result.moments.std) == pytest.approx((10 + len(hostile), 1))
    assert findings(pemsens.run(made, workers=2)) == findings(result)
    assert not Path("s.runs").exists()
    assert pemsens.run(made, journal="s.journal").reused_calls == 2  # one is repeated, as a check
    Path("offset.txt").write_text("11")
    assert pemsens.run(made, journal="s.journal").reused_calls == 0


def test_a_failed_run_keeps_its_folder_and_log():
    made = study([sys.executable, "-c", "raise SystemExit('singular matrix')"])
    with pytest.raises(pemsens.ModelError, match=r"x1 = 0.*status 1 \(singular matrix\).*s\.runs"):
        pemsens.run(made, journal="s.journal")
    assert "singular" in next(Path("s.runs").glob("*/pemsens-stderr.log")).read_text()


def test_the_time_limit_ends_the_children_too():
    script = (
        "import subprocess, time; child = subprocess.Popen(['sleep', '300'],"
        " start_new_session=True);print(child.pid, flush=True); time.sleep(300)"
    )
    with pytest.raises(pemsens.ModelError, match="time limit"):
        pemsens.run(study([sys.executable, "-c", script], timeout=3), journal="s.journal")
    child = int(next(Path("s.runs").glob("*/pemsens-stdout.log")).read_text())
    assert wait_for(lambda: is_gone(child), 10)


@pytest.mark.parametrize(
    ("command", "model", "message"),
    [
        (["no-such-solver"], {}, "cannot run 'no-such-solver'"),
        (["echo 1"], {}, "No shell"),
        (["echo", "{{ x }}"], {}, "Did you mean 'x1'"),
        (["echo", "{{ x1:d }}"], {}, "formats x1"),
        (["echo"], {"templates": ["absent.dat"]}, "no file"),
        (["echo"], {"outputs": {"y": {"pattern": "("}}}, "outputs.y.pattern"),
        (["echo"], {"outputs": {"stress": {"pattern": "."}}, "expression": "stres"}, "'stress'"),
    ],
)
def test_bad_settings_are_refused_before_any_run(command, model, message):
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.run(study(command, **model))


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX: apt install calculix-ccx")
def test_calculix_agrees_with_beam_theory():
    changes = {"moments.scheme": "hong-2n+1", "sampling.method": "none"}
    result = pemsens.run(pemsens.load_study(ROOT / "data" / "cantilever.toml", changes), workers=2)
    runs = result.table("evaluations")
    theory = runs["force"] * 2000**3 / (3 * runs["E"] * 50 * runs["height"] ** 3 / 12)
    assert np.array(runs["deflection"]) == pytest.approx(np.array(theory), rel=0.03)


def burst_margin(runs):
    """The plastic collapse pressure of a thick pipe in plane strain, over the net pressure."""
    return 2 / np.sqrt(3) * runs["fy"] * np.log(132 / 100) / (runs["inside"] - runs["outside"])


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX: apt install calculix-ccx")
def test_calculix_gives_no_result_past_the_collapse_pressure():
    changes = {"variables.inside.mean": 125, "sampling": {"samples": 32, "seed": 1}}
    pipe = pemsens.load_study(ROOT / "data" / "pipe.toml", changes | {"moments.scheme": "none"})
    result = pemsens.run(pipe, workers=2, journal="pipe.journal")
    runs = result.table("evaluations")
    margin = burst_margin(runs)
    assert runs["growth"][margin < 0.997].isna().all()
    assert (runs["growth"][margin > 1.003] < 1).all()
    assert result.failure.probability == pytest.approx(np.mean(margin < 1), abs=1 / 32)
    assert result.sampling.failed_runs > len(list(Path("pipe.runs").iterdir())) == 10


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX: apt install calculix-ccx")
@pytest.mark.many_seeds
def test_the_burst_of_the_pipe_agrees_with_plastic_theory():
    z, weight = np.polynomial.hermite_e.hermegauss(40)
    log_std = np.sqrt(np.log1p(0.07**2))
    fy = 355 * np.exp(log_std * z - log_std**2 / 2)
    collapse = 2 / np.sqrt(3) * np.log(132 / 100) * fy[:, None] + 10 + 1.5 * z
    truth = weight @ scipy_distribution("gumbel", 85, 7).sf(collapse) @ weight / weight.sum() ** 2
    assert truth == pytest.approx(1.25e-3, abs=5e-6)  # as the example says
    pipe = pemsens.load_study(ROOT / "data" / "pipe.toml")
    failure = pemsens.run(pipe, workers=2, journal="pipe.journal").failure
    assert failure.probability == pytest.approx(truth, rel=0.2) and not failure.doubts
    assert failure.no_result_share > 0.95


def test_a_bare_number_fits_a_field_of_twenty():
    Path("in.txt").write_text("{{ x }}")
    reader = [sys.executable, "-c", "print(open('in.txt').read()[:20])"]
    variables = {"x": {"mean": -1.2345678901234567e-5, "std": 1e-6}}
    made = study(reader, templates=["in.txt"]).updated({"variables": variables})
    runs = pemsens.run(made).table("evaluations")
    assert list(runs["response"]) == pytest.approx(list(runs["x"]), rel=1e-12, abs=0)


def test_a_failed_run_quotes_its_output():
    script = "print('*ERROR in calinput: no material'); raise SystemExit(201)"
    with pytest.raises(pemsens.ModelError, match=r"status 201.*\*ERROR in calinput"):
        pemsens.run(study([sys.executable, "-c", script]), journal="s.journal")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8-sig", "cp1252"])
def test_decks_and_output_in_their_own_encoding(encoding):
    Path("in.txt").write_text("{{ x1 }} N/mm²\r\n", encoding=encoding)
    model = {"templates": ["in.txt"], "outputs": {"y": {"pattern": r"^(\S+) N/mm²$"}}}
    assert pemsens.run(study(["cat", "in.txt"], **model)).moments.std == pytest.approx(1)


def test_a_program_named_without_its_windows_ending(monkeypatch):
    monkeypatch.setenv("PATHEXT", ".COM;.EXE")
    shutil.copy(shutil.which("echo"), "solver.exe")
    assert pemsens.run(study(["solver", "{{ x1 }}"])).moments.std == pytest.approx(1)
