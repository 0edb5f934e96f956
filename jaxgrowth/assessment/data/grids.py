"""Tables by year and age as the readers return them, and their assembly into one stock."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxgrowth.assessment.data import stock
from jaxgrowth.assessment.data.stock import CATCH, AssessmentData, Index
from jaxgrowth.engine.contract.data import Origin
from jaxgrowth.errors import InputError, spans
from jaxgrowth.tables.grids import Grid, Remarks

BIOLOGY = ("mortality", "maturity", "stock_weight", "catch_weight", "f_before", "m_before")
_MOST_M = 10.0
_SELDOM, _USUALLY = 0.7, 0.95  # shares of the years in which an age is caught


class Survey(NamedTuple):
    name: str
    grid: Grid
    timing: float | None
    kind: str = "age"
    """age, recruits, numbers, biomass or ssb."""
    ages: range | None = None
    """What a sum covers, if not every age."""
    weight: Grid | None = None
    """What a fish adds to a sum, if not 1 or its weight in the stock."""


@dataclasses.dataclass
class Parts(Remarks):
    """What a reader found."""

    name: str
    catch: Grid
    surveys: list[Survey]
    mortality: Grid | None = None
    maturity: Grid | None = None
    stock_weight: Grid | None = None
    catch_weight: Grid | None = None
    f_before: Grid | None = None
    m_before: Grid | None = None
    """The fractions of F and of M that come before spawning."""
    units: tuple[str, str] | None = None


def assemble(parts: Parts, wanted: range | None) -> AssessmentData:
    """The stock on the catch's ages, and on those of its years that are `wanted`."""
    years, ages = _axes(parts, wanted)
    catch = parts.catch.on_years(years)
    if parts.mortality is None:
        raise InputError(f"{parts.name} gives no natural mortality. Add it, or give --mortality.")
    if parts.maturity is None:
        parts.warn(
            "no_maturity", f"{parts.name} gives no maturity, so every fish counts as a spawner."
        )
    maturity = parts.maturity or Grid("", np.ones((1, 1)))
    biology: list[Any] = [
        _biology(parts, parts.mortality, years, "natural mortality", 1e-4, _MOST_M),
        _biology(parts, maturity, years, "maturity", 0, 1),
        *(g and _biology(parts, g, years) for g in (parts.stock_weight, parts.catch_weight)),
    ]
    if not biology[1].any(1).all():
        empty = np.array(years)[~biology[1].any(1)]
        raise InputError(f"{maturity.name}: no age is mature in {spans(empty)}.")
    fecundity = None if biology[2] is None else biology[1] * biology[2]
    indices = [index for s in parts.surveys if (index := _index(parts, s, years, fecundity))]
    if len(indices) > stock.MOST_INDICES:
        raise InputError(
            f"{parts.name} has {len(indices)} indices, and the limit is {stock.MOST_INDICES}. "
            f"Leave some out, as with --index '{indices[-1].name}=none'."
        )
    taken = {CATCH, "indices"}
    for j, index in enumerate(indices):
        if index.name.casefold() in taken or index.name.isdigit():
            indices[j] = dataclasses.replace(index, name=f"{index.name} (index {j + 1})")
        taken.add(indices[j].name.casefold())
    data = AssessmentData(catch, tuple(indices), *biology, years=tuple(years), ages=tuple(ages))  # type: ignore[misc]
    _check_gaps(parts, data)
    before = _before_spawning(parts, years)
    origin = Origin(
        parts.name, tuple(dict.fromkeys(parts.notes)), tuple(dict.fromkeys(parts.warnings))
    )
    weights = {"stock_weight": parts.stock_weight, "catch_weight": parts.catch_weight}
    corrected = tuple(role for role, grid in weights.items() if grid and grid.corrected) or None
    labels: dict[str, Any] = {"origin": origin, "units": parts.units, "corrected": corrected}
    return dataclasses.replace(data, before=before, **labels)


def _before_spawning(parts: Parts, years: range) -> np.ndarray | None:
    """None if spawning is on 1 January. A file with one value throughout holds for any year."""
    found = np.zeros((2, len(years), len(parts.catch.ages or ())))
    for row, grid in zip(found, (parts.f_before, parts.m_before), strict=True):
        if grid and (known := grid.values[grid.values >= 0]).any():
            grid = grid if np.ptp(known) else Grid(grid.name, known[:1, None])
            row[:] = _biology(parts, grid, years, "fraction before spawning", 0, 1)
    return found if found.any() else None


def _axes(parts: Parts, wanted: range | None) -> tuple[range, range]:
    name, held, ages = parts.catch.name, parts.catch.years, parts.catch.ages
    assert held is not None and ages is not None
    if wanted and (wanted[0] < held[0] or wanted[-1] > held[-1]):
        raise InputError(
            f"{name} has the years {spans(held)}, but {wanted[0]}-{wanted[-1]} were asked for."
        )
    years = wanted or held
    aged = np.array(years)[(parts.catch.on_years(years) > 0).any(1)]
    if not aged.size:
        raise InputError(f"{name} has no catch above 0 in {spans(years)}.")
    if ends := [year for year in years if not aged[0] <= year <= aged[-1]]:
        parts.warn("years_left_out", f"{name} has no catch at age in {spans(ends)}: left out.")
    years = range(aged[0], aged[-1] + 1)
    for what, axis, least, most in (
        ("years", years, stock.LEAST_YEARS, stock.MOST_YEARS),
        ("ages", ages, stock.LEAST_AGES, stock.MOST_AGES),
    ):
        if not least <= len(axis) <= most:
            raise InputError(f"{name}: {len(axis)} {what} of catch. Give from {least} to {most}.")
    return years, ages


def _biology(
    parts: Parts, grid: Grid, years: range, what: str = "", least: float = 0, most: float = np.inf
) -> np.ndarray:
    """A full table. Without `what` it holds weights, whose gaps take the age's mean."""
    ages, catch = parts.catch.ages or range(0), parts.catch.name
    if grid.ages and grid.ages != ages and set(ages) < set(grid.ages):
        parts.warn(
            "ages_left_out", f"{grid.name}: only the ages of {catch}, {spans(ages)}, are used."
        )
        grid = grid._replace(values=grid.values[:, np.isin(grid.ages, ages)], ages=ages)
    if grid.ages not in (None, ages):
        raise InputError(
            f"{grid.name} has the ages {spans(grid.ages)}, but {catch} has {spans(ages)}."
        )
    if grid.years and (absent := [year for year in years if year not in grid.years]):
        raise InputError(
            f"{grid.name} has the years {spans(grid.years)}, and lacks {spans(absent)}, which "
            f"{catch} has. Add them{_narrower(years, grid.years)}."
        )
    values = np.broadcast_to(grid.on_years(years), (len(years), len(ages)))
    gaps = np.isnan(values)
    if not what and gaps.any() and not gaps.all(0).any():
        parts.warn(
            "weights_filled",
            f"{grid.name}: {gaps.sum()} missing weights take their age's mean.",
        )
        values = np.where(gaps, np.nanmean(values, 0), values)
    for i, j in np.argwhere(~((values >= least) & (values <= most)))[:1]:
        problem = f"is {values[i, j]:g}, but must be from {least:g} to {most:g}"
        raise InputError(
            f"{grid.name}: the {what or 'weight'} at age {ages[j]} in {years[i]} "
            f"{'is missing or negative' if gaps[i, j] else problem}."
        )
    if not what and not values.any(1).all():
        empty = np.array(years)[~values.any(1)]
        raise InputError(f"{grid.name}: every weight is 0 in {spans(empty)}.")
    return values.copy()


def _narrower(years: range, held: range) -> str:
    both = range(max(years[0], held[0]), min(years[-1], held[-1]) + 1)
    return f", or give --years {both[0]}:{both[-1]}" if len(both) >= stock.LEAST_YEARS else ""


def _index(parts: Parts, survey: Survey, years: range, fecundity: Any) -> Index | None:
    grid, ages, timing = survey.grid, parts.catch.ages or range(0), survey.timing
    where, values, weight = f"{grid.name}: {survey.name}", grid.on_years(years), None
    if survey.kind in ("biomass", "ssb") and not (survey.weight or parts.stock_weight):
        raise InputError(
            f"{where} is in biomass, so it needs the weights in the stock. Add them, or leave it "
            f"out with --index '{survey.name}=none'."
        )
    if survey.kind == "ssb":
        weight, timing = fecundity, 0.0 if parts.f_before or parts.m_before else timing
    elif weights := survey.weight or (survey.kind == "biomass" and parts.stock_weight):
        weight = _biology(parts, weights, years)
    own = ages[:1] if survey.kind == "recruits" else survey.ages or grid.ages or ages
    summed = survey.kind in ("numbers", "biomass", "ssb")
    kept = range(max(own[0], ages[0]), min(own[-1], ages[-1]) + 1)
    if not kept:
        parts.warn(
            "index_left_out", f"{where} has none of the ages of {parts.catch.name}: left out."
        )
        return None
    if survey.kind == "age":
        if own[0] < ages[0]:
            young = spans(range(own[0], ages[0]))
            parts.warn(
                "ages_left_out", f"{where}: age {young} is not in {parts.catch.name}: left out."
            )
        values = values[:, kept[0] - own[0] :]
        if own[-1] > ages[-1]:
            old = spans(range(ages[-1], own[-1] + 1))
            parts.warn(
                "ages_pooled", f"{where}: ages {old} are summed into the catch's plus group."
            )
            plus = values[:, len(kept) - 1 :].sum(1)
            values = np.column_stack([values[:, : len(kept) - 1], plus])
    seen = values > 0
    if seen.sum() < seen.any(0).sum() + 2:
        parts.warn("index_left_out", f"{where} has too few values in {spans(years)}: left out.")
        return None
    if outside := [year for year in grid.years or () if year not in years]:
        parts.notes.append(f"{where}: {spans(outside)} is outside the years assessed.")
    stated = survey.kind if weight is not None and survey.kind != "biomass" else ""
    return Index(values, weight, survey.name, tuple(kept), summed, timing, stated)


def _check_gaps(parts: Parts, data: AssessmentData) -> None:
    name, seen, years = parts.catch.name, data.catch > 0, np.array(data.years)
    if seen.any(0).sum() < stock.LEAST_AGES:
        raise InputError(f"{name} needs a catch above 0 at {stock.LEAST_AGES} ages or more.")
    if (empty := years[~seen.any(1)]).size:
        parts.warn(
            "years_without_catch",
            f"{name} has no catch at age in {spans(empty)}. Fishing mortality there is known "
            "only from how the cohorts declined, and may not be estimable.",
        )
    if (never := np.array(data.ages)[~seen.any(0)]).size:
        parts.warn(
            "age_without_catch",
            f"{name} has no catch at age {spans(never)}: its selectivity is 0.",
        )
    aged = seen[seen.any(1)]
    usual = np.flatnonzero(aged.mean(0) >= _USUALLY)
    if aged[:, -1].mean() < _SELDOM and usual.size and usual[-1] >= stock.LEAST_AGES - 1:
        parts.warn(
            "sparse_oldest_age",
            f"{name} has no catch at age {data.ages[-1]} in {(~aged[:, -1]).sum()} of "
            f"{len(aged)} years. Zeros count as missing, which overstates the old fish.",
            f"Pool the oldest ages with --plus-group {data.ages[usual[-1]]}.",
        )
    if not data.indices:
        parts.warn(
            "no_index",
            f"{parts.name} has no usable index. Catches alone say little about recent years.",
        )
