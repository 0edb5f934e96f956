"""Which fish are female and which male, and unsexed juveniles that a choice of sex leaves out."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import Export, opened
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Missing, Table, Where, cells, guess_length_column, vocabulary
from jaxgrowth.tables.units import LENGTHS
from jaxgrowth.tables.where import conditions

Sexes = Mapping[str, Any] | str | None
"""The label of each sex, as `{"F": 2, "M": 1}` or `"F=2,M=1"`."""

_LEAST_FISH, _LEAST_SHARE = 10, 0.05


def sexes_of(
    groups: Mapping[str, GrowthData], by: str, given: Sexes
) -> tuple[dict[str, str], bool]:
    """F or M for each group, or "" if it is of neither or of both; and whether `by` is the sex.

    Otherwise a group has the sex that all its fish have, as after `where`. A code whose sex
    nothing tells is an error.
    """
    origin = next(iter(groups.values())).origin or Origin()
    named = _named(given)
    known = named or origin.sexes

    def sex_of(label: str) -> str:
        return known.get(cells.fold(label)) or ("" if named else vocabulary.sex_of(label))

    found = {label: sex_of(label) for label in groups}
    if by and (vocabulary.names_a_sex(by) or {"F", "M"} <= set(found.values())):
        unclear = [label for label, sex in found.items() if not sex]
        if unclear and not {"F", "M"} <= set(found.values()) and not (named and len(groups) == 1):
            raise _unclear(by, list(groups))
        return {label: sex if sex != "U" else "" for label, sex in found.items()}, True
    for label, fish in groups.items():
        found[label] = ""
        for column in filter(vocabulary.names_a_sex, (fish.origin or Origin()).columns):
            labels = np.unique((fish.origin or Origin()).others().labels(column)).tolist()
            sexed = [each for each in labels if each and sex_of(each) != "U"]
            if len(sexed) == 1 and not sex_of(sexed[0]):
                raise _unclear(column, sexed)
            found[label] = sex_of(sexed[0]) if len(sexed) == 1 else ""
    return found, False


def _named(given: Sexes) -> dict[str, str]:
    """The sex of each label that the user names."""
    if not given:
        return {}
    if isinstance(given, str):
        pairs = [part.partition("=")[::2] for part in given.split(",")]
    else:
        pairs = [(sex, cells.as_text(label)) for sex, label in given.items()]
    found = {cells.fold(label): vocabulary.sex_of(str(sex).strip()) for sex, label in pairs}
    if len(found) < len(pairs) or "" in found or set(found.values()) - {"F", "M"}:
        raise InputError(f"--sexes takes the label of each sex, as in F=2,M=1, not {given!r}.")
    return found


def _unclear(column: str, labels: list[str]) -> InputError:
    return InputError(
        f"Which sex is which is not clear: {column} is {cells.listing(labels)}. Give the label of "
        "each with --sexes, as in --sexes F=2,M=1."
    )


def with_every_sex(
    source: Any, sheet: Any, where: Where, missing: Missing, table: Table
) -> tuple[Table, Export, str] | None:
    """If `where` chose `table`'s rows by their sex: the table without that choice, and the
    column of sexes."""
    every = conditions(table, where)
    chosen = [each.column for each in every if vocabulary.names_a_sex(each.column)]
    if not chosen:
        return None
    rest = {c + sign * (sign != "="): value for c, sign, value in every if c != chosen[0]}
    return *opened(source, sheet, rest, missing), chosen[0]


def small_unsexed(table: Table, export: Export, column: str, length: str | None) -> list[str]:
    """The labels of the unsexed fish, with "" for none, if they are many and mostly small."""
    with suppress(InputError):
        name = table.column(length) if length else export.length or guess_length_column(table)
        size, labels = LENGTHS.out_of_cells(table, name).numbers(name), table.labels(column)
        size, labels = size[size > 0], labels[size > 0]
        unsexed = [
            label
            for label in np.unique(labels).tolist()
            if not label or (export.sexes.get(label) or vocabulary.sex_of(label)) == "U"
        ]
        rows = np.isin(labels, unsexed)
        many = max(_LEAST_FISH, _LEAST_SHARE * len(size)) <= rows.sum() < len(size)
        if many and np.median(size[rows]) <= np.quantile(size[~rows], 0.25):
            return unsexed
    return []


def of_left_out(kept: Table, every: tuple[Table, Export, str], length: str | None) -> list[Notice]:
    """The warning for a choice of sex that keeps none of them."""
    labels, column = small_unsexed(*every, length), every[2]
    if not labels or np.isin(kept.labels(column), labels).any():
        return []
    unknown = cells.flag("unknown-group", ",".join(label or "NA" for label in labels))
    finding = (
        f"The choice of {column} leaves out the unsexed fish, which are mostly small. So the young "
        "that are left are the fast growers and the first to mature, which biases the fit."
    )
    remedy = f"In place of that --where, give {cells.flag('by', column)} {unknown}."
    return [Notice("unsexed_young", finding, remedy)]
