"""Numbers at read age from a table of their own, such as `cn.dat`, for weights that have no n."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice
from jaxgrowth.tables import printable, read_table
from jaxgrowth.tables.grids import NUMBERS, Grid, Remarks, grid_of, is_lowestoft, read_grid
from jaxgrowth.tables.read import text_to_sniff
from jaxgrowth.weight.data.weights import WeightData

_FISH_A_YEAR = 1000
"""The table's unit is unknown, so a year of it is trusted as far as a sample of this size."""
_NO_FISH = 1e-3  # stands for a count of 0, since 0 means a missing one
_FALLEN = 0.8
_TUNING = re.compile(r"[^\n]*\n\s*1[0-9][0-9][ \t,\r]*\n")


def is_table(value: Any) -> bool:
    """Whether this value of `frequencies` is a file or a data frame."""
    named = isinstance(value, str | os.PathLike) and value != "estimate"
    return named or hasattr(value, "columns")


def read_numbers(source: Any, data: WeightData, where: Any = ...) -> np.ndarray:
    """The numbers on the data's (years, ages), with 0 where they are missing.

    They are for the weights at the (source, year) pairs `where`.
    """
    grid = _grid(source)
    name, ages = grid.name, grid.ages
    if grid.years is None or ages is None:
        raise InputError(
            f"{name} does not give numbers by year and age. Its format code must be 1."
        )
    if lacking := sorted(set(data.ages) - set(ages)):
        pool = f", or pool the weights with --plus-group {ages[-1]}" * (lacking[0] > ages[-1])
        raise InputError(
            f"{name} lacks age {spans(lacking)}, and the weights have ages {spans(data.ages)}. "
            f"Add the numbers there{pool}."
        )
    values = grid.on_years(data.years)[:, data.ages[0] - ages[0] :]
    laid, older = np.split(values, [len(data.ages)], axis=1)
    laid[:, -1] += np.nansum(older, 1) * data.plus_group
    if not (laid > 0).any():
        raise InputError(f"{name} has no numbers in {spans(data.years)}, the years of the weights.")
    weighed = np.isfinite(data.weight).reshape(-1, *data.weight.shape[-3:]).any(0)[where]
    if (empty := weighed.reshape(-1, len(data.ages)).any(0) & ~(laid > 0).any(0)).any():
        raise InputError(
            f"{name} has no fish of age {spans(np.array(data.ages)[empty])} in any year, though "
            "there are weights. Add the numbers. If no such fish were caught, leave those weights "
            "blank, or 0 in a Lowestoft file."
        )
    totals = np.nansum(laid, 1, keepdims=True)
    scaled = _FISH_A_YEAR * laid / np.where(totals > 0, totals, np.nan)
    return np.nan_to_num(np.maximum(scaled, _NO_FISH))


def doubts(numbers: np.ndarray, weighed: np.ndarray, plus_group: bool) -> Iterator[Notice]:
    """Of what `read_numbers` gave, for weights in the years that `weighed` marks."""
    held = numbers.any(1)
    usual = numbers.sum(0) / np.maximum((numbers > 0).sum(0), 1)
    if (single := usual[: len(usual) - plus_group])[-1] > _FALLEN * single.max():
        yield Notice(
            "numbers_do_not_fall",
            "The numbers at age do not fall towards the oldest ages, as numbers of fish do.",
            "Check that --frequencies names the catch or the index at age, and not weights or "
            "rates.",
        )
    if 2 * (held & weighed).sum() < weighed.sum():
        yield Notice(
            "few_years_of_numbers",
            f"The numbers at age cover {(held & weighed).sum()} of the {weighed.sum()} years "
            "with weights, and their average stands in for the rest.",
            "Give more years, unless those are typical.",
        )


def _grid(source: Any) -> Grid:
    text = text_to_sniff(source)
    if is_lowestoft(text):
        return read_grid(Path(source).expanduser(), Remarks())
    if _TUNING.match(text):
        raise InputError(
            f"{printable(Path(source).name)} is a tuning file, which may hold several surveys. "
            "Save the index of the one whose fish were weighed as a table, with a year column "
            "and a column for each age."
        )
    table = read_table(source)
    if "source" in table and len(set(table.labels("source").tolist())) > 1:
        raise InputError(
            f"{table.name} holds several sources. Give each its own table, as in "
            "--frequencies SOURCE=FILE."
        )
    return grid_of(table, table.name, NUMBERS)
