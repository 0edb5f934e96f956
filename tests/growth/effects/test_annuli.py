"""Sheets with a column of back-calculated lengths for each age."""

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.growth.checks.fit import of_data
from jaxgrowth.results.calls import accepted

RANDOM = np.random.default_rng(0)
AT_CAPTURE, AGES = np.resize(np.arange(1, 9), 24), np.arange(1, 9)
LINF = 480 * np.exp(RANDOM.normal(0, 0.1, (24, 1)))
LENGTHS = (LINF * -np.expm1(-0.25 * (AGES + 0.2)) + RANDOM.normal(0, 3, (24, 8))).round(1)
REACHED = AT_CAPTURE[:, None] >= AGES
CAPTURED = (LENGTHS[np.arange(24), AT_CAPTURE - 1] + 15).round()


def sheet(heading, blank=np.nan, scale=1.0, **columns):
    values = np.where(REACHED, LENGTHS * scale, blank)
    return pd.DataFrame(columns | {heading.format(a): values[:, a - 1] for a in AGES})


def holds_every_length(data):
    fish, age = np.nonzero(REACHED)
    found = (data.length, data.reads[:, 0], data.origin.rows)
    return all(map(np.array_equal, found, (LENGTHS[REACHED], AGES[age], fish + 1)))


@pytest.mark.parametrize(
    "table",
    [
        sheet("len{}", id=range(24), agecap=AT_CAPTURE, lencap=CAPTURED),
        sheet("L{}", 0, Age=AT_CAPTURE, TL=CAPTURED),
        sheet("Length at age {} (mm)", -9),
        sheet("Age{}", Fish=range(24), TL=CAPTURED),
        sheet("{}", Fish=range(24)),
        sheet("BC_{:02}", LenCap=CAPTURED),
    ],
)
def test_each_length_gets_its_age_and_its_fish(table):
    data = jg.read_growth(table)
    assert holds_every_length(data)
    (warning,) = data.origin.warnings
    fish = warning.facts["column"]
    assert f"(1 | {fish})" in str(warning)
    assert len(set(data.origin.others().labels(fish).tolist())) == 24


def test_a_random_effect_for_each_fish_recovers_the_curve():
    fit = jg.fit(jg.Growth(formula="linf ~ (1 | id)"), sheet("len{}", id=range(24)))
    assert fit.warnings == []
    for name, truth in {"linf": 480, "k": 0.25, "sd_log_linf": 0.1, "sigma": 3}.items():
        assert fit.estimate[name] == pytest.approx(truth, abs=2.5 * fit.se[name]), name


def test_plain_columns_at_capture_are_fitted_with_a_warning_that_leads_to_the_rest():
    table = sheet("BC{}", id=range(24), Age=AT_CAPTURE, TL=CAPTURED)
    data = jg.read_growth(table)
    assert data.length.tolist() == CAPTURED.tolist()
    assert '--length "BC1:BC8"' in str(data.origin.warnings[0])
    with pytest.raises(jg.InputError, match='--length "BC1:BC8"'):
        jg.fit(jg.Growth(formula="linf ~ (1 | id)"), table)
    assert holds_every_length(jg.read_growth(table, length="BC1:BC8"))
    assert "one length of each fish" in str(jg.read_growth(table, length="BC3").origin.warnings[0])


def test_radii_and_reads_are_no_lengths():
    radii = sheet("anu{}", scale=0.01, age=AT_CAPTURE, tl=CAPTURED)
    reads = {"length": CAPTURED} | {f"age{i}": AT_CAPTURE + (i == 3) for i in (1, 2, 3)}
    for table in (radii, reads):
        data = jg.read_growth(table)
        assert (data.length.tolist(), data.origin.warnings) == (CAPTURED.tolist(), ())


def test_codes_and_slips_in_a_sheet():
    table = sheet("len{}", id=range(24)).astype(object)
    table.loc[7, "len3"] = "torn"
    with pytest.raises(jg.InputError, match=r"row 8.*'torn'"):
        jg.read_growth(table)
    for missing in ("torn", "len3=torn", "len1:len8=torn"):
        assert len(jg.read_growth(table, missing=missing).length) == REACHED.sum() - 1
    with pytest.raises(jg.InputError, match="ages that their columns name"):
        jg.read_growth(table, date="id")


def test_fish_that_each_lake_numbers_from_one_are_not_taken_as_one():
    def warnings(table, group):
        model = jg.Growth(formula=f"linf ~ (1 | {group})")
        return " ".join(map(str, of_data(*accepted(model, jg.read_growth(table)), {})))

    ids = {
        "Sex": np.resize(["F", "M"], 24),
        "Lake": np.arange(24) // 8,
        "Fish #": np.arange(24) % 8,
    }
    assert "(1 | fish_row)" in warnings(sheet("len{}", **ids), "`Fish #`")
    assert warnings(sheet("len{}", **ids), "fish_row") == ""
    fish, age = np.nonzero(REACHED)
    long = pd.DataFrame(ids).iloc[fish].assign(length=LENGTHS[REACHED], age=AGES[age])
    assert "Write (1 | Lake:`Fish #`)" in warnings(long, "`Fish #`")
    assert warnings(long, "Lake:`Fish #`") == ""


def test_a_length_at_the_edge_is_no_annulus():
    table = sheet("L{}", Age=AT_CAPTURE)
    for fish in np.flatnonzero(AGES[-1] > AT_CAPTURE):
        table.loc[fish, f"L{AT_CAPTURE[fish] + 1}"] = CAPTURED[fish]
    assert holds_every_length(jg.read_growth(table))
