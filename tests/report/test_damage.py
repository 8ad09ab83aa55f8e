"""Damage to a report or a journal is noticed, and what is sound is kept."""

import codecs
import json
import re
import resource
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import pemsens
from support import codes, findings, lognormal_pair, normals

WIDER = {"variables.S.std": 55}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A result with a second sample, the bytes of its report, and a what-if of it."""
    path = tmp_path_factory.mktemp("sound") / "r.h5"
    result = pemsens.run(lognormal_pair(sampling={"budget": 4000, "seed": 1}))
    pemsens.save(result, path)
    return result, path.read_bytes(), pemsens.whatif(result, WIDER)


def damaged(content, rng):
    """Some bytes after one of the things that disks, transfers and editors do."""
    content = bytearray(content)
    start = int(rng.integers(len(content)))
    size = int(rng.choice([1, 8, 512, 4096]))
    span = slice(start, start + size)
    match rng.integers(6):
        case 0:
            content[start] ^= 1 << int(rng.integers(8))
        case 1:
            content[span] = bytes(len(content[span]))
        case 2:
            content[span] = rng.bytes(len(content[span]))
        case 3:
            del content[start:]
        case 4:
            del content[span]
        case 5:  # a block from elsewhere in the file
            source = int(rng.integers(len(content)))
            block = content[source : source + size]
            content[start : start + len(block)] = block
    return bytes(content)


def zero_rows(path, dataset="evaluations/inputs/S"):
    with h5py.File(path) as file:
        start = file[dataset].id.get_offset()
    content = bytearray(Path(path).read_bytes())
    content[start + 4096 : start + 8192] = bytes(4096)
    Path(path).write_bytes(content)


@pytest.mark.parametrize("dataset", ["evaluations/inputs/S", "evidence/u"])
def test_damaged_rows_answer_no_what_if_but_the_result_is_still_shown(sound, cli, dataset):
    result, content, _ = sound
    Path("r.h5").write_bytes(content)
    zero_rows("r.h5", dataset)
    refused = cli("whatif", "r.h5", "--set", "variables.S.std=55", status=2)
    assert (
        f"damaged or incomplete (the checksum of /{dataset.split('/')[0]} fails)" in refused.stderr
    )
    shown = json.loads(cli("show", "r.h5", "--json").stdout)
    assert shown["failure"] == result.to_dict()["failure"]
    assert shown["warnings"][0]["code"] == "report-damaged"
    assert "report-damaged" in cli("show", "r.h5").stdout


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file["failure"].attrs.modify("probability", 1e-9),
        lambda file: file["failure"].pop("interval"),
        lambda file: file.attrs.modify("model_calls", 7),
        lambda file: file.pop("checksums"),
    ],
    ids=range(4),
)
def test_an_altered_result_is_not_shown(sound, cli, change):
    Path("r.h5").write_bytes(sound[1])
    with h5py.File("r.h5", "r+") as file:
        change(file)
    assert "damaged" in cli("show", "r.h5", status=2).stderr


def test_notes_and_compression_are_no_damage(sound):
    result, content, _ = sound
    Path("r.h5").write_bytes(content)
    with h5py.File("r.h5", "r+") as file:
        file.attrs["checked by"] = "the lab"
        file["mine"] = [4.2]
        weight = file["evaluations"].pop("weight")[()]
        file["evaluations"].create_dataset("weight", data=weight, compression="gzip")
    assert pemsens.load("r.h5") == result


@pytest.mark.parametrize("trials", [40, pytest.param(1500, marks=pytest.mark.many_seeds)])
def test_a_report_that_is_damaged_anywhere_never_gives_another_number(sound, trials):
    result, content, wider = sound
    rng = np.random.default_rng(trials)
    asked = False
    for _ in range(trials):
        Path("r.h5").write_bytes(damaged(content, rng))
        try:
            loaded = pemsens.load("r.h5")
        except pemsens.InputError as refusal:
            assert "r.h5" in str(refusal) and "damaged" in str(refusal)
            if kept := getattr(refusal, "findings", None):
                assert kept.model_dump(exclude="warnings") == result.model_dump(
                    exclude={"warnings"}
                )
            continue
        assert loaded == result and loaded.table("evaluations").equals(result.table("evaluations"))
        if trials < 100 or not asked:
            assert pemsens.whatif(loaded, WIDER) == wider
            asked = True


def test_a_truncated_report_at_the_output_path_is_named_as_damaged(sound, cli):
    cli("init")
    Path("tie-rod.h5").write_bytes(sound[1][:50_000])
    assert re.search("is damaged .*truncated", cli("run", "tie-rod.toml", status=2).stderr)


@pytest.mark.parametrize("room", [3000, 12_000, 40_000])
def test_a_workbook_on_a_full_disk_gives_one_error_in_python_too(sound, room):
    Path("r.h5").write_bytes(sound[1])
    script = (
        "import pemsens\ntry: pemsens.export(pemsens.load('r.h5'), 'r.xlsx')\n"
        "except pemsens.AnalysisError as error: print(error)"
    )
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert done.stdout.startswith("Cannot write r.xlsx") and not done.stderr
    assert [path.name for path in Path().iterdir()] == ["r.h5"]


def margin(x1, x2):
    return 1 - x1 - x2


def resume(**sampling):
    """A study with no seed of its own, unless it is given one."""
    study = pemsens.Study(normals(2), margin, sampling={"samples": 100, **sampling})
    return pemsens.run(study, journal="s.journal")


def figures(result):
    return findings(result) | {"warnings": None}


def test_an_altered_output_is_run_again():
    first = resume()
    lines = Path("s.journal").read_text().split("\n")
    entry = json.loads(lines[50])
    entry["outputs"]["output"] = [-5.0]
    lines[50] = json.dumps(entry)
    Path("s.journal").write_text("\n".join(lines))
    again = resume()
    assert figures(again) == figures(first) and again.reused_calls == first.model_calls - 2
    assert "Line(s) 51 of s.journal are damaged" in str(again)


@pytest.mark.parametrize(
    ("change", "is_damage"),
    [
        (lambda content: codecs.BOM_UTF8 + content.replace(b"\n", b"\r\n"), False),
        (lambda content: bytes(4096) + content[4096:], True),
        (lambda content: content + b'\n{"model": "0", "x": {}, "outputs": {}}', True),
        (lambda content: content + b'\n{"model": [], "x": 5}\n[]', True),
    ],
    ids=["saved by an editor", "first block", "empty x", "nonsense"],
)
def test_the_sound_lines_of_a_journal_are_kept(change, is_damage):
    first = resume()
    Path("s.journal").write_bytes(change(Path("s.journal").read_bytes()))
    again = resume()
    assert figures(again) == figures(first) and again.reused_calls > 0.7 * first.model_calls
    assert codes(again) - codes(first) == ({"journal-damaged"} if is_damage else set())


@pytest.mark.parametrize("trials", [20, pytest.param(500, marks=pytest.mark.many_seeds)])
def test_a_journal_that_is_damaged_anywhere_never_gives_another_number(trials):
    first = resume(seed=1)
    content = Path("s.journal").read_bytes()
    rng = np.random.default_rng(trials)
    for _ in range(trials):
        Path("s.journal").write_bytes(damaged(content, rng))
        try:
            assert figures(resume(seed=1)) == figures(first)
        except pemsens.InputError as refusal:
            assert "s.journal" in str(refusal) and "damaged" in str(refusal)
