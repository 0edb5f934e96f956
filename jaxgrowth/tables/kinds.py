"""Columns that show a table to mix things that one curve should not: species, kinds of length."""

import re
from collections.abc import Sequence

from jaxgrowth.notices import Notice
from jaxgrowth.tables import cells, vocabulary
from jaxgrowth.tables.table import Table

_SPECIES = re.compile(
    r"(pacfin|race|fao|fish|agency|valid)?"
    r"(species|spp?|spec(?=code)|spid|svspp|taxon|taxa|aphia|itis|tsn|especies?|espece|specie|art"
    r"|soort|latin|fao(?=code)|(scientific|sci|latin|common|com)name)"
    r"(common|scientific)?(code|cd|id|name|no|worms)?"
)
_LENGTH_TYPE = re.compile(r"(fish)?(length|len|lngt)(meas|measure|measurement)?type(code|desc)?")


def species_column(table: Table, others: Sequence[str]) -> str:
    """A column among `others` that is named for the species and has several, or ""."""
    return _mixed(table, others, _SPECIES)


def of_species(table: Table, others: Sequence[str]) -> list[Notice]:
    """The warning for a table that pools several species, if it does."""
    if not (species := species_column(table, others)):
        return []
    choice = cells.flag("where", f"{species}={max(table.labels(species).tolist())}")
    finding = f"Several values of {species} are pooled."
    return [Notice("mixed_kinds", finding, f"Choose one as in {choice}.")]


def length_type_column(table: Table, others: Sequence[str]) -> str:
    """A column that says how each length was measured and has several ways, or ""."""
    return _mixed(table, others, _LENGTH_TYPE)


def age_method_column(table: Table, others: Sequence[str]) -> str:
    """A column that says how each fish was aged and has several ways, or ""."""
    unnumbered = [name for name in others if not name[-1].isdigit()]
    return _mixed(table, unnumbered, re.compile(vocabulary.AGE_METHOD))


def _mixed(table: Table, others: Sequence[str], pattern: re.Pattern[str]) -> str:
    for name in others:
        if pattern.fullmatch(cells.key(name)) and len(set(table.labels(name).tolist()) - {""}) > 1:
            return name
    return ""
