"""The checks of the curve and of the true ages' frequencies, and where their remedies lead."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest

import jaxgrowth as jg
from jaxgrowth.weight.checks.frequencies import assumed_equal
from jaxgrowth.weight.model.fitted import Fitted
from jaxgrowth.weight.model.misreading import implied

AGES, YEARS, AHEAD = np.arange(1, 8), range(2000, 2024), 3
CURVE = 3 * (1 - np.exp(-0.3 * (AGES + 0.5))) ** 3
JUVENILE = CURVE * [0.6, 1, 1, 1, 1, 1, 1]
FALLING = np.append(CURVE[:5], CURVE[4] * np.array([0.95, 0.85]))
MATRIX = jg.AgeingMatrix.discrete_normal(AGES, 0.15 * AGES)
FREE = jg.Weight(mean="free")


def sampled(mean, matrix=None, mortality=0.5, seed=0, **changes):
    """Means of 2,000 fish a year from a stock whose growth hardly varies."""
    rng, years = np.random.default_rng(seed), len(YEARS) - AHEAD
    weights = [mean]
    for cohort, year in rng.lognormal(0, [0.03, 0.05], (years - 1, 2)):
        weights.append(np.append(mean[0] * cohort, weights[-1][:-1] + year * np.diff(mean)))
    caught = rng.multinomial(2000, (alive := np.exp(-mortality * AGES)) / alive.sum(), years)
    fish = rng.multinomial(caught, matrix.probabilities if matrix else np.eye(len(AGES)))
    n = fish.sum(1)
    weight = np.einsum("yar,ya->yr", fish, weights) / n
    sd = 0.25 * weight / np.sqrt(n)
    fields = {"weight": rng.normal(weight, sd), "sd": sd, "n": 1.0 * n}
    fields = {k: np.pad(v, ((0, AHEAD), (0, 0)), constant_values=np.nan) for k, v in fields.items()}
    return jg.WeightData(**fields | changes, years=YEARS, ages=AGES)


def failed(fit):
    return {check.name: check for check in fit.checks if not check.passed}


def forecast(fit):
    assert fit.converged
    return fit.derived["weight"][-1]


def error(fit, mean):
    return np.abs(forecast(fit) / mean - 1).max()


def test_a_curve_that_fits_passes():
    fits = [jg.fit(jg.Weight(), sampled(CURVE, seed=seed)) for seed in range(20)]
    assert sum(bool(failed(fit)) for fit in fits) <= 1
    p = [check.p for fit in fits for check in fit.checks if check.name == "curve"]
    assert np.median(p) > 0.2


@pytest.mark.parametrize("mean", [JUVENILE, FALLING], ids=["juvenile", "falling"])
def test_a_curve_that_does_not_fit_fails_and_auto_frees_the_mean(mean):
    plain, auto = (jg.fit(jg.Weight(), sampled(mean), auto=auto) for auto in (False, True))
    assert error(auto, mean) < 0.5 * error(plain, mean)
    assert failed(plain)["curve"].remedy == "--mean free"
    assert (auto.model.mean, failed(auto)) == ("free", {})
    np.testing.assert_allclose(forecast(auto), mean, rtol=0.04)


def test_two_fish_that_happen_to_weigh_alike_do_not_bend_the_fit():
    data = sampled(CURVE)
    weight, sd, n = (np.array(a[0]) for a in (data.weight, data.sd, data.n))
    weight[-4, 4], sd[-4, 4], n[-4, 4] = 0.75 * CURVE[4], 0.002, 2
    data = jg.WeightData(weight, sd, n=n, years=YEARS, ages=AGES)
    plain, auto = (jg.fit(jg.Weight(), data, auto=auto) for auto in (False, True))
    assert failed(plain)["sds"].remedy == "--pool-sds"
    assert "2 fish of age 5 in 2020" in failed(plain)["sds"].finding
    assert (auto.model.pool_sds, auto.model.mean, failed(auto)) == (True, "curve", {})
    assert np.abs(auto.forecast().to_numpy()[:, -7:] / CURVE - 1).max() < 0.05
    assert plain.derived["weight"][-3, 5] < 0.9 * CURVE[5]


def test_sds_that_follow_their_means_fail_and_auto_pools_them():
    noise = np.ones((len(YEARS), len(AGES)))
    noise[:, -1] += 0.3 * (-1) ** np.arange(len(YEARS))  # the oldest age has few fish
    weight = sampled(CURVE).weight[0] * noise
    data = jg.WeightData(weight, 0.1 * weight, years=YEARS, ages=AGES)
    plain, auto = (jg.fit(FREE, data, auto=auto) for auto in (False, True))
    assert "pulls age 7 down" in failed(plain)["sds"].finding
    assert forecast(plain)[-1] < 0.9 * CURVE[-1]
    assert auto.model.pool_sds
    assert error(auto, CURVE) < 0.04


def test_a_free_mean_on_the_curve_has_the_curves_likelihood():
    data = sampled(CURVE)
    curve = jg.fit(jg.Weight(), data)
    free = jg.fit(FREE, data)
    assert 0 < free.loglik - curve.loglik < 10
    sds = {name: curve.estimate[name] for name in ("log_sd_coh", "log_sd_yr")}
    held = jg.fit(FREE, data, fix={"mean_at": curve.derived["mean_weight"], **sds})
    assert held.loglik == pytest.approx(curve.loglik, abs=1e-3)


def test_an_age_without_data_is_interpolated_with_a_warning():
    data = sampled(CURVE)
    data.weight[..., 3] = np.nan
    fit = jg.fit(FREE, data)
    assert "mean_at[4]" not in fit.to_frame()["parameter"].tolist()
    np.testing.assert_allclose(forecast(fit), CURVE, rtol=0.04)
    assert any("no weights at age 4" in line for line in fit.warnings)


def test_which_ages_have_their_own_mean():
    def own(data, **options):
        model = jg.Weight(mean="free", **options).bind(data)[0]
        assert not {"L1", "plus_scale"} & model.parameters().keys()
        return "".join(model.parameters()["mean_at"].labels)

    weight = np.ones((2, len(YEARS), len(AGES)))
    weight[0, :, 0] = np.nan
    two, plus = (
        jg.WeightData(weight, 0.1, years=YEARS, ages=AGES, plus_group=plus) for plus in (0, 1)
    )
    assert own(two) == own(plus) == own(two, read_sd=0.5) == "234567"
    assert own(two, multipliers="source") == "1234567"
    assert own(two, read_sd=1.2) == "247"
    assert own(plus, read_sd=1.2) == "2467"
    assert own(two, read_sd=1.2, known_ages="set2", multipliers="source") == "1234567"


def test_a_free_mean_is_saved_simulated_and_refitted(tmp_path):
    fit = jg.fit(FREE, sampled(JUVENILE))
    fit.save(tmp_path / "fit.jg")
    loaded = jg.load(tmp_path / "fit.jg")
    assert loaded.to_dict() == fit.to_dict()
    pd.testing.assert_frame_equal(loaded.to_frame("residuals"), fit.to_frame("residuals"))
    drawn = jg.simulate(FREE, fit.estimate, like=fit.data)
    np.testing.assert_allclose(np.nanmean(drawn.weight, (0, 1)), JUVENILE, rtol=0.04)


@pytest.mark.slow
def test_the_retrospective_copes_with_an_age_that_is_peeled_away():
    data = sampled(JUVENILE)
    data.weight[:, : -AHEAD - 1, 3] = np.nan
    table = jg.fit(FREE, data).retrospective(3)
    assert table["failed"].sum() == 0
    assert table["cells"].tolist() == [18, 12, 6]
    assert table["rmse"].max() < 0.06


@pytest.mark.slow
def test_the_posterior_of_a_free_mean_sits_on_its_fit():
    data = sampled(JUVENILE)
    fit = jg.fit(FREE, data)
    posterior = jg.sample(FREE, data, draws=100, ess=100, sampler="independence", seed=1)
    assert posterior.ok
    middle = np.median(posterior.draws["mean_at"].reshape(-1, len(AGES)), 0)
    assert (np.abs(middle - fit.estimate["mean_at"]) < 0.5 * fit.se["mean_at"]).all()


@pytest.mark.slow
def test_a_free_mean_keeps_its_knots_over_draws_and_read_sds():
    sds = np.array([0.1, 0.15, 0.2])[:, None] * AGES
    draws = jg.AgeingMatrix.discrete_normal(AGES, sds)
    model = jg.Weight(mean="free", ageing_error=draws, ageing_draws=True, mortality=0.5)
    fit = jg.fit(model, sampled(JUVENILE, MATRIX))
    np.testing.assert_allclose(forecast(fit), JUVENILE, rtol=0.05)
    assert (fit.over_read_sds([0, 0.8])["status"] == "converged").all()


@pytest.mark.slow
def test_a_batch_is_remedied_replicate_by_replicate():
    each = [sampled(mean) for mean in (CURVE, JUVENILE)]
    weight, sd = (np.stack([getattr(data, name) for data in each]) for name in ("weight", "sd"))
    fits = jg.fit(jg.Weight(), jg.WeightData(weight, sd, years=YEARS, ages=AGES), auto=True)
    assert [len(applied) for applied in fits.to_dict()["auto"]["applied"]] == [0, 1]
    np.testing.assert_allclose(fits.derived["weight"][:, -1], [CURVE, JUVENILE], rtol=0.04)


@pytest.mark.long
def test_equal_frequencies_fail_against_n_and_auto_estimates_them():
    data, model = sampled(CURVE, MATRIX), jg.Weight(ageing_error=MATRIX)
    plain, auto = (jg.fit(model, data, auto=auto) for auto in (False, True))
    assert error(auto, CURVE) < 0.5 * error(plain, CURVE)
    assert failed(plain)["frequencies"].remedy == "--frequencies estimate"
    assert (auto.model.frequencies, auto.model.mean, failed(auto)) == ("estimate", "curve", {})
    np.testing.assert_allclose(forecast(auto), CURVE, rtol=0.04)
    assert not failed(jg.fit(model, sampled(CURVE, MATRIX, mortality=0)))


@pytest.mark.long
def test_year_classes_in_n_fail_the_check_and_an_uneven_effort_does_not():
    rng, shape = np.random.default_rng(0), (len(YEARS), len(AGES))
    recruits = rng.lognormal(0, 0.6, sum(shape))[np.arange(len(YEARS))[:, None] - AGES + len(AGES)]
    for true, fails in ((recruits, True), (rng.uniform(0.6, 1.4, shape), False)):
        n = (200 * true @ MATRIX.probabilities).round()
        fit = jg.fit(jg.Weight(ageing_error=MATRIX), sampled(CURVE, MATRIX, mortality=0, n=n))
        assert ("frequencies" in failed(fit)) == fails


@pytest.mark.long
@pytest.mark.parametrize("n", [None, 50.0], ids=["no n", "a quota"])
def test_equal_frequencies_that_cannot_be_tested_fail_the_check(n):
    data = sampled(CURVE, MATRIX, n=n)
    fit = jg.fit(jg.Weight(ageing_error=MATRIX), data)
    assert sum("assumed equally frequent" in line for line in fit.warnings) == 1
    assert "--mortality Z" in failed(fit)["frequencies"].remedy
    followed = jg.fit(jg.Weight(ageing_error=MATRIX, mortality=0.5), data)
    assert not any("equally" in line for line in followed.warnings)
    np.testing.assert_allclose(forecast(followed), CURVE, rtol=0.04)
    with pytest.raises(jg.InputError, match="set1 has no n" if n is None else "as in a quota"):
        jg.fit(jg.Weight(ageing_error=MATRIX, frequencies="estimate"), data)


@pytest.mark.long
def test_weights_that_bear_out_equal_frequencies_only_warn():
    fit = jg.fit(jg.Weight(ageing_error=MATRIX), sampled(CURVE, MATRIX, mortality=0, n=None))
    assert not failed(fit)
    assert [notice.code for notice in fit._notices()] == ["equal_frequencies"]


@pytest.mark.slow
def test_only_sources_with_an_n_have_their_frequencies_estimated():
    a, b = sampled(CURVE, MATRIX), sampled(CURVE, MATRIX, mortality=0, n=np.nan)
    fields = {
        name: np.concatenate([vars(a)[name], vars(b)[name]]) for name in ("weight", "sd", "n")
    }
    data = jg.WeightData(**fields, years=YEARS, ages=AGES, sources=["survey", "port"])
    fit = jg.fit(jg.Weight(ageing_error=MATRIX, multipliers="source"), data, auto=True)
    assert fit.to_dict()["auto"]["applied"][0]["remedy"] == "--frequencies survey=estimate"
    np.testing.assert_allclose(forecast(fit), CURVE, rtol=0.04)
    assert any("equally frequent in port" in line for line in fit.warnings)


def test_stated_frequencies_and_exact_ages_draw_no_warning():
    def warned(**options):
        return assumed_equal(Fitted(jg.Weight(**options), sampled(CURVE, n=None), {}, None))

    assert warned(read_sd=1)
    assert not warned(read_sd=1, frequencies=np.ones(len(AGES)))
    assert not warned(read_sd=1, known_ages="all")
    assert not warned()


def test_n_gives_back_each_years_frequencies(x64):
    rng = np.random.default_rng(0)
    true = 3000 * np.exp(-0.4 * AGES) * rng.lognormal(0, 0.6, (30, 1, len(AGES)))
    n = rng.poisson(true @ MATRIX.probabilities).astype(float)
    found = implied(np.broadcast_to(MATRIX.probabilities, (*n.shape, len(AGES))), n, False)

    def miss(frequencies):
        return np.abs(MATRIX.mean_true_age(frequencies) - MATRIX.mean_true_age(true))

    assert miss(np.asarray(found)).mean() < 0.5 * miss(np.exp(-0.4 * AGES)).mean()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": "spline"}, "unknown mean"),
        ({"mean": "free", "objective": "wt-tpl"}, "fit the curve"),
        ({"mean": "free", "effects": "means"}, "fit the curve"),
        ({"frequencies": "estimate"}, "needs ageing error"),
        ({"read_sd": 1, "frequencies": "estimate", "mortality": "estimate"}, "Drop one"),
        ({"reader": "B"}, "reader needs an ageing_error"),
        ({"reader": "B", "ageing_error": MATRIX}, "a matrix has no readers"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(jg.InputError, match=message):
        jg.Weight(**options)


def test_the_default_is_described_as_it_was_released():
    assert "mean" not in jg.Weight().describe()
    assert dataclasses.replace(jg.Weight(), mean="free").describe()["mean"] == "free"


@pytest.mark.long
def test_the_command_fails_the_check_and_applies_its_remedy(tmp_path, cli):
    weights = sampled(JUVENILE).weight[0, :-AHEAD]
    table = pd.DataFrame(weights, pd.Index(YEARS[:-AHEAD], name="year"), AGES)
    table.to_csv(tmp_path / "w.csv")
    command = ("weight", tmp_path / "w.csv", "--cv", "0.02", "--first-year", "2000")
    text = cli(*command)[1]
    assert "FAILED check, curve" in text
    assert "by read age" in text
    for flags in (["--auto"], ["--mean", "free"]):
        code, out, _ = cli(*command, *flags, "--json")
        result = json.loads(out)
        assert (code, result["model"]["mean"], result["weights_by"]) == (0, "free", "read_age")
        np.testing.assert_allclose(result["forecast"]["estimate"][-1], JUVENILE, rtol=0.04)


@pytest.mark.long
def test_a_reader_is_chosen_from_repeated_reads(tmp_path):
    rng = np.random.default_rng(0)
    true = rng.integers(2, 12, 600)
    cvs = {"read1": 0.05, "read2": 0.05, "read3": 0.2}
    reads = {name: (true * rng.normal(1, cv, 600)).round().clip(0) for name, cv in cvs.items()}
    pd.DataFrame(reads).to_csv(tmp_path / "reads.csv", index=False)

    def agreement(**reader):
        model = jg.Weight(ageing_error={"a": tmp_path / "reads.csv", "b": MATRIX}, **reader)
        return dataclasses.replace(model).ageing_error["a"].averaged().probabilities[8, 8]

    assert agreement(reader="read3") == agreement(reader=3) < 0.5 * agreement()
    with pytest.raises(jg.InputError, match="unknown reader"):
        agreement(reader="nobody")
