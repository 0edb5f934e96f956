"""Write life_history.csv: a simulated spring survey of 800 fish, with the gaps of a real one."""

import csv
from pathlib import Path

import numpy as np

FISH, Z, SIGMA_R, CV, READ_CV = 800, 0.3, 0.5, 0.08, 0.12
SEXES = {"F": (62.0, 0.22, 4.0), "M": (54.0, 0.27, 3.2)}  # linf, k and a50; t0 is -0.5
HEADER = "fish_id,station,sex,length_cm,weight_g,maturity,read1,read2,notes"

rng = np.random.default_rng(7)
ages = np.arange(1, 41)
share = np.exp(-Z * ages + SIGMA_R * rng.standard_normal(40)) / (1 + 19 ** -((ages - 2.5) / 1.5))

with Path(__file__).with_name("life_history.csv").open("w", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(HEADER.split(","))
    for fish, age in enumerate(rng.choice(ages, FISH, p=share / share.sum())):
        sex, size = rng.choice(list(SEXES)), rng.standard_normal()
        linf, k, a50 = SEXES[sex]
        length = linf * -np.expm1(-k * (age + 0.5)) * (1 + CV * size)
        weight = f"{0.0085 * length**3.05 * np.exp(0.1 * rng.standard_normal()):.0f}"
        state = "mature" if rng.logistic() < 1.8 * (age - a50) + size else "immature"
        reads = [max(round(age * (1 + READ_CV * e)), 0) for e in rng.standard_normal(2)]
        mishap, note = rng.random(), ""
        if mishap < 0.02:
            reads, note = ["", ""], "otolith broken"
        elif mishap < 0.04:
            state, weight, note = "", "", "gutted"
        elif mishap > 0.75:
            reads[1] = ""  # the second reader saw three fish in four
        station = f"ST{fish // 40 + 1:02}"
        row = [f"S{fish + 1:04}", station, sex, f"{length:.1f}", weight, state, *reads, note]
        writer.writerow(row)
