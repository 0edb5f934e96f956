"""A simulated survey that has a use for every option of the class model."""

import numpy as np
import pandas as pd
from scipy import special

import jaxgrowth as jg

TRUTH = {
    **{"linf": 60.0, "k": 0.3, "t0": -0.6, "cv": 0.07, "log_linf_sex_M": -0.15},
    **{"log_k_temperature": 0.1, "sd_log_linf": 0.05, "read_cv": 0.1},
    **{"a50": 3.0, "a95": 5.0, "maturity_size": 1.0, "weight_b": 3.0, "z": 0.4},
}


def survey(seed, fish=160, years=4, *, flaws=0.0, copied=0.0, shortest=0.0, dated=True):
    """With two sexes, a temperature, an effect of the year and strong and weak year classes.

    `flaws` is the share of lengths, and of reads, that are gross errors. The table's `attrs` has
    the SD of the effects that were drawn, which for a few years may be far from the true one.
    """
    random, p, size = np.random.default_rng(seed), TRUTH, 4 * fish
    ages = np.arange(16)
    shares = special.expit(3 * (ages - 1.5)) * np.exp(random.normal(-p["z"] * ages, 0.4))
    age = random.choice(ages, size, p=shares / shares.sum())
    year, male = random.integers(years, size=size), random.random(size) < 0.5
    temperature, part = random.normal(size=size).round(1), random.random(size).round(2) * dated
    effects = random.normal(0, p["sd_log_linf"], years)
    linf = p["linf"] * np.exp(p["log_linf_sex_M"] * male + effects[year])
    k, z = p["k"] * np.exp(p["log_k_temperature"] * temperature), random.normal(size=size)
    length = linf * -np.expm1(-k * (age + part - p["t0"])) * (1 + p["cv"] * z)
    # With a size effect of 1, a logit of 3.3675 is that at which 95% of an age are mature.
    logit = 3.3675 * (age + part - p["a50"]) / (p["a95"] - p["a50"]) + p["maturity_size"] * z
    noise = p["read_cv"] * np.maximum(age, 1)[:, None] * random.normal(size=(size, 2))
    reads = np.maximum(np.round(age[:, None] + noise), 0)
    reads = np.where(random.random((size, 2)) < flaws, random.integers(16, size=(size, 2)), reads)
    reads[:, 1] = np.where(random.random(size) < copied, reads[:, 0], reads[:, 1])
    reads[random.random(size) < 0.3, 1] = np.nan
    reads[random.random(size) < 0.2] = np.nan
    caught, wrong = length >= shortest, random.random(size) < flaws
    length = np.where(wrong, random.uniform(max(shortest, 5), 80, size), length).round(1)
    table = {
        "length": length,
        "read1": reads[:, 0],
        "read2": reads[:, 1],
        "part": part,
        "sex": np.where(random.random(size) < 0.25, "U", np.where(male, "M", "F")),
        "temperature": temperature,
        "year": 2000 + year,
        "mature": 1 * (random.logistic(size=size) < logit),
        "weight": 0.01 * length ** p["weight_b"] * random.lognormal(0, 0.1, size),
    }
    table = pd.DataFrame(table)[caught][:fish].reset_index(drop=True)
    table.attrs["sd_log_linf"] = effects.std()
    return table


def matrix(oldest=24):
    """Ageing error as `survey` makes it."""
    ages = np.arange(oldest + 1)
    edges = (ages[:-1] + 0.5 - ages[:, None]) / (TRUTH["read_cv"] * np.maximum(ages, 1)[:, None])
    chances = np.diff(special.ndtr(edges), prepend=0, append=1)
    return jg.AgeingMatrix(chances, ages, ages)


def model_and_data(table, *, life=False, dates=False, unknown=False, plus=None, **options):
    """`options` are the model's, and a `matrix` of True is the survey's own."""
    reading = {"length": "length", "age": options.pop("age", ["read1", "read2"])}
    reading |= {"fraction": "part"} if dates else {}
    reading |= {"unknown_group": "U"} if unknown else {}
    reading |= {"plus_group": plus} if plus else {}
    if options.get("matrix"):
        options["matrix"] = matrix()
    if life:
        return jg.LifeHistory(**options), jg.read_life_history(table, **reading)
    return jg.Growth(**options), jg.read_growth(table, **reading)
