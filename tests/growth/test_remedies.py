"""Each refusal or warning about a model and its fish names a way out, which gives a sound fit."""

import re

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.errors import InputError

RANDOM = np.random.default_rng(0)
AGE = np.floor(RANDOM.gamma(3, 2.3, 500)) + 1
LENGTH = 500 * (1 - np.exp(-0.25 * (AGE + 0.7))) * RANDOM.normal(1, 0.1, 500)
READS = AGE[:, None] * RANDOM.normal(1, 0.07, (500, 2))
WHOLE, DECIMAL = jg.GrowthData(LENGTH, READS.round()), jg.GrowthData(LENGTH, READS)
PLUS = jg.GrowthData(LENGTH, READS.clip(max=12), plus_group=12)
ONE_READ = jg.GrowthData(LENGTH, AGE)
ALIKE = jg.GrowthData(LENGTH, np.c_[AGE, AGE])
# Counted from a year later, so that some are 0. Only t0 moves.
ZEROS = jg.GrowthData(LENGTH, (READS.round() - 1).clip(0))
DECIMAL_ZEROS = jg.GrowthData(LENGTH, (READS - 1).clip(0))
DATED = jg.GrowthData(LENGTH, READS.round(), fraction=np.full(500, 0.5))
DECIMAL_DATED = jg.GrowthData(LENGTH, READS, fraction=np.full(500, 0.5))
SLOW = pytest.mark.slow


def assert_sound(fit):
    assert fit.converged
    for name, truth in (("linf", 500), ("k", 0.25)):
        assert abs(fit.estimate[name] - truth) < 3 * fit.se[name]


@pytest.mark.parametrize(
    ("data", "ages"),
    [
        (ZEROS, "continuous"),
        (DECIMAL_ZEROS, "continuous"),
        (DECIMAL_ZEROS, "classes"),
        (PLUS, "classes"),
        pytest.param(DECIMAL, "classes", marks=SLOW),
        pytest.param(DATED, "continuous", marks=SLOW),
        pytest.param(DECIMAL_DATED, "continuous", marks=SLOW),
        pytest.param(DECIMAL_DATED, "classes", marks=SLOW),
    ],
)
def test_the_advised_ages_meet_no_second_refusal(data, ages):
    with pytest.raises(InputError) as error:
        jg.fit(jg.Growth(ages=ages), data)
    assert_sound(jg.fit(jg.Growth(ages=re.search(r"Use ages '(\w+)'", str(error.value))[1]), data))


@pytest.mark.parametrize(
    ("data", "refused", "advice", "followed"),
    [
        (PLUS, {}, "ages 'mean'", {"ages": "mean"}),
        (WHOLE, {"ages": "mean", "read_copied": True}, "Drop one", {"ages": "mean"}),
        (WHOLE, {"ages": "continuous", "true_age": "free"}, "use 'gamma'", {"true_age": "gamma"}),
        (WHOLE, {"ages": "classes", "integrate": "laplace"}, "Drop one", {"ages": "classes"}),
        (WHOLE, {"read_cv": 0}, "Estimate read_cv", {"read_cv": "estimate"}),
        (WHOLE, {"read_cv": 0}, "use ages 'first', 'mean'", {"ages": "mean"}),
        (ALIKE, {"read_cv": "pooled"}, "use ages 'first'", {"ages": "first"}),
        *(
            pytest.param(*case, marks=SLOW)
            for case in [
                (DECIMAL, {"outliers": True}, "'median'", {"outliers": True, "ages": "median"}),
                (ALIKE, {"read_cv": "pooled"}, "as a number", {"read_cv": 0.05}),
                (ONE_READ, {"read_copied": True, "read_cv": 0.1}, "Drop it", {"read_cv": 0.1}),
                (
                    WHOLE,
                    {"outliers": True, "read_cv": "pooled"},
                    "Estimate read_cv",
                    {"outliers": True, "read_cv": "estimate"},
                ),
                (
                    ZEROS,
                    {"ages": "mean", "variance": "power"},
                    "Use variance 'exponential'",
                    {"ages": "mean", "variance": "exponential"},
                ),
                (
                    WHOLE,
                    {"ages": "mean", "unaged": "use"},
                    "Use ages 'classes'",
                    {"ages": "classes", "unaged": "use", "true_age": "gamma"},
                ),
            ]
        ),
    ],
)
def test_the_advice_leads_to_the_true_curve(data, refused, advice, followed):
    with pytest.raises(InputError, match=advice):
        jg.fit(jg.Growth(**refused), data)
    assert_sound(jg.fit(jg.Growth(**followed), data))


@pytest.mark.parametrize(
    ("keep", "advice"), [(AGE > 6, "or fix t0"), (np.arange(500) < 17, "Fix a parameter")]
)
def test_a_thin_sample_is_helped_by_fixing_t0(keep, advice):
    before, after = (jg.fit(jg.Growth(), ONE_READ[keep], fix=fix) for fix in ({}, {"t0": -0.7}))
    assert advice in str(before)
    assert advice not in str(after)
    assert_sound(after)
    assert after.se["k"] < before.se["k"]


@pytest.mark.parametrize(
    ("data", "warned", "advice", "followed"),
    [
        (WHOLE, {"read_cv": "pooled"}, "Prefer read_cv 'estimate'", {"read_cv": "estimate"}),
        (ONE_READ, {"read_cv": "estimate"}, "Give it a value", {"read_cv": 0.05}),
        (ONE_READ, {"ages": "classes"}, "Give read_cv a value", {"read_cv": 0.05}),
    ],
)
@SLOW
def test_a_warning_on_read_error_goes_when_it_is_followed(data, warned, advice, followed):
    assert advice in str(jg.fit(jg.Growth(**warned), data))
    fit = jg.fit(jg.Growth(**followed), data)
    assert advice not in str(fit)
    assert_sound(fit)


@SLOW
def test_advice_on_groups_leads_to_the_true_lengths():
    sex = np.resize(["F", "M"], 500)
    keep = (sex != "M") | (AGE < 12)
    table = {"length": LENGTH[keep], "age": AGE[keep], "sex": sex[keep]}
    groups = jg.read_growth(table, by="sex")
    with pytest.raises(InputError, match="Use curve 'richards'"):
        jg.fit(jg.Growth(curve="schnute"), groups, share=["l2"])
    for fit in jg.fit(jg.Growth(curve="richards"), groups, share=["linf"]).groups.values():
        assert fit.converged
        assert abs(fit.estimate["linf"] - 500) < 3 * fit.se["linf"]


@SLOW
def test_a_matrix_that_is_too_short_is_extended_as_advised(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.c_[LENGTH, READS.round()]
    np.savetxt("fish.csv", rows, "%g", ",", header="length,read1,read2", comments="")
    with pytest.raises(InputError, match="ageing matrix FILE --ages 0:AGE --write"):
        jg.fit(jg.Growth(matrix=jg.AgeingMatrix.identity(range(10))), WHOLE)
    assert cli("ageing", "matrix", "fish.csv", "--ages", "0:40", "--write", "new.csv")[0] == 0
    assert_sound(jg.fit(jg.Growth(matrix="new.csv"), WHOLE))


@SLOW
def test_a_prior_set_for_other_fish_is_mended_by_a_prior_on_linf():
    centimetres = jg.GrowthData(LENGTH / 10, AGE)
    advice = "Give linf a prior in these units"
    assert advice in str(jg.sample(jg.Growth(), centimetres, priors="hatch-jiao"))
    posterior = jg.sample(
        jg.Growth(), centimetres, priors=["hatch-jiao", {"linf": "normal(60, 20)"}]
    )
    assert posterior.converged and advice not in str(posterior)
    assert abs(posterior.mean["linf"] - 50) < 3 * posterior.sd["linf"]


@SLOW
def test_a_slight_slant_is_sampled_on_both_sides_by_nuts():
    noise = 0.1 * np.random.default_rng(1).standard_t(6, 500)
    fish = jg.GrowthData(500 * (1 - np.exp(-0.25 * (AGE + 0.7))) * np.exp(noise), AGE)
    model, advice = jg.Growth(error="log-skew-t"), "use the sampler 'nuts'"
    assert advice in str(jg.sample(model, fish, sampler="independence"))
    posterior = jg.sample(model, fish, sampler="nuts")
    assert posterior.converged and advice not in str(posterior)
    lower, upper = posterior.interval()["slant"]
    assert lower < 0 < upper
    assert abs(posterior.mean["linf"] - 500) < 3 * posterior.sd["linf"]


@SLOW
def test_a_group_of_one_age_is_fitted_once_more_is_shared():
    group = np.where((AGE == 8) & (np.arange(500) % 2 == 0), "few", "many")
    groups = jg.read_growth({"length": LENGTH, "age": AGE, "lake": group}, by="lake")
    assert "Share or fix more" in jg.fit(jg.Growth(), groups, share=["sigma"]).left_out["few"]
    assert_sound(jg.fit(jg.Growth(), groups, share=["sigma", "k", "t0"]).groups["few"])


@SLOW
def test_too_many_distinct_fish_for_free_ages_fit_once_lengths_are_rounded():
    age = np.tile(AGE, 1000)
    length = (
        500 * (1 - np.exp(-0.25 * (age + 0.7))) * np.random.default_rng(2).normal(1, 0.1, age.size)
    )
    model = jg.Growth(ages="classes", true_age="free")
    with pytest.raises(InputError, match="Round the lengths"):
        jg.fit(model, jg.GrowthData(length, age))
    assert_sound(jg.fit(model, jg.GrowthData(length.round(), age)))


@SLOW
def test_a_pilot_with_one_read_plans_once_the_read_cv_is_stated():
    design = {"fish_cost": 10, "read_cost": 3, "fish": [500], "reads": [2], "replicates": 30}
    with pytest.raises(InputError, match=re.escape("--truth read_cv=0.1")):
        jg.plan(ONE_READ, **design)
    (planned,) = jg.plan(ONE_READ, truth={"read_cv": 0.07}, **design).to_dict()["designs"]
    fit = jg.fit(jg.Growth(), WHOLE)
    assert planned["k_relative_rmse"] == pytest.approx(fit.se["k"] / 0.25, rel=0.4)
