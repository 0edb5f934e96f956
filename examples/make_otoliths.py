"""Writes otoliths.csv: 400 simulated fish, each read two or three times.

The truth is linf 520, k 0.17, t0 -0.6, a length CV of 0.08 and a read CV of 0.12.
"""

from pathlib import Path

import numpy as np

FISH = 400

random, ages = np.random.default_rng(7), np.arange(1, 31)
caught = np.exp(-0.2 * ages) / (1 + np.exp(-np.log(19) * (ages - 3) / 2))
age = random.choice(ages, FISH, p=caught / caught.sum())
length = np.round(520 * (1 - np.exp(-0.17 * (age + 0.6))) * (1 + 0.08 * random.normal(size=FISH)))
reads = np.maximum(np.round(age[:, None] * (1 + 0.12 * random.normal(size=(FISH, 3)))), 1)

lines = ["fish,sex,length,read1,read2,read3"]
for i, (first, second, third) in enumerate(reads.astype(int)):
    sex, read_thrice = "FM"[random.integers(2)], random.random() < 0.8
    lines.append(f"{i + 1},{sex},{length[i]:.0f},{first},{second},{third if read_thrice else ''}")
Path(__file__).with_name("otoliths.csv").write_text("\n".join(lines) + "\n")
