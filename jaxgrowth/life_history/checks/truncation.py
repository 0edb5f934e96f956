"""Whether the ages stop short, as when a table leaves out the older fish."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrowth.ageing.data.codes import is_heaped
from jaxgrowth.engine.contract.checks import Check
from jaxgrowth.growth.checks import tails
from jaxgrowth.growth.checks.columns import Labelled
from jaxgrowth.life_history.model.classical import Key, truncated_z
from jaxgrowth.life_history.model.options import Plan

_BEYOND, _LONG_LIMB = 30, 12  # classes
_LEAST_SD = 0.3  # of year classes, which a short limb cannot show to be smaller
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


class Stop(NamedTuple):
    """The end of one set of fish's ages."""

    p: float
    z: float
    """The limb's slope, if older fish were not recorded."""
    untruncated: float
    """Its slope if there were none."""
    oldest: int
    fish: float
    """Of that age."""
    whose: str = ""


def truncation(
    plan: Plan, key: Key, full_age: int, columns: Sequence[Labelled], z: float, se: float
) -> Check:
    """In all the fish, and in the groups of each column, since each may have its own last age.

    `z` and `se` are the fit's. In a large catch, the empty classes steepen it even where few fish
    would be that old.
    """
    limit = plan.options.truncated_at or np.inf
    heaped = is_heaped(np.where(key.aged > 0, key.age, np.nan), key.aged)
    if plan.data.fish.plus_group is not None or heaped:  # a heap has its own warning
        return Check("truncation")
    sets = {
        f"In {each.column} {label}, the": each.code == place
        for each in columns
        for place, label in enumerate(each.labels.tolist() if each.values is None else ())
        if label
    }
    whole = _stop(key, np.ones(len(key.age), bool), full_age, limit)
    stops = [whole._replace(whose="The")] if whole else []
    for whose, rows in sets.items():
        if stop := _stop(key, rows, full_age, limit):
            stops.append(stop._replace(p=min(stop.p * len(sets), 1), whose=whose))
    failed = [
        stop
        for stop in stops
        if stop.p < tails.LEVEL and (stop.untruncated >= tails.RATIO * stop.z or z - stop.z >= se)
    ]
    if not failed:
        return Check("truncation", p=min((stop.p for stop in stops), default=None))
    first = min(failed, key=lambda stop: stop.oldest)
    finding = (
        f"{first.whose} ages stop at {first.oldest}, where there are still {first.fish:.0f} fish, "
        "and the catch curve expects many older ones. If those were left out, z and m are too "
        f"high. If that age means 'or older', add --plus-group {first.oldest} instead."
    )
    unaged = " --unaged drop" if (key.aged < key.count).any() else ""
    return Check("truncation", False, first.p, finding, f"--truncated-at {first.oldest}{unaged}")


def _stop(key: Key, rows: np.ndarray, full_age: int, limit: float) -> Stop | None:
    """Of these rows, from their own commonest age. It is None if there is nothing to test.

    A long limb may steepen by degrees, so its later half must show the stop as well.
    """
    rows = rows & (key.aged > 0)
    numbers, aged = (np.bincount(key.age[rows], a[rows], 1) for a in (key.stands_for, key.aged))
    first = max(full_age, int(numbers.argmax()))
    if len(aged) - 1 >= limit or np.count_nonzero(aged[first:]) < 3:
        return None
    starts = [first, (first + len(aged)) // 2] if len(aged) - first >= _LONG_LIMB else [first]
    stops = [_of_limb(numbers[a:], aged[a:], len(aged) - 1, limit) for a in starts]
    return stops[0]._replace(p=max(stop.p for stop in stops))


def _of_limb(numbers: np.ndarray, aged: np.ndarray, oldest: int, limit: float) -> Stop:
    """The chance of no older fish up to `limit`, if the limb went on with its slope and its year
    classes. `numbers` are by the age-length key, and `aged` are the fish behind them."""
    years = np.arange(len(aged))
    numbers = numbers * aged.sum() / numbers.sum()
    z, error = truncated_z(numbers, aged.sum())
    expected = numbers.sum() * np.exp(-z * years) / np.exp(-z * years).sum()
    excess = np.sum((numbers - expected) ** 2 / expected) - (len(years) - 2)
    sd = max(np.sqrt(np.log1p(2 * max(excess, 0) / expected.sum())), _LEAST_SD)
    centre = np.average(years, weights=expected)
    pull = expected * (years - centre)
    error = np.hypot(error, sd * np.linalg.norm(pull) / (pull @ years))

    # Both the slope and each older class's strength are integrated out.
    beyond = len(years) + np.arange(min(_BEYOND, limit - oldest))
    level = np.interp(centre, years, np.log(expected))
    means = np.exp((level - (z + error * _NODES)[:, None] * (beyond - centre)).clip(max=30))
    strength, weights = np.exp(sd * _NODES - sd**2 / 2), _WEIGHTS / _WEIGHTS.sum()
    p = float(weights @ (np.exp(-means[..., None] * strength) @ weights).prod(1))
    untruncated = np.log1p(1 / np.average(years, weights=numbers))
    return Stop(p, z, untruncated, oldest, aged[-1])
