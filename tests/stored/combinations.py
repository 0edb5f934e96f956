"""Combinations of options that a release could fit, and the numbers that each one gives."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxgrowth as jg
from jaxgrowth.engine.runtime.programs import compiled
from jaxgrowth.engine.search.solve import space_of
from jaxgrowth.results import calls
from tests.surveys import model_and_data, survey

SEX, YEAR, WARMTH = "linf + k ~ sex", "linf ~ (1 | year)", "k ~ temperature"
QUICK = {
    "free ages": {
        **{"unaged": "use", "min_length": 15, "plus": 8},
        **{"outliers": True, "read_copied": True},
    },
    "formulas": {
        **{"formula": [SEX, YEAR], "unknown": True, "dates": True},
        **{"unaged": "use", "min_length": 15, "outliers": True, "matrix": True},
    },
    "life, ceiling": {"life": True, "ogive": "ceiling", "matrix": True, "read_copied": True},
}
OTHERS = {
    "default": {},
    "first read": {"ages": "first"},
    "mean read": {"ages": "mean", "outliers": True, "variance": "cv-by-length"},
    "continuous": {"ages": "continuous", "read_offset": 0.3},
    "laplace": {"integrate": "laplace", "read_offset": 0.3, "min_length": 15, "unaged": "use"},
    "uniform": {"true_age": "uniform", "read_offset": 0.3, "read_cv": "pooled"},
    "dates": {"dates": True},
    "power": {"variance": "power"},
    "seasons": {"dates": True, "curve": "seasonal", "plus": 8, "true_age": "exponential"},
    "skew": {"error": "log-skew-t", "outliers": True, "selectivity": (15, 25)},
    "exact": {
        "age": "read1",
        "read_cv": 0,
        "plus": 8,
        "variance": "exponential",
        "error": "lognormal",
    },
    "readers": {"read_bias": True, "read_cv_by_column": True, "read_cv_by_age": True},
    "matrix": {"matrix": True, "read_copied": True, "curve": "richards"},
    "spread": {"variance": "cv-by-length", "outliers": True, "from_birth": True},
    "gamma, limits": {"true_age": "gamma", "unaged": "use", "min_length": 15, "max_length": 65},
    "free": {"true_age": "free"},
    "free, dates": {"true_age": "free", "dates": True},
    "free, dates, limits": {"dates": True, "min_length": 15, "outliers": True},
    "covariate": {"formula": WARMTH},
    "covariate, known": {"formula": [WARMTH, SEX], "ages": "first", "unknown": True},
    "covariate, continuous": {"formula": [WARMTH, "scale ~ sex"], "read_offset": 0.3},
    "older": {"formula": [SEX, "scale ~ sex"], "unknown": True, "read_copied": True, "plus": 8},
    "gompertz": {"formula": "ti + k ~ sex", "curve": "gompertz", "selectivity": (15, 25)},
    "year": {"formula": YEAR},
    "year, known": {"formula": [WARMTH, "linf + k ~ (1 | year)"], "ages": "mean"},
    "year, continuous": {"formula": YEAR, "read_offset": 0.3},
    "life": {"life": True},
    "life, limits": {"life": True, "min_length": 15, "plus": 8, "outliers": True},
    "life history": {"life": True, "dates": True, "outliers": True},
    "life, truncated": {"life": True, "truncated_at": 7, "unaged": "drop", "ages": "first"},
    "life, no growth": {"life": True, "without": ["growth"]},
    "life, no mortality": {"life": True, "without": ["mortality", "maturity_size"]},
    "life, continuous": {"life": True, "ages": "continuous", "read_offset": 0.3},
}


def accepted(name):
    return calls.accepted(*model_and_data(survey(1), **(QUICK | OTHERS)[name]))


@compiled
def _at(model, data, x):
    data = model.prepare(data)
    space = space_of(model, data)
    state = model.initial_state(space.unpack(x), data)
    found = model.integrator()._evaluate(space.layout, x, data, state, jnp.asarray(False))
    return space.estimates(x), found.value, found.gradient


def numbers(name, x):
    """At the working parameters `x`. A simulated column is given by four weighted sums."""
    model, data = accepted(name)
    bound, rows = model.bind(data)
    estimates, value, gradient = jax.tree.map(np.asarray, _at(bound, rows, np.array(x), quick=True))
    found = {"estimates": estimates, "value": value, "gradient": gradient}
    if model.true_age != "uniform":
        drawn = jg.simulate(model, dict(zip(bound.parameters(), estimates, strict=True)), like=data)
        life = isinstance(model, jg.LifeHistory)
        columns = [drawn.fish.length, drawn.fish.reads] if life else [drawn.length, drawn.reads]
        columns += [a for a in (drawn.mature, drawn.weight) if a is not None] if life else []
        weights = np.cos(np.outer([0, 1, 2, 3], np.arange(2 * len(columns[0]))))
        found["draws"] = [weights[:, : a.size] @ np.nan_to_num(a.ravel()) for a in columns]
    return {key: np.asarray(values).tolist() for key, values in found.items()}
