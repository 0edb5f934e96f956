"""Each reader against the modal age."""

import itertools
import json
import statistics

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg

GAP = np.nan


def exchange(readers, fish=150, gaps=0.0, bias=1.0, seed=0):
    random = np.random.default_rng(seed)
    age = random.poisson(random.gamma(3, 1.6, (fish, 1)))
    reads = np.round(age * bias + 0.1 * age.clip(1) * random.normal(size=(fish, readers))).clip(0)
    reads[random.random(reads.shape) < gaps] = GAP
    return pd.DataFrame(reads, columns=[f"reader{j + 1}" for j in range(readers)])


def table_of(*fish):
    return pd.DataFrame(fish, columns=[f"reader{j + 1}" for j in range(len(fish[0]))])


def mode_of(reads):
    mean = statistics.mean(reads)
    return min(statistics.multimode(reads), key=lambda age: (round(abs(age - mean), 9), age))


def test_every_measure_matches_a_count_fish_by_fish():
    table = exchange(5, gaps=0.3, bias=np.array([1, 1, 0.85, 1.1, 1]))
    long = table[table.count(axis=1) > 1].melt(var_name="reader", ignore_index=False).dropna()
    of_fish = long.groupby(level=0)["value"]
    long["modal_age"] = of_fish.agg(mode_of)
    long = pd.concat([long, long.assign(reader="all")]).reset_index()
    long["error"] = long["value"] - long["modal_age"]
    long["same"] = 100 * (long["error"] == 0)
    measures = {"fish": ("index", "nunique"), "n": ("value", "size"), "bias": ("error", "mean")}
    measures["percent_agreement"] = ("same", "mean")
    cells = long.groupby(["reader", "modal_age"]).agg(
        **measures, mean_read=("value", "mean"), sd=("value", "std")
    )
    cells["cv"] = (100 * cells["sd"] / cells["mean_read"]).drop(0, level="modal_age")
    readers, with_cv = long.groupby("reader").agg(**measures), cells.dropna(subset="cv")
    readers["cv"] = with_cv.groupby("reader").apply(lambda t: np.average(t.cv, weights=t.n))

    result = jg.agreement(table)
    found = result.to_frame("by_modal_age").set_index(["reader", "modal_age"])
    assert found["n"].sum() == cells["n"].sum() and found.loc[("all", 0), "n"] > 2
    np.testing.assert_allclose(found.loc[cells.index, cells.columns], cells, atol=1e-10)
    found = result.to_frame("by_reader").set_index("reader")
    np.testing.assert_allclose(found.loc[readers.index, readers.columns], readers, atol=1e-10)
    for measure in ("bias", "cv", "percent_agreement"):
        wide = result.to_frame(f"modal_{measure}").set_index("modal_age")
        np.testing.assert_allclose(wide, cells[measure].unstack(0)[wide.columns], atol=1e-10)
    tied = of_fish.agg(lambda reads: len(statistics.multimode(reads)) > 1)
    assert result.to_dict()["modes"]["tied"] == tied.sum() > 0


def test_a_tie_goes_to_the_age_nearest_the_mean_and_then_the_younger_in_any_order():
    table = table_of([1, 2, 3, GAP, GAP], [5, 5, 6, 6, 9], [8, 8, 9, 9, GAP], [4, 4, 7, 8, 9])
    for order in itertools.islice(itertools.permutations(table.columns), 0, None, 17):
        result = jg.agreement(table, age=order)
        assert result.to_frame("modal_n")["modal_age"].tolist() == [2, 4, 6, 8]
        assert result.to_dict()["modes"] == {"fish": 4, "tied": 3, "younger": 1}
    assert "A tie (3 fish)" in repr(result) and "younger (1 of them)" in repr(result)


@pytest.mark.parametrize(("readers", "added"), [(3, 0), (4, 0.05), (5, 0.015), (10, 0.006)])
def test_the_bias_that_ties_give_unbiased_readers_is_as_the_guide_says(readers, added):
    result = jg.agreement(exchange(readers, fish=50_000))
    assert result.to_frame("by_reader")["bias"].iloc[-1] == pytest.approx(added, abs=0.006)
    assert "tied_modes" not in [notice.code for notice in result._notices()]


def test_modes_of_two_reads_draw_a_warning_and_the_pairs_are_unbiased():
    table = exchange(3, fish=3000)
    result = jg.agreement(table.mask(np.arange(3000)[:, None] % 3 == np.arange(3)))
    assert "mean_difference" in result.warnings[1] and "read high" in result.warnings[1]
    assert (result.to_frame("by_reader")["bias"] > 0.15).all()
    assert (result.to_frame("pairs")["mean_difference"].abs() < 0.07).all()


def test_two_readers_are_set_against_each_other():
    result = jg.agreement(table_of([2, 2], [2, 4], [2, 3]))
    assert "by_reader" not in result.to_dict() and "have no mode" in repr(result)
    (bar,) = result.plot().axes[0].collections[0].get_segments()
    assert bar[:, 1].tolist() == [2, 4]


def test_a_tally_and_a_row_for_each_read_give_the_same_tables():
    table = exchange(3)
    expected = jg.agreement(table).to_frame("by_modal_age").drop(columns="reader")
    long = table.melt(var_name="who", value_name="age", ignore_index=False).reset_index()
    for result in (
        jg.agreement(table.value_counts().reset_index()),
        jg.agreement(long, fish_id="index", reader="who"),
    ):
        np.testing.assert_allclose(result.to_frame("by_modal_age")[expected.columns], expected)


def test_a_plus_group_does_not_hide_a_reader_who_reads_high():
    table = table_of([3, 3, 3], [7, 7, 9], [7, 7, 8], [8, 9, 7], [9, 9, 9])
    result = jg.agreement(table, plus_group=8)
    assert result.to_frame("modal_bias").to_numpy()[:, :4].tolist() == [[3, 0, 0, 0], [7, 0, 0, 1]]
    assert "only the 2 fish" in repr(result) and "count 2 reads" in repr(result)


def test_fractions_of_a_year_are_dropped_and_that_is_said():
    result = jg.agreement(table_of([2.1, 2.6, 3.2], [4.5, 4.0, 4.9]))
    assert result.to_frame("by_reader")["bias"].tolist()[:3] == [0, 0, 0.5]
    assert "rounded down" in repr(result)


def test_thirty_readers_are_all_in_every_table_and_the_figure(cli, tmp_path):
    table = exchange(30, gaps=0.1, bias=np.linspace(0.8, 1.2, 30))
    table.loc[len(table), "reader30"] = 4
    table.loc[: len(table) - 2, "reader30"] = GAP  # who shares no fish
    table.to_csv(path := tmp_path / "reads.csv", index=False)
    status, output, errors = cli("ageing", "agreement", path, "--out", tmp_path / "out")
    names = [*table.columns, "all"]
    assert status == 0 and len(output.splitlines()) < 50 and errors.count("Warning") == 2
    assert [line.split()[0] for line in output.splitlines()[-31:]] == names
    printed = json.loads((tmp_path / "out/result.json").read_text())["by_reader"]
    assert printed["reader"] == names and (printed["n"][29], printed["bias"][29]) == (0, None)
    assert list(pd.read_csv(tmp_path / "out/modal_cv.csv")) == ["modal_age", *names]
    assert len(pd.read_csv(tmp_path / "out/pairs.csv")) == 29 * 28 / 2
    assert [ax.get_title("left") for ax in jg.agreement(table).plot().axes] == names


def test_readers_names_stay_text_and_cannot_replace_our_labels(tmp_path):
    names = ["all", "modal_age", "=1+1", "<b>$\\x$"]
    result = jg.agreement(exchange(4).set_axis(names, axis=1), age=names)
    assert list(result.to_frame("modal_n")) == ["modal_age_", *names, "all_"]
    result.write(tmp_path)
    assert "<b>$" not in (tmp_path / "report.html").read_text("utf-8")
    assert "'=1+1" in pd.read_csv(tmp_path / "modal_bias.csv")
