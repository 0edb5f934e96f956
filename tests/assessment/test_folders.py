"""Which Lowestoft file holds what, and what each index is taken as."""

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import texts

CATCH = np.arange(1.0, 31).reshape(6, 5)


def table(code, values):
    rows = "\n".join(" ".join(map(str, row)) for row in np.broadcast_to(values, CATCH.shape))
    return f"a stock\n1 {code}\n2000 2005\n1 5\n1\n{rows}\n"


def tuning(*names, ages="1 2"):
    rows = "".join(f"1 {v}" + f" {v + 1}" * (ages == "1 2") + "\n" for v in range(2, 8))
    each = "".join(f"{name}\n2000 2005\n1 1 0 0.5\n{ages}\n{rows}" for name in names)
    return f"indices\n{100 + len(names)}\n{each}"


BIOLOGY = {"nm.dat": table(5, 0.2), "mo.dat": table(6, 0.5), "sw.dat": table(4, 3.0)}
USUAL = {"cn.dat": table(2, CATCH), **BIOLOGY}


@pytest.fixture
def read(tmp_path):
    def read(files, path="", /, **options):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return jg.read_assessment(tmp_path / path, **options)

    return read


def names(stock):
    return [index.name for index in stock.indices]


@pytest.mark.parametrize("path", ["", "list.txt"])
def test_an_index_file_names_the_others(read, path):
    files = {"a.1": table(2, CATCH), "b.1": table(4, 3.0), "c.1": table(5, 0.2)}
    files |= {"d.1": table(6, 0.5), "EF.1": tuning("trawl"), "old.1": tuning("gill net")}
    listed = ["****", "a.1", "****", r"C:\stock\B.1", "c.1", "d.1", *["****"] * 4, "ef.1"]
    stock = read(files | {"list.txt": "\n".join(["A stock", "1", *listed])}, path)
    assert names(stock) == ["trawl"]
    assert (stock.catch == CATCH).all() and (stock.fecundity == 1.5).all()
    (warning,) = texts(stock.origin.warnings)
    assert "gill net" in warning and "--file 'indices=EF.1,old.1'" in warning
    assert names(read({}, path, files={"indices": "EF.1,old.1"})) == ["trawl", "gill net"]


def test_indices_are_found_under_any_name(read):
    assert names(read(USUAL | {"had47_ef.txt": tuning("Q1", "Q3")})) == ["Q1", "Q3"]
    with pytest.raises(jg.InputError, match=r"--file 'indices=had47_ef\.txt,more\.dat'"):
        read({"more.dat": tuning("Q4")})


def test_flags_name_the_files_and_discards_join_the_catch(read):
    files = BIOLOGY | {"landed.dat": table(2, CATCH), "thrown.dat": table(22, 1.0)}
    with pytest.raises(jg.InputError, match="--file catch=FILE"):
        read(files)
    stock = read({}, files={"catch": "landed.dat", "discards": "thrown.dat"})
    assert (stock.catch == CATCH + 1).all()


@pytest.mark.parametrize("name", ["FIDX", "F index", "Fbar", "Trawl effort", "Total catch"])
def test_a_kind_that_cannot_be_modelled_is_left_out_by_name(read, name):
    stock = read(USUAL | {"survey.dat": tuning("eggs", name, ages="-1 -1")})
    assert names(stock) == ["eggs"]
    (warning,) = texts(stock.origin.warnings)
    assert f"{name} seems to be an index of" in warning and f"--index '{name}=KIND'" in warning
    assert names(read({}, indices={name: "numbers"})) == ["eggs", name]


def test_an_index_without_ages_is_of_spawners_unless_something_says_otherwise(read):
    stock = read(USUAL | {"survey.dat": tuning("A", "B", ages="-1 -1")})
    assert [(i.kind, i.weight[0, 0]) for i in stock.indices] == [("ssb", 1.5)] * 2
    assert "A has no ages, and is taken as spawning biomass" in texts(stock.origin.warnings)[0]
    (index,) = read({}, indices={"a": "biomass", 2: "none"}).indices
    assert (index.name, index.weight[0, 0]) == ("A", 3)
    stock = read({"model.cfg": "$keyBiomassTreat\n# a comment\n-1 10 5\n"})
    assert [(i.name, i.weight[0, 0]) for i in stock.indices] == [("B", 3)]
    assert "A seems to be an index of fishing mortality" in texts(stock.origin.warnings)[0]


@pytest.mark.parametrize("change", [("2000 2005", "1900 1905"), ("\n1 2\n", "\n8 9\n")])
def test_an_index_that_misses_the_catch_is_named(read, change):
    stock = read(USUAL | {"survey.dat": tuning("far").replace(*change)})
    assert not stock.indices
    assert (
        "far" in texts(stock.origin.warnings)[0] and "left out" in texts(stock.origin.warnings)[0]
    )


def test_the_oldest_ages_can_be_pooled(read):
    stock = read(USUAL | {"sw.dat": table(4, np.arange(1.0, 6))}, plus_group=4)
    assert stock.catch[0].tolist() == [1, 2, 3, 9]
    assert stock.stock_weight[0, -1] == pytest.approx((4 * 4 + 5 * 5) / 9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indices": {"trwal": "ssb"}}, "Did you mean 'trawl'"),
        ({"indices": {"trawl": "f"}}, "unknown kind of index"),
        ({"indices": {"trawl": "ssb"}}, "has several ages"),
        ({"files": {"cach": "cn.dat"}}, "Did you mean 'catch'"),
        ({"files": {"catch": "absent.dat"}}, "no such file"),
        ({"plus_group": 9}, "plus_group"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(jg.InputError, match=message):
        read(USUAL | {"survey.dat": tuning("trawl")}, **options)
