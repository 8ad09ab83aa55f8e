"""A table gives the same numbers however it was saved, or an error that names the fault."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pemsens import InputError
from pemsens.tables.reader import read_table

VALUES = np.array([[1500.25, 20.5, -0.5], [980, 21, 2.125], [1200.5, 19.75, 1e-3], [1100, 18, 7]])
NAMES = ["R", "T", "g"]


def text(delimiter=",", header=NAMES, number="{}".format, end="\n"):
    rows = [header] if header else []
    return "".join(
        delimiter.join(row) + end for row in [*rows, *([*map(number, r)] for r in VALUES)]
    )


def comma(value):
    return str(value).replace(".", ",")


def read(content, names=NAMES):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table("t.csv", names)
    columns = table.locate(names) if table.has_header else dict(zip(names, range(9), strict=False))
    return np.column_stack([table.numbers(columns[name]) for name in names])


AS_PEOPLE_SAVE_THEM = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16 with tabs": text("\t", end="\r\n").encode("utf-16"),
    "utf-16 without a mark": text("\t").encode("utf-16-le"),
    "german windows": text(";", ["R", '"T (°C)"', "g"], comma, "\r\n").encode("cp1252"),
    "old mac": text(end="\r"),
    "title and blank rows": "Campaign 7, 2024\n\n" + text().replace("\n", "\n\n,,\n"),
    "separator line": "sep=;\n" + text(";"),
    "spaces and case": text(" , ", [" r [MPa]", "t", "G "]),
    "trailing delimiters": text(end=",\n"),
    "units row": text().replace("g\n", "g\nMPa,°C,-\n"),
    "fortran": text("   ", number=lambda v: f"{v:.6E}".replace("E", "D")),
    "spaced units": text(" ", ["R (MPa)", "T (deg C)", "g"]),
    "spaces with decimal commas": text(" ", number=comma),
    "quoted decimal commas": text(number=lambda v: f'"{comma(v)}"'),
    "thousands": text(number=lambda v: f'"{v:,}"'),
    "german thousands": text(";", number=lambda v: f"{v:,}".translate(str.maketrans(",.", ".,"))),
    "typographic minus": text().replace("-", "−"),
    "openturns": text(";", [f'"{name}"' for name in NAMES]),
    "savetxt": text(" ", None, "{:.18e}".format),
    "savetxt with a header": "# " + text(" ") + "# the end\n",
    "dakota": "%eval_id interface R T g\n"
    + "".join(f"{i + 1} NO_ID {r} {t} {g} \n" for i, (r, t, g) in enumerate(VALUES)),
    "row labels": "R T g\n"
    + "".join(f'"{i + 1}" {r} {t} {g}\n' for i, (r, t, g) in enumerate(VALUES)),
}


@pytest.mark.parametrize("kind", AS_PEOPLE_SAVE_THEM)
def test_reads_as_the_clean_file_does(kind):
    assert read(AS_PEOPLE_SAVE_THEM[kind]) == pytest.approx(VALUES, rel=1e-15)


def test_one_column_with_decimal_commas():
    assert read("R\n1,5\n2,25\n3\n4,5\n", ["R"]).ravel().tolist() == [1.5, 2.25, 3, 4.5]


def test_names_that_differ_only_in_case_stay_apart():
    assert read("E,e\n1,2\n3,4\n", ["e", "E"]).tolist() == [[2, 1], [4, 3]]


def test_a_workbook_with_a_title_text_numbers_and_another_sheet():
    book = openpyxl.Workbook()
    book.active.append(["notes", 1])
    sheet = book.create_sheet("Runs")
    for row in (["Campaign"], [], ["R (MPa)", "T", "g"], *VALUES.tolist()):
        sheet.append(row)
    sheet["B4"] = "20,5"
    book.save("t.xlsx")
    for table in (read_table("t.xlsx", NAMES), read_table("t.xlsx#Runs")):
        assert np.column_stack([table.numbers(i) for i in range(3)]).tolist() == VALUES.tolist()
    with pytest.raises(InputError, match="several tables"):
        read_table("t.xlsx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace("21.0", "2l.0"), "row 3, column 'T': '2l.0'"),
        ("title\n\n" + text().replace("1500.25", "#DIV/0!"), "row 4, column 'R'"),
        (text().replace("21.0", ""), "row 3, column 'T'.*empty"),
        (text().replace("21.0", "2\0\0001"), "row 3, column 'T'"),
        (text().replace("21.0", "21,0"), "row 3.*more cells"),
        (text(" ").replace("21.0 ", ""), "row 3.*too few cells"),
        (text() + text(header=["T", "R", "g"]), "row 6, column 'R'"),
        (text(number=comma), "decimal commas"),
        ("R\tT\tg\n1,250\t1\t1\n2,500\t1\t1\n", "decimal mark or a thousands mark"),
        (text(header=["R", "T", "T"]), "columns 2 and 3"),
        (text().replace("21.0", '"21'), "quote"),
        ("R,T,g\n", "no rows"),
        (b"\xd0\xcf\x11\xe0 old excel", "xlsx"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
    ids=range(14),
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("first", ["about 150", "#VALUE!", "14x7"])
def test_a_spoilt_first_value_is_not_taken_for_a_heading(first):
    Path("t.csv").write_text(f"strength\n{first}\n160\n170\n180\n")
    with pytest.raises(InputError, match="row 2"):
        read_table("t.csv").numbers(0)


@pytest.mark.parametrize("fault", ["", "1,oops,3\n", "1,2\x00,3\n", "1,2\n", "1,2,3,4\n"])
@pytest.mark.parametrize("in_slices", [False, True])
@pytest.mark.many_seeds
def test_a_large_file_is_read_or_faulted_like_a_small_one(fault, in_slices, monkeypatch):
    if in_slices:
        monkeypatch.setattr("pemsens.tables.plain.HUGE_BYTES", 0)
        monkeypatch.setattr("pemsens.tables.plain.SLICE_BYTES", 50_000)
    content = text() + text(header=None) * 20_000 + fault + text(header=None)
    if not fault:
        assert read(content) == pytest.approx(np.tile(VALUES, (20_002, 1)), rel=1e-15)
        return
    with pytest.raises(InputError, match="row 80006"):
        read(content)


PIECES = [
    *',;\t |"\n\r#%.-',
    "R",
    "g",
    "1",
    "2.5",
    "1,5",
    "\n",
    "\n",
    "N/A",
    "1e999",
    "\0",
    "é",
    "(",
    ")",
]


@settings(max_examples=700)
@given(
    st.lists(st.sampled_from(PIECES), max_size=30).map(lambda p: "".join(p).encode())
    | st.binary(max_size=40)
)
def test_any_file_gives_numbers_or_a_clear_error(content):
    Path("t.csv").write_bytes(content)
    try:
        table = read_table("t.csv", ["R", "g"])
        columns = [table.numbers(i) for i in table.numeric_columns]
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert all(len(column) == len(table) and np.isfinite(column).all() for column in columns)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,R\n" + "A,150\n" * 9 + "Mean,150\nStd dev,0\n", "row 11: 'Mean'"),
        ("id;R\nA;4.348\nB;870\nC;1.544\n", "thousands mark"),
        (">130\n120\n110\n115\n", "row 1.*'>130'"),
        ("9O.5\n120\n110\n115\n", "row 1.*'9O.5'"),
    ],
)
def test_rows_that_could_pass_unnoticed_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content, ["R"])


def test_a_label_with_a_hash_is_not_a_comment():
    assert read("id,R\n#1,5\n# a remark\n#2,6\nB3,7\n", ["R"]).ravel().tolist() == [5, 6, 7]
