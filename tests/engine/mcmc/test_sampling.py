"""The samplers against posteriors that are known exactly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.engine.mcmc import diagnostics


def assert_moments(draws, mean, sd):
    """Within four Monte Carlo errors."""
    found = diagnostics.summarise(draws)
    np.testing.assert_array_less(abs(found.mean - mean), 4 * found.mcse)
    squares = (draws - mean) ** 2
    np.testing.assert_array_less(
        abs(squares.mean((0, 1)) - sd**2), 4 * diagnostics.summarise(squares).mcse
    )


class Line(jg.UnitModel):
    """Regression with a known SD of 1."""

    def parameters(self):
        return {"beta": jg.Parameter(shape=(2,))}

    def starts(self, data):
        return [{"beta": jnp.zeros(2)}]

    def loglik(self, p, unit):
        return jax.scipy.stats.norm.logpdf(unit["y"], p["beta"][0] + p["beta"][1] * unit["x"])

    def derived(self, p, data):
        return {"at_two": p["beta"][0] + 2 * p["beta"][1]}


X = np.linspace(0, 3, 600)  # more than one block of units
LINE = {"x": X, "y": 1 + 0.5 * X + np.random.default_rng(0).standard_normal(len(X))}
LINE_PRIOR = {"beta": "normal(0.7, 0.1)"}


def exact_line(rows=slice(None)):
    design = np.column_stack([np.ones_like(X), X])[rows]
    covariance = np.linalg.inv(design.T @ design + 100 * np.eye(2))
    return covariance @ (design.T @ LINE["y"][rows] + 70), covariance


@pytest.fixture(scope="module")
def line():
    return jg.sample(Line(), LINE, priors=LINE_PRIOR, seed=1)


def test_conjugate_regression(line):
    mean, covariance = exact_line()
    assert (line.status, line.sampler, line.warnings) == ("converged", "independence", [])
    assert line.draws["beta"].shape == (4, 1000, 2)
    assert_moments(line.draws["beta"], mean, covariance.diagonal() ** 0.5)
    assert_moments(line.derived["at_two"], mean @ [1, 2], ([1, 2] @ covariance @ [1, 2]) ** 0.5)


def test_criteria_match_their_closed_forms(line):
    design = np.column_stack([np.ones_like(X), X])
    held_out = []
    for i, row in enumerate(design):
        mean, covariance = exact_line(np.arange(len(X)) != i)
        held_out.append(
            stats.norm.logpdf(LINE["y"][i], row @ mean, (1 + row @ covariance @ row) ** 0.5)
        )
    # The deviance's SD is about 4, over an ESS of about 3,000; each criterion has it twice.
    assert line.criteria["looic"] == pytest.approx(-2 * sum(held_out), abs=0.5)
    assert line.criteria["p_d"] == pytest.approx(
        np.trace(design.T @ design @ exact_line()[1]), abs=0.15
    )


def test_numpyro_gets_the_same_density(line, x64):
    beta = np.array([0.9, 0.4])
    expected = stats.norm.logpdf(LINE["y"], beta[0] + beta[1] * X).sum()
    expected += stats.norm.logpdf(beta, 0.7, 0.1).sum()
    found = jax.jit(lambda b: log_density(line.to_numpyro(), (), {}, {"beta": b})[0])(beta)
    assert found == pytest.approx(expected)


def test_a_batch_is_its_posteriors_one_by_one(tmp_path):
    line = jg.sample(Line(), LINE, priors=LINE_PRIOR, seed=1, _quick=False)
    batch = {name: np.stack([a] * 6) for name, a in LINE.items()}
    batch["y"][1:] += np.arange(1, 6)[:, None]
    batch["y"][4, 0] = np.nan
    many = jg.sample(Line(), jg.Batch(batch), priors=LINE_PRIOR, seed=1)
    assert many.status.tolist() == ["converged"] * 4 + ["no_start", "converged"]
    np.testing.assert_array_equal(many[0].draws["beta"], line.draws["beta"])
    assert np.all(np.diff(many.mean["beta"][many.converged, 0]) > 0)
    assert "1 of 6 posteriors: no_start" in repr(many)
    many.save(tmp_path / "many")
    assert jg.load(tmp_path / "many").to_dict() == many.to_dict()


def test_other_numbers_compile_nothing(line, monkeypatch):
    traced = []
    monkeypatch.setattr(Line, "prepare", lambda self, data: traced.append(1) or data, raising=False)
    more = jg.sample(Line(), LINE, priors={"beta": "normal(1, 3)"}, draws=60, ess=2000, seed=2)
    assert not traced
    assert more.draws["beta"].shape[1] > 60
    assert more.ess["beta"].min() >= 2000


def test_a_missed_ess_is_reported(line):
    short = jg.sample(Line(), LINE, priors=LINE_PRIOR, ess=1e5, most_draws=1000)
    assert "Raise most_draws" in short.warnings[0]


class Bent(jg.Model):
    """Bananas, x[1] ~ N(bend x[0]^2, 1); and a Poisson rate, searched on a scale of its own."""

    def parameters(self):
        return {"x": jg.Parameter(shape=(2, 4)), "rate": jg.Parameter(lower=0.0)}

    def working_scale(self, data):
        return jg.WorkingScale(
            ("rate",),
            {"root": jg.Parameter()},
            lambda p: {"rate": p["root"] ** 3},
            lambda p: {"root": p["rate"] ** (1 / 3)},
        )

    def starts(self, data):
        return [{"x": jnp.full((2, 4), 0.1), "rate": 3.0}]

    def observations(self, data):
        return jnp.asarray(100)

    def total(self, p, bend, state):
        u, v = p["x"]
        return -0.5 * (u**2 + (v - bend * u**2) ** 2).sum() + 5 * jnp.log(p["rate"]) - 2 * p[
            "rate"
        ], state


def sample_bent(bend, **options):
    return jg.sample(
        Bent(), np.asarray(bend), priors={"x": "flat", "rate": "uniform(0.5, 2)"}, **options
    )


def assert_bent(posterior, bend):
    rate = {"lb": 0.5, "ub": 2, "conditional": True}
    mean, square = (stats.gamma(6, scale=0.5).expect(lambda r, k=k: r**k, **rate) for k in (1, 2))
    assert_moments(posterior.draws["rate"], mean, (square - mean**2) ** 0.5)
    sd = np.array([[1], [(1 + 2 * bend**2) ** 0.5]])
    assert_moments(posterior.draws["x"], np.array([[0], [bend]]), sd)


@pytest.mark.parametrize("sampler", ["independence", "nuts"])
def test_a_mode_on_a_bound_of_the_prior(sampler):
    posterior = sample_bent(0.0, sampler=sampler)
    assert (posterior.status, posterior.sampler) == ("converged", sampler)
    assert_bent(posterior, 0.0)
    assert "leans on a prior's bound (rate at 2)" in posterior.warnings[0]
    assert set(posterior.criteria) == {"dic", "p_d", "mean_deviance"}


def test_nuts_takes_over_from_a_poor_proposal():
    posterior = sample_bent(1.0, target_accept=0.98, ess=2000)
    assert (posterior.status, posterior.sampler) == ("converged", "nuts")
    assert_bent(posterior, 1.0)


def test_chains_that_have_not_mixed_say_so():
    posterior = sample_bent(5.0, sampler="independence", draws=100, most_draws=100)
    assert (posterior.status, posterior.ok) == ("not_mixed", False)
    assert "R-hat must be below 1.01: x[" in posterior.warnings[0]


def test_divergences_are_reported():
    posterior = sample_bent(1.0, sampler="nuts", target_accept=0.6)
    assert posterior.status in ("diverged", "not_mixed")
    assert posterior.to_dict()["divergences"] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains must be"),
        ({"draws": 10**9}, "draws must be"),
        ({"most_draws": 10}, "most_draws must be"),
        ({"sampler": "NUTS"}, "Did you mean 'nuts'"),
        ({"seed": -1}, "seed must be"),
        ({"fix": {"beta": 1}}, "Every parameter is fixed"),
        ({"fix": {"beta": 1}, "priors": LINE_PRIOR}, "both fixed and given a prior"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jg.InputError, match=message):
        jg.sample(Line(), LINE, **options)


def test_arviz_gets_each_draw_s_divergence_and_each_row_s_label(line):
    exported = line.to_arviz(log_likelihood=True)
    diverging = exported["sample_stats"]["diverging"]
    assert (diverging.shape, diverging.dtype, int(diverging.sum())) == ((4, 1000), bool, 0)
    mean = line.draws["beta"] @ [1, X[549]]
    found = exported["log_likelihood"]["y"].sel(row=550)
    np.testing.assert_allclose(found, stats.norm.logpdf(LINE["y"][549], mean))
