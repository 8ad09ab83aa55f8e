"""No command replaces a file that holds more than it wrote."""

from pathlib import Path

import h5py
import openpyxl
import pytest


def in_a_column(path):
    book = openpyxl.load_workbook(path)
    book.active["J2"] = 4.2
    book.save(path)


def in_a_sheet(path):
    book = openpyxl.load_workbook(path)
    book.create_sheet("mine").append([4.2])
    book.save(path)


def at_the_end(path):
    Path(path).write_text(Path(path).read_text(encoding="utf-8") + "# checked\n", encoding="utf-8")


def on_each_line(path):
    Path(path).write_text(Path(path).read_text().replace("\n", ",checked\n"))


def in_a_group(path):
    with h5py.File(path, "a") as file:
        file["mine"] = [4.2]


@pytest.mark.parametrize(
    ("command", "name", "add"),
    [
        *((c, "o.xlsx", add) for c in ("points", "export") for add in (in_a_column, in_a_sheet)),
        *((c, "o.csv", add) for c in ("points", "export") for add in (at_the_end, on_each_line)),
        ("export", "o.html", at_the_end),
        ("run", "o.h5", in_a_group),
    ],
)
def test_a_file_is_replaced_only_while_it_is_as_written(cli, command, name, add):
    Path("s.toml").write_text(
        'variables.x = { mean = 2, std = 1 }\nmodel.expression = "x"\nsampling.samples = 128'
    )
    cli("run", "s.toml")
    words = command, "s.h5" if command == "export" else "s.toml", "-o", name
    cli(*words)
    cli(*words)
    add(name)
    before = Path(name).read_bytes()
    assert "already exists" in cli(*words, status=2).output and Path(name).read_bytes() == before
