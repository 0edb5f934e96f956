"""Sums over what the files keep apart: landings and discards, and the oldest ages."""

import numpy as np

from jaxgrowth.assessment.data.grids import BIOLOGY, Parts
from jaxgrowth.assessment.data.stock import LEAST_AGES
from jaxgrowth.errors import InputError, require_number, spans
from jaxgrowth.tables.lowestoft import Grid


def add_discards(parts: Parts, discards: Grid, weight: Grid | None) -> None:
    """The catch becomes the landings and the discards, and its weights their mean."""
    landings = parts.catch
    assert landings.years is not None
    if discards.ages != landings.ages:
        raise InputError(
            f"{discards.name} must have the ages of {landings.name}, {spans(landings.ages)}."
        )
    landed = landings.on_years(landings.years)
    dead = np.nan_to_num(discards.on_years(landings.years))
    parts.catch = landings._replace(values=landed + dead)
    if weight and parts.catch_weight and {weight.ages, parts.catch_weight.ages} == {landings.ages}:
        own, other = (grid.on_years(landings.years) for grid in (parts.catch_weight, weight))
        share = np.where(dead * other > 0, dead / np.fmax(landed + dead, 1e-300), 0)
        mean = own + share * np.nan_to_num(other - own)
        parts.catch_weight = parts.catch._replace(name=parts.catch_weight.name, values=mean)
    parts.notes.append(f"The discards of {discards.name} are added to the catch, as dead fish.")


def pool_oldest(parts: Parts, plus_group: int) -> None:
    """Catches from this age on are summed, and the biology is their mean by numbers caught."""
    catch = parts.catch
    assert catch.ages is not None and catch.years is not None
    youngest = min(catch.ages[0] + LEAST_AGES - 1, catch.ages[-1])
    require_number("plus_group", plus_group, youngest, catch.ages[-1], whole=True)
    ages, last = range(catch.ages[0], plus_group + 1), plus_group - catch.ages[0]

    def pooled(grid: Grid | None) -> Grid | None:
        if grid is None or grid.ages != catch.ages:
            return grid
        years = grid.years or catch.years or range(0)
        values, fish = grid.on_years(years), np.nan_to_num(catch.on_years(years))[:, last:]
        fish = np.where(np.isnan(values[:, last:]), 0, fish)
        fish[:, 0] += ~fish.any(1)
        mean = np.where(fish > 0, fish * values[:, last:], 0).sum(1) / fish.sum(1)
        return grid._replace(
            values=np.column_stack([values[:, :last], mean]), years=years, ages=ages
        )

    for name in BIOLOGY:
        setattr(parts, name, pooled(getattr(parts, name)))
    parts.surveys = [survey._replace(weight=pooled(survey.weight)) for survey in parts.surveys]
    total = np.nansum(catch.values[:, last:].clip(0), 1)
    parts.catch = catch._replace(values=np.column_stack([catch.values[:, :last], total]), ages=ages)
    parts.notes.append(f"Ages {spans(catch.ages[last:])} are pooled, by the numbers caught.")
