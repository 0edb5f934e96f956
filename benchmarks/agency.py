"""The survey that an agency fits: two sexes, dates, few fish aged, and an effect of the year."""

import numpy as np
import pandas as pd

import jaxgrowth as jg

YEARS = 20
MODEL = jg.Growth(formula=["linf ~ sex + (1 | year)", "k ~ sex"], unaged="use")


def survey(fish: int, seed: int) -> pd.DataFrame:
    """Lengths are whole centimetres, and hauls are spread over 90 days. A tenth of the fish are
    unsexed, a third are aged, and a third of those are read twice."""
    random = np.random.default_rng(seed)
    age, year = np.floor(random.gamma(3, 2, fish)), random.integers(YEARS, size=fish)
    male, fraction = random.random(fish) < 0.5, random.integers(150, 240, fish) / 365
    linf = np.where(male, 70, 80) * random.lognormal(0, 0.05, YEARS)[year]
    mean = linf * -np.expm1(-np.where(male, 0.24, 0.2) * (age + fraction + 0.5))
    error = 0.1 * np.maximum(age, 1) * random.standard_normal((2, fish))
    reads = np.maximum(np.round(age + error), 0)
    reads[random.random(fish) > np.array([[1 / 3], [1 / 9]])] = np.nan
    return pd.DataFrame(
        {
            "length": np.round(mean * random.normal(1, 0.08, fish)),
            "read1": reads[0],
            "read2": reads[1],
            "fraction": fraction,
            "sex": np.where(random.random(fish) < 0.1, "U", np.where(male, "M", "F")),
            "year": 2001 + year,
        }
    )


def read(table: pd.DataFrame) -> jg.GrowthData:
    return jg.read_growth(table, age=["read1", "read2"], fraction="fraction", unknown_group="U")
