"""Ages that mean "or older": as text, as a column of marks, or by the user's word."""

import re
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells

_COLUMN = re.compile(
    r"(age|is|in)*(plus(gr|grp|group|gp|age)?|pg|grupoplus|plusgruppe|orolder)(flag|ind|code)?"
)
_SIGN = re.compile(r"\+ ?(gp|gr|grp|group)?|plus ?(gp|gr|grp|group)?|>=|\u2265|or older")
_YES = re.compile(rf"{_SIGN.pattern}|1|y|yes|t|true|x|si|oui|ja")
_NO = re.compile(r"0|-\d+|=|exact|n|no|f|false|non|nein|nei|nej")


def checked_plus_group(age: float | str | None) -> float:
    """The user's plus group as a number; NaN for none."""
    if age is None:
        return np.nan
    value = cells.plain_number(cells.or_more(str(age)) or str(age))
    if value is None or value <= 0:
        raise InputError(f"--plus-group takes an age above 0, not {age!r}.")
    return value


def without_marks(
    table: Table, reads: Sequence[str], others: Sequence[str], stated: float
) -> tuple[Table, np.ndarray, list[str]]:
    """The table with plain numbers as reads, each row's marked age or NaN, and the marks' columns.

    `stated` is the user's plus group, or NaN.
    """
    values, marked = (np.stack(a, axis=1) for a in zip(*map(table.ages, reads), strict=True))
    limit = np.fmin.reduce(np.where(marked, values, np.nan), axis=1)
    if marked.any() and _marks_a_season(values, marked):
        limit[:] = np.nan
        said = "Even young ages have a +, so 2+ is taken as age 2 with some new growth."
        advice = Notice(
            "plus_marks", said, "If the oldest age does mean 'or older', add --plus-group AGE."
        )
        table = table.warned(advice) if np.isnan(stated) else table.noted(said)
    for j in np.flatnonzero(marked.any(0)).tolist():
        table = table.with_column(reads[j], values[:, j])
    oldest = np.fmax.reduce(values, axis=1)
    used: list[str] = []
    for name in others:
        if (ages := _from_column(table, name, oldest)) is not None:
            limit, used = np.fmin(limit, ages), [*used, name]
        elif _COLUMN.fullmatch(cells.key(name)) and np.isnan(stated):
            table = table.warned_of(
                "plus_marks",
                f"{name} seems to mark a plus group, in a way that is not understood.",
                "If the oldest age means 'or older', add --plus-group AGE.",
            )
    return table, limit, used


def named_ages(table: Table, column: str, stated: float) -> Table:
    """The table with the user's plus group in place of a mark that has no age, such as `+gp`."""
    bare = table.mapped(column, lambda text: bool(_SIGN.fullmatch(cells.fold(text))))
    if not bare.any():
        return table
    if np.isnan(stated):
        problem = "is a plus group with no age. Give its youngest age with --plus-group AGE"
        table.refuse(bare, column, problem)
    texts = table.mapped(column, str, cells.TEXT)
    return table.with_column(column, np.where(bare, f"{stated:g}", texts))


def plus_groups(reads: np.ndarray, marked: np.ndarray, stated: float) -> np.ndarray | None:
    """For each fish, the age from which its reads mean "or older"; None if no read does.

    A fish that is younger than the table's marks would have had one too, had it been older.
    """
    oldest, usual = np.fmax.reduce(reads, axis=1), np.fmax.reduce(marked)
    limit = np.fmin(np.where(np.isnan(marked) & ~(oldest >= usual), usual, marked), stated)
    return limit if (oldest >= limit).any() else None


def _marks_a_season(values: np.ndarray, marked: np.ndarray) -> bool:
    """Freshwater workers write 0+, 1+, 2+ for the growth since the last ring."""
    ages = np.unique(values[marked])
    return bool(ages[0] <= 1 or (len(ages) > 2 and ages[0] <= np.nanmin(values) + 1))


def _from_column(table: Table, name: str, oldest: np.ndarray) -> np.ndarray | None:
    """Each row's plus group according to a column, or None if that is not what it holds."""
    texts, codes = table.distinct(name)
    if len(texts) > 20:
        return None
    words = [cells.unaccented(cells.fold(text)) for text in texts]
    blank = np.array([cells.is_missing_number(w) or bool(_NO.fullmatch(w)) for w in words])
    if not _COLUMN.fullmatch(cells.key(name)):
        # Under any other name a + could be the otolith's edge, unless only the oldest have it.
        sign = np.array([bool(_SIGN.fullmatch(word)) for word in words])
        top = oldest[sign[codes]] == np.fmax.reduce(oldest)
        plain = (sign | blank).all() and len(top) > 1 and top.all()
        return np.where(sign[codes], oldest, np.nan) if plain else None
    yes = np.array([bool(_YES.fullmatch(word)) for word in words])
    if (yes | blank).all():
        marked = yes[codes] & ~np.isnan(oldest)
        season = marked.any() and _marks_a_season(oldest, marked)
        return None if season else np.where(marked, oldest, np.nan)
    ages = np.array([cells.plain_number(cells.or_more(w) or w) for w in words], float)
    return np.where(blank, np.nan, ages)[codes] if (blank | (ages > 1)).all() else None
