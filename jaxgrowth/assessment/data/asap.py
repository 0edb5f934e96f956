"""An ASAP3 data file: a stream of numbers with `#` comments."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxgrowth.assessment.data.grids import Parts, Survey
from jaxgrowth.errors import InputError, spans
from jaxgrowth.tables.grids import Grid, read_text

_CHECK = -23456


class Asap(NamedTuple):
    """The parts of the file that this model can use, as written."""

    years: range
    blocks: int
    mortality: np.ndarray
    fecundity_option: int
    spawning_fraction: float
    maturity: np.ndarray
    weights: np.ndarray
    pointers: np.ndarray
    """Into `weights`, from 0: each fleet's catch and discards, their totals, spawners, January."""
    removals: np.ndarray
    """(catch and discards, fleets, years, ages and then the total weight)."""
    sample_sizes: np.ndarray
    """(catch and discards, fleets, years)."""
    settings: np.ndarray
    """(indices, 10)."""
    selectivity: np.ndarray
    """(indices, ages and then the parameters of the two curves, the start and the phase)."""
    indices: np.ndarray
    """(indices, years, then year, value, CV, ages and sample size)."""
    names: list[str]


class _Stream:
    def __init__(self, path: Path) -> None:
        self.name, self.at = path.name, 0
        self.values, self.lines, self.names = list[float](), list[int](), list[str]()
        ended, text = False, read_text(path)
        for number, line in enumerate(text.split("\n"), 1):
            content, _, comment = line.partition("#")
            if ended:
                name = comment[1:] if comment.startswith("$") else content
                self.names += [" ".join(name.split())] * bool(name.strip())
                continue
            for word in content.split():
                try:
                    self.values.append(float(word))
                except ValueError:
                    self.values.append(math.nan)
                if not math.isfinite(self.values[-1]):
                    hint = " Give an ASAP3 file, a TOML file, or a folder of Lowestoft files."
                    raise InputError(
                        f"{self.name}, line {number}: {word[:40]!r} is not a number."
                        + hint * (len(self.values) < 7 or str(_CHECK) not in text)
                    )
                self.lines.append(number)
                if ended := self.values[-1] == _CHECK:
                    break
        if not ended:
            raise InputError(
                f"{self.name} lacks the check value {_CHECK} that ends an ASAP3 file, so it is cut "
                "short or is of another kind."
            )

    def take(self, what: str, *shape: int) -> np.ndarray:
        first, self.at = self.at, self.at + math.prod(shape)
        if self.at >= len(self.values):
            raise InputError(
                f"{self.name} ends within {what}. Check the numbers of years, ages, fleets and "
                "indices at its top against its tables."
            )
        return np.reshape(self.values[first : self.at], shape)

    def whole(self, what: str, least: int, most: int, count: int = 1) -> np.ndarray:
        values = self.take(what, count)
        for i in np.flatnonzero((values % 1 != 0) | (values < least) | (values > most))[:1]:
            raise self.misplaced(self.at - count + i, f"{what}, from {least} to {most}")
        return values.astype(int)

    def misplaced(self, at: int, what: str) -> InputError:
        return InputError(
            f"{self.name}, line {self.lines[at]}: expected {what}, but found {self.values[at]:g}."
            + " A table above may not have the years and ages stated at the top." * bool(at > 5)
        )


def parse(path: Path) -> Asap:
    stream = _Stream(path)
    take, whole = stream.take, stream.whole
    count, first, ages, fleets, blocks, indices = (
        int(whole(f"the {what}", least, most)[0])
        for what, least, most in (
            ("number of years", 1, 1000),
            ("first year", 0, 9999),
            ("number of ages", 1, 200),
            ("number of fleets", 1, 100),
            ("number of selectivity blocks", 1, 1000),
            ("number of indices", 0, 200),
        )
    )
    mortality = take("natural mortality", count, ages)
    option, fraction = whole("the fecundity option", 0, 1)[0], take("the spawning time", 1)[0]
    maturity = take("maturity", count, ages)
    weights = take("weights", whole("the number of weight matrices", 1, 500)[0], count, ages)
    pointers = whole("a weight pointer", 1, len(weights), 2 * fleets + 4) - 1
    whole("a selectivity block", 1, blocks, fleets * count)
    whole("a selectivity type", 1, 3, blocks)
    take("selectivity", blocks * (ages + 6) * 4 + 3 * fleets + 4)
    removals = take("the catch and discards", 2, fleets, count, ages + 1)
    take("the released proportions", fleets, count, ages)
    units = [whole("the units of an index", 1, 2, indices) for _ in range(2)]
    settings = np.vstack([*units, take("the index settings", 8, indices)]).T
    curves = take("index selectivity", indices, ages + 6, 4)[..., :2]
    start, table = stream.at, take("the indices", indices, count, ages + 4)
    years = range(first, first + count)
    for j, i in np.argwhere(table[..., 0] != years)[:1]:
        at = start + (j * count + i) * (ages + 4)
        raise stream.misplaced(at, f"the year {years[i]} of index {j + 1}")
    take("the phases and likelihood weights", 8 + count + indices + 2 * fleets)
    sizes = take("the CVs and sample sizes", 4, count, fleets)[2:].swapaxes(1, 2)
    names = stream.names[fleets:]
    if len(names) != indices:
        names = [f"index {j + 1}" for j in range(indices)]
    biology = (mortality, option, fraction, maturity, weights, pointers)
    return Asap(years, blocks, *biology, removals, sizes, settings, curves, table, names)


def read_asap(path: Path, first_age: int) -> Parts:
    """The fleets as one, with each composition raised to its total."""
    file, name = parse(path), path.name
    ages = range(first_age, first_age + file.maturity.shape[1])

    def grid(values: np.ndarray, what: str = "") -> Grid:
        return Grid(f"{name} ({what})" if what else name, values, file.years, ages)

    parts = Parts(name, grid(_catch(file)), [], grid(file.mortality), grid(file.maturity))
    parts.catch_weight = grid(file.weights[file.pointers[-4]], "catch weights")
    if file.fecundity_option:
        parts.stock_weight = grid(file.maturity, "fecundity")
        parts.maturity = grid(1.0 * (file.maturity > 0))
        parts.notes.append("Spawning output is the file's maturity matrix alone, as fecundity.")
    else:
        parts.stock_weight = grid(file.weights[file.pointers[-2]], "spawning weights")
    parts.notes.append(
        f"ASAP3 stores no ages, so they are taken as {spans(ages)}. Compositions are raised to "
        "their totals. Its CVs, sample sizes, fleets' selectivity and penalties are not used."
    )
    if (fleets := file.removals.shape[1]) > 1:
        parts.warn(
            "fleets_summed", f"{name}: the catches of its {fleets} fleets are summed into one."
        )
    if (file.removals[1, ..., -1] > 0).any():
        parts.warn("discards_added", f"{name}: discards are added to the catch, as dead fish.")
    if file.blocks > 1:
        parts.warn(
            "blocks_merged",
            f"{name}: its {file.blocks} selectivity blocks are not read.",
            "Give the years in which selectivity changes with --blocks.",
        )
    parts.f_before = parts.m_before = Grid(name, np.full((1, 1), file.spawning_fraction))

    each = zip(file.names, file.settings, file.selectivity, file.indices, strict=True)
    for title, settings, curves, table in each:
        units, by_number, pointer, month, fleet, form, first, last, aged, used = settings
        if not used:
            parts.warn(
                "index_left_out",
                f"{name}: {title} is switched off in the file, and is left out.",
            )
            continue
        weighed = units == 1 or (aged and by_number == 1)
        if not (month == -1 or 1 <= month <= 13) or not 1 <= first <= last <= len(ages):
            raise InputError(f"{name}: the month or the first or last age of {title} is wrong.")
        if weighed and pointer not in range(1, len(file.weights) + 1):
            raise InputError(
                f"{name}: {title} points to weight matrix {pointer:g}, which is absent."
            )
        own, timing = slice(int(first) - 1, int(last)), None if month < 0 else float(month - 1) / 12
        weight = file.weights[int(pointer) - 1 if weighed else 0]
        value, shares = table[:, 1], table[:, 3:-1][:, own].clip(0) * (table[:, -1:] > 0)
        if first == last:
            shares = np.ones_like(shares)
        elif not (aged and shares.any()):
            total = Grid(name, value[:, None], file.years)
            kind = "biomass" if units == 1 else "numbers"
            adds = weight if units == 1 else None
            selected, doubt = _selectivity(curves, form, fleet, own)
            if selected is not None:
                adds = selected * (np.ones_like(weight) if adds is None else adds)
                parts.notes.append(
                    f"{title} is summed with the selectivity that the file gives it."
                )
            if doubt:
                parts.warn("index_kind", f"{name}: {title} has no ages, and {doubt}.")
            weights = None if adds is None else grid(adds)
            parts.surveys.append(Survey(title, total, timing, kind, ages[own], weights))
            continue
        elif by_number == 1:
            shares = shares / np.where(weight[:, own] > 0, weight[:, own], np.inf)
        values = _raised(shares, weight[:, own] if units == 1 else 1.0, value)
        if (unaged := np.array(file.years)[(value > 0) & np.isnan(values[:, 0])]).size:
            parts.warn(
                "years_left_out", f"{name}: {title} has no ages in {spans(unaged)}: left out."
            )
        parts.surveys.append(Survey(title, Grid(name, values, file.years, ages[own]), timing))
    return parts


def _selectivity(
    curves: np.ndarray, form: float, fleet: float, own: slice
) -> tuple[np.ndarray | None, str]:
    """Of an index without ages, or None if it is level; and any reason to doubt it."""
    if fleet > 0:
        return None, f"shares the selectivity of fleet {fleet:g}. Here its ages count equally"
    (values, phases), age = curves.T, np.arange(1, len(curves) - 5)
    used = {1: own, 2: slice(-6, -4), 3: slice(-4, None)}.get(int(form), slice(0))
    with np.errstate(all="ignore"):
        rises = [
            1 / (1 + np.exp((half - age) / width)) for half, width in values[-6:].reshape(3, 2)
        ]
    found = {1: values[:-6], 2: rises[0], 3: rises[1] * (1 - rises[2])}.get(int(form), 0 * age)
    doubt = "its selectivity, which ASAP3 would estimate, is held at its start"
    sound = (found >= 0).all() and np.ptp(found[own]) > 0
    return found / found[own].max() if sound else None, doubt * bool((phases[used] > 0).any())


def _catch(file: Asap) -> np.ndarray:
    """A year in which any fleet landed fish without ages has no catch at age."""
    weights = file.weights[file.pointers[:-4].reshape(-1, 2).T]
    shares, totals = file.removals[..., :-1].clip(0), file.removals[..., -1]
    numbers = _raised(shares * (file.sample_sizes > 0)[..., None], weights, totals)
    return np.where(totals[..., None] == 0, 0, numbers).sum((0, 1))


def _raised(shares: np.ndarray, weight: np.ndarray | float, total: np.ndarray) -> np.ndarray:
    """Numbers in proportion to `shares`, whose weights sum to `total`."""
    each = (shares * weight).sum(-1)
    return (
        shares * (np.where(total > 0, total, np.nan) / np.where(each > 0, each, np.nan))[..., None]
    )
