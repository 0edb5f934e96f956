import json

import numpy as np
import pytest

import jaxgrowth as jg

MEASURES = {"percent_agreement": "PercAgree", "ape": "APE", "acv": "ACV"}
TESTS = {"mcnemar": "McNemar", "evans_hoenig": "EvansHoenig", "bowker": "Bowker"}


def test_every_case_matches_fsa(shared):
    cases = json.loads((shared / "reference/ageing.json").read_text())["agreement"]["cases"]
    assert len(cases) == 23
    for case in cases:
        result = jg.agreement(shared / case["file"], age=case["columns"]).to_dict()
        assert result["n"] == case["complete_rows"]
        for ours, theirs in MEASURES.items():
            assert result[ours] == pytest.approx(case["precision"][theirs], rel=1e-12)
        assert ("symmetry" in result) == ("symmetry" in case)
        for name, test in result.get("symmetry", {}).items():
            expected = [case["symmetry"][TESTS[name]][key] for key in ("chi_sq", "df", "p")]
            assert list(test.values()) == pytest.approx(expected, rel=1e-10, abs=1e-300)


def test_readers_who_never_disagree():
    result = jg.agreement({"read1": [0, 1, 2, -999], "read2": [0, 1, 2, 5]})
    assert (result.n, result.percent_agreement, result.ape, result.acv) == (3, 100, 0, 0)
    assert set(result.symmetry.values()) == {(0, 0, 1)} and not result.warnings


def test_by_age_and_the_warning_of_bias():
    result = jg.agreement({"read1": [2] * 10 + [3] * 2, "read2": [3] * 8 + [2, 4, 3, 3]})
    table = result.to_frame("by_age")
    assert table["percent_agreement"].tolist() == [10, 100]
    assert table["percent_within_one"].tolist() == [90, 100]
    assert table["mean_difference"].tolist() == [1, 0]
    assert "differ systematically" in result.warnings[0]
    assert sorted(text.get_text() for text in result.plot().axes[0].texts) == list("1128")


def test_sparse_overlap_falls_back_on_fish_with_two_reads():
    gap = np.nan
    result = jg.agreement({"r1": [4, 4, gap], "r2": [4, gap, 5], "r3": [gap, 6, 5]})
    assert result.n == 3 and result.ape == pytest.approx(20 / 3)
    assert "No fish has every read" in result.warnings[0]
    assert result.to_frame("pairs")["n"].tolist() == [1, 1, 1]


def test_an_ageing_error_file_gives_what_the_same_fish_do_in_a_table(cli, tmp_path):
    tally = [(30, 2, 2), (4, 2, 3), (25, 3, 3), (6, 4, 3), (9, 5, 5), (3, 6, -999)]
    rows = "".join(f"{count} {first} {second}\n" for count, first, second in tally)
    text = f"Range_of_ages\n0 10\n\nData_set_1\n6 # data points\n2 # readers\n0 10 3\n1 2\n{rows}"
    (path := tmp_path / "reads.dat").write_text(text)
    count, first, second = np.array(tally[:-1]).T
    table = jg.agreement({"read1": first.repeat(count), "read2": second.repeat(count)})

    status, output, _ = cli("ageing", "agreement", path, "--json")
    found = json.loads(output)
    assert status == 0 and found["percent_agreement"] == pytest.approx(100 * 64 / 74)
    for name in ("n", "ape", "acv"):
        assert found[name] == table.to_dict()[name]
    path.write_text(text.replace("30 2 2", "30.5 2 2"))
    with pytest.raises(jg.InputError, match="whole fish"):
        jg.agreement(path)
