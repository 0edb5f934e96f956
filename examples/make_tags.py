"""Writes tags.csv: 250 simulated recaptures from the stock of otoliths.csv.

The truth is linf 520, k 0.17 and t0 -0.6. Each fish keeps its own size, with a CV of 0.08, and each
measurement has an error with a CV of 0.008. Ages at release are lognormal, with a median of 4.
"""

from pathlib import Path

import numpy as np

FISH = 250

random = np.random.default_rng(9)
age, days = 4 * np.exp(0.5 * random.normal(size=FISH)), 5 + random.exponential(420, FISH).round()
released = np.datetime64("2015-01-01") + random.integers(0, 3 * 365, FISH)
size = 1 + 0.08 * random.normal(size=FISH)
first, second = (
    520 * (1 - np.exp(-0.17 * (at + 0.6))) * (size + 0.008 * random.normal(size=FISH))
    for at in (age, age + days / 365.25)
)

lines = ["tag,release_date,release_length,recapture_date,recapture_length"]
for i, recaptured in enumerate(released + days.astype(int)):
    lines.append(f"T{i + 1:03},{released[i]},{first[i]:.0f},{recaptured},{second[i]:.0f}")
Path(__file__).with_name("tags.csv").write_text("\n".join(lines) + "\n")
