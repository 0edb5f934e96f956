"""Ages that are not measurements: codes such as 99 or 0, a heap at the oldest age, and ages that
mean "or older", as text, as a column of marks, or by the user's word.

The tests for codes and heaps take one value for each row, and how many fish each row stands for.
"""

import re
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells
from jaxgrowth.tables.cells import flag

CODES = (77, 88, 98, 99, 99.9, 777, 888, 998, 999, 999.9, 8888, 9998, 9999, 99999)
_LEAST_FISH = 3
_LEAST_HEAP, _HEAP_RATIO, _HEAP_Z = 8, 1.5, 3.0
_BEFORE = 5  # the ages that set the decline

_COLUMN = re.compile(
    r"(age|is|in)*(plus(gr|grp|group|gp|age)?|pg|grupoplus|plusgruppe|orolder)(flag|ind|code)?"
)
_SIGN = re.compile(r"\+ ?(gp|gr|grp|group)?|plus ?(gp|gr|grp|group)?|>=|\u2265|or older")
_YES = re.compile(rf"{_SIGN.pattern}|1|y|yes|t|true|x|si|oui|ja")
_NO = re.compile(r"0|-\d+|=|exact|n|no|f|false|non|nein|nei|nej")


def codes_in(values: np.ndarray, count: np.ndarray, reach: float) -> list[float]:
    """The usual codes that stand alone above the other values, or tower over their neighbours.

    A value is alone if no other is above `reach` times it.
    """
    found, plain = [], ~np.isin(values, CODES) & ~np.isnan(values)
    for code in np.unique(values[np.isin(values, CODES)]).tolist() if plain.any() else ():
        near = plain & (np.abs(values / code - 1) < 0.25)
        level = np.unique(values[near], return_inverse=True)[1]
        fish, usual = count @ (values == code), np.bincount(level, count[near]).max(initial=0)
        if values[plain].max() < reach * code or fish >= 5 + 3 * usual:
            found.append(code)
    return found


def missing_flags(names: Sequence[str], codes: Sequence[float]) -> str:
    """The flags that make these codes missing in these columns alone."""
    listed = ",".join(f"{code:g}" for code in codes)
    return " ".join(flag("missing", f"{name}={listed}") for name in dict.fromkeys(names))


def of_codes(names: Sequence[str], codes: Sequence[float], fish: float) -> Notice:
    """The warning for codes in these columns."""
    listed, flags = " or ".join(f"{code:g}" for code in codes), missing_flags(names, codes)
    return Notice(
        "missing_code",
        f"{', '.join(dict.fromkeys(names))} is {listed} for {fish:.0f} fish, which stands "
        f"apart from the other values and looks like a code for a missing one.",
        f"If so, add {flags}.",
    )


def is_misplaced(age: np.ndarray, size: np.ndarray, count: np.ndarray, young: bool) -> bool:
    """Whether the fish of age 0, or else of the oldest age, are of all sizes.

    `size` is anything else that rises with age: a length, or another read.
    """
    known = ~np.isnan(age) & ~np.isnan(size)
    age, size, count = age[known], size[known], count[known]
    if len(levels := np.unique(np.floor(age))) < 4:
        return False
    if young:
        suspect, far, between = age == 0, age >= levels[2], (age > 0) & (age < levels[2])
    else:
        half = np.median(levels[:-1])
        suspect, far, between = age == age.max(), age < half, (age >= half) & (age < age.max())
        size = -size
    if not (suspect.any() and between.any()):
        return False
    middle = np.quantile(size[far], 0.5, weights=count[far], method="inverted_cdf")
    fish, beyond = count @ suspect, count @ (suspect & (size >= middle))
    # Ages next to the suspect one show how much overlap growth alone gives.
    usual = (count @ (between & (size >= middle)) + 0.5) / (count @ between + 1)
    return bool(beyond >= max(_LEAST_FISH, 0.05 * fish, usual * fish + 3 * np.sqrt(usual * fish)))


def heap(age: np.ndarray, count: np.ndarray) -> tuple[float, float]:
    """How far the oldest whole age stands above the decline before it, in standard errors that
    allow for strong year classes; and its number of fish. The first is 0 if there is no heap.
    """
    level = np.unique(np.floor(age[~np.isnan(age)]), return_inverse=True)[1]
    fish = np.bincount(level, count[~np.isnan(age)])
    if len(fish) < 4 or fish[-1] < _LEAST_HEAP:
        return 0.0, 0.0
    top, rest = fish[-1], fish[:-1] + 0.5
    last = np.log(rest[-_BEFORE:])
    slope = np.polyfit(np.arange(len(last)), last, 1, w=np.sqrt(rest[-_BEFORE:]))[0]
    expected = np.mean(rest[-3:] * np.exp(np.clip(slope, -0.7, 0) * np.array([3, 2, 1])))
    if top < _HEAP_RATIO * expected:
        return 0.0, top
    # What the other ages' second differences hold beyond sampling error is year-class strength.
    noise = np.convolve(1 / rest, [1, 4, 1], "valid")
    excess = np.average(np.diff(np.log(rest), 2) ** 2 - noise, weights=1 / (noise + 0.5)) / 6
    variance = 1.5 * max(excess, 0.02) + 1 / top + 2 / rest[-3:].sum()
    return float(np.log(top / expected) / np.sqrt(variance)), top


def is_heaped(age: np.ndarray, count: np.ndarray) -> bool:
    """Whether the numbers alone show the oldest age to hold the older fish too."""
    return heap(age, count)[0] > _HEAP_Z


def of_heap(oldest: float, fish: float, consequence: str) -> Notice:
    """The warning for a heap at the oldest age."""
    return Notice(
        "heap_at_oldest",
        f"{fish:.0f} fish have the oldest age, {oldest:g}, more than the ages before it suggest.",
        f"If it means '{oldest:g} or older', {consequence}: add --plus-group {oldest:g}.",
    )


def of_reads(
    reads: np.ndarray, names: Sequence[str], count: np.ndarray, size: np.ndarray | None = None
) -> tuple[list[Notice], np.ndarray]:
    """Warnings of codes among the reads, and the reads without them."""
    lines, reads = [], reads.copy()
    if codes := codes_in(reads.ravel(), np.repeat(count, len(names)), reach=0.7):
        coded = np.isin(reads, codes)
        lines.append(of_codes(np.array(names)[coded.any(0)].tolist(), codes, count @ coded.any(1)))
        reads[coded] = np.nan
    suspects = []
    for j, name in enumerate(names):
        beside = np.fmax.reduce(np.delete(reads, j, 1), 1, initial=np.nan) if size is None else size
        if is_misplaced(reads[:, j], beside, count, young=True):
            suspects.append(name)
            reads[reads[:, j] == 0, j] = np.nan
    if suspects := list(dict.fromkeys(suspects)):
        flags = missing_flags(suspects, [0])
        lines.append(
            Notice(
                "missing_code",
                f"Fish with age 0 in {', '.join(suspects)} are of all "
                f"{'ages by their other reads' if size is None else 'lengths'}, so 0 seems to mean "
                "'not aged'.",
                f"If so, add {flags}, which sets aside any true age 0 as well.",
            )
        )
    return lines, reads


def of_oldest(reads: np.ndarray, count: np.ndarray, consequence: str) -> list[Notice]:
    """The warning for a heap, where there are only reads to go by."""
    score, fish = heap(age := np.fmax.reduce(reads, axis=1), count)
    return [of_heap(np.floor(np.nanmax(age)), fish, consequence)] if score > _HEAP_Z else []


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
