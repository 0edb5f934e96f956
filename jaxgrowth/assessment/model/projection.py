"""Catches and spawners in the years after the last, at a constant fishing mortality."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.assessment.model import dynamics, reference
from jaxgrowth.assessment.model.biology import Biology
from jaxgrowth.assessment.model.recruitment import Curve
from jaxgrowth.errors import require_number

MOST_YEARS = 20


def check_years(years: Any) -> None:
    require_number("The years of a projection", years, 1, MOST_YEARS, whole=True)


class History(NamedTuple):
    """Draws of a stock. Tables are (draws, years, ages), and `ssb` is (draws, years)."""

    numbers: np.ndarray
    z: np.ndarray
    ssb: np.ndarray
    lag: int
    """The age of a recruit."""


@np.errstate(all="ignore")
def project(
    past: History, biology: Biology, curve: Curve, fishing: np.ndarray, years: int
) -> dict[str, np.ndarray]:
    """The `ssb` and the `catch`, as (draws, years), under an F shaped (draws, ages).

    Recruits scatter about each draw's own curve, carrying on from its last departure from it.
    Every F meets the same scatter, so that their difference is not noise.
    """
    noise = np.random.default_rng(1).standard_normal((years, len(fishing)))
    if not np.isfinite(curve.sigma).any():  # too few years for a curve, so they are level
        logs, steep = np.log(past.numbers[..., 0]), 1e9 / past.ssb.mean(1)
        curve = Curve(False, steep * np.exp(logs.mean(1)), steep, logs.std(1, ddof=1))
    spawners, recruits = reference.pairs(past.ssb, past.numbers[..., 0], past.lag)
    departure = np.log(recruits[:, -1:] / curve.recruits(spawners[:, -1:])).sum(1)
    numbers, z, ssb, catch = past.numbers[:, -1], past.z[:, -1], list(past.ssb.T), []
    shares = dynamics.older_shares(past.numbers.mT, past.z.mT, biology.further_years)[..., -1]
    for year in range(years):
        alive, z = numbers * np.exp(-z), fishing + biology.mortality
        numbers = np.column_stack([0 * departure, alive[:, :-2], alive[:, -2:].sum(1)])
        stayed = alive[:, -1:] / numbers[:, -1:]
        shares = np.column_stack([stayed, stayed * shares])[:, :-1]
        parents = ssb[-past.lag :][0] if past.lag else biology.totals(numbers, fishing, shares)[0]
        departure = curve.rho * departure + curve.sigma * noise[year]
        numbers[:, 0] = curve.recruits(parents[:, None])[:, 0] * np.exp(departure)
        spawning, landed = biology.totals(numbers, fishing, shares)
        ssb.append(spawning)
        catch.append(landed)
    return {"ssb": np.stack(ssb[-years:], 1), "catch": np.stack(catch, 1)}
