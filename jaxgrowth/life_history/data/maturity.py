"""Maturity as people record it: 0 and 1, words, or the stages of a scale."""

import re
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.tables import Table, cells

_NAME = re.compile(
    r"(is|sexual|sexually|gonad|macro|macroscopic|functional|biological)?"
    r"(mat|mature|matured|maturity|maturation|madurez|maduro|maturite|maturidade|reife|modenhet)"
    r"(stage|status|state|code|class|yn|01|binary|flag)?|(gonad|reproductive)stage"
)
_WORDS = {
    0.0: re.compile("imm?(at(ure)?)?|notmature|juvenile|no?|false|inmadur[oa]|imatur[oa]|unreif"),
    1.0: re.compile("m(at(ure)?)?|adult|y(es)?|true|madur[oa]|reif"),
}
# Alone, each of these could be a stage, a sex, or "not known".
_LETTERS = {frozenset("im"): "m", frozenset("ny"): "y", frozenset("ft"): "t"}
_UNKNOWN = ("u", "unk", "unknown", "undetermined", "indeterminate", "notexamined")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")


def candidates(table: Table) -> list[str]:
    """The columns that are named for maturity. One called `mature` settles any doubt."""
    found = [name for name in table.columns if _NAME.fullmatch(cells.key(name))]
    return [name for name in found if cells.key(name) == "mature"] or found


def states(
    table: Table, column: str, mature_from: str | float | Sequence[str] | None
) -> tuple[np.ndarray, str]:
    """Each row's 0, 1 or NaN, and a note of how the codes were taken.

    A code whose meaning is not plain is an error that lists them all.
    """
    texts, index = table.distinct(column)
    keys = [_key(text) for text in texts]
    shown = {key: cells.tidy(text) for key, text in zip(keys, texts, strict=True) if key}
    shown = dict(sorted(shown.items(), key=lambda item: (_stage(item[0]) or (np.inf, ""), item)))
    if mature_from is None:
        meaning = _plain(list(shown))
    else:
        meaning = _staged(table, column, shown, mature_from)
    if odd := [key for key in shown if key not in meaning]:
        raise InputError(_of_unknown(table, column, shown, odd, keys, mature_from is not None))
    sides = [[shown[key] for key in shown if meaning[key] == state] for state in (0, 1)]
    immature, mature = (cells.listing(side, 12) if side else "nothing" for side in sides)
    note = f"In {column}, {immature} counts as immature and {mature} as mature."
    return np.array([meaning.get(key, np.nan) for key in keys])[index], note


def _key(text: str) -> str:
    """Blank for a missing value."""
    coded = cells.plain_number(text) in cells.MISSING_CODES or cells.key(text) in _UNKNOWN
    return "" if coded or cells.is_missing_number(text) else cells.fold(text)


def _plain(keys: list[str]) -> dict[str, float]:
    if mature := _LETTERS.get(frozenset(keys)):
        return {key: float(key == mature) for key in keys}
    words = [key for key in keys if len(key) > 1]
    found = {k: s for k in words for s, form in _WORDS.items() if form.fullmatch(cells.key(k))}
    numbers = [key for key in keys if cells.plain_number(key) is not None]
    if set(numbers) <= {"0", "1"}:  # beside a 2, a 1 is a stage
        found |= {key: float(key) for key in numbers}
    return found


def _stage(key: str) -> tuple[float, str] | None:
    """A stage's place in its scale, for such as 3, 2b, III and `4 - ripe`."""
    key = key.removeprefix("stage").strip()
    if match := re.fullmatch(r"(\d+(?:[.,]\d+)?|[ivx]+)([a-d]?)(?:[ :.)-].*)?", key):
        if match[1] in _ROMAN:
            return _ROMAN.index(match[1]) + 1, match[2]
        if match[1][0].isdigit():
            return float(match[1].replace(",", ".")), match[2]
    return None


def _staged(
    table: Table, column: str, shown: dict[str, str], given: str | float | Sequence[str]
) -> dict[str, float]:
    """One stage means that and all later ones. A list names every mature code."""
    parts = given if isinstance(given, list | tuple) else cells.as_text(given).split(",")
    named = [cells.fold(cells.as_text(part)) for part in parts]
    if len(named) == 1 and (first := _stage(named[0])):
        stages = {key: stage for key in shown if (stage := _stage(key))}
        return {key: float(stage >= first) for key, stage in stages.items()}
    if absent := [name for name in named if name not in shown]:
        raise InputError(
            f"{table.name}: no fish has {cells.quoted(absent[0])} in column {column!r}, for "
            f"--mature-from. Its values are {cells.listing(shown.values())}."
        )
    return {key: float(key in named) for key in shown}


def _of_unknown(
    table: Table, column: str, shown: dict[str, str], odd: list[str], keys: list[str], staged: bool
) -> str:
    rows = np.array(keys, cells.TEXT)[table.codes(column)]
    first = table.rows[(rows == odd[0]).argmax()]
    fish = sum(int((rows == key).sum()) for key in odd[:50])
    blank = cells.flag("missing", f"{column}={shown[odd[-1]][:20]}")
    advice = f"If a code means that maturity was not recorded, add such as {blank}."
    if not staged and all(map(_stage, shown)):
        advice = f"Name the first mature stage with --mature-from STAGE. {advice}"
    else:
        advice = f"List all the codes of mature fish with --mature-from A,B. {advice}"
    return (
        f"{table.name}: column {column!r} has codes that are not plainly mature or immature: "
        f"{cells.listing([shown[key] for key in odd])} ({fish} rows, such as row {first}). {advice}"
    )
