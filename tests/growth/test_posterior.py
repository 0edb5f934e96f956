"""Growth posteriors and their comparison. The tests share two models, and so their programs."""

import json

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, init_to_value
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.engine.mcmc.diagnostics import ess_of_sd, summarise
from jaxgrowth.growth.results.posterior import GrowthPosterior

N = 80
ORDINARY = jg.Growth(error="lognormal", ages="first")
MEASURED = jg.Growth(error="lognormal", read_error="lognormal", true_age="uniform")
PRIORS = "hatch-jiao"

_rng = np.random.default_rng(3)
AGE = _rng.uniform(0.7, 12, N)
LENGTH = 500 * -np.expm1(-0.3 * (AGE + 1.5)) * _rng.lognormal(0, 0.08, N)
READS = AGE[:, None] * _rng.lognormal(0, 0.15, (N, 2))
TWICE = np.r_[:N, :10]  # so that some rows have counts
FISH = jg.GrowthData(LENGTH[TWICE], READS[TWICE])


@pytest.fixture(scope="module")
def ordinary():
    return jg.sample(ORDINARY, FISH, priors=PRIORS, seed=1)


@pytest.fixture(scope="module")
def measured():
    return jg.sample(MEASURED, FISH, priors=PRIORS, seed=1)


def curve(draws, age):
    linf, k, t0 = (np.asarray(draws[name])[..., None] for name in ("linf", "k", "t0"))
    return linf * -np.expm1(-k * (age - t0))


def explicit_ages():
    """Hatch & Jiao's model as they wrote it, with each true age a parameter."""
    linf = numpyro.sample("linf", dist.Uniform(300, 1200))
    k = numpyro.sample("k", dist.Uniform(0, 1))
    t0 = numpyro.sample("t0", dist.Uniform(-3, 1))
    sigma = numpyro.sample("sigma", dist.Uniform(0.0001, 10))
    read_cv = numpyro.sample("read_cv", dist.Uniform(0.0001, 10))
    middle = FISH.reads.mean(1)
    age = numpyro.sample("age", dist.Uniform(np.maximum(middle - 4, 0), middle + 4))
    mean = jnp.log(linf * -jnp.expm1(-k * (age - t0)))
    numpyro.sample("length", dist.LogNormal(mean, sigma), obs=FISH.length)
    numpyro.sample("reads", dist.LogNormal(jnp.log(age)[:, None], read_cv), obs=FISH.reads)


@pytest.fixture(scope="module")
def explicit(measured):
    start = init_to_value(values={**measured.median, "age": FISH.reads.mean(1)})
    kernel = NUTS(explicit_ages, init_strategy=start, target_accept_prob=0.9)
    with jax.enable_x64(True):
        mcmc = MCMC(kernel, num_warmup=500, num_samples=4000, progress_bar=False)
        mcmc.run(jax.random.key(0))
        return jax.tree.map(np.asarray, mcmc.get_samples(group_by_chain=True))


def test_integrating_ages_out_gives_the_posterior_with_explicit_ages(measured, explicit):
    assert measured.converged
    for name, draws in measured.draws.items():
        a, b = summarise(draws), summarise(explicit[name])
        assert abs(a.mean - b.mean) < 4 * np.hypot(a.mcse, b.mcse)
        error = np.sqrt(0.5 / ess_of_sd(draws) + 0.5 / ess_of_sd(explicit[name]))
        assert abs(np.log(a.sd / b.sd)) < 4 * error


def test_each_fish_has_the_age_that_explicit_sampling_gives(measured, explicit):
    fish, ages = measured.fish(), summarise(explicit["age"])
    # Our own error, from 1,000 draws of the parameters, is under 0.02 SD.
    assert np.all(abs(fish["age"] - ages.mean) < 4.5 * np.hypot(ages.mcse, 0.02 * ages.sd))
    inside = (explicit["age"] > fish["age_lower"].values) & (
        explicit["age"] < fish["age_upper"].values
    )
    assert inside.mean() == pytest.approx(0.95, abs=0.005)


def test_the_conditional_dic_and_p_are_those_of_explicit_ages(measured, explicit):
    def deviance(p):
        sigma, read_cv, age = np.asarray(p["sigma"])[..., None], np.asarray(p["read_cv"]), p["age"]
        lengths = stats.lognorm.logpdf(FISH.length, sigma, scale=curve(p, age))
        reads = stats.lognorm.logpdf(FISH.reads, read_cv[..., None, None], scale=age[..., None])
        return -2 * (lengths.sum(-1) + reads.sum((-1, -2)))

    found, each = measured.check(conditional=True), deviance(explicit)
    error = 4 * np.hypot(summarise(each).mcse, each.std() / 1000**0.5)
    assert found["mean_deviance"] == pytest.approx(each.mean(), abs=error)
    plug_in = deviance({name: a.mean((0, 1)) for name, a in explicit.items()})
    assert found["p_d"] == pytest.approx(each.mean() - plug_in, abs=error)
    z = np.log(FISH.length / curve(explicit, explicit["age"])) / explicit["sigma"][..., None]
    assert found["p"] == pytest.approx(stats.chi2.sf((z**2).sum(-1), len(TWICE)).mean(), abs=0.07)


def test_the_predictive_p_with_ages_integrated_out(measured):
    """By brute force, with each fish's age given its reads on an even grid."""
    middle = FISH.reads.mean(1, keepdims=True)
    age = np.linspace(np.maximum(middle - 4, 1e-3), middle + 4, 400, axis=1)[..., 0]
    observed = []
    for i in range(0, 1000, 5):
        p = {name: draws[0, i] for name, draws in measured.draws.items()}
        share = np.exp(
            -0.5 * (np.log(FISH.reads[:, None] / age[..., None]) ** 2).sum(-1) / p["read_cv"] ** 2
        )
        share /= share.sum(1, keepdims=True)
        centre = np.log(curve(p, age))
        mean = (share * centre).sum(1)
        variance = p["sigma"] ** 2 + (share * centre**2).sum(1) - mean**2
        observed.append(((np.log(FISH.length) - mean) ** 2 / variance).sum())
    ours, replicated = measured._checks.chi2.T
    assert ours.mean() == pytest.approx(
        np.mean(observed), abs=4 * ours.std() * (1 / 200 + 1e-3) ** 0.5
    )
    assert replicated.mean() == pytest.approx(len(TWICE), abs=4 * replicated.std() / 1000**0.5)


@pytest.mark.versions
def test_criteria_are_those_of_each_fish_and_of_arviz(ordinary):
    draws, found = ordinary.draws, ordinary.criteria
    mean = curve(draws, FISH.reads[:, 0])
    loglik = stats.lognorm.logpdf(FISH.length, draws["sigma"][..., None], scale=mean)
    lppd = np.log(np.exp(loglik).mean((0, 1)))
    assert found["waic"] == pytest.approx(-2 * (lppd - loglik.var((0, 1))).sum())
    at_mean = stats.lognorm.logpdf(
        FISH.length, ordinary.mean["sigma"], scale=curve(ordinary.mean, FISH.reads[:, 0])
    )
    assert found["dic"] == pytest.approx(-4 * loglik.sum(-1).mean() + 2 * at_mean.sum())
    kl = np.log(np.exp(-loglik).mean((0, 1))) + loglik.mean((0, 1))
    np.testing.assert_allclose(ordinary.fish()["influence"], (1 + (1 - np.exp(-2 * kl)) ** 0.5) / 2)

    exported = ordinary.to_arviz(log_likelihood=True)
    np.testing.assert_array_equal(exported["posterior"]["k"], draws["k"])
    loo = arviz.loo(exported)
    assert found["looic"] == pytest.approx(
        -2 * (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo), abs=0.02
    )


def test_bands_hold_their_share(ordinary):
    bands = ordinary.predict([1, 10], level=0.8)
    mean, sigma = curve(ordinary.draws, np.array([1, 10])), ordinary.draws["sigma"][..., None]
    for side, share in (("lower", 0.1), ("upper", 0.9)):
        np.testing.assert_allclose((mean < bands[side].values).mean((0, 1)), share, atol=0.02)
        below = stats.lognorm.cdf(bands[f"prediction_{side}"].values, sigma, scale=mean)
        np.testing.assert_allclose(below.mean((0, 1)), share, atol=0.005)
    np.testing.assert_allclose(bands["scatter"], ordinary.median["sigma"], rtol=0.01)


def test_dropping_an_influential_fish_gives_the_posterior_without_it(ordinary):
    spoilt = jg.GrowthData(np.r_[FISH.length, 150], np.r_[FISH.reads, [[11, 11]]])
    posterior = jg.sample(ORDINARY, spoilt, priors=PRIORS)
    assert posterior.fish()["influence"].idxmax() == len(TWICE)
    table = posterior.influence([0.99, 0.50001])
    assert table["dropped"].tolist() == [1, len(TWICE) + 1]
    assert table["status"].tolist() == ["converged", "too_few_data"]
    assert table["ages (fish)"][0] == "11 (1)"
    change = 100 * (1 - ordinary.median["sigma"] / posterior.median["sigma"])
    assert table["sigma %"][0] == pytest.approx(change, abs=0.7)


def test_symmetric_errors_give_a_slant_on_each_side_equally():
    """The published prior on sigma pushes the slant away from 0, into two modes."""
    age, z = np.meshgrid(np.arange(1.0, 13), stats.norm.ppf((np.arange(40) + 0.5) / 40))
    length = 59.72 * -np.expm1(-0.16 * (age + 2.5)) * np.exp(0.05 * z)
    fish = jg.GrowthData(length.ravel(), age.ravel(), count=np.full(age.size, 60))
    model = jg.Growth(error="log-skew-t")
    slant = jg.sample(model, fish, priors="lopez-quintero", sampler="independence").draws["slant"]
    assert slant.std() > 0.15
    assert np.mean(slant > 0) == pytest.approx(0.5, abs=0.1)


def test_a_prior_that_excludes_the_data_is_named():
    posterior = jg.sample(ORDINARY, FISH, priors=[PRIORS, {"linf": "uniform(30, 120)"}], draws=100)
    assert any("priors exclude" in w and "uniform(30, 120)" in w for w in posterior.warnings)
    with pytest.raises(jg.InputError, match=r"priors exclude the data.*t0 = -.*uniform\(5, 6\)"):
        jg.sample(ORDINARY, FISH, priors=[PRIORS, {"t0": "uniform(5, 6)"}])


def test_a_set_for_other_units_is_named():
    posterior = jg.sample(
        ORDINARY, jg.GrowthData(FISH.length * 4, FISH.reads), priors=PRIORS, draws=100
    )
    assert any("weakfish in millimetres" in line for line in posterior.warnings)


def test_a_start_outside_its_prior_is_refused():
    with pytest.raises(
        jg.InputError, match=r"linf, 200.0, is outside its prior, uniform\(300, 1200\)"
    ):
        jg.sample(ORDINARY, FISH, priors=PRIORS, start={"linf": 200})


def test_a_prior_on_read_cv_makes_it_estimated():
    settled = [
        GrowthPosterior._expecting(model, priors)
        for model, priors in [
            (jg.Growth(), {"read_cv": "beta(2, 9)"}),
            (MEASURED, PRIORS),
            (jg.Growth(), PRIORS),
        ]
    ]
    assert [model.read_cv for model in settled] == ["estimate", "estimate", None]


def test_saving_keeps_everything(ordinary, tmp_path):
    ordinary.save(tmp_path / "saved")
    again = jg.load(tmp_path / "saved")
    assert again.to_dict() == ordinary.to_dict()
    assert again.criteria == ordinary.criteria
    assert set(again.to_dict()["parameters"]["k"]) == {
        "mean",
        "median",
        "sd",
        "lower",
        "upper",
        "ess",
        "rhat",
    }


def test_posteriors_of_the_same_data_are_ranked(ordinary):
    squeezed = jg.sample(ORDINARY, FISH, priors=[PRIORS, {"k": "uniform(0.8, 1)"}])
    table = jg.compare({"squeezed": squeezed, "free": ordinary}).to_frame()
    assert table["model"].tolist() == ["free", "squeezed"]
    gap = 2 * (ordinary.fish()["elpd_loo"] - squeezed.fish()["elpd_loo"])
    assert table["delta_looic"][1] == pytest.approx(gap.sum())
    assert table["delta_se"][1] == pytest.approx(gap.std(ddof=0) * len(gap) ** 0.5)


def test_posteriors_of_different_data_are_only_tabulated(ordinary, measured):
    comparison = jg.compare([ordinary, measured], conditional=True)
    assert (comparison.ranked, comparison.best) == (False, None)
    assert "likelihoods of different data" in comparison.warnings[0]
    assert comparison.to_frame("conditional")["dic"][0] == pytest.approx(
        ordinary.criteria["dic"], abs=1
    )
    assert len(comparison.plot("curves").axes[0].lines) == 6
    assert len(comparison.plot("marginals").legends[0].texts) == 2


@pytest.fixture
def command(tmp_path, cli):
    table = np.column_stack([FISH.length, FISH.reads])
    np.savetxt(
        tmp_path / "fish.csv", table, delimiter=",", header="length,read1,read2", comments=""
    )
    return lambda name, *flags: cli(name, tmp_path / "fish.csv", "--error", "lognormal", *flags)


def test_the_sample_command(ordinary, command, tmp_path):
    flags = ("--ages", "first", "--prior", PRIORS, "--seed", 1)
    code, out, _ = command("sample", *flags, "--check", "--json", "--out", tmp_path / "out")
    found = json.loads(out)
    assert code == 0
    assert found["parameters"]["k"]["mean"] == pytest.approx(ordinary.mean["k"])
    assert found["criteria"]["waic"] == pytest.approx(ordinary.criteria["waic"])
    assert 0.3 < found["predictive"]["p"] < 0.7
    assert len(list((tmp_path / "out").glob("*.png"))) == 8

    assert (
        command("sample", *flags, "--draws", 10, "--most-draws", 10, "--sampler", "independence")[0]
        == 1
    )
    code, _, err = command("sample", "--prior", "Linf=uniform(1,2)")
    assert code == 2
    assert "Did you mean 'linf'" in err


def test_the_compare_command_gives_akaike_weights(command):
    code, out, _ = command("compare", "--ages", "first,mean", "--json")
    rows = {row["model"]: row for row in json.loads(out)["ranking"]}
    gap = rows["first"]["aic"] - rows["mean"]["aic"]
    assert code == 0
    assert rows["mean"]["aic"] == pytest.approx(
        jg.fit(jg.Growth(error="lognormal", ages="mean"), FISH).aic
    )
    assert rows["mean"]["weight"] == pytest.approx(1 / (1 + np.exp(-gap / 2)))
