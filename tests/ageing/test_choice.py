"""The matrix of a chosen reader or period, and the choice of the unbiased reader."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.ageing.data.reads import reader_index
from jaxgrowth.ageing.results.fit import odd_reference
from jaxgrowth.ageing.results.sources import draws_of, matrix_of

NAMES = ["read1", "read2", "read3"]


def reads(bias, fish=600, seed=0):
    random = np.random.default_rng(seed)
    age = random.integers(2, 11, (fish, 1))
    found = np.round(age * (np.array(bias) + 0.08 * random.normal(size=(fish, len(bias)))))
    table = pd.DataFrame(found.clip(0, 13), columns=[f"read{j + 1}" for j in range(len(bias))])
    length = 60 * (1 - np.exp(-0.25 * age[:, 0])) * random.normal(1, 0.05, fish)
    return table.assign(length=length)


def mean_read(matrix, age=7):
    """One for each draw."""
    return np.asarray(matrix.probabilities)[..., age, :] @ np.array(matrix.read_ages)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The second reader reads 20% low from 2020, and is right before."""
    folder = tmp_path_factory.mktemp("periods")
    early, late = reads([1, 1, 1], seed=1), reads([1, 0.8, 1])
    late.to_csv(folder / "late.csv", index=False)
    wide = pd.concat([early.assign(year=2010), late.assign(year=2020 + late.index % 2)])
    wide = wide.assign(date=wide["year"].astype(str) + "-06-15").reset_index(drop=True)
    wide.to_csv(folder / "wide.csv", index=False)
    long = wide.rename(columns=dict(zip(NAMES, "ABC", strict=True))).reset_index(names="fish")
    long = long.melt(["fish", "year", "date"], list("ABC"), var_name="ager", value_name="age")
    long.to_csv(folder / "long.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def late(folder):
    fit = jg.fit(jg.Readers(), folder / "late.csv")
    fit.save(folder / "late.jg")
    return fit


@pytest.mark.parametrize(
    "flags",
    [
        "late.jg --reader read2",
        "wide.csv --reader 2 --where year>=2015 --where year<=2021",
        "wide.csv --age read1,read2,read3 --reader read2 --where date>=2020-01-01",
        "long.csv --fish-id fish --reader-column ager --reader B --where year=2020,2021",
    ],
)
def test_a_readers_matrix_for_a_period(flags, folder, late, cli, tmp_path):
    name, *rest = flags.split()
    status, _, errors = cli("ageing", "matrix", folder / name, *rest, "--write", tmp_path / "m.csv")
    matrix = jg.AgeingMatrix.read(tmp_path / "m.csv")
    assert status == 0 and "Warning" not in errors
    assert mean_read(matrix) == pytest.approx(0.8 * 7, abs=0.15)
    np.testing.assert_allclose(matrix.probabilities, late.matrix(2).probabilities, atol=1e-4)


def test_a_period_of_a_long_table_by_way_of_a_saved_fit(folder, cli, tmp_path):
    saved, layout = tmp_path / "early.jg", ("--fish-id", "fish", "--reader", "ager")
    cli("ageing", "readers", folder / "long.csv", *layout, "--where", "year<2015", "--save", saved)
    assert mean_read(draws_of(saved, 20, "B")[0]).mean() == pytest.approx(7, abs=0.15)
    assert "where year < 2015" in cli("ageing", "matrix", saved, "--reader", "B")[1]
    assert not draws_of(saved, 20)[0].notices


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("late.jg --where year=2020", "late.jg is a saved fit"),
        ("absent.csv --where year=2020", "absent.csv"),
        ("long.csv --fish-id fish --reader B", "needs --reader-column"),
        ("long.csv --reader-column ager", "needs --fish-id"),
    ],
)
def test_flags_that_cannot_choose(flags, words, folder, late, cli):
    name, *rest = flags.split()
    status, _, errors = cli("ageing", "matrix", folder / name, *rest)
    assert status == 2 and words in errors


@pytest.fixture(scope="module")
def growth(folder):
    fit = jg.fit(jg.Growth(ages="classes", read_bias=True), folder / "late.csv")
    fit.save(folder / "growth.jg")
    return fit


def test_every_source_gives_the_chosen_readers_draws(folder, late, growth):
    files = (folder / name for name in ("late.csv", "late.jg", "growth.jg"))
    for source in (*files, late, growth, jg.ageing_matrix(late)):
        for reader in ("read2", 2, "2"):
            draws, of_fit = draws_of(source, 20, reader)
            assert of_fit and draws.true_ages[-1] == 20
            assert mean_read(draws).mean() == pytest.approx(0.8 * 7, abs=0.15)
            assert 0.01 < mean_read(draws).std() < 0.1
            assert len(draws.notes) == 1 and "for read2" in draws.notes[0]
        with pytest.raises(jg.InputError, match=r"Choose from: read1, read2, read3\."):
            draws_of(source, 20, "read4")


def test_with_no_choice_a_warning_names_the_readers_who_differ(late, growth):
    for fit in (late, growth):
        for matrix in (draws_of(fit, 20)[0], matrix_of(fit), jg.ageing_matrix(fit).matrix):
            assert mean_read(matrix).mean() == pytest.approx(7, abs=0.05)
            assert re.search(
                r"that of read1\. That of read2 would .* --reader", str(*matrix.notices)
            )
        assert len(jg.ageing_matrix(fit).warnings) == 1
        assert not jg.ageing_matrix(fit, reader=1).warnings


def test_a_matrix_has_no_reader_to_choose(late, tmp_path):
    late.matrix().write(tmp_path / "m.csv")
    with pytest.raises(jg.InputError, match=r"m\.csv is a matrix"):
        draws_of(tmp_path / "m.csv", 20, "read2")


def test_a_readers_code_is_not_mistaken_for_a_place_in_the_order():
    names = ("ager 1", "ager 12", "ager 2")
    assert [reader_index(names, r) for r in ("1", "12", "ager 2", "AGER 2", 2)] == [0, 1, 2, 2, 1]
    with pytest.raises(jg.InputError, match="could be 'ager 2', or 'ager 12'"):
        reader_index(names, "2")
    assert reader_index(("ager A", "ager B", "known"), "B", known=True) == 1
    with pytest.raises(jg.InputError, match="unknown reader"):
        reader_index(("ager A", "ager big B"), "B")


def test_the_remedy_for_an_odd_first_reader_recovers_the_truth(cli, tmp_path):
    path, saved = tmp_path / "reads.csv", tmp_path / "readers.jg"
    reads([0.8, 1, 1]).to_csv(path, index=False)
    wrong = jg.ageing_matrix(path, reader="read2")
    assert mean_read(wrong.matrix) > 8 and "reads younger than 2 of the 2" in wrong.warnings[0]
    assert wrong.warnings[0] in str(*draws_of(path, 20, "read2")[0].notices)

    warnings = json.loads(cli("ageing", "readers", path, "--json")[1])["warnings"]
    majority, first = map(shlex.split, re.findall(r"--unbiased \w+", warnings[0]))
    status, _, errors = cli("ageing", "readers", path, *majority, "--save", saved)
    assert status == 0 and "taken as unbiased" not in errors
    found = [mean_read(jg.load(saved).matrix(name)) for name in NAMES]
    assert found == pytest.approx([0.8 * 7, 7, 7], abs=0.15)
    assert "taken as unbiased" not in cli("ageing", "readers", path, *first)[2]
    status, _, errors = cli("ageing", "readers", path, *majority, "--bias", "none,linear,linear")
    assert status == 2 and "gives that reader a bias" in errors


@pytest.mark.parametrize(
    ("bias", "warned"),
    [
        ([1, 1, 1], 0),
        ([1, 1, 0.8], 0),
        ([1, 0.85, 1.15], 0),
        ([1, 1, 0.8, 0.8], 0),
        ([0.8, 1], 0),
        ([0.9, 1, 1], 20),
        ([1.1, 1, 1, 1, 1.1], 20),
    ],
)
def test_only_a_plain_majority_draws_the_warning(bias, warned):
    model = jg.Readers(bias=[0] + [1] * (len(bias) - 1), sd=[1] * len(bias))
    tables = (jg.read_ages(reads(bias, 150, seed)) for seed in range(20))
    assert sum(len(odd_reference(model, data)) for data in tables) == warned
