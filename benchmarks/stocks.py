"""A stock to assess, simulated with NumPy's loops and none of the assessment's code."""

from typing import Any

import numpy as np

import jaxgrowth as jg

CHANGE = 2005
"""The first year of a shift in selectivity, or of new readers."""


def selectivity(ages: np.ndarray, shift: Any = 0.0, dome: float = 1.0) -> np.ndarray:
    return np.where(ages < 8, 1 / (1 + np.exp(1.5 * (2.5 + shift - ages))), dome)


def long_lived(
    seed: int,
    mean_f: float = 0.15,
    cv: float = 0.1,
    dome: float = 1.0,
    before: tuple[float, float] = (0, 0),
    noise: float = 1.0,
    shift: float = 0.0,
    total_cv: float | None = None,
    matrix: Any = None,
    later_matrix: Any = None,
    by_read_age: bool = False,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A stock that lives to 30, misread and then pooled at age 8: its tables, and the truth.

    cv, matrix: the reads' CV, or their matrix for ages 1 to 30. `later_matrix` is from `CHANGE`.
    before: the fractions of F and of M before spawning.
    noise: times the log SDs of 0.1 for the catch and 0.2 for the survey.
    shift: the years by which the selectivity moves to older fish in `CHANGE`.
    total_cv: of each year's catch in weight. Otherwise its cells are independent.
    by_read_age: the weights and maturity are the means of the misread fish.
    """
    rng, ages, years = np.random.default_rng(seed), np.arange(1, 31), np.arange(1990, 2015)
    later = np.arange(1945, 2015)[:, None] >= CHANGE
    f = mean_f * np.exp(0.5 * np.sin(np.arange(70) / 4) + rng.normal(0, 0.1, 70))
    z, n = f[:, None] * selectivity(ages, shift * later, dome) + 0.2, np.zeros((70, 30))
    n[:, 0] = rng.lognormal(8, 0.5, 70)
    for y in range(69):
        n[y + 1, 1:] = (n[y] * np.exp(-z[y]))[:-1]
    f, z, n, later = f[-25:], z[-25:], n[-25:], later[-25:]
    weight, mature = 0.3 * np.minimum(ages, 8), np.clip((ages - 2) / 3, 0, 1)
    ssb = (n * np.exp(-before[0] * (z - 0.2) - before[1] * 0.2)) @ (weight * mature)
    matrix = matrix or jg.AgeingMatrix.from_read_cv(ages, cv)

    def read(true: np.ndarray) -> np.ndarray:
        old, new = (
            m.select(ages, ages[:8]).probabilities for m in (matrix, later_matrix or matrix)
        )
        return np.where(later, true @ new, true @ old)

    def table(values: np.ndarray) -> dict[Any, np.ndarray]:
        return {"year": years, **dict(zip(ages[:8], values.T, strict=True))}

    def biology(values: np.ndarray) -> Any:
        return table(read(n * values) / read(n)) if by_read_age else values[:8]

    caught = read((z - 0.2) / z * n * -np.expm1(-z))
    catch = caught * rng.lognormal(0, 0.1 * noise, caught.shape)
    survey = read(0.02 * n * np.exp(-z / 2)) * rng.lognormal(0, 0.2 * noise, caught.shape)
    if total_cv is not None:
        total = caught @ weight[:8] * rng.lognormal(0, total_cv, len(years))
        catch *= (total / (catch @ weight[:8]))[:, None]
    tables = {
        "catch": table(catch),
        "indices": [{"name": "trawl", "file": table(survey), "timing": 0.5}],
        "mortality": 0.2,
        "maturity": biology(mature),
        "stock_weight": biology(weight),
    }
    truth = {"ssb": ssb, "recruits": n[:, 0], "f": f, "fbar": (z[:, 2:6] - 0.2).mean(1)}
    return tables, truth | {"matrix": matrix, "years": years}
