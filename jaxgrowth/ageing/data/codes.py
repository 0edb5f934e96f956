"""Numbers that are not measurements: codes such as 99 or 0, and a heap at the oldest age.

Each function takes one value for each row, and how many fish each row stands for.
"""

from collections.abc import Sequence

import numpy as np

from jaxgrowth.notices import Notice
from jaxgrowth.tables.cells import flag

CODES = (77, 88, 98, 99, 99.9, 777, 888, 998, 999, 999.9, 8888, 9998, 9999, 99999)
_LEAST_FISH = 3
_LEAST_HEAP, _HEAP_RATIO, _HEAP_Z = 8, 1.5, 3.0
_BEFORE = 5  # the ages that set the decline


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
