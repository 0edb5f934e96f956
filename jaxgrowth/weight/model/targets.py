"""Options that may differ by source and year, and the `Misreading` that they describe."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxgrowth.ageing.matrix.matrix import AgeingMatrix
from jaxgrowth.ageing.matrix.older import with_older_fish
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.weight.data.numbers import is_table, read_numbers
from jaxgrowth.weight.data.weights import Cells, Origin, WeightData, padded_years
from jaxgrowth.weight.model.misreading import (
    EXACT,
    NORMAL,
    OLDER_YEARS,
    Misreading,
    counts,
    shows_abundance,
)

_YEARS = re.compile(r"(\d{1,9})(?:-(\d{1,9}))?")


def covered(data: WeightData, *targets: Any) -> np.ndarray:
    """The (source, year) pairs named by: all, survey, 1995, 1990-1999 or survey:1990-1999."""
    found = np.zeros((len(data.sources), len(data.years)), bool)
    sources, years = np.array(data.sources), np.array(data.years)
    for target in map(str, targets):
        source, _, span = target.rpartition(":")
        if target in data.sources or not (match := _YEARS.fullmatch(span)):
            source, within = target, years == years
        else:
            within = (years >= int(match[1])) & (years <= int(match[2] or match[1]))
        if source not in ("", "all", *data.sources) or not target:
            raise unknown("source", source, [*data.sources, "all"])
        if not within.any():
            raise InputError(f"{target!r} names no year from {years[0]} to {years[-1]}.")
        found |= ((sources == source) | (source not in data.sources))[:, None] & within
    return found


def by_target(option: Any) -> dict[str, Any]:
    """An option as a mapping from targets to values."""
    if isinstance(option, Mapping):
        return {str(target): value for target, value in option.items()}
    return {} if option is None else {"all": option}


def misreading(options: Any, data: WeightData) -> Misreading:
    """Later rules win: the discrete normal, given matrices, unaged years, then known ages."""
    matrices = [on_ages(AgeingMatrix.identity(data.ages), data).probabilities]
    which = np.full(covered(data).shape, EXACT if options.read_sd is None else NORMAL)
    for where, matrix in _matrices(options, data):
        leading = matrix.probabilities.shape[:-2]
        places = len(matrices) + np.arange(math.prod(leading)).reshape(leading)
        try:
            which[where] = np.broadcast_to(places, which.shape)[where]
        except ValueError:
            raise InputError(
                f"ageing_error holds {leading} matrices, which do not fit the data's (sources, "
                f"years), {which.shape}. If they are draws, pass ageing_draws=True."
            ) from None
        matrices.extend(matrix.probabilities.reshape(-1, *matrices[0].shape))
    which[covered(data, *options.known_ages)] = EXACT

    frequencies = np.ones((*which.shape, len(data.ages)))
    from_n, numbers = np.zeros(which.shape, bool), np.full(frequencies.shape, np.nan)
    for target, values in with_tables_read(options.frequencies, data).items():
        where = covered(data, target)
        from_n[where], numbers[where] = is_estimate(values) or is_numbers(values), np.nan
        if is_numbers(values):
            if values.shape != (len(data.years), len(data.ages)):
                raise InputError(
                    "frequencies takes numbers by year and age as a file or a data frame, with a "
                    "year column, and not as a bare array."
                )
            numbers[where] = values[where.nonzero()[1]]
        elif not is_estimate(values):
            frequencies[where] = _frequencies(values, len(data.ages))
    later = np.minimum(np.arange(padded_years(len(data.years))), len(data.years) - 1)
    found: list[Any] = [np.stack(matrices), which.T[later], frequencies.swapaxes(0, 1)[later]]
    found.append(from_n.T[later] if from_n.any() else None)
    found.append(None if np.isnan(numbers).all() else numbers.swapaxes(0, 1)[later])
    return Misreading(*found)


def is_estimate(value: Any) -> bool:
    return isinstance(value, str) and value == "estimate"


def is_numbers(value: Any) -> bool:
    """Whether it is a table of numbers at read age, or the array that one was read into."""
    return is_table(value) or (isinstance(value, np.ndarray) and value.ndim == 2)


def with_tables_read(frequencies: Any, data: WeightData) -> dict[str, Any]:
    """The option by target, with each table of numbers as an array on the data's years and ages."""
    return {
        target: read_numbers(value, data, covered(data, target)) if is_table(value) else value
        for target, value in by_target(frequencies).items()
    }


def refuse_idle_counts(misread: Misreading, cells: Cells, data: WeightData) -> None:
    """Frequencies can be estimated only from an n that follows abundance."""
    if misread.from_n is None:
        return
    wanted = misread.from_n & (misread.which != EXACT) & cells.seen.any(-1)
    own = cells._replace(seen=cells.seen * misread.from_n[..., None])
    if misread.numbers is not None:
        wanted &= np.isnan(misread.numbers).any(-1)
    lacking = np.flatnonzero(wanted.any(0) & ~shows_abundance(own))
    if lacking.size:
        source = lacking[0]
        counted = counts(own)[:, source].any()
        problem = "has the same n at several ages, as in a quota" if counted else "has no n"
        raise InputError(
            f"{(data.origin or Origin()).name}: {data.sources[source]} {problem}, so the "
            "frequencies of its true ages cannot be estimated. Give its numbers at age as in "
            "--frequencies FILE, and name any source whose n follows abundance as in "
            "--frequencies SOURCE=estimate."
        )


def refuse_impossible_reads(misread: Misreading, seen: np.ndarray, data: WeightData) -> None:
    """A read age with data must be one that some fish can be given."""
    matrices = misread.matrices[:, : len(data.ages)][misread.which]
    chance = (misread.frequencies[..., None] * matrices).sum(-2)
    given = (misread.which != NORMAL)[..., None]
    for year, source, age in np.argwhere(seen & given & (chance == 0))[:1]:
        raise InputError(
            f"{data.sources[source]} has a weight at age {data.ages[age]} in {data.years[year]}, "
            "but its ageing-error matrix and age frequencies give no fish that age. Check them."
        )


def on_ages(matrix: AgeingMatrix, data: WeightData) -> AgeingMatrix:
    """Read into the data's ages, with rows for the older fish of any plus group."""
    own = matrix.select(data.ages)
    return (
        with_older_fish(matrix, data.ages, data.ages[-1] + OLDER_YEARS) if data.plus_group else own
    )


def _matrices(options: Any, data: WeightData) -> Iterator[tuple[np.ndarray, AgeingMatrix]]:
    for target, matrix in by_target(options.ageing_error).items():
        used = matrix.averaged() if options.ageing_draws else matrix
        yield covered(data, target), on_ages(used, data)
    if options.unaged_sd is not None:
        broad = AgeingMatrix.discrete_normal(data.ages, options.unaged_sd)
        yield covered(data, *options.unaged), on_ages(broad, data)


def _frequencies(values: Any, ages: int) -> np.ndarray:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.shape != (ages,) or not (np.isfinite(array) & (array >= 0)).all() or not array.any():
        raise InputError(
            f"frequencies needs {ages} numbers, one for each age, that are 0 or more and not all "
            "0; or else 'estimate', or a table of numbers at age."
        )
    return array / array.max()
