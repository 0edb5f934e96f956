"""Each model of tags against its own simulator: the mean score at the truth is zero."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import simulate_one, space_of

SAMPLES, FISH, STEP = 40, 1024, 1e-5
AT = {"reference_lengths": (250, 400)}
TERMS = {"s": 4, "nu": 0.25, "m": -3, "u": 0.7, "w": 0.6, "p": 0.08}
BOTH = {"linf": 500, "k": 0.25, "t0": -0.5, "cv": 0.08, "release_age": 3, "shared": 0.8}
AGED = {"growth": {"error": "normal-cv"}}


def _scores(model, like, drawn_at, scored_at):
    """A row for each sample, by central differences."""
    point, by_name = ravel_pytree(scored_at)
    steps = STEP * jnp.diag(point)

    def one(key):
        data = model.prepare(simulate_one(model, drawn_at, like, key))

        def loglik(vector):
            p = space_of(model, data, by_name(vector)).unpack(jnp.zeros(0))
            return model.total(p, data, model.initial_state(p, data))[0] + model.search_penalty(
                p, data
            )

        up, down = jax.lax.map(loglik, point + jnp.concatenate([steps, -steps])).reshape(2, -1)
        return up - down

    return jax.lax.map(one, jax.random.split(jax.random.key(0), SAMPLES))


scores = compiled(_scores, quick=True)


def design(aged):
    """Its lengths span those that a model draws, as outliers are spread over their range."""
    random, ages = np.random.default_rng(0), np.arange(256) % 10 + 1.0
    l1, gain = random.uniform(200, 450, FISH), random.uniform(-60, 250, FISH)
    if aged:
        l1[:2], gain[:2] = (30, 650), (420, -150)
    otoliths = jg.GrowthData(100 + 40 * ages, ages) if aged else None
    dt, t1 = random.uniform(0.1, 3, FISH), random.uniform(2010, 2014, FISH)
    return jg.TagData(l1, l1 + gain, dt, t1=t1, otoliths=otoliths)


@pytest.mark.parametrize(
    ("options", "truth", "wrong"),
    [
        pytest.param({}, {"linf": 520, "k": 0.2, "sigma": 6}, "sigma", id="fabens"),
        pytest.param(
            AT | {"with_": "bias,season,outliers"},
            {"g_alpha": 50, "g_beta": 22, **TERMS},
            "nu",
            id="francis",
        ),
        pytest.param(
            AT | {"method": "schnute", "with_": "bias,season,outliers,zeros"},
            {"mu_alpha": 40, "mu_beta": -1, "b": 3, **TERMS},
            "mu_alpha",
            id="schnute with zeros",
        ),
        pytest.param(
            AGED, BOTH | {"release_sd": 0.4}, "shared", id="otoliths", marks=pytest.mark.slow
        ),
        pytest.param(
            AGED | {"release_ages": "free", "with_": "outliers"},
            BOTH | {"release_slopes": [0.5, 0.6, 0.4, 0.3, 0.2, 0.3], "p": 0.08},
            "release_age",
            id="free release ages",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_mean_score_is_zero_at_the_truth_alone(options, truth, wrong):
    like = design(aged="growth" in options)
    model = jg.Tags(**options).bind(like)[0]
    truth = {name: np.asarray(value, float) for name, value in truth.items()}

    def worst(drawn_at):
        each = np.asarray(scores(model, like, drawn_at, truth))
        return np.abs(each.mean(0) / each.std(0, ddof=1)).max() * SAMPLES**0.5

    assert worst(truth) < 3.3
    assert worst(truth | {wrong: np.asarray(1.04 * truth[wrong])}) > 5
