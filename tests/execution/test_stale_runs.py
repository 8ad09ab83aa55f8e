"""No stored run is used once the model has changed, and none is lost while it has not."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from support import codes, command, normals

SMALL = {"moments": {"scheme": "none"}, "sampling": {"samples": 12, "seed": 1}}


def run(model, **settings):
    study = pemsens.Study(normals(1), model, **{**SMALL, **settings})
    return pemsens.run(study, journal="s.journal")


def said(result):
    return " ".join(warning.message for warning in result.warnings)


def script(lines):
    study = f"pemsens.Study({normals(1)}, model, **{SMALL})"
    Path("script.py").write_text(
        f"import dataclasses, pemsens\n{lines}\nr = pemsens.run({study}, journal='s.journal')\n"
        "print(r.reused_calls, r.sampling.mean, *(w.message for w in r.warnings))"
    )
    done = subprocess.run([sys.executable, "-B", "script.py"], capture_output=True, text=True)
    assert done.stdout, done.stderr
    reused, mean, rest = done.stdout.split(" ", 2)
    return int(reused), float(mean), rest


def test_a_helper_of_a_scripts_function():
    lines = "import helper\ndef model(x1): return x1 + helper.offset(x1)"
    Path("helper.py").write_text("def offset(x): return 0")
    before = script(lines)
    Path("helper.py").write_text("def offset(x): return 5 * (x > 99)")  # no repeat could see this
    after = script(lines)
    assert (
        after[:2] == (0, before[1]) and "12 run(s)" in after[2] and "helper.py changed" in after[2]
    )


def test_a_class_in_a_script_and_a_notebooks_cell_are_known_again():
    source = "@dataclasses.dataclass\nclass M:\n k: set\n def __call__(s, x1): return x1 + len(s.k)"
    cell = "exec(compile({!r}, '/tmp/ipykernel_{}/1.py', 'exec'))\nmodel = M({{'a', 'b', 'c'}})"
    assert script(cell.format(source, 1))[0] == 0
    assert script(cell.format("\n\n" + source, 2))[0] == 11
    assert script(cell.format(source.replace("+", "-"), 3))[0] == 0


@pytest.mark.parametrize("kind", ["file", "function", "program"])
def test_what_no_fingerprint_sees_is_found_by_a_repeated_run(kind):
    data = Path("k.txt").resolve()
    source = f"def f(x1): return 2 + x1 * float(open({str(data)!r}).read())"
    Path("model.py").write_text(source)
    program = [sys.executable, "-c", source + "\nprint(f({{ x1 }}))"]
    model = {
        "file": {"python": "model.py:f"},
        "function": lambda x1: 2 + x1 * float(data.read_text()),
        "program": {"command": program},
    }[kind]
    data.write_text("1")
    first = run(model)
    data.write_text("3")
    second = run(model)
    assert second.sampling.std == approx(3 * first.sampling.std) and "another result" in said(
        second
    )
    assert (second.reused_calls, second.model_calls) == (0, 14)
    data.write_text("1")  # and nothing was deleted
    back = run(model)
    assert (back.sampling.std, back.reused_calls) == (first.sampling.std, 10)


def design_of_a_constant(sampling, **request):
    """Design k, with a load that is read from a file wherever k > 0. Also counts the real calls."""
    calls = Path("calls")
    calls.write_text("")

    def margin(x1, k):
        with open("calls", "a") as log:
            log.write(".")
        return k - x1 - (float(Path("load.txt").read_text()) if k > 0 else 0)

    study = pemsens.Study(normals(1), margin, constants={"k": 0}, sampling={"seed": 1, **sampling})
    return pemsens.design(study, "k", journal="s.journal", **request), len(calls.read_text())


def test_a_curve_checks_the_runs_of_each_value_of_a_constant():
    sampling = {"method": "latin-hypercube", "samples": 900, "budget": 900}
    Path("load.txt").write_text("0")
    design_of_a_constant(sampling, values=[0, 1, 2])
    Path("load.txt").write_text("1")
    result, _ = design_of_a_constant(sampling, values=[0, 1, 2])
    probabilities = [point.failure.probability for point in result.design.curve]
    assert probabilities == approx(ndtr([0, 0, -1]), abs=0.03)
    assert said(result).count("another result") == 1 and result.model_calls <= 900


def test_a_search_checks_the_runs_of_each_value_of_a_constant():
    request = {"target_index": 2, "between": (-1, 4)}
    Path("load.txt").write_text("0")
    design_of_a_constant({"budget": 200}, **request)
    Path("load.txt").write_text("0.5")
    result, calls = design_of_a_constant({"budget": 200}, **request)
    assert result.design.value == approx(2.5, abs=0.05) and "another result" in said(result)
    assert calls == result.model_calls - result.reused_calls and result.model_calls <= 200


def test_a_solvers_own_noise_is_no_change():
    model = {
        "command": [sys.executable, "-c", "import random; print({{ x1 }} + random.random() / 9)"]
    }
    first, reused = run(model), [run(model) for _ in range(2)]
    # One check in 500 takes noise for a change, and the next study then finds the runs again.
    assert any(r.sampling.mean == first.sampling.mean and r.reused_calls >= 8 for r in reused)


def test_an_edit_during_a_study_stops_it():
    Path("solver.py").write_text("import sys; print(sys.argv[1])")
    model = {"command": [sys.executable, "solver.py", "{{ x1 }}"]}

    def edit(stage, done, total):
        if done == 5:
            Path("solver.py").write_text("print(7)")

    with pytest.raises(pemsens.ModelError, match=r"solver\.py has changed"):
        pemsens.run(pemsens.Study(normals(1), model, **SMALL), journal="s.journal", progress=edit)
    Path("solver.py").write_text("import sys; print(sys.argv[1])")
    assert run(model).reused_calls == 4


def disturb(change):
    entries = [json.loads(line) for line in Path("s.journal").read_text().splitlines()]
    for entry in (entry for entry in entries if "x" in entry):
        del entry["crc"]  # as in a journal of version 0.2
        entry["x"] = {name: [change(v) for v in values] for name, values in entry["x"].items()}
    Path("s.journal").write_text("\n".join(map(json.dumps, entries)))


def curved(**sampling):
    Path("model.py").write_text("def f(x1, x2): return 3 - x1 - 0.1 * x2**2")
    study = pemsens.Study(normals(2), {"python": "model.py:f"}, sampling={"seed": 1, **sampling})
    return pemsens.run(study, journal="s.journal")


@pytest.mark.parametrize("sampling", [{"samples": 200}, {"budget": 2000}, {"budget": 50}], ids=str)
def test_points_that_differ_in_their_last_bits_still_serve(sampling):
    first = curved(**sampling)
    disturb(lambda value: float(np.nextafter(value * (1 + 2e-15), 9)))
    again = curved(**sampling)
    assert again.model_calls == first.model_calls
    assert again.reused_calls == first.model_calls - 1  # one is repeated, as a check
    assert again.failure.interval == pytest.approx(first.failure.interval, rel=0.05)


@pytest.mark.parametrize("budget", [60, 2000])
@pytest.mark.many_seeds
def test_runs_that_another_version_chose_still_serve(budget, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pemsens.collect.run_log.RunLog.rng", lambda *_: np.random.default_rng(5))
        first = curved(budget=budget)
    again = curved(budget=budget)
    served = again.reused_calls + 1  # one is repeated, as a check
    assert served >= 0.97 * first.model_calls and again.model_calls <= budget
    assert again.failure.probability == approx(2.13e-3, rel=0.1) and not again.failure.doubts


def test_failed_runs_say_why_and_are_retried_once_mended():
    full = Path("full").resolve()
    source = f"import os\nif os.path.exists('{full}') and {{{{ x1 }}}} > 0: exit('No space left')"
    source += "\nprint(2)"
    model = {"command": [sys.executable, "-c", source], "on_error": "continue"}
    full.touch()
    assert "No space left" in said(run(model)) and "retry" in said(run(model))
    full.unlink()
    assert "failed-runs" not in codes(run(model))


def test_a_study_whose_every_run_fails_is_an_error():
    model = {"command": [sys.executable, "-c", "exit('No space left')"], "on_error": "continue"}
    with pytest.raises(pemsens.ModelError, match=r"Every run failed.*No space left"):
        run(model, moments={"scheme": "harr"}, sampling={"method": "none"})


def test_two_studies_cannot_share_a_journal_at_once():
    Path("model.py").write_text("def f(x1): return x1")
    Path("s.toml").write_text('variables.x1 = { mean = 0, std = 1 }\nmodel.python = "model.py:f"')
    second = []

    def start_another(*_):
        second.append(second[0] if second else command("run", "s.toml"))

    pemsens.run(
        pemsens.Study(normals(1), lambda x1: x1, **SMALL),
        journal="s.journal",
        progress=start_another,
    )
    assert second[0].returncode == 2 and "Another pemsens is running" in second[0].stderr


def test_a_new_version_sets_the_runs_aside_and_the_old_one_finds_them_again():
    def run(version):
        model = {"python": lambda x: 2 - x, "version": version}
        variables = {"x": {"distribution": "normal", "mean": 0, "std": 1}}
        study = pemsens.Study(variables, model, sampling={"samples": 64, "seed": 1})
        return study, pemsens.run(study, journal="runs.journal")

    for number, version in enumerate([None, "mesh 2", "mesh 3"]):
        study, result = run(version)
        assert result.reused_calls == 0
        assert any("model.version changed" in w.message for w in result.warnings) == bool(number)
    for version in (None, "mesh 2"):
        _, result = run(version)
        assert result.reused_calls == result.model_calls - 1
    with pytest.raises(pemsens.InputError, match="runs are of 'mesh 2'"):
        pemsens.analyze(study, result)
