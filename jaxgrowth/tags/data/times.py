"""Times at liberty and of release, in years, from a table's numbers or dates."""

import dataclasses

import numpy as np

from jaxgrowth.ageing.data.codes import codes_in, of_codes
from jaxgrowth.errors import InputError, unknown
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells
from jaxgrowth.tables.dates import DAYS_A_YEAR, decimal_years
from jaxgrowth.tables.missing import without_codes
from jaxgrowth.tables.units import TIMES
from jaxgrowth.tags.data.columns import Roles, date_order_in, time_unit_in

IN_A_YEAR = {unit: DAYS_A_YEAR / days for unit, days in TIMES.sizes.items()}
_DURATIONS = dataclasses.replace(TIMES, quantity="time")
_LEAST_DATE = 10_000  # a spreadsheet's count of days for 1927; no decimal year is as large
_SLACK = 0.1  # years by which a time at liberty may differ from that of the dates
_LONGEST = 60.0


def times(
    table: Table, roles: Roles, unit: str | None, order: str | None
) -> tuple[Table, np.ndarray, np.ndarray | None]:
    """The table with any notes, each time at liberty, and each time of release if it has them."""
    events = [roles[role] for role in ("t1", "t2") if role in roles]
    try:
        table, when, dated = moments(table, events, order)
    except InputError as error:
        if "dt" not in roles or order:
            raise
        table, when, dated = table.noted(f"The dates are not used. {error}"), np.zeros(0), True
    return elapsed(table, roles, when, dated, unit)


def elapsed(
    table: Table, roles: Roles, when: np.ndarray, dated: bool, unit: str | None
) -> tuple[Table, np.ndarray, np.ndarray | None]:
    """As `times`, from the events' `moments`."""
    if unit is not None and not TIMES.of(unit):
        raise unknown("unit of time", unit, IN_A_YEAR)
    unit = unit and TIMES.of(unit)
    events = [roles[role] for role in ("t1", "t2") if role in roles]
    between = when[1] - when[0] if len(when) == 2 else np.full(len(table), np.nan)
    if (early := between < 0).any():
        released = "-".join(_cell(table, name, int(early.argmax())) for name in events[0])
        raise _too_early(table, early, events[1][0], f"is before the release, {released}")
    if not dated:
        # Beside a time at liberty in another unit, the flag is for that.
        stated = time_unit_in(events[0][0]) or ("" if "dt" in roles else unit)
        stated = stated or "years" * bool(np.all(np.isnan(when) | (np.abs(when - 2000) < 100)))
        if not stated and "dt" in roles:
            stated = "years" if np.nanmax(np.nan_to_num(between)) <= _LONGEST else "days"
        elif not stated:
            table, stated = _unit_by_size(table, between, " to ".join(e[0] for e in events))
        when, between = when / IN_A_YEAR[stated], between / IN_A_YEAR[stated]
    dt = between
    if "dt" in roles:
        table, dt = _at_liberty(table, roles["dt"][0], unit, between)
    elif not (between % 1 > 0).any():
        table = table.warned_of(
            "whole_years",
            "Times at liberty are whole years. That is right only if fish were caught at one "
            "time of year.",
            "Otherwise give the dates, with --t1 and --t2.",
        )
    if (long := dt > _LONGEST).any():
        table = table.warned_of(
            "long_liberty",
            f"Row {table.rows[long.argmax()]} has a fish at liberty for {dt[long][0]:.0f} years.",
            "Check its dates, or the unit of time (--time-unit).",
        )
    if not len(when):
        return table, dt, None
    return table, dt, when[0] if "t1" in roles else when[0] - dt


def moments(
    table: Table, events: list[tuple[str, ...]], order: str | None
) -> tuple[Table, np.ndarray, bool]:
    """A row for each event, and whether they are dates, which are in years, or plain numbers."""
    names = [parts[0] for parts in events]
    for name in (name for parts in events for name in parts):
        table = _without_nines(table, name)
    if all(len(parts) == 1 and _is_plain(table, parts[0]) for parts in events):
        values = np.array([table.numbers(name) for name in names])
        sizes = [IN_A_YEAR.get(_declared(table, name)) for name in names]
        if events and all(sizes):
            return table, values / np.array(sizes)[:, None], True
        return table, values, not events
    joined = table
    for parts in (parts for parts in events if len(parts) > 1):
        each = zip(*(table.labels(name).tolist() for name in parts), strict=True)
        texts = ["-".join(map(cells.fold, row)) * all(row) for row in each]
        joined = joined.with_column(parts[0], np.array(texts, cells.TEXT))
    stated = {date_order_in(f"{name} {table.units.get(name, '')}") for name in names}
    return (
        table,
        decimal_years(joined, names, order or (stated.pop() if len(stated) == 1 else None)),
        True,
    )


def _without_nines(table: Table, name: str) -> Table:
    """-9 is a code for a missing time, unless other times are negative too."""
    numbers = [cells.plain_number(text) for text in table.distinct(name)[0]]
    if {n for n in numbers if n is not None and n < 0 and n not in cells.MISSING_CODES} != {-9}:
        return table
    return without_codes(table, -9, [name])


def _declared(table: Table, name: str) -> str:
    """A column's unit of time, if something other than its heading states one."""
    return TIMES.of(table.units.get(name, ""))


def _is_plain(table: Table, name: str) -> bool:
    """Whether most cells are numbers that cannot be dates."""
    texts = [text for text in table.distinct(name)[0] if not cells.is_missing_number(text)]
    numbers = [cells.plain_number(text) for text in texts]
    return sum(n is not None and n < _LEAST_DATE for n in numbers) >= len(texts) / 2


def _at_liberty(
    table: Table, name: str, unit: str | None, between: np.ndarray
) -> tuple[Table, np.ndarray]:
    """The column in years, checked against the time `between` the dates, which fills its gaps."""
    table = _without_nines(_DURATIONS.out_of_cells(table, name), name)
    values = table.numbers(name)
    if (early := values < 0).any():
        code = cells.flag("missing", f"{name}={values[early][0]:g}")
        problem = f"puts the recapture before the release (if it is a missing value, add {code})"
        raise _too_early(table, early, name, problem)
    if codes := codes_in(values, np.ones(len(values)), reach=0.3):
        table = table.warned(of_codes([name], codes, np.isin(values, codes).sum()))
    unit = unit or _declared(table, name) or time_unit_in(name)
    both = (values > 0) & (between > 0)
    if not unit and both.any():
        ratio = np.median(values[both] / between[both])
        unit = next((u for u, size in IN_A_YEAR.items() if 0.8 < ratio / size < 1.25), "")
    if not unit:
        table, unit = _unit_by_size(table, values[~np.isin(values, codes)], name)
    elif unit != "years":
        table = table.noted(f"{name} is in {unit}, and growth is reported by the year.")
    dt = values / IN_A_YEAR[unit]
    if (apart := np.abs(dt - between) > _SLACK).any() and (between % 1 > 0).any():
        table = table.warned_of(
            "liberty_disagrees",
            f"{name} disagrees with the dates in {apart.sum()} of {len(table)} rows, first in "
            f"row {table.rows[apart.argmax()]}. It is used; to use the dates, give --t1 and "
            "--t2.",
        )
    return table, np.where(np.isnan(dt), between, dt)


def _unit_by_size(table: Table, values: np.ndarray, name: str) -> tuple[Table, str]:
    """Years or days, where the numbers could hardly be anything else."""
    values = values[values > 0]
    if not len(values):
        return table, "years"
    middle, longest, whole = np.median(values), values.max(), not (values % 1 > 0).any()
    if middle <= 3 or (middle <= 6 and longest <= (10 if whole else 20)):
        if whole:
            doubt = Notice(
                "time_unit",
                f"{name} is in whole numbers, taken as years.",
                "If it is not, add --time-unit.",
            )
            return table.warned(doubt), "years"
        return table.noted(f"{name} is taken to be in years."), "years"
    if middle > 40 and longest > 180:
        doubt = Notice(
            "time_unit",
            f"{name} reaches {longest:g}, so it is taken as days.",
            "To be sure, add --time-unit.",
        )
        return table.warned(doubt), "days"
    raise InputError(
        f"{table.name}: {name} runs from {values.min():g} to {longest:g}, which could be years, "
        "months or days. Say which with --time-unit years, months, weeks or days."
    )


def _cell(table: Table, name: str, index: int) -> str:
    texts, codes = table.distinct(name)
    return cells.tidy(texts[codes[index]])


def _too_early(table: Table, early: np.ndarray, column: str, problem: str) -> InputError:
    number = int(early.sum())
    others = ", ".join(map(str, table.rows[early][1:6])) + ", ..." * (number > 6)
    more = f" The same goes for row{'s' * (number > 2)} {others}." * bool(others)
    return table.error(int(early.argmax()), column, f"{problem}. Correct or remove the row.{more}")
