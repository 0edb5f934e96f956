import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxgrowth.errors import InputError
from jaxgrowth.tables import read_table

CSV = "sex,age,tl\nMâle,1,10.5\nF,,20\nF,3,30.25\n"
EUROPEAN = CSV.replace(",", ";").replace(".", ",")
COLUMNS = {"sex": ["Mâle", "F", "F"], "age": [1, None, 3], "tl": [10.5, 20.0, 30.25]}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "fish.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def check(table, rows):
    assert table.labels("sex").tolist() == COLUMNS["sex"]
    assert_array_equal(table.numbers("age"), [1, np.nan, 3])
    assert_array_equal(table.numbers("tl"), COLUMNS["tl"])
    assert table.rows.tolist() == rows


@pytest.mark.parametrize(
    "content",
    [
        *(CSV.encode(e) for e in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        *(CSV.replace(",", s) for s in ["\t", ";", "|", " , "]),
        *(CSV.replace("\n", end) for end in ["\r\n", "\r", ",\n", ",,,\n"]),
        EUROPEAN,
        CSV + "\n,,\n",
        CSV + "Mean,2,20.25\nSource: a survey,,\n",
        CSV + "sex,age,tl\n",
        "sex,age,tl\nMâle,1,10.5,\nF,-999,20,\nF,3,30.25,\n",
        'sex,age,tl\nMâle,1,"10,5"\nF,.,20\nF,3,"30,25"\n',
        '"","sex","age","tl"\n"1","Mâle",1,10.5\n"2","F",NA,20\n"3","F",3,30.25\n',
        '"sex" "age" "tl"\n"1" "Mâle" 1 10.5\n"2" "F" NA 20\n"3" "F" 3 30.25\n',
        "SEX   Age  TL\nMâle    1  10.5\nF      NA  20\nF       3  30.25\n",
    ],
)
def test_ways_of_saving(read, content):
    check(read(content), [2, 3, 4])


@pytest.mark.parametrize(
    "text",
    [
        "Perch survey\n\n" + CSV,
        "Perch survey,,\n,,\n" + CSV,
        "Perch, lake, spring\nYear:,2020\n" + CSV,
        "# a, b, c, d\n# e\n" + CSV,
        "sep=;\nPerch, 2020\n" + EUROPEAN,
        CSV.replace("tl\n", "tl\n,years,cm\n\n"),
        CSV.replace("tl\n", "tl\n,-,-\n\n"),
    ],
)
def test_rows_before_the_data_are_skipped_and_noted(read, text):
    table = read(text)
    check(table, [4, 5, 6])
    assert any("Skipped row" in note for note in table.notes)


@pytest.mark.parametrize(
    ("text", "columns", "count"),
    [
        ("Weights,,,\nyear,3,4,5\n1990,1,2,3\n1991,2,3,4\n", ("year", "3", "4", "5"), 2),
        (",0,1\n0,0.9,0.1\n1,0.2,0.8\n", ("column 1", "0", "1"), 2),
        ("sex,age\nM,unknown\nM,2\nF,3\nF,4\n", ("sex", "age"), 4),
        ("age,tl\n10+,5?\n1,2\n3,4\n5,6\n", ("age", "tl"), 4),
        ("Perch, spring survey\nage,tl\n1,2\n3,4\n5,6\n", ("age", "tl"), 3),
        ("age, y;tl, cm\n1,5;20,5\n2,5;30,5\n", ("age, y", "tl, cm"), 2),
        ("tl\n12,5\n13,5\n", ("tl",), 2),
        ("fork length\n12\n13\n", ("fork length",), 2),
        ("age,tl\n1,2\n", ("age", "tl"), 1),
        ("age,note\n1,a;b\n2,c;d\n", ("age", "note"), 2),
    ],
)
def test_header_is_found(read, text, columns, count):
    table = read(text)
    assert (table.columns, len(table)) == (columns, count)


def test_code_pages(read):
    text = "\n".join(["вид,длина", "окунь речной,1", "щука обыкновенная,2"])
    table = read(text.encode("cp1251"))
    assert table.labels("вид")[0] == "окунь речной"
    assert "cp1251" in table.notes[0]
    mixed = read(CSV.encode() + "Mâle,4,40\n".encode("cp1252"))
    assert len(read_table(mixed, where={"sex": "mâle"})) == 2


def test_rows_count_lines_inside_quotes(read):
    assert read('tl,note\n1,"torn\nfin"\n2,\n').rows.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("age,tl\n", "no rows of data"),
        (bytes(range(256)) * 4, "not a table"),
        (CSV + "F,\x004,5\n", "row 5: a NUL"),
        (b"PK\x03\x04junk", "cannot be opened as a workbook"),
        (b"\xd0\xcf\x11\xe0junk", "cannot be opened as a workbook"),
        (b"PAR1\x15junk", "cannot be read as Parquet"),
        ("<html><table>", "web page"),
        (CSV + "F,4\n", "row 5: 2 cells"),
        (CSV + "F,4,40,5\n", "row 5: 4 cells"),
        ("age,tl\n1,10,5\n2,20,5\n", "row 2: 3 cells"),
        ("age,tl,note\n1,10,\n2,20,5,\n3,30,\n", "row 3: 4 cells"),
        ('age,tl,note\n1,10,"torn\n2,20,\n3,30,\n', "row 2: a quotation mark"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"fish.csv.*{message}"):
        read(content)


def test_bad_sources(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "is a folder"),
        (3, "cannot read a table"),
        ({}, "is empty"),
        ({"a": [1, 2], "b": [1]}, "'b' has 1 values"),
        ({"a": 1}, "flat list"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(source)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS", "MAX_COLUMNS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(f"jaxgrowth.tables.table.{limit}", 2)
    with pytest.raises(InputError, match="over the limit"):
        read(CSV)


def test_frames_and_parquet(tmp_path):
    frame = pd.DataFrame(COLUMNS)
    frame.to_parquet(tmp_path / "fish.parquet")
    for source in [
        COLUMNS,
        frame,
        frame.convert_dtypes(),
        frame.astype("category"),
        frame.set_index("sex"),
        pl.DataFrame(COLUMNS),
        tmp_path / "fish.parquet",
        COLUMNS | {"age": np.ma.array([1, 2, 3], mask=[0, 1, 0])},
    ]:
        check(read_table(source), [1, 2, 3])


def test_workbook(tmp_path):
    path, book = tmp_path / "fish.xlsx", openpyxl.Workbook()
    sheet = book.create_sheet("Perch")
    for row in [[], ["Survey"], list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]:
        sheet.append([None, *row])
    sheet["C5"] = "#DIV/0!"
    book.save(path)
    check(read_table(path), [4, 5, 6])
    assert "error cells" in read_table(path).notes[-1]

    book.create_sheet("Read me").append(["Lengths in mm, measured in 2020"])
    book.save(path)
    check(read_table(path), [4, 5, 6])
    assert "'Perch'" in read_table(path).notes[0]

    for row in [["age"], [1], [datetime.date(2020, 3, 4)]]:
        book["Sheet"].append(row)
    book.save(path)
    check(read_table(path, sheet=" perch"), [4, 5, 6])
    check(read_table(path, sheet=2), [4, 5, 6])
    with pytest.raises(InputError, match=r"'Sheet', 'Perch'.*--sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'Perch'"):
        read_table(path, sheet="Perk")
    with pytest.raises(InputError, match=r"row 3.*2020-03-04"):
        read_table(path, sheet="Sheet").numbers("age")

    sheet["XFD1000000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="farthest cell"):
        read_table(path, sheet="Perch")


def test_a_csv_needs_no_heavy_import(read, tmp_path):
    read(CSV)
    code = (
        "import sys; from jaxgrowth.tables import read_table; read_table(sys.argv[1]);"
        "assert not {'pandas', 'pyarrow', 'jax'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "fish.csv"], check=True)


@given(st.lists(st.floats(0, 1e9), min_size=1, max_size=30), st.sampled_from(",\t| "))
def test_numbers_survive_exactly(tmp_path_factory, values, separator):
    path = tmp_path_factory.mktemp("exact") / "fish.txt"
    rows = [("id", "tl"), *enumerate(values)]
    path.write_text("".join(f"{a}{separator}{b}\n" for a, b in rows))
    assert read_table(path).numbers("tl").tolist() == values


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a;tl\n1,5;1,234\n2;2,345\n", 1.234),
        ("a;tl\n1.5;1.234\n2;2.345\n", 1.234),
        ('a,tl\n"3,4",1.234\n2,2.345\n', 1.234),
        ("a;tl\n1;1.234,5\n2;987,5\n", 1234.5),
        ("a;tl\n1;1.234\n2;987\n", None),
        ("a;tl\n1,5;1.234\n2;987\n", None),
        ('a,tl\n"3,4","1,234"\n2,987\n', None),
    ],
)
def test_three_decimals_or_thousands(read, text, expected):
    if expected is None:
        with pytest.raises(InputError, match=r"row 2.*could mean 1\.234 or 1234"):
            read(text).numbers("tl")
    else:
        assert read(text).numbers("tl")[0] == expected


def test_public_data_reads_as_pandas_does(shared):
    paths = sorted((shared / "data/growth").glob("*.csv"))
    assert paths
    for path in paths:
        table, frame = read_table(path), pd.read_csv(path)
        assert table.columns == tuple(frame.columns)
        for name in frame.select_dtypes("number"):
            assert_allclose(table.numbers(name), frame[name].replace(-999, np.nan), rtol=1e-15)
