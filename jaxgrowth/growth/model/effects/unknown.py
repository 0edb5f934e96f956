"""Fish whose level of one factor in a formula is not known, as an unsexed fish's sex is not.

p(fish) = sum over the other levels j of share_j p(fish | level j)
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.fish import GrowthData, Mixture, Origin, changed, labels_of
from jaxgrowth.growth.data.groups import checked_shares, spellings
from jaxgrowth.growth.model.effects import columns
from jaxgrowth.tables import printable, vocabulary
from jaxgrowth.tables.cells import fold, listing, quoted

MOST_LEVELS = 12


def marked(data: GrowthData, factors: Sequence[str], used: np.ndarray) -> GrowthData:
    """The data with the origin's unknown group found among these factors, as their `_mixture`.

    The other levels are those of the fish that are `used`.
    """
    origin = data.origin or Origin()
    name, found = _factor(data, origin, factors)
    labels, values = labels_of(data, name), (data.covariates or {})[name]
    among = np.isin(labels, found)
    levels, first = np.unique(values[used & ~among & (labels != "")], return_index=True)
    others = labels[used & ~among & (labels != "")][first].tolist()
    if not 2 <= len(others) <= MOST_LEVELS:
        raise InputError(
            f"{origin.name}: --unknown-group needs {quoted(name)} to have from 2 to {MOST_LEVELS} "
            f"other values, and it has {len(others)}."
        )
    odds = dict.fromkeys(others, 1.0)
    if origin.unknown_shares:
        odds = checked_shares(others, origin.unknown_shares)
    shares = tuple(share / sum(odds.values()) for share in odds.values())
    label = ",".join(each or "NA" for each in found)
    listed = ", ".join(f"{other} {share:.3g}" for other, share in zip(others, shares, strict=True))
    note = f"Fish of {name} {label} belong to one of the other groups, with shares {listed}."
    done = dataclasses.replace(
        origin, notes=(*origin.notes, printable(note)), unknown_group=None, unknown_shares=None
    )
    data = columns.without_gaps(changed(data, origin=done), name, (labels == "") & ~among)
    return changed(
        data,
        covariates={**(data.covariates or {}), name: np.where(among, np.nan, values)},
        _mixture=Mixture(name, label, tuple(levels.tolist()), shares),
    )


def _factor(data: GrowthData, origin: Origin, factors: Sequence[str]) -> tuple[str, list[str]]:
    """The factor that has the unknown group, and its own spellings of that group's labels.

    Of several, it is the one that the shares are for, or else the sex.
    """
    text, measured = str(origin.unknown_group), ~np.isnan(data.length)
    present = {name: np.unique(labels_of(data, name)[measured]).tolist() for name in factors}
    found = {name: spellings(text, labels) for name, labels in present.items()}
    names = [name for name, each in found.items() if None not in each.values()]
    if not names:
        values = "".join(f" {printable(n)} is {listing(each, 8)}." for n, each in present.items())
        raise InputError(
            f"{origin.name}: no factor of the formula has {quoted(text)}, for --unknown-group."
            f"{values} A column of numbers is a factor if it is written as factor(COL)."
        )
    given = {fold(str(label)) for label in origin.unknown_shares or ()}
    names = [name for name in names if given <= set(map(fold, present[name]))] or names
    names = list(filter(vocabulary.names_a_sex, names)) or names
    if len(names) > 1:
        raise InputError(
            f"{origin.name}: {listing(names)} each have {quoted(text)}, and --unknown-group is for "
            "one factor. Choose it by giving --unknown-shares for its other values."
        )
    return names[0], list(dict.fromkeys(map(str, found[names[0]].values())))
