"""Writes export.csv: 900 simulated fish from two cruises, as a survey's database might give them.

Like fish of one haul share a row and a count. One cruise measured in cm and the other in mm. An
unread otolith is -9, ages from 12 are "12+", a third of the fish have a second read, and the final
age repeats the first. Small fish are unsexed.

The truth is linf 62 cm, k 0.2, t0 -0.5 from a birthday of 1 January, a length CV of 0.08 and a
read CV of 0.1, for both sexes.
"""

import datetime
from collections import Counter
from pathlib import Path

import numpy as np

FISH, HAULS, PLUS = 900, 12, 12

random, ages = np.random.default_rng(12), np.arange(1, 41)
caught = np.exp(-0.22 * ages) / (1 + 19 ** (-(ages - 2) / 2))


def written(read: float, present: bool) -> str:
    return "-9" if not present else f"{PLUS}+" if read >= PLUS else f"{read:.0f}"


rows: Counter[str] = Counter()
for haul in np.sort(random.integers(HAULS, size=FISH)).tolist():
    year, unit, factor = (2022, "cm", 1) if haul < 7 else (2023, "mm", 10)
    date = datetime.date(year, 3, 10 + haul)
    age = random.choice(ages, p=caught / caught.sum())
    mean = 62 * (1 - np.exp(-0.2 * (age + (date.timetuple().tm_yday - 1) / 365 + 0.5)))
    length = mean * (1 + 0.08 * random.normal())
    reads = np.round(age * (1 + 0.1 * random.normal(size=2)))
    readable, tested = random.random() > 0.05, random.random() < 1 / 3
    first, second = written(reads[0], readable), written(reads[1], readable and tested)
    sex = "U" if length < 24 else "FM"[random.integers(2)]
    fish = f"{sex},{length * factor:.0f},{unit},{first},{second},{first}"
    rows[f"{haul + 1},{date},cod,{fish}"] += 1

lines = ["haul,date,species,sex,length,length_unit,read_age,test_age,final_age,n_fish"]
lines += [f"{row},{count}" for row, count in rows.items()]
Path(__file__).with_name("export.csv").write_text("\n".join(lines) + "\n")
