"""A check or a refusal names the real cause, and advises only what the fit would accept."""

import shlex

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg

MODEL, N = jg.Growth(error="normal-cv"), 480
RANDOM = np.random.default_rng(3)
AGE, HAUL = RANDOM.integers(1, 13, N), np.arange(N) // 20
FISH = pd.DataFrame(
    {
        "length": 500 * -np.expm1(-0.25 * (AGE + 0.7)) * RANDOM.normal(1, 0.08, N),
        "age": AGE,
        "haul": HAUL,
        "lake": np.array(["A", "B", "C"])[HAUL // 8],
    }
)


def failures(fit):
    return {check.name: check.remedy for check in fit.checks if not check.passed}


def test_a_survey_that_steams_north_is_no_season():
    table = FISH[["length", "age"]].assign(
        length=FISH.length * (1 + 0.008 * HAUL),
        latitude=33.1 + 0.5 * HAUL,
        date=(np.datetime64("2021-07-01") + HAUL // 3).astype(str),
    )
    assert failures(jg.fit(MODEL, table)) == {"groups": "--formula 'linf + k ~ latitude'"}


def test_a_fish_s_earlier_lengths_are_no_clusters():
    earlier = {f"BCL {a}": (FISH.length / AGE**0.5 * a / 60).round(1) + a for a in (1, 2, 3)}
    assert "clusters" not in failures(jg.fit(MODEL, FISH.assign(**earlier)))


@pytest.mark.parametrize(
    ("column", "share"), [("lake", None), ("Region", None), ("lake", ["t0"]), ("Region", ["t0"])]
)
def test_groups_that_are_each_one_cluster_are_refused(column, share):
    table = FISH.assign(Region=FISH.lake + "x")
    with pytest.raises(jg.InputError, match=f"within one {column}.*Drop --cluster.*drop --by"):
        jg.fit(MODEL, jg.read_growth(table, by="lake"), share=share, cluster=column)
    assert "3 clusters" in repr(jg.fit(MODEL, table, cluster=column))


def test_the_advised_clusters_leave_out_a_group_with_too_few():
    effect = np.random.default_rng(1).normal(1, 0.1, 24)[HAUL]
    table = FISH.assign(length=FISH.length * effect, lake=np.where(HAUL < 22, "A", "B"))
    remedy = shlex.split(failures(jg.fit(MODEL, jg.read_growth(table, by="lake")))["clusters"])
    assert remedy == ["--cluster", "haul", "--where", "lake!=B"]
    fish = jg.read_growth(table, by="lake", where=remedy[3])
    assert failures(jg.fit(MODEL, fish, cluster=remedy[1])) == {}


def test_the_days_of_capture_can_be_the_clusters():
    table = FISH.assign(d=(np.datetime64("2021-07-01") + HAUL).astype(str))
    by_day, by_haul = (
        jg.fit(MODEL, jg.read_growth(table, date="d"), cluster=name) for name in ("d", "haul")
    )
    assert by_day.se == pytest.approx(by_haul.se)


def test_another_curve_is_advised_without_what_it_would_refuse():
    table = FISH.assign(length=500 / (1 + np.exp(-0.8 * (AGE - 4))) * RANDOM.normal(1, 0.05, N))
    fit = jg.fit(MODEL, table, fix={"t0": 0})
    assert failures(fit)["shape"] == "--curve richards, with no t0 in --fix"
    with pytest.raises(jg.InputError, match="t0"):
        jg.fit(jg.Growth(curve="richards"), table, fix={"t0": 0})


@pytest.mark.slow
def test_a_factor_whose_levels_are_the_clusters_draws_a_warning():
    model = jg.Growth(error="normal-cv", formula="linf ~ lake")
    assert "each lie in one cluster" in str(jg.fit(model, FISH, cluster="lake"))
    assert jg.fit(model, FISH, cluster="haul").warnings == []
