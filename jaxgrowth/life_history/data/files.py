"""Life-history data from a table. Lengths and ages are read as growth reads them."""

import dataclasses
import functools
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jaxgrowth.ageing.data.agencies import Export, opened
from jaxgrowth.errors import InputError
from jaxgrowth.growth.data import ages
from jaxgrowth.growth.data.files import fish_in
from jaxgrowth.growth.data.fish import GrowthData, Origin, changed, usable
from jaxgrowth.growth.data.groups import Groups
from jaxgrowth.growth.data.sexes import of_left_out, small_unsexed, with_every_sex
from jaxgrowth.growth.model.unassigned import apportioned
from jaxgrowth.life_history.data import maturity, partial, sexes, tallies, weights
from jaxgrowth.life_history.data.partial import fish_without
from jaxgrowth.life_history.data.specimens import Labels, LifeData, LifeGroups
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, Where, cells, guess_age_columns, guess_length_column, vocabulary
from jaxgrowth.tables.counts import NONE
from jaxgrowth.tables.missing import without_codes
from jaxgrowth.tables.units import WEIGHTS, in_one_unit, named_units, weight_columns

_LEAST_YEARS = 3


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
    table, export = opened(source, sheet, where, options.get("missing"))
    measured = _has(table, options, "length", export.length, guess_length_column)
    aged = _has(table, options, "age", export.reads, guess_age_columns)
    found = _Columns(table, export, options)
    found.read_weights(weight)
    found.read_maturity(mature, mature_from)
    if aged and not (measured or found.carried):
        found.read_catches()
    if measured and aged:
        fish = fish_in(found.table, export, carried=found.carried, where=where, **found.options)
    elif aged or (measured and (found.carried or found.unread)):
        fish = fish_without(found.table, export, aged, found.carried, found.options)
    else:
        guess_length_column(table)  # one of these two says what is lacking
        guess_age_columns(table)
        raise InputError(f"{table.name}: lengths alone give no life history.")

    everyone = fish.fish if isinstance(fish, Groups) else fish
    origin, (length_unit, weight_unit) = everyone.origin or Origin(), named_units(units)
    labels = Labels(
        found.carried.get("weight", "weight"),
        length_unit or origin.length_unit,
        weight_unit or WEIGHTS.stated(found.table, found.carried.get("weight", "")),
        tuple(found.unread.items()),
    )
    specimens = functools.partial(found.specimens, measured=measured, labels=labels)
    in_parts = {origin.age_unit, options.get("age_unit")} - {None, "", "years"}
    by_year = _whole_years if in_parts and _splits(everyone) else ages.in_years
    every = with_every_sex(source, sheet, where, options.get("missing"), table)
    warnings = _of_changing_sex(*every, options) if every and aged else []
    warnings += of_left_out(table, every, options.get("length")) if every else []
    if not isinstance(fish, Groups):
        return specimens(by_year(fish), warnings=warnings)
    fish = fish.mapped(by_year)
    groups, unassigned = apportioned(fish, [k for k in fish.groups if k != fish.unknown])
    if not groups:
        alone = f"Every fish has {fish.by} {fish.unknown}, so there is no group for it to join."
        raise InputError(alone)
    warnings += sexes.of_groups(fish) if aged else []
    if vocabulary.names_a_sex(fish.by) and fish.unknown is None:
        small = small_unsexed(table, export, fish.by, options.get("length"))
        warnings += sexes.of_unsexed(fish.by, small) if any(small) else []
    each = {label: specimens(own) for label, own in groups.items()}
    return LifeGroups(fish.by, specimens(fish.fish, warnings=warnings), each, unassigned)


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
    """The columns that growth does not read, made into plain numbers in `table`.

    `carried` has the column for each of weight, mature and catch_rate. `unread` has the reason
    for each one that could not be read.
    """

    def __init__(self, table: Table, export: Export, options: dict[str, Any]) -> None:
        self.table, self.export, self.options = table, export, dict(options)
        self.carried: dict[str, str] = {}
        self.unread: dict[str, str] = {}

    def read_weights(self, named: str | None) -> None:
        guessed = [self.export.weight] if self.export.weight else weight_columns(self.table)
        if column := self._chosen("weight", named, guessed):
            try:
                self.table, self.carried["weight"] = in_one_unit(self.table, column), column
            except InputError as error:
                self.unread["weight"] = str(error)

    def read_maturity(self, named: str | None, mature_from: Any) -> None:
        if named is None and (stacked := tallies.by_stage(self.table)):
            self.table, self.options["count"], named = stacked, tallies.COUNT, tallies.STAGE
        guessed = [self.export.maturity] if self.export.maturity else maturity.columns(self.table)
        column = self._chosen("mature", named, guessed)
        if mature_from is not None and not column and "mature" not in self.unread:
            raise InputError(
                "--mature-from needs a column of stages. Name it with --mature COLUMN."
            )
        if not column:
            return
        ices = column == self.export.maturity or maturity.is_ices(self.table, column)
        count = self.options.get("count")
        staged = ices or count == tallies.COUNT
        tally = None if staged else tallies.expanded(self.table, column, count, mature_from)
        if tally:
            self.table, self.options["count"], self.carried["mature"] = tally, tallies.COUNT, column
            return
        try:
            self.table = maturity.as_states(self.table, column, mature_from, ices, self._sizes())
            self.carried["mature"] = column
        except InputError as error:
            self.unread["mature"] = str(error)

    def read_catches(self) -> None:
        """Beside ages alone, a catch is the number at each age, or else an index of it."""
        self.table, column, is_index = partial.find_catches(self.table, self.options)
        if column and is_index:
            self.carried["catch_rate"], self.options["count"] = column, NONE
        elif column:
            self.options["count"] = column

    def _chosen(self, role: str, named: str | None, guessed: list[str]) -> str:
        if named == NONE and NONE not in self.table:
            return ""
        taken = [cells.fold(self.options.get(other) or "") for other in ("by", "length", "count")]
        free = [name for name in guessed if cells.fold(name) not in taken]
        found = [self.table.column(named)] if named else free
        what = {"mature": "maturity"}.get(role, role)
        if len(found) > 1:
            self.unread[role] = (
                f"more than one column could be the {what}: {cells.listing(found)}. "
                f"Choose with --{role} COLUMN."
            )
        if len(found) != 1:
            return ""
        note = f"{what.capitalize()} from {found[0]}{'' if named else ' (guessed)'}."
        self.table = without_codes(self.table.noted(note), self.options.get("missing"), found)
        return found[0]

    def _sizes(self) -> np.ndarray | None:
        """Each row's length, or else its first read, as far as they can be had yet."""
        table, named = self.table, self.options.get("length")
        with suppress(InputError):
            return table.numbers(named or self.export.length or guess_length_column(table))
        with suppress(InputError):
            return table.ages(guess_age_columns(table)[0])[0]
        return None

    def specimens(
        self, fish: GrowthData, measured: bool, labels: Labels, warnings: Sequence[Notice] = ()
    ) -> LifeData:
        """The fish, with the carried columns in their places."""
        origin, values = fish.origin or Origin(), dict(fish.covariates or {})
        # Growth's checks would find that maturity and weight explain length at age.
        outcomes = [*maturity.columns(self.table), *weight_columns(self.table)]
        outcomes += vocabulary.named(self.table.columns, WEIGHTS.column)
        columns = {name: each for name, each in origin.columns.items() if name not in outcomes}
        origin = dataclasses.replace(
            origin, columns=columns, warnings=(*origin.warnings, *warnings)
        )
        rate = values.pop("catch_rate", None)
        count = fish.count if rate is None else np.nan_to_num(rate)
        fish = changed(fish, count=count, covariates=None, origin=origin)
        data = LifeData(fish, **values, measured=measured, labels=labels, indexed=rate is not None)
        return weights.without_zeros(data)


def _splits(fish: GrowthData) -> bool:
    """Whether ages in months or days can be taken as whole years and a part of one."""
    fish = ages.in_years(fish)
    plain = all(a is None for a in (fish.known_age, fish.fraction, fish.plus_group))
    once = fish.reads.shape[1] == 1 and usable(fish).all()
    return bool(plain and once and fish.reads.max() >= _LEAST_YEARS)


def _whole_years(fish: GrowthData) -> GrowthData:
    """So that they are age classes, which have a composition and a mortality."""
    fish = ages.in_years(fish)
    years, part = np.divmod(fish.reads, 1)
    return changed(fish, reads=years, fraction=part[:, 0])


def _of_changing_sex(
    table: Table, export: Export, column: str, options: dict[str, Any]
) -> list[Notice]:
    """What the fish of every sex say of a change of sex, when only one is fitted."""
    given = {name: options.get(name) for name in ("age", "missing", "count", "fish_id", "reader")}
    with suppress(InputError):
        return sexes.of_groups(fish_without(table, export, True, {}, {**given, "by": column}))
    return []
