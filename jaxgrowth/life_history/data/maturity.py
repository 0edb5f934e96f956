"""Maturity as people record it: 0 and 1, words, or the stages of a scale."""

import re
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.life_history.data import stages, tallies
from jaxgrowth.notices import Notice
from jaxgrowth.tables import Table, cells, vocabulary

_WORDS = {
    0.0: re.compile("imm?(at(ure)?)?|notmature|juvenile|no?|false|inmadur[oa]|imatur[oa]|unreif"),
    1.0: re.compile("m(at(ure)?)?|adult|y(es)?|true|madur[oa]|reif"),
}
# Alone, each of these could be a stage, a sex, or "not known".
_LETTERS = {frozenset("im"): "m", frozenset("ny"): "y", frozenset("ft"): "t"}
_UNKNOWN = ("u", "unk", "unknown", "undetermined", "indeterminate", "notexamined")
_ONLY_ICES = re.compile("6[1-6]|[bcd][ab]")

Stage = str | float | Sequence[str]


def columns(table: Table) -> list[str]:
    """The columns that are named for maturity. One called `mature` settles any doubt."""
    found = vocabulary.named(table.columns, vocabulary.MATURITY)
    found = found or vocabulary.named(table.columns, tallies.MATURE)[:1]
    return vocabulary.named(found, "mature") or found


def is_ices(table: Table, column: str) -> bool:
    """Whether the codes alone show that these are stages of ICES's scales."""
    keys = set(map(_key, table.distinct(column)[0])) - {""}
    own = [key for key in keys if _ONLY_ICES.fullmatch(key)]
    return len(own) > 1 and keys <= {*stages.ICES, *stages.ICES_ABNORMAL}


def as_states(
    table: Table, column: str, mature_from: Stage | None, ices: bool, size: np.ndarray | None
) -> Table:
    """The table with 0, 1 or NaN in the column, and a note of how the codes were taken.

    A code whose meaning is not plain is an error that lists them all. `size` is each row's length
    or age, by which a code for an unknown stage can be told from a stage.
    """
    texts, index = table.distinct(column)
    named = _named(mature_from)
    # A code that the user names is a stage, even a U, which is "ripe and running" in some scales.
    keys = [cells.fold(text) if cells.fold(text) in named else _key(text) for text in texts]
    shown = {key: cells.tidy(text) for key, text in zip(keys, texts, strict=True) if key}
    shown = dict(sorted(shown.items(), key=lambda x: (stages.rank(x[0]) or (np.inf, ""), x)))
    rows = np.array(keys, cells.TEXT)[index]
    # A national scale in an agency's file is taken as any other, once its user names a stage.
    on_scale = not named or {*shown, *named} <= {*stages.ICES, *stages.ICES_ABNORMAL}
    if ices and on_scale and len(named) < 2 and "0" not in shown:
        table, meaning = _of_ices(table, column, shown, rows, named)
    elif not named:
        meaning = _plain(list(shown))
    elif len(named) == 1 and (first := stages.rank(named[0])):
        ranks = {key: rank for key in shown if (rank := stages.rank(key))}
        meaning = {key: float(rank >= first) for key, rank in ranks.items()}
        table = table.warned(*_of_scale(column, shown, ranks, meaning, rows, size))
    else:
        meaning = _listed(table, column, shown, named)
        meaning |= {key: np.nan for key in stages.ICES_ABNORMAL if ices and key not in named}
        if later := [key for key in stages.later(rows, size, named) if meaning[key] == 0]:
            table = table.warned(_of_unlisted(column, shown, named, later))
    if odd := [key for key in shown if key not in meaning]:
        raise InputError(_of_unknown(table, column, shown, odd, rows, bool(named)))
    if named or not (set(shown) >= {"0", "1"} or set(shown) >= {"immature", "mature"}):
        sides = [[shown[key] for key in shown if meaning[key] == state] for state in (0, 1)]
        immature, mature = (cells.listing(side, 16) if side else "nothing" for side in sides)
        table = table.noted(f"In {column}, {immature} counts as immature and {mature} as mature.")
    return table.with_column(column, np.array([meaning.get(key, np.nan) for key in keys])[index])


def _named(given: Stage | None) -> list[str]:
    if given is None:
        return []
    parts = given if isinstance(given, list | tuple) else cells.as_text(given).split(",")
    return list(filter(None, (cells.fold(cells.as_text(part)) for part in parts)))


def _of_ices(
    table: Table, column: str, shown: dict[str, str], rows: np.ndarray, named: list[str]
) -> tuple[Table, dict[str, float]]:
    """A first mature stage that is named on one of the scales holds for them all."""
    first = stages.ICES.get(named[0] if named else "bb", np.inf)
    if named == ["b"] and "b" not in shown:
        first = stages.ICES["ba"]
    meaning = {key: float(stages.ICES[key] >= first) for key in shown if key in stages.ICES}
    if abnormal := [key for key in shown if key in stages.ICES_ABNORMAL]:
        meaning |= dict.fromkeys(abnormal, np.nan)
        codes = " and ".join(shown[key] for key in abnormal)
        fish = np.isin(rows, abnormal).sum()
        table = table.noted(f"Took {codes} (abnormal) in {column} as missing, in {fish} rows.")
    if skipped := [shown[key] for key in stages.ICES_SKIPPED if meaning.get(key)]:
        table = table.noted(f"Fish that skipped spawning ({', '.join(skipped)}) count as mature.")
    if "b" in shown and not named:
        meaning["b"] = np.nan
        finding = (
            f"{(rows == 'b').sum()} rows have {column} B, developing, which may be mature or not. "
            "They are left out of the ogives, which biases them."
        )
        remedy = (
            "If those fish will spawn this season, add --mature-from B; if not, --mature-from Bb."
        )
        table = table.warned_of("unclear_stage", finding, remedy)
    return table, meaning


def _of_scale(
    column: str,
    shown: dict[str, str],
    ranks: dict[str, stages.Rank],
    meaning: dict[str, float],
    rows: np.ndarray,
    size: np.ndarray | None,
) -> list[Notice]:
    """The warning for codes that one threshold takes as stages, and that seem to be none."""
    odd, why = stages.apart(ranks), "it stands apart from the other stages"
    if size is not None and not odd:
        why = "its fish are of all sizes"
        for state, edge in ((0, -1), (1, 0)):
            if side := [key for key in ranks if meaning[key] == state]:
                odd += stages.misplaced(rows, size, side, side[edge], bool(state))
    if not odd:
        return []
    codes = ",".join(shown[key] for key in odd)
    finding = (
        f"{column} {codes} counts as {'mature' if meaning[odd[-1]] else 'immature'} in "
        f"{np.isin(rows, odd).sum()} rows, but {why}. It may be a code for an unknown stage, or "
        "be of another scale."
    )
    remedy = (
        f"If it is unknown, add {cells.flag('missing', f'{column}={codes}')}. Otherwise list every "
        "mature code, as in --mature-from A,B,C."
    )
    return [Notice("odd_stage", finding, remedy)]


def _of_unlisted(column: str, shown: dict[str, str], named: list[str], later: list[str]) -> Notice:
    """The warning for a list of mature codes that seems to lack some."""
    codes, every = (",".join(shown[key] for key in keys) for keys in (later, [*named, *later]))
    finding = (
        f"In {column}, {codes} counts as immature because --mature-from does not list it, but it "
        "seems to come after the mature stages."
    )
    remedy = (
        f"If those fish are mature, give {cells.flag('mature-from', every)}. For a code that means "
        f"not known, add such as {cells.flag('missing', f'{column}={shown[later[-1]]}')}."
    )
    return Notice("unlisted_stage", finding, remedy)


def _key(text: str) -> str:
    """Blank for a missing value."""
    coded = (cells.plain_number(text) or 0) < 0 or cells.key(text) in _UNKNOWN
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


def _listed(table: Table, column: str, shown: dict[str, str], named: list[str]) -> dict[str, float]:
    """A list names every mature code."""
    if absent := [name for name in named if name not in shown]:
        raise InputError(
            f"{table.name}: no fish has {cells.quoted(absent[0])} in column {column!r}, for "
            f"--mature-from. Its values are {cells.listing(shown.values())}."
        )
    return {key: float(key in named) for key in shown}


def _of_unknown(
    table: Table, column: str, shown: dict[str, str], odd: list[str], rows: np.ndarray, staged: bool
) -> str:
    first = table.rows[(rows == odd[0]).argmax()]
    fish = sum(int((rows == key).sum()) for key in odd[:50])
    blank = cells.flag("missing", f"{column}={shown[odd[-1]][:20]}")
    advice = f"If a code means that maturity was not recorded, add such as {blank}."
    if not staged and all(map(stages.rank, shown)):
        advice = f"Name the first mature stage with --mature-from STAGE. {advice}"
    else:
        advice = f"List all the codes of mature fish with --mature-from A,B. {advice}"
    return (
        f"column {column!r} has codes that are not plainly mature or immature: "
        f"{cells.listing([shown[key] for key in odd])} ({fish} rows, such as row {first}). {advice}"
    )
