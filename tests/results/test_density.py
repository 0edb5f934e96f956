"""`density` and the derivative of `solve`, against closed forms, fits and differences."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import initialize_model, log_density
from scipy import stats

import jaxgrowth as jg
from jaxgrowth.study.config import bundled, load_config
from jaxgrowth.study.plan import Plan

EXAMPLES = Path(__file__).parents[2] / "examples"
Y = np.random.default_rng(0).normal(3, 2, 40)
AT = {"mu": 2.5, "sd": 1.5}


class Normal(jg.UnitModel):
    def parameters(self):
        return {"mu": jg.Parameter(), "sd": jg.Parameter(lower=0.0)}

    def starts(self, y):
        return [{"mu": y[0], "sd": 1.0}]

    def loglik(self, p, y):
        return jax.scipy.stats.norm.logpdf(y, p["mu"], p["sd"])


@pytest.fixture(scope="module")
def normal():
    return jg.density(Normal(), Y, priors={"mu": "normal(0, 10)", "sd": "uniform(1, 5)"})


@pytest.mark.versions
def test_the_likelihood_and_its_derivatives_are_the_closed_forms(normal, x64):
    assert normal.loglik(AT) == pytest.approx(stats.norm(2.5, 1.5).logpdf(Y).sum(), rel=1e-12)
    slope, bend = jax.jit(lambda p: (jax.grad(normal.loglik)(p), jax.hessian(normal.loglik)(p)))(AT)
    assert slope["mu"] == pytest.approx((Y - 2.5).sum() / 1.5**2, rel=1e-12)
    assert bend["mu"]["sd"] == pytest.approx(-2 * (Y - 2.5).sum() / 1.5**3, rel=1e-12)
    many = jax.vmap(lambda mu: normal.loglik(AT | {"mu": mu}))(jnp.arange(3.0))
    np.testing.assert_allclose(many, stats.norm(np.arange(3), 1.5).logpdf(Y[:, None]).sum(0))


def test_the_posterior_has_the_priors_and_the_jacobian(normal, x64):
    z = normal.unconstrain(AT)
    assert normal.constrain(z) == pytest.approx(AT)
    joint = normal.loglik(AT) + stats.norm(0, 10).logpdf(2.5) - np.log(4)
    assert normal.logposterior(z) == pytest.approx(joint + np.log(0.5 * 3.5 / 4))
    assert log_density(normal.to_numpyro(), (), {}, AT)[0] == pytest.approx(joint)
    assert np.isfinite(normal.logposterior(normal.start))


def test_a_fixed_value_holds(x64):
    density, wanted = jg.density(Normal(), Y, fix={"mu": 0.0}), stats.norm(0, 1.5).logpdf(Y).sum()
    assert density.loglik(AT) == density.loglik({"sd": 1.5}) == pytest.approx(wanted)
    assert jax.grad(density.loglik)(AT)["mu"] == 0


def test_numpyros_default_start_is_near_the_mode(x64):
    y = 5000 + Y
    model = jg.density(Normal(), y, priors={"sd": "halfnormal(100)"}).to_numpyro()
    info = initialize_model(jax.random.split(jax.random.key(0), 20), model)
    starts = jax.vmap(info.postprocess_fn)(info.param_info.z)
    assert np.abs(starts["mu"] - y.mean()).max() < 2.2 * y.std() / 40**0.5
    assert np.abs(np.log(starts["sd"] / y.std())).max() < 0.3 < 10 * starts["mu"].std()


@pytest.mark.slow
def test_numpyros_defaults_sample_the_posterior(x64):
    fish = jg.read_growth(EXAMPLES / "otoliths.csv", age="read1")
    run = MCMC(NUTS(jg.density(jg.Growth(), fish).to_numpyro()), num_warmup=500, num_samples=1000)
    ours = jg.sample(jg.Growth(), fish)
    for seed in range(4):
        run.run(jax.random.key(seed))
        for name, draws in run.get_samples().items():
            assert draws.mean() == pytest.approx(ours.mean[name], abs=0.3 * ours.sd[name])
            assert draws.std() == pytest.approx(ours.sd[name], rel=0.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.loglik({"mu": 1.0}), "no value for sd"),
        (lambda d: d.loglik(AT | {"mean": 1.0}), "mean"),
        (lambda d: d.loglik(AT | {"mu": [1.0, 2.0]}), "use jax.vmap"),
        (lambda d: d.loglik(np.zeros(2)), "call constrain first"),
        (lambda d: d.logposterior(AT), "call unconstrain first"),
        (lambda d: d.logposterior(np.zeros(3)), r"shape \(2,\)"),
        (lambda d: jax.grad(d.logposterior)(np.zeros(2)), "double precision"),
        (lambda d: jg.density(Normal(), jg.Batch(Y[None])), "not a batch"),
    ],
)
def test_a_mistake_is_explained(normal, call, message):
    with pytest.raises(jg.InputError, match=message):
        call(normal)


@pytest.mark.versions
def test_solve_has_the_derivative_of_the_closed_form(x64):
    def estimates(y, mu):
        free, held = jg.solve(Normal(), y), jg.solve(Normal(), y, fix={"mu": mu})
        return jnp.stack([*free.estimate.values(), free.loglik, held.estimate["sd"]])

    def exact(y, mu):
        best = jax.scipy.stats.norm.logpdf(y, y.mean(), y.std()).sum()
        return jnp.stack([y.mean(), y.std(), best, ((y - mu) ** 2).mean() ** 0.5])

    found, wanted = (jax.jit(jax.jacrev(f, (0, 1)))(Y, 2.0) for f in (estimates, exact))
    for one, other in zip(found, wanted, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-3, atol=1e-6)


def agrees_with_the_fit(model, data, fix=None):
    """The fit's log-likelihood, a slope of zero there, and a curvature that gives its errors."""
    fit, density = jg.fit(model, data, fix=fix), jg.density(model, data, fix=fix)
    assert density.loglik(fit.estimate) == pytest.approx(fit.loglik, abs=1e-3)
    assert np.isfinite(density.logposterior(density.start))
    free = {n: np.asarray(v) for n, v in fit.estimate.items() if np.isfinite(fit.se[n]).all()}
    at, named = jax.flatten_util.ravel_pytree(free)
    se = jax.flatten_util.ravel_pytree({name: fit.se[name] for name in free})[0]

    def loglik(vector):
        return density.loglik(fit.estimate | named(vector))

    slope, bend = jax.jit(lambda v: (jax.grad(loglik)(v), jax.hessian(loglik)(v)))(at)
    assert fit.converged and slope @ np.linalg.solve(-bend, slope) < 1e-3
    np.testing.assert_allclose(np.linalg.inv(-bend).diagonal() ** 0.5, se, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled())
def test_each_studys_last_model_has_a_density(name, x64):
    plan = Plan(load_config(name))
    task, drawn = plan.scenarios[0].tasks[-1], plan.simulate(0, 0, 1)[0]
    data = jax.tree.map(lambda a: np.asarray(a)[0], drawn)
    if task.method.view:
        data = plan.scenarios[0].source.view(data, **task.method.view)
    agrees_with_the_fit(task.model, data, task.method.fix)


FORMULA = ["k ~ I(temperature - 14)", "linf ~ sex + (1 | lake)"]
MODELS = {
    "tags": lambda: jg.Tags(method="francis"),
    "lakes": lambda: jg.Growth(formula=FORMULA, ages="mean"),
    "life_history": jg.LifeHistory,
}


@pytest.mark.slow
@pytest.mark.parametrize("example", MODELS)
def test_each_example_file_has_a_density(example, x64):
    agrees_with_the_fit(MODELS[example](), EXAMPLES / f"{example}.csv")


@pytest.mark.slow
@pytest.mark.parametrize("ages", ["mean", "classes", "continuous"])
def test_k_responds_to_the_lengths_as_refitting_shows(ages, x64):
    rng = np.random.default_rng(1)
    age = rng.integers(1, 15, 100)
    length = 500 * -np.expm1(-0.2 * age) * rng.normal(1, 0.1, 100)
    reads = np.rint(age[:, None] * rng.normal(1, 0.1, (100, 2)))
    model = jg.Growth(ages=ages)

    def k(length):
        return jg.solve(model, jg.GrowthData(length, reads)).estimate["k"]

    both, move = jax.jit(jax.value_and_grad(k)), rng.normal(size=100)
    refitted = float(both(length + move)[0] - both(length - move)[0]) / 2
    assert both(length)[1] @ move == pytest.approx(refitted, rel=0.01)
