"""Life-history data from a table. Lengths and ages are read as growth reads them."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import recognised
from jaxgrowth.ageing.data.records import records
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.growth.data import lengths
from jaxgrowth.growth.data.files import read_growth
from jaxgrowth.growth.data.fish import GrowthData, Origin
from jaxgrowth.growth.data.groups import Groups, labelled, split
from jaxgrowth.growth.model.unassigned import apportioned
from jaxgrowth.life_history.data import maturity, weights
from jaxgrowth.life_history.data.specimens import Labels, LifeData, LifeGroups
from jaxgrowth.notices import texts
from jaxgrowth.tables import Table, Where, cells, guess_age_columns, guess_length_column, read_table
from jaxgrowth.tables.counts import NONE, counted, find_count
from jaxgrowth.tables.missing import without_codes, without_negatives
from jaxgrowth.tables.units import MILLIMETRES, unit_of, without_units

_NEED_LENGTHS = ("length_unit", "unaged_lengths", "known_age", "fraction", "date", "birthday")
_NEED_AGES = ("plus_group", "fish_id", "reader", *_NEED_LENGTHS[1:])


def read_life_history(
    source: Any,
    *,
    weight: str | None = None,
    mature: str | None = None,
    mature_from: str | float | Sequence[str] | None = None,
    units: str | Sequence[str] | None = None,
    where: Where = None,
    sheet: str | int | None = None,
    **options: Any,
) -> Any:
    """Read fish with any of a length, age reads, maturity and weight, from a file or a frame.

    weight, mature: columns, which are guessed when it is obvious. "none" says that there is none,
        and does so for `length` and `age` too.
    mature_from: the first mature stage of a scale, or a list of all the mature codes.
    units: of length and weight, such as "mm,g", where the table does not say. Only the lines for
        Stock Synthesis need them.

    The other arguments are those of `read_growth`. With `by`, the result is groups. A column of
    weights or maturity that cannot be read is left out, and the fit says why.
    """
    whole = read_table(source, sheet=sheet, where=where)
    found = _Columns(whole, options.get("missing"))
    found.read("weight", weight, weights.candidates, found.weights)
    found.read("mature", mature, maturity.candidates, lambda c: found.states(c, mature_from))
    found.state_units(units)
    if mature_from is not None and "mature" not in (*found.values, *found.unread):
        raise InputError("--mature-from needs a column of stages. Name it with --mature COLUMN.")

    export = recognised(whole, [])[1]
    measured = _has(whole, options, "length", export.length, guess_length_column)
    aged = _has(whole, options, "age", export.reads, guess_age_columns)
    if measured and aged:
        # Read again from the source, so that `where` also reaches any table of unaged lengths.
        fish = read_growth(source, sheet=sheet, where=where, **options)
    elif aged or (measured and (found.values or found.unread)):
        fish = _partial(whole, aged, found.columns, options)
    else:
        guess_length_column(whole)  # one of these two says what is lacking
        guess_age_columns(whole)
        raise InputError(f"{whole.name}: lengths alone give no life history.")
    if not isinstance(fish, Groups):
        return found.joined(fish, measured)
    groups, unknown_fish = apportioned(fish, [k for k in fish.groups if k != fish.unknown])
    if unknown_fish:
        shares = ", ".join(f"{k} {share:.3g}" for k, share in unknown_fish.shares.items())
        note = f"Fish of {fish.by} {fish.unknown} count in each group by its share: {shares}."
        found.table = found.table.noted(note)
    everyone = found.joined(fish.fish, measured)
    each = {label: found.joined(own, measured, everyone.labels) for label, own in groups.items()}
    return LifeGroups(fish.by, everyone, each)


def _has(table: Table, options: dict[str, Any], role: str, known: Any, guess: Any) -> bool:
    """Whether the table has such a column. Several that could be one are growth's to ask about."""
    if (named := options.get(role)) is not None:
        return not (named in (NONE, [NONE]) and NONE not in table)
    with suppress(InputError):
        return bool(known or guess(table))
    for name in table.others([]):
        alone = table.gathered({name: (name, np.zeros(1, int))}, np.zeros(1, int), "")
        with suppress(InputError):
            return bool(guess(alone))
    return False


class _Columns:
    """The weights and maturity states of a table's rows."""

    def __init__(self, table: Table, missing: Any) -> None:
        self.table, self.missing = dataclasses.replace(table, notes=(), warnings=()), missing
        self.values: dict[str, np.ndarray] = {}
        self.unread: dict[str, str] = {}
        self.columns: dict[str, str] = {}
        self.length_unit = self.weight_unit = ""

    def read(self, role: str, named: str | None, guess: Any, parse: Callable[[str], Any]) -> None:
        if named == NONE and NONE not in self.table:
            return
        found = [self.table.column(named)] if named else guess(self.table)
        what = {"mature": "maturity"}.get(role, role)
        if len(found) > 1:
            self.unread[role] = (
                f"more than one column could be the {what}: {cells.listing(found)}. "
                f"Choose with --{role} COLUMN."
            )
        elif found:
            self.columns[role] = found[0]
            note = f"{what.capitalize()} from {found[0]}{' (guessed)' * (not named)}."
            self.table = without_codes(self.table.noted(note), self.missing, found)
            try:
                self.values[role] = parse(found[0])
            except InputError as error:
                self.unread[role] = str(error).removeprefix(self.table.name).lstrip(":, ")

    def state_units(self, units: str | Sequence[str] | None) -> None:
        for text in units.split(",") if isinstance(units, str) else units or ():
            if not (unit_of(text) or weights.unit_of(text)):
                raise unknown("unit", text, [*MILLIMETRES, *weights.GRAMS])
            self.length_unit = unit_of(text) or self.length_unit
            self.weight_unit = weights.unit_of(text) or self.weight_unit

    def weights(self, column: str) -> np.ndarray:
        self.table, values, self.weight_unit = weights.in_one_unit(self.table, column)
        return values

    def states(self, column: str, mature_from: Any) -> np.ndarray:
        values, note = maturity.states(self.table, column, mature_from)
        codes = set(map(cells.fold, self.table.distinct(column)[0]))
        plain = codes >= {"0", "1"} or codes >= {"immature", "mature"}
        self.table = self.table.noted(*[note] * (mature_from is not None or not plain))
        return values

    def joined(self, fish: GrowthData, measured: bool, labels: Labels | None = None) -> LifeData:
        """The fish with their values. Those from a table of unaged lengths have none.

        One group of several takes the `labels` of them all, and no notes.
        """
        origin = fish.origin
        assert origin and origin.rows is not None
        place = np.minimum(np.searchsorted(self.table.rows, origin.rows), len(self.table) - 1)
        own = self.table.rows[place] == origin.rows
        values = {role: np.where(own, a[place], np.nan) for role, a in self.values.items()}
        # Growth's checks would find that maturity and weight explain length at age.
        used = [*self.columns.values(), *maturity.candidates(self.table)]
        used += [*weights.candidates(self.table), *weights.unit_columns(self.table)]
        columns = {name: each for name, each in origin.columns.items() if name not in used}
        notes = [
            *origin.notes,
            *(n for n in self.table.notes if not labels and n not in origin.notes),
        ]
        origin = dataclasses.replace(origin, columns=columns, notes=tuple(notes))
        labels = labels or Labels(
            self.columns.get("weight", "weight"),
            self.length_unit or _length_unit(origin),
            self.weight_unit,
            tuple(self.unread.items()),
        )
        return LifeData(fish, **values, measured=measured, labels=labels).but(origin=origin)


def _length_unit(origin: Origin) -> str:
    """As the table's reader noted it, or as the column's name ends; or else ""."""
    noted = re.findall(r"^Lengths are in (\w+)", "\n".join(texts(origin.notes)), re.MULTILINE)
    last = re.split(r"[\W_]+", origin.length.strip(" )]"))[-1]
    joined = re.findall("[mc]m$", cells.key(origin.length))
    return "".join(noted[-1:]) or unit_of(last) or "".join(joined)


def _partial(table: Table, aged: bool, used: dict[str, str], options: dict[str, Any]) -> Any:
    """Fish that have ages and no lengths, or lengths and no ages."""
    lacking = "lengths" if aged else "ages"
    for name in (*(_NEED_LENGTHS if aged else _NEED_AGES), "unknown_group", "unknown_shares"):
        if options.get(name):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(
                f"{table.name}: {flag} needs a column of {lacking}, and there is none."
            )
    by = options.get("by") and table.column(options["by"])
    table, fields, origin = (_aged if aged else _measured)(table, by, used, options)
    table = table.noted(f"No column was taken for the {lacking}. Name any with --{lacking[:-1]}.")
    keep = ~np.isnan(fields["reads"]).all(1) if aged else ~np.isnan(fields["length"])
    if not keep.any():
        raise InputError(f"{table.name}: no fish has {'an age' if aged else 'a length'}.")
    if by:
        table, labels, _ = labelled(table, by, table.labels(by), np.where(keep, 1, np.nan), None)
        keep &= labels != ""
    said = {"rows": table.rows[keep], "notes": table.notes, "warnings": table.warnings}
    given = {name: a[keep] for name, a in fields.items() if a is not None}
    fish = GrowthData(**given, origin=dataclasses.replace(origin, **said))
    return split(fish, by, labels[keep]) if by else fish


def _aged(table: Table, by: Any, used: dict[str, str], options: dict[str, Any]) -> tuple:
    given = {n: options.get(n) for n in ("age", "fish_id", "reader", "count", "missing")}
    # Beside ages alone, this can only be the numbers at age.
    if given["count"] is None and "catch" in table and len(table.columns) == 2 + bool(by):
        given["count"] = "catch"
    table, export = recognised(table, [])
    roles = {"by": by} if by else {}
    found = records(table, export, roles, plus_group=options.get("plus_group"), **given)
    fields = {name: getattr(found, name) for name in ("reads", "count", "plus_group")}
    table = found.table.noted(f"Age from {', '.join(found.chosen)}.")
    origin = Origin(table.name, reads=found.columns, read_columns=found.chosen)
    return table, {"length": np.ones(len(table)), **fields}, origin


def _measured(table: Table, by: Any, used: dict[str, str], options: dict[str, Any]) -> tuple:
    table, export = recognised(table, [])
    named, count = options.get("length"), options.get("count")
    column = table.column(named) if named else export.length or guess_length_column(table)
    table = without_units(without_codes(table, options.get("missing"), [column]), column)
    table = without_negatives(table, column, zero=True).noted(f"Length from {column}.")
    if count is None:
        taken = [column, *used.values()]
        table, count = find_count(table, taken, table.others([*taken, by]), [by] if by else [])
    counts = None
    if count and count != NONE:
        table, counts = counted(table, table.column(count))
    units = lengths.unit_column(table, export, options.get("length_unit"), column)
    no_age = np.zeros(len(table))
    table, size, _ = lengths.in_one_unit(table, export, column, units, no_age, True)
    fields = {"length": size, "reads": np.full((len(size), 1), np.nan), "count": counts}
    return table, fields, Origin(table.name, column)
