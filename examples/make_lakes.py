"""Writes lakes.csv: 25 simulated fish from each of 16 lakes, each read twice.

The truth is linf 400, k 0.3 at 14 degrees, t0 -0.4, a length CV of 0.07 and a read CV of 0.1.
Each degree adds 0.06 to log k, males' log linf is 0.1 lower, and its SD between lakes is 0.06.
"""

from pathlib import Path

import numpy as np

LAKES, FISH = 16, 25

random, lines = np.random.default_rng(3), ["lake,temperature,sex,length,read1,read2"]
for lake in range(LAKES):
    temperature, size = round(random.uniform(10, 18), 1), random.normal(0, 0.06)
    age, male = random.gamma(4, 1.3, FISH).astype(int) + 1, random.random(FISH) < 0.5
    linf, k = 400 * np.exp(size - 0.1 * male), 0.3 * np.exp(0.06 * (temperature - 14))
    length = linf * (1 - np.exp(-k * (age + 0.4))) * random.normal(1, 0.07, FISH)
    reads = np.round(age * random.normal(1, 0.1, (2, FISH))).astype(int)
    lines += [
        f"L{lake + 1:02},{temperature},{'FM'[int(m)]},{y:.0f},{first},{second}"
        for m, y, first, second in zip(male, length, *reads, strict=True)
    ]
Path(__file__).with_name("lakes.csv").write_text("\n".join(lines) + "\n")
