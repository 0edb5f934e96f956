"""Write weights.csv: simulated mean weights (kg) from a fishery, aged with error, and a survey."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxgrowth as jg

rng = np.random.default_rng(1)
sources, years, ages = ["fishery", "survey"], np.arange(1985, 2025), np.arange(2, 10)
sampled = np.stack([(years >= 1995) & (years != 2020), (years >= 1995) & (years % 2 == 0)])
n = rng.integers(20, 120, (len(sources), len(years), len(ages)))
typical = np.linspace(0.35, 1.6, len(ages))
design = jg.WeightData(
    np.where(sampled[..., None], typical, np.nan),
    (0.3 * typical / np.sqrt(n)).round(4),
    n=n,
    years=years,
    ages=ages,
    sources=sources,
)
truth = {"L1": 27, "L2": 45, "log_K": -0.2, "log_sd_coh": -1.9, "log_sd_yr": -1.2}
truth |= {"d_scale": 0.9, "read_sd": 0.7, "read_shift": 0}
model = jg.Weight(multipliers="source", read_sd=0.7, known_ages="survey")
drawn = jg.simulate(model, truth, like=design, seed=1)

cells = pd.MultiIndex.from_product([sources, years, ages], names=["source", "year", "age"])
columns = {"weight": drawn.weight.round(4), "sd": drawn.sd, "n": n}
table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, cells)
table.dropna().to_csv(Path(__file__).with_name("weights.csv"))
