"""The mode of a latent variable is found on any scale, or the failure is a value."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats as densities
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.engine.integration import effects
from jaxgrowth.engine.integration.modes import find_modes
from jaxgrowth.engine.runtime.programs import compiled

SCALES = (1e-6, 1e-3, 1.0, 600.0, 1e6, 1e9)

# Log densities of v = u / scale, and their modes.
SHAPES = {
    "normal": (lambda v: -50 * (v - 3) ** 2, 3.0),
    "cauchy": (lambda v: -jnp.log1p(100 * (v - 3) ** 2), 3.0),
    "poisson": (lambda v: 1e6 * v - jnp.exp(v), np.log(1e6)),
    "gamma": (lambda v: densities.gamma.logpdf(v, 9.0), 8.0),
    "beta": (lambda v: densities.beta.logpdf(v, 2.0, 4.0), 0.25),
    "corner": (lambda v: -5 * jnp.abs(v - 3) - 0.5 * v * v, 3.0),
    "rising": (lambda v: v, np.nan),
    "levelling": (lambda v: -jnp.exp(v), np.nan),
    "on its boundary": (lambda v: densities.expon.logpdf(v), np.nan),
}


@compiled
def modes_of(shape, scale, start, window):
    def derivatives(u):
        def f(u):
            return jax.lax.switch(shape, [f for f, _ in SHAPES.values()], u / scale)

        return jnp.stack([f(u), jax.grad(f)(u), jax.grad(jax.grad(f))(u)])

    return find_modes(lambda u: tuple(jax.vmap(derivatives)(u).T), start, None, window) / scale


@pytest.mark.parametrize("name", SHAPES)
def test_a_mode_is_found_from_anywhere_or_is_nan(name):
    shape, mode = np.asarray(list(SHAPES).index(name)), SHAPES[name][1]
    # A start without density is left by fixed probes, which a narrow support far off would elude.
    starts = [0, 0.5] if name == "beta" else [0, 0.5, -40, 300]
    for scale in SCALES[1:] if name == "levelling" else SCALES:
        for start in starts:
            found = modes_of(shape, scale, np.array([start * scale]), None, quick=True)
            np.testing.assert_allclose(found, mode, rtol=1e-7, err_msg=f"{scale=}, {start=}")


def test_a_density_that_rises_to_its_window_gets_that_limit():
    shape, window = np.asarray(list(SHAPES).index("rising")), (np.array([2.0]), np.array([5.0]))
    assert modes_of(shape, 1.0, np.zeros(1), window, quick=True) == pytest.approx(5, abs=1e-5)


class OwnLinf(jg.LatentModel):
    """Each fish has its own linf. Laplace is exact, unless a `tilt` leaves no mode at all."""

    tilt: float = 0.0

    def parameters(self):
        return {name: jg.Parameter(lower=0) for name in ("mu", "sd", "k", "sigma")}

    def starts(self, y):
        return [{"mu": y.max(), "sd": 0.1 * y.mean(), "k": 0.25, "sigma": 0.05 * y.mean()}]

    def log_joint(self, p, y, linf):
        mean = linf * (1 - jnp.exp(-p["k"] * AGES))
        joint = densities.norm.logpdf(y, mean, p["sigma"]).sum()
        joint += densities.norm.logpdf(linf, p["mu"], p["sd"])
        return jnp.where(self.tilt > 0, self.tilt * linf, joint)


AGES, RANDOM = np.array([1.0, 3, 6, 10]), np.random.default_rng(0)
Y = RANDOM.normal(1, 0.1, (64, 1)) * -np.expm1(-0.2 * AGES) + RANDOM.normal(0, 0.025, (64, 4))


def exact(p, y):
    """Each fish's log-likelihood."""
    shape = -np.expm1(-p["k"] * AGES)
    covariance = p["sd"] ** 2 * np.outer(shape, shape) + p["sigma"] ** 2 * np.eye(4)
    return stats.multivariate_normal.logpdf(y, p["mu"] * shape, covariance)


def exact_errors(p, y):
    """Wald's and the sandwich's standard errors, by differences on the log scale."""
    x, steps = np.log(list(p.values())), 1e-4 * np.eye(len(p))

    def scores(x):
        each = [exact(dict(zip(p, np.exp(x + h), strict=True)), y) for h in (*steps, *-steps)]
        return np.subtract(*np.split(np.array(each), 2)) / 2e-4

    bread = np.linalg.inv([(scores(x - h) - scores(x + h)).sum(1) / 2e-4 for h in steps])
    meat = scores(x) @ scores(x).T / (1 - len(p) / len(y)) ** 2
    sds = (np.exp(x) * c.diagonal() ** 0.5 for c in (bread, bread @ meat @ bread))
    return [dict(zip(p, sd, strict=True)) for sd in sds]


@pytest.mark.parametrize("scale", SCALES)
def test_a_cold_start_gives_the_likelihood_and_the_errors_on_any_scale(scale):
    fit = jg.fit(OwnLinf(), scale * Y, intervals="robust")
    wanted = exact(fit.estimate, scale * Y).sum()
    assert fit.converged and fit.loglik == pytest.approx(wanted, abs=1e-5)
    assert jg.density(OwnLinf(), scale * Y).loglik(fit.estimate) == pytest.approx(wanted, abs=1e-7)
    wald, robust = exact_errors(fit.estimate, scale * Y)
    assert fit._wald.se == pytest.approx(wald, rel=2e-3)
    assert fit.se == pytest.approx(robust, rel=2e-3)


def test_no_mode_is_a_status_or_nan():
    fit = jg.fit(OwnLinf(1.0), Y)
    assert (fit.status, fit.ok) == ("no_mode", False) and "mode" in fit.warnings[0]
    assert np.isnan(jg.density(OwnLinf(1.0), Y).loglik(dict(mu=1, sd=0.1, k=0.2, sigma=0.03)))
    assert jg.fit(OwnLinf(), np.nan * Y).status == "no_start"


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-3, 600.0, 1e6])
def test_the_posterior_and_the_derivative_of_a_fit_hold_on_any_scale(scale, x64):
    posterior, fit = jg.sample(OwnLinf(), scale * Y), jg.fit(OwnLinf(), scale * Y)
    assert posterior.ok
    assert posterior.mean["mu"] == pytest.approx(fit.estimate["mu"], abs=0.3 * fit.se["mu"])
    for name in ("waic", "looic"):
        assert posterior.criteria[name] == pytest.approx(fit.aic, abs=2)
    assert jg.sample(OwnLinf(1.0), Y).status == "no_mode"
    # mu is in the units of the lengths, so stretching them stretches it alike.
    slope = jax.grad(lambda by: jg.solve(OwnLinf(), by * scale * Y).estimate["mu"])(1.0)
    assert slope == pytest.approx(fit.estimate["mu"], rel=1e-4)


@eqx.filter_jit
def group_integrals(centre, state):
    """Of N(centre; z, 0.01) N(z; 0, 1) over z."""

    def loglik(z):
        return densities.norm.logpdf(centre, z[:, 0], 0.01)

    state = effects.place(loglik, state)
    points, log_weight = effects.rule(loglik, state.used, (7,))
    return effects.integral(loglik(points) + log_weight), state


def test_a_groups_effect_is_found_far_from_its_prior_or_is_nan(x64):
    centre = np.array([0.5, 400.0, -9000.0])
    wanted = stats.norm.logpdf(centre, 0, np.hypot(1, 0.01))
    np.testing.assert_allclose(group_integrals(centre, effects.unplaced(1, 3))[0], wanted, 1e-9)
    unreached, state = group_integrals(np.array([0.5, 400.0, np.nan]), effects.unplaced(1, 3))
    assert np.isnan(unreached).tolist() == [False, False, True]
    np.testing.assert_allclose(group_integrals(centre, state)[0], wanted, 1e-9)
