"""The exports of ICES DATRAS, PacFIN, the AFSC and SmartDots, known by their headers."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from jaxgrowth.tables import Table, cells

Find = Callable[..., str]
"""Gives the header's spelling of the first of some keys that it has, or ""."""

_DATRAS_LENGTH = ("lngtclass", "lngtclas", "lengthclass", "lngtclassmm", "lngtclasmm")
_SMARTDOTS_ONLY = ("annotationid", "eventid", "tbleventid", "aqcode", "isapproved")
_SMARTDOTS_READER = re.compile(r"R\d\d[ ._]?[A-Z]{2,3}([ ._-]?[A-Z]{3})?")
_UNREADABLE = ("AQ3", "AQ3_QA")


@dataclass(frozen=True)
class Export:
    """What a header says of its columns. Whatever it leaves open is guessed as in any table."""

    name: str = ""
    length: str = ""
    reads: tuple[str, ...] = ()
    count: str = ""
    unit: str = ""
    unit_codes: Mapping[str, str] | None = None
    usual_unit: str = ""
    fish_id: tuple[str, ...] = ()
    reader: str = ""


def recognised(table: Table, filtered: Collection[str] = ()) -> tuple[Table, Export]:
    """The table with its agency's codes applied. `filtered` are the columns in a `--where`."""
    spelling = {cells.key(name): name for name in table.others(())}

    def find(*keys: str) -> str:
        return next((spelling[key] for key in keys if key in spelling), "")

    if find(*_DATRAS_LENGTH) and find("lngtcode", "lengthcode", "canoatlngt", "plusgr"):
        table, export = _datras(table, find)
    elif find("finalfishageinyears", "fishlengthunits") and find("fishlength", "fishid"):
        table, export = _pacfin(table, find)
    elif find("testage") and find("readage"):
        export = Export(
            "a reader and a tester, as the AFSC names them",
            reads=(find("readage"), find("testage")),
        )
    elif find("hauljoin", "cruisejoin") and find("specimenid") and find("age"):
        export = Export("an AFSC specimen file", find("lengthmm", "length"), (find("age"),))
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


def _datras(table: Table, find: Find) -> tuple[Table, Export]:
    """With the older or the newer field names. Classes of 1 and 5 mm are in mm, the rest in cm."""
    export = Export(
        "ICES DATRAS CA records, whose lengths are the lower bounds of their classes",
        find(*_DATRAS_LENGTH),
        tuple(filter(None, [find("agerings", "individualage", "age")])),
        find("canoatlngt", "noatalk", "numberatlength"),
        "" if cells.key(find(*_DATRAS_LENGTH)).endswith("mm") else find("lngtcode", "lengthcode"),
        {".": "mm", "0": "mm", "1": "cm", "2": "cm", "5": "cm"},
        "cm",
    )
    for name in table.others([export.length, *export.reads, export.count]):
        if "-9" in table.distinct(name)[0]:
            table = table.blanked(name, table.matches(name, "-9"))
    return table, export


def _pacfin(table: Table, find: Find) -> tuple[Table, Export]:
    """With a column for each read, a row for each, or the final age alone."""
    export = Export(
        "PacFIN biological samples",
        find("fishlength"),
        tuple(filter(None, (find(f"age{i}") for i in range(1, 20)))),
        find("observedfrequency"),
        find("fishlengthunits"),
        usual_unit="mm",
    )
    if not export.reads and find("ageinyears") and find("fishid"):
        export = replace(export, reads=(find("ageinyears"),), fish_id=(find("fishid"),))
    elif not export.reads and find("finalfishageinyears"):
        export = replace(export, reads=(find("finalfishageinyears"),))
    if export.length:
        table = table.blanked(export.length, table.matches(export.length, "0"))
    return table, export


def _smartdots(table: Table, find: Find, filtered: Collection[str]) -> tuple[Table, Export]:
    """One row an annotation. Its age is a count of dots, and so 0 even where none was made."""
    age, approved = find("age"), find("isapproved")
    if approved and approved not in filtered:
        keep = table.matches(approved, "1") | table.matches(approved, "true")
        if keep.any() and not keep.all():
            note = f"Left out {(~keep).sum()} annotations that are not approved ({approved})."
            table = table.taken(keep).noted(note)
    for name in table.others([age]) if age else ():
        if set(_UNREADABLE) & set(table.distinct(name)[0]):
            unreadable = np.any([table.matches(name, code) for code in _UNREADABLE], axis=0)
            note = f"Took {unreadable.sum()} ages as missing, where {name} is AQ3 (unreadable)."
            table = table.blanked(age, unreadable).noted(note)
    ids = filter(None, map(find, ("fishid", "sampleid", "tblsampleid", "sample")))
    fish_id = [name for name in ids if (table.labels(name) != "").all()][:1]
    return table, Export(
        "SmartDots annotations",
        reads=tuple(filter(None, [age])),
        fish_id=tuple(fish_id),
        reader=find("reader", "readernumber"),
    )
