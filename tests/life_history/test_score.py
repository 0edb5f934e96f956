"""A life history against its own simulator: the mean score at the truth is zero."""

import jax
import numpy as np
import pytest

import jaxgrowth as jg
from benchmarks.surveys import TRUTH, survey
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import space_of

VALUES = TRUTH | {"l50": 38.0, "l95": 50.0, "mature_ceiling": 0.8}
MOST_Z = 3.5
AT_AGE = {"without": ["maturity_at_length"]}  # that is a second description of the same states


@compiled
def scores(model, truth, batch):
    def one(data):
        prepared = model.prepare(data)

        def loglik(values):
            p = space_of(model, prepared).complete(values)
            return model.total(p, prepared, model.initial_state(p, prepared))[0]

        return jax.grad(loglik)(truth)

    return jax.lax.map(one, batch)


def z_values(options, columns=None, replicates=400, **simulated):
    """Each parameter's mean score, in Monte Carlo errors."""
    table = survey(250, 1)
    table = table[table.age <= options.get("truncated_at", np.inf)]
    like = jg.read_life_history(table[columns] if columns else table.drop(columns="age"))
    model = jg.LifeHistory(**options, adjusted=False)
    truth = {name: np.asarray(VALUES[name]) for name in model.bind(like)[0].parameters()}
    batch = jg.simulate(model, truth | simulated, like=like, replicates=replicates)
    bound, rows = model.bind(batch)
    each = jax.tree.map(np.asarray, scores(bound, truth, rows))
    return {name: a.mean() / a.std(ddof=1) * replicates**0.5 for name, a in each.items()}


@pytest.mark.parametrize("ogive", ["logistic", "ceiling"])
def test_maturity_and_weight_at_length(ogive):
    found = z_values({"ogive": ogive}, ["length_cm", "weight_g", "mature"])
    assert max(map(abs, found.values())) < MOST_Z, found


def test_another_truth_fails():
    assert z_values({}, ["length_cm", "weight_g", "mature"], l50=38.5)["l50"] > 2 * MOST_Z


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        AT_AGE,
        AT_AGE | {"ogive": "ceiling"},
        {"without": ["maturity_at_length", "maturity_size"]},
    ],
    ids=["plain", "ceiling", "no effect of size"],
)
def test_all_the_parts_with_misread_ages(options):
    found = z_values(options)
    assert {"linf", "read_cv", "a50", "z", "sigma_r", "weight_b"} <= found.keys()
    assert max(map(abs, found.values())) < MOST_Z, found


@pytest.mark.slow
def test_a_truncated_sample():
    found = z_values(AT_AGE | {"truncated_at": 9}, ["length_cm", "age", "mature"])
    assert max(map(abs, found.values())) < MOST_Z, found
