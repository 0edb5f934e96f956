"""A folder of Lowestoft (ICES) files, as SAM and FLCore read them."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrowth.assessment.data import folder, kinds, pooling
from jaxgrowth.assessment.data.grids import Parts, Survey
from jaxgrowth.tables.lowestoft import Grid, Lines, Remarks, read_grid


def read_folder(path: Path, files: Mapping[str, Any]) -> Parts:
    """From a folder, an index file or the catch's file. `files` names any file by its role."""
    remarks, home = Remarks(), path if path.is_dir() else path.parent
    found = folder.find(path, files, remarks)
    used = (
        f"{role} {', '.join(p.name for p in found[role])}" for role in folder.ROLES if role in found
    )
    remarks.notes.insert(0, f"Files: {'; '.join(used)}.")
    surveys = [s for file in found.pop(folder.INDICES, []) for s in read_surveys(file, remarks)]
    grids: dict[str, Any] = {
        role: read_grid(file, remarks, role == "catch") for role, (file,) in found.items()
    }
    discards, weight = grids.pop("discards", None), grids.pop("discard_weight", None)
    surveys = kinds.from_sam(home, surveys, remarks.notes)
    parts = Parts(home.resolve().name, surveys=surveys, **vars(remarks), **grids)
    if discards:
        pooling.add_discards(parts, discards, weight)
    return parts


def read_surveys(path: Path, remarks: Remarks) -> list[Survey]:
    """Every index, divided by its effort, at the middle of its timing."""
    lines, surveys = Lines(path, remarks), list[Survey]()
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
        remarks.warn(
            "index_count",
            f"{path.name} holds {len(surveys)} indices, though its second line says "
            f"{int(header[1])}. All that it holds are read.",
        )
    return surveys
