import csv
import re

import pandas as pd
import polars as pl
import pytest

from jaxgrowth.errors import InputError
from jaxgrowth.tables import atomic_write, printable, safe_name, write_csv


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    with atomic_write(path) as temporary:
        temporary.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(InputError, match="cannot write"):
        write_csv({"a": [1]}, path / "b.csv")


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_formulas_are_neutralised(tmp_path, kind):
    columns = {"=g": ["=1+1", "-2", " @é", "a\r=b"], "x": [-1.5, 0.1, None, 1e-20]}
    frame = kind(columns)
    write_csv(frame, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [
        ["'=g", "x"],
        ["'=1+1", "-1.5"],
        ["-2", "0.1"],
        ["' @é", ""],
        ["a\r=b", "1e-20"],
    ]
    assert frame["=g"][0] == "=1+1"


def test_safe_names_stay_distinct():
    texts = ["f", "F", "a/b", "a_b", "a b", "../a", "", ".", "con", "é", "鱈", "x" * 300, "-r"]
    names = [safe_name(text) for text in [*texts, safe_name("F")]]
    assert len({name.casefold() for name in names}) == len(names)
    assert all(re.fullmatch(r"\w[\w+-]{0,59}", name, re.ASCII) for name in names)
    assert names[0] == "f"
    assert "con" not in names


def test_printable():
    assert printable("Mâle \x1b[31m\n\u202e\x9b") == r"Mâle \x1b[31m\n\u202e\x9b"
