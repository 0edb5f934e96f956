"""The engine on small models from outside fisheries, where the answers are known exactly."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxgrowth as jg
from jaxgrowth.engine.contract import units
from jaxgrowth.engine.runtime.batch import over_chunk, over_replicates
from jaxgrowth.engine.search.solve import solve, solve_with

pytestmark = pytest.mark.versions
POSITIVE = jg.Parameter(lower=0)
Y = 3 + 2 * np.random.default_rng(1).standard_normal(200)


class Normal(jg.UnitModel):
    def parameters(self):
        return {"mean": jg.Parameter(), "sd": POSITIVE}

    def starts(self, data):
        return [{"mean": 0.0, "sd": 1.0}]

    def loglik(self, p, y):
        return norm.logpdf(y, p["mean"], p["sd"])

    def derived(self, p, data):
        return {"variance": p["sd"] ** 2}

    def simulate(self, p, like, key):
        return p["mean"] + p["sd"] * jax.random.normal(key, like.shape)


class Noisy(jg.LatentModel):
    """y = u + N(0, 1) with u ~ N(mean, sd), so y ~ N(mean, sqrt(sd^2 + 1))."""

    def parameters(self):
        return {"mean": jg.Parameter(), "sd": POSITIVE}

    def starts(self, data):
        return [{"mean": 0.0, "sd": 1.0}]

    def log_joint(self, p, y, u):
        return norm.logpdf(y, u) + norm.logpdf(u, p["mean"], p["sd"])


class Surface(jg.Model):
    """A few awkward log-likelihoods, chosen by the data so that they share one program."""

    def parameters(self):
        return {"a": jg.Parameter(), "b": POSITIVE}

    def starts(self, data):
        return [{"a": -1.2, "b": 1.0}, {"a": 3.0, "b": 2.0}]

    def observations(self, data):
        return jnp.asarray(100)

    def total(self, p, data, state):
        a, b = p["a"], p["b"]
        surfaces = [
            lambda: -100 * (b - a**2) ** 2 - (1 - a) ** 2,
            lambda: -50 * (a + jnp.log(b) - 1) ** 2,
            lambda: -50 * a**2 - 20 * b,
            lambda: -50 * a**2 + jnp.log(b),
            lambda: jnp.log(a - 2) * 30 - 30 * a - 50 * jnp.log(b) ** 2,
            lambda: jnp.nan * a * b,
            lambda: -50 * a**2 - 20 * b**4,
        ]
        return jax.lax.switch(data, surfaces), state


def test_estimates_errors_and_delta_method_are_exact():
    fit, n, sd = jg.fit(Normal(), Y), len(Y), Y.std()
    assert fit.status == "converged"
    assert fit.estimate == pytest.approx({"mean": Y.mean(), "sd": sd}, rel=1e-5)
    assert fit.se == pytest.approx({"mean": sd / n**0.5, "sd": sd / (2 * n) ** 0.5}, rel=2e-3)
    assert fit.derived_se["variance"] == pytest.approx(sd**2 * (2 / n) ** 0.5, rel=2e-3)
    assert fit.loglik == pytest.approx(-n / 2 * (np.log(2 * np.pi * sd**2) + 1), abs=1e-6)
    assert fit.aic == pytest.approx(4 - 2 * fit.loglik)
    assert fit.bic == pytest.approx(2 * np.log(n) - 2 * fit.loglik)
    half = 1.959964 / (2 * n) ** 0.5
    assert fit.interval()["sd"] == pytest.approx((sd * np.exp(-half), sd * np.exp(half)), rel=1e-3)


def test_fixing_by_name():
    fit = jg.fit(Normal(), Y, fix={"mean": 2.5})
    assert fit.estimate == pytest.approx({"mean": 2.5, "sd": np.mean((Y - 2.5) ** 2) ** 0.5}, 1e-5)
    assert np.isnan(fit.se["mean"])
    assert fit.aic == pytest.approx(2 - 2 * fit.loglik)
    everything = jg.fit(Normal(), Y, fix={"mean": 0, "sd": 1})
    assert everything.loglik == pytest.approx(-0.5 * (Y**2 + np.log(2 * np.pi)).sum())
    assert np.isnan([*everything.se.values(), *everything.correlation.ravel()]).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [({"sdd": 1}, "Did you mean 'sd'"), ({"sd": -1}, "between 0"), ({"sd": "x"}, "a number")],
)
def test_bad_fixed_values_are_named(values, message):
    with pytest.raises(jg.InputError, match=message):
        jg.fit(Normal(), Y, fix=values)


@pytest.mark.parametrize("nodes", [1, 5])
def test_laplace_and_quadrature_are_exact_on_a_gaussian_model(nodes):
    fit = jg.fit(Noisy(nodes=nodes), Y)
    assert fit.loglik == pytest.approx(jg.fit(Normal(), Y).loglik, abs=1e-6)
    assert fit.estimate["sd"] == pytest.approx((Y.var() - 1) ** 0.5, rel=1e-4)
    assert fit.se["mean"] == pytest.approx(Y.std() / len(Y) ** 0.5, rel=2e-3)


@pytest.mark.parametrize(
    ("surface", "status"),
    [
        (0, "converged"),
        (1, "not_identified"),
        (2, "at_bound"),
        (3, "not_converged"),
        (4, "converged"),
        (5, "no_start"),
        (6, "at_bound"),
    ],
    ids=["banana", "ridge", "bound", "unbounded", "impossible first start", "nan", "steep bound"],
)
def test_status_is_judged_by_gradient_and_hessian(surface, status):
    fit = jg.fit(Surface(), np.asarray(surface))
    assert fit.status == status
    assert bool(fit.warnings) == (status != "converged")
    if surface == 0:
        assert fit.estimate == pytest.approx({"a": 1, "b": 1}, abs=1e-3)
    if surface == 2:
        assert np.isnan(fit.se["b"])
        assert fit.se["a"] == pytest.approx(0.1, rel=1e-3)
    if surface == 4:
        assert fit.estimate["a"] == pytest.approx(3, abs=1e-3)


def test_data_longer_than_a_block():
    y = np.random.default_rng(2).standard_normal(2 * units.BLOCK + 7) * 2
    fit = jg.fit(Noisy(), y)
    assert fit.n == len(y)
    assert fit.loglik == pytest.approx(-len(y) / 2 * (np.log(2 * np.pi * y.var()) + 1), abs=1e-5)


def test_batches_agree_for_any_chunk_size_and_abreast(x64):
    batch = jg.simulate(Normal(), {"mean": 3, "sd": 2}, like=Y, replicates=70, seed=1)
    fits = jg.fit(Normal(), batch)
    np.testing.assert_allclose(fits.estimate["mean"], batch.data.mean(1), rtol=1e-5)
    shared = (Normal(), {}, {})
    small = over_replicates(solve_with, shared, batch.data, size=3)
    abreast = eqx.filter_jit(over_chunk)(solve_with, shared, batch.data, jnp.asarray(70), True)
    for other in (small, abreast):
        np.testing.assert_allclose(other.estimate["sd"], fits.estimate["sd"], rtol=1e-9)


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    def draw(replicates, seed):
        return jg.simulate(Normal(), {"mean": 0, "sd": 1}, like=Y, replicates=replicates, seed=seed)

    np.testing.assert_array_equal(draw(3, 5).data, draw(100, 5).data[:3])
    assert not np.allclose(draw(3, 5).data, draw(3, 6).data)
    with pytest.raises(jg.InputError, match="GB"):
        draw(10**12, 1)


def test_the_library_leaves_global_settings_alone():
    jg.fit(Normal(), Y)
    assert jnp.zeros(1).dtype == np.float32
    with pytest.raises(jg.InputError, match="enable_x64"):
        jg.solve(Normal(), Y)


def test_some_elements_of_a_vector_can_be_held(x64):
    class Means(Normal):
        def parameters(self):
            return {"sd": POSITIVE, "mean": jg.Parameter(shape=(3,))}

        def starts(self, data):
            return [{"sd": 1.0, "mean": jnp.zeros(3)}]

        def loglik(self, p, y):
            return super().loglik(p, y).sum()

        def derived(self, p, data):
            return {}

    y = Y[:198].reshape(-1, 3)
    found = jax.jit(lambda mean: solve(Means(), y, hold={"mean": mean}))(np.array([np.nan, 1, 2]))
    means = [y[:, 0].mean(), 1, 2]
    np.testing.assert_allclose(found.estimate["mean"], means, atol=1e-4)
    assert found.estimate["sd"] == pytest.approx(np.sqrt(((y - means) ** 2).mean()), abs=1e-4)


class Means(jg.UnitModel):
    def parameters(self):
        return {"mean": jg.Parameter(shape=(260,)), "sd": jg.Parameter(lower=0.0)}

    def starts(self, data):
        return [{"mean": np.zeros(260), "sd": 1.0}]

    def loglik(self, p, unit):
        return jax.scipy.stats.norm.logpdf(unit["y"], p["mean"][unit["group"]], p["sd"])


@pytest.mark.versions
def test_hundreds_of_parameters_reach_the_closed_form():
    y = np.random.default_rng(0).normal(np.linspace(100, 900, 260), 30, (4, 260))
    fit = jg.fit(Means(), {"y": y.ravel(), "group": np.tile(np.arange(260), 4)})
    sd = (y - y.mean(0)).std()
    assert fit.converged and fit.estimate["sd"] == pytest.approx(sd, rel=1e-5)
    np.testing.assert_allclose(fit.estimate["mean"], y.mean(0), atol=1e-3)
    np.testing.assert_allclose(fit.se["mean"], sd / 2, rtol=1e-3)


class Aliased(Means):
    """A common mean beside each group's own, so that the data cannot tell them apart."""

    def parameters(self):
        return super().parameters() | {"common": jg.Parameter()}

    def starts(self, data):
        return [super().starts(data)[0] | {"common": 1.0}]

    def loglik(self, p, unit):
        return super().loglik(p | {"mean": p["mean"] + p["common"]}, unit)


def test_a_ridge_among_hundreds_of_parameters_is_not_taken_for_a_peak():
    for seed in range(2):
        y = np.random.default_rng(seed).normal(np.linspace(1, 9, 260), 0.3, (4, 260))
        fit = jg.fit(Aliased(), {"y": y.ravel(), "group": np.tile(np.arange(260), 4)})
        assert fit.status == "not_identified", seed


class WideSurface(Surface):
    """The same, beside 260 further parameters of very unequal sharpness that are tied to `a`."""

    SDS = np.logspace(-2, 1, 260)

    def parameters(self):
        return super().parameters() | {"rest": jg.Parameter(shape=(260,))}

    def starts(self, data):
        return [start | {"rest": np.zeros(260)} for start in super().starts(data)]

    def observations(self, data):
        return jnp.asarray(1000)

    def total(self, p, data, state):
        apart = (p["rest"] - 0.1 * p["a"]) / self.SDS
        return super().total(p, data, state)[0] - 0.5 * apart @ apart, state


@pytest.mark.slow
@pytest.mark.parametrize("surface", [0, 1, 2, 3, 4, 5])
def test_hundreds_of_parameters_get_the_status_and_errors_of_a_few(surface):
    few, many = (jg.fit(model(), np.asarray(surface)) for model in (Surface, WideSurface))
    assert many.status == few.status
    if few.converged:
        assert many.estimate["a"] == pytest.approx(few.estimate["a"], abs=0.01 * few.se["a"])
        expected = np.hypot(WideSurface.SDS, 0.1 * few.se["a"])
        np.testing.assert_allclose(many.se["rest"], expected, rtol=0.01)
