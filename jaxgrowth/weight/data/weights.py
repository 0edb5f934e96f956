"""Mean weights by source, year and age: the data type, its checks, and its padded form."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxgrowth.ageing.matrix.binned import library
from jaxgrowth.engine.contract import data as contract
from jaxgrowth.engine.runtime.programs import bucket
from jaxgrowth.errors import InputError

MOST_SOURCES, MOST_YEARS, MOST_AGES = 10, 1000, 60
PRIOR_FISH = 10
"""The weight of a usual CV beside a sample's own."""


@dataclasses.dataclass(frozen=True, eq=False)
class Origin(contract.Origin):
    current_year: int | None = None
    """The first year of the forecast table, if the file states it."""


class WeightData(contract.Batchable, eqx.Module):
    """Mean weights and the SDs of those means, on every year and age that is to be modelled.

    `weight` has shape (sources, years, ages), or (years, ages) for one source, with NaN where
    there is no observation. Empty years at the end are forecast. `sd`, and `n`, the fish behind
    each mean, broadcast against it. The first source sets the scale of the results. A batch of
    data sets has shape (replicates, sources, years, ages). With `plus_group`, the last age holds
    the older fish too.
    """

    weight: Any
    sd: Any
    n: Any
    years: tuple[int, ...] = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    sources: tuple[str, ...] = eqx.field(static=True)
    plus_group: bool = eqx.field(static=True)
    origin: Origin | None = eqx.field(static=True)

    def __init__(
        self,
        weight: Any,
        sd: Any,
        *,
        years: Iterable[int],
        ages: Iterable[int],
        sources: Iterable[str] | None = None,
        n: Any = None,
        plus_group: bool = False,
        origin: Origin | None = None,
    ) -> None:
        self.years, self.ages = _run("years", years), _run("ages", ages)
        weight = _floats("weight", weight)
        self.weight = weight = weight[None] if weight.ndim == 2 else weight
        if weight.ndim not in (3, 4) or weight.shape[-2:] != (len(self.years), len(self.ages)):
            raise InputError(
                f"weight has shape {weight.shape}, but needs (sources, {len(self.years)} years, "
                f"{len(self.ages)} ages)."
            )
        self.sd = _floats("sd", sd, weight.shape)
        self.n = None if n is None else _floats("n", n, weight.shape)
        count = weight.shape[-3]
        self.sources = tuple(map(str, sources or (f"set{i + 1}" for i in range(count))))
        if len(set(self.sources)) != count or len(self.sources) != count:
            raise InputError(f"sources needs {count} different names, not {self.sources}.")
        self.plus_group, self.origin = bool(plus_group), origin
        check_size("The data", count, len(self.years), len(self.ages))

    @property
    def batched(self) -> bool:
        """Whether these are many data sets."""
        return self.weight.ndim == 4

    def bare(self) -> "WeightData":
        """The data without their origin, which is static and must not reach compiled code."""
        return dataclasses.replace(self, origin=None)


class Cells(NamedTuple):
    """The data as the model takes them: finite, and with shape (padded years, sources, ages)."""

    seen: Any
    weight: Any
    variance: Any
    share: Any
    """1 / n, or 0 where n is not known."""


def padded_years(years: int) -> int:
    """Years added after the last have no data, so their effects integrate to exactly 1."""
    return bucket(years, least=24, steps=2)


def as_cells(data: WeightData, kept: Any = True) -> Cells:
    """`kept` marks the (source, year) pairs to use. A bad SD gives a likelihood of NaN."""
    xp = library(data.weight, data.sd)
    seen = ~xp.isnan(data.weight) & np.asarray(kept)[..., None]
    n = np.inf if data.n is None else xp.where(data.n > 0, data.n, np.inf)
    spare = [(0, 0)] * seen.ndim
    spare[-3] = (0, padded_years(len(data.years)) - len(data.years))

    def laid_out(values: Any, filler: float) -> Any:
        return xp.pad(
            xp.where(seen, values, filler).swapaxes(-3, -2), spare, constant_values=filler
        )

    variance = xp.where(data.sd > 0, data.sd**2, np.nan)
    return Cells(*map(laid_out, (1.0, data.weight, variance, 1 / n), (0.0, 0.0, 1.0, 0.0)))


def with_pooled_sds(cells: Cells) -> Cells:
    """Each variance replaced by what is usual for its source and age, and for its n if known.

    A cell of n fish has n - 1 degrees of freedom, and the other ages count as `PRIOR_FISH` more.
    """
    xp, known = library(*cells), cells.seen * (cells.share > 0)
    n = known / xp.where(known > 0, cells.share, 1)

    def mean(values: Any, weights: Any, axes: Any, prior: Any = None) -> Any:
        total, count = ((weights * a).sum(axes, keepdims=True) for a in (values, 1))
        if prior is None:
            return total / xp.maximum(count, 1e-9)
        return (total + PRIOR_FISH * prior) / (count + PRIOR_FISH)

    scale = xp.where(known > 0, mean(cells.weight, n, -3) ** 2 * cells.share, 1)
    own, spare = cells.variance / scale, n - known
    usual = mean(own, spare, -3, mean(own, spare + 1e-6 * known, (-3, -1)))
    uncounted = xp.where(cells.seen > 0, mean(cells.variance, cells.seen, -3), cells.variance)
    return cells._replace(variance=xp.where(known > 0, scale * usual, uncounted))


def check_size(name: str, sources: int, years: int, ages: int) -> None:
    """Refuse a grid before it is allocated."""
    sizes = {"sources": (sources, 1, MOST_SOURCES), "years": (years, 1, MOST_YEARS)}
    for kind, (count, least, most) in {**sizes, "ages": (ages, 3, MOST_AGES)}.items():
        if not least <= count <= most:
            raise InputError(
                f"{name}: the {kind} number {count} from first to last, and the model takes "
                f"{least} to {most}. Check the {kind}."
            )


def check(data: WeightData) -> None:
    """Refuse values that cannot be fitted, naming the cell."""
    name, weight, sd = (data.origin or Origin()).name, np.asarray(data.weight), np.asarray(data.sd)
    seen = ~np.isnan(weight)
    faults = {
        "the weight must be below 1e30": np.abs(weight) > 1e30,
        "the SD must be a positive number": seen & ~((sd > 1e-30) & (sd < 1e30)),
        "n must be at least 1": seen & (np.asarray(1 if data.n is None else data.n) < 1),
    }
    for problem, wrong in faults.items():
        for source, year, age in np.argwhere(wrong)[:1]:
            raise InputError(
                f"{name}, {data.sources[source]}, year {data.years[year]}, age {data.ages[age]}: "
                f"{problem}. Correct it, or leave the weight out."
            )


def _run(name: str, values: Iterable[int]) -> tuple[int, ...]:
    array = np.asarray(_floats(name, list(values) if isinstance(values, Iterable) else values))
    if array.ndim != 1 or not array.size or array[0] % 1 != 0 or (np.diff(array) != 1).any():
        raise InputError(
            f"{name} must be whole numbers that rise by 1. Give NaN weights for those with no data."
        )
    return tuple(int(value) for value in array)


def _floats(name: str, values: Any, shape: tuple[int, ...] | None = None) -> Any:
    xp = library(values)
    try:
        array = xp.asarray(values, float)
        return array if shape is None else xp.broadcast_to(array, shape)
    except (TypeError, ValueError):
        wanted = f" that fit the shape of weight, {shape}" if shape else ""
        raise InputError(f"{name} must be numbers{wanted}.") from None
