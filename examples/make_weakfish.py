"""Write weakfish/: a simulated stock, in thousands of fish, whose catch is aged with error."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxgrowth as jg

rng = np.random.default_rng(1)
years, ages = np.arange(1982, 2008), np.arange(1, 7)
mortality, maturity = 0.25, np.array([0.9, 1, 1, 1, 1, 1])
selectivity = np.array([0.15, 0.5, 0.85, 1, 0.8, 0.6])
f = np.interp(years, [1982, 1989, 1996, 2002, 2007], [0.2, 1.1, 0.3, 0.6, 0.9])
fishing = (f * rng.lognormal(0, 0.1, len(years)))[:, None] * selectivity
z = fishing + mortality

numbers = np.zeros_like(z)
numbers[0] = 40_000 * np.exp(z[0] - z[0].cumsum())
numbers[0, -1] /= 1 - np.exp(-z[0, -1])
for y in range(1, len(years)):
    spawners, survivors = numbers[y - 1] @ maturity, numbers[y - 1] * np.exp(-z[y - 1])
    recruits = 0.55 * spawners * np.exp(-spawners / 200_000) * rng.lognormal(0, 0.25)
    numbers[y] = [recruits, *survivors[:-2], survivors[-2:].sum()]

misread = jg.AgeingMatrix.discrete_lognormal(ages, 0.15).probabilities
tables = {
    "catch": (fishing / z * numbers * (1 - np.exp(-z)) @ misread, 0.2),
    "trawl": (numbers * [0.010, 0.008, 0.006, 0.005, 0.004, 0.004], 0.3),
    "anglers": (numbers * [0.001, 0.003, 0.005, 0.006, 0.006, 0.006], 0.3),
}
for name, (expected, sigma) in tables.items():
    observed = expected * rng.lognormal(0, sigma, expected.shape)
    table = pd.DataFrame(observed, pd.Index(years, name="year"), [*ages[:-1], "6+"])
    table.to_csv(Path(__file__).with_name("weakfish") / f"{name}.csv", float_format="%.2f")
