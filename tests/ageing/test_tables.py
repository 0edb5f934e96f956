"""Tallies, codes and plus groups in tables of reads."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg

random = np.random.default_rng(2)
AGE = random.geometric(0.2, 1500)
READS = pd.DataFrame(
    np.round(AGE[:, None] * (1 + 0.1 * random.normal(size=(1500, 2)))).astype(int),
    columns=["reader1", "reader2"],
)
SOME = READS.index % 8 == 0


@pytest.mark.parametrize("name", ["count", "n", "Frequency"])
def test_a_tally_is_its_fish(name, tmp_path, cli):
    READS.value_counts().rename(name).to_csv(tmp_path / "tally.csv")
    printed = json.loads(cli("ageing", "agreement", tmp_path / "tally.csv", "--json")[1])
    assert printed["n"] == jg.read_ages(tmp_path / "tally.csv").count.sum() == 1500
    assert printed["acv"] == pytest.approx(jg.agreement(READS).acv)
    assert printed["warnings"] == []


@pytest.mark.parametrize("code", [0, 99])
def test_a_code_for_no_second_read_is_named(code):
    table = READS.assign(reader2=READS.reader2.mask(SOME, code))
    advice = f"--missing reader2={code}"
    assert advice in jg.agreement(table).warnings[0]
    assert advice in jg.read_ages(table).warnings[0]
    assert jg.agreement(table, missing=f"reader2={code}").ape == jg.agreement(READS[~SOME]).ape


def test_fish_in_a_plus_group_are_left_out():
    young = jg.agreement(READS[READS.max(axis=1) < 10])
    assert "--plus-group 10" in jg.agreement(READS.clip(upper=10)).warnings[0]
    assert jg.agreement(READS.clip(upper=10), plus_group=10).acv == young.acv
    assert len(jg.read_ages(READS.astype(str).mask(READS >= 10, "10+")).reads) == young.n


def test_a_tally_too_large_to_be_of_reads_is_refused():
    with pytest.raises(jg.InputError, match="really read"):
        jg.agreement({"r1": [1, 1], "r2": [1, 2], "count": [1e12, 1]})
