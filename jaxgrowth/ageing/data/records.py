"""From an agency's table to one row a fish, or a count of like fish, with plain numbers as reads.

Growth and ageing error read their tables alike, through `records`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxgrowth.ageing.data import choice, codes
from jaxgrowth.ageing.data.agencies import Export
from jaxgrowth.errors import InputError
from jaxgrowth.tables import Missing, Table, guess_age_columns, one_row_a_fish
from jaxgrowth.tables.counts import NONE, counted, doubt, find_count, holds_means, names_a_count
from jaxgrowth.tables.guess import is_final_age, is_later_read
from jaxgrowth.tables.missing import without_codes, without_negatives
from jaxgrowth.tables.units import LENGTHS, TIMES


@dataclass(frozen=True)
class Records:
    table: Table
    """One row a record, with every note and warning so far."""
    source: Table
    """The rows as they were before reads were gathered."""
    chosen: tuple[str, ...]
    """The columns of reads in `source`."""
    columns: tuple[str, ...]
    """A name for each column of `reads`."""
    reads: np.ndarray
    count: np.ndarray | None
    plus_group: np.ndarray | None
    others: list[str]
    """The columns of `source` that nothing has used."""
    ids: tuple[str, ...] = ()
    """The columns that name a fish, if `source` has one row a read."""
    fish: np.ndarray | None = None
    """Then, a number for the fish of each of its rows."""


def records(
    table: Table,
    export: Export,
    roles: Mapping[str, str],
    *,
    age: str | Sequence[str] | None,
    fish_id: str | Sequence[str] | None = None,
    reader: str | None = None,
    count: str | None = None,
    missing: Missing = None,
    plus_group: float | str | None = None,
    carried: Sequence[str] = (),
) -> Records:
    """`roles` are the columns that hold one value for each fish, such as `length` and `by`.

    So do those that are `carried`, but they are read already, and no code applies to them.
    """
    stated, constant = codes.checked_plus_group(plus_group), [*roles.values(), *carried]
    named = [age] if isinstance(age, str) else list(age if age is not None else [])
    reads = [*map(table.column, named)] or [
        name for name in export.reads or guess_age_columns(table) if name not in constant
    ]
    if not reads:
        raise InputError(f"{table.name}: no column of reads is left. Choose with --age COLUMN.")
    if export.fish_id and tuple(reads) == export.reads:
        fish_id, reader = fish_id or export.fish_id, reader or export.reader
    ids = [table.column(c) for c in ([fish_id] if isinstance(fish_id, str) else fish_id or ())]
    guess_count = not (count or export.count)
    count = "" if count == NONE and count not in table else count or export.count
    constant += [count := table.column(count)] if count else []
    for name in (name for name in constant + reads if (constant + reads).count(name) > 1):
        raise InputError(f"{table.name}: column {name!r} is used twice. Give each column once.")
    others = table.others([*constant, *reads, *ids, reader and table.column(reader)])

    coded = [name for role, name in roles.items() if role not in ("unit", "age_unit")]
    table = without_codes(table, missing, [*coded, *reads, *filter(is_later_read, others)])
    if "length" in roles:
        table = LENGTHS.out_of_cells(table, roles["length"])
    for name in reads:
        table = TIMES.out_of_cells(codes.named_ages(table, name, stated), name)
    if not (named or ids):
        reads += choice.later_reads(table, reads, others)
        others = [name for name in others if name not in reads]
    for name in [*reads, *(roles[role] for role in ("known_age", "length") if role in roles)]:
        table = without_negatives(table, name, zero=name == roles.get("length"))
    table, marked, marks = codes.without_marks(table, reads, others, stated)
    others = [name for name in others if name not in marks]
    table = _of_other_ages(table, reads, others, guessed=not (named or ids))
    if guess_count or not (ids or export.count):
        table, count = _tally(table, roles, constant, reads, others, count, guess_count, bool(ids))
        others = [name for name in others if name != count]

    table = choice.of_methods(table, export, reads)
    source, columns, fish = table, tuple(reads), None
    if ids or reader:
        table, columns, fish = one_row_a_fish(table, ids, reads, reader, constant)
        table = table.warned(*choice.of_methods_by_row(source, reads[0], fish))
        marked, rows = np.full(len(table), np.nan), marked
        np.fmin.at(marked, fish, rows)
    counts = None
    if count and (table.numbers(count) != 1).any():
        before = table.rows
        measured = [roles["length"], *columns] if "length" in roles else []
        table, counts = counted(table, count, measured)
        marked = marked[np.isin(before, table.rows)]
    values = np.stack([table.numbers(name) for name in columns], axis=1)
    if (limit := codes.plus_groups(values, marked, stated)) is not None:
        table = table.noted(_of_plus_group(values, limit, counts, marks))
        values = np.where(values > limit[:, None], limit[:, None], values)
    elif plus_group is not None:
        table = table.noted(f"No read reaches the plus group, {stated:g}.")
    return Records(
        table, source, tuple(reads), columns, values, counts, limit, others, tuple(ids), fish
    )


def _tally(
    table: Table,
    roles: Mapping[str, str],
    constant: list[str],
    reads: list[str],
    others: list[str],
    count: str,
    guess: bool,
    gathered: bool,
) -> tuple[Table, str]:
    """The column of counts, found or checked. Beside an id, a count may be of the fish's reads."""
    sized, used = "length" in roles, [name for name in constant if name != count]
    measured = [roles["length"], *reads] if sized else reads
    if gathered:
        named = [c for c in filter(names_a_count, others) if not table.matches(c, "1").all()]
        return table.warned(*map(doubt, named)), ""
    if guess:
        return find_count(table, measured, others, used, means=sized)
    if count and sized and holds_means(table, table.numbers(count), measured, others + used):
        table = table.warned_of(
            "mean_lengths",
            f"Each age has one length, so the rows seem to be means. {count} then weights them "
            "rightly, but the spread and the standard errors come out too small.",
        )
    return table, count


def _of_other_ages(table: Table, reads: list[str], others: list[str], guessed: bool) -> Table:
    """The table, with what needs saying of final ages and unused reads."""
    if len(reads) > 1 and any(finals := list(filter(is_final_age, reads))):
        return table.warned_of(
            "final_age_as_read",
            f"{finals[0]} is named as a final age, which is settled from the reads and is not "
            "another read. With it, ageing error comes out too small.",
            "Leave it out of --age.",
        )
    if not guessed:
        return table
    if is_final_age(reads[0]):
        for name in filter(is_later_read, others):
            table = table.noted(
                f"{name} is not used, since the final age was settled with its help. To allow for "
                "ageing error, give --age the columns of the separate reads."
            )
    for name in filter(is_final_age, others):
        unread = np.isnan([table.numbers(read) for read in reads]).all(0)
        final = table.mapped(name, lambda t: float(t) if t.strip().isdecimal() else np.nan)
        table = table.noted(f"{name} is a final age and not another read, so it is not used.")
        if lost := (unread & (final >= 0)).sum():
            table = table.warned_of(
                "final_age_alone",
                f"{lost} rows have a {name} but no read, and count as unaged.",
                "Copy it to "
                f"{reads[0]} in those rows, or take all final ages as exact with --age {name}.",
            )
    return choice.of_unused(table, reads, others)


def _of_plus_group(
    reads: np.ndarray, limit: np.ndarray, counts: np.ndarray | None, marks: Sequence[str]
) -> str:
    within = (reads >= limit[:, None]).any(1)
    ages = " or ".join(f"{age:g}" for age in np.unique(limit[within]))
    fish = within.sum() if counts is None else counts @ within
    by = f", by {', '.join(marks)}" * bool(marks)
    return f"Age {ages} is a plus group{by}: {fish:.0f} fish were read as that age or older."
