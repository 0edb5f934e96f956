"""Surveys with a known life history, drawn with NumPy alone and so apart from the model's code."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

TRUTH = {
    **{"linf": 60.0, "k": 0.25, "t0": -0.5, "cv": 0.08, "read_cv": 0.1},
    **{"a50": 4.0, "a95": 6.5, "maturity_size": 1.0, "mature_ceiling": 1.0},
    **{"weight_a": 0.008, "weight_b": 3.05, "weight_sigma": 0.1},
    **{"z": 0.3, "sigma_r": 0.4, "selection_age": 1.5, "selection_width": 1.5},
}
_AGES = np.arange(60)
_SIZES = special.ndtri((np.arange(2000) + 0.5) / 2000)


def survey(n: int, seed: Any, **changes: float) -> pd.DataFrame:
    """`n` fish, read twice. `age` is the true one, and sex, area and year have no effect."""
    random, p = np.random.default_rng(seed), TRUTH | changes
    caught = special.expit(np.log(19) * (_AGES - p["selection_age"]) / p["selection_width"])
    share = caught * np.exp(p["sigma_r"] * random.normal(size=len(_AGES)) - p["z"] * _AGES)
    age, size = random.choice(_AGES, n, p=share / share.sum()), random.normal(size=n)
    length = p["linf"] * -np.expm1(-p["k"] * (age - p["t0"])) * (1 + p["cv"] * size)
    effect = p["maturity_size"]
    top = optimize.brentq(lambda x: special.expit(x + effect * _SIZES).mean() - 0.95, 0, 50)
    logit = top * (age - p["a50"]) / (p["a95"] - p["a50"]) + effect * size
    reads = age + p["read_cv"] * np.maximum(age, 1) * random.normal(size=(2, n))
    condition = np.exp(p["weight_sigma"] * random.normal(size=n))
    return pd.DataFrame(
        {
            "age": age,
            "length_cm": length.round(1),
            **dict(zip(("read1", "read2"), reads.round().clip(0), strict=True)),
            "weight_g": p["weight_a"] * length.round(1) ** p["weight_b"] * condition,
            "mature": 1 * (random.random(n) < p["mature_ceiling"] * special.expit(logit)),
            "sex": random.choice(["F", "M"], n),
            "area": random.choice(["north", "middle", "south"], n),
            "year": random.integers(2018, 2024, n),
        }
    )


def mixed(n: int, seed: int, column: str, **groups: dict[str, float]) -> pd.DataFrame:
    """Groups that differ from the truth as given, with about `n` fish in all."""
    sizes = np.random.default_rng(seed).multinomial(n, np.full(len(groups), 1 / len(groups)))
    each = [
        survey(size, (seed, i), **changes).assign(**{column: label})
        for i, (size, (label, changes)) in enumerate(zip(sizes, groups.items(), strict=True))
    ]
    return pd.concat(each, ignore_index=True)
