"""Numbers at read age from a table of their own, such as `cn.dat`, for weights that have no n."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice
from jaxgrowth.tables import printable, read_table
from jaxgrowth.tables.by_age import NUMBERS, grid_of
from jaxgrowth.tables.lowestoft import Grid, read_grid
from jaxgrowth.tables.read import load_bytes
from jaxgrowth.weight.data.lowestoft import is_lowestoft
from jaxgrowth.weight.data.weights import WeightData

_FISH_A_YEAR = 1000
"""The table's unit is unknown, so a year of it is trusted as far as a sample of this size."""


def is_table(value: Any) -> bool:
    """Whether this value of `frequencies` is a file or a data frame."""
    named = isinstance(value, str | os.PathLike) and value != "estimate"
    return named or hasattr(value, "columns")


def read_numbers(source: Any, data: WeightData) -> np.ndarray:
    """The numbers on the data's (years, ages), with 0 where there are none."""
    name, values, years, ages, _ = _grid(source)
    if years is None or ages is None:
        raise InputError(
            f"{name} does not give numbers by year and age. Its format code must be 1."
        )
    if lacking := sorted(set(data.ages) - set(ages)):
        pool = f", or pool the weights with --plus-group {ages[-1]}" * (lacking[0] > ages[-1])
        raise InputError(
            f"{name} lacks age {spans(lacking)}, and the weights have ages {spans(data.ages)}. "
            f"Add the numbers there{pool}."
        )
    values = np.where(np.isfinite(values) & (values > 0), values, 0)[:, data.ages[0] - ages[0] :]
    older = values[:, len(data.ages) :].sum(1) * data.plus_group
    values = values[:, : len(data.ages)]
    values[:, -1] += older
    laid = np.zeros((len(data.years), len(data.ages)))
    laid[np.isin(data.years, years)] = values[np.isin(years, data.years)]
    if not laid.any():
        raise InputError(f"{name} has no numbers in {spans(data.years)}, the years of the weights.")
    totals = laid.sum(1, keepdims=True)
    return _FISH_A_YEAR * laid / np.where(totals > 0, totals, 1)


def _grid(source: Any) -> Grid:
    if isinstance(source, str | os.PathLike) and os.path.isfile(os.path.expanduser(source)):  # noqa: PTH111, PTH113
        text = load_bytes(printable(Path(source).name), source).decode("utf-8-sig", "replace")
        if is_lowestoft(text):
            return read_grid(Path(source).expanduser(), list[Notice]())
    table = read_table(source)
    return grid_of(table, table.name, NUMBERS)
