"""A file's further columns, as covariates and factors: numbers or labels, their units, and codes
among them. `Origin` keeps them packed, with one cell for each fish."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.codes import CODES
from jaxgrowth.ageing.data.records import Records
from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Missing, Table, cells, printable, vocabulary
from jaxgrowth.tables.missing import listed_codes
from jaxgrowth.tables.units import LENGTHS, WEIGHTS

_MEASURED = re.compile(
    r"temp|sst|depth|latit|longit|lat$|long?$|salin|oxygen|degreeday|gdd|elevation|altitude|"
    r"secchi|conductiv|chloro|discharge"
)
_NEVER_NEGATIVE = re.compile(
    r"depth|salin|oxygen|degreeday|gdd|secchi|conductiv|chloro|discharge|distance|density|cpue|"
    r"weight|year|month|day"
)
_SELDOM_ZERO = re.compile(r"temp|sst|depth|latit|longit|lat$|long?$|oxygen|secchi|conductiv")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d)( ?)([^\d\s.,+-].{0,11})")
# These are units even with no space before them. The C of ICES division 4c is not.
_UNIT = re.compile(r"([°o] ?|deg\.? ?)[cfnsew]?|%|‰|k?m|[cm]m|ft|fm|ha|k?g|ppt|psu|mg/l")
_NEGATIVE_CODES = (-1, -7, -8, -9, -9.9, -9.99, -77, -88, -98, -99.99, -777, -888, -998, -9998)
_LABEL_CODE = re.compile(r"-(-*|1|9+|(\d)\2+)|9{2,}")
_NEIGHBOURS, _LEAST_NEIGHBOURS = 10, 5
_MANY_NUMBERS, _FEW_WORDS = 8, 3


def names_a_measure(name: str) -> bool:
    """Whether a column is named for something that is measured, such as temperature or depth."""
    return bool(_MEASURED.search(cells.key(name)))


def numbers_in(table: Table, name: str) -> np.ndarray | None:
    """The column's numbers, without any unit in its cells; None if it holds labels.

    A slip in a column of numbers is refused by its row.
    """
    table = _without_unit(table, name)
    texts, codes = table.distinct(name)
    numbers = np.array([cells.is_number(text) for text in texts])
    words = ~numbers & ~np.array([cells.is_missing_number(text) for text in texts])
    mostly = numbers[codes].sum() > 4 * words[codes].sum() and numbers.sum() > 2
    varied = numbers.sum() > _MANY_NUMBERS and words.sum() <= _FEW_WORDS
    return table.numbers(name) if mostly or varied or not words.any() else None


def _without_unit(table: Table, name: str) -> Table:
    """Cells such as `12.5 °C` as plain numbers. Lengths and weights may mix their units."""
    texts, codes = table.distinct(name)
    parts = [_WITH_UNIT.fullmatch(cells.unaccented(text.replace("\u2212", "-"))) for text in texts]
    parts = [p if p and (p[2] or _UNIT.fullmatch(p[3])) else None for p in parts]
    units = np.array([part[3].replace(" ", "") if part else "" for part in parts])
    present = set(units.tolist()) - {""}
    known = all(map(_UNIT.fullmatch, present))
    if not present or not (known or names_a_measure(name) or len(texts) > _MANY_NUMBERS):
        return table
    if len(present) > 1:
        for quantity in (LENGTHS, WEIGHTS):
            if all(map(quantity.of, present)):
                return quantity.out_of_cells(table, name)
        if not known:
            return table
        first = units[units != ""][0]
        problem = f"is not in {cells.quoted(str(first))}, as earlier cells are. Use one unit"
        raise table.error(int((~np.isin(units, ["", first]))[codes].argmax()), name, problem)
    plain = [part[1] if part else text for part, text in zip(parts, texts, strict=True)]
    return table.with_column(name, np.array(plain, cells.TEXT)[codes])


def measurements(table: Table, name: str) -> np.ndarray | None:
    """As `numbers_in`, but None for a column that cannot be read."""
    with suppress(InputError):
        return numbers_in(table, name)
    return None


def codes_among(values: np.ndarray, name: str) -> list[float]:
    """The usual codes for a missing value that these numbers could hardly hold otherwise.

    Such a code lies well outside the other values, is negative where they cannot be, or is far
    commoner than its neighbours. A temperature of -1 among others near 0 is none of these.
    """
    levels, rows = np.unique(values[~np.isnan(values)], return_counts=True)
    suspect = np.isin(levels, [*_NEGATIVE_CODES, 0, 9, 9.99, *CODES])
    plain = ~suspect | (np.abs(levels) <= 9) & (levels > -7)
    found = []
    for code, count in zip(levels[suspect].tolist(), rows[suspect], strict=True):
        rest = plain & (levels != code)
        if _stands_apart(code, levels[rest], name) or _towers(
            code, count, levels[rest], rows[rest], name
        ):
            found.append(code)
    return found


def _stands_apart(code: float, others: np.ndarray, name: str) -> bool:
    if len(others) < (_MANY_NUMBERS if code == 0 else 2):
        return False
    if code < 0 <= others[0] and _NEVER_NEGATIVE.search(cells.key(name)):
        return True
    gap = max(others[0] - code, code - others[-1])
    if code < 0 and not (others % 1).any() and others[0] == 1:  # categories numbered from 1
        return len(others) <= _MANY_NUMBERS or code < -1
    reach = 0.4 if code >= -1 else 0.15 if others[0] < 0 else 0.0
    return bool(gap > max(reach * np.ptp(others), 2.5 * np.median(np.diff(others))))


def _towers(code: float, count: int, others: np.ndarray, rows: np.ndarray, name: str) -> bool:
    """A true 0 is often the commonest value, as of rainfall, but not of a temperature."""
    if code == 9 or (code == 0 and not _SELDOM_ZERO.search(cells.key(name))):
        return False
    near = np.argsort(np.abs(others - code))[:_NEIGHBOURS]
    return len(near) >= _LEAST_NEIGHBOURS and count >= 5 + 3 * rows[near].max()


def coded_labels(labels: np.ndarray, name: str) -> list[str]:
    """The labels that look like codes for a missing value, as -9 does beside F and M."""
    present = [label for label in np.unique(labels).tolist() if label]
    numbers = [cells.plain_number(label) for label in present]
    if None in numbers:
        odd = [label for label in present if _LABEL_CODE.fullmatch(cells.fold(label))]
        alone = len(odd) == len(present) - numbers.count(None)
        return [label for label in odd if alone or label[0] == "-"]
    codes = codes_among(np.array(numbers, float), name)
    # Areas and stations can have any number, so only a row of nines draws a warning.
    return [
        label
        for label, number in zip(present, numbers, strict=True)
        if number in codes and (number < 0 or set(label) == {"9"})
    ]


def of_codes(name: str, codes: list[str], rows: int) -> Notice:
    """The warning for codes in a covariate or a factor."""
    listed = ",".join(codes)
    remedy = f"If so, add {cells.flag('missing', f'{name}={listed}')}"
    if vocabulary.names_a_sex(name):
        remedy += f", or for fish that could not be sexed, {cells.flag('unknown-group', listed)}"
    return Notice(
        "missing_code",
        f"{printable(name)} is {' or '.join(codes)} in {rows} of the rows. That stands apart from "
        "its other values, and looks like a code for a missing one.",
        f"{printable(remedy)}.",
        {"column": name},
    )


def kept(found: Records, with_roles: Sequence[str], missing: Missing) -> dict[str, Any]:
    """The fields of `Origin` that hold the columns for formulas, clusters and checks.

    `with_roles` are columns that the fit uses already, such as that of `--by` or `--date`.
    """
    source, places = found.source, np.searchsorted(found.source.rows, found.table.rows)
    codes = tuple(code for name, code in listed_codes(source, missing) if name is None)
    used = [*with_roles, *found.ids[-1:]]
    columns: dict[str, Any] = {}
    of_reads = {}
    for name in dict.fromkeys([*found.others, *found.ids, *used]):
        own = places
        if found.fish is not None:
            first, differs = _one_row_a_fish(source, name, found.fish, codes)
            if differs.any():
                of_reads[name] = int(source.rows[differs.argmax()])
                continue
            own = first[found.fish[places]]
        columns |= source.packed([name], own)
    return {
        "columns": columns,
        "used": tuple(used),
        "of_reads": of_reads,
        "missing": codes,
        "decimal": source._decimal,
    }


def _one_row_a_fish(
    table: Table, name: str, fish: np.ndarray, codes: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """For each fish, its first row that has a value; and the rows whose value is another."""
    texts, index = table.distinct(name)
    blank = table.mapped(name, cells.is_missing_label)
    for code in codes:
        blank |= table.matches(name, code)
    value = np.unique(np.array(list(map(cells.fold, texts)), cells.TEXT), return_inverse=True)[1]
    order = np.lexsort((blank, fish))
    first = order[np.diff(fish[order], prepend=-1) > 0]
    return first, ~blank & (value[index] != value[index[first[fish]]])


def followed_by(columns: Mapping[str, Any], more: Table) -> dict[str, Any]:
    """Packed columns with the rows of another table added, blank where it lacks a column."""
    joined = {}
    for name, (texts, index) in columns.items():
        added, place = [""], np.zeros(len(more), int)
        if name in more:
            added, place = more.distinct(name)
        index = np.append(index, len(texts) + place)
        joined[name] = ([*texts, *added], index.astype(np.min_scalar_type(index.max())))
    return joined
