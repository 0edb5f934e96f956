"""Formulas with fish of an unknown level."""

import json
import shlex

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxgrowth as jg
from jaxgrowth.results.calls import accepted

slow = pytest.mark.slow
FORMULA = ("linf + k ~ sex", "linf ~ (1 | year)")
TRUTH = {"linf": 70.0, "k": 0.2, "t0": -0.5, "log_linf_sex_M": -0.3, "log_k_sex_M": 0.4}
SHARES = {"F": 0.6, "M": 0.4}


def curve(p, age, male, effect=0.0):
    linf = p["linf"] * np.exp(p["log_linf_sex_M"] * male + effect)
    return linf * -np.expm1(-p["k"] * np.exp(p["log_k_sex_M"] * male) * (age - p["t0"]))


def fish(seed=0, n=480, sd=0.0, males=0.4, read_cv=None):
    """Fish under 35 are unsexed. `males` is their share, or that in each of 12 years."""
    random, year = np.random.default_rng(seed), np.arange(n) % 12
    male = random.random(n) < np.broadcast_to(males, 12)[year]
    share = stats.gamma.pdf(np.arange(30) + 0.5, 3, scale=2)
    age = random.choice(30, n, p=share / share.sum())
    length = curve(TRUTH, age, male, random.normal(0, sd, 12)[year]) * random.normal(1, 0.07, n)
    ages = {"age": age}
    if read_cv:
        reads = np.round(age + read_cv * np.maximum(age, 1) * random.normal(size=(2, n))).clip(0)
        ages = {"read1": reads[0], "read2": reads[1]}
    sex = np.where(length < 35, "U", np.where(male, "M", "F"))
    return pd.DataFrame({"length": length, **ages, "sex": sex, "year": 2000 + year})


def read(table, **options):
    return jg.read_growth(table, **{"unknown_group": "u", "unknown_shares": SHARES} | options)


def densities(p, table, effect):
    """Of each fish as a female and as a male, with the shares of the unsexed."""
    means = [curve(p, table.age.to_numpy(), male, effect) for male in (0, 1)]
    odds = [(table.sex == s) + SHARES[s] * (table.sex == "U") for s in "FM"]
    return [
        share.to_numpy() * stats.norm.pdf(table.length, mean, p["cv"] * mean)
        for share, mean in zip(odds, means, strict=True)
    ]


@pytest.fixture(scope="module")
def table():
    return fish(sd=0.05)


@pytest.fixture(scope="module")
def fit(table):
    return jg.fit(jg.Growth(formula=FORMULA, error="normal-cv"), read(table))


def test_the_fit_is_the_top_of_the_mixture_on_a_dense_grid(fit, table):
    def loglik(p):
        effect = np.linspace(-7, 7, 801)[:, None] * p["sd_log_linf"]
        each = np.log(sum(densities(p, table, effect)) + 1e-300).reshape(801, -1, 12).sum(1)
        prior = stats.norm.logpdf(effect, 0, p["sd_log_linf"]) + np.log(effect[1] - effect[0])
        return special.logsumexp(each + prior, axis=0).sum()

    assert (fit.status, fit.n, fit.warnings) == ("converged", 480, [])
    assert fit.loglik == pytest.approx(loglik(fit.estimate), abs=1e-4)
    for name, se in fit.se.items():
        up, down = (
            loglik(fit.estimate | {name: fit.estimate[name] + h * se}) for h in (1e-3, -1e-3)
        )
        assert abs(up - down) / 2e-3 < 0.02, name
    for name, truth in TRUTH.items():
        assert fit.estimate[name] == pytest.approx(truth, abs=2.5 * fit.se[name]), name


def test_predictions_and_each_fish_survive_saving(fit, table, tmp_path):
    fit.save(tmp_path / "fit.jg")
    again, p = jg.load(tmp_path / "fit.jg"), fit.estimate
    assert again.to_dict() == fit.to_dict()
    assert fit.to_dict()["unknown_group"] == {"label": "U", "shares": SHARES}
    found = again.predict(5, at={"sex": ["F", "M"]})["length"]
    np.testing.assert_allclose(found, curve(p, 5, np.arange(2)), rtol=1e-6)
    with pytest.raises(jg.InputError, match="value of sex"):
        fit.predict(5, at={"sex": "U"})

    effects = np.array([each["estimate"] for each in fit.to_dict()["effects"]])
    female, male = densities(p, table, effects[table.year - 2000])
    listed = again.fish()
    males = listed[listed.sex == "M"].set_index("row")["count"].reindex(table.index + 1).fillna(0)
    np.testing.assert_allclose(males, male / (female + male), atol=0.02)
    assert listed["count"].sum() == pytest.approx(480)


def test_years_are_compared_at_the_same_ratio_of_the_sexes(fit):
    drifting = fish(males=np.linspace(0.05, 0.75, 12), sd=0.02)
    fit = jg.fit(fit.model, read(drifting))
    own = fit.to_frame("groups")["linf"]
    (points,) = fit.plot("groups").axes[0].lines
    effects = fit.to_frame("effects")
    assert stats.linregress(range(12), np.log(own)).slope < -0.008
    assert abs(stats.linregress(range(12), np.log(points.get_ydata())).slope) < 0.004
    np.testing.assert_allclose(np.diff(np.log(points.get_ydata())), np.diff(effects["estimate"]))
    assert effects["se"].between(1e-3, fit.estimate["sd_log_linf"]).all()


@pytest.mark.parametrize(
    ("labels", "unknown"), [({"U": ""}, "NA"), ({"F": 2, "M": 1, "U": 3}, 3), ({"U": "?"}, "?")]
)
def test_other_spellings_give_the_same_columns(table, labels, unknown):
    model = jg.Growth(formula=FORMULA)
    data = accepted(model, jg.read_growth(table.replace(labels), unknown_group=unknown))[1]
    assert np.isnan(data.covariates["sex"]).tolist() == (table.sex == "U").tolist()
    assert (data._mixture.shares, np.isnan(data.length).any()) == ((0.5, 0.5), False)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (None, {}, "needs --by, or a --formula"),
        ("k ~ year", {}, "no factor of the formula has 'u'"),
        ("k ~ sex", {"unknown_group": "J"}, r"sex is 'F', 'M', 'U'"),
        ("k ~ sex", {"unknown_group": "U,M"}, "from 2 to 12 other values"),
        ("k ~ sex", {"unknown_shares": {"F": 1}}, "for each of 'F', 'M'"),
        ("k ~ sex + (1 | sex:year)", {}, "cannot also name the groups"),
    ],
)
def test_what_cannot_be_had_is_refused(table, formula, options, message):
    with pytest.raises(jg.InputError, match=message):
        jg.fit(jg.Growth(formula=formula), read(table, **options))


def test_the_advice_of_a_fit_by_sex_keeps_the_unsexed():
    table = fish().assign(year=lambda t: t.year % 3)
    table["length"] *= np.where(table.year == 1, 1.1, 1)
    fits = jg.fit(jg.Growth(), read(table, by="sex"))
    (check,) = (check for check in fits.checks if check.name == "groups")
    flag, formula, *rest = shlex.split(check.remedy)
    assert (flag, rest) == ("--formula", ["in", "place", "of", "--by"])
    names = jg.Growth(formula=formula).bind(read(table))[0].parameters()
    assert {"log_linf_sex_M", "log_linf_year_1"} <= set(names)
    assert "log_linf_sex_U" not in names


@slow
@pytest.mark.parametrize(
    ("formula", "read_cv", "sd"),
    [(FORMULA[:1], None, 0), (FORMULA[:1], 0.1, 0), (FORMULA, None, 0.05)],
    ids=["known", "classes", "years"],
)
def test_intervals_cover_the_truth(formula, read_cv, sd):
    model = jg.Growth(formula=formula, error="normal-cv")
    each = [accepted(model, read(fish(i, sd=sd, read_cv=read_cv)))[1].bare() for i in range(300)]
    fits = jg.fit(model, jax.tree.map(lambda *a: np.stack(a), *each))
    assert fits.ok
    for name, truth in TRUTH.items():
        low, high = fits.interval()[name]
        if sd:  # Student's t on 12 years widens the whole curve's intervals, by design
            assert np.mean((low < truth) & (truth < high)) > 0.91, name
            low, high = (fits.estimate[name] + z * fits.se[name] for z in (-1.96, 1.96))
        assert 0.91 < np.mean((low < truth) & (truth < high)) < 0.985, name
        assert abs(fits.estimate[name].mean() - truth) < 0.25 * fits.se[name].mean(), name


@slow
def test_other_intervals_and_the_posterior_agree_with_wald(fit, table):
    wald = fit.interval()
    others = [fit.interval(method=m, replicates=200) for m in ("robust", "bootstrap", "profile")]
    others.append(jg.sample(fit.model, read(table)).interval())
    for found in others:
        for name in ("linf", "log_k_sex_M"):
            assert found[name] == pytest.approx(wald[name], abs=0.3 * np.ptp(wald[name])), name


@slow
def test_compare_fits_every_reduction_to_the_same_fish(cli, tmp_path):
    fish().replace({"U": ""}).to_csv(path := tmp_path / "fish.csv", index=False)
    flags = ("--formula", FORMULA[0], "--unknown-group", "NA", "--error", "normal-cv", "--json")
    found = json.loads(cli("compare", path, *flags)[1])
    assert (found["best"], [each["n"] for each in found["models"].values()]) == ("full", [480] * 4)
