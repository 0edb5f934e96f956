"""The units of a stock's numbers and weights, which only label its output."""

from typing import Any

from jaxgrowth.assessment.data.stock import AssessmentData
from jaxgrowth.errors import InputError

USUAL = ("thousands", "kg")
"""Of Lowestoft and ASAP3 files."""

_NUMBERS = {"fish": 0, "thousands": 1, "millions": 2}  # powers of 1,000
_METRIC = ("g", "kg", "tonnes", "thousand tonnes", "million tonnes")
_WEIGHTS = {
    "g": _METRIC,
    "kg": _METRIC[1:],
    "tonnes": _METRIC[2:],
    "lb": ("lb", "thousand lb", "million lb"),
}


def checked(given: Any, where: str = "units") -> tuple[str, str]:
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


def of_numbers(data: AssessmentData) -> str:
    return data.units[0] if data.units else "catch units"


def of_spawners(data: AssessmentData) -> str:
    return of_numbers(data) if data.stock_weight is None else _of_biomass(data)


def of_yield(data: AssessmentData) -> str:
    return of_numbers(data) if data.yield_weight is None else _of_biomass(data)


def _of_biomass(data: AssessmentData) -> str:
    if not data.units:
        return "catch units x weight units"
    return _WEIGHTS[data.units[1]][_NUMBERS[data.units[0]]]
