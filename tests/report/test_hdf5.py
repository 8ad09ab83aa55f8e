"""Saving and loading the HDF5 report, and what a damaged or foreign file gives."""

import json
import random
import resource
from pathlib import Path

import h5py
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import pemsens
from support import FIXTURES, ROOT, command, distributed, normals

NAMES = st.sampled_from(["row", "x", "φ", "lambda", "weight", "NAME", "_a", "mean", "density"])
TEXT = st.text(st.characters(exclude_categories=("Cc", "Cs")), max_size=12)


@settings(max_examples=20)
@given(
    st.lists(NAMES, min_size=1, max_size=3, unique=True),
    TEXT,
    st.sampled_from(["none", "sobol", "subset"]),
    st.integers(-1, 9),
)
def test_reports_round_trip(names, text, method, margin):
    def model(**x):
        return {"a/b": 1, ".": 2, "response": margin - sum(x.values())}

    variables = {name: distributed("normal", 0, 1, unit=text) for name in names}
    settings = {"title": text, "form": {}, "sampling": {"method": method, "budget": 600, "seed": 1}}
    result = pemsens.run(
        pemsens.Study(variables, {"python": model, "vectorized": True}, **settings)
    )
    pemsens.save(result, "r.h5")
    loaded = pemsens.load("r.h5")
    assert loaded == result and loaded.table("evaluations").equals(result.table("evaluations"))
    json.dumps(loaded.to_dict(), allow_nan=False)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_opens_in_xarray(engine):
    result = pemsens.load(FIXTURES / "format-1.h5")
    pemsens.save(result, "r.h5")
    groups = xarray.open_groups("r.h5", engine=engine)
    assert groups["/"].attrs["format_version"] == 3
    assert groups["/regions/R"]["x"].attrs["units"] == "MPa"
    assert groups["/regions/R"]["failure_share"].dims == ("cell",)
    assert groups["/evaluations/inputs"]["R"].values.tolist() == result.archive.column("R").tolist()
    assert not any("phony" in str(dim) for group in groups.values() for dim in group.load().dims)


def test_loading_runs_no_code_and_needs_no_model():
    Path("m.py").write_text("open('ran', 'w').close()\ndef f(x1): return 1 - x1")
    pemsens.save(
        pemsens.run(pemsens.Study(normals(1), {"python": "m.py:f"}, sampling={"samples": 99})),
        "r.h5",
    )
    Path("ran").unlink()
    assert command("show", "r.h5").returncode == 0 and not Path("ran").exists()


def test_a_failed_write_leaves_the_earlier_report():
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    Path("r.h5").write_bytes(b"earlier")
    failed = command("run", ROOT / "data" / "tie-rod.toml", "-o", "r.h5", preexec_fn=small_disk)
    assert failed.returncode == 1 and "Traceback" not in failed.stderr and "P_f =" in failed.stdout
    assert [path.read_bytes() for path in Path().iterdir()] == [b"earlier"]


def spoil(change):
    """Make r.h5 a copy of a sound report, with this change to the open file."""
    Path("r.h5").write_bytes((FIXTURES / "format-1.h5").read_bytes())
    with h5py.File("r.h5", "r+") as file:
        change(file)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.attrs.modify("format_version", 4), "format 4.*newer"),
        (lambda f: f.attrs.pop("format_version"), "not a pemsens report"),
        (lambda f: f.pop("evaluations"), "damaged"),
        (lambda f: f["regions"].__setitem__("loop", f["regions"]), "loop"),
        (lambda f: f.__setitem__("other", h5py.ExternalLink("other.h5", "/")), "link"),
        (lambda f: f.create_dataset("huge", (10**12,), "f8", chunks=(10,)), "more data"),
    ],
)
def test_foreign_and_newer_files_are_explained(change, message):
    spoil(change)
    with pytest.raises(pemsens.InputError, match=message):
        pemsens.load("r.h5")


@pytest.mark.parametrize("kept", [0, 5, 100, 50_000, -1])
def test_a_truncated_file_is_explained(kept):
    Path("r.h5").write_bytes((FIXTURES / "format-1.h5").read_bytes()[:kept])
    with pytest.raises(pemsens.InputError, match=r"damaged|not an HDF5"):
        pemsens.load("r.h5")


def test_a_zeroed_text_heap_is_an_error_and_not_a_hang():
    content = bytearray((FIXTURES / "format-1.h5").read_bytes())
    start = content.index(b"GCOL") + 16
    content[start : start + 64] = bytes(64)
    Path("r.h5").write_bytes(content)
    assert "damaged" in command("show", "r.h5").stderr


@settings(max_examples=80)
@given(st.binary(min_size=1, max_size=8))
@pytest.mark.many_seeds
def test_a_corrupted_file_gives_a_result_or_a_clear_error(junk):
    content = bytearray((FIXTURES / "format-1.h5").read_bytes())
    start = random.Random(junk).randrange(len(content) - 8)
    content[start : start + len(junk)] = junk
    Path("r.h5").write_bytes(content)
    try:
        loaded = pemsens.load("r.h5").to_dict()
    except pemsens.InputError as error:
        assert "r.h5" in str(error)
    else:
        assert json.dumps(loaded, allow_nan=False)
