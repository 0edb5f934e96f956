"""A stock's catches, indices and biology, on one run of years and ages; and the units of its
numbers and weights, which only label its output."""

import dataclasses
from typing import Any

import equinox as eqx

from jaxgrowth.engine.contract.data import Batchable, Origin
from jaxgrowth.errors import InputError
from jaxgrowth.results.archive import with_tuples

CATCH = "catch"
LEAST_YEARS, MOST_YEARS, LEAST_AGES, MOST_AGES, MOST_INDICES = 5, 200, 3, 40, 30

USUAL_UNITS = ("thousands", "kg")
"""Of Lowestoft and ASAP3 files."""

_NUMBERS = {"fish": 0, "thousands": 1, "millions": 2}  # powers of 1,000
_METRIC = ("g", "kg", "tonnes", "thousand tonnes", "million tonnes")
_WEIGHTS = {
    "g": _METRIC,
    "kg": _METRIC[1:],
    "tonnes": _METRIC[2:],
    "lb": ("lb", "thousand lb", "million lb"),
}


class Index(eqx.Module):
    """A survey or a catch rate. An index of recruits is one by age that has only the first age."""

    values: Any
    """(years, its own ages), or (years, 1) if it is summed over them."""
    weight: Any
    """(years, the stock's ages): what a fish adds to a sum, or None if that is 1."""
    name: str = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    summed: bool = eqx.field(static=True)
    timing: float | None = eqx.field(static=True)
    """The fraction of the year that has passed, or None for the mean over the year."""
    kind: str = eqx.field(static=True, default="")
    """Of a weighted sum that is not biomass: `ssb`, or `numbers` with a selectivity."""


class AssessmentData(Batchable, eqx.Module):
    """Arrays are (years, ages), and the last age is a plus group. A batch adds a leading axis.

    A catch or an index that is NaN, or at or below zero, is missing. The weights may be None.
    """

    catch: Any
    indices: tuple[Index, ...]
    mortality: Any
    maturity: Any
    stock_weight: Any
    catch_weight: Any
    years: tuple[int, ...] = eqx.field(static=True)
    ages: tuple[int, ...] = eqx.field(static=True)
    origin: Origin | None = eqx.field(static=True, default=None)
    before: Any = None
    """(2, years, ages): the fractions of F and of M before spawning. None for 1 January."""
    units: tuple[str, str] | None = eqx.field(static=True, default=None)
    """Of the catch in numbers and of the weights, where they are known. They only label output."""
    corrected: tuple[str, ...] | None = eqx.field(static=True, default=None)
    """The tables of weights that say that they are by true age, as `jaxgrowth weight` can."""

    @property
    def batched(self) -> bool:
        """Whether these are many data sets."""
        return self.catch.ndim == 3

    @property
    def sources(self) -> tuple[str, ...]:
        return (CATCH, *(index.name for index in self.indices))

    @property
    def observed(self) -> list[Any]:
        """The values of each source."""
        return [self.catch, *(index.values for index in self.indices)]

    @property
    def fecundity(self) -> Any:
        """What a fish adds to the spawners: in biomass if there are weights, else in numbers."""
        return self.maturity * (1.0 if self.stock_weight is None else self.stock_weight)

    @property
    def yield_weight(self) -> Any:
        """What a fish adds to the yield, or None if that is in numbers."""
        return self.stock_weight if self.catch_weight is None else self.catch_weight

    @property
    def unit_of_numbers(self) -> str:
        return self.units[0] if self.units else "catch units"

    @property
    def unit_of_spawners(self) -> str:
        return self.unit_of_numbers if self.stock_weight is None else self._unit_of_biomass

    @property
    def unit_of_yield(self) -> str:
        return self.unit_of_numbers if self.yield_weight is None else self._unit_of_biomass

    @property
    def _unit_of_biomass(self) -> str:
        if not self.units:
            return "catch units x weight units"
        return _WEIGHTS[self.units[1]][_NUMBERS[self.units[0]]]

    def rows(self, source: int) -> slice:
        """Where a source's columns lie among the stock's ages. A sum takes the first place."""
        if not source:
            return slice(0, len(self.ages))
        index = self.indices[source - 1]
        first = 0 if index.summed else index.ages[0] - self.ages[0]
        return slice(first, first + index.values.shape[-1])

    def with_observed(self, observed: list[Any]) -> "AssessmentData":
        """The same stock with other values for each source."""
        return eqx.tree_at(lambda data: data.observed, self, observed)

    def bare(self) -> "AssessmentData":
        """The data without their labels, which are static and must not reach compiled code."""
        return dataclasses.replace(self, origin=None, units=None, corrected=None)

    def stored(self) -> dict[str, Any]:
        """As plain values and arrays, which `restored` takes."""
        # Defaults are left out, since a study knows its stock by a digest of this.
        indices = [{k: v for k, v in vars(i).items() if k != "kind" or v} for i in self.indices]
        optional = ("before", "units", "corrected")
        fields = {k: v for k, v in vars(self).items() if k not in optional or v is not None}
        return {**fields, "indices": indices, "origin": self.origin and vars(self.origin)}

    @classmethod
    def restored(cls, content: Any) -> "AssessmentData":
        fields = with_tuples(content)
        fields["indices"] = tuple(Index(**with_tuples(index)) for index in content["indices"])
        fields["origin"] = content["origin"] and Origin(**with_tuples(content["origin"]))
        return cls(**fields)


def checked_units(given: Any, where: str = "units") -> tuple[str, str]:
    """From a pair, or from text such as "thousands,kg"."""
    pair = given.split(",") if isinstance(given, str) else given
    if isinstance(pair, list | tuple) and len(pair) == 2:
        numbers, weight = (str(part).strip().lower() for part in pair)
        if numbers in _NUMBERS and weight in _WEIGHTS:
            return numbers, weight
    raise InputError(
        f"{where} must be that of the catch ({', '.join(_NUMBERS)}) and that of the weights "
        f"({', '.join(_WEIGHTS)}), as in thousands,kg, not {given!r}."
    )
