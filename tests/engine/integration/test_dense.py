import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import optimize, stats

import jaxgrowth as jg
from jaxgrowth.engine.integration.banded import BandedModel
from jaxgrowth.engine.integration.dense import derivatives, settle
from jaxgrowth.engine.numerics.tridiagonal import Blocks
from jaxgrowth.engine.runtime.programs import compiled

STEPS = 11


class Walk(jg.DenseModel):
    """A random walk from 0, seen about a mean with noise of SD 0.5."""

    def parameters(self):
        return {"mean": jg.Parameter(), "sd": jg.Parameter(lower=0.0)}

    def starts(self, data):
        return [{"mean": data.mean(), "sd": 1.0}]

    def observations(self, data):
        return data.size

    def effects(self, data):
        return jnp.zeros(data.size)

    def log_joint(self, p, u, data):
        moves = norm.logpdf(jnp.diff(u, prepend=0), 0, p["sd"])
        return (moves + norm.logpdf(data, p["mean"] + u, 0.5)).sum()

    def predicted(self, p, u, data):
        return {"level": p["mean"] + u}


class Counts(BandedModel):
    """Poisson counts on a moving average of heavy-tailed effects, so f is not concave."""

    parameters, starts, observations = Walk.parameters, Walk.starts, Walk.observations

    def effects(self, data):
        return jnp.zeros((data.size, 2))

    def memory(self, data):
        return 3

    def predicted_step(self, p, count, window):
        return {"log_rate": p["mean"] + p["sd"] * (window[:, 0].sum() + 0.3 * window[0, 1])}

    def log_step(self, p, count, window):
        log_rate = self.predicted_step(p, count, window)["log_rate"]
        return count * log_rate - jnp.exp(log_rate) - 3 * jnp.log1p(window[-1] ** 2 / 5).sum()


class CountsInFull(Walk):
    effects, log_joint, predicted = Counts.effects, Counts.log_joint, Counts.predicted
    memory, log_step, predicted_step = Counts.memory, Counts.log_step, Counts.predicted_step

    def terms(self, p, data):
        return p, data


def test_a_gaussian_model_is_exact():
    rng = np.random.default_rng(1)
    y = 300 + 2 * rng.normal(size=STEPS).cumsum() + 0.5 * rng.normal(size=STEPS)
    shape = np.minimum.outer(*2 * [np.arange(1, STEPS + 1)])

    def loglik(mean, sd):
        return stats.multivariate_normal.logpdf(y - mean, cov=sd**2 * shape + np.eye(STEPS) / 4)

    def smooth(x):
        covariance = np.linalg.inv(np.linalg.inv(x[1] ** 2 * shape) + 4 * np.eye(STEPS))
        return x[0] + 4 * covariance @ (y - x[0]), covariance.diagonal()

    fit = jg.fit(Walk(), y)
    x = np.array([fit.estimate["mean"], fit.estimate["sd"]])
    best = optimize.minimize(lambda x: -loglik(*x), [300, 2], method="Nelder-Mead", tol=1e-9)
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-6)
    np.testing.assert_allclose(x, best.x, atol=1e-3)
    level, within = smooth(x)
    slope = optimize.approx_fprime(x, lambda x: smooth(x)[0], 1e-6)
    np.testing.assert_allclose(fit.derived["level"], level, rtol=1e-10)
    expected = np.sqrt(within + ((slope @ fit.covariance) * slope).sum(1))
    np.testing.assert_allclose(fit.derived_se["level"], expected, rtol=1e-5)


@eqx.filter_jit
def everything(model, x, data, state):
    def unpack(x):
        return {"mean": x[0], "sd": x[1]}

    at = model._evaluate(unpack, x, data, state, False)
    return at.value, at.gradient, model._delta_method(unpack, x, 0.1 * jnp.eye(2), data, at.state)


@pytest.fixture
def counts(x64):
    return np.random.default_rng(2).poisson(6, STEPS).astype(float)


X, ZERO = np.array([1.5, 0.4]), np.zeros((STEPS, 2))


def test_the_band_gives_what_the_full_hessian_does(counts):
    band, full = (everything(model, X, counts, ZERO) for model in (Counts(), CountsInFull()))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), band, full)


def test_the_gradient_follows_the_mode(counts):
    def value(x):
        return everything(Counts(), x, counts, ZERO)[0]

    differences = [(value(X + h) - value(X - h)) / 2e-4 for h in 1e-4 * np.eye(2)]
    np.testing.assert_allclose(everything(Counts(), X, counts, ZERO)[1], differences, rtol=1e-5)


def test_the_mode_is_found_from_where_the_density_is_not_concave(counts):
    near, far = (float(everything(Counts(), X, counts, start)[0]) for start in (ZERO, ZERO - 8))
    assert far == pytest.approx(near, abs=1e-6)


def test_the_likelihood_is_nan_where_there_is_no_mode(counts):
    assert np.isnan(everything(Counts(), np.array([np.nan, 1.0]), counts, ZERO)[0])


def test_a_lost_mode_is_looked_for_afresh(counts):
    fresh, lost = (everything(Counts(), X, counts, start)[0] for start in (ZERO, np.nan * ZERO))
    assert lost == fresh


SHAPES = {
    "normal": lambda v: -50 * v**2,
    "heavy tails": lambda v: -3 * jnp.log1p(100 * v**2),
    "poisson": lambda v: 1e6 * (v - jnp.exp(v)),
    "levelling": lambda v: -jnp.exp(v),
}


@compiled
def peak_of(shape, scale, start):
    """Of three tied effects, whose mode is at 3 times their scale."""

    def f(u):
        v = u / scale - 3
        return jax.lax.switch(shape, list(SHAPES.values()), v).sum() - (jnp.diff(v) ** 2).sum()

    def expand(u):
        value, slope, bend = derivatives(f, u)
        return value, slope, Blocks(-bend[None], jnp.zeros_like(bend)[None])

    return settle(expand, start)


@pytest.mark.parametrize("name", SHAPES)
def test_a_blocks_mode_is_found_on_any_scale_or_is_known_to_be_lost(name):
    shape = np.asarray(list(SHAPES).index(name))
    for scale in np.array([[1e-3] * 3, [1.0] * 3, [600.0] * 3, [1e6] * 3, [1e-3, 1.0, 1e6]]):
        for start in (0.0, -8.0, 50.0):
            peak = peak_of(shape, scale, start * scale, quick=True)
            assert peak.found == (name != "levelling"), (scale, start)
            if peak.found:
                np.testing.assert_allclose(peak.u, 3 * scale, rtol=1e-8)


class Tilted(Walk):
    def log_joint(self, p, u, data):
        return p["sd"] * u.sum() + p["mean"]


def test_a_fit_that_finds_no_mode_says_so():
    assert jg.fit(Tilted(), np.ones(3)).status == "no_mode"
