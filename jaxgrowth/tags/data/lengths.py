"""The two lengths of each tagged fish, in one unit."""

from collections.abc import Collection

import numpy as np

from jaxgrowth.ageing.data.codes import codes_in, of_codes
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, vocabulary
from jaxgrowth.tables.cells import flag, key, listing
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tables.guess import length_type_column, species_column
from jaxgrowth.tables.missing import without_negatives
from jaxgrowth.tables.units import LENGTHS, commonest
from jaxgrowth.tags.data.columns import Roles, named_columns, type_columns, unit_columns

_HALVED, _TENFOLD = 0.5, 7.0  # ratios of two lengths of one fish that suggest two units
_SHRUNK = 0.6
_KINDS = {"fl": "fork", "tl": "total", "sl": "standard"}
_NO_TYPE = ("", "U", "UNK", "UNKNOWN")
_DOUBLED = 2.2  # just under the centimetres in an inch


def chosen_units(table: Table, roles: Roles, named: str | None) -> list[str]:
    """No column, or those of the units at release and at recapture, which may be the same."""
    if not named:
        one = LENGTHS.find_column(table, table.others([]))
        found = unit_columns(table) or [one, one] * bool(one)
        # Beside ReLen and ReLenCM, ReLenUnit is of the first alone.
        unused = {f"{key(name)}unit" for name in table.others(roles["l1"])}
        stated = LENGTHS.stated(table, roles["l1"][0])
        return [] if found and stated and key(found[0]) in unused else found
    if named == NONE and named not in table:
        return []
    names = named_columns(table, named)
    if len(names) > 2:
        raise InputError("--length-unit takes one column, or two: at release and at recapture.")
    return [names[0], names[-1]]


def lengths(
    table: Table, roles: Roles, columns: list[str], wanted: str
) -> tuple[Table, np.ndarray]:
    """A row for `l1`, and one for any `l2`. Units come from `columns` or the headings, and only
    mixed ones are converted: into any `wanted`, and otherwise into the commonest at release."""
    names = [roles[role][0] for role in ("l1", "l2", "increment") if role in roles]
    for name in names:
        table = LENGTHS.out_of_cells(table, name)
    stated = [LENGTHS.stated(table, name) for name in names]
    for name in names[: 1 + ("l2" in roles)]:
        table = without_negatives(table, name, zero=True)
    values = np.array([table.numbers(name) for name in names])
    for name, column in zip(names, values, strict=True):
        codes = codes_in(column, np.ones(len(table)), reach=0.75) if (column > 0).any() else []
        # A fish can shrink by 9, but then others shrink by nearly as much.
        if np.sum(column == -9) > np.sum((column < -4.5) & (column != -9)):
            codes.append(-9)
        if codes:
            table = table.warned(of_codes([name], codes, np.isin(column, codes).sum()))
    units = np.array([LENGTHS.of_rows(table, name) for name in columns[: len(names)]])
    if columns and not units.any():
        raise table.error(0, columns[0], "is not a unit of length. Write mm, cm, m or in")
    if not columns:
        units = np.repeat([[unit or max(stated)] for unit in stated], len(table), axis=1)
    known = units[(units != "") & ~np.isnan(values)]
    if len({*known.tolist(), wanted} - {""}) > 1:
        unit = wanted or commonest(units[0]) or str(known[0])
        before, values = values, LENGTHS.converted(values, units, unit)
        rest = " and ".join(sorted({*known.tolist()} - {unit}))
        table = table.noted(
            f"Lengths are in {unit}: converted {np.sum(known != unit)} from {rest}."
        )
        if (lost := (np.isnan(values) & ~np.isnan(before)).any(0)).any():
            table = table.warned_of(
                "unknown_unit",
                f"{lost.sum()} fish have a length of no known unit, the first in row "
                f"{table.rows[lost.argmax()]}, and are dropped.",
                "Write mm, cm, m or in.",
            )
    if "increment" in roles:
        values = values.cumsum(0)
    if len(names) == 2 and not (columns or all(stated)):
        _refuse_two_units(table, names, values[1] / values[0])
    return table, values


def _refuse_two_units(table: Table, names: list[str], ratio: np.ndarray) -> None:
    if (ratio := ratio[ratio > 0]).size:
        low, middle, high = np.quantile(ratio, [0.1, 0.5, 0.9])
        if middle < _SHRUNK or (low > _TENFOLD and high < 3 * low):
            raise InputError(
                f"{table.name}: fish are about {middle:.2g} times as long at recapture as at "
                f"release, so {names[0]} and {names[1]} seem to be in different units. End each "
                "heading with its unit, as in l1_cm and l2_mm; or, if the two are the wrong way "
                "round, give --l1 and --l2."
            )


def of_units(table: Table, rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> Table:
    """The table, with a warning if some lengths look like those of a unit that is not stated."""
    ratio, order = second / first, np.argsort(first)
    advice = "Correct them, or give each row's unit in a column."
    if np.quantile(ratio, 0.02) > _DOUBLED:
        return table.warned_of(
            "mixed_units",
            "Hardly any fish is less than twice as long at recapture.",
            "Check that the two lengths are in one unit.",
        )
    odd = (ratio < _HALVED) | (ratio > _TENFOLD * max(np.quantile(ratio, 0.25), 1))
    if odd.any():
        return table.warned_of(
            "mixed_units",
            f"{odd.sum()} fish, the first in row {rows[odd.argmax()]}, halved or grew about "
            "tenfold, as if their two lengths were in different units.",
            advice,
        )
    # The fish in the larger unit are all shorter, even at recapture, than the rest at release.
    gaps = first[order][1:] / np.maximum.accumulate(second[order])[:-1]
    if len(gaps) and gaps.max() > 1.2:
        small, large = np.split(order, [gaps.argmax() + 1])
        if (times := np.median(first[large]) / np.median(first[small])) > _TENFOLD:
            fewer = min(small, large, key=len)
            return table.warned_of(
                "mixed_units",
                f"The lengths fall into two sets, one {times:.0f} times the other, as if in "
                f"different units. The rarer has {len(fewer)} fish, the first in row "
                f"{rows[fewer.min()]}.",
                advice,
            )
    return table


def of_kinds(table: Table, others: list[str], by: Collection[str]) -> Table:
    """The table, with a warning for mixed species and for mixed kinds of length."""
    free = [name for name in others if name not in by]
    types = type_columns(table)
    kinds = {
        species_column(table, free): "species",
        "" if types else length_type_column(table, free): "kinds of length",
    }
    for column, what in kinds.items():
        if column:
            names, rows = np.unique(table.labels(column), return_counts=True)
            names, rows = names[names != ""], rows[names != ""]
            one = flag("where", f"{column}={names[rows.argmax()]}")
            shown = listing(names.tolist(), 5)
            finding = f"One curve is fitted to {len(names)} {what}: {column} is {shown}."
            remedy = f"Add {flag('by', column)}, or choose one as in {one}."
            if what != "species":  # a fish may have one kind at release and another at recapture
                remedy = f"Choose one, as in {one}."
            table = table.warned(Notice("mixed_kinds", finding, remedy, {"column": column}))
    return _of_types(table, types) if types else table


def of_headings(roles: Roles) -> list[Notice]:
    """The warning for headings such as release_FL and recapture_TL."""
    names = [*roles.get("l1", ()), *roles.get("l2", ())]
    words = [_KINDS.get(word, word) for name in names for word in vocabulary.words(name)]
    kinds = [word for word in dict.fromkeys(words) if word in _KINDS.values()]
    if len(names) < 2 or len(kinds) < 2:
        return []
    finding = (
        f"{' and '.join(names)} are named as {' and '.join(kinds)} lengths, so the difference "
        "between those counts as growth."
    )
    return [Notice("mixed_kinds", finding, "Convert them to one kind.", {"column": names[0]})]


def _of_types(table: Table, columns: list[str]) -> Table:
    """`columns` say which length was measured at release, and which at recapture."""
    first, second = (np.strings.upper(table.labels(name)) for name in columns)
    names = [name for name in np.unique([first, second]).tolist() if name not in _NO_TYPE]
    if len(names) < 2:
        return table
    best = max(names, key=lambda name: np.sum((first == name) & (second == name)))
    remedy = "Convert them to one kind."
    if ((first == best) & (second == best)).any():
        one = " ".join(flag("where", f"{name}={best}") for name in columns)
        remedy = f"Convert them to one kind, or choose one as in {one}."
    finding = f"{' and '.join(columns)} name {len(names)} kinds of length: {listing(names, 5)}."
    return table.warned(Notice("mixed_kinds", finding, remedy, {"column": columns[0]}))
