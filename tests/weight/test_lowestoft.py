"""Weights in a Lowestoft file."""

import numpy as np
import pytest

import jaxgrowth as jg

WEIGHTS = np.linspace(0.3, 2, 5) * np.random.default_rng(0).lognormal(0, 0.05, (12, 5))


def written(folder, values=WEIGHTS, title="Stock weights", code=1, gap=" ", end="\n"):
    rows = [[title], [1, 4], [2001, 2012], [1, 5], [code], *values]
    path = folder / "sw.dat"
    path.write_bytes("".join(gap.join(map(str, row)) + end for row in rows).encode())
    return path


@pytest.mark.parametrize(
    "layout", [{}, {"title": "2013 assessment"}, {"gap": "\t", "end": "\r\n"}, {"gap": ","}]
)
def test_it_is_read_as_a_table_of_years_by_ages(tmp_path, layout):
    data = jg.read_weight(written(tmp_path, **layout), cv=0.05, forecast=2)
    assert (data.ages, data.years[-1], data.plus_group) == ((1, 2, 3, 4, 5), 2014, True)
    np.testing.assert_allclose(data.weight[0, 5:-2], WEIGHTS)
    np.testing.assert_allclose(data.sd, 0.05 * data.weight)
    assert data.origin.name == "sw.dat"
    assert not data.origin.warnings


def test_zeros_are_missing(tmp_path):
    values = WEIGHTS.copy()
    values[3, 1], values[7], values[9, 0] = 0, 0, -1
    data = jg.read_weight(written(tmp_path, values), first_year=2001, forecast=0)
    np.testing.assert_array_equal(np.isnan(data.weight[0]), values <= 0)
    assert any(note.startswith("7 weights") for note in data.origin.notes)


def test_a_younger_plus_group_pools_the_older_ages(tmp_path):
    data = jg.read_weight(written(tmp_path), plus_group=4, first_year=2001, forecast=0)
    np.testing.assert_allclose(data.weight[0, :, -1], WEIGHTS[:, 3:].mean(1))


def test_years_that_were_filled_in_are_named_and_can_be_left_out(tmp_path):
    values = WEIGHTS.copy()
    values[:4] = WEIGHTS.mean(0)
    data = jg.read_weight(written(tmp_path, values), first_year=2001)
    (notice,) = data.origin.warnings
    assert notice.remedy.endswith("--unaged 2001-2004.")
    seen = jg.Weight(unaged="2001-2004").bind(data)[1].seen
    assert np.flatnonzero(seen.any((1, 2))).tolist() == list(range(4, 12))


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ({"values": WEIGHTS[:1], "code": 2}, "sw.dat does not give weights by both year and age"),
        ({"values": WEIGHTS[:5]}, "sw.dat, line 10: the file ends before the row of 2006"),
        ({"values": WEIGHTS[:, :4]}, "sw.dat, line 6: expected 5 numbers"),
        ({"values": 0 * WEIGHTS}, "sw.dat holds no weights"),
    ],
)
def test_bad_files_are_refused(tmp_path, file, message):
    with pytest.raises(jg.InputError, match=message):
        jg.read_weight(written(tmp_path, **file))
