"""The weight model against its own simulator: the mean score at the truth is zero."""

import jax
import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import simulate_one, space_of

AGES, YEARS = range(2, 7), range(2000, 2020)
MATRIX = jg.AgeingMatrix.discrete_normal(AGES, 0.7, -0.2)
TRUTH = {"L1": 27.0, "L2": 44.0, "log_K": -0.3, "log_sd_coh": -2.0, "log_sd_yr": -1.2}
TRUTH |= {"d_scale": 0.9, "plus_scale": 1.15, "read_sd": 0.7, "read_shift": -0.2}
TRUTH |= {"mortality": 0.3, "kappa": 0.05, "mean_at": [0.33, 0.7, 1.0, 0.95, 1.4]}
ESTIMATED = dict.fromkeys(("read_sd", "read_shift", "mortality", "kappa"), "estimate")
MIXTURE = {"ageing_error": MATRIX, "likelihood": "mixture"}
MOST_Z = 3.5


def design(plus_group=True, cv=0.04, n=20.0):
    """Two sources, with gaps, and about this CV."""
    weight = np.ones((2, len(YEARS), len(AGES)))
    weight[1, ::3], weight[0, 5, :2] = np.nan, np.nan
    sd, sizes = cv * np.linspace(0.33, 1.4, len(AGES)), {"years": YEARS, "ages": AGES}
    return jg.WeightData(weight, sd, n=n, plus_group=plus_group, **sizes)


@compiled
def scores(simulator, model, truth, like, seeds):
    def one(seed):
        drawn = simulate_one(simulator, truth, like, jax.random.key(seed))
        cells = model.prepare(jg.Weight().bind(drawn)[1])

        def loglik(values):
            p = space_of(model, cells).complete(values)
            return model.total(p, cells, model.initial_state(p, cells))[0]

        return jax.flatten_util.ravel_pytree(jax.grad(loglik)(truth))[0]

    return jax.lax.map(one, seeds)


def z_values(options, simulated=None, replicates=1000, like=None):
    """Each parameter's mean score, in Monte Carlo errors."""
    like = like or design()
    simulator, model = (jg.Weight(**each).bind(like)[0] for each in (simulated or options, options))
    truth = {name: np.full(p.shape, TRUTH[name]) for name, p in model.parameters().items()}
    each = np.asarray(scores(simulator, model, truth, like, np.arange(replicates)))
    return each.mean(0) / each.std(0, ddof=1) * replicates**0.5


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "options",
    [
        {},
        slow({"preserve_mean": True}),
        slow({"ageing_error": MATRIX}),
        slow({"ageing_error": {"set2": MATRIX}, "frequencies": [9, 6, 4, 2, 3]}),
        slow({"effects": "cohort", "multipliers": "source"}),
        slow({"effects": "year"}),
        slow({"effects": "none"}),
        slow(ESTIMATED),
        slow({"mean": "free"}),
        slow({"mean": "free", "ageing_error": MATRIX, "mortality": 0.3}),
        slow(MIXTURE | {"effects": "none"}),
    ],
    ids=lambda options: ",".join(options) or "plain",
)
def test_the_mean_score_is_zero(options):
    assert np.abs(z_values(options)).max() < MOST_Z


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"ageing_error": MATRIX}], ids=["plain", "matrix"])
def test_the_mean_score_is_zero_without_a_plus_group(options):
    assert np.abs(z_values(options, like=design(plus_group=False))).max() < MOST_Z


@pytest.mark.slow
def test_the_mean_score_is_zero_with_frequencies_from_n():
    n = np.random.default_rng(0).integers(10, 30, (2, len(YEARS), 1)) * np.array([9, 6, 4, 2, 1])
    options = {"frequencies": "estimate", "read_sd": "estimate", "read_shift": -0.2}
    assert np.abs(z_values(options, like=design(plus_group=False, n=n))).max() < MOST_Z


@pytest.mark.parametrize(
    ("options", "simulated"),
    [
        slow({"preserve_mean": True}, {"preserve_mean": False}),
        slow({"objective": "wt-tpl"}, {"objective": "plain"}),
        slow(
            {"ageing_error": jg.AgeingMatrix.discrete_normal(AGES, 0.65, -0.2)},
            {"ageing_error": MATRIX},
        ),
    ],
    ids=["the multipliers' mean", "data used twice", "a read SD of 0.65 for 0.7"],
)
def test_a_likelihood_that_is_not_the_simulators_fails(options, simulated):
    assert np.abs(z_values(options, simulated)).max() > 2 * MOST_Z


@pytest.mark.slow
@pytest.mark.parametrize("cv", [0.04, 0.2])
def test_the_mean_score_of_the_mixture_with_effects_is_zero(cv):
    """A small CV gives the effects many peaks, and a large one makes their peak lopsided."""
    assert np.abs(z_values(MIXTURE, like=design(cv=cv))).max() < MOST_Z


@pytest.mark.slow
def test_the_mixture_with_effects_has_the_gradient_of_its_value(x64):
    like = design(cv=0.2)
    model = jg.Weight(**MIXTURE).bind(like)[0]
    truth = {name: np.full(p.shape, TRUTH[name]) for name, p in model.parameters().items()}
    drawn = jg.simulate(jg.Weight(**MIXTURE), truth, like=like)
    model, cells = jax.tree.map(jax.numpy.asarray, jg.Weight(**MIXTURE).bind(drawn))

    @jax.jit
    @jax.value_and_grad
    def loglik(step):
        p = {name: value * (1 + step) for name, value in truth.items()}
        return model.total(p, cells, model.effects(cells))[0]

    difference = (loglik(1e-5)[0] - loglik(-1e-5)[0]) / 2e-5
    np.testing.assert_allclose(loglik(0.0)[1], difference, rtol=1e-5)
