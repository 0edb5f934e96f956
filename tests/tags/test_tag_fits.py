"""Fits to tags: published results, exact cases, statuses, checks and their remedies."""

import dataclasses
import json

import jax
import numpy as np
import pytest
from scipy import stats

import jaxgrowth as jg

FABENS, FRANCIS = jg.Tags(), jg.Tags(method="francis")
FULL = jg.Tags(with_="bias,season,outliers", reference_lengths=(250, 400))
TRUTH = {"g_alpha": 50, "g_beta": 22, "s": 4, "nu": 0.25, "m": -3, "u": 0.7, "w": 0.98, "p": 0.04}


def tagged(n=200, l1=None, dt=None, seed=0):
    """Fabens's model, with linf 520, k 0.2 and sigma 6."""
    random = np.random.default_rng(seed)
    l1 = random.uniform(200, 450, n) if l1 is None else np.full(n, l1)
    dt = random.exponential(1, n) if dt is None else np.full(n, dt)
    l2 = l1 + (520 - l1) * -np.expm1(-0.2 * dt) + 6 * random.normal(size=n)
    return jg.TagData(l1, l2, dt, t1=random.uniform(2010, 2014, n))


def failed(fit):
    return {check.name for check in fit.checks if not check.passed}


@pytest.mark.parametrize(
    ("name", "terms", "fix", "status"),
    [
        ("kenai_fabens", None, None, "converged"),
        ("bonito_fabens_no_asymptote", None, None, "no_asymptote"),
        pytest.param("bonito_grotag_s", "", {"nu": 0}, "no_asymptote", marks=pytest.mark.slow),
        ("bonito_grotag_nu", "", None, "converged"),
        ("bonito_grotag_nu_m_season", "bias,season", None, "converged"),
        ("bonito_grotag_full", "bias,season,outliers", None, "converged"),
    ],
)
def test_reference_fits(shared, name, terms, fix, status):
    reference = json.loads((shared / "reference" / "life_history.json").read_text("utf-8"))[name]
    francis = jg.Tags(method="francis", with_=terms, reference_lengths=(35, 55))
    fit = jg.fit(FABENS if terms is None else francis, shared / reference["csv"], fix=fix)
    assert (fit.status, fit.n) == (status, reference["n"])
    assert fit.loglik == pytest.approx(reference["loglik"], abs=1e-5)
    values = fit.derived | fit.estimate
    for key, value in reference["estimates"].items():
        expected = np.nan if key == "linf" and value < 0 else value
        assert values[key] == pytest.approx(expected, rel=5e-4, nan_ok=True), key
    if not reference.get("at_bound"):  # nls has the expected information, and n - 2 for n
        for key, se in (reference["se"] or {}).items():
            assert fit.se[key] == pytest.approx(se, rel=0.02 if terms is None else 2e-3), key
    assert ("no asymptote" in "".join(fit.warnings[:1])) or status == "converged"


def test_the_density_is_that_of_francis(x64):
    data, p = jg.simulate(FULL, TRUTH, like=tagged()), TRUTH
    linf = (400 * p["g_alpha"] - 250 * p["g_beta"]) / (p["g_alpha"] - p["g_beta"])
    k = -np.log(1 + (p["g_alpha"] - p["g_beta"]) / (250 - 400))
    phi = [p["u"] * np.sin(2 * np.pi * (t - p["w"])) for t in (data.t1, data.t1 + data.dt)]
    mu = (linf - data.l1) * (1 - np.exp(-k * (data.dt + (phi[1] - phi[0]) / (2 * np.pi))))
    gain = data.l2 - data.l1
    sound = stats.norm.pdf(gain, mu + p["m"], np.hypot(p["nu"] * np.maximum(mu, 0), p["s"]))
    expected = np.log((1 - p["p"]) * sound + p["p"] / np.ptp(gain)).sum()
    assert jax.jit(jg.density(FULL, data).loglik)(TRUTH) == pytest.approx(expected, rel=1e-9)


def test_units_row_order_and_tallies_change_nothing():
    data = tagged(100)
    fit = jg.fit(FABENS, data)
    other = jg.fit(FABENS, jg.TagData(data.l1[::-1] / 1000, data.l2[::-1] / 1000, data.dt[::-1]))
    assert other.estimate["linf"] * 1000 == pytest.approx(fit.estimate["linf"], rel=1e-5)
    twice = jg.fit(FABENS, dataclasses.replace(data, count=np.full(100, 2)))
    assert twice.loglik == pytest.approx(2 * fit.loglik)
    assert twice.se["k"] == pytest.approx(fit.se["k"] / 2**0.5, rel=1e-4)
    assert not fit.warnings


def test_data_that_cannot_tell_say_so():
    data = tagged()
    for model, fish, status in (
        (FABENS, tagged(2), "too_few_data"),
        (FABENS, tagged(l1=300.0, dt=1.0), "not_identified"),
        (FABENS, tagged(dt=40.0), "not_identified"),
        (FABENS, jg.TagData(data.l2, data.l1, data.dt), "undefined"),
        (jg.Tags(with_="bias,season"), tagged(dt=1.0), "not_identified"),
    ):
        assert jg.fit(model, fish).status == status
    assert "only 5 fish" in "".join(jg.fit(FABENS, tagged(5)).warnings)
    assert "no upper 95% limit" in "".join(jg.fit(FABENS, tagged(dt=0.01, seed=1)).warnings)
    assert "little about the season" in "".join(
        jg.fit(jg.Tags(with_="bias,season"), tagged(dt=0.999)).warnings
    )


@pytest.mark.slow
def test_the_remedies_lead_to_the_truth():
    data = jg.simulate(FULL, TRUTH, like=tagged(1000))
    model = jg.Tags(reference_lengths=(250, 400))
    assert {"outliers", "spread"} <= failed(jg.fit(model, data))
    fit = jg.fit(model, data, auto=True)
    assert not failed(fit) and fit.model.with_ == FULL.with_
    for name, value in TRUTH.items():
        error = fit.estimate[name] - value
        assert abs((error + 0.5) % 1 - 0.5 if name == "w" else error) < 3 * fit.se[name], name


def test_each_check_finds_its_own_fault():
    data = tagged(250)
    gain = (520 - data.l1) * -np.expm1(-0.2 * data.dt)
    wave = np.sin(2 * np.pi * (data.t1 + data.dt)) - np.sin(2 * np.pi * data.t1)
    for name, change in {
        "outliers": 90.0 * (np.arange(250) == 7),
        "spread": 0.3 * gain * np.random.default_rng(1).normal(size=250),
        "bias": -6.0,
        "season": 0.02 * (520 - data.l1) * wave,
        "shape": -1e-3 * (data.l1 - 325) ** 2 * data.dt,
    }.items():
        assert name in failed(jg.fit(FABENS, dataclasses.replace(data, l2=data.l2 + change))), name


def test_clusters_answer_repeated_fish(cli, tmp_path):
    data, path = tagged(100), tmp_path / "tags.csv"
    rows = [f"T{i},{data.l1[i]},{data.l2[i]},{data.dt[i]}" for i in range(100)]
    path.write_text("\n".join(["tag,l1,l2,dt", *rows, *rows]))
    once = jg.fit(FABENS, data, intervals="robust")
    plain, clustered, single = (
        json.loads(cli("tags", path, "--json", *flags)[1])
        for flags in ([], ["--cluster", "tag"], ["--one-per-fish"])
    )
    assert "Add --cluster tag, or --one-per-fish" in plain["warnings"][0]
    assert not clustered["warnings"] and not single["warnings"] and single["n"] == 100
    assert clustered["parameters"]["k"]["se"] == pytest.approx(once.se["k"], rel=0.03)


def test_a_fit_is_written_saved_and_predicts(tmp_path):
    fit = jg.fit(FABENS, tagged())
    linf, k, _ = fit.estimate.values()
    assert fit.predict(300, 2).growth[0] == pytest.approx((linf - 300) * (1 - np.exp(-2 * k)))
    fit.save(tmp_path / "fit.jg")
    loaded = jg.load(tmp_path / "fit.jg")
    assert repr(loaded) == repr(fit) and loaded.fish().equals(fit.fish())
    loaded.write(tmp_path / "out")
    assert {"report.html", "curve.png", "fish.csv"} <= {
        p.name for p in (tmp_path / "out").iterdir()
    }


def test_compare_ranks_the_same_fish_only():
    data = jg.simulate(FULL, TRUTH | {"p": 0}, like=tagged())
    models = {"fabens": FABENS, "francis": FRANCIS, "season": jg.Tags(with_="bias,season")}
    assert jg.compare(models, data).best == "season"
    undated = dataclasses.replace(data, t1=np.where(np.arange(200) < 5, np.nan, data.t1))
    assert not jg.compare(models, undated).ranked


@pytest.mark.slow
def test_a_posterior_agrees_with_the_fit_and_admits_a_missing_asymptote(tmp_path):
    data = tagged()
    fit, posterior = jg.fit(FABENS, data), jg.sample(FABENS, data)
    assert posterior.converged and not posterior.warnings
    for name, se in fit.se.items():
        assert posterior.median[name] == pytest.approx(fit.estimate[name], abs=0.3 * se)
        assert posterior.sd[name] == pytest.approx(se, rel=0.1)
    posterior.save(tmp_path / "posterior.jg")
    growth = jg.load(tmp_path / "posterior.jg").predict(300).growth[0]
    assert growth == pytest.approx(fit.predict(300).growth[0], rel=0.005)
    straight = data.l1 + 0.1 * data.l1 * data.dt + np.random.default_rng(1).normal(0, 6, 200)
    warnings = jg.sample(FABENS, dataclasses.replace(data, l2=straight)).warnings
    assert "no asymptote" in "".join(warnings)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--method fabens --with bias", "needs --method francis"),
        ("--with tides", "bias, season, outliers"),
        ("--reference-lengths 35", "two different lengths"),
        ("--with season", "--t1"),
        ("--curve gompertz", "needs --otoliths"),
        ("--l1 l2 --l2 l2", "used twice"),
    ],
)
def test_flags_that_cannot_work(cli, tmp_path, flags, words):
    (tmp_path / "tags.csv").write_text("l1,l2,dt\n30,35,0.5\n32,36,0.7\n")
    status, _, errors = cli("tags", tmp_path / "tags.csv", *flags.split())
    assert status == 2 and words in errors
