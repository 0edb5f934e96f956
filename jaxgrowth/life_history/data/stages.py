"""The stages of a maturity scale: their order, and those that seem not to belong in it."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from jaxgrowth.tables import cells

Rank = tuple[float, str]

_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")

ICES = {
    **dict.fromkeys(("1", "61", "a", "i"), 1.0),
    "ba": 1.5,
    "b": 1.75,
    **dict.fromkeys(("2", "62", "bb", "m"), 2.0),
    **dict.fromkeys(("3", "63", "c", "ca", "cb"), 3.0),
    **dict.fromkeys(("4", "64", "d", "da", "db"), 4.0),
    **dict.fromkeys(("5", "65", "e"), 5.0),
}
"""The stages of ICES's scales on one axis: 1 to 5, 61 to 65, and SMSF's A to E. Fish are mature
from 2 on. A plain B holds both Ba, which is immature, and Bb, which is mature."""
ICES_ABNORMAL = ("6", "66", "f")
ICES_SKIPPED = ("65", "e")

WORDS = (
    "imm(at(ure)?)?|virgin|juvenile",
    "developing|maturing",
    "mat(ure)?|adult",
    "ripe(ning)?|gravid|spawningcapable",
    "running|ripe(and)?running|spawning",
    "spent|regressing|postspawn(ing)?",
    "resting|recovering|regenerating|skipped(spawning)?",
)
"""Patterns for the usual names of stages, in their order."""

_ODD_SHARE, _LEAST_Z = 0.25, 4.0


def rank(key: str) -> Rank | None:
    """A stage's place in its scale, for such as 3, 2b, III and `4 - ripe`."""
    key = key.removeprefix("stage").strip()
    if match := re.fullmatch(r"(\d+(?:[.,]\d+)?|[ivx]+)([a-d]?)(?:[ :.)-].*)?", key):
        if match[1] in _ROMAN:
            return _ROMAN.index(match[1]) + 1, match[2]
        if match[1][0].isdigit():
            return float(match[1].replace(",", ".")), match[2]
    return None


def of_word(key: str) -> Rank | None:
    """The place of a stage that is named as one of `WORDS`."""
    places = [i for i, form in enumerate(WORDS) if re.fullmatch(form, cells.key(key))]
    return (places[0], "") if places else None


def later(keys: np.ndarray, size: np.ndarray | None, mature: Collection[str]) -> list[str]:
    """The other stages that follow one of the `mature`: in their scale, or by their fish's size."""
    others, found = sorted(set(keys.tolist()) - {*mature, ""}), set()
    for place in (rank, of_word):
        if first := min(filter(None, map(place, mature)), default=None):
            found |= {key for key in others if (place(key) or first) > first}
            others = [key for key in others if not place(key)]
    if size is not None:
        grown = size[np.isin(keys, list(mature)) & ~np.isnan(size)]
        for key in others if len(grown) else ():
            own = size[(keys == key) & ~np.isnan(size)]
            if len(own) >= 10 and np.median(own) > np.quantile(grown, 0.25):
                found.add(key)
    return sorted(found)


def apart(ranks: Mapping[str, Rank]) -> list[str]:
    """The stages after a gap in the scale, as 9 and 99 are after 1 to 4."""
    levels = sorted({number for number, _ in ranks.values()})
    steps = np.diff(levels)
    for i in range(1, len(steps)):
        if steps[i] > 2 * steps[:i].max():
            return [key for key, (number, _) in ranks.items() if number > levels[i]]
    return []


def misplaced(
    keys: np.ndarray, size: np.ndarray, side: Collection[str], edge: str, mature: bool
) -> list[str]:
    """The stages of one `side` whose fish are of all sizes, as those of a code for unknown are.

    Such a stage has far more than a tenth of its fish beyond the last tenth of the others of its
    side. The `edge` is the stage next to the other side, whose fish may well lie there.
    """
    size, found = size if mature else -size, []
    for key in sorted(set(side) - {edge}):
        own = size[(keys == key) & ~np.isnan(size)]
        rest = size[np.isin(keys, list(set(side) - {key})) & ~np.isnan(size)]
        if len(own) and len(rest) >= 10:
            share = np.mean(own < np.quantile(rest, 0.1))
            error = np.sqrt(0.09 * (1 / len(own) + 1 / len(rest)))
            if share > max(_ODD_SHARE, 0.1 + _LEAST_Z * error):
                found.append(key)
    return found
