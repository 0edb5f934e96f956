"""A folder of Lowestoft (ICES) files, as SAM and FLCore read them."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.assessment.data import folder, kinds, pooling
from jaxgrowth.assessment.data.grids import Grid, Parts, Survey, read_text
from jaxgrowth.errors import InputError, spans
from jaxgrowth.notices import Notice

_MOST_SPAN = 1000


def read_folder(path: Path, files: Mapping[str, Any]) -> Parts:
    """From a folder, an index file or the catch's file. `files` names any file by its role."""
    notes, warnings, home = list[str](), list[Notice](), path if path.is_dir() else path.parent
    found = folder.find(path, files, notes, warnings)
    used = (
        f"{role} {', '.join(p.name for p in found[role])}" for role in folder.ROLES if role in found
    )
    notes.insert(0, f"Files: {'; '.join(used)}.")
    surveys = [s for file in found.pop(folder.INDICES, []) for s in read_surveys(file, warnings)]
    grids: dict[str, Any] = {"mortality": None}
    grids |= {role: read_grid(file, warnings, role == "catch") for role, (file,) in found.items()}
    discards, weight = grids.pop("discards", None), grids.pop("discard_weight", None)
    surveys = kinds.from_sam(home, surveys, notes)
    parts = Parts(home.resolve().name, surveys=surveys, notes=notes, warnings=warnings, **grids)
    if discards:
        pooling.add_discards(parts, discards, weight)
    return parts


class _Lines:
    """The lines after the title that are not blank, taken in turn."""

    def __init__(self, path: Path, warnings: list[Notice]) -> None:
        lines = enumerate(read_text(path).split("\n"), 1)
        self.rest = [(n, line.strip()) for n, line in lines if n > 1 and line.strip(" \t,")][::-1]
        self.name, self.number, self.warnings = path.name, 1, warnings

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.number}: {problem}.")

    def text(self, what: str) -> str:
        if not self.rest:
            raise self.error(f"the file ends before {what}")
        self.number, line = self.rest.pop()
        return line

    def numbers(self, count: int, what: str, *, row: bool = False) -> list[float]:
        """The first `count` numbers of a line. A `row` may have gaps, and says if it has more."""
        while not (line := self.text(what).partition("#")[0].strip()):
            pass
        words = line.split()
        if len(words) < count or all(word.endswith(",") for word in words[:-1]):
            words = re.split(r"\s*,\s*|\s+", line.rstrip(","))
        values = []
        for word in words[:count]:
            try:
                values.append(math.nan if row and word.upper() in ("NA", "") else float(word))
            except ValueError:
                raise self.error(f"expected {what}, but {word[:40]!r} is not a number") from None
        if len(values) < count:
            raise self.error(f"expected {count} numbers for {what}, but found {len(values)}")
        if np.isinf(values).any() or (not row and np.isnan(values).any()):
            raise self.error(f"{what} must be finite")
        if row and len(words) > count:
            self.warnings.append(
                Notice(
                    "ages_left_out", f"{self.name}: columns beyond its stated ages are left out."
                )
            )
        return values

    def span(self, what: str, least: int = 0) -> range:
        first, last = self.numbers(2, f"the first and last {what}")
        if first % 1 or last % 1 or not least <= first <= last < min(first + _MOST_SPAN, 10_000):
            raise self.error(f"{first:g} and {last:g} cannot be the first and last {what}")
        return range(int(first), int(last) + 1)

    def rows(self, years: range, count: int, whose: str = "") -> np.ndarray:
        stated = f"{whose}(the header says {spans(years)})"
        return np.array([self.numbers(count, f"the row of {y} {stated}", row=True) for y in years])


def read_grid(path: Path, warnings: list[Notice], is_catch: bool = False) -> Grid:
    """One quantity: by year and age (code 1), by age (2), one number (3) or by year (5)."""
    lines = _Lines(path, warnings)
    lines.text("its header")
    years, ages = lines.span("year"), lines.span("age")
    (code,) = lines.numbers(1, "the format code")
    if code not in ((1,) if is_catch else (1, 2, 3, 5)):
        wanted = "1 for the catch at age" if is_catch else "1, 2, 3 or 5"
        raise lines.error(f"the format code is {code:g}, and must be {wanted}")
    count = len(ages) if code in (1, 2) else 1
    if code in (2, 3):
        values = np.array([lines.numbers(count, "the values", row=True)])
        if lines.rest:
            warnings.append(
                Notice(
                    "rows_dropped",
                    f"{path.name} has format code {code:g}, so only its first row is used.",
                )
            )
        return Grid(path.name, values, None, ages if code == 2 else None)
    values = lines.rows(years, count)
    if lines.rest and re.match(r"[-+.\d]", lines.text("")):
        raise lines.error(f"there are more rows than the header's years, {spans(years)}")
    return Grid(path.name, values, years, ages if code == 1 else None)


def read_surveys(path: Path, warnings: list[Notice]) -> list[Survey]:
    """Every index, divided by its effort, at the middle of its timing."""
    lines, surveys = _Lines(path, warnings), list[Survey]()
    header = re.match(r"1(\d\d)\b", lines.text("its header"))
    while not all(line.startswith("#") for _, line in lines.rest):
        name = " ".join(lines.text("a name").split()).strip(" ,")
        if surveys and re.fullmatch(r"([-+.\deE]+|NA)([ ,]+([-+.\deE]+|NA))+", name):
            raise lines.error(f"{surveys[-1].name} has more rows than its header's years")
        years = lines.span(f"year of {name}")
        start, end = lines.numbers(4, f"two flags and the timing of {name}")[2:]
        if not 0 <= start <= end <= 1:
            raise lines.error(f"the timing of {name} must be two fractions of the year, in order")
        ages = lines.span(f"age of {name}", least=-1)
        if ages[0] < 0 and len(ages) > 1:
            raise lines.error("the ages must be 0 or more, or -1 -1 for an index of biomass")
        rows = lines.rows(years, 1 + len(ages), f"in {name} ")
        if (rows[:, 0] == years).all():
            raise lines.error(f"the first column of {name} holds years, and must hold the effort")
        values = rows[:, 1:] / np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        grid = Grid(path.name, values, years, None if ages[0] < 0 else ages)
        kind = "age" if grid.ages else kinds.UNSTATED
        surveys.append(Survey(name, grid, (start + end) / 2, kind))
    if header and int(header[1]) != len(surveys):
        warnings.append(
            Notice(
                "index_count",
                f"{path.name} holds {len(surveys)} indices, though its second line says "
                f"{int(header[1])}. All that it holds are read.",
            )
        )
    return surveys
