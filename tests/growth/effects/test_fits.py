"""Fits with formulas to simulated fish. Most share one model and one shape."""

import json

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import simulate_one, space_of

slow = pytest.mark.slow
FORMULA = ("k ~ warmth", "linf ~ (1 | lake)")
MODEL = jg.Growth(formula=FORMULA)
CURVE = {"linf": 400.0, "k": 0.3, "t0": -0.5}
TRUTH = CURVE | {"log_k_warmth": 0.1, "sd_log_linf": 0.08, "sigma": 12.0}
GAMMA = {"cv": 0.08, "shape": 4.0, "scale": 1.2, "read_cv": 0.15}


def curve(p, age, warmth=0.0, effect=0.0):
    k = p["k"] * np.exp(p.get("log_k_warmth", 0) * warmth)
    return p["linf"] * np.exp(effect) * -np.expm1(-k * (age - p["t0"]))


def lakes(sd=0.08, seed=0):
    random, lake = np.random.default_rng(seed), np.arange(12).repeat(10)
    age, warmth = random.integers(1, 10, len(lake)), 1 + np.linspace(-2, 2, 12)[lake]
    length = curve(TRUTH, age, warmth, random.normal(0, sd, 12)[lake])
    names = np.array([f"<b>{i:02}" for i in lake])
    length += random.normal(0, 12, len(lake))
    return {"length": length, "age": age, "warmth": warmth, "lake": names}


def on_a_grid(p, table):
    """The log density of each lake's fish and effect, on a fine grid of effects."""
    effect = np.linspace(-8, 8, 4001)[:, None] * p["sd_log_linf"]
    mean = curve(p, table["age"], table["warmth"], effect)
    each = stats.norm.logpdf(table["length"], mean, p["sigma"]).reshape(len(effect), 12, 10).sum(2)
    return effect, each + stats.norm.logpdf(effect, 0, p["sd_log_linf"]) + np.log(
        effect[1] - effect[0]
    )


@pytest.fixture(scope="module")
def fit():
    return jg.fit(MODEL, lakes())


def test_the_fit_is_the_top_of_the_likelihood_on_a_dense_grid(fit):
    def loglik(p):
        return special.logsumexp(on_a_grid(p, lakes())[1], axis=0).sum()

    assert fit.status == "converged"
    assert fit.loglik == pytest.approx(loglik(fit.estimate), abs=1e-5)
    for name, se in fit.se.items():
        up, down = (
            loglik(fit.estimate | {name: fit.estimate[name] + h * se}) for h in (1e-3, -1e-3)
        )
        assert abs(up - down) / 2e-3 < 0.02, name


def test_groups_have_their_posterior_means_and_predictions_follow_at(fit):
    p, (effect, joint) = fit.estimate, on_a_grid(fit.estimate, lakes())
    means, groups = (special.softmax(joint, axis=0) * effect).sum(0), fit.to_frame("groups")
    np.testing.assert_allclose(groups["linf"], p["linf"] * np.exp(means), rtol=1e-6)
    assert (groups["linf_lower"] < groups["linf"]).all()
    named = fit.predict([2, 8], at={"warmth": 3, "lake": "<b>04"})
    np.testing.assert_allclose(named["length"], curve(p, np.array([2, 8]), 3, means[4]), rtol=1e-6)
    new = fit.predict([2, 8])
    np.testing.assert_allclose(new["length"], curve(p, np.array([2, 8]), 1.0), rtol=1e-6)
    between = 1.96 * p["sd_log_linf"] * new["length"]
    assert (new["prediction_upper"] - new["length"] > between).all()
    with pytest.raises(jg.InputError, match="value of lake in at"):
        fit.predict(2, at={"lake": "Mud"})


def test_the_order_of_rows_and_the_origin_of_a_covariate_change_nothing(fit):
    order = np.random.default_rng(1).permutation(120)
    table = {name: values[order] for name, values in lakes().items()}
    moved = jg.fit(MODEL, table | {"warmth": table["warmth"] + 2000})
    assert moved.status == "converged"
    assert moved.loglik == pytest.approx(fit.loglik, abs=1e-6)
    assert moved.se["log_k_warmth"] == pytest.approx(fit.se["log_k_warmth"], rel=1e-3)
    assert any("write I(warmth - 2001)" in warning for warning in moved.warnings)


def test_a_variance_of_zero_is_a_result():
    table = lakes(sd=0)
    left = (table["length"] - curve(TRUTH, table["age"], table["warmth"])).reshape(12, 10)
    fit = jg.fit(MODEL, table | {"length": table["length"] - left.mean(1).repeat(10)})
    assert (fit.status, fit.estimate["sd_log_linf"]) == ("converged", 0)
    assert np.isfinite([fit.se["linf"], fit.se["log_k_warmth"]]).all()
    assert any("sd_log_linf is 0" in warning for warning in fit.warnings)
    mean = curve(fit.estimate, table["age"], table["warmth"])
    plain = stats.norm.logpdf(fit.data.length, mean, fit.estimate["sigma"]).sum()
    assert fit.loglik == pytest.approx(plain, abs=1e-4)


def test_a_fit_is_saved_and_reported(fit, tmp_path):
    fit.save(tmp_path / "fit")
    again = jg.load(tmp_path / "fit")
    assert again.to_dict() == fit.to_dict()
    assert list(fit.to_dict()["model"]["formula"]) == list(FORMULA)
    assert again.predict(5, at={"lake": "<b>01"}).equals(fit.predict(5, at={"lake": "<b>01"}))
    fit.write(tmp_path / "out")
    assert {"groups.png", "covariates.png", "group_curves.csv"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }
    assert "<b>01" not in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_a_column_that_the_formula_lacks_fails_a_check_and_its_remedy_works(fit):
    assert all(check.passed for check in fit.checks)
    table, male = lakes(), np.arange(120) % 2
    table |= {"sex": np.array(["F", "M"])[male], "length": table["length"] * (1 - 0.1 * male)}
    (failed,) = (check for check in jg.fit(MODEL, table).checks if check.name == "groups")
    assert failed.remedy == "--formula 'linf + k ~ factor(sex)'"
    mended = jg.Growth(formula=[*FORMULA, "linf + k ~ factor(sex)"]).bind(jg.read_growth(table))[0]
    assert "log_linf_sex_M" in mended.parameters()


@pytest.mark.parametrize(
    ("options", "more"),
    [
        (
            {"formula": [*FORMULA, "scale ~ warmth"]},
            {"log_scale_warmth": -0.2},
        ),
        pytest.param(
            {"formula": ["k ~ warmth", "linf + k ~ (1 | lake)"]},
            {"sd_log_k": 0.15, "cor_linf_k": -0.5},
            marks=slow,
        ),
        pytest.param(
            {"formula": [*FORMULA, "scale ~ warmth"], "ages": "continuous"},
            {"log_scale_warmth": -0.2},
            marks=slow,
        ),
    ],
    ids=["classes", "correlated", "continuous"],
)
def test_with_latent_ages_the_score_has_mean_zero_under_the_simulator(options, more):
    groups = 2000 if "log_scale_warmth" in more else 600
    lake, values = np.arange(groups).repeat(4), TRUTH | GAMMA | more
    reads = np.tile([[1.0, 2], [5, np.nan], [9, 10], [31, 30]], (groups, 1))
    columns = {"lake": lake, "warmth": np.random.default_rng(0).normal(0, 0.5, len(lake))}
    like = jg.GrowthData(np.linspace(50, 400, len(lake)), reads, covariates=columns)
    model, like = jg.Growth(**options).bind(like)
    del values["sigma"]

    @compiled
    def scores(model, like, values):
        sample = model.prepare(simulate_one(model, values, like, jax.random.key(1)))
        space = space_of(model, sample)
        x, state = space.pack(values), model.initial_state(values, sample)
        steps = 1e-5 * np.vstack([np.eye(len(x)), -np.eye(len(x))])
        each = jax.lax.map(
            lambda h: model.integrator()._pointwise(space.unpack(x + h), sample, state)[0], steps
        )
        return (each[: len(x)] - each[len(x) :]) / 2e-5

    each = np.asarray(scores(model, jg.GrowthData(**vars(like) | {"count": None}), values))
    each = each[:, :groups]
    assert np.all(np.abs(each.mean(1)) < 3.5 * each.std(1) / groups**0.5)


def sexes(count, seed=0):
    """Males die much younger, and the sexes grow alike."""
    random, male = np.random.default_rng(seed), np.arange(count) % 2
    age = random.gamma(4, np.where(male, 0.9, 2.2)).astype(int)
    length = curve(CURVE | {"k": 0.15}, age) * random.normal(1, 0.1, count)
    reads = np.round(age + np.maximum(age, 1) * random.normal(0, 0.2, (2, count))).clip(0)
    sex = np.array(["F", "M"])[male]
    return {"length": length.round(), "read1": reads[0], "read2": reads[1], "sex": sex}


@slow
def test_a_formula_for_the_ages_alone_draws_no_curve_by_covariate():
    fit = jg.fit(jg.Growth(formula="scale ~ sex"), sexes(400))
    captions = {plot.name: plot.caption for plot in fit._document().plots}
    assert "covariates" not in captions
    assert captions["curve"].startswith("The population's curve.")
    assert not fit.plot("curve").axes[0].get_legend().get_title().get_text()


@slow
def test_ages_that_differ_fail_a_check_and_auto_removes_the_false_effect():
    model, table = jg.Growth(formula="linf ~ sex"), sexes(8000)
    fit = jg.fit(model, table)
    assert fit.estimate["log_linf_sex_M"] < -3 * fit.se["log_linf_sex_M"]
    assert (fit.checks[0].name, fit.checks[0].remedy) == ("ages", "--formula 'scale ~ sex'")
    mended = jg.fit(model, table, auto=True)
    assert mended.model.formula == ("linf ~ sex", "scale ~ sex")
    assert abs(mended.estimate["log_linf_sex_M"]) < 2.5 * mended.se["log_linf_sex_M"]
    assert all(check.passed for check in mended.checks)


@slow
def test_a_batch_from_the_simulator_recovers_the_truth(fit):
    fits = jg.fit(MODEL, jg.simulate(MODEL, TRUTH, like=fit.data, replicates=200))
    assert fits.ok
    for name, (low, high) in fits.interval().items():
        assert 0.9 < np.mean((low < TRUTH[name]) & (TRUTH[name] < high)) <= 0.99, name


@slow
@pytest.mark.parametrize("method", ["profile", "bootstrap", "robust"])
def test_other_intervals_are_like_wald_intervals(fit, method):
    found, wald = fit.interval(method=method, replicates=200), fit.interval()
    for name in ("linf", "log_k_warmth", "sd_log_linf"):
        assert found[name] == pytest.approx(wald[name], abs=0.4 * np.ptp(wald[name])), name


@slow
def test_the_posterior_lies_about_the_fit(fit, tmp_path):
    posterior = jg.sample(MODEL, lakes())
    assert posterior.ok
    for name, se in fit.se.items():
        assert np.median(posterior.draws[name]) == pytest.approx(fit.estimate[name], abs=se), name
    at = {"lake": "<b>04", "warmth": 0}
    ours, theirs = posterior.predict(6, at=at), fit.predict(6, at=at)
    assert ours["length"][0] == pytest.approx(theirs["length"][0], abs=0.5 * theirs["se"][0])
    assert ours["sd"][0] == pytest.approx(theirs["se"][0], rel=0.3)
    posterior.save(tmp_path / "posterior")
    jg.load(tmp_path / "posterior").write(tmp_path / "out")
    assert (tmp_path / "out" / "groups.png").exists()


@slow
def test_compare_leaves_out_each_term_and_keeps_the_same_fish(cli, tmp_path):
    rows = [",".join(map(str, row)) for row in zip(*lakes().values(), strict=True)]
    (path := tmp_path / "lakes.csv").write_text(
        "\n".join(["length,age,warmth,lake", *rows, "300,5,,<b>01"])
    )
    status, out, _ = cli("compare", path, *(f"--formula={text}" for text in FORMULA), "--json")
    found = json.loads(out)
    assert (status, found["ranked"]) == (0, True)
    assert (found["best"], len(found["models"])) == ("full", 4)


@slow
def test_the_bundled_study_runs(tmp_path):
    study = jg.run_study("temperature", out=tmp_path, replicates=2)
    assert study.ok


@slow
def test_a_group_is_reported_at_its_highest_mode():
    """With tight lengths and poor reads, a lake whose fish are all a year out fits locally."""
    random, lake = np.random.default_rng(0), np.arange(10).repeat(50)
    age, effect = np.floor(random.gamma(3, 2, 500)), random.normal(0, 0.5, 10)
    length = 400 * -np.expm1(-0.3 * np.exp(effect)[lake] * (age + 1)) * random.normal(1, 0.03, 500)
    error = 0.25 * np.maximum(age, 1)[:, None] * random.standard_normal((500, 2))
    reads = np.maximum(np.round(age[:, None] + error), 0)
    data = jg.GrowthData(length, reads, covariates={"lake": lake})
    fit = jg.fit(jg.Growth(formula="k ~ (1 | lake)"), data)
    assert fit.converged
    assert not any("rough" in warning or "check failed" in warning for warning in fit.warnings)
    found = fit._curves.modes.mean[0, 0, :10] * fit.estimate["sd_log_k"]
    np.testing.assert_allclose(found - found.mean(), effect - effect.mean(), atol=0.05)
