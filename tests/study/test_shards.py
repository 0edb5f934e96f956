import hypothesis
import hypothesis.strategies as st
import pytest

import jaxgrowth as jg
from jaxgrowth.study import locks
from jaxgrowth.study.shards import Part, Shard, gaps, owners, parse_shard


@hypothesis.given(st.integers(1, 6), st.integers(1, 40), st.integers(1, 50))
def test_shards_cover_a_study_once_and_own_their_parts(scenarios, replicates, total):
    shares = {
        number: [Shard(number, total).share(s, replicates) for s in range(scenarios)]
        for number in range(1, total + 1)
    }
    parts = [part for share in shares.values() for part in share]
    assert gaps(parts, scenarios, replicates) == []
    assert sum(part.size for part in parts) == scenarios * replicates
    busy = [number for number, share in shares.items() if any(part.size for part in share)]
    assert owners([Part(s, 0, replicates) for s in range(scenarios)], total, replicates) == busy
    assert all(owners(shares[number], total, replicates) == [number] for number in busy)


def test_scenarios_of_one_replicate_are_spread():
    assert [sum(Shard(i, 3).share(s, 1).size for s in range(18)) for i in (1, 2, 3)] == [6, 6, 6]


@pytest.mark.parametrize("text", ["0/3", "4/3", "1", "a/b", "-1/3", "1/0", "1.5/3", "1/9999999"])
def test_shards_that_are_refused(text):
    with pytest.raises(jg.InputError, match="I from 1 to N"):
        parse_shard(text)


def test_the_report_lists_what_is_missing_and_merges_folders(
    small, store_study, assert_same, tmp_path
):
    first = jg.run_study(small, out=tmp_path / "a", shard="1/3")
    assert (first.ok, first.to_dict()["fits"]) == (True, 16)
    assert not (tmp_path / "a" / "report.html").exists()
    jg.run_study(small, out=tmp_path / "b", shard="3/3")

    partial = jg.open_study(tmp_path / "a", tmp_path / "b", tmp_path / "b")
    result = partial.to_dict()
    assert (partial.ok, result["missing"], result["missing_shards"]) == (False, 16, [2])
    assert [tuple(run.values()) for run in result["missing_replicates"]] == [
        ("n=100", 4, 7),
        ("n=128", 8, 11),
    ]
    assert "Unfinished shards, of 3: 2." in result["warnings"]

    # Another cut overlaps the first, and only what is lacking is taken from it.
    for number in (1, 2):
        jg.run_study(small, out=tmp_path / "c", shard=f"{number}/2")
    assert_same(jg.open_study(tmp_path / "a", tmp_path / "c"), store_study(small, "whole"))

    store_study(small, "other", seed=4)
    with pytest.raises(jg.InputError, match="different studies: seed was 3 and is now 4"):
        jg.open_study(tmp_path / "a", tmp_path / "other")
    with pytest.raises(jg.InputError, match="give --out"):
        jg.run_study(small, shard="1/3")


def test_only_sister_shards_share_a_folder(tmp_path):
    with locks.claim(tmp_path, Shard(1, 3), 10), locks.claim(tmp_path, Shard(2, 3), 10):
        for rival in [(Shard(1, 3), 10), (Shard(3, 4), 10), (Shard(3, 3), 20), (Shard(), 10)]:
            with pytest.raises(jg.InputError, match="another run"), locks.claim(tmp_path, *rival):
                pass
    with locks.claim(tmp_path):
        pass
