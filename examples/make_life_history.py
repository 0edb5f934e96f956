"""Write life_history.csv: a simulated survey of 800 fish, each read twice."""

import csv
from pathlib import Path

import numpy as np

FISH, Z, SIGMA_R, CV, READ_CV = 800, 0.3, 0.5, 0.08, 0.12
SEXES = {"F": (62.0, 0.22, 4.0), "M": (54.0, 0.27, 3.2)}  # linf, k and a50; t0 is -0.5

rng = np.random.default_rng(7)
ages = np.arange(1, 41)
share = np.exp(-Z * ages + SIGMA_R * rng.standard_normal(40)) / (1 + 19 ** -((ages - 2.5) / 1.5))

with Path(__file__).with_name("life_history.csv").open("w", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["fish", "sex", "length_cm", "weight_g", "maturity", "read1", "read2"])
    for fish, age in enumerate(rng.choice(ages, FISH, p=share / share.sum()), 1):
        sex, size = rng.choice(list(SEXES)), rng.standard_normal()
        linf, k, a50 = SEXES[sex]
        length = linf * -np.expm1(-k * (age + 0.5)) * (1 + CV * size)
        weight = 0.0085 * length**3.05 * np.exp(0.1 * rng.standard_normal())
        mature = rng.logistic() < 1.8 * (age - a50) + size
        reads = np.maximum(np.round(age * (1 + READ_CV * rng.standard_normal(2))), 0).astype(int)
        state = "" if rng.random() < 0.04 else "mature" if mature else "immature"
        writer.writerow([fish, sex, f"{length:.1f}", f"{weight:.0f}", state, *reads])
