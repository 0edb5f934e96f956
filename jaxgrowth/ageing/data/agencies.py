"""The exports of ICES DATRAS, PacFIN, the AFSC and SmartDots, known by their headers.

Every command opens its tables of fish here, and so gets the agency's codes and units applied.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgrowth.tables import Missing, Table, Where, cells, read_table
from jaxgrowth.tables.missing import without_codes
from jaxgrowth.tables.units import LENGTHS, WEIGHTS
from jaxgrowth.tables.where import conditions

Find = Callable[..., str]
"""Gives the header's spelling of the first of some keys that it has, or ""."""

DATRAS_LENGTH = ("lngtclass", "lngtclas", "lengthclass", "lngtclassmm", "lngtclasmm")
_DATRAS_CLASSES = {".": 1.0, "0": 5.0, "1": 10.0, "2": 20.0, "5": 50.0}
"""The width in mm for each length code. Classes under 1 cm are written in mm, the rest in cm."""
_SMARTDOTS_ONLY = ("annotationid", "eventid", "tbleventid", "aqcode", "isapproved")
_SMARTDOTS_READER = re.compile(r"R\d\d[ ._]?[A-Z]{2,3}([ ._-]?[A-Z]{3})?")
_UNREADABLE = re.compile(r"(aq|qs) ?3([_ ]qa)?")


@dataclass(frozen=True)
class Export:
    """What a header says of its columns. Whatever it leaves open is guessed as in any table."""

    name: str = ""
    length: str = ""
    reads: tuple[str, ...] = ()
    count: str = ""
    unit: str = ""
    usual_unit: str = ""
    fish_id: tuple[str, ...] = ()
    reader: str = ""
    weight: str = ""
    maturity: str = ""
    """A column of the stages of ICES's scales."""
    final_age: str = ""
    sexes: Mapping[str, str] = field(default_factory=dict)
    """F, M or U for each of its codes, if they are numbers."""


def opened(
    source: Any,
    sheet: str | int | None = None,
    where: Where = None,
    missing: Missing = None,
    records: str = "CA",
) -> tuple[Table, Export]:
    """A table of fish, with its agency's codes and units applied, and what its header says.

    `records` is the kind to take from a DATRAS file that has several.
    """
    table = read_table(source, sheet=sheet, where=where, records=records)
    filtered = [each.column for each in conditions(table, where)]
    spelling = {cells.key(name): name for name in table.others(())}

    def find(*keys: str) -> str:
        return next((spelling[key] for key in keys if key in spelling), "")

    if find(*DATRAS_LENGTH) and find(
        "lngtcode", "lengthcode", "canoatlngt", "hlnoatlngt", "plusgr"
    ):
        table, export = _datras(table, find, missing)
    elif find("finalfishageinyears", "fishlengthunits") and find("fishlength", "fishid"):
        table, export = _pacfin(table, find)
    elif find("testage") and find("readage"):
        export = Export(
            "a reader and a tester, as the AFSC names them",
            reads=(find("readage"), find("testage")),
        )
    elif find("hauljoin", "cruisejoin") and find("specimenid", "speciescode") and find("age"):
        table, export = _afsc(table, find)
    elif find(*_SMARTDOTS_ONLY) and find("reader", "readernumber"):
        table, export = _smartdots(table, find, filtered)
    elif len(readers := tuple(filter(_SMARTDOTS_READER.fullmatch, spelling.values()))) > 1:
        export = Export("a SmartDots table with one column a reader", reads=readers)
    else:
        return table, Export()
    if export.count:  # These records are each of at least one fish.
        counts = table.numbers(export.count)
        if (blank := ~(counts >= 0)).any():
            table = table.with_column(export.count, np.where(blank, 1, counts))
            table = table.noted(f"Took {blank.sum()} rows with no {export.count} as one fish each.")
    return table.noted(f"Read as {export.name}."), export


def _datras(table: Table, find: Find, missing: Missing) -> tuple[Table, Export]:
    """With the older or the newer field names."""
    length, code = find(*DATRAS_LENGTH), find("lngtcode", "lengthcode")
    in_mm = cells.key(length).endswith("mm")
    export = Export(
        "ICES DATRAS records, with each length at the middle of its class",
        length,
        tuple(filter(None, [find("agerings", "individualage", "age")])),
        find("canoatlngt", "noatalk", "numberatlength", "hlnoatlngt"),
        unit="" if in_mm else code,
        usual_unit="cm",
        weight=find("indwgt", "individualweight"),
        maturity=find("maturity", "individualmaturity"),
    )
    for name in table.others([length, *export.reads, export.count]):
        if any(cells.fold(text) == "-9" for text in table.distinct(name)[0]):
            table = table.blanked(name, table.matches(name, "-9"))
    width = np.full(len(table), np.nan)
    if code:
        width = table.mapped(code, lambda text: _DATRAS_CLASSES.get(cells.fold(text), np.nan))
    if export.unit:
        units = np.where(width < 10, "mm", np.where(width >= 10, "cm", ""))
        table = table.with_column(code, units.astype(cells.TEXT))
        width = np.where(width < 10, width, width / 10)
    table = at_midpoints(without_codes(table, missing, [length]), length, width)
    return _with_units(table, {length: "mm" if in_mm else "", export.weight: "g"}), export


def at_midpoints(table: Table, column: str, width: np.ndarray | float = np.nan) -> Table:
    """The table with the lower bounds of length classes as their middles.

    Where `width` is not known, it is the least step between those lengths.
    """
    lower = table.numbers(column)
    unknown = np.isnan(width) & (lower > 0)
    steps = np.diff(np.unique(lower[unknown]))
    width = np.where(unknown, steps.min() if len(steps) else 0.0, width)
    return table.with_column(column, np.where(lower > 0, lower + width / 2, lower))


def _pacfin(table: Table, find: Find) -> tuple[Table, Export]:
    """With a column for each read, a row for each, or the final age alone."""
    export = Export(
        "PacFIN biological samples",
        find("fishlength"),
        tuple(filter(None, (find(f"age{i}") for i in range(1, 20)))),
        find("observedfrequency"),
        find("fishlengthunits"),
        usual_unit="mm",
        weight=find("fishweight"),
        final_age=find("finalfishageinyears"),
    )
    if not export.reads and find("ageinyears") and find("fishid"):
        export = replace(export, reads=(find("ageinyears"),), fish_id=(find("fishid"),))
    elif not export.reads and export.final_age:
        export = replace(export, reads=(export.final_age,))
    if export.length:
        table = table.blanked(export.length, table.matches(export.length, "0"))
    if units := find("fishweightunits"):
        plain = table.mapped(units, lambda t: "lb" if cells.fold(t) == "p" else t, cells.TEXT)
        table = table.with_column(units, plain)
    return table, export


def _afsc(table: Table, find: Find) -> tuple[Table, Export]:
    """Its surveys record millimetres and grams, unless a heading says otherwise."""
    export = Export(
        "an AFSC specimen file",
        find("lengthmm", "length"),
        (find("age"),),
        find("frequency"),
        weight=find("weightg", "weight"),
        sexes={"1": "M", "2": "F", "3": "U"},
    )
    return _with_units(table, {export.length: "mm", export.weight: "g"}), export


def _with_units(table: Table, units: Mapping[str, str]) -> Table:
    for name, unit in units.items():
        if name and unit and not (LENGTHS.stated(table, name) or WEIGHTS.stated(table, name)):
            table = table.with_unit(name, unit)
    return table


def _smartdots(table: Table, find: Find, filtered: Collection[str]) -> tuple[Table, Export]:
    """One row an annotation. Its age is a count of dots, and so 0 even where none was made."""
    age, approved = find("age"), find("isapproved")
    if approved and approved not in filtered:
        keep = table.matches(approved, "1") | table.matches(approved, "true")
        if keep.any() and not keep.all():
            note = f"Left out {(~keep).sum()} annotations that are not approved ({approved})."
            table = table.taken(keep).noted(note)
    for name in table.others([age]) if age else ():
        texts, index = table.distinct(name)
        graded = np.array([bool(_UNREADABLE.fullmatch(cells.fold(text))) for text in texts])
        if graded.any():
            grades = " or ".join(sorted({texts[i] for i in np.flatnonzero(graded)}))
            note = (
                f"Took {graded[index].sum()} ages as missing, where {name} is {grades} "
                "(unreadable)."
            )
            table = table.blanked(age, graded[index]).noted(note)
    ids = filter(None, map(find, ("fishid", "sampleid", "tblsampleid", "sample")))
    fish_id = [name for name in ids if (table.labels(name) != "").all()][:1]
    return table, Export(
        "SmartDots annotations",
        reads=tuple(filter(None, [age])),
        fish_id=tuple(fish_id),
        reader=find("reader", "readernumber"),
    )
