"""Writes survey.csv: 1,500 simulated fish, of which up to 12 in each 20 mm bin were read twice.

The truth is linf 520, k 0.17, t0 -0.6, a length CV of 0.08 and a read CV of 0.12.
"""

from pathlib import Path

import numpy as np

FISH, A_BIN = 1500, 12

random, ages = np.random.default_rng(8), np.arange(1, 21)
caught = np.exp(-0.3 * ages + 0.6 * random.normal(size=20)) / (1 + 19 ** (-(ages - 3) / 2))
age = random.choice(ages, FISH, p=caught / caught.sum())
length = np.round(520 * (1 - np.exp(-0.17 * (age + 0.6))) * (1 + 0.08 * random.normal(size=FISH)))
reads = np.maximum(np.round(age[:, None] * (1 + 0.12 * random.normal(size=(FISH, 2)))), 0)

lines = ["length,read1,read2"]
for i, (first, second) in enumerate(reads.astype(int)):
    aged = (length[:i] // 20 == length[i] // 20).sum() < A_BIN
    lines.append(f"{length[i]:.0f}," + (f"{first},{second}" if aged else ","))
Path(__file__).with_name("survey.csv").write_text("\n".join(lines) + "\n")
