from pathlib import Path

import numpy as np
import pytest

import jaxgrowth as jg

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "weakfish"


@pytest.fixture(scope="session")
def stock():
    return jg.read_assessment(EXAMPLE)


@pytest.fixture(scope="session")
def fit(stock):
    return jg.fit(jg.Assessment(ageing_error="lognormal:0.15"), stock)


@pytest.fixture
def command(cli):
    return lambda *flags, path=EXAMPLE: cli("assess", path, *flags)


def long_lived(seed, mean_f=0.15, cv=0.1, dome=1.0, before=(0, 0), noise=1.0):
    """A stock that lives to 30 by the textbook's loops, misread and then pooled at age 8.

    Returns its tables for `read_assessment`, and the truth.
    """
    rng, ages, years = np.random.default_rng(seed), np.arange(1, 31), np.arange(1990, 2015)
    s = np.where(ages < 8, 1 / (1 + np.exp(1.5 * (2.5 - ages))), dome)
    f = mean_f * np.exp(0.5 * np.sin(np.arange(70) / 4) + rng.normal(0, 0.1, 70))
    z, n = f[:, None] * s + 0.2, np.zeros((70, 30))
    n[:, 0] = rng.lognormal(8, 0.5, 70)
    for y in range(69):
        n[y + 1, 1:] = (n[y] * np.exp(-z[y]))[:-1]
    f, z, n = f[-25:], z[-25:], n[-25:]
    weight, mature = 0.3 * np.minimum(ages, 8), np.clip((ages - 2) / 3, 0, 1)
    ssb = (n * np.exp(-before[0] * (z - 0.2) - before[1] * 0.2)) @ (weight * mature)
    matrix = jg.AgeingMatrix.from_read_cv(ages, cv)

    def seen(true, sd):
        read = true @ matrix.select(ages, ages[:8]).probabilities
        read *= rng.lognormal(0, sd * noise, read.shape)
        return {"year": years, **dict(zip(ages[:8], read.T, strict=True))}

    tables = {
        "catch": seen((z - 0.2) / z * n * -np.expm1(-z), 0.1),
        "indices": [{"name": "trawl", "file": seen(0.02 * n * np.exp(-z / 2), 0.2), "timing": 0.5}],
        "mortality": 0.2,
        "maturity": mature[:8],
        "stock_weight": weight[:8],
    }
    return tables, {"ssb": ssb, "recruits": n[:, 0], "f": f, "matrix": matrix, "years": years}


@pytest.fixture(name="long_lived", scope="session")
def _long_lived():
    return long_lived
