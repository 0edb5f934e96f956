"""What the R package sends. Its fits and methods are tested in r/tests."""

import numpy as np
import pytest
import typer

import jaxgrowth as jg
from jaxgrowth.console.for_r import as_flags, write_frame
from jaxgrowth.main import app


@pytest.mark.parametrize(
    ("command", "name", "values", "keys", "switch", "flags"),
    [
        ("fit", "auto", ["FALSE"], [""], False, []),
        ("tags", "auto", ["FALSE"], [""], False, []),
        ("life-history", "auto", ["FALSE"], [""], False, ["--no-auto"]),
        ("life-history", "no_auto", ["FALSE"], [""], False, []),
        ("fit", "by", ["FALSE"], [""], False, []),
        ("fit", "outliers", ["TRUE"], ["name"], True, ["--outliers"]),
        ("fit", "where", ["FALSE"], ["tagged"], False, ["--where=tagged=FALSE"]),
        ("fit", "where", ["F", "age>2"], ["sex", ""], None, ["--where=sex=F", "--where=age>2"]),
        ("fit", "unknown_shares", ["3", "2"], ["F", "M"], None, ["--unknown-shares=F=3,M=2"]),
        ("fit", "min_length", ["20"], ["5%"], None, ["--min-length=20"]),
        ("tags", "tag", ["river", "id"], ["", ""], None, ["--tag=river,id"]),
    ],
)
def test_an_argument_takes_the_form_of_its_flag(command, name, values, keys, switch, flags):
    own = typer.main.get_command(app).commands[command]
    assert as_flags(own, name, values, keys, switch) == flags


def test_a_factor_gives_contrasts_in_its_own_order(tmp_path):
    age = list(range(1, 13)) * 3
    columns = {"age": age, "length": [10.5 + 3 * a for a in age], "site": ["2", "7", "10"] * 12}
    write_frame(
        path := str(tmp_path / "f.parquet"), columns, {"levels": {"site": ["7", "10", "2"]}}
    )
    bound, _ = jg.Growth(formula="k ~ site").bind(jg.read_growth(path))
    assert [name for name in bound.parameters() if "site" in name] == [
        "log_k_site_10",
        "log_k_site_2",
    ]


@pytest.mark.parametrize(
    ("times", "units"),
    [
        ({"days_out": [52, 104, 208]}, {"days_out": "weeks"}),
        ({"t1": [7, 7, 14], "t2": [53, 105, 210]}, {"t1": "days", "t2": "weeks"}),
    ],
)
def test_a_span_of_time_keeps_its_unit(tmp_path, times, units):
    columns = {"l1": [20, 30, 40], "l2": [28, 41, 52], **times}
    write_frame(path := str(tmp_path / "t.parquet"), columns, {"units": units})
    np.testing.assert_allclose(jg.read_tags(path).dt, np.array([52, 104, 208]) * 7 / 365.25)
