"""Which parts of a life history a data set can give, and what stands in the way of the others."""

from typing import NamedTuple

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import mean_read, usable
from jaxgrowth.growth.data.requirements import OLDEST_CLASS_READ, Facts
from jaxgrowth.life_history.data import weights
from jaxgrowth.life_history.data.specimens import Labels, LifeData
from jaxgrowth.life_history.model.catch_rates import Limb
from jaxgrowth.life_history.model.classical import Key, Logistic, flat_p

PARTS = {
    "growth": "Growth",
    "maturity_at_age": "Maturity at age",
    "maturity_at_length": "Maturity at length",
    "weight": "Weight at length",
    "composition": "Age composition",
    "mortality": "Mortality",
}
OF_AGES = ("growth", "maturity_at_age", "mortality")
_LEAST_FISH = 10
_FLAT = 0.05  # the p above which an ogive has no slope
_PLAIN_DECLINE = 3.0  # in standard errors


class Obstacle(NamedTuple):
    status: str
    message: str
    bounds: tuple[float, float] | None = None
    """Under perfect separation, the range in which the ogive's middle lies."""


def offered(data: LifeData) -> list[str]:
    """The parts for which there are columns, whether or not they could be read."""
    if data.indexed:
        return ["mortality"]
    unread = dict((data.labels or Labels()).unread)
    aged, measured = bool(usable(data.fish).any()), data.measured
    staged = data.mature is not None or "mature" in unread
    weighed = data.weight is not None or "weight" in unread
    has = (
        aged and measured,
        aged and staged,
        measured and staged,
        measured and weighed,
        aged,
        aged,
    )
    return [part for part, found in zip(PARTS, has, strict=True) if found]


def in_years(data: LifeData) -> bool:
    """Whether the ages can be classes."""
    facts = Facts(data.fish)
    return facts.whole and facts.oldest <= OLDEST_CLASS_READ


def obstacles(
    data: LifeData, classes: bool, length_bin: float, screened: bool
) -> dict[str, Obstacle]:
    """By part. Unless `screened`, only the kind of ages is looked at."""
    found: dict[str, Obstacle | None] = {}
    parts, unread = offered(data), dict((data.labels or Labels()).unread)
    if not classes:
        need = f"it needs ages in classes, with reads in whole years up to {OLDEST_CLASS_READ}."
        found |= dict.fromkeys(("composition", "mortality"), Obstacle("not_whole_years", need))
    if screened and not data.indexed:
        age, count = mean_read(data.fish), data.count
        if "growth" in parts and (ages := len(np.unique(age[(count > 0) & (age >= 0)]))) < 3:
            found["growth"] = Obstacle("too_few_data", f"there are only {ages} different ages.")
        if "mortality" in parts and classes:
            found["mortality"] = _of_catch_curve(data, length_bin)
        if data.mature is not None:
            found["maturity_at_age"] = _of_ogive(age, data.mature, count, "age")
            found["maturity_at_length"] = _of_ogive(data.fish.length, data.mature, count, "length")
        if data.weight is not None and data.measured:
            found["weight"] = _of_weights(data)
    for role, part in (
        ("mature", "maturity_at_age"),
        ("mature", "maturity_at_length"),
        ("weight",) * 2,
    ):
        if role in unread:
            found[part] = Obstacle("invalid_data", unread[role])
    return {part: obstacle for part in parts if (obstacle := found.get(part))}


def wild_weights(data: LifeData) -> np.ndarray:
    """How far out each row's weight is, if it cannot belong with its length."""
    rows = data.origin.rows
    rows = np.arange(1, len(data.count) + 1) if rows is None else rows
    return weights.wildness(data.fish.length, data.weight, rows, (data.labels or Labels()).weight)


def _of_weights(data: LifeData) -> Obstacle | None:
    used = (data.weight > 0) & (data.count > 0)
    if used.sum() < 4 or not np.ptp(data.fish.length[used]):
        return Obstacle("too_few_data", f"only {used.sum()} rows have a weight, or all one length.")
    try:
        wild_weights(data)
    except InputError as error:
        return Obstacle("mixed_units", str(error))
    return None


def _of_ogive(x: np.ndarray, mature: np.ndarray, count: np.ndarray, what: str) -> Obstacle | None:
    used = ~np.isnan(x + mature) & (count > 0)
    x, mature, count = x[used], mature[used] > 0, count[used]
    if count.sum() < _LEAST_FISH:
        return Obstacle("too_few_data", f"only {count.sum():.0f} fish have both that and a state.")
    if mature.all() or not mature.any():
        lacking, side, end = (
            ("immature", "below", x.min()) if mature[0] else ("mature", "above", x.max())
        )
        return Obstacle(
            f"no_{lacking}_fish",
            f"there are no {lacking} fish among the {count.sum():.0f} examined, so the data say "
            f"only that the {what} at 50% maturity is {side} {end:g}.",
        )
    line = Logistic.of(x, mature, count)
    if (p := flat_p(line, mature, count)) > _FLAT:
        return Obstacle(
            "no_slope",
            f"maturity does not plainly rise with {what} (p = {p:.2f}), so there is no ogive. "
            f"{np.average(mature, weights=count):.0%} of the fish are mature. The sample may lack "
            "the young fish, or resting adults may have been taken as immature.",
        )
    if line.slope < 0:
        return Obstacle(
            "falling", f"maturity falls with {what}. Are the codes the wrong way round?"
        )
    if line.middle <= 0 < x.min() and Logistic.with_ceiling(x, mature, count).middle <= 0:
        return Obstacle(
            "no_slope",
            f"maturity rises so slowly that half the fish would be mature at {what} "
            f"{line.middle:.3g}, so there is no ogive. The sample may lack the young fish.",
        )
    if (low := float(x[~mature].max())) <= (high := float(x[mature].min())):
        where = f"between {low:g} and {high:g}" if low < high else f"close to {low:g}"
        return Obstacle(
            "separated",
            f"{what} separates the immature fish (up to {low:g}) perfectly from the mature (from "
            f"{high:g}), so the ogive has no finite slope. Its middle lies {where}.",
            (low, high),
        )
    return None


def of_index(limb: Limb) -> dict[str, Obstacle]:
    """As `obstacles`, for an index of the numbers at age."""
    if limb.freedom > 0 and limb.regression()[0] > 0:
        return {}
    why = (
        "the index does not fall over three ages or more, from its peak to its first 0, so there "
        "is no descending limb. If a 0 means not recorded, leave that cell blank."
    )
    return {"mortality": Obstacle("no_descending_limb", why)}


def _of_catch_curve(data: LifeData, length_bin: float) -> Obstacle | None:
    """Numbers must fall plainly, and by half, over three ages or more from the commonest."""
    key = Key.of(data.fish, data.count, length_bin)
    numbers, aged = key.numbers(key.age.max() + 1)
    if data.fish.plus_group is not None:
        plus = int(np.nanmin(data.fish.plus_group, initial=len(numbers)))
        numbers, aged = numbers[: max(plus, 1)], aged[: max(plus, 1)]
    peak = int(numbers.argmax())
    limb, n = numbers[peak:], aged[peak:].sum()
    if len(limb) >= 3:
        third, years = len(limb) // 3, np.arange(len(limb))
        early = (years.mean() - np.average(years, weights=limb)) / years.std() * np.sqrt(n)
        if early > _PLAIN_DECLINE and limb[-third:].sum() < 0.5 * limb[:third].sum():
            return None
    return Obstacle(
        "no_descending_limb",
        f"the catch curve has no descending limb. The commonest age is {peak} and the oldest "
        f"{len(numbers) - 1}, and the {n:.0f} fish from the one to the other do not plainly grow "
        "fewer with age. It takes a random sample with at least three ages on that limb.",
    )
